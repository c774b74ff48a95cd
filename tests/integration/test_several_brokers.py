"""Fleets with two real Mosquittos or with signatures, made and changed through the real commands."""

import asyncio
import re
import shutil
import signal
from contextlib import AsyncExitStack, ExitStack, contextmanager

import psutil
import pytest

from support import long, trustmesh, wait_until
from support.brokers import own_mosquitto
from support.deployed import connected_as, fleet, listens, login_in, standing_orders, started
from support.field import all_running, near, rounds_pass
from support.live import mosquitto, until
from support.local_fleet import command, settles_on, up
from trustmesh.agents import Agent
from trustmesh.broker.errors import LoginRefused
from trustmesh.broker.local import free_port
from trustmesh.broker.mosquitto import amend_passwords
from trustmesh.orchestrator.deploy.folder import JOURNAL

NEW = "fleet", "new", *"abc", "--low=-40", "--high=60", "--set=period=0.05"
READINGS = {"a": 10, "b": 20, "c": 60}


@pytest.fixture(autouse=True)
def needs_mosquitto():
    mosquitto()


def new_with_two(folder, *options):
    """Returns the ports by the brokers' folders."""
    first, second = free_port(), free_port()
    trustmesh(*NEW, "--port", first, f"--broker=127.0.0.1:{second}", *options, cwd=folder)
    return {folder / "fleet/broker": first, folder / "fleet/broker-2": second}


def start(stack, folder, port):
    broker = stack.enter_context(started("broker", cwd=folder))
    wait_until(lambda: listens(port))
    return broker


@contextmanager
def frozen(process):
    process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        process.send_signal(signal.SIGCONT)


def robots_of(folder, readings=READINGS):
    return [Agent(folder / "agents" / name, value=value) for name, value in readings.items()]


def have_every_broker(robots):
    return lambda: not any(robot._driver.transport.lost for robot in robots)


@pytest.mark.long
@pytest.mark.parametrize("options", [["--tls"], ["--signed"]], ids=["unsigned", "signed"])
async def test_no_settled_value_moves_while_each_broker_is_killed_and_frozen_in_turn(tmp_path, options):
    ports, moves = new_with_two(tmp_path, *options), []
    robots = robots_of(tmp_path / "fleet")

    async def watch(robot):
        async for _ in robot:
            moves.append(abs(robot.value[0] - 30))
            assert len(robot.trusted) == 2, "a lost link would move a fleet that has further to go"

    async def outlasts_the_deadline():
        await asyncio.gather(*(rounds_pass(robot, 100) for robot in robots))

    async with AsyncExitStack() as stack:
        brokers = {folder: start(stack, folder, port) for folder, port in ports.items()}
        await stack.enter_async_context(all_running(robots))
        await until(lambda: all(robot.value and abs(robot.value[0] - 30) < 1e-9 for robot in robots))
        async with asyncio.TaskGroup() as group:
            watchers = [group.create_task(watch(robot)) for robot in robots]
            for folder, port in ports.items():
                await until(have_every_broker(robots))
                brokers[folder].kill()
                await outlasts_the_deadline()
                brokers[folder] = await asyncio.to_thread(start, stack, folder, port)
            for broker in brokers.values():
                await until(have_every_broker(robots))
                with frozen(broker):
                    await outlasts_the_deadline()
                await outlasts_the_deadline()  # It now delivers all that it was sent meanwhile.
            for watcher in watchers:
                watcher.cancel()
    print(f"largest move in {len(moves)} rounds: {max(moves):.1e}")
    assert len(moves) > 1500 and max(moves) < 1e-6


@pytest.mark.parametrize("options", [[], long(["--signed"]), long(["--client-certs", "--websockets"])], ids=str)
async def test_a_broker_that_was_down_applies_a_change_when_it_is_back(tmp_path, options):
    (first, first_port), (second, second_port) = new_with_two(tmp_path, *options).items()
    folder = tmp_path / "fleet"
    a, b, c = robots_of(folder)
    _, removed = login_in(shutil.copytree(folder / "agents/c", tmp_path / "c") / "agent.toml").each
    async with AsyncExitStack() as stack:
        broker = start(stack, second, second_port)
        await stack.enter_async_context(all_running([a, c]))
        said = await fleet(folder, "remove", "c")
        assert re.search(rf"broker at \S+:{second_port} has loaded the files", said)
        assert re.search(
            rf"no broker at \S+:{first_port} .* starts from {first} applies .* until then work there", said
        )
        assert "Confirmed by 'a'.\nNot connected: 'b'." in said
        await fleet(folder, "read", "a", 40)

        broker.kill()
        start(stack, first, first_port)
        await stack.enter_async_context(b)
        await until(lambda: near([a, b], 30)() and list(b.links) == ["a"])
        with pytest.raises(LoginRefused):
            async with connected_as(removed.model_copy(update={"url": login_in(folder / "operator.toml").url})):
                pass


@pytest.mark.long
async def test_a_broker_that_is_frozen_or_behind_is_named_and_the_other_takes_the_change(tmp_path):
    (first, first_port), (second, second_port) = new_with_two(tmp_path).items()
    folder, copy = tmp_path / "fleet", shutil.copytree(second, tmp_path / "copy")
    robots = robots_of(folder)
    async with AsyncExitStack() as stack:
        broker, _ = start(stack, first, first_port), start(stack, copy, second_port)
        await stack.enter_async_context(all_running(robots))
        said = await fleet(folder, "unlink", "a", "c", "--wait=8", status=1)
        assert f"broker at mqtt://127.0.0.1:{second_port} has not loaded these files." in said
        assert "Confirmed by 'a', " in said and f"copy the files in {second} over it" in said

        shutil.copytree(second, copy, dirs_exist_ok=True)
        assert (await fleet(folder, "confirm")).count("has loaded the files") == 2
        await until(have_every_broker(robots))
        with frozen(broker):
            await fleet(folder, "read", "a", -20)
            await until(near(robots, 20))
            removal = asyncio.create_task(fleet(folder, "remove", "c", "--wait=3600"))
            await until(lambda: not (folder / "agents/c/agent.toml").exists() and not (folder / JOURNAL).exists())
            shutil.copytree(second, copy, dirs_exist_ok=True)
            assert f"no broker at mqtt://127.0.0.1:{first_port} after 3 s" in await removal
            await until(near(robots[:2], 0))
        await standing_orders(folder, lambda orders: "c" in orders and orders["c"].removed)


@pytest.mark.long
def test_fleet_up_outlives_one_broker_and_ends_a_frozen_one(tmp_path):
    ports = new_with_two(tmp_path)
    with up(tmp_path) as (process, _):
        command(tmp_path, "read", "a", "5")
        children = psutil.Process(process.pid).children()
        first, second = (next(it for it in children if it.cwd() == str(folder)) for folder in ports)
        first.kill()
        wait_until(lambda: "the fleet goes on without it" in (tmp_path / "up.log").read_text())
        command(tmp_path, "read", "b", "15")
        settles_on(tmp_path, [10], robots=3)
        second.suspend()
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
    assert not any(map(listens, ports.values()))


@pytest.mark.long
@pytest.mark.parametrize("broker", ["its own", "anonymous", "one login"])
def test_every_command_works_on_a_signed_fleet(tmp_path, monkeypatch, broker):
    with ExitStack() as stack:
        where, lines = f"--port={free_port()}", []
        if broker == "one login":
            (tmp_path / "passwords").write_text(amend_passwords("", {"all": "shared"}, bool))
            lines = ["allow_anonymous false", "password_file passwords"]
            monkeypatch.setenv("TRUSTMESH_BROKER__USERNAME", "all")
            monkeypatch.setenv("TRUSTMESH_BROKER__PASSWORD", "shared")
        if broker != "its own":
            where = f"--set=broker.url={stack.enter_context(own_mosquitto(tmp_path, *lines))}"
        said = [trustmesh(*NEW, "--signed", where, cwd=tmp_path).stdout]
        stack.enter_context(up(tmp_path))

        def does(words, expected):
            said.append(command(tmp_path, *words.split()))
            assert expected in said[-1]

        does("read a 10", "took the reading")
        does("read b 20", "took the reading")
        does("add d --value 60", "Confirmed by 'a', 'b', 'c'.")
        settles_on(tmp_path, [30], robots=4)
        does("unlink a b", "Confirmed by 'a', 'b'")
        does("link a b", "Confirmed by 'a', 'b'")
        does("pardon a", "Confirmed by 'c', 'd', 'b'.")
        does("set high=100", "Confirmed by 'a', 'b', 'c', 'd'.")

        stolen = shutil.copy(tmp_path / "fleet/agents/b/sensor.toml", tmp_path)
        does("rotate b", "Confirmed by 'c', 'd', 'a'.")
        does("read b 80", "took the reading")
        settles_on(tmp_path, [50], robots=4)
        shutil.copy(stolen, tmp_path / "fleet/agents/b")
        command(tmp_path, "read", "b", "0", "--wait=5", status=1)
        does("remove d", "Confirmed by 'a', 'b', 'c'.")
        settles_on(tmp_path, [45], robots=3)
        does("add d --value 0", "Confirmed by 'a', 'b', 'c'.")
        settles_on(tmp_path, [30], robots=4)
        does("confirm", "Confirmed by 'a', 'b', 'c', 'd'.")
        if broker != "its own":
            assert not re.search("password|login|load", "".join(said))
            copy = shutil.copytree(tmp_path / "fleet", tmp_path / "copy", ignore=shutil.ignore_patterns("local-state"))
            refusal = trustmesh("fleet", "up", "--without=b", "--dashboard-port=0", cwd=copy, status=2).stderr
            assert "already running" in refusal


@pytest.mark.long
async def test_a_change_that_no_broker_took_is_sent_by_confirm_and_passed_on_by_the_robots(tmp_path):
    trustmesh(*NEW, "--signed", f"--set=broker.url=mqtt://127.0.0.1:{(port := free_port())}", cwd=tmp_path)
    away = shutil.copytree((folder := tmp_path / "fleet"), tmp_path / "away")
    assert "no robot has been told" in await fleet(folder, "remove", "c", "--wait=0", status=1)
    a, b, c = robots_of(away)
    with own_mosquitto(tmp_path, "retain_available false", port=port):
        async with all_running([a, c]):
            await until(near([a, c], 35))
            await fleet(folder, "confirm", "--wait=0")
            await until(near([a], 10))
            async with b:
                await until(lambda: near([a, b], 15)() and list(b.links) == ["a"])


@pytest.mark.long
async def test_its_own_broker_hands_out_the_signed_roster_at_its_start(tmp_path):
    trustmesh(*NEW, "--signed", "--port", port := free_port(), cwd=tmp_path)
    away = shutil.copytree((folder := tmp_path / "fleet"), tmp_path / "away")
    await fleet(folder, "remove", "c", "--wait=0")
    with ExitStack() as stack:
        start(stack, folder / "broker", port)
        async with Agent(away / "agents/a") as a:
            await until(lambda: list(a.links) == ["b"])
