"""Several programs on one robot, all with its sensor.toml, against real Mosquitto."""

import asyncio
import re
import shlex
import shutil
import sys
from contextlib import AsyncExitStack

import pytest

from support import ROOT, require
from support.brokers import deployed_mosquitto, own_mosquitto
from support.deployed import RING, connected_as, contents, deploy, fleet, login_in, started
from support.field import all_running, genuine, near, spawn
from support.live import mosquitto, until
from trustmesh.agents import Agent, InputError, RemoteAgent
from trustmesh.broker import BrokerError, Endpoint, sensor_client
from trustmesh.broker.access import field_accounts, numbered_logins
from trustmesh.broker.errors import LoginRefused
from trustmesh.broker.messages import Input
from trustmesh.broker.topics import Topics

FLEET = RING | {"protocol.update": "flow", "protocol.start": 3, "timing.period": 0.02}


@pytest.fixture(autouse=True)
def quick_reconnections(monkeypatch):
    mosquitto()
    monkeypatch.setattr(sensor_client, "_PAUSE_SECONDS", 0.05)


def connections(programs):
    return [program._client._client._connection for program in programs]


def usernames(programs):
    return [program._client._client._endpoint.username for program in programs]


async def test_the_examples_a_shell_and_two_commands_serve_one_robot_at_once(tmp_path, caplog):
    require(shutil.which("mosquitto_pub"), "mosquitto_pub")
    port, folder = deploy(tmp_path, FLEET, "--field"), tmp_path / "agents/0"
    robots = [Agent(folder, value=0), Agent(tmp_path / "agents/1", value=1, sensor=genuine)]
    page = (ROOT / "docs/reference/agent.md").read_text()
    (shell_lines,) = re.findall(r"(?s)```sh\n([^`]*mosquitto_pub[^`]*)```", page)
    shell_lines = shell_lines.replace("rover", "0").replace("base.local", f"127.0.0.1 -p {port}").replace("21.5", "-3")

    async def give(reading):
        async with RemoteAgent(folder, visiting=True) as command:
            await command.set_input(reading)

    with deployed_mosquitto(tmp_path, port), (log := tmp_path / "log").open("w") as file:
        async with all_running(robots), RemoteAgent(folder) as reader, AsyncExitStack() as stack:
            for example in ("sensor.py", "sensor.py", "thermometer.py"):
                await spawn(stack, sys.executable, ROOT / "examples" / example, folder / "sensor.toml", stderr=file)
            (folder / "reading.txt").write_text("3")
            await until(lambda: near([reader], 2)() and log.read_text().count("Scoring") == 2)
            await asyncio.gather(give(2), give(2), give(2))
            await until(near([reader], 1.5))
            script = f"cd {shlex.quote(str(folder))}\n{shell_lines}"
            shell = await spawn(stack, "sh", "-ec", script, stdout=asyncio.subprocess.PIPE)
            assert b'"value"' in (await shell.communicate())[0]
            await until(near([reader], -1))
    assert log.read_text() == "Scoring for 0.\n" * 2
    assert "lost the broker" not in caplog.text


async def test_each_program_has_a_login_and_one_too_many_waits_for_its_turn(local_mesh, caplog):
    login = local_mesh(["ab"]).sensor_login("a")
    programs = [RemoteAgent(login) for _ in range(8)] + [RemoteAgent(login, visiting=True) for _ in range(2)]
    async with connected_as(login) as plain, all_running(programs):
        assert usernames(programs) == [f"sensor-a@{number}" for number in range(1, 11)]
        with pytest.raises(BrokerError, match="have all 8 logins of 'sensor-a'"):
            await RemoteAgent(login).start(0.1)
        waiting = asyncio.create_task((late := RemoteAgent(login)).start())
        await programs[2].stop()
        await waiting
        assert (usernames([late]), plain.connected) == (["sensor-a@3"], True)
        await late.stop()
    assert "lost the broker" not in caplog.text


async def test_programs_that_cannot_see_each_others_claims_move_apart(local_mesh, monkeypatch):
    monkeypatch.setattr(sensor_client, "sys", type("Elsewhere", (), {"platform": "darwin"}))
    login = local_mesh(["ab"]).sensor_login("a")
    async with all_running(programs := [RemoteAgent(login) for _ in range(4)]):
        await until(lambda: all(connections(programs)) and len(set(usernames(programs))) == 4)


async def test_a_reading_waits_for_the_broker_and_scores_arrive(local_mesh):
    mesh, heard = local_mesh(["ab"]), []
    login = mesh.config("a", 0).broker
    async with RemoteAgent(mesh.sensor_login("a")) as program:
        mesh.stop_broker()
        giving = asyncio.create_task(program.set_input((1, 2)))
        await until(lambda: not program.connected)
        assert not giving.done()
        mesh.start_broker()
        await giving
        async with connected_as(
            login, dict.fromkeys([login.topics.input("a"), login.topics.scores("a")], heard.append)
        ):
            await program.set_input(2.5)
            await program.add_scores({"b": 0.5})
            await until(lambda: len(heard) == 2)
        assert heard == [Input(value=[2.5]).encode(), b'{"v":1,"scores":{"b":0.5}}']
        with pytest.raises(InputError, match="add_scores"):
            await program.add_scores({"b": 2})
    with pytest.raises(RuntimeError, match="stopped"):
        await program.set_input(1)


@pytest.mark.parametrize("username", ["sensor-a", "mine"])
async def test_on_another_broker_programs_differ_in_their_client_ids(tmp_path, username, caplog):
    require(shutil.which("mosquitto_passwd"), "mosquitto_passwd")
    (tmp_path / "agent.toml").write_text('name = "a"\nneighbors = ["b"]\nvalue = 0\n')
    (passwords := tmp_path / "passwords").write_text(f"{username}:secret\n")
    await (await asyncio.create_subprocess_exec("mosquitto_passwd", "-U", passwords)).wait()
    with own_mosquitto(tmp_path, "password_file passwords") as url:
        login = f'url = "{url}"\nusername = "{username}"\npassword = "secret"\nallow_open = true'
        (tmp_path / "sensor.toml").write_text(f"[broker]\n{login}\n")
        async with all_running(programs := [RemoteAgent(tmp_path) for _ in range(3)]):
            for program in programs:
                await program.set_input(1)
            assert [(program.name, program.connected) for program in programs] == [("a", True)] * 3
    assert "lost the broker" not in caplog.text
    with pytest.raises(InputError, match="names no robot"):
        RemoteAgent(Endpoint(username="mine"))


async def test_the_first_program_keeps_a_client_id_that_was_set(local_mesh):
    login = local_mesh(["ab"]).sensor_login("a").model_copy(update={"client_id": "site-{part}"})
    async with all_running(programs := [RemoteAgent(login), RemoteAgent(login)]):
        assert [it._client_id for it in connections(programs)] == ["site-sensor-a", "site-sensor-a@2"]


def test_a_very_large_fleet_has_numbered_logins_for_its_first_robots():
    ring = {str(n): [str((n + step) % 1000) for step in (-4, -3, -2, -1, 1, 2, 3, 4)] for n in range(1000)}
    sensors = set(numbered_logins(field_accounts(Topics("m"), ring)).values())
    assert sensors == {f"sensor-{n}" for n in range(307)}


async def test_the_fleet_commands_bring_old_files_up_and_cover_every_login(tmp_path):
    deploy(tmp_path, FLEET, "--field")
    for name, numbered in [("passwords", r"sensor-\w+@.*\n"), ("acl", r"user sensor-\w+@.*\n(topic .*\n)+\n")]:
        (file := tmp_path / "broker" / name).write_text(re.sub(numbered, "", file.read_text()))  # As 0.1.0 wrote it.
    robots_files = contents(tmp_path / "agents")

    async def revoke(command):
        login = login_in(tmp_path / "agents/0/sensor.toml")
        async with all_running(programs := [RemoteAgent(login), RemoteAgent(login, visiting=True)]):
            assert usernames(programs) == ["sensor-0@1", "sensor-0@9"]
            await fleet(tmp_path, command, "0")
            await until(lambda: not any(program.connected for program in programs))
            with pytest.raises(LoginRefused):
                await asyncio.wait_for(programs[0].set_input(1), 60)
        with pytest.raises(LoginRefused):
            await RemoteAgent(login).start()

    with started("broker", cwd=tmp_path / "broker"):
        async with RemoteAgent(tmp_path / "agents/0") as program:
            assert usernames([program]) == ["sensor-0"]
        await fleet(tmp_path, "confirm")
        assert contents(tmp_path / "agents") == robots_files
        await revoke("rotate")
        await revoke("remove")
