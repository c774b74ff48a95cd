"""Named quantities, each with its own range, budget and readings."""

import math
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.virtual import LINE, RING, Virtual, config
from trustmesh.agents import InputError
from trustmesh.consensus.quantities import Quantity
from trustmesh.orchestrator.monitor.metrics import render_metrics
from trustmesh.orchestrator.stress.intruders import Intruder

HEADING, HEAT = {"kind": "angle", "unit": "degrees"}, {"low": -40, "high": 60}
QUANTITIES = {"heat": HEAT, "heading": HEADING}


def fleet_with(readings, network=RING, update="flow", quantities=QUANTITIES, **own):
    network = {name: (around, reading) for (name, (around, _)), reading in zip(network.items(), readings, strict=True)}
    return Virtual(update, network, {"quantities": quantities}, **own)


def values(fleet, name):
    return [robot.machine.participant.values[name] for robot in fleet.robots.values()]


@given(st.floats(-1e4, 1e4), st.sampled_from([("degrees", 360, 0), ("radians", math.tau, -math.pi)]))
def test_an_angle_comes_back_as_it_went_within_one_turn(angle, kind):
    unit, turn, least = kind
    quantity = Quantity(kind="angle", unit=unit)
    back = quantity.amount(quantity.coordinates(angle))
    assert abs(math.remainder(back - angle, turn)) < 1e-9
    assert least <= back <= least + turn and back != 360


@pytest.mark.parametrize("update", ["flow", "admm"])
def test_a_heading_and_a_temperature_each_with_its_own_readers(update):
    readings = [{"heading": 350, "heat": 20}, {"heading": 10, "heat": 23}, {"heading": 355}, {"heading": 5}]
    in_radians = {"quantities": {"heading": HEADING | {"unit": "radians"}, "heat": HEAT}}
    fleet = fleet_with(readings, update=update, d=in_radians | {"value": {"heading": math.radians(5)}}).started(280)
    assert values(fleet, "heat") == pytest.approx([21.5] * 4, abs=1e-6)
    assert [math.remainder(it, 360) for it in values(fleet, "heading")] == pytest.approx([0] * 4, abs=1e-6)
    survey = fleet.survey()
    assert survey.verdict == "agreed" and fleet.troubles() == {}
    assert {name: (it.weight, it.tolerance) for name, it in survey.quantities.items()} == {
        "heading": (4, pytest.approx(0.1146, abs=1e-4)),
        "heat": (2, 0.1),
    }
    metrics = render_metrics(survey).decode()
    assert 'trustmesh_robot_reading{coordinate="0",quantity="heading",robot="a"} 350.0' in metrics
    assert 'trustmesh_quantity_weight{quantity="heat"} 2.0' in metrics


def test_no_single_robot_chooses_the_unit_of_the_survey():
    radians = {"quantities": QUANTITIES | {"heading": HEADING | {"unit": "radians"}}, "value": None}
    survey = fleet_with([{"heading": 10}] * 3, LINE, a=radians).started(15).survey()
    assert [survey.quantities["heading"].value, survey.robots[0].values["heading"]] == pytest.approx([10, 10])


def test_angles_that_cancel_are_a_trouble_and_no_number():
    fleet = fleet_with([{"heading": angle, "heat": 1} for angle in (0, 120, 240)], LINE).started(60)
    assert values(fleet, "heading") == [None] * 3 and values(fleet, "heat") == [1] * 3
    assert fleet.troubles() == {name: ["angles_cancel"] for name in "abc"}
    assert fleet.survey().summary == "The readings of heading cancel, and so have no mean direction."


@pytest.mark.parametrize("bad", [b"NaN", b"false", b'"21"', b'{"error": 1}', b"[true]"])
def test_a_bad_reading_costs_only_its_own_quantity_and_only_its_own_next_one_mends_it(bad):
    fleet = fleet_with([{"heading": 0, "heat": 1}] * 3, LINE, a={"input_errors": "withdraw"}).started(2)
    robot = fleet["a"]
    for payload in (b'{"heat": %s, "heading": 90}' % bad, b'{"heading": 45}'):
        robot.tell(robot.machine, robot.machine.receive_input, payload)
    fleet.play(2)
    assert robot.machine.trouble == "it had to ignore its latest input for heat, and so has no reading; see its log"
    assert {name: it.value for name, it in robot.machine.participant.inputs.statuses(1).items()} == {
        "heading": 45,
        "heat": None,
    }
    robot.set_input({"heat": 2})
    assert fleet.play(2).troubles() == {}


@pytest.mark.parametrize(
    ("value", "complaint"),
    [
        (3, "it should be a table by name, with heading, heat"),
        ({"haet": 3, "heat": 1}, "there is no quantity 'haet'"),
        ({"heat": 85}, "heat = 85: it should be a number between low = -40.0 and high = 60.0"),
        ({"heading": math.inf}, "heading = inf: it should be a number of degrees"),
    ],
)
def test_a_reading_that_does_not_fit_is_named(value, complaint):
    fleet = fleet_with([None] * 3, LINE).started(2)
    with pytest.raises(InputError, match=complaint):
        fleet["a"].machine.set_input(value)
    assert "bad_input" in fleet.play(2).troubles()["a"]


def test_each_quantity_has_its_own_budget():
    quantities = {"heat": HEAT | {"budget": 10}, "wind": {"low": 0, "high": 60, "budget": 1}, "x": HEAT}
    fleet = fleet_with([dict.fromkeys(quantities, 20)] * 3, LINE, quantities=quantities)
    Intruder("liar", fleet["b"], fleet, random.Random(0)).enter()
    fleet.started(250)
    heat, wind, unbounded = (sum(values(fleet, name)) - 60 for name in quantities)
    assert 10 < heat < 20 and 1 < wind < 2 and unbounded > 100


def test_each_quantity_has_its_own_range():
    fleet = fleet_with([{"heat": 50}, None, None], LINE, a={"neighbors": ["b", "x"]}).started(5)
    settings = fleet["a"].machine.participant.message.settings.model_dump()
    fleet.forge("x", round=0, value=[1.5, 0, 20], flows={}, settings=settings)
    assert fleet.play(2).state("a", "x") == "banned"


@pytest.mark.parametrize(
    ("other", "words"),
    [
        ({"heat": HEAT, "course": HEADING}, "has quantities = ['course (an angle)', 'heat'], but"),
        ({"heat": HEAT | {"high": 80}, "heading": HEADING}, "has the range of heat = [-40.0, 80.0], but"),
    ],
)
def test_other_quantities_are_a_mismatch(other, words):
    fleet = fleet_with([{"heat": 1}] * 3, LINE, c={"quantities": other}).started(10)
    assert fleet.state("b", "c") == "mismatched" and words in fleet["b"].machine.trouble
    assert fleet.survey().verdict == "split"


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"quantities": {"heat": {"low": 1}}}, "needs a low and a higher high"),
        ({"quantities": {"heading": {"kind": "angle"}}}, 'an angle needs unit = "degrees" or "radians"'),
        ({"quantities": {"heading": HEADING | HEAT}}, "an angle has no low"),
        ({"quantities": {"a.b": HEAT}}, "should be up to 40 letters"),
        ({"quantities": {"weight": HEAT}}, "is a key of the input message"),
        ({"quantities": QUANTITIES, "high": 60}, r"high has no effect beside \[quantities\]"),
        ({"quantities": QUANTITIES, "value": 1}, "it should be a table by name"),
        ({"value": {"heat": 1}}, r"This agent has no \[quantities\]"),
        ({"value": [1, 2], "dimensions": 3}, "it should be 3 numbers"),
    ],
)
def test_a_config_that_makes_no_sense_is_refused(keys, complaint):
    with pytest.raises(ValueError, match=complaint):
        config("a", "flow", **{"value": None} | keys)


def test_a_state_is_not_read_as_other_quantities():
    fleet = fleet_with([{"heat": 1}] * 3, LINE).started(3)
    fleet["a"].config = config("a", "flow", LINE, value=None, quantities={"course": HEADING, "heat": HEAT})
    with pytest.raises(RuntimeError, match="saved with quantities"):
        fleet["a"].start()
