import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.recordings import paper_calibration
from trustmesh.consensus import Links, Protocol, Uniform
from trustmesh.consensus.detectors import DETECTORS, find_detector

HONEST = Uniform(low=0.4, high=1.0)
seeds = st.integers(0, 2**32)


def verdicts(scores, **keys):
    """Whether one agent trusts each link, as (rounds, links)."""
    scores = np.asarray(scores, dtype=float)
    protocol = Protocol(**{"honest": HONEST, "calibration": paper_calibration()} | keys)
    detector = find_detector(protocol.detector)(Links.of_one_agent(scores.shape[1]), protocol)
    return np.array([np.less_equal(*detector.observe(row)) for row in scores])


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, math.sqrt(1.005 * 100 * math.log(100))),
        ({"epsilon": 1.0}, math.sqrt(2 * 100 * math.log(100))),
        ({"threshold": "power", "xi": 0.3, "gamma": 0.5}, 3),
        ({"threshold": "linear", "gap": 0.4}, 20),
        ({"threshold": "linear", "gap": 0.4, "tolerance": 0.05}, 30),
        ({"threshold": "power", "xi": 0.3, "gamma": 0.5, "correlation": 0.6}, 6),
    ],
)
def test_threshold_after_a_hundred_scores(keys, expected):
    assert Protocol(**keys).threshold_after(100) == pytest.approx(expected)


def test_relative_trusts_only_the_best_neighbors_in_round_0():
    assert verdicts([[0.9, 0.89, 0.9]]).tolist() == [[True, False, True]]


@given(seeds)
def test_relative_is_algorithm_1(seed):
    random = np.random.default_rng(seed)
    scores = random.random((40, 6)) * random.random(6)
    aggregates, n = scores.cumsum(axis=0), np.arange(1, 41)[:, None]
    expected = aggregates.max(axis=1, keepdims=True) - aggregates <= np.sqrt(1.005 * n * np.log(n))
    assert (verdicts(scores) == expected).all()


@given(seeds)
def test_fixed_trusts_while_the_mean_score_is_at_least_a_half(seed):
    scores = np.random.default_rng(seed).random((30, 4))
    assert (verdicts(scores, detector="fixed") == ((scores - 0.5).cumsum(axis=0) >= 0)).all()


def test_none_trusts_whatever_the_scores():
    assert verdicts([[0, np.nan, 1]] * 50, detector="none").all()


@pytest.mark.parametrize("detector", DETECTORS)
def test_rounds_without_scores_change_no_verdict(detector):
    random = np.random.default_rng(1)
    scores = 1 - random.random((60, 8)) * np.linspace(0.6, 1, 8)
    gappy = np.full((180, 8), np.nan)
    gappy[::3] = scores
    assert (verdicts(gappy, detector=detector) == verdicts(scores, detector=detector).repeat(3, axis=0)).all()


@pytest.mark.parametrize("detector", ["relative", "calibrated", "fitted", "fixed"])
def test_losing_most_scores_neither_convicts_an_honest_link_nor_clears_an_attacker(detector):
    random = np.random.default_rng(2)
    scores = random.random((1000, 4)) * 0.6 + [0.4, 0.4, 0, 0]
    scores[random.random(scores.shape) < [0, 0.8, 0, 0.8]] = np.nan
    assert (verdicts(scores, detector=detector)[500:] == [True, True, False, False]).all()


def test_one_lucky_score_sets_no_standard_for_the_others():
    scores = np.random.default_rng(3).uniform(0.4, 1, (2000, 4))
    scores[0, 0], scores[1:, 0] = 1, np.nan
    assert verdicts(scores)[20:, 1:].all()


def test_a_conviction_is_for_good_and_never_overflows():
    with np.errstate(all="raise"):
        assert not verdicts([[0.0]] * 500 + [[1.0]] * 500, detector="calibrated").any()


def test_outliers_let_an_honest_link_survive_a_freak_score():
    scores = np.random.default_rng(4).uniform(0.4, 1, (300, 2))
    scores[50, 0] = scores[50:, 1] = 0
    assert verdicts(scores, detector="calibrated")[-1].tolist() == [False, False]
    assert verdicts(scores, detector="calibrated", outliers=0.01)[-1].tolist() == [True, False]


def test_a_hundred_times_longer_sleep_buys_only_a_few_more_attacks():
    def attacks_survived(sleep):
        return verdicts([[1.0]] * sleep + [[0.42]] * 40, detector="calibrated")[sleep:].sum()

    assert 0 < attacks_survived(20) <= attacks_survived(2000) <= attacks_survived(20) + 4 < 20


def test_rules_say_which_setting_they_lack():
    with pytest.raises(ValueError, match=r"protocol\.honest"):
        verdicts([[1]], detector="calibrated", honest=None)
    with pytest.raises(ValueError, match=r"protocol\.gap"):
        verdicts([[1]], threshold="linear")
