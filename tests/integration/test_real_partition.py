"""Two field agents in a network namespace of their own, whose cable is pulled and plugged in again."""

import asyncio
import subprocess
import sys
from contextlib import AsyncExitStack

import pytest
import tomli_w

from support import ROOT
from support.live import mosquitto, until
from support.namespaces import ip, namespaces
from trustmesh.broker.access import open_accounts
from trustmesh.broker.mosquitto import mosquitto_files

NEIGHBORS = {"a": ["b", "d"], "b": ["a", "c"], "c": ["b", "d"], "d": ["c", "a"]}
VALUES = {"a": -3.0, "b": -1.0, "c": 2.0, "d": 4.0}
BROKER_ADDRESS = "192.0.2.1"  # Reserved for documentation, and here it exists only inside the test's namespaces.


@pytest.fixture
def sites():
    """Two namespaces joined by one cable."""
    with namespaces("near", "far") as (near, far):
        ip(f"-n {near} link add cable type veth peer name cable netns {far}")
        for site, address in ((near, BROKER_ADDRESS), (far, "192.0.2.2")):
            ip(f"-n {site} address add {address}/30 dev cable")
            ip(f"-n {site} link set cable up")
        yield near, far


async def test_a_cut_network_heals_to_the_exact_value(sites, tmp_path):
    (near, far), accounts, latest = sites, open_accounts("test", NEIGHBORS), {}
    for name, content in mosquitto_files(accounts, BROKER_ADDRESS, 1883, ["user root"]).items():
        (tmp_path / name).write_text(content)

    async def start(site, *command):
        process = await asyncio.create_subprocess_exec(
            "ip", "netns", "exec", site, *command, cwd=tmp_path, stdout=subprocess.PIPE
        )
        stack.push_async_callback(process.wait)
        stack.callback(process.kill)
        return process

    async def follow(name, robot):
        async for line in robot.stdout:
            latest[name] = float(line.split()[1])

    def agree_on(target, names):
        return lambda: all(abs(latest.get(name, 99) - target) < 1e-9 for name in names)

    async with AsyncExitStack() as stack:
        await start(near, mosquitto(), "-c", "mosquitto.conf")
        for name, value in VALUES.items():
            login = {"username": f"agent-{name}", "password": accounts[f"agent-{name}"].password}
            config = {
                "name": name,
                "neighbors": NEIGHBORS[name],
                "value": 0,
                "period": 0.01,
                "protocol": {"update": "refund", "start": 3, "kappa": 3},
                "broker": {"url": f"mqtt://{BROKER_ADDRESS}", "mesh": "test", **login},
            }
            (tmp_path / f"{name}.toml").write_text(tomli_w.dumps(config))
            command = sys.executable, ROOT / "examples/robot.py", f"{name}.toml", str(value)
            robot = await start(near if name in "ab" else far, *command)
            stack.callback(asyncio.create_task(follow(name, robot)).cancel)
        await until(agree_on(0.5, "abcd"))
        ip(f"-n {far} link set cable down")
        await until(agree_on(-2, "ab"))  # What the far side had put in is refunded.
        ip(f"-n {far} link set cable up")
        await until(agree_on(0.5, "abcd"))
