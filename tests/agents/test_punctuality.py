"""What slow neighbors cost, on a clock that the test turns. The deadline is 1."""

from trustmesh.agents.protocol.punctuality import Pacer, Punctuality

TICK = 1 / 40


def time_lost(rounds, answers_after, *, repeats=False, trusted=True):
    """Seconds spent waiting for one neighbor, in rounds that otherwise take a hundredth of a second."""
    pacer, a, now = Pacer(1.0, lambda: {"a"} if trusted else set()), Punctuality("a"), 0.0
    for _ in range(rounds):
        opened = now
        if not pacer.not_awaited([a], now):
            pacer.start_waiting(now)
            while now - opened < answers_after:
                now += TICK
                if repeats:
                    a.heard(now)
                if pacer.give_up([a], now, cut_off=False):
                    break
        if answers_after < float("inf"):
            a.heard(now)
        now += 0.01
    return now - 0.01 * rounds


def test_a_dead_neighbor_costs_one_deadline_in_all():
    assert 0.9 < time_lost(1000, float("inf")) < 1.1


def test_a_neighbor_that_answers_just_in_time_costs_a_few():
    assert 2 < time_lost(1000, 0.9) < 5


def test_a_trusted_neighbor_that_is_kept_waiting_itself_is_given_longer_than_a_staller():
    assert time_lost(1, 4, repeats=True) >= 4
    assert time_lost(1, 4, repeats=True, trusted=False) < 2.5


def test_even_an_excuse_runs_out():
    assert time_lost(1000, 100, repeats=True) < 7


def test_a_silent_neighbor_is_awaited_again_once_it_speaks():
    pacer, a = Pacer(1.0, lambda: {"a"}), Punctuality("a")
    pacer.start_waiting(0)
    assert pacer.give_up([a], 1.0, cut_off=False) == pacer.not_awaited([a], 1.0) == {"a"}
    a.heard(2.0)
    assert pacer.not_awaited([a], 2.0) == set()


def test_untrusted_neighbors_gain_nothing_by_taking_turns():
    pacer, now, stallers = Pacer(1.0, set), 0.0, [*map(Punctuality, "abcdefgh")]
    for staller in 10 * stallers:
        pacer.start_waiting(opened := now)
        if staller.name not in pacer.not_awaited(stallers, now):
            while now - opened < 0.7 and not pacer.give_up([staller], now, cut_off=False):
                now += TICK
        staller.heard(now)
    assert 2 < now < 3
