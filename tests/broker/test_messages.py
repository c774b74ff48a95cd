"""The decoder gives a valid message or a `BadMessage`, whatever it is fed."""

import json
import math
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support import long
from trustmesh.broker.errors import BadMessage
from trustmesh.broker.messages import Message, Scores, Value
from trustmesh.broker.topics import Topics

VALID = Value(round=12, value=[1.5, -2.0], sum=[3.0, 4.0]).encode()
FIELDS = sorted({field for kind in Message.__subclasses__() for field in kind.model_fields})

anything = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(FIELDS), inner, max_size=5),
)
mutations = st.builds(
    lambda at, cut, new: VALID[:at] + new + VALID[at + cut :],
    st.integers(0, len(VALID)),
    st.integers(0, 3),
    st.binary(max_size=3) | st.sampled_from([b"e999", b"NaN", b"-", b"9" * 400, b"\\ud800", b"null"]),
)


@pytest.mark.parametrize("examples", [60, long(600)])
def test_any_bytes_give_a_finite_message_or_a_short_refusal(examples):
    payloads = st.binary() | mutations | anything.map(lambda thing: json.dumps(thing).encode())
    settings(max_examples=examples)(given(payloads)(decode_as_every_kind))()


def decode_as_every_kind(payload):
    for kind in Message.__subclasses__():
        try:
            message = kind.decode(payload)
        except BadMessage as refusal:
            assert len(str(refusal)) < 300 and "\n" not in str(refusal)
        else:
            assert message.v == 1
    with suppress(BadMessage):
        value = Value.decode(payload)
        assert value.round >= 0 and all(map(math.isfinite, value.value + (value.sum or [])))


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=4))
def test_floats_cross_the_wire_unchanged(numbers):
    assert Value.decode(Value(round=0, value=numbers).encode()).value == numbers


@pytest.mark.parametrize(
    "payload",
    [
        b'{"v": 2, "round": 0, "value": [1]}',
        b'{"round": -1, "value": [1]}',
        b'{"round": "0", "value": [1]}',
        b'{"round": 0, "value": [1e999]}',
        b'{"round": 0, "value": [true]}',
        b'{"round": 0, "value": []}',
        b'{"round": 0, "value": [1], "extra": ' + b"[" * 20_000 + b"]" * 20_000 + b"}",
        b'{"round": 0, "value": [1], "extra": "' + b"x" * 70_000 + b'"}',
    ],
    ids=range(8),
)
def test_a_bad_value_is_refused(payload):
    with pytest.raises(BadMessage):
        Value.decode(payload)


def test_a_later_release_may_add_fields():
    assert Value.decode(b'{"v": 1, "round": 3, "value": [1], "later": {}}') == Value(round=3, value=[1.0])


def test_a_missing_reading_stays_in_the_message():
    assert Scores.decode(Scores(scores={"a": None, "b": 1}).encode()).scores == {"a": None, "b": 1}


@given(st.lists(st.text(min_size=1), min_size=2, max_size=2, unique=True))
def test_any_name_is_one_plain_topic_level_of_its_own(names):
    first, second = (Topics("mesh").value(name) for name in names)
    assert first != second
    assert first.count("/") == 3 and first.isascii() and not set(first) & set("+# \n\0")
