"""A robot's own sensor and disk fail, and the agent says so and goes on."""

import asyncio
import json
import os
import threading
import time

import pytest

from support.field import FLOW, all_running, genuine, near, rounds_pass
from support.live import until
from trustmesh.agents import Agent


def pair(mesh, sensor, update="flow", **keys):
    protocol = FLOW | {"update": update, "start": 3, "kappa": 2}
    return [
        Agent(mesh.config("a", 0, protocol=protocol, **keys), sensor=sensor),
        Agent(mesh.config("b", 2, protocol=protocol), sensor=genuine),
    ]


async def trouble_of(agent, condition):
    async with asyncio.timeout(60):
        async for round in agent:
            if condition(round.trouble or ""):
                return


@pytest.mark.parametrize(("update", "kind"), [("flow", "plain"), ("flow", "async"), ("refund", "async")])
async def test_a_sensor_that_hangs_costs_scores_until_it_answers_again(local_mesh, update, kind):
    working = threading.Event()

    def plain(neighbor, value):
        return working.wait() and 0.8

    async def awaited(neighbor, value):
        return 0.8 if working.is_set() else await asyncio.Event().wait()

    async with all_running(agents := pair(local_mesh(["ab"]), plain if kind == "plain" else awaited, update)):
        try:
            await trouble_of(agents[0], lambda trouble: "the sensor is slow or hangs" in trouble)
            await rounds_pass(agents[0], 20)
        finally:
            working.set()
        await until(near(agents, 1))


async def test_under_refund_a_plain_sensor_stays_on_the_loop_until_it_holds_it_up(local_mesh):
    threads, slow = [], []

    def sensor(neighbor, value):
        threads.append(threading.current_thread())
        time.sleep(slow.pop() if slow else 0)
        return 0.8

    async with all_running(agents := pair(local_mesh(["ab"]), sensor, "refund", deadline=4)):
        await until(near(agents, 1))
        assert set(threads) == {threading.current_thread()}
        slow.append(0.6)
        await until(lambda: threads[-1] is not threading.current_thread())


async def test_under_refund_a_slow_sensor_that_needs_the_loop_gets_it_back(local_mesh):
    slow = [0.6]

    def sensor(neighbor, value):
        time.sleep(slow.pop() if slow else 0)
        return asyncio.get_running_loop() and 0.8

    async with all_running(agents := pair(local_mesh(["ab"]), sensor, "refund", deadline=4)):
        await until(near(agents, 1))


async def test_a_sensor_that_is_canceled_from_within_is_asked_again(local_mesh):
    errors = [asyncio.CancelledError()]

    async def sensor(neighbor, value):
        if errors:
            raise errors.pop()
        return 0.8

    async with all_running(agents := pair(local_mesh(["ab"]), sensor, sensor_errors="skip")):
        await until(near(agents, 1))


async def test_the_input_at_a_start_is_the_argument_or_an_edited_config_or_the_last_one(local_mesh, tmp_path):
    mesh, inputs = local_mesh(["ab"]), []
    for configured, given in [(0, 2), (0, None), (0, 3), (-1, None), (-1, None)]:
        config = mesh.config("a", configured, protocol=FLOW, state_file=str(tmp_path / "state.json"))
        async with Agent(config, value=given) as agent:
            inputs += (await rounds_pass(agent, 6)).value
    assert inputs == [2, 2, 3, -1, -1]


async def test_a_program_changes_its_neighbors_through_a_broker_restart(local_mesh):
    mesh = local_mesh(["ab", "ac"])
    a, b, c = agents = [
        Agent(mesh.config(name, value, protocol=FLOW, neighbors=[neighbor]), sensor=genuine)
        for name, value, neighbor in [("a", 0, "b"), ("b", 2, "a"), ("c", -3, "a")]
    ]
    async with all_running(agents):
        await until(near([a, b], 1))
        a.set_neighbors(["c"])
        await until(near([a, c], -1.5))
        await asyncio.to_thread(mesh.start_broker)
        c.set_input(3)
        await until(near([a, c], 1.5))
        assert a.trusted == {"c"}


async def test_a_setting_makes_an_exception_a_missing_score(local_mesh, caplog):
    broken = [True]

    def sensor(neighbor, value):
        if broken:
            raise TimeoutError("the radio is unplugged")
        return 0.8

    async with all_running(agents := pair(local_mesh(["ab"]), sensor, sensor_errors="skip")):
        await trouble_of(agents[0], lambda trouble: "the sensor fails with TimeoutError" in trouble)
        assert "the radio is unplugged" in caplog.text
        broken.clear()
        await until(near(agents, 1))


@pytest.mark.parametrize("update", ["flow", "refund"])
async def test_a_disk_that_takes_nothing_is_reported_and_the_agent_goes_on(local_mesh, tmp_path, update):
    (tmp_path / "file").touch()
    agents = pair(local_mesh(["ab"]), genuine, update, state_file=str(tmp_path / "file" / "state.json"))
    async with all_running(agents):
        await trouble_of(agents[0], lambda trouble: "cannot save its state" in trouble)
        await until(near(agents, 1))


async def test_under_flow_a_stuck_disk_holds_up_no_round_and_leaving_saves(local_mesh, tmp_path, monkeypatch):
    unstuck = threading.Event()
    monkeypatch.setattr(os, "fsync", lambda descriptor: unstuck.wait())
    async with all_running(agents := pair(local_mesh(["ab"]), genuine, state_file=str(tmp_path / "state.json"))):
        try:
            await until(near(agents, 1))
        finally:
            unstuck.set()
        last = await rounds_pass(agents[0], 5)
    assert json.loads((tmp_path / "state.json").read_text())["state"]["round"] > last.number
