"""The mathematics of `admm` and of its costs."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from support.exchanges import RANGE, step
from trustmesh.agents import InputError
from trustmesh.consensus import LeastSquares, Links, Median, Protocol
from trustmesh.consensus.cost_batch import CostBatch
from trustmesh.consensus.quadratics import root_of, squared, step_within, times, transposed
from trustmesh.consensus.updates import Admm, Offers
from trustmesh.consensus.updates.curved_links import CurvedLinks

seeds = st.integers(0, 2**32)


class Ring:
    """Honest agents in lockstep."""

    def __init__(self, initial, costs=None, rho=1.0):
        size = len(initial)
        self.adjacency = np.roll(np.eye(size), 1, 0) + np.roll(np.eye(size), -1, 0)
        observer, self.neighbor = self.adjacency.nonzero()
        self.reverse, self.values = np.lexsort((observer, self.neighbor)), initial
        self.admm = Admm(Links(observer, size), Protocol(rho=rho), initial)
        if costs:
            self.admm.set_costs(CostBatch(costs), RANGE)

    def play(self, rounds):
        admm, yes = self.admm, np.ones(len(self.neighbor), bool)
        for _ in range(rounds):
            offers = Offers(admm.offered[self.reverse], admm.flows[self.reverse], 2.0 * yes)
            self.values = step(admm, self.values, self.values[self.neighbor], offers)
        return self.values


@settings(max_examples=25)
@given(seeds, st.integers(0, 6), st.integers(1, 4), st.sampled_from([0, 0.7]))
def test_the_prox_of_least_squares_solves_the_normal_equations(seed, rows, unknowns, ridge):
    random = np.random.default_rng(seed)
    features, targets, point = (
        random.normal(size=(rows, unknowns)),
        random.normal(size=rows),
        random.normal(size=unknowns),
    )
    weight = 10 ** random.uniform(-2, 2)
    expected = np.linalg.solve(
        features.T @ features + (weight + ridge) * np.eye(unknowns), features.T @ targets + weight * point
    )
    assert LeastSquares(features, targets, ridge).prox(point, weight) == pytest.approx(expected, abs=1e-10)


@settings(max_examples=40)
@given(st.lists(st.integers(-3, 3), max_size=5), st.floats(-6, 6), st.floats(0.1, 10))
def test_the_prox_of_a_median_beats_every_point_of_a_fine_grid(points, point, weight):
    tried = np.append(Median(points).prox(np.array([point]), weight), np.linspace(-7, 7, 1401))
    totals = np.abs(tried[:, None] - points).sum(axis=1) + weight / 2 * (tried - point) ** 2
    assert totals[0] <= totals.min() + 1e-12


@settings(max_examples=40)
@given(seeds, st.integers(2, 6))
def test_a_step_within_limits_is_the_constrained_minimum_whatever_the_batch(seed, size):
    random = np.random.default_rng(seed)
    roots, targets = random.normal(size=(4, size, size)) + 2, 3 * random.normal(size=(4, size))
    least, most = -random.uniform(size=(4, size)) * (random.random((4, size)) < 0.7), random.uniform(size=(4, size))
    problems = squared(roots), times(transposed(roots), targets), least, most
    steps, taken = step_within(*problems)
    for at in range(4):
        best = lsq_linear(roots[at], targets[at], bounds=(least[at], most[at]), method="bvls", tol=1e-14, max_iter=99).x
        assert steps[at] == pytest.approx(best, abs=1e-7)
        assert taken[at] == pytest.approx(roots[at].T @ (targets[at] - roots[at] @ best), abs=1e-6)
        np.testing.assert_array_equal(step_within(*(table[[at]] for table in problems))[0][0], steps[at])


@settings(max_examples=40)
@given(seeds)
def test_a_claim_cannot_make_a_flow_larger_as_its_link_measures_it(seed):
    random = np.random.default_rng(seed)
    root = root_of(random.normal(size=(3, 3)) * [[1], [1e2], [1e4]])
    flows, claims = random.normal(size=(2, 5, 3)) @ root
    kept = CurvedLinks(Links.of_one_agent(5), root).confirmed(flows, claims * [[1], [1], [0], [1e9], [1e290]])
    before, after = (np.linalg.norm(np.linalg.solve(root.T, table.T), axis=0) for table in (flows, kept))
    assert (after <= 1.001 * before).all() and after[2] < 1e-6


def test_a_batch_gives_each_agent_the_bits_that_it_gets_alone():
    random = np.random.default_rng(0)
    costs = [LeastSquares(random.normal(size=(rows, 20)), random.normal(size=rows)) for rows in (0, 3, 30, 3, 12, 12)]
    costs += [Median(random.normal(size=(rows, 20))) for rows in (1, 4, 4)]
    points, weights = random.normal(size=(3 * len(costs), 20)), random.uniform(1, 2, (3 * len(costs), 1))
    alone = [
        CostBatch([cost]).prox(point[None], weight[None])[0]
        for cost, point, weight in zip(3 * costs, points, weights, strict=True)
    ]
    np.testing.assert_array_equal(CostBatch(costs).prox(points, weights), alone)


@pytest.mark.parametrize(
    ("make", "problem"),
    [
        (lambda: LeastSquares([[1, 2]], [1, 2]), "shape"),
        (lambda: LeastSquares([[1, 2], [3]], [1, 2]), "rows of equal length"),
        (lambda: LeastSquares([[1, np.nan]], [1]), "NaN"),
        (lambda: LeastSquares([[1]], [1], ridge=-1), "ridge"),
        (lambda: Median([np.inf]), "beyond"),
    ],
)
def test_data_that_make_no_cost_are_refused(make, problem):
    with pytest.raises(InputError, match=problem):
        make()


def test_in_lockstep_it_is_the_published_iteration():
    inputs, rho = np.random.default_rng(0).uniform(-1, 1, (6, 2)), 0.7
    ring, duals = Ring(inputs, rho=rho), 0
    values = ring.play(1)  # The offers go out.
    for _ in range(20):
        duals += rho * (2 * values - ring.adjacency @ values)
        values = (inputs - duals + rho * (2 * values + ring.adjacency @ values)) / (1 + 4 * rho)
        assert ring.play(1) == pytest.approx(values, abs=1e-12)


@pytest.mark.parametrize("truth", [[3.9, -1], [7, -1]])
@pytest.mark.parametrize("seed", range(2))
def test_it_finds_the_minimum_within_the_range_from_flows_that_were_wound_up(seed, truth):
    random = np.random.default_rng(seed)
    features = random.normal(size=(5, 1, 2)) + 1
    ring = Ring(random.uniform(-4, 4, (5, 2)), [LeastSquares(own, own @ truth) for own in features], rho=0.7)
    ring.play(2)
    wound_up = random.normal(size=ring.admm.flows.shape) * 1e5
    ring.admm.flows = wound_up - wound_up[ring.reverse]
    best = lsq_linear(features[:, 0], features[:, 0] @ truth, bounds=RANGE, method="bvls").x
    assert np.abs(ring.play(500) - best).max() < 1e-6
    assert ring.admm.rounds_restrained.any() == (truth[0] > 4)
