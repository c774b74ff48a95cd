"""From a recording to a running fleet, against real Mosquitto."""

import asyncio
import random

from support import trustmesh
from support.field import all_running, genuine, near
from support.live import mosquitto, until
from trustmesh.agents import Agent, RangeScorer, range_score
from trustmesh.common.troubles import Code, Trouble, TroubledScore

INPUTS = {"a": -3, "b": 1, "c": 3.5}


async def test_a_fleet_records_is_calibrated_shuts_out_a_liar_and_lets_it_back(local_mesh, tmp_path):
    mosquitto()
    mesh, dice, lies = local_mesh(["ab", "bc", "ca"]), random.Random(0), dict.fromkeys(INPUTS, 0)

    def sensor(neighbor, value):
        return range_score(dice.gauss(5.1, 0.05), own=[0], claimed=[5 - lies[neighbor]])

    def fleet(protocol, recorded):
        keys = {"period": 0.005, "protocol": protocol | {"update": "flow"}, "record_megabytes": 0.004}
        configs = (mesh.config(*start, record_scores=recorded.get(start[0]), **keys) for start in INPUTS.items())
        return [Agent(config, sensor=sensor) for config in configs]

    traces = {name: tmp_path / f"{name}.csv" for name in INPUTS}
    async with all_running(fleet({"detector": "none"}, {name: str(path) for name, path in traces.items()})):
        await until(lambda: all(path.exists() and path.stat().st_size > 4100 for path in traces.values()))
    assert all(path.stat().st_size <= 0.004 * 2**20 for path in traces.values())
    done = await asyncio.to_thread(trustmesh, "calibrate", *traces.values(), "--out", tmp_path / "radio.toml")
    assert "6 links" in done.stdout

    a, b, _ = agents = fleet({"detector": "fitted", "calibration": str(tmp_path / "radio.toml")}, {})
    async with all_running(agents):
        await until(near(agents, 0.5))
        lies["c"] = 0.5
        await until(near([a, b], -1))
        assert a.trusted == {"b"}
        lies["c"] = 0
        await until(near(agents, 0.5))


async def test_robots_record_ranges_and_then_catch_a_lie_that_hides_in_their_bias(local_mesh, tmp_path):
    mesh, dice, lies = local_mesh(["ab", "bc", "ca"]), random.Random(0), dict.fromkeys(INPUTS, 0)

    def robot(name, protocol, **options):
        def sensor(neighbor, value):
            return scorer.score(neighbor, dice.gauss(5.15, 0.03), own=[0], claimed=[5 + lies[neighbor]])

        agent = Agent(
            mesh.config(name, INPUTS[name], period=0.005, protocol=protocol | {"update": "flow"}), sensor=sensor
        )
        scorer = RangeScorer(agent, agent.name, **options)
        return agent

    files = {name: tmp_path / f"{name}.csv" for name in INPUTS}
    async with all_running([robot(name, {"detector": "none"}, record=files[name]) for name in INPUTS]):
        await until(lambda: all(path.exists() and path.stat().st_size > 5000 for path in files.values()))
    await asyncio.to_thread(trustmesh, "calibrate", *files.values(), "--out", tmp_path / "radio.toml")

    fitted = {"detector": "fitted", "calibration": str(tmp_path / "radio.toml")}
    a, b, _ = agents = [robot(name, fitted) for name in INPUTS]
    async with all_running(agents):
        await until(near(agents, 0.5))
        lies["c"] = 0.3  # Its ranges are then as much too short as they were too long.
        await until(near([a, b], -1))


async def test_a_recording_that_cannot_be_written_is_logged_and_the_agent_goes_on(local_mesh, tmp_path, caplog):
    mesh, keys = local_mesh(["ab"]), {"record_scores": str(tmp_path), "protocol": {"update": "flow"}}
    agents = [Agent(mesh.config(name, INPUTS[name], **keys), sensor=genuine) for name in "ab"]
    async with all_running(agents):
        await until(near(agents, -1))
    assert caplog.text.count("stopped recording scores") == 2


async def test_a_trouble_that_comes_with_a_score_is_the_agents_for_a_while(local_mesh):
    mesh, keys = local_mesh(["ab"]), {"period": 0.005, "deadline": 0.1, "protocol": {"update": "flow"}}
    score = TroubledScore(0.8).because(Trouble(Code.UNKNOWN_RADIO, "a new radio"))
    a = Agent(mesh.config("a", 0, **keys), sensor=lambda neighbor, value: score)
    b = Agent(mesh.config("b", 0, **keys))

    def both_say_so():
        b.add_scores({"a": score})
        return ["a new radio" in (agent.trouble or "") for agent in (a, b)]

    async with all_running([a, b]):
        await until(lambda: all(both_say_so()))
        score = 0.8
        await until(lambda: not any(both_say_so()))
