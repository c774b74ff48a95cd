"""Which scenarios the paper's model covers.

A scenario's defaults are the paper's experiment. The tables here list the keys that are known to leave its results
standing. Any other key that is off its default, including one added after this was written, takes them away.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from ...consensus.settings import Settings
from ..scenario import Scenario


def _keys(section: str, names: str) -> set[str]:
    return {f"{section}.{name}" for name in names.split()}


_ATTACK = "schedule probability epsilon wake period length margin gap target send per_neighbor options"

# The bounds take these into account, or do not depend on them, or the check of an assumption looks at them.
_COVERED = {
    *("format_version", "seed", "rounds", "timing", "verdict", "thresholds"),
    *("network", "values"),  # However they are made or read, the theory takes any graph and any initial values.
    *_keys("trust", "honest attack bias correlation bearing_noise trace range"),
    *_keys("protocol", "start kappa patience threshold epsilon xi gamma gap tolerance correlation"),
    *_keys("protocol", "calibration honest false_alarm outliers options"),  # Other detectors'.
    *_keys("protocol", "budget fade rho rho_factor confidence decay trim"),  # Other updates'.
    *_keys("attack", _ATTACK),
    *_keys("attack.groups", f"{_ATTACK} count agents compromised_at"),
}

# These change how values move, and leave the results on detection standing.
_OF_VALUES_ONLY = {"protocol.update", "values.series", "objective"}

_REASONS = {
    "protocol.detector": "protocol.detector is {}, not the paper's Algorithm 1 (relative).",
    "protocol.update": "protocol.update is {}, not the paper's (weighted).",
    "objective": "objective gives the agents costs, and the paper's agents only average.",
    "values.series": "values.series changes the inputs, and the paper's are fixed.",
    "network.speed": "network.speed moves the agents, and the paper's graph is fixed.",
    "faults.events.action": "faults.events has a {} event, and the paper's agents, roles and links never change.",
}


class Departure(NamedTuple):
    reason: str
    spares_detection: bool


def find_departures(scenario: Scenario) -> list[Departure]:
    """What sets the scenario apart from the model that the paper analyzes."""
    departures = (
        Departure(
            _REASONS.get(key, f"{key} is set, and the paper has no such thing.").format(value), key in _OF_VALUES_ONLY
        )
        for key, value in (*_changing(scenario), *_uncovered(scenario, ""))
    )
    return list(dict.fromkeys(departures))


def _changing(scenario: Scenario) -> list[tuple[str, Any]]:
    keys = {"network.speed": scenario.network.speed, "values.series": scenario.values.series}
    return [(key, value) for key, value in keys.items() if value is not None]


def _uncovered(settings: Settings, prefix: str) -> Iterator[tuple[str, Any]]:
    for name, field in type(settings).model_fields.items():
        key, value = prefix + name, getattr(settings, name)
        # Not what follows from other keys: wmsr's own default detector is not the paper's.
        default = field.get_default(call_default_factory=True, validated_data={})
        if key in _COVERED or value == default:
            continue
        if key == "faults.events":
            yield from ((f"{key}.action", event.action) for event in value)
        elif key == "attack.groups":
            for group in value:
                yield from _uncovered(group, f"{key}.")
        elif isinstance(default, Settings):
            yield from _uncovered(value, f"{key}.")
        else:
            yield key, value
