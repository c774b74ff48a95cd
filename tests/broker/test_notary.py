"""Signed messages: who may write what, and that nothing counts twice."""

import re
import runpy
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import ROOT
from support.signed import OPERATOR_KEY, TOPICS, notary, roster, secret
from trustmesh.agents import InputError
from trustmesh.broker import Endpoint
from trustmesh.broker.notary import Forged, Notary
from trustmesh.broker.signing import Challenge, Envelope, Signatures, public_key
from trustmesh.common.validation import validate

LINKS = {"a": "bc", "b": "ac", "c": "ab"}
ROSTER, VALUE, INPUT = roster(LINKS), TOPICS.value("a"), TOPICS.input("b")


def carry(sender, receiver, topic, data, now, tape=None):
    """With its challenge and answer, if it needs them. Returns what the receiver takes."""
    (tape := [] if tape is None else tape).append(data)
    taken = receiver.open(topic, data, now)
    for _, challenge in [it for it in receiver.outbox if "/challenge/" in it[0]]:
        receiver.outbox.clear()
        if sender and sender.answer(challenge, now + 0.01):
            tape.append(answer := sender.outbox.pop()[1])
            taken = receiver.open(topic, answer, now + 0.02)
    return taken


def send(sender, receiver, topic, payload, now, tape=None):
    return carry(sender, receiver, topic, sender.seal(topic, payload, now), now, tape)


@pytest.fixture
def pair():
    a, b = notary("agent-a", ROSTER), notary("agent-b", ROSTER)
    assert send(a, b, VALUE, b"first", 1) == b"first"
    return a, b


def test_a_message_counts_once_and_in_order(pair):
    a, b = pair
    second, third = a.seal(VALUE, b"2", 2), a.seal(VALUE, b"3", 3)
    assert [b.open(VALUE, data, 4) for data in (third, third, second)] == [b"3", None, None]


@pytest.mark.parametrize(
    ("user", "topic"),
    [
        ("agent-c", VALUE),
        ("sensor-a", VALUE),
        ("operator", TOPICS.status("a")),
        ("agent-b", TOPICS.scores("b")),
        ("sensor-a", INPUT),
        ("agent-b", TOPICS.control("b")),
        ("stranger", TOPICS.value("stranger")),
    ],
)
def test_no_part_writes_for_another(user, topic):
    with pytest.raises(Forged):
        send(notary(user, ROSTER), notary("agent-b", ROSTER), topic, b"1", 1)


def test_a_message_is_good_on_no_other_topic_and_in_no_other_fleet(pair):
    a, b = pair
    with pytest.raises(Forged):
        b.open(TOPICS.status("a"), a.seal(VALUE, b"2", 2), 2)
    elsewhere = Notary(TOPICS, public_key(secret("other")), secret("agent-a"), roster(LINKS, signer="other"), 0)
    with pytest.raises(Forged):
        b.open(VALUE, elsewhere.seal(VALUE, b"2", 2), 2)


def test_no_bit_can_change_and_a_forgery_costs_the_real_message_nothing(pair):
    a, b = pair
    data = a.seal(VALUE, b"second", 2)
    for bit in range(8 * len(data)):
        altered = bytearray(data)
        altered[bit // 8] ^= 1 << bit % 8
        with suppress(Forged):
            assert b.open(VALUE, bytes(altered), 2) is None
    assert not b.outbox and b.open(VALUE, data, 2) == b"second"


@pytest.mark.parametrize("restarts", ["sender", "receiver", "both"])
def test_a_recording_from_before_a_restart_counts_for_nothing(restarts):
    a, b, tape = notary("agent-a", ROSTER), notary("agent-b", ROSTER), []
    assert [send(a, b, VALUE, b"old", now, tape) for now in (1, 2, 3)] == [b"old"] * 3
    a = a if restarts == "receiver" else notary("agent-a", ROSTER, 4)
    b = b if restarts == "sender" else notary("agent-b", ROSTER, 0)  # Its clock may start anew too.
    clock = 4 if restarts == "sender" else 0
    for now in (5, 7):
        for data in tape:
            with_its_clock = b.open(VALUE, data, now - 4 + clock)
            while b.outbox:
                if a.answer(b.outbox.pop()[1], now):
                    with_its_clock = b.open(VALUE, a.outbox.pop()[1], now - 4 + clock)
            assert with_its_clock is None
        data = a.seal(VALUE, b"new", now + 1)
        taken = b.open(VALUE, data, now - 3 + clock)
        if b.outbox and a.answer(b.outbox.pop()[1], now + 1):
            taken = b.open(VALUE, a.outbox.pop()[1], now - 3 + clock)
        assert taken == b"new"


def test_a_running_program_cannot_be_made_to_repeat_a_reading_that_another_has_replaced():
    first, second, agent, tape = notary("sensor-b", ROSTER), notary("sensor-b", ROSTER), notary("agent-b", ROSTER), []
    assert (send(first, agent, INPUT, b"85", 1, tape), send(second, agent, INPUT, b"20", 2)) == (b"85", b"20")
    restarted = notary("agent-b", ROSTER, now=3)
    assert [carry(first, restarted, INPUT, data, 4) for data in tape] == [None, None]
    assert send(first, restarted, INPUT, b"21", 5) == b"21"


def test_what_an_agent_missed_of_a_program_that_has_ended_cannot_be_played_after_its_successor():
    ended, successor, agent = notary("sensor-b", ROSTER), notary("sensor-b", ROSTER), notary("agent-b", ROSTER)
    send(ended, agent, INPUT, b"20", 1)
    missed = ended.seal(INPUT, b"85", 2)
    assert send(successor, agent, INPUT, b"21", 10) == b"21"
    assert carry(None, agent, INPUT, missed, 11) is None


def test_programs_that_take_turns_slowly_lose_nothing():
    first, second, agent = notary("sensor-b", ROSTER), notary("sensor-b", ROSTER), notary("agent-b", ROSTER)
    send(first, agent, INPUT, b"20", 1), send(second, agent, INPUT, b"21", 10)
    assert agent.open(INPUT, first.seal(INPUT, b"heat", 60), 60) is None and agent.outbox.pop()
    assert send(first, agent, INPUT, b"heading", 60) == [b"heat", b"heading"]


def test_a_session_that_newer_ones_have_crowded_out_cannot_be_replayed():
    first, agent, tape = notary("sensor-b", ROSTER), notary("agent-b", ROSTER), []
    send(first, agent, INPUT, b"85", 1, tape)
    assert {send(notary("sensor-b", ROSTER), agent, INPUT, b"20", 2 + at / 10) for at in range(40)} == {b"20"}
    assert [carry(first, agent, INPUT, data, 7) for data in tape[::-1]] == [None, None]
    assert len(agent._sources[INPUT].sessions) == 32


def test_an_answer_is_good_only_for_the_one_who_asked_and_only_for_a_while():
    a, b, c = (notary(f"agent-{name}", ROSTER) for name in "abc")
    b.open(VALUE, a.seal(VALUE, b"1", 1), 1)
    a.answer(b.outbox.pop()[1], 1)
    answer = a.outbox.pop()[1]
    assert (c.open(VALUE, answer, 2), b.open(VALUE, answer, 40), b.open(VALUE, answer, 2)) == (None, None, b"1")


@pytest.mark.parametrize("change", [{"removed": "a"}, {"a": "new key"}], ids=str)
def test_a_newer_roster_ends_a_key_and_no_older_one_brings_it_back(pair, change):
    a, b = pair
    assert not b.take_roster(roster(LINKS, 2, signer="agent-c", **change), 2)
    assert b.take_roster(newer := roster(LINKS, 2, **change), 2) and not b.take_roster(ROSTER, 3)
    with pytest.raises(Forged):
        send(a, b, VALUE, b"2", 4)
    assert a.is_member and a.take_roster(newer, 5) and not a.is_member


def test_whoever_hears_of_an_older_roster_publishes_its_own_once_a_second(pair):
    a, b = pair
    b.take_roster(newer := roster(LINKS, 2, removed="c"), 2)
    assert [b.open(VALUE, a.seal(VALUE, b"x", 3), now) for now in (3, 3.5, 4)] == [b"x"] * 3
    assert b.outbox == [(TOPICS.members, newer)] * 2


def test_a_roster_of_another_operator_is_refused_at_the_start():
    with pytest.raises(InputError, match="not signed by the holder"):
        notary("agent-a", roster(LINKS, signer="other"))


_A, _B = notary("agent-a", ROSTER), notary("agent-b", ROSTER)
_TAPE = [ROSTER, Challenge(_A._session, bytes(24), VALUE).encode()]
send(_A, _B, VALUE, b"{}", 1, _TAPE)
spliced = st.builds(
    lambda data, start, length, junk: data[:start] + junk + data[start + length :],
    st.sampled_from(_TAPE),
    st.integers(0, 130),
    st.integers(0, 130),
    st.binary(max_size=30),
)


@given(spliced | st.binary(max_size=200))
def test_no_bytes_crash_a_parser_or_pass_for_news(data):
    with suppress(Forged):
        assert _B.open(VALUE, data, 2) is None
    assert not _B.take_roster(data, 2)
    assert _A.answer(data, 2) in (None, VALUE)


@given(st.binary(max_size=80))
def test_a_member_that_signs_any_bytes_crashes_nobody(body):
    signatures, b = Signatures(OPERATOR_KEY, secret("agent-a")), notary("agent-b", ROSTER)
    for kind in (b"\1", b"\2"):
        with suppress(Forged):
            assert b.open(VALUE, signatures.sign(VALUE, kind + body), 2) is None
    assert not b.take_roster(Signatures(OPERATOR_KEY, secret("operator")).sign("", b"\4\0\0\0\7" + body), 2)


def test_the_vectors_in_the_manual_hold_here_and_in_the_example():
    page = (ROOT / "docs/reference/signing.md").read_text(encoding="utf-8")
    block = page.partition("## Test vectors")[2].split("```")[1]
    text = dict(re.findall(r"^(\w+) +(\S+(?:\n +\S+)*)", block, re.MULTILINE))
    given = {key: "".join(value.split()) for key, value in text.items()}
    topic, payload, session = given["topic"], given["payload"].encode(), bytes.fromhex(given["session"])
    challenge = Challenge.parse(bytes.fromhex(given["challenge"]))
    example = runpy.run_path(ROOT / "examples/signed_sensor.py")["Signer"](given["secret"], given["operator"], session)
    signatures, envelope = Signatures(given["operator"], given["secret"]), Envelope(2**32 - 1, session, 1, payload)
    answer = envelope._replace(nonce=challenge.nonce, age=0.25)
    assert public_key(given["secret"]) == given["public"]
    assert example.message(topic, payload, 0).hex() == signatures.sign(topic, envelope.body()).hex() == given["message"]
    assert example.answer(challenge.encode(), 0.25)[1].hex() == signatures.sign(topic, answer.body()).hex()
    assert signatures.sign(topic, answer.body()).hex() == given["answer"]


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"signing_key": "f" * 64}, "also needs operator_key and members_file"),
        ({"signing_key": "f" * 63}, "signing_key: String should match"),
        ({"urls": ["mqtt://a", "mqtt://a"]}, "names a broker twice"),
        ({"urls": ["mqtt://a", "mqtt://ffff:ffff@b"]}, "the url holds a login"),
        ({"urls": ["mqtt://a"], "url": "mqtt://b"}, "either url or urls"),
    ],
)
def test_bad_keys_of_an_endpoint_are_named_and_never_quoted(keys, complaint):
    with pytest.raises(InputError, match=complaint) as refusal:
        validate(Endpoint, keys, "agent.toml")
    assert "ffff" not in str(refusal.value)
