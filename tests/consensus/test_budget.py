"""The mathematics of a budget, in lockstep. The tests of field agents have members that choose their moment."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.exchanges import step
from trustmesh.consensus import Links, Median, Protocol
from trustmesh.consensus.budget import share_of, shares
from trustmesh.consensus.cost_batch import CostBatch
from trustmesh.consensus.settings import ValueRange
from trustmesh.consensus.updates import Admm, Flow, Offers

seeds = st.integers(0, 2**32)
amounts = st.floats(-1e300, 1e300) | st.floats(-9, 9)
entries = st.lists(st.tuples(st.booleans(), st.tuples(amounts, amounts)), min_size=1, max_size=12)


def shares_in(message, budget):
    made, flows = map(np.array, zip(*message, strict=True))
    return shares(Links.of_one_agent(len(message)), made, flows, np.full(2, budget))


@given(entries, st.floats(1e-3, 1e3))
def test_the_shares_of_any_message_add_up_to_less_than_one_and_a_half_budgets(message, budget):
    assert (shares_in(message, budget).sum(axis=0) < 1.5 * budget).all() and (shares_in(message, budget) >= 0).all()


@given(entries, st.floats(1e-3, 1e3))
def test_a_receiver_works_out_the_senders_own_bits(message, budget):
    offered, fading = (
        {str(at): [*flow] for at, (made, flow) in enumerate(message) if made is it} for it in (True, False)
    )
    theirs = [share_of(str(at), offered, fading, [budget] * 2) for at in range(len(message))]
    assert theirs == shares_in(message, budget).tolist()


def test_a_share_is_the_claim_cut_down_to_the_budget_and_room_to_grow():
    assert share_of("a", {"a": [6], "b": [10], "c": [-1]}, {}, [8]) == [3 + (12 - 8) / 4, (12 - 1) / 4]
    assert share_of("a", {"b": [1]}, {"a": [-3]}, [8]) == [0, 3]
    assert share_of("a", {"b": [1]}, {}, [8]) == share_of("a", {"a": [1], "b": [1, 1]}, {}, [8]) == [0, 0]


class Besieged:
    """Honest agents on a random sparse graph. The last `liars` nodes send what `attack` gives them."""

    def __init__(self, kind, random, budget, size=8, liars=2):
        upper = np.triu(random.random((size + liars,) * 2) < 0.2, 1) | np.eye(size + liars, k=1, dtype=bool)
        upper[:size, size:] |= random.random((size, liars)) < random.random()
        self.observer, self.neighbor = (upper | upper.T).nonzero()
        self.reverse, self.links = np.lexsort((self.observer, self.neighbor)), Links(self.observer, size + liars)
        self.size, self.budget, self.own = size, budget, self.observer < size
        self.values = random.uniform(0, 0.05, (size, 1))
        self.mean, self.update = (
            self.values.mean(),
            kind(Links(self.observer[self.own], size), Protocol(budget=budget), self.values),
        )

    def play(self, values, made, flows):
        """The liars' values, and their offers on each link."""
        made[self.own], flows[self.own] = self.update.link_offers()
        far_ends, senders = self.reverse[self.own], self.neighbor[self.own]
        limits = shares(self.links, made, flows, np.array([self.budget]))[far_ends]
        offers = Offers(made[far_ends], flows[far_ends], self.links.sum(made)[senders], shares=limits)
        self.values = step(self.update, self.values, np.vstack([self.values, values])[senders], offers)
        return abs(self.values.mean() - self.mean)


@settings(max_examples=10)
@given(seeds, st.sampled_from([Flow, Admm]), st.integers(1, 3))
def test_whatever_the_liars_settle_on_the_mean_moves_by_less_than_the_bound(seed, kind, liars):
    random = np.random.default_rng(seed)
    fleet = Besieged(kind, random, 0.2, liars=liars)
    links, bound = len(fleet.observer), 2 * liars * 0.2 / fleet.size
    for rounds in [*[3] * 15, 250]:
        message = (
            random.choice([-4, 4, 4], (liars, 1)),
            random.random(links) < 0.9,
            -(10 ** random.uniform(-2, 9, (links, 1))),
        )
        shifts = [fleet.play(*message) for _ in range(rounds)]
        assert kind is Admm or max(shifts) < bound
    assert shifts[-1] < bound


@pytest.mark.parametrize("kind", [Flow, Admm])
def test_flows_that_a_budget_holds_back_still_cancel(kind):
    fleet = Besieged(kind, np.random.default_rng(1), 0.002, liars=0)
    for _ in range(200):
        shift = fleet.play(np.empty((0, 1)), np.ones(len(fleet.own), bool), np.zeros((len(fleet.own), 1)))
    assert shift < 1e-9 < 0.01 < np.ptp(fleet.values)


def test_for_a_median_a_budget_of_two_weighs_less_than_four_points():
    fleet = Besieged(Admm, np.random.default_rng(0), 2.0, size=7, liars=1)
    fleet.update.set_costs(CostBatch([Median([point]) for point in (-3, -2, -1, 0, 1, 2, 3)]), ValueRange(-4, 4))
    for _ in range(400):
        fleet.play([[4]], np.ones(len(fleet.own), bool), np.full((len(fleet.own), 1), -1e9))
    assert 0.5 < np.median(fleet.values) < 2.001
