"""A testbed agent, as a conversation with its neighbors, the trust service and the orchestrator."""

import pytest

from support.virtual import LINE, config
from trustmesh.agents.protocol import Machine
from trustmesh.agents.protocol.effects import Publish, Save
from trustmesh.broker.messages import Control, Scores, Surroundings, Value


class Conversation:
    def __init__(self, update="weighted", **keys):
        self.machine = Machine(config("b", update, LINE, {"start": 1}, mode="testbed", period=0, **keys), boot=0)
        self.now = 0
        self.machine.set_connected(True, 0)
        self.machine.start(0)

    def wait(self, seconds=0):
        """Returns what it sent and saved since the last call, apart from statuses and reports."""
        until = self.now + seconds
        while self.machine.timer <= until and not self.machine.finished:
            self.machine.handle_timer(self.machine.timer)
        self.now, effects = until, [*self.machine.effects]
        self.machine.effects.clear()
        return [
            "save" if isinstance(effect, Save) else effect.message.round
            for effect in effects
            if isinstance(effect, Save) or (isinstance(effect, Publish) and isinstance(effect.message, Value))
        ]

    def order(self, **keys):
        self.machine.receive_control(Control(**keys).encode(), self.now)
        return self.wait()

    def hear(self, round, senders="ac", scored="ac"):
        for sender in senders:
            self.machine.receive_value(sender, Value(round=round, value=[4.0]).encode(), self.now)
        self.machine.receive_scores(Scores(round=round, scores=dict.fromkeys(scored, 0.8)).encode(), self.now)
        return self.wait()


def test_it_starts_on_an_order_and_saves_each_round_before_it_sends_the_next():
    agent = Conversation()
    assert agent.wait(5) == []
    assert agent.order() == [0]
    assert agent.hear(0, "a") == []
    assert agent.hear(0, "c") == ["save", 1]
    assert agent.machine.participant.value == pytest.approx([3.0])


def test_it_waits_quietly_then_repeats_itself_less_and_less_and_gives_up_after_a_deadline():
    agent = Conversation()
    agent.order()
    agent.hear(0, "a")
    assert agent.machine.pace.awaited() == (1, 0)
    assert agent.wait(0.14) == []
    assert agent.machine.pace.awaited() == (0, 0)
    assert agent.wait(0.1) == [0, 0, 0]
    assert agent.wait(0.7) == [0, 0, 0, 0]
    assert agent.wait(0.1) == ["save", 1]
    assert agent.hear(1, "a", "a") == ["save", 2]


def test_a_later_value_ends_the_wait_for_a_lost_one():
    agent = Conversation()
    agent.order()
    agent.hear(0, "a")
    assert agent.hear(1, "c") == ["save", 1]


def test_a_paused_agent_is_silent_until_it_is_resumed():
    agent = Conversation()
    agent.order(phase="pause")
    assert agent.hear(0) == agent.wait(5) == []
    assert agent.order(revision=2) == ["save", 1]


def test_after_its_last_round_it_stays_until_it_is_dismissed():
    agent = Conversation(rounds=1)
    agent.order()
    assert agent.hear(0) == ["save"]
    assert agent.wait(0.3) == [0, 0] and not agent.machine.finished
    agent.order(revision=2, phase="stop")
    assert agent.machine.finished


@pytest.mark.parametrize(
    ("update", "round", "reading", "taken"),
    [
        ("flow", 0, [1.5], True),
        ("flow", 1, [1.5], False),
        ("flow", 0, [4.5], False),
        ("flow", 0, [1.5, 1.5], False),
        ("weighted", 0, [1.5], False),
    ],
)
def test_it_takes_only_an_input_that_fits(update, round, reading, taken):
    agent = Conversation(update)
    agent.order()
    told = Scores(round=round, scores={}, surroundings=Surroundings(input=reading))
    agent.machine.receive_scores(told.encode(), agent.now)
    assert agent.hear(0) == ["save", 1]
    assert agent.machine.participant.input == (reading if taken else agent.machine.config.value)


def test_a_restart_keeps_the_window_of_a_link_that_was_out_of_reach():
    agent, reborn = Conversation("flow"), Conversation("flow")
    agent.order()
    told = Scores(round=0, scores={"a": 0.8, "c": None}, surroundings=Surroundings(out_of_reach=["c"]))
    for sender in "ac":
        agent.machine.receive_value(sender, Value(round=0, value=[4.0]).encode(), 0)
    agent.machine.receive_scores(told.encode(), 0)
    agent.machine.handle_timer(0)
    assert agent.machine.peers["c"].state == "absent"
    reborn.machine.restore(next(effect for effect in agent.machine.effects if isinstance(effect, Save)).content)
    assert reborn.machine.participant.state()["reach"] == {"rounds_apart": [0, 1]}
