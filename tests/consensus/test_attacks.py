import json
import math

import numpy as np
import pytest

from trustmesh.consensus import Attack, Links, Protocol
from trustmesh.consensus.attacks import SCHEDULES, Adversaries, find_schedule
from trustmesh.consensus.draws import Streams
from trustmesh.consensus.settings import ValueRange


def adversaries(owners=range(3), **keys):
    """Attackers at (0, 0), with two neighbors each."""
    count = len(owners)
    links, streams = Links(np.arange(count).repeat(2), count), Streams.derive(1, "attack", range(1), owners)
    return Adversaries(links, Attack(gap=0.4, **keys), Protocol(), ValueRange(-1, 5), np.zeros((count, 2)), streams)


def played(team, rounds, field):
    return np.array([getattr(team.move(round), field) for round in rounds])


def paper_total(n):
    return math.sqrt(6 * n * math.log(n))


@pytest.mark.parametrize(
    ("schedule", "round", "attacks", "expected"),
    [
        ("always", 7, 7, 1),
        ("stationary", 7, 3, 0.5),
        ("fading", 0, 0, 1),
        ("fading", 2, 2, 1),
        ("fading", 99, 3, paper_total(100) - paper_total(99) + math.exp(-2.4)),
        ("softplus", 0, 0, 0.3 + math.log(2)),
        ("softplus", 200, 0, 0.3 + math.log(1 + 1 / math.e)),
        ("rising", 0, 0, 0.3),
        ("rising", 200, 0, 0.3 + math.log(2 - 1 / math.e)),
        ("sleeper", 99, 0, 0),
        ("sleeper", 100, 0, 1),
    ],
)
def test_attack_probability(schedule, round, attacks, expected):
    rule = find_schedule(schedule)(Attack(), Protocol())
    assert rule.probability(round, np.array([attacks])) == pytest.approx(expected)


def test_attackers_strike_independently_at_the_scheduled_rate():
    attacking = played(adversaries(range(400), schedule="stationary", probability=0.3), range(100), "attacking")
    assert attacking.mean() == pytest.approx(0.3, abs=0.01)
    assert np.abs(attacking.mean(axis=1) - 0.3).max() < 0.1


def test_bursts_come_all_at_once():
    attacking = played(adversaries(schedule="burst", period=5, length=2), range(10), "attacking")
    assert (attacking.T == [0, 0, 0, 1, 1] * 2).all()


def test_the_threshold_attacker_spends_its_allowance_and_no_more():
    lag = 0.4 * played(adversaries(schedule="threshold", margin=0.8), range(500), "attacking")[:, 0].cumsum()
    allowance = 0.8 * Protocol().threshold_after(np.arange(1.0, 501))
    assert (lag <= allowance).all()
    assert (lag > allowance - 0.4)[50:].all()


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_only_stealth_hides_attacks_from_the_side_channel(schedule):
    attacking, exposed = (played(adversaries(schedule=schedule), range(120), key) for key in ("attacking", "exposed"))
    assert attacking.any()
    assert (exposed == attacking & (schedule != "stealth")).all()


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, [[5, 5]] * 4),
        ({"send": "low"}, [[-1, -1]] * 4),
        ({"target": 2.0}, [[2, 2]] * 4),
        ({"target": [1.0, 3.0]}, [[1, 3]] * 4),
        ({"send": "oscillate", "period": 4}, [[5, 5], [5, 5], [-1, -1], [-1, -1]]),
    ],
)
def test_what_an_attack_sends(keys, expected):
    assert played(adversaries(**keys), range(4), "values")[:, 0].tolist() == expected


def test_random_lies_fill_the_range_and_never_repeat():
    values = played(adversaries(send="random"), range(200), "values")
    assert -1 < values.min() < -0.9 < 4.9 < values.max() < 5
    assert len(np.unique(values)) == values.size


def test_between_attacks_it_sends_the_mean_of_what_it_sent_and_heard():
    team = adversaries(range(2), schedule="sleeper")
    sent = team.move(0).values
    team.listen(sent, np.array([[3.0, 0], [3, 3], [4, 2], [5, 5]]), np.array([True, True, True, False]))
    assert team.move(1).values.tolist() == [[2, 1], [2, 1]]


def test_a_liar_stays_where_it_was():
    assert not played(adversaries(), range(3), "positions").any()


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_one_restarted_attacker_plays_as_it_would_in_a_batch(schedule):
    keys = {"schedule": schedule, "send": "random", "wake": 30}
    expected = played(adversaries(range(5), **keys), range(60), "values")[:, 3]
    before, after = adversaries([3], **keys), adversaries([3], **keys)
    first_half = played(before, range(30), "values")
    after.restore(json.loads(json.dumps(before.state())))
    assert (np.concatenate([first_half, played(after, range(30, 60), "values")])[:, 0] == expected).all()
