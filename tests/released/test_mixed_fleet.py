"""A released agent, taken from the repository's history, works between two of today's,
and a fleet that early 0.1.0 deployed can be changed.
"""

import asyncio
import os
import sys
from contextlib import AsyncExitStack

import pytest

from support import long, settings
from support.deployed import RING, connected_as, fleet, login_in
from support.field import FLOW, genuine, near, save, spawn
from support.live import mosquitto, until
from support.objectives import lstsq, samples
from support.virtual import CALIBRATED
from trustmesh.agents import Agent
from trustmesh.broker.local import free_port
from trustmesh.broker.topics import Topics

REFUND = CALIBRATED | {"update": "refund", "start": 5, "kappa": 3}
TRUSTING_ROBOT = """
import asyncio, sys
from trustmesh.agents import Agent

async def main():
    async with Agent(sys.argv[1], sensor=lambda neighbor, value: 0.7) as agent:
        async for _ in agent:
            pass

asyncio.run(main())
"""


@pytest.mark.parametrize(
    ("release", "protocol"),
    [
        ("early-0.1.0", REFUND),
        ("late-0.1.0", FLOW),
        long("late-0.1.0", REFUND),
        long("late-0.1.0", FLOW | {"update": "admm"}),
    ],
    indirect=["release"],
    ids=["early-refund", "flow", "late-refund", "admm"],
)
async def test_they_agree_on_the_exact_value(local_mesh, release, protocol):
    """The old agent is in the middle, so that under `refund` each end of a link gets to choose the offset."""
    mesh = local_mesh(["ab", "bc"])
    ours = protocol if protocol is REFUND else protocol | {"budget": 8}
    new = [Agent(mesh.config(*start, protocol=ours), sensor=genuine) for start in [("a", -3), ("c", 3.5)]]
    config = save(mesh.config("b", 0, protocol=protocol), release / "b.toml")
    environment = os.environ | {"PYTHONPATH": str(release)}
    async with AsyncExitStack() as stack:
        for agent in new:
            await stack.enter_async_context(agent)
        is_old = f"import trustmesh; assert trustmesh.__path__ == [{str(release / 'trustmesh')!r}]"
        assert await (await spawn(stack, sys.executable, "-Pc", is_old, env=environment)).wait() == 0
        robot = [sys.executable, "-P", release / "trustmesh/examples/robot.py", config, "1"]
        await spawn(stack, *robot, env=environment, stdout=asyncio.subprocess.DEVNULL)
        await until(near(new, 0.5))
        if protocol is not REFUND:  # It need not know of weights, or of robots without a reading.
            new[0].set_input(-3, weight=0.5), new[1].set_input(None)
            await until(near(new, (-1.5 + 1) / 1.5))


@pytest.mark.parametrize("release", ["late-0.1.0"], indirect=True)
@pytest.mark.long
async def test_it_finds_a_regression_between_robots_whose_links_follow_the_curvature(local_mesh, release):
    mesh, rows = local_mesh(["ab", "bc", "ca"]), dict(zip("abc", samples(3, unknowns=2), strict=True))
    configs = {
        name: mesh.config(
            name, [0, 0], protocol=FLOW | {"update": "admm"}, objective={"kind": "least_squares", "rows": own.tolist()}
        )
        for name, own in rows.items()
    }
    new, best = [Agent(configs[name], sensor=genuine) for name in "ac"], lstsq([*rows.values()])
    async with AsyncExitStack() as stack:
        for agent in new:
            await stack.enter_async_context(agent)
        robot = [sys.executable, "-Pc", TRUSTING_ROBOT, save(configs["b"], release / "b.toml")]
        await spawn(stack, *robot, env=os.environ | {"PYTHONPATH": str(release)})
        await until(lambda: all(agent.value == pytest.approx(best, abs=1e-6) for agent in new))


@pytest.mark.parametrize("release", ["early-0.1.0"], indirect=True)
@pytest.mark.long
async def test_a_fleet_that_it_deployed_and_whose_broker_it_runs_can_be_changed(release):
    mosquitto()
    folder, statuses = release / "fleet", []
    changes = RING | {"network.legitimate": 3, "timing.period": 0.02, "protocol.start": 5}
    deploy = ["deploy", "hardened", *settings(changes), "--field", "--tls", f"--port={free_port()}", f"--out={folder}"]

    async def old(*arguments):
        command = [sys.executable, "-Pm", "trustmesh.orchestrator", *arguments]
        return await spawn(stack, *command, env=os.environ | {"PYTHONPATH": str(release)})

    async with AsyncExitStack() as stack:
        assert await (await old(*deploy)).wait() == 0
        assert not (folder / "broker/roster.toml").exists()
        await old("broker", "--config", folder / "broker")
        await old("agent", "--config", folder / "agents/2")
        await stack.enter_async_context(Agent(folder / "agents/0", sensor=genuine))
        watched = {Topics("default").status("2"): statuses.append}
        await stack.enter_async_context(connected_as(login_in(folder / "operator.toml"), watched))
        await until(lambda: statuses)

        said = await fleet(folder, "add", "new", "--neighbor", 0, 2, "--value", 1)
        assert "Confirmed by '0'." in said
        assert "takes no orders, runs on '2'" in said
        new = await stack.enter_async_context(Agent(folder / "agents/new", sensor=genuine))
        await until(lambda: "0" in new.trusted)
        async with connected_as(login_in(folder / "agents/2/sensor.toml")) as sensor:
            await fleet(folder, "remove", "2")
            await until(lambda: not sensor.connected)

        assert await (await old(*deploy, "--overwrite")).wait() == 0, "it still reads the manifest"
        assert not list(folder.glob("agents/new/*.toml"))
