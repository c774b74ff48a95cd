import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from trustmesh.consensus.draws import Streams
from trustmesh.consensus.scores import Ranks, Sightings, bearing_ranks

STREAMS = Streams.derive(1, "test", range(1), range(5000))
NOISE = math.radians(3)


def is_uniform(numbers):
    return stats.kstest(numbers, "uniform").pvalue > 1e-3


def test_streams_are_splitmix64():
    first_output_from_seed_0 = 0xE220A8397B1DCDAF
    assert Streams(np.zeros(1, dtype=np.uint64)).uniform(0) == pytest.approx(first_output_from_seed_0 / 2**64, 1e-15)


@given(st.integers(0, 2**63 - 1), st.integers(0, 3), st.integers(0, 9), st.integers(0, 10**9))
def test_a_draw_does_not_depend_on_its_batch(seed, run, owner, position):
    together = Streams.derive(seed, "test", range(4), range(10)).uniform(position).reshape(4, 10)
    assert Streams.derive(seed, "test", range(run, run + 1), [owner]).uniform(position) == together[run, owner]


def test_draws_are_uniform_and_unrelated_across_seeds_purposes_runs_owners_and_positions():
    owners = np.arange(5000)
    draws = [
        STREAMS.uniform(0),
        STREAMS.uniform(1),
        Streams.derive(2, "test", range(1), owners).uniform(0),
        Streams.derive(1, "other", range(1), owners).uniform(0),
        Streams.derive(1, "test", range(1, 2), owners).uniform(0),
        Streams.derive(1, "test", range(1), owners + 1).uniform(0),
    ]
    assert all(map(is_uniform, draws))
    assert np.abs(np.corrcoef(draws) - np.eye(len(draws))).max() < 0.05


@pytest.mark.parametrize("correlation", [0, 0.3, 0.9])
def test_correlated_ranks_stay_uniform(correlation):
    ranks = Ranks(STREAMS, correlation)
    first, before, after = ranks.at(0), ranks.at(20), ranks.at(21)
    assert is_uniform(first)
    assert is_uniform(after)
    assert np.corrcoef(before, after)[0, 1] == pytest.approx(correlation, abs=0.05)


def test_correlated_ranks_can_be_asked_for_in_any_order():
    in_order, shuffled = Ranks(STREAMS, 0.5), Ranks(STREAMS, 0.5)
    expected = [in_order.at(round) for round in range(8)]
    for round in (5, 2, 2, 7, 0):
        assert (shuffled.at(round) == expected[round]).all()


def fit(sender, claimed):
    places = (np.tile(np.array(place, dtype=float), (5000, 1)) for place in ((0, 0), sender, claimed))
    return bearing_ranks(Sightings(*places), STREAMS.uniform(0), NOISE)


@pytest.mark.parametrize("place", [(3, 4), (-1, 0), (0, 0)])
def test_a_true_position_fits_its_angle_of_arrival_uniformly(place):
    assert is_uniform(fit(place, place))


def test_a_lie_shows_unless_it_is_along_the_line_of_sight():
    assert fit((10, 0), (10, 10)).max() < 1e-20
    assert is_uniform(fit((10, 0), (90, 0)))


def test_bearings_wrap_around_due_west():
    assert is_uniform(fit((-1, 1e-9), (-1, -1e-9)))
