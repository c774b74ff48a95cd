"""The calibrated detector's promise, at levels large enough to count the convictions."""

import numpy as np
import pytest

from trustmesh.consensus import Bernoulli, Beta, Links, Protocol, Sample, Uniform
from trustmesh.consensus.detectors.calibrated import Calibrated
from trustmesh.consensus.draws import Streams
from trustmesh.consensus.scores import Ranks

LEVEL, LINKS, ROUNDS = 0.1, 2000, 200


def convicted(honest, draw, *, links=LINKS, rounds=ROUNDS, **keys):
    """The share of links that are ever excluded, when `draw(random, links)` scores them."""
    random = np.random.default_rng(0)
    detector = Calibrated(Links.of_one_agent(links), Protocol(honest=honest, false_alarm=LEVEL, **keys))
    return np.any([np.greater(*detector.observe(draw(random, links))) for _ in range(rounds)], axis=0).mean()


def uniform(low, high):
    return lambda random, size: random.uniform(low, high, size)


def beta(a, b):
    return lambda random, size: random.beta(a, b, size)


def coin(p):
    return lambda random, size: (random.random(size) < p).astype(float)


def tenths(a, b):
    return lambda random, size: random.beta(a, b, size).round(1)


@pytest.mark.parametrize(
    ("honest", "draw", "attack"),
    [
        pytest.param(Uniform(low=0.4, high=1.0), uniform(0.4, 1), uniform(0, 0.6), id="continuous"),
        pytest.param(Beta(a=4, b=2), beta(4, 2), beta(3, 3), id="overlapping"),
        pytest.param(Bernoulli(p=0.8), coin(0.8), coin(0.5), id="binary"),
    ],
)
def test_false_alarms_stay_below_the_level_while_attackers_are_caught(honest, draw, attack):
    assert 0 < convicted(honest, draw) <= LEVEL
    assert convicted(honest, attack, links=200) == 1


@pytest.mark.parametrize(
    ("draw", "attack"),
    [
        pytest.param(beta(4, 2), beta(2, 4), id="continuous"),
        pytest.param(tenths(4, 2), tenths(2, 4), id="tied"),
        pytest.param(coin(0.8), coin(0.2), id="binary"),
    ],
)
@pytest.mark.parametrize("size", [50, 2000])
def test_the_promise_covers_a_recorded_samples_own_error(draw, attack, size):
    random = np.random.default_rng(size)
    samples = [Sample(scores=draw(random, size).tolist()) for _ in range(10)]
    assert np.mean([convicted(sample, draw, links=100) for sample in samples]) <= LEVEL
    assert convicted(samples[0], attack, links=100) == 1


def test_a_sample_that_is_mostly_one_low_score_still_catches_a_link_stuck_on_it():
    sample = Sample(scores=[0.5] * 600 + [1.0] * 400)
    assert convicted(sample, lambda random, size: random.choice([0.5, 1], size, p=[0.6, 0.4])) <= LEVEL
    assert convicted(sample, uniform(0.5, 0.5), links=1) == 1


@pytest.mark.parametrize(
    ("honest", "low"), [(Uniform(low=0.4, high=1.0), uniform(0.3, 0.9)), (Bernoulli(p=0.9), coin(0.8))]
)
def test_tolerance_keeps_the_promise_on_the_worst_link_that_it_allows(honest, low):
    assert convicted(honest, low, links=500) > 3 * LEVEL
    assert convicted(honest, low, tolerance=0.1) <= LEVEL


def test_allowing_for_correlation_brings_false_alarms_back_below_the_level():
    def false_alarms(allowed):
        ranks, rounds = Ranks(Streams.derive(1, "test", range(1), range(LINKS)), 0.7), iter(range(ROUNDS))
        return convicted(Uniform(low=0.0, high=1.0), lambda *_: ranks.at(next(rounds)), correlation=allowed)

    assert false_alarms(0.7) <= LEVEL < false_alarms(0.0)
