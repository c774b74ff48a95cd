"""The ROS node's decisions, on a real broker and without ROS."""

import asyncio
import math
from contextlib import asynccontextmanager

import pytest

from support.live import mosquitto, until
from trustmesh.agents import AgentConfig, InputError
from trustmesh.agents.ros import bridge as module
from trustmesh.agents.ros.bridge import Bridge

FLOW = {"update": "flow", "detector": "calibrated", "honest": {"kind": "uniform", "low": 0.4, "high": 1.0}}
CONFIG = {"name": "a", "neighbors": ["b", "c"], "value": 1, "protocol": FLOW}


@asynccontextmanager
async def running(bridge):
    """Gives the values that it has published."""
    published = []
    task = asyncio.create_task(bridge.run(published.append))
    try:
        yield published
    finally:
        task.cancel()
        await asyncio.wait([task])


@pytest.mark.parametrize(
    ("labels", "numbers", "taken", "complaint"),
    [
        ([], [0.9, 0.1], {"b": 0.9, "c": 0.1}, None),
        ([""], [1, 0], {"b": 1, "c": 0}, None),
        (["c", "c"], [0.2, 0.7], {"c": 0.2}, None),
        ([], [0.9], {}, "1 score(s) for 2 configured neighbor(s)"),
        (["b"], [0.9, 0.9], {}, "2 score(s) for 1 label(s)"),
        (["z", "b"], [0.9, 0.8], {"b": 0.8}, "'z' is not a neighbor"),
        ([], [math.nan, 0.8], {"c": 0.8}, "the score of 'b' is nan"),
        ([], [0.8, 1.5], {"b": 0.8}, "the score of 'c' is 1.5"),
    ],
)
def test_good_scores_count_and_bad_ones_are_named(labels, numbers, taken, complaint):
    bridge, scores = Bridge(AgentConfig(**CONFIG)), {}
    bridge.agent.add_scores = scores.update
    bridge.take_scores(labels, numbers)
    assert scores == taken
    assert bridge.health().values["bad scores messages"] == ("1" if complaint else "0")
    assert (complaint or "") in bridge.health().message


@pytest.mark.parametrize("numbers", [[], [1, 2], [math.nan], [math.inf], [4.5]])
def test_a_bad_input_is_shown_until_a_good_one_follows_and_for_some_seconds(numbers):
    now = 0
    bridge = Bridge(AgentConfig(**CONFIG), lambda: now)
    bridge.take_input(numbers)
    now = 100
    assert "bad input message: input = [" in bridge.health().message
    assert bridge.agent.value == [1]
    bridge.take_input(numbers)
    bridge.take_input([2])
    assert "bad input" in bridge.health().message
    now = 200
    assert "bad input" not in bridge.health().message
    assert bridge.health().values["bad input messages"] == "2"


def test_a_testbed_config_is_refused():
    with pytest.raises(InputError, match="deploy --field"):
        Bridge(AgentConfig(**CONFIG, mode="testbed"))


async def test_an_input_from_before_the_broker_was_up_counts(local_mesh):
    mesh = local_mesh([("a", "b")])
    mesh.stop_broker()
    a, b = (Bridge(mesh.config(name, 0, protocol=FLOW)) for name in "ab")

    def scored(condition):
        for bridge in (a, b):
            bridge.take_scores([], [0.9])
        return condition

    async with running(a), running(b) as values:
        await until(lambda: scored("nothing listens there" in a.health().message))
        assert a.health().level == "ERROR"
        a.take_input([3])
        await asyncio.to_thread(mesh.start_broker)
        await until(lambda: scored(values and abs(values[-1][0] - 1.5) < 1e-6))
        await until(lambda: scored(a.health().level == "OK" and a.health().values["link b"] == "active"))


async def test_a_neighbor_that_was_removed_keeps_its_place_in_a_message(local_mesh):
    bridge, scores = Bridge(local_mesh(["ab", "ac"]).config("a", 0, protocol=FLOW)), {}
    bridge.agent.add_scores = scores.update
    async with running(bridge):
        bridge.agent.set_neighbors(["c"])
        await until(lambda: "b" not in bridge.agent.links)
        bridge.take_scores([], [math.nan, 0.8])
        assert (scores, bridge.health().values["bad scores messages"]) == ({"c": 0.8}, "0")


async def test_a_refusal_is_shown_and_tried_again(local_mesh, monkeypatch):
    monkeypatch.setattr(module, "_RETRY_SECONDS", 0.01)
    mosquitto()
    mesh = local_mesh([("a", "b")])
    config = mesh.config("a", 0)
    right = config.broker.password
    vars(config.broker)["password"] = "not yet"
    async with running(bridge := Bridge(config)) as values:
        await until(lambda: "refused" in bridge.health().message)
        assert bridge.health().level == "ERROR"
        mesh.stop_broker()
        await until(lambda: "nothing listens there" in bridge.health().message)
        vars(config.broker)["password"] = right
        await asyncio.to_thread(mesh.start_broker)
        await until(lambda: values)
        assert "refused" not in bridge.health().message


async def test_labels_carry_the_names_of_quantities_and_a_weight(local_mesh):
    quantities = {"heading": {"kind": "angle", "unit": "degrees"}, "spot": {"low": 0, "high": 9, "dimensions": 2}}
    bridge = Bridge(local_mesh(["ab"]).config("a", quantities=quantities, protocol=FLOW))
    assert bridge.labels == {"heading": 1, "spot": 2}
    inputs = bridge.agent._machine.participant.inputs
    async with running(bridge) as published:
        bridge.take_input([0.5, 90], ["weight", "heading"])
        await until(lambda: published and published[-1] == pytest.approx([90, math.nan, math.nan], nan_ok=True))
        assert inputs.weights.tolist() == [0.5, 0.5, 0, 0]
        bridge.take_input([180, 1, 2])
        await until(lambda: published[-1] == pytest.approx([180, 1, 2]))
        bridge.take_input([], ["spot"])
        await until(lambda: inputs.weights.tolist() == [1, 1, 0, 0])
        bridge.take_input([1], ["spot"])
        assert "it has 1 number(s), but spot take 2" in bridge.health().message


async def test_no_value_is_published_before_a_reading_and_other_labels_mean_nothing(local_mesh):
    bridge = Bridge(local_mesh(["ab"]).config("a", protocol=FLOW))
    async with running(bridge) as published:
        await until(lambda: bridge.agent._machine.participant.round > 3)
        assert published == []
        bridge.take_input([2.5], ["temperature"])
        await until(lambda: published)
        assert published[0] == [2.5]
