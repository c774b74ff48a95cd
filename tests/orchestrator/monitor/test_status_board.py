import pytest

from support.statuses import HOSTILE, OFFLINE, TOPICS, board_of, says
from trustmesh.broker.messages import LinkStatus, Membership, Status
from trustmesh.orchestrator.monitor.status_board import MAX_ROBOTS, MAX_STATUS_BYTES


def test_only_a_live_heartbeat_shows_that_a_robot_runs():
    board = board_of({"gone": OFFLINE})
    board.receive(TOPICS.status("a"), says("b").encode(), True, 0)
    assert (board.claims(1)["a"].state, board.claims(1)["a"].age) == ("stale", None)
    assert [board.knows_enough(0, now) for now in (2, 5)] == [False, True]
    board.receive(TOPICS.status("a"), says("b").encode(), False, 0.5)
    assert [board.knows_enough(0, now) for now in (0.6, 2)] == [False, True]
    assert [(claim.live, claim.age) for claim in (board.claims(5.5)["a"], board.claims(6)["a"])] == [(1, 5), (0, 5.5)]
    assert not board_of({}).knows_enough(0, 2)


def test_a_removed_robot_is_not_waited_for():
    board = board_of({}, {"cut off": ""})
    board.receive(TOPICS.status("cut off"), says("b").encode(), True, 0)
    assert board.knows_enough(0, 2)


def test_a_flood_is_read_once(monkeypatch):
    board, decode, read = board_of({}), Status.decode, []
    monkeypatch.setattr(Status, "decode", lambda payload: read.append(payload) or decode(payload))
    for value in range(1000):
        board.receive(TOPICS.status("x"), says(value=float(value)).encode(), False, 0)
    assert board.claims(0)["x"].status.value == board.claims(1)["x"].status.value == [999]
    assert len(read) == 1


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (says().encode() + b" " * MAX_STATUS_BYTES, "larger than 256 KiB"),
        (says(value=1.7e308).encode(), "beyond 1e+100"),
        (says(keys={"low": -1.7e308}).encode(), "beyond 1e+100"),
        (b'{"state": "running", "value": [NaN]}', "finite"),
        (b"\xff", "JSON"),
    ],
    ids=range(5),
)
def test_an_unreadable_status_says_why_and_claims_nothing(payload, cause):
    claim = board_of({"x": payload}).claims(0)["x"]
    assert (claim.state, claim.status.value, claim.status.links) == ("unreadable", None, None)
    assert cause in claim.status.note


def test_texts_are_cut_short():
    long = "w" * 2000
    claimed = says(keys={"notices": [long] * 50, "links": {long: LinkStatus(state=long, reason=long)}})
    assert len(board_of({"x": claimed}).claims(0)["x"].status.encode()) < 2500


def test_a_name_has_one_topic_and_an_empty_payload_deletes_it():
    board = board_of(dict.fromkeys(["a", "n" * 201, *HOSTILE], OFFLINE), {"a": "b"})
    for level in ("%61", "%ff", "a/b", ""):
        board.receive(f"trustmesh/test/status/{level}", says().encode(), False, 0)
    assert {name: claim.state for name, claim in board.claims(0).items()} == dict.fromkeys(["a", *HOSTILE], "offline")
    for topic in (TOPICS.status("a"), TOPICS.membership("a")):
        board.receive(topic, b"", False, 0)
    assert (list(board.claims(0)), board.orders) == (HOSTILE, {})


def test_robots_that_have_left_make_room_and_running_ones_do_not():
    board = board_of({"gone": OFFLINE} | dict.fromkeys(map(str, range(MAX_ROBOTS)), says()))
    assert (len(board.claims(0)), "gone" in board.claims(0), board.overflowed) == (MAX_ROBOTS, False, False)
    board.receive(TOPICS.status("one more"), says().encode(), False, 0)
    assert (len(board.claims(0)), board.overflowed) == (MAX_ROBOTS, True)


def test_a_robot_that_has_lost_its_last_link_is_still_in_the_fleet():
    board = board_of({})
    board.receive(TOPICS.membership("a"), Membership(revision=1, neighbors=[]).encode(), True, 0)
    assert board.orders == {"a": set()}


def test_it_waits_for_a_member_that_has_an_order_but_no_retained_status():
    board = board_of({})
    board.receive(TOPICS.status("a"), Status(state="running").encode(), False, 1)
    board.receive(TOPICS.membership("b"), Membership(revision=1, neighbors=["a"]).encode(), True, 0)
    assert (board.knows_enough(0, 2), board.knows_enough(0, 5)) == (False, True)
