"""Attackers with valid credentials and honest scores, which follow no protocol, against real agent processes."""

import json
import socket
import threading
from contextlib import ExitStack, contextmanager

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from support.live import running, until

ROUNDS, FEW_ROUNDS = 260, 100


def value(round, number=4.0, **more):
    """A well-formed lie. With `protocol.start = 1`, the sum is the true one."""
    return json.dumps({"v": 1, "round": round, "value": [number], "sum": [4.0 * (round + 1)], **more}).encode()


# What each attacker sends in a round, and the violation that it amounts to.
ATTACKS = {
    "garbage": (lambda round: [b"\xff\x00{", b""], "malformed"),
    "nan": (lambda round: [value(round, float("nan")), value(round, float("inf"))], "malformed"),
    "nested": (lambda round: [b"[" * 30_000], "malformed"),
    "huge": (lambda round: [value(round, pad="x" * 500_000)] if round % 20 == 0 else [], "malformed"),
    "bound": (lambda round: [value(round, 4.5 if round == 50 else 4.0)], "out_of_bound"),
    "dimension": (lambda round: [value(round, value=[4.0, 4.0])], "wrong_dimension"),
    "replay": (lambda round: [value(round if round < 50 else 7)], "stale"),
    "two": (lambda round: [value(round + 1), value(round + 1, -4.0)] if round < 50 else [], "two_values"),
    "ahead": (lambda round: [value(10**12)], "far_ahead"),
    "sum": (lambda round: [value(round, sum=[1e9])], "false_sum"),
    "flood": (lambda round: [b"{}"] * 3000 if round % 100 == 50 else [], "flood"),
}


def scenario(attackers, **changes):
    """Three honest agents, each linked to every attacker. The attackers die at once, to make room for impostors."""
    network = {"kind": "complete", "legitimate": 3, "malicious": attackers, "link_probability": 1}
    basics = {"rounds": ROUNDS, "protocol.start": 1, "timing.deadline": 2, "timing.period": 0.01}
    kill = {"action": "kill", "agents": list(range(3, 3 + attackers))}
    return {"network": network, "attack.schedule": "stealth", "faults.events": [kill], **basics, **changes}


@contextmanager
def impostor(run, name, act):
    """Log in as agent `name`, and call `act(round, send)` whenever agent 0 opens a round."""
    login = run.runtime.endpoint_of(f"agent-{name}")
    root, client, seen = f"trustmesh/{login.mesh}", Client(CallbackAPIVersion.VERSION2), set()

    def send(round, payloads):
        truth = {"round": round, "attack": False, "position": [0], "claimed": [0], "listening": False}
        client.publish(f"{root}/testbed/transmission/{name}", json.dumps(truth))
        for payload in payloads:
            client.publish(f"{root}/value/{name}", payload)

    def follow(client, userdata, message):
        if (round := json.loads(message.payload)["round"]) not in seen:
            seen.add(round)
            act(round, send)

    client.on_connect, client.on_message = lambda *_: client.subscribe(f"{root}/value/0"), follow
    client.username_pw_set(login.username, login.password)
    client.connect(login.host, login.port)
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.loop_start()
    try:
        yield
    finally:
        client.disconnect()
        client.loop_stop()


async def replace_attackers(run, acts, stack):
    names = run.experiment.network.names[3:]
    await until(lambda: all(("offline", name) in run.events for name in names))
    for name, act in zip(names, acts, strict=True):
        stack.enter_context(impostor(run, name, act))
    return names


def sending(attack):
    return lambda round, send: send(round, attack(round))


async def test_hostile_messages_are_counted_and_never_taken_in(tmp_path):
    with ExitStack() as stack:
        async with running(tmp_path, "hardened", scenario(len(ATTACKS), **{"protocol.kappa": 4})) as run:
            names = await replace_attackers(run, [sending(attack) for attack, _ in ATTACKS.values()], stack)
    summary = run.summary
    assert summary["rounds"] == ROUNDS and summary["deviation"] < 1e-6
    assert run.column("judged").all()  # No honest agent missed or jumped a round.
    for name, (_, violation) in zip(names, ATTACKS.values(), strict=True):
        assert violation in summary["violations"]["0"][name]
    banned = run.trust(names[list(ATTACKS).index("bound")])
    assert banned[45].all() and not banned[51:].any()
    refused = sum(sum(kinds.values()) for kinds in summary["violations"]["0"].values())
    assert refused > 3000 and len(run.log.splitlines()) < 200


async def test_the_same_impostor_captures_the_network_with_a_well_formed_lie(tmp_path):
    with ExitStack() as stack:
        async with running(tmp_path, "hardened", scenario(1, rounds=FEW_ROUNDS)) as run:
            await replace_attackers(run, [sending(lambda round: [value(round)])], stack)
    assert run.summary["verdict"] == "displaced"
    assert run.summary["violations"] == {}


async def test_a_neighbor_that_answers_just_in_time_soon_stops_being_awaited(tmp_path):
    latest, held_up, timers = [0], [], []

    def stall(round, send):
        def answer():
            if latest[0] == round:
                held_up.append(round)
            send(round, [value(round)])

        latest[0] = round
        timers.append(threading.Timer(1.6, answer))
        timers[-1].start()

    with ExitStack() as stack:
        async with running(tmp_path, "hardened", scenario(1)) as run:
            [staller] = await replace_attackers(run, [stall], stack)
    for timer in timers:
        timer.cancel()
    assert 1 <= len(held_up) <= 6
    assert {neighbor for counts in run.summary["timeouts"].values() for neighbor in counts} == {staller}
    assert run.summary["deviation"] < 1e-6


async def test_a_lost_value_costs_no_deadline_once_a_later_one_has_come(tmp_path):
    def lose_odd_rounds(round, send):
        later = min(round + round % 2, FEW_ROUNDS - 1)
        send(later, [value(later)])

    with ExitStack() as stack:
        async with running(tmp_path, "hardened", scenario(1, rounds=FEW_ROUNDS, **{"timing.deadline": 20})) as run:
            await replace_attackers(run, [lose_odd_rounds], stack)
    assert run.summary["rounds"] == FEW_ROUNDS
    assert run.summary["timeouts"] == {}
