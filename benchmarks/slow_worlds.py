"""The figures in docs/measurements/slow-worlds.md: real field agents, on the virtual clock.

Each world is played with the default settings, and with every guard off: a patience that never runs out, and no
limit on the span of a value or on the weakening of a link. Then a link at the edge of radio range is played with and
without a hold-down.
"""

import math
import random
from collections.abc import Callable
from typing import Any
from unittest.mock import patch

import networkx as nx
import numpy as np

from trustmesh.agents import AgentConfig
from trustmesh.consensus import Exchange, Flow
from trustmesh.consensus.updates import flow
from trustmesh.orchestrator import load_scenario, simulate
from trustmesh.orchestrator.stress.fleet import Fleet
from trustmesh.orchestrator.stress.sensor import Hookup

PERIOD = 0.1
FOREVER = 10**6
CALIBRATED = {"detector": "calibrated", "honest": {"kind": "uniform", "low": 0.4, "high": 1.0}}


class HeldDown(Flow):
    """A link that breaks rests for 32 rounds."""

    resting: Any = 0

    def step(self, exchange: Exchange) -> np.ndarray:
        was_active = self.active
        values = super().step(exchange._replace(trusted=exchange.trusted & (self.resting <= 0)))
        self.resting = np.where(was_active > self.active, 32, self.resting - 1)
        return values


def fleet_on(graph: nx.Graph, protocol: dict[str, Any]) -> Fleet:
    inputs, dice = np.random.default_rng(0).uniform(-4, 4, len(graph)).tolist(), random.Random(0)
    tables = [{"name": str(node), "neighbors": [*map(str, graph[node])], "value": inputs[node]} for node in graph]
    configs = [AgentConfig.model_validate(table | {"protocol": CALIBRATED | protocol}) for table in tables]
    return Fleet(configs, lambda observer, neighbor: dice.uniform(0.4, 1))


def error(fleet: Fleet) -> float:
    mean = np.mean([robot.input for robot in fleet.robots.values()])
    return max(abs(robot.machine.participant.value[0] - mean) for robot in fleet.robots.values())


def rounds_to_settle(fleet: Fleet) -> int:
    """From when it is within 1e-6 for 200 rounds."""
    fleet.start()
    wrong_in = round = 0
    while round - wrong_in < 200:
        fleet.clock.advance(10 * PERIOD)
        round += 10
        wrong_in = round if error(fleet) > 1e-6 else wrong_in
    return wrong_in + 10


def scores_every(periods: int) -> Callable[[Fleet], None]:
    def slow_down(fleet: Fleet) -> None:
        for robot in fleet.robots.values():
            robot.sensor.hookup, robot.sensor.interval = Hookup.PER_SENDER, periods * PERIOD

    return slow_down


def delay(periods: int) -> Callable[[Fleet], None]:
    return lambda fleet: setattr(fleet.net, "latency", periods * PERIOD)


def six_restarts(fleet: Fleet) -> None:
    for restart in range(6):
        fleet.clock.at(6 + restart, fleet.robots["0"].start)


WORLDS = {
    "`refund`, a triangle, a score for each link every 24 rounds": (nx.cycle_graph(3), "refund", scores_every(24)),
    "`flow`, a ring of 4, a score every 4 s": (nx.cycle_graph(4), "flow", scores_every(40)),
    "the same, every 15 s": (nx.cycle_graph(4), "flow", scores_every(150)),
    "`admm`, a ring of 20, a delay of 5 periods": (nx.cycle_graph(20), "admm", delay(5)),
    "`flow`, a line of 10, a delay of 20 periods": (nx.path_graph(10), "flow", delay(20)),
    "`flow`, a line of 10, 70% loss": (nx.path_graph(10), "flow", lambda fleet: fleet.net.lose(0.7)),
    "the same, 80% loss": (nx.path_graph(10), "flow", lambda fleet: fleet.net.lose(0.8)),
    "`flow`, a ring of 4, six restarts a second apart": (nx.cycle_graph(4), "flow", six_restarts),
}


def play(name: str, settings: dict[str, Any]) -> int:
    graph, update, prepare = WORLDS[name]
    prepare(fleet := fleet_on(graph, {"update": update} | settings))
    return rounds_to_settle(fleet)


def sparse_scores(settings: dict[str, Any]) -> int:
    keys = {f"protocol.{key}": value for key, value in settings.items()}
    scenario = load_scenario("hardened", {"faults.score_loss": 0.9, "rounds": 1500} | keys)
    return int(np.flatnonzero(simulate(scenario).metrics["deviation"] > 1e-6)[-1]) + 1


def edge_of_range(update: str, spell: int) -> float:
    """The mean error on a ring of 6 with drifting inputs, one of whose links comes and goes in random spells."""
    fleet, dice, errors = fleet_on(nx.cycle_graph(6), {"update": update}), random.Random(1), []
    for end, other in ("01", "10"):
        deliver = fleet.robots[end].receive
        fleet.robots[end].receive = lambda packet, to=deliver, far=other: (works or packet.sender != far) and to(packet)
    fleet.start()
    works = True
    for round in range(4000):
        works ^= dice.random() < 1 / spell
        fleet.robots["0"].set_input([3 * math.sin(round / 200)])
        fleet.clock.advance(PERIOD)
        errors.append(error(fleet))
    return np.mean(errors[200:])


def main() -> None:
    print("| World | Default | No guards |")
    print(f"| `hardened`, 90% of scores lost | {sparse_scores({})} | {sparse_scores({'patience': FOREVER})} |")
    for name in WORLDS:
        guarded = play(name, {})
        with patch.multiple(flow, _ROUNDING=math.inf, MOST_WEAKENING=FOREVER):
            print(f"| {name} | {guarded:,} | {play(name, {'patience': FOREVER}):,} |", flush=True)
    print("| Mean spell, in rounds | Mean error | With a hold-down |")
    for spell in (10, 40, 160):
        print(f"| {spell} | {edge_of_range('flow', spell):.3f} | {edge_of_range('__main__:HeldDown', spell):.3f} |")


if __name__ == "__main__":
    main()
