"""Each message counts once, however many brokers bring it and whenever they do."""

from hypothesis import given
from hypothesis import strategies as st

from trustmesh.broker.first_copies import FirstCopies


def with_brokers(count):
    copies = FirstCopies()
    for broker in range(count):
        copies.set_connected(broker, True)
    return copies


@given(st.lists(st.sampled_from([b"20", b"21"]), max_size=12), st.randoms(use_true_random=False))
def test_however_three_brokers_interleave_the_messages_come_once_and_in_order(sent, dice):
    copies, taken, queues = with_brokers(3), [], [list(sent) for _ in range(3)]
    while waiting := [broker for broker in range(3) if queues[broker]]:
        payload = queues[broker := dice.choice(waiting)].pop(0)
        taken += [payload] * copies.is_first(broker, "input", payload, 0)
    assert taken == sent and not copies._waiting


def test_a_broker_that_returns_owes_nothing_of_what_it_missed():
    copies = with_brokers(2)
    assert copies.is_first(0, "input", b"20", 0)
    copies.set_connected(1, False), copies.set_connected(1, True), copies.set_connected(0, False)
    assert copies.is_first(1, "input", b"20", 1)


def test_a_frozen_brokers_copies_are_expected_for_a_minute_and_then_forgotten():
    copies = with_brokers(2)
    assert all(copies.is_first(0, "value", b"%d" % second, second) for second in range(100))
    assert not copies.is_first(1, "value", b"45", 100)
    assert len(copies._waiting) == 59


def test_what_a_broker_has_lost_does_not_swallow_later_readings_like_it():
    copies = with_brokers(2)
    assert all(copies.is_first(0, "input", b"1", second) for second in range(5))
    copies.set_connected(0, False)
    assert copies.is_first(1, "input", b"0", 6) and copies.is_first(1, "input", b"1", 7)


def test_a_debt_for_lost_copies_lapses_although_the_same_bytes_keep_coming():
    copies = with_brokers(2)
    assert all(copies.is_first(0, "scores", b"1", second) for second in range(20))
    for second in range(20, 100):
        assert (copies.is_first(0, "scores", b"1", second), copies.is_first(1, "scores", b"1", second)) == (True, False)
    assert copies.is_first(1, "scores", b"1", 100)


def test_a_flood_of_the_same_bytes_on_one_broker_is_not_all_remembered():
    copies = with_brokers(2)
    assert all(copies.is_first(0, "value", b"1", 0) for _ in range(600))
    assert [len(alike) for alike in copies._waiting.values()] == [256]
