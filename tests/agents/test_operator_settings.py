"""Settings that the operator changes on a running fleet."""

import random

import pytest

from support.virtual import LINE, PERIOD, Virtual
from trustmesh.agents import Agent, InputError
from trustmesh.orchestrator.stress.intruders import Intruder

CALIBRATION = {"typical": 0.7, "freak": 0.0, "checks": [{"span": 4, "release": 0.2, "limit": 0.4}]}


def order(fleet, settings):
    """It reaches one robot after the other."""
    for robot in fleet.robots.values():
        robot.reassign(**settings)
        fleet.play(2)


def with_liar(update="flow", **keys):
    fleet = Virtual(update, LINE, keys)
    liar = Intruder("x", fleet["b"], fleet, random.Random(0))
    liar.enter()
    return fleet.started(), liar


@pytest.mark.parametrize("update", ["flow", "admm", "refund"])
@pytest.mark.parametrize("settings", [{"high": 40}, {"low": -3.5}, {"period": 2 * PERIOD}], ids=str)
def test_a_change_moves_no_settled_value_and_names_no_trouble(update, settings):
    fleet = Virtual(update, LINE).started(130)
    for robot in fleet.robots.values():
        robot.reassign(**settings)
        for _ in range(4):
            fleet.play(1).assert_on(0.5, tolerance=1e-6)
            assert fleet.troubles() == {}
    fleet.play(30).assert_on(0.5, tolerance=1e-6)
    assert fleet.troubles() == {}
    assert all(dict(robot.machine.config).items() >= settings.items() for robot in fleet.robots.values())


def test_a_wider_range_keeps_a_conviction_also_across_a_restart_without_the_broker():
    fleet, liar = with_liar()
    liar.turn()
    assert fleet.play(40).state("b", "x") == "excluded"
    liar.send = lambda message: Intruder.send(liar, message, lie=False)
    order(fleet, {"high": 40})
    fleet["b"].set_input(39.5)
    fleet.play(120).assert_on(40 / 3, tolerance=1e-6)
    fleet["b"]._membership = None
    fleet["b"]._given.clear()
    fleet["b"].tell(fleet["b"].machine, fleet["b"].machine.stop)
    fleet["b"].start()
    fleet.play(40).assert_on(40 / 3, tolerance=1e-6)
    assert fleet.state("b", "x") == "excluded"


def test_a_range_that_was_edited_in_the_config_keeps_a_conviction_too():
    fleet, liar = with_liar()
    liar.turn()
    fleet.play(40)["b"].reconfigure(high=40.0)
    fleet["b"].start()
    assert fleet.state("b", "x") == "excluded"


def test_a_robot_that_missed_the_change_is_named_and_not_banned():
    fleet = Virtual("flow", LINE).started(20)
    fleet["c"].reassign(high=40)
    fleet.play(2)["c"].set_input(39.5)
    assert fleet.play(25).state("b", "c") == "mismatched"
    order(fleet, {"high": 40})
    fleet.play(150).assert_on(12.5, tolerance=1e-6)


def test_a_narrower_range_withdraws_a_reading_that_no_longer_fits():
    fleet = Virtual("flow", LINE).started()
    order(fleet.play(20), {"high": 2})
    fleet.play(200).assert_on(-1, tolerance=1e-6)
    assert fleet.troubles() == {"c": ["bad_input"]}


def test_a_budget_takes_back_a_fleet_that_a_liar_had_captured():
    fleet, _ = with_liar(value=0.0)
    assert min(fleet.play(60).values()) > 3.5
    order(fleet, {"protocol.budget": 0.3})
    assert 0.1 < sum(fleet.play(80).values()) / 3 < 0.2


def test_a_calibration_gives_a_fleet_its_detector():
    fleet, liar = with_liar(protocol={"detector": "none"})
    liar.turn()
    assert min(fleet.play(60).values()) > 3.5
    order(fleet, {"protocol.detector": "fitted", "protocol.calibration": CALIBRATION})
    fleet.play(130).assert_on(0.5, tolerance=1e-6)

    order(fleet, {"protocol.calibration": CALIBRATION | {"checks": 2 * CALIBRATION["checks"]}})
    liar.send = lambda message: Intruder.send(liar, message, lie=False)
    for _ in range(30):
        fleet.play(1).assert_on(0.5, tolerance=1e-6)
    assert fleet.state("b", "x") == "excluded"


def test_a_robot_that_cannot_take_an_order_says_so_obeys_the_rest_and_keeps_its_settings():
    robot = (fleet := Virtual("flow", LINE).started(5))["c"]
    robot.reassign(high=40)
    fleet.play(2)["c"].reassign(add="d", low=50)
    for _ in range(2):
        fleet.play(2)
        assert "it cannot take the new settings: low = 50.0 should be below high = 40.0" in robot.machine.trouble
        assert "d" in robot.machine.peers and robot.machine.config.high == 40
        robot.start()


def test_a_program_may_start_with_a_reading_that_only_the_operators_range_holds(tmp_path):
    fleet = Virtual("flow", LINE).started(5)
    order(fleet, {"high": 40})
    (state := tmp_path / "state.json").write_bytes(fleet["c"].saves[-1])
    config = fleet["c"].config.model_copy(update={"state_file": str(state)})
    assert Agent(config, value=39.5)._machine.participant.inputs.state()["value"]["value"] == 39.5
    with pytest.raises(InputError, match=r"between low = -4\.0 and high = 40\.0"):
        Agent(config, value=41)


@pytest.mark.parametrize(
    "settings",
    [
        {"state_file": "other.json"},
        {"broker.url": "mqtt://elsewhere"},
        {"protocol.calibration": "calibration.toml"},
        {"protocol.detector": "os:system"},
        {"quantities.heat.low": 0, "quantities.heat.high": 1},
    ],
)
def test_an_order_changes_nothing_else_reads_no_file_and_imports_nothing(settings):
    with pytest.raises(InputError, match=r"no setting that can change|cannot be set to"):
        Virtual("flow", LINE)["a"].config.with_settings(settings)


@pytest.mark.parametrize(("urls", "high"), [(["mqtt://north", "mqtt://south"], 40), (["mqtt://north"], 4)])
def test_an_older_order_from_another_broker_is_ignored(urls, high):
    fleet = Virtual("flow", LINE, {"broker": {"urls": urls}}).started(2)
    (robot := fleet["a"]).reassign()
    old = robot._membership.encode()
    robot.reassign(high=40)
    robot.tell(robot.machine, robot.machine.receive_membership, old)
    assert fleet.play(2)["a"].machine.config.high == high


def test_far_too_long_a_period_can_be_taken_back_at_once():
    fleet = Virtual("flow", LINE).started(2)
    for period in (600, PERIOD):
        order(fleet, {"period": period})
    fleet.play(150).assert_on(0.5, tolerance=1e-6)
