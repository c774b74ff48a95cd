"""The budget that `fleet new` chooses never holds honest robots apart, and gives the bound that it states."""

import re

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import long
from support.virtual import Virtual
from trustmesh.orchestrator.fleet.budgets import fleet_factor, guarantee
from trustmesh.orchestrator.fleet.founding import found_fleet


def links_of(graph):
    return {str(node): [*map(str, graph[node])] for node in graph}


def most_carried(graph, readings, weights):
    """What the busiest robot passes on at rest, worked out from the currents in a network of resistors."""
    for first, second in graph.edges:
        graph[first][second]["weight"] = 1 / (1 + max(graph.degree[first], graph.degree[second]))
    supply = weights * (readings - np.average(readings, weights=weights))
    potentials = np.linalg.pinv(nx.laplacian_matrix(graph).toarray(), 1e-11) @ supply
    currents = nx.to_numpy_array(graph) * (potentials[:, None] - potentials)
    return max(currents.clip(min=0).sum(axis=axis).max() for axis in (0, 1))


@given(st.integers(0, 10**6), st.integers(3, 14), st.sampled_from([0, 0.2, 1]))
def test_it_is_enough_for_any_readings_and_weights_while_any_one_robot_is_away(seed, size, density):
    dice, graph = (
        np.random.default_rng(seed),
        nx.compose(nx.cycle_graph(size), nx.gnp_random_graph(size, density, seed)),
    )
    factor, away = fleet_factor(links_of(graph)), dice.integers(-1, size)
    graph.remove_nodes_from([away])
    readings = np.array([(node - away) % size < size / 2 for node in graph], dtype=float)
    for weights in (np.ones(len(graph)), dice.random(len(graph)) ** 4):
        assert most_carried(graph, readings, weights) <= factor + 1e-9 <= max(size / 4, 1) + 1e-9


def test_a_large_or_roaming_fleet_gets_what_any_graph_needs():
    assert fleet_factor(links_of(nx.star_graph(119))) == 30
    assert fleet_factor(links_of(nx.complete_graph(8)), roaming=True) == 2
    assert fleet_factor(links_of(nx.complete_graph(200))) == 0.995


def new_fleet(graph, readings, **own):
    """On the virtual clock, with the bound that `fleet new` states for it."""
    links, factor = links_of(graph), fleet_factor(links_of(graph))
    blueprint, config = found_fleet(links, {"low": -40, "high": 60}, {}, factor)
    keys = {key: blueprint.template[key] for key in ("low", "high", "protocol")}
    bound = re.search(r"moves by less than ([\d.]+)", "\n".join(guarantee(config, len(links), factor, signed=False)))[1]
    network = {name: (links[name], reading) for name, reading in zip(links, readings, strict=True)}
    return Virtual("flow", network, keys, **own), float(bound)


@pytest.mark.parametrize(
    ("graph", "readings", "rounds"),
    [
        (nx.complete_graph(2), [60, -40], 100),
        (nx.complete_graph(5), [60, -40, -40, -40, -40], 100),
        (nx.path_graph(4), [60, 60, -40, -40], 200),
        long(nx.path_graph(4), [60, None, None, -40], 400),
        long(nx.barbell_graph(4, 1), [60] * 4 + [None] + [-40] * 4, 1500),
    ],
)
def test_honest_robots_at_both_ends_of_the_range_end_on_their_mean(graph, readings, rounds):
    fleet = new_fleet(graph, readings)[0].started(rounds)
    fleet.assert_on(np.mean([reading for reading in readings if reading is not None]), tolerance=1e-6)
    assert fleet.troubles() == {}


@pytest.mark.parametrize("weight", [long(1), 0.75])
def test_a_liar_that_wants_the_top_of_the_range_gets_less_than_the_stated_bound(weight):
    honest = [*"01234"]
    fleet, bound = new_fleet(nx.complete_graph(6), [-40] * 6, **{name: {"weight": weight} for name in honest})
    fleet.robots.pop("5")
    fleet.started()
    for round in range(80):
        flows = {name: [-1e3 * (round + 1)] for name in honest}
        fleet.forge("5", round=round, value=[60], flows=flows, boot=1)
        fleet.play(1)
    assert 0.5 < (np.mean(fleet.values()) + 40) / (bound / weight) < 1
