import json
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.recordings import paper_calibration
from trustmesh.consensus import Exchange, Links, Protocol, Uniform
from trustmesh.consensus.detectors import DETECTORS
from trustmesh.consensus.honest_agents import HonestAgents
from trustmesh.consensus.nominal import perron_vector
from trustmesh.consensus.settings import ValueRange
from trustmesh.consensus.updates import UPDATES, Offers, find_update

RANGE = ValueRange(-4, 4)
seeds = st.integers(0, 2**32)
kappas = st.sampled_from([0.5, 3, 4.5, 10])


def connected_graph(random, size):
    adjacency = np.triu(random.random((size, size)) < 0.4, 1) | np.eye(size, k=1, dtype=bool)
    return adjacency | adjacency.T


def nominal_matrix(adjacency, kappa):
    weights = adjacency / np.maximum(adjacency.sum(axis=1, keepdims=True) + 1, kappa)
    return weights + np.diag(1 - weights.sum(axis=1))


def one_step(own, received, *, heard=True, trusted=True, round=0, initial=0.0, **keys):
    protocol, size = Protocol(**keys), len(received)
    update = find_update(protocol.update)(Links.of_one_agent(size), protocol, np.array([[initial]]))
    flags = np.broadcast_to(heard, size), np.broadcast_to(trusted, size)
    return update.step(Exchange(round, np.array([[own]]), np.array(received)[:, None], *flags, None)).item()


@given(seeds, kappas)
def test_the_perron_vector_is_the_nominal_matrixs_left_eigenvector(seed, kappa):
    adjacency = connected_graph(np.random.default_rng(seed), 9)
    shares = perron_vector(adjacency.sum(axis=1), kappa)
    assert shares.sum() == pytest.approx(1)
    assert shares @ nominal_matrix(adjacency, kappa) == pytest.approx(shares)


@pytest.mark.parametrize("update", ["weighted", "refund"])
@settings(max_examples=20)
@given(seeds, kappas)
def test_among_honest_agents_the_update_is_the_nominal_matrix(update, seed, kappa):
    random = np.random.default_rng(seed)
    adjacency, expected = connected_graph(random, 7), random.uniform(-4, 4, (7, 2))
    observer, neighbor = adjacency.nonzero()
    protocol = Protocol(update=update, detector="none", kappa=kappa, start=1)
    agents, sums = HonestAgents(Links(observer, 7), protocol, RANGE, expected), 0
    for round in range(20):
        sums = sums + agents.values
        heard, scores = np.ones(len(observer), dtype=bool), np.ones(len(observer))
        agents.step(round, agents.values[neighbor], heard, scores, sums[neighbor] - sums[observer])
        expected = nominal_matrix(adjacency, kappa) @ expected
        assert agents.values == pytest.approx(expected, abs=1e-12)


@settings(max_examples=8)
@given(seeds, kappas)
def test_refund_reaches_the_nominal_value_after_any_history_of_lies_losses_and_mistakes(seed, kappa):
    random = np.random.default_rng(seed)
    honest, initial = connected_graph(random, 5), random.uniform(-4, 4, (5, 2))
    observer, neighbor = np.hstack([honest, random.random((5, 8)) < 0.6]).nonzero()
    update = find_update("refund")(Links(observer, 5), Protocol(kappa=kappa), initial)
    values, sums = initial, 0
    for round in range(800):
        sent = np.vstack([values, random.uniform(2, 4, (8, 2))])
        sums = sums + sent
        heard = random.random(len(observer)) < (0.7 if round < 40 else 1)
        trusted = random.random(len(observer)) < 0.8 if round < 30 else neighbor < 5
        gaps = sums[neighbor] - sums[observer]
        values = RANGE.clip(update.step(Exchange(round, values, sent[neighbor], heard, trusted, gaps)))
    assert np.abs(values - perron_vector(honest.sum(axis=1), kappa) @ initial).max() < 1e-9


def test_weighted_skips_the_untrusted_and_keeps_the_weight_of_a_lost_message():
    flags = {"heard": [True, False, True], "trusted": [True, True, False]}
    assert one_step(1.0, [4.0, -4.0, -4.0], kappa=1, **flags) == pytest.approx(1 + 3 / 3)
    assert one_step(1.0, [4.0, -4.0, -4.0], kappa=10, **flags) == pytest.approx(1 + 3 / 10)


def test_confidence_leans_on_the_initial_value_less_and_less():
    keys = {"update": "confidence", "kappa": 1, "confidence": 0.8, "decay": 0.1, "initial": -2.0}
    for round in (0, 10, 1000):
        doubt = 0.8 * np.exp(-0.1 * round)
        assert one_step(1.0, [3.0], round=round, **keys) == pytest.approx(doubt * -2 + (1 - doubt) * 2)


@given(st.integers(-3, 3), st.lists(st.tuples(st.integers(-3, 3), st.booleans()), min_size=1), st.integers(0, 4))
def test_wmsr_averages_what_is_left_after_trimming_each_side(own, messages, trim):
    arrived = sorted(value for value, heard in messages if heard)
    below, above = [value for value in arrived if value < own], [value for value in arrived[::-1] if value > own]
    kept = [own] * (1 + arrived.count(own)) + below[trim:] + above[trim:]
    received, heard = [float(value) for value, _ in messages], [heard for _, heard in messages]
    assert one_step(float(own), received, heard=heard, update="wmsr", trim=trim) == pytest.approx(np.mean(kept))


def lone_agent(**keys):
    return HonestAgents(Links.of_one_agent(2), Protocol(**{"start": 1, "patience": 3} | keys), RANGE, np.zeros((1, 1)))


def feed(agent, rounds, *, heard=(True, True), scores=(0.7, 0.7)):
    """The first neighbor pulls upward; the second one is neutral."""
    for round in rounds:
        agent.step(round, np.array([[4.0], [0]]), np.array(heard), np.array(scores), np.array([[round + 1.0], [0]]))
    return agent.values.item()


@pytest.mark.parametrize(("start", "first_update"), [(0, 0), (1, 0), (5, 4)])
def test_values_rest_until_the_observation_window_ends(start, first_update):
    agent = lone_agent(start=start)
    assert feed(agent, range(first_update)) == 0
    assert feed(agent, [first_update]) > 0


def test_a_silent_neighbor_is_refunded_until_it_returns():
    agent = lone_agent(update="refund")
    pulled = feed(agent, range(5))
    assert feed(agent, range(5, 7), heard=(False, True)) == pulled > 0
    assert feed(agent, [7], heard=(False, True)) == 0
    assert feed(agent, [8]) > pulled


def test_a_neighbor_that_was_never_scored_or_is_banned_has_no_say():
    assert feed(lone_agent(detector="fixed"), range(5), scores=(np.nan, 0.7)) == 0
    agent = lone_agent()
    agent.banned[0] = True
    assert feed(agent, range(5)) == 0


def test_a_neighbor_whose_scores_have_stopped_has_no_say_until_they_return():
    agent = lone_agent(update="refund")
    feed(agent, range(5))
    assert feed(agent, range(5, 7), scores=(np.nan, 0.7)) > 0
    assert feed(agent, [7], scores=(np.nan, 0.7)) == 0
    assert feed(agent, [8]) > 0


def test_an_agent_holds_its_value_while_its_sensor_is_away():
    agent = lone_agent()
    moved = feed(agent, range(2))
    held = feed(agent, range(2, 4), scores=(np.nan, np.nan))
    assert feed(agent, range(4, 10), scores=(np.nan, np.nan)) == held > moved
    assert feed(agent, [10]) > held


@pytest.mark.parametrize(("detector", "update"), list(product(DETECTORS, UPDATES)))
def test_one_agent_restarted_every_round_gets_the_same_bits_as_its_row_of_a_batch(detector, update):
    random = np.random.default_rng(5)
    knowledge = {"honest": Uniform(low=0.1, high=1.0), "calibration": paper_calibration()}
    protocol = Protocol(detector=detector, update=update, start=3, patience=2, **knowledge)
    links, initial = Links(np.repeat([0, 1, 2], [3, 5, 1]), 3), random.uniform(-4, 4, (3, 2))
    batch, own, saved = HonestAgents(links, protocol, RANGE, initial), links.observer == 1, None
    for round in range(40):
        heard, lost = random.random((2, 9)) < [[0.7 if round % 10 > 4 else 1], [0.3 if round % 8 > 4 else 0]]
        scores = np.where(lost & (~own | (round > 20)), np.nan, random.random(9) ** np.tile([0.2, 0.4, 3], 3))
        inputs, gaps = (random.uniform(-4, 4, (9, 2)), heard, scores), random.normal(size=(9, 2))
        extras, own_extras = {"sum_gaps": gaps}, {"sum_gaps": gaps[own]}
        if find_update(update).runs_free:
            columns = random.random(9) < 0.95, gaps, random.integers(1, 6, 9)
            extras, own_extras = {"offers": Offers(*columns)}, {"offers": Offers(*(column[own] for column in columns))}
        alone = HonestAgents(Links.of_one_agent(5), protocol, RANGE, initial[1:2])
        alone.restore(json.loads(saved or "{}"))
        evidence = alone.step(round, *(array[own] for array in inputs), **own_extras).evidence
        assert (batch.step(round, *inputs, **extras).evidence[own] == evidence).all()
        assert (batch.trusted[own] == alone.trusted).all()
        assert (batch.values[1] == alone.values[0]).all()
        saved = json.dumps(alone.state(), allow_nan=False)
