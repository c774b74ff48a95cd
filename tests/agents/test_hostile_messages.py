"""No sequence of messages crashes a machine, moves its round or pushes it out of range."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support import long
from support.virtual import LINE, config
from trustmesh.agents.protocol import Machine
from trustmesh.agents.protocol.effects import Publish
from trustmesh.broker.messages import Control, Scores, Status, Value

number = st.floats(-5, 5) | st.floats(allow_nan=False, allow_infinity=False)
numbers = st.lists(number, min_size=1, max_size=2)
rounds = st.integers(0, 40) | st.integers(-(2**53), 2**53)
offsets = st.fixed_dictionaries({"b": st.fixed_dictionaries({"rounds": rounds}, optional={"sum": numbers})})
shared = st.fixed_dictionaries(
    {"update": st.sampled_from(["flow", "refund", "x" * 500]), "low": st.just(-4), "high": st.just(4), "period": number}
)
extras = {"sum": numbers, "offsets": offsets, "flows": st.fixed_dictionaries({"b": numbers}), "settings": shared}
plausible = st.fixed_dictionaries(
    {"round": rounds, "value": numbers}, optional=extras | {"boot": rounds, "fading": extras["flows"]}
)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("mode", "update"), [("testbed", "refund"), ("field", "flow"), long("testbed", "flow"), long("field", "refund")]
)
@settings(max_examples=12)
@given(st.lists(st.lists(st.tuples(st.sampled_from("ac"), plausible), max_size=4), min_size=15, max_size=30))
def test_no_peer_can_crash_an_agent_move_its_round_or_push_it_out_of_range(mode, update, script):
    victim, now = Machine(config("b", update, LINE, {"budget": 1} if update == "flow" else {}, mode=mode), boot=0), 0
    victim.set_connected(True, now)
    victim.start(now)
    victim.receive_control(Control().encode(), now)
    for messages in script:
        for sender, message in messages:
            victim.receive_value(sender, json.dumps(message).encode(), now)
        victim.receive_scores(Scores(scores={"a": 0.8, "c": 0.8}).encode(), now)
        for _ in range(8):
            victim.handle_timer(now := max(victim.timer, now))
    published = [effect.message for effect in victim.effects if isinstance(effect, Publish)]
    sent = [message for message in published if isinstance(message, Value)]
    assert {message.round for message in sent} == set(range(victim.participant.round + 1))
    assert all(-4 <= message.value[0] <= 4 for message in sent)
    assert all(len(message.encode()) < 2000 for message in published if isinstance(message, Status))
