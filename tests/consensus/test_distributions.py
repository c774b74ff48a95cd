import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError
from scipy import stats

from trustmesh.consensus import Bernoulli, Beta, Sample, Uniform

RANKS = (np.arange(10_000) + 0.5) / 10_000
LEVELS = np.array([1e-60, 0.01, 0.2, 0.5])
DISTRIBUTIONS = [
    Uniform(low=0.4, high=0.9),
    Uniform(low=0.7, high=0.7),
    Beta(a=5, b=3),
    Bernoulli(p=0.8),
    Sample(scores=[0.2, 0.5, 0.5, 0.9] * 50),
    Sample(scores=[0.0, 1.0, 1.0, 1.0] * 50),
]
each_distribution = pytest.mark.parametrize("distribution", DISTRIBUTIONS, ids=lambda each: each.kind)


@each_distribution
@pytest.mark.parametrize("bias", [0, -0.05, 0.05])
def test_scores_rise_with_rank_and_have_the_stated_mean_plus_bias(distribution, bias):
    scores = distribution.draw(RANKS, np.full(len(RANKS), bias) if bias else None)
    assert (np.diff(scores) >= 0).all()
    assert 0 <= scores[0] <= scores[-1] <= 1
    assert scores.mean() == pytest.approx(distribution.mean + bias, abs=1e-3)


@each_distribution
@pytest.mark.parametrize("tolerance", [0, 0.05])
def test_no_tail_is_heavier_than_it_claims(distribution, tolerance):
    scores = distribution.draw(RANKS, np.full(len(RANKS), -tolerance))
    cuts, chances = distribution.tails(LEVELS, tolerance, 0.01)
    assert (np.diff(cuts) >= 0).all()
    assert ((scores[:, None] < cuts).mean(axis=0) <= chances + 1e-9).all()


@given(st.lists(st.sampled_from([0.1, 0.5, 0.9]) | st.floats(0, 1), min_size=1, max_size=60))
def test_a_samples_tails_are_no_tighter_than_the_exact_binomial_bound(scores):
    cuts, chances = Sample(scores=scores).tails(LEVELS, 0, 0.01)
    hits = (np.array(scores)[:, None] < cuts).sum(axis=0)
    assert ((stats.binom.cdf(hits, len(scores), chances) <= 0.01) | (chances == 1)).all()


def test_a_larger_sample_gives_tighter_tails():
    medians = [Sample(scores=RANKS[::step].tolist()).tails(LEVELS, 0, 1e-6).chances[-1] for step in (100, 10, 1)]
    assert 0.5 < medians[2] < 0.55 < medians[1] < medians[0]


def test_samples_can_be_compared_after_use():
    first, second, other = Sample(scores=[0.1, 0.2]), Sample(scores=[0.1, 0.2]), Sample(scores=[0.1, 0.3])
    assert first.mean == second.mean != other.mean
    assert first == second != other


@pytest.mark.parametrize(
    ("kind", "keys", "message"),
    [
        (Uniform, {"low": 0.9, "high": 0.1}, "swap them"),
        (Beta, {"a": 0, "b": 1}, "greater than 0"),
        (Sample, {}, "either path or scores"),
        (Sample, {"scores": [1.5]}, "less than or equal to 1"),
    ],
)
def test_impossible_distributions_are_refused(kind, keys, message):
    with pytest.raises(ValidationError, match=message):
        kind(**keys)
