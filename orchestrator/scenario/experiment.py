"""A scenario made concrete: its graph drawn, its files read, and its keys checked against each other."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ...agents.calibration_file import with_calibration_read
from ...common.errors import InputError
from ...consensus import Attack, Protocol, Sample
from ...consensus.arrays import Flags, Floats
from ...consensus.budget import budget_of
from ...consensus.distributions import Distribution
from ...consensus.draws import Streams
from ...consensus.nominal import nominal_shares
from ...consensus.updates import find_update
from ..inputs.recordings import read_ranges
from ..inputs.scores import Trace, read_sample, read_trace
from ..link_series import Ranges
from ..network import Network, listing
from .allowances import allowance_warning, links_of_ranging, links_of_sample, links_of_trace
from .attack_groups import AttackGroup, complete_attack, form_attack_groups, inherited_keys
from .budget import chosen_budget
from .given_values import read_given_values
from .model import Scenario
from .objective import AgentCosts, read_objective
from .rho import graph_factor, scaled_rho
from .solutions import Solutions
from .thresholds import Thresholds, assign_thresholds, with_gap
from .timeline import Timeline, passages_of
from .timeline_checks import check_timeline, timeline_warnings
from .topology import build_network

MAX_LINK_COORDINATES = 200_000_000


@dataclass(frozen=True)
class Experiment:
    """What the simulator and the live testbed both start from."""

    scenario: Scenario
    """With recorded samples read in."""
    portable: Scenario
    """The form to save: samples stay paths, and what was inferred is written out."""
    network: Network
    protocol: Protocol
    """With the defaults that come from `[trust]` filled in."""
    attack_groups: list[AttackGroup]
    given_values: Floats | None
    """Initial values from the user's file; NaN where they are drawn."""
    trace: Trace | None
    ranges: Ranges | None
    notices: list[str]
    timeline: Timeline
    costs: AgentCosts | None = None
    thresholds: Thresholds | None = None
    """Where agents have settings of their own."""

    @cached_property
    def stays_honest(self) -> Flags:
        return ~self.malicious_in(self.scenario.rounds)

    @property
    def deadline(self) -> float:
        """Seconds that a live agent waits for a silent neighbor. Larger networks take longer over a round."""
        return self.scenario.timing.deadline or max(4.0, len(self.network.edges) / 100)

    @property
    def budget(self) -> float | None:
        return budget_of(self.protocol)

    def malicious_in(self, round: int) -> Flags:
        malicious = self.network.malicious.copy()
        for group in self.attack_groups:
            malicious[group.members] = group.since <= round
        return malicious

    def protocol_of(self, agent: int) -> Protocol:
        return self.thresholds.protocols[self.thresholds.choices[agent]] if self.thresholds else self.protocol

    def judges(self) -> list[tuple[Protocol, Flags]]:
        """Each protocol that honest agents judge by, and which of them do."""
        honest = ~self.network.malicious
        if not self.thresholds:
            return [(self.protocol, honest)]
        protocols, choices = self.thresholds
        return [(protocols[choice], honest & (choices == choice)) for choice in np.unique(choices[honest])]

    def by_protocol(self, group: AttackGroup) -> list[AttackGroup]:
        """A compromised agent knows only its own threshold, so a group falls into parts that share theirs."""
        if not self.thresholds:
            return [group]
        choices = self.thresholds.choices[group.members]
        return [group._replace(members=group.members[choices == choice]) for choice in np.unique(choices)]

    def streams(self, purpose: str, runs: range, owners: ArrayLike) -> Streams:
        return Streams.derive(self.scenario.seed, purpose, runs, owners)

    def initial_values(self, runs: range) -> Floats:
        """x(0), as (runs, agents, dimensions)."""
        values, agents = self.scenario.values, len(self.network.names)
        fractions = self.streams("initial", runs, np.arange(agents)).vectors(0, values.dimensions)
        drawn = values.range.clip(values.range.at(fractions)).reshape(len(runs), agents, -1)
        return drawn if self.given_values is None else np.where(np.isnan(self.given_values), drawn, self.given_values)

    def nominal_values(self, initial: Floats, honest: Flags) -> Floats:
        """What the `honest` agents would agree on alone, as (runs, dimensions)."""
        return self.solutions(initial, honest).point

    def solutions(self, inputs: Floats, honest: Flags) -> Solutions:
        """The same, with the other values that are just as right."""
        if self.costs:
            return self.costs.solutions(inputs, honest)
        shares = nominal_shares(self.network.degrees_among(honest), self.protocol)
        return Solutions((inputs[:, honest] * shares[:, None]).sum(axis=1))

    def disconnection(self) -> str | None:
        """Why the agents that stay honest cannot all reach each other, if they cannot."""
        parts = self.network.parts_among(self.stays_honest)
        if len(parts) == 1:
            return None
        shown = [f"[{listing([self.network.names[agent] for agent in part], 5)}]" for part in parts[:6]]
        more = f", and {len(parts) - 6} more" if len(parts) > 6 else ""
        return f"the honest agents are not connected. They fall into {len(parts)} parts: {', '.join(shown)}{more}."


def prepare(scenario: Scenario, *, require_connected: bool = True) -> Experiment:
    """Raise an `InputError` for a scenario that cannot work, and collect notices about one that may not."""
    notices: list[str] = []
    network = build_network(scenario.network, scenario.seed, notices)
    steps, scenario = read_given_values(_with_room_to_move(scenario), network, notices)
    costs, scenario = read_objective(scenario, network, notices)
    given_values = None if steps is None else steps[0]
    series, per_step = None if scenario.values.series is None else steps, scenario.values.rounds_per_step or 1
    timeline = Timeline(network, series, per_step, passages_of(scenario.faults.events, network))
    trace = ranges = None
    if scenario.trust.trace is not None:
        trace = read_trace(Path(scenario.trust.trace), network, scenario.rounds, notices)
    if scenario.trust.range is not None and scenario.trust.range.path is not None:
        ranges = read_ranges(Path(scenario.trust.range.path), notices=notices)
    loaded = _with_samples_read(scenario, notices)
    attack_groups = form_attack_groups(loaded, network)
    protocol = _complete_protocol(loaded)
    experiment = Experiment(
        loaded,
        _portable(scenario),
        network,
        protocol,
        attack_groups,
        given_values,
        trace,
        ranges,
        notices,
        timeline,
        costs,
    )
    _check(experiment, require_connected)
    if find_update(protocol.update).takes_costs and not protocol.rho:
        experiment = _with_admm_tuned(experiment)
    if protocol.budget:
        budget = chosen_budget(loaded, network, experiment.stays_honest)
        experiment = replace(experiment, protocol=experiment.protocol.model_copy(update={"budget": budget}))
    experiment = replace(experiment, thresholds=assign_thresholds(loaded, network, experiment.protocol, notices))
    check_timeline(scenario, timeline, experiment.stays_honest)
    notices += timeline_warnings(scenario, timeline, experiment.stays_honest)
    notices += _warnings(experiment)
    if protocol.detector == "calibrated":
        notices += dict.fromkeys(_allowance_warnings(experiment))
    return experiment


def _with_room_to_move(scenario: Scenario) -> Scenario:
    """Where links never stop changing, values never quite meet."""
    verdict = scenario.verdict
    if scenario.network.speed is None or "spread" in verdict.model_fields_set:
        return scenario
    return scenario.model_copy(update={"verdict": verdict.model_copy(update={"spread": verdict.deviation})})


def _with_admm_tuned(experiment: Experiment) -> Experiment:
    """The factor is saved with the scenario. rho is not, or it would outlast a change of the data."""
    protocol, portable = experiment.protocol, experiment.portable
    costs, honest = experiment.costs, experiment.stays_honest
    factor = protocol.rho_factor or graph_factor(experiment.network, honest)
    saved = chosen = {"rho_factor": factor}  # Without costs here, a factor also suits one that a robot brings.
    if costs and not costs.follow_curvature(honest):
        chosen = {"rho": scaled_rho(factor, costs.curvature(experiment.initial_values(range(1))[0], honest))}
    portable = portable.model_copy(update={"protocol": portable.protocol.model_copy(update=saved)})
    return replace(experiment, protocol=protocol.model_copy(update=chosen), portable=portable)


def _with_samples_read(scenario: Scenario, notices: list[str]) -> Scenario:
    def read(distribution: Distribution | None) -> Distribution | None:
        if not isinstance(distribution, Sample) or distribution.path is None:
            return distribution
        return Sample(scores=read_sample(Path(distribution.path), notices=notices))

    trust, protocol = scenario.trust, scenario.protocol
    trust = trust.model_copy(update={"honest": read(trust.honest), "attack": read(trust.attack)})
    protocol = protocol.model_copy(update={"honest": read(protocol.honest)})
    return scenario.model_copy(update={"trust": trust, "protocol": protocol})


def _complete_protocol(scenario: Scenario) -> Protocol:
    protocol, defaults = with_gap(scenario.protocol, scenario.trust, "protocol"), {}
    if protocol.honest is None and (protocol.detector == "calibrated" or ":" in protocol.detector):
        defaults["honest"] = scenario.trust.honest
    return with_calibration_read(protocol.model_copy(update=defaults))


def _portable(scenario: Scenario) -> Scenario:
    """Write inherited keys into groups and events, or saving would replace them with the plain defaults."""
    groups = [group.model_copy(update=inherited_keys(scenario, group)) for group in scenario.attack.groups]
    events = [
        event.model_copy(update={"attack": event.attack.model_copy(update=inherited_keys(scenario, event.attack))})
        if event.attack
        else event
        for event in scenario.faults.events
    ]
    attack = scenario.attack.model_copy(update={"groups": groups})
    return scenario.model_copy(
        update={"attack": attack, "faults": scenario.faults.model_copy(update={"events": events})}
    )


def _check(experiment: Experiment, require_connected: bool) -> None:
    scenario, network = experiment.scenario, experiment.network
    if experiment.stays_honest.sum() < 2:
        raise InputError("network: fewer than two agents stay honest, so there is nothing to agree on.")
    if require_connected and (problem := experiment.disconnection()):
        raise InputError(f"network: {problem} Add links, or make fewer of them malicious.")
    if 2 * len(network.edges) * scenario.values.dimensions > MAX_LINK_COORDINATES:
        raise InputError(f"values.dimensions times directed links is above the limit of {MAX_LINK_COORDINATES:,}.")
    if scenario.trust.needs_positions and scenario.values.dimensions != 2:
        key = "trust.range without a lie" if scenario.trust.range else "trust.bearing_noise"
        raise InputError(f"{key} treats values as positions in the plane. Set values.dimensions = 2.")
    for index, event in enumerate(scenario.faults.events):
        for name in event.agents:
            network.number(name, f"faults.events.{index}.agents")
        complete_attack(scenario, event.attack, f"faults.events.{index}.attack")


def _warnings(experiment: Experiment) -> list[str]:
    scenario, protocol, trust = experiment.scenario, experiment.protocol, experiment.scenario.trust
    attack, judged = scenario.attack, protocol.detector in ("relative", "calibrated")
    judges, or_own = [own for own, _ in experiment.judges()], " or an agent's own" * bool(experiment.thresholds)
    doubts = [
        (
            bool(experiment.attack_groups) and trust.bearing_noise is None and trust.gap <= 0,
            f"trust.attack scores (mean {trust.attack.mean:g}) are no lower than trust.honest scores "
            f"(mean {trust.honest.mean:g}), so attackers cannot be told apart.",
        ),
        (
            attack.probability != Attack().probability and attack.schedule == "always" and not attack.groups,
            'attack.probability has no effect on the schedule "always". Set attack.schedule = "stationary".',
        ),
        (
            protocol.start >= scenario.rounds,
            f"protocol.start = {protocol.start} is not before rounds = {scenario.rounds}, so no value will move.",
        ),
        (
            judged and any(trust.bias > own.tolerance for own in judges),
            f"trust.bias = {trust.bias:g} is above protocol.tolerance{or_own}, so honest links may be excluded.",
        ),
        (
            protocol.detector == "calibrated" and any(trust.correlation > own.correlation for own in judges),
            f"trust.correlation = {trust.correlation:g} is above protocol.correlation{or_own}, "
            "so false alarms may rise.",
        ),
        (
            bool(protocol.rho or protocol.rho_factor) and not find_update(protocol.update).takes_costs,
            f'protocol.rho and rho_factor have no effect on "{protocol.update}". Set protocol.update = "admm".',
        ),
        (
            bool(scenario.protocol.rho and scenario.protocol.rho_factor) and find_update(protocol.update).takes_costs,
            "protocol.rho_factor has no effect beside protocol.rho. Leave out one of them.",
        ),
        (
            bool(scenario.protocol.budget) and not protocol.budget,
            f'protocol.budget has no effect on "{protocol.update}". Set protocol.update = "flow" or "admm".',
        ),
        (
            bool(scenario.values.spread) and scenario.protocol.budget != "auto",
            'values.spread has no effect without protocol.budget = "auto".',
        ),
        (
            protocol.calibration is not None and protocol.detector != "fitted" and ":" not in protocol.detector,
            f'protocol.calibration has no effect on "{protocol.detector}". Set protocol.detector = "fitted".',
        ),
        (
            bool(trust.range and trust.range.scale != 1 and getattr(protocol.calibration, "ranging", None)),
            "trust.range.scale has no effect, since a calibration of ranges has its own.",
        ),
        (
            protocol.detector == "calibrated" and trust.range is not None and not isinstance(protocol.honest, Sample),
            "scores from trust.range follow no distribution that the calibrated detector can be told. "
            "Give it a recorded sample as protocol.honest, or use the fitted detector.",
        ),
    ]
    return [message for applies, message in doubts if applies]


def _allowance_warnings(experiment: Experiment) -> Iterator[str]:
    ranging, recordings = experiment.scenario.trust.range, {"its own sample": links_of_sample(experiment.portable)}
    if experiment.trace is not None:
        recordings["trust.trace"] = links_of_trace(experiment.trace, experiment.network, experiment.stays_honest)
    if experiment.ranges is not None and ranging is not None:
        recordings["trust.range.path"] = links_of_ranging(experiment.ranges.errors, ranging)
    for protocol, _ in experiment.judges():
        for key, links in recordings.items():
            yield from allowance_warning(protocol, key, links)
