import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtri

from trustmesh.agents import bearing_score, range_score
from trustmesh.consensus.scores import Sightings, bearing_ranks

points = st.lists(st.floats(-1e100, 1e100), min_size=2, max_size=2)


@pytest.mark.parametrize(("measured", "scale", "expected"), [(5, 1, 1), (6, 1, 1 / math.e), (3, 4, math.exp(-0.5))])
def test_a_range_scores_by_how_far_it_is_from_the_claim(measured, scale, expected):
    assert range_score(measured, [1, 1], [4, 5], scale=scale) == pytest.approx(expected)


def test_a_bearing_two_deviations_off_is_one_in_twenty_even_across_the_wrap():
    assert bearing_score(-math.pi + 0.196, [1, 1, 9], [0, 1, 0], noise=0.1) == pytest.approx(0.05, abs=1e-4)


@given(st.integers(0, 2**32))
def test_a_robots_bearing_score_is_the_testbeds(seed):
    random = np.random.default_rng(seed)
    (own, sender, claimed), rank = random.normal(size=(3, 1, 2)), random.random(1)
    x, y = (sender - own)[0]
    score = bearing_score(math.atan2(y, x) + 0.5 * ndtri(rank[0]), own[0], claimed[0], noise=0.5)
    assert score == pytest.approx(bearing_ranks(Sightings(own, sender, claimed), rank, 0.5)[0])


@given(st.floats(-1e100, 1e100), points, points)
def test_any_claim_gets_a_score_that_an_agent_accepts(measured, own, claimed):
    assert 0 <= range_score(measured, own, claimed) <= 1
    assert own == claimed or 0 <= bearing_score(measured, own, claimed, noise=0.1) <= 1


@pytest.mark.parametrize("measured", [None, math.nan, math.inf])
def test_no_measurement_is_no_score(measured):
    assert range_score(measured, [0], [1]) is None
    assert bearing_score(measured, [0, 0], [1, 0], noise=0.1) is None


def test_ones_own_position_has_no_bearing():
    assert bearing_score(0, [1, 2], [1, 2], noise=0.1) is None


def test_a_scale_or_noise_of_zero_is_refused():
    with pytest.raises(ValueError, match="scale = 0"):
        range_score(1, [0], [1], scale=0)
    with pytest.raises(ValueError, match="noise = 0"):
        bearing_score(1, [0, 0], [1, 0], noise=0)
