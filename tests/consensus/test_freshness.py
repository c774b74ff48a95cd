"""How long a link may go without news."""

import numpy as np
import pytest

from trustmesh.consensus import Links
from trustmesh.consensus.freshness import MESSAGE, SCORE, Freshness

PATIENCE = 16


def play(freshness, rounds, arrives=lambda round: True, scored=lambda round: True):
    """Whether each link was fresh, round by round."""
    history, cleared = [], np.ones(freshness.missed.shape[1], bool)
    for round in range(rounds):
        heard = cleared & arrives(round)
        fresh = freshness.count(np.array([heard, heard, cleared & scored(round)]), cleared)
        history.append(cleared if fresh is None else fresh.all(axis=0))
    return np.array(history)


def links(count=1):
    return Freshness(Links.of_one_agent(count), PATIENCE)


def test_a_link_that_has_kept_pace_gets_exactly_the_patience():
    assert play(links(), 100, arrives=lambda round: round < 50).sum() == 50 + PATIENCE - 1


@pytest.mark.parametrize("interval", [24, 200])
def test_a_slow_sensor_is_learned_within_three_scores_and_a_fast_one_again(interval):
    freshness = links(2)
    assert play(freshness, 6 * interval, scored=lambda round: round % interval == np.array([0, 12]))[
        -2 * interval :
    ].all()
    play(freshness, 300)
    assert not freshness.is_stretched()


def test_links_that_lose_nine_scores_in_ten_stay():
    random = np.random.default_rng(0)
    assert play(links(20), 1500, scored=lambda round: random.random(20) < 0.1)[300:].mean() > 0.9995


@pytest.mark.parametrize(
    ("news", "loss"), [("arrives", 0.5), ("arrives", 0.6), ("arrives", 0.8), ("scored", 0.6), ("scored", 0.9)]
)
def test_steady_loss_drops_no_link_in_two_million_rounds(news, loss):
    random = np.random.default_rng(0)
    assert play(links(1000), 3500, **{news: lambda round: random.random(1000) > loss})[1500:].all()


def test_one_long_pause_buys_three_times_the_patience():
    freshness = links()
    play(freshness, 431, arrives=lambda round: not 30 <= round < 430)
    assert freshness.allowance()[MESSAGE] == 3 * PATIENCE


def ever_rarer(round):
    return round in (0, 20, 80, 250, 700, 1500, 2500)


def test_no_pauses_buy_more_than_the_cap_and_quick_messages_lower_that():
    freshness = links()
    play(freshness, 2501, arrives=ever_rarer, scored=ever_rarer)
    assert freshness.allowance()[[MESSAGE, SCORE], 0].tolist() == [20 * PATIENCE, PATIENCE]
    play(freshness, 1)
    assert freshness.allowance()[MESSAGE] == 6 * PATIENCE


def test_a_slow_neighbor_needs_no_more_scores_than_it_sends_messages():
    def now_and_then(round):
        return round % 100 == 0

    assert play(links(), 800, arrives=now_and_then, scored=now_and_then)[300:].all()


def test_no_sensor_buys_more_than_its_cap():
    freshness = links()
    play(freshness, 2501, scored=ever_rarer)
    assert freshness.allowance()[SCORE] == 64 * PATIENCE


def test_a_member_that_alone_is_scored_ever_more_rarely_gets_four_times_the_patience():
    freshness = links(2)
    play(freshness, 701, scored=lambda round: np.array([True, ever_rarer(round)]))
    assert freshness.allowance()[SCORE].tolist() == [PATIENCE, 4 * PATIENCE]


def test_nor_can_it_keep_the_allowance_of_a_sensor_that_is_no_longer_slow():
    freshness = links(2)
    play(freshness, 1001, scored=lambda round: round % 200 == 0)
    play(freshness, 3000, scored=lambda round: np.array([True, round % 40 >= 14]))
    assert freshness.allowance()[SCORE].tolist() == [PATIENCE, 4 * PATIENCE]


def test_the_wait_for_a_late_starter_stretches_nothing():
    freshness = links()
    play(freshness, 102, arrives=lambda round: round >= 100, scored=lambda round: round > 100)
    assert not freshness.is_stretched()
