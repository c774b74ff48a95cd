"""Why an agent may not be reaching the right value: a code for programs, and a sentence for people."""

from enum import StrEnum
from typing import NamedTuple, Self


class Code(StrEnum):
    """These are part of the wire protocol, and never change their meaning. A status lists them in this order."""

    REMOVED = "removed"
    MISMATCHED = "mismatched"
    AT_EDGE = "at_edge"
    ISOLATED = "isolated"
    NO_SCORES = "no_scores"
    NO_LINK = "no_link"
    UNSCORED_LINK = "unscored_link"
    UNSTEADY_LINK = "unsteady_link"
    NO_READING = "no_reading"
    ANGLES_CANCEL = "angles_cancel"
    NEIGHBOR_OVER_BUDGET = "neighbor_over_budget"
    OVER_BUDGET = "over_budget"
    FLEET_OVER_BUDGET = "fleet_over_budget"
    CREEPING = "creeping"
    SENSOR_SLOW = "sensor_slow"
    SENSOR_FAILING = "sensor_failing"
    UNKNOWN_RADIO = "unknown_radio"
    BAD_INPUT = "bad_input"
    BAD_SETTINGS = "bad_settings"
    CANNOT_SAVE = "cannot_save"
    BROKER_LOST = "broker_lost"
    NO_BROKER = "no_broker"


class Trouble(NamedTuple):
    code: Code
    text: str


class TroubledScore(float):
    """A score like any other, whose maker has a trouble for the agent to report."""

    trouble: Trouble

    def because(self, trouble: Trouble) -> Self:
        self.trouble = trouble
        return self
