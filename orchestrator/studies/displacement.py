"""Why a run ended on a wrong value, and whether another protocol does better on the same draws."""

from collections.abc import Iterator

import numpy as np

from ...common.errors import InputError
from ...consensus.arrays import Floats
from ...consensus.updates import find_update
from ..results.result import Result
from ..scenario import Experiment
from ..simulation import simulate
from .live_faults import live_only_faults

# An update that is not listed may undo what an attacker or a fault did, so these need not be its trouble.
_FORGETFUL_UPDATES = ("weighted", "confidence", "wmsr")
_RECOVERING_UPDATES = ("refund", "flow")

# Work is counted in coordinates sent over a link. The limit is about a second for each protocol tried.
_MAX_WORK = 6_000_000
_WORK_OF_A_ROUND = 2000

_ROUNDING = 1e-9


def causes(result: Result) -> Iterator[str]:
    """Sentences on what pushed the values off, from the result's own metrics."""
    protocol, first = result.scenario.protocol, result.scenario.protocol.first_update
    if result.tracking or first >= result.rounds:  # Values that trail their inputs are off without any push.
        return
    missed, excluded = result.metrics["missed_detection"], result.metrics["false_exclusion"]
    forgetful, moving = protocol.update in _FORGETFUL_UPDATES, np.arange(result.rounds) >= first
    exposed = np.flatnonzero(moving & (missed > 0))
    if len(exposed) and (forgetful or missed[-1]):
        struck = int(exposed[np.argmax(result.metrics["attack_rate"][exposed] > 0)])
        when = "values began to move" if struck == first else "attacks came"
        yield f"When {when}, in round {struck}, {_percent(missed[struck])} of attacker links were still trusted."
        if missed[-1]:
            yield f"At the end, {_percent(missed[-1])} are."
        else:
            yield f"All were excluded from round {exposed[-1] + 1}, but the {protocol.update} update keeps their pull."
    if forgetful and (rounds := np.count_nonzero(excluded[first:])):
        yield (
            f"Up to {_percent(excluded[first:].max())} of honest links were excluded in {rounds:,} of the rounds "
            "in which values moved, which changes each agent's share in the result."
        )
    if forgetful and (loss := result.scenario.faults.loss):
        yield f"{_percent(loss)} of values were lost, and the {protocol.update} update does not make up for them."
    if find_update(protocol.update).takes_costs and not missed[-1] and _is_closing_in(result.metrics["deviation"]):
        yield (
            "The values are still creeping toward the nominal one. More rounds help, "
            "and so may a lower protocol.rho or features of like size."
        )


def alternatives(experiment: Experiment, runs: int) -> list[tuple[dict[str, str], Result]]:
    """The keys and the result of each recovering protocol, best first. Empty if simulating them would be slow."""
    if not _is_quick(experiment, runs):
        return []
    scenario, own, tried = experiment.portable, experiment.protocol, []
    detector = "fitted" if own.calibration else "calibrated"
    for update in ("admm",) if find_update(own.update).takes_costs else _RECOVERING_UPDATES:
        if (detector, update) == (own.detector, own.update):
            continue
        keys = {"protocol.detector": detector, "protocol.update": update}
        try:
            tried.append((keys, simulate(scenario.replace(keys), runs=runs)))
        except InputError:  # This update cannot run the scenario.
            continue
    return sorted(tried, key=lambda trial: (trial[1].verdict != "agreed", trial[1].judged["deviation"].mean()))


def simulator_repeats(experiment: Experiment, live: Result) -> bool:
    """Whether that is quick to see, and true. Events, time-outs and faults give a live run a course of its own."""
    if live_only_faults(experiment.scenario) or not _is_quick(experiment, 1):
        return False
    twin = simulate(experiment.portable)
    return all(np.allclose(twin.metrics[name], course) for name, course in live.metrics.items())


def _is_closing_in(deviations: Floats) -> bool:
    earlier, last = deviations[[-1 - len(deviations) // 10, -1]]
    return last < earlier * (1 - _ROUNDING)


def _is_quick(experiment: Experiment, runs: int) -> bool:
    scenario = experiment.scenario
    sent = runs * 2 * len(experiment.network.edges) * scenario.values.dimensions
    return scenario.rounds * (sent + _WORK_OF_A_ROUND) <= _MAX_WORK


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"
