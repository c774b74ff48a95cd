"""Readings as an operator types them."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.fleet_folders import deploy, fleet
from trustmesh.agents import InputError
from trustmesh.orchestrator.fleet.readings import parse_reading

NUMBERS = st.none() | st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=3)


@given(
    NUMBERS | st.dictionaries(st.from_regex(r"\w[\w-]{0,5}", fullmatch=True), NUMBERS, min_size=1),
    st.sampled_from([" ", ",", ", "]),
)
def test_any_reading_can_be_typed(reading, comma):
    def typed(numbers):
        return comma.join(map(repr, numbers)) if numbers else "none"

    words = [f"{name}={typed(it)}" for name, it in reading.items()] if isinstance(reading, dict) else [typed(reading)]
    assert parse_reading(" ".join(words).split()) == reading


@pytest.mark.parametrize("text", ["warm", "inf", "1 none", "1 heat=2", "heat=", "=2", "heat=1 heat=2", "--weigt 1", ""])
def test_anything_else_is_refused(text):
    with pytest.raises(InputError, match="expected a number"):
        parse_reading(text.split())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("a 61", "between low = -40.0 and high = 60.0"),
        ("a 21,5", "it should be a number"),
        ("a heat=none", "no quantity 'heat'"),
        ("c 1", "no robot 'c'"),
        ("b 1", "sensor.toml is missing"),
    ],
)
def test_one_that_the_robot_would_refuse_is_not_sent(tmp_path, words, message):
    fleet(tmp_path, "new", "a", "b", "--low=-40", "--high=60")
    (tmp_path / "agents/b/sensor.toml").unlink()
    with pytest.raises(InputError, match=message):
        fleet(tmp_path, "read", *words.split())


def test_an_update_in_lockstep_takes_none(tmp_path):
    with pytest.raises(InputError, match="refund update cannot follow"):
        fleet(deploy(tmp_path, "--field", **{"protocol.update": "refund"}), "read", "0", "1")
