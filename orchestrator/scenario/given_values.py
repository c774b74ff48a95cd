"""Reads a scenario's file of values, and fills in the keys that follow from it."""

from pathlib import Path

import numpy as np

from ...common.errors import InputError
from ...common.validation import validate
from ...consensus.arrays import Floats
from ..inputs.series import read_series
from ..inputs.values import read_values
from ..network import Network
from .model import Scenario
from .world import MAX_ROUNDS, ROUNDS_PER_STEP, ValueSettings, layout_of


def read_given_values(scenario: Scenario, network: Network, notices: list[str]) -> tuple[Floats | None, Scenario]:
    """The values as (time steps, agents, dimensions), and `scenario` with the range and rounds they imply."""
    settings = scenario.values
    if (file := settings.path if settings.series is None else settings.series) is None:
        return None, scenario
    path, stated = Path(file), settings.model_dump(exclude_unset=True)
    allowed = settings.range if "bound" in stated or settings.low is not None else None
    layout = layout_of(settings, "values")
    if settings.series is None:
        values = read_values(path, network, stated.get("dimensions"), allowed, notices, layout)[None]
    else:
        values = read_series(path, network, stated.get("dimensions"), allowed, notices, layout, settings.step_length)
        stated["rounds_per_step"] = per_step = settings.rounds_per_step or ROUNDS_PER_STEP
        scenario = _with_rounds_for(scenario, len(values), per_step, notices)
    least, most = float(np.nanmin(values)), float(np.nanmax(values))
    if not settings.range.low <= least <= most <= settings.range.high:
        low, high = (least, most) if least < most else (least - abs(least) / 2, most + abs(most) / 2)
        notices.append(f"taking the range [{low:g}, {high:g}] from {path}; values.low and values.high change that.")
        stated |= {"low": low, "high": high}
    settings = validate(ValueSettings, stated | {"dimensions": values.shape[2]}, path)
    return values, scenario.model_copy(update={"values": settings})


def _with_rounds_for(scenario: Scenario, steps: int, per_step: int, notices: list[str]) -> Scenario:
    rounds = steps * per_step
    if "rounds" in scenario.model_fields_set:
        if scenario.rounds < rounds:
            notices.append(
                f"rounds = {scenario.rounds} covers {scenario.rounds // per_step:,} of the {steps:,} time steps in "
                f"values.series. All of them take {rounds:,}."
            )
        return scenario
    if rounds > MAX_ROUNDS:
        raise InputError(
            f"values.series: {steps:,} time steps of {per_step:,} rounds are above the limit of {MAX_ROUNDS:,} rounds. "
            "Lower values.rounds_per_step, or set values.step_length or rounds."
        )
    return scenario.model_copy(update={"rounds": rounds})
