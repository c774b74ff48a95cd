"""Real cores joined by a fake link: no broker, no clock."""

import json
import logging
from weakref import WeakSet

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from trustmesh.agents import AgentConfig, InputError
from trustmesh.agents.core import Core
from trustmesh.agents.state import StateFile
from trustmesh.common.log import RateLimitedLog

HARDENED = {"update": "refund", "detector": "calibrated", "honest": {"kind": "uniform", "low": 0.4, "high": 1.0}}
LINE = {"a": (["b"], -3.0), "b": (["a", "c"], 1.0), "c": (["b"], 3.5)}
MEAN = 0.5
waiting = WeakSet()


def config(name, mode="testbed", **keys):
    neighbors, value = LINE[name]
    protocol = HARDENED | {"start": 3, "kappa": 3}
    return AgentConfig.model_validate(
        {"name": name, "neighbors": neighbors, "value": value, "mode": mode, "protocol": protocol, **keys}
    )


def core(name, mode="testbed"):
    return Core(config(name, mode), RateLimitedLog(logging.getLogger("test")))


def play(cores, steps, arrives=lambda: True):
    """In each step everyone sends, and closes its round unless it hears a neighbor that is still behind."""
    for _ in range(steps):
        for member in cores.values():
            if member not in waiting:
                member.open_round()
        sent = {name: member.outgoing().encode() for name, member in cores.items()}
        for name, member in cores.items():
            waiting.discard(member)
            for at, neighbor in enumerate(LINE[name][0]):
                if neighbor in sent and arrives():
                    member.scores[at] = 0.8
                    if member.receive(at, sent[neighbor]) and not member.peers[at].has_passed(member.round):
                        waiting.add(member)
            if member not in waiting:
                member.close_round(member.take_messages())
    return [member.observers.values[0, 0] for member in cores.values()]


def violations(cores):
    return {kind for member in cores.values() for peer in member.peers for kind in peer.violations}


@pytest.mark.parametrize("seed", range(3))
def test_running_sums_make_up_for_lost_messages(seed):
    cores, dice = {name: core(name) for name in LINE}, np.random.default_rng(seed)
    assert play(cores, 250, lambda: dice.random() > 0.3) == pytest.approx([MEAN] * 3, abs=1e-9)
    assert not violations(cores)


@pytest.mark.parametrize("order", ["abc", "cba", "bac", "acb"])
@pytest.mark.parametrize("head_start", [1, 5, 40])
def test_field_agents_that_start_at_any_time_reach_the_exact_value(order, head_start):
    cores = {}
    for name in order:
        cores[name] = core(name, "field")
        play(cores, head_start)
    assert play(cores, 300) == pytest.approx([MEAN] * 3, abs=1e-9)


def test_a_field_agent_that_lost_its_state_joins_anew():
    cores = {name: core(name, "field") for name in LINE}
    play(cores, 100)
    for name in LINE:
        cores[name] = core(name, "field")
        assert play(cores, 200) == pytest.approx([MEAN] * 3, abs=1e-9)


@pytest.mark.parametrize("mode", ["testbed", "field"])
def test_a_restored_agent_goes_on_exactly_as_it_would_have(tmp_path, mode):
    steady, restarted = ({name: core(name, mode) for name in LINE} for _ in range(2))
    play(steady, 10), play(restarted, 10)
    state_file = StateFile(tmp_path / "state.json", config("b", mode))
    state_file.save(restarted["b"])
    restarted["b"] = core("b", mode)
    state_file.load_into(restarted["b"])
    assert play(restarted, 5) == play(steady, 5)
    assert restarted["b"].state() == steady["b"].state()


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[:50], "not an agent's state"),
        (lambda text: text.replace('"format_version":1', '"format_version":2'), "saved by a later release"),
        (lambda text: text.replace('["a","c"]', '["a","x"]'), r"saved with neighbors = \['a', 'x'\]"),
    ],
)
def test_a_state_that_does_not_fit_is_refused_and_kept(tmp_path, damage, cause):
    path = tmp_path / "state.json"
    state_file = StateFile(path, config("b"))
    state_file.save(core("b"))
    path.write_text(damaged := damage(path.read_text()))
    with pytest.raises(InputError, match=cause):
        state_file.load_into(core("b"))
    assert path.read_text() == damaged


numbers = st.lists(st.floats(-5, 5) | st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=2)
rounds = st.integers(0, 40) | st.integers(-(2**53), 2**53)
offsets = st.fixed_dictionaries({"b": st.fixed_dictionaries({"rounds": rounds}, optional={"sum": numbers})})
plausible = st.fixed_dictionaries({"round": rounds, "value": numbers}, optional={"sum": numbers, "offsets": offsets})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("mode", ["testbed", "field"])
@settings(max_examples=25)
@given(st.lists(st.lists(st.tuples(st.integers(0, 1), plausible), max_size=4), min_size=15, max_size=30))
def test_no_peer_can_crash_an_agent_move_its_round_or_push_it_out_of_range(mode, script):
    victim = core("b", mode)
    for round, messages in enumerate(script):
        victim.open_round()
        sent = victim.outgoing()
        assert sent.round == round and -4 <= sent.value[0] <= 4
        for sender, message in messages:
            victim.receive(sender, json.dumps(message).encode())
        victim.scores = [0.8, 0.8]
        victim.close_round(victim.take_messages())
