"""Refuses a timeline that cannot work, and warns of one that may not."""

from collections.abc import Iterator

import numpy as np

from ...common.errors import InputError
from ...consensus.arrays import Flags
from ...consensus.updates import find_update
from ..network import Arcs, component_labels
from .model import Scenario
from .timeline import Timeline

_SAMPLED_ROUNDS = 50


def check_timeline(scenario: Scenario, timeline: Timeline, honest: Flags) -> None:
    """`honest` marks the agents that stay so."""
    if timeline.series is not None:
        _require_flow(scenario, "values.series", "inputs that change")
    if timeline.network.motion:
        _require_flow(scenario, "network.speed", "agents that move")
    for index, event in enumerate(scenario.faults.events):
        if event.action == "leave" and event.seconds:
            raise InputError(f"faults.events.{index}: a scheduled leave takes no seconds. Schedule a join to end it.")
    if timeline.scheduled:
        check_passages(scenario, timeline, honest)


def check_passages(scenario: Scenario, timeline: Timeline, honest: Flags) -> None:
    _require_flow(scenario, "join and leave", "a fleet whose members change")
    for round in sorted({0, *(passage.round for passage in [*timeline.scheduled, *timeline.injected])}):
        if not (honest & ~timeline.away(round)).any():
            raise InputError(f"join and leave: no honest agent would be left in round {round}. Keep one.")


def timeline_warnings(scenario: Scenario, timeline: Timeline, honest: Flags) -> Iterator[str]:
    if timeline.network.motion and not scenario.protocol.fade:
        yield "agents move, and each lost link will make their values jump. Set protocol.fade, for example to 1000."
    if timeline.changes_links:
        rounds = np.unique(np.linspace(0, scenario.rounds - 1, _SAMPLED_ROUNDS, dtype=int)).tolist()
        if (share := np.mean([_is_split(timeline, round, honest) for round in rounds])) > 1 / 4:
            advice = "Raise network.radius" if timeline.network.motion else "Add links around those that are away"
            yield f"the honest agents are split in about {share:.0%} of the rounds, and cannot agree then. {advice}."


def left_out_in_the_field(timeline: Timeline) -> Iterator[str]:
    if timeline.series is not None:
        yield "each robot starts on its first reading in values.series. Give it later ones with `set_input`."
    if timeline.network.motion:
        yield "network.speed moves no real robot. The fleet is deployed as with --roaming, which allows every pair."
    if timeline.scheduled:
        yield "nobody plays join and leave events in the field, so all agents are deployed as members."


def left_out_of_stress(timeline: Timeline) -> Iterator[str]:
    if timeline.series is not None:
        yield "stress does not play values.series: agents start on its first readings, and new inputs are drawn."
    if timeline.changes_links:
        start = "every pair linked" if timeline.network.motion else "all agents there"
        yield f"stress plays no movement, join or leave: it starts with {start}, and draws its own changes of links."


def _require_flow(scenario: Scenario, key: str, what: str) -> None:
    if not find_update(update := scenario.protocol.update).runs_free:
        raise InputError(
            f'{key}: the {update} update cannot follow {what}. That needs protocol.update = "flow" or "admm".'
        )


def _is_split(timeline: Timeline, round: int, honest: Flags) -> bool:
    away = timeline.away(round)
    edges = timeline.network.edges_among(honest)
    labels = component_labels(len(honest), edges[timeline.in_reach(round, away, Arcs(*edges.T))])
    return len(np.unique(labels[honest & ~away])) > 1
