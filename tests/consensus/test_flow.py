"""The mathematics of `flow`."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.exchanges import step
from trustmesh.consensus import Links, Protocol
from trustmesh.consensus.arrays import smaller
from trustmesh.consensus.updates import Flow, Offers

seeds = st.integers(0, 2**32)
finite = st.floats(-1e300, 1e300)


class Network:
    """Honest agents in lockstep, on a random connected graph."""

    def __init__(self, random, size=6, chords=0.4):
        upper = np.triu(random.random((size, size)) < chords, 1) | np.eye(size, k=1, dtype=bool)
        self.adjacency = upper | upper.T
        self.observer, self.neighbor = self.adjacency.nonzero()
        self.reverse = np.lexsort((self.observer, self.neighbor))
        self.links, self.values = Links(self.observer, size), random.uniform(-4, 4, (size, 2))
        self.flow = Flow(self.links, Protocol(), self.values)

    def step(self, heard=True, trusted=True):
        flow = self.flow
        offers = Offers(
            flow.offered[self.reverse], flow.flows[self.reverse], self.links.sum(flow.offered)[self.neighbor]
        )
        self.values = step(flow, self.values, self.values[self.neighbor], offers, heard, trusted)


@given(finite, finite)
def test_smaller_is_0_for_opposite_signs_and_otherwise_the_one_nearer_to_0(a, b):
    assert smaller(np.array(a), np.array(b)) == (0 if (a > 0) != (b > 0) else min(a, b, key=abs))


@settings(max_examples=15)
@given(seeds)
def test_in_lockstep_it_is_metropolis_averaging(seed):
    network = Network(np.random.default_rng(seed))
    degrees = network.adjacency.sum(axis=1)
    weights = network.adjacency / (1 + np.maximum.outer(degrees, degrees))
    network.step()  # The offers go out.
    for _ in range(20):
        expected = (weights + np.diag(1 - weights.sum(axis=1))) @ network.values
        network.step()
        assert network.values == pytest.approx(expected, abs=1e-12)


@settings(max_examples=10)
@given(seeds)
def test_any_flows_at_all_heal_to_the_plain_mean_and_quickly(seed):
    random = np.random.default_rng(seed)
    network = Network(random)
    network.step()
    wound_up = random.normal(size=network.flow.flows.shape) * 1e4
    network.flow.flows = wound_up - wound_up[network.reverse] + random.normal(size=wound_up.shape)
    for round in range(700):
        network.step(heard=random.random(len(network.links)) < (0.6 if round < 50 else 1))
    assert np.abs(network.values - network.flow.initial.mean(axis=0)).max() < 1e-8


@settings(max_examples=10)
@given(seeds)
def test_no_lost_link_or_message_throws_a_value_beyond_the_inputs(seed):
    random = np.random.default_rng(seed)
    network = Network(random, size=12, chords=0.05)
    network.values = network.flow.initial = np.linspace([-0.5, 0.5], [0.5, -0.5], 12)
    for lost in (0, 0.3, 0, 0.3):
        trusted = random.random(len(network.links)) >= lost
        for _ in range(40):
            network.step(heard=random.random(len(network.links)) < 0.8, trusted=trusted)
            assert np.abs(network.values).max() <= 0.5 + 1e-11


class Victim:
    """One agent with an input of 0, and one neighbor."""

    def __init__(self, fade=0):
        self.values = np.zeros((1, 1))
        self.flow = Flow(Links.of_one_agent(1), Protocol(fade=fade), self.values)

    def hear(self, value, made, claim, degree, heard=True, trusted=True, condemned=False):
        offers = Offers(np.array([made]), np.array([[claim]]), np.array([degree]))
        self.values = step(self.flow, self.values, np.array([[value]]), offers, heard, trusted, not condemned)
        return self.values.item()


mostly = st.integers(0, 9).map(bool)
claims = st.tuples(mostly, finite | st.floats(-5, 5), st.integers(0, 50), mostly)


@given(st.lists(st.tuples(st.floats(-4, 4), claims), min_size=10, max_size=40))
def test_a_peers_influence_is_at_most_half_the_gaps_that_were_heard_and_is_gone_with_its_trust(messages):
    victim, value = Victim(), 0.0
    for sent, (made, claim, degree, heard) in messages:
        before, value = value, victim.hear(sent, made, claim, degree, heard)
        assert abs(value) <= abs(before) + heard * abs(sent - before) / 2 + 1e-12
    assert victim.hear(4, True, -9, 1, trusted=False) == 0


@given(st.lists(claims, min_size=10, max_size=40))
def test_an_echo_moves_nothing_whatever_else_it_claims_or_omits(messages):
    victim = Victim()
    assert {victim.hear(0.0, *message) for message in messages} == {0}


def test_a_lost_links_flow_fades_in_a_straight_line_but_goes_at_once_with_a_conviction():
    lost, convicted = Victim(fade=4), Victim(fade=4)
    for victim in (lost, convicted):
        assert [victim.hear(4, True, -9, 1) for _ in range(2)] == [0, 2]
    assert [lost.hear(4, True, -9, 1, trusted=False) for _ in range(5)] == pytest.approx([1.5, 1, 0.5, 0, 0])
    assert convicted.hear(4, True, -9, 1, trusted=False) == 1.5
    assert convicted.hear(4, True, -9, 1, trusted=False, condemned=True) == 0


@pytest.mark.parametrize(("degree", "kept"), [(7, True), (8, False)])
def test_a_neighbor_that_weakens_its_link_over_fourfold_loses_its_flow(degree, kept):
    victim = Victim()
    assert [victim.hear(4, True, -9, 1) for _ in range(2)] == [0, 2]
    assert victim.hear(2, True, -9, degree) == 2 * kept


def messages_while_empty(victim, gaps):
    """The link is strong until these gaps begin."""
    for _ in range(3):
        victim.hear(4, True, -9, 1)
    values = np.array([victim.hear(victim.values.item() + gap, True, -9, 101) for gap in gaps])
    return (values < 1.5 * gaps / 102).sum()


def test_a_weakened_link_stays_empty_until_its_gap_has_stopped_closing():
    """It takes 25 messages to forget a weight of 1/2 down to 4/102."""
    victim, steady = Victim(), np.ones(300)
    assert messages_while_empty(victim, steady) == 25
    assert messages_while_empty(victim, 1e-4 * steady) == 25
    assert 125 < messages_while_empty(victim, 0.97 ** np.minimum(np.arange(300), 100)) < 150
    assert messages_while_empty(victim, np.random.default_rng(0).uniform(0.8, 1.2, 300)) < 30
