"""What a member can do to field agents if its scores are as good as anyone's, or if it gets around them."""

import random

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support import long
from support.virtual import PERIOD, RING, Virtual, config, network_of
from trustmesh.orchestrator.stress.evaders import Impostor, Sluggard, TimedLiar, Weakener
from trustmesh.orchestrator.stress.intruders import Flapper, Intruder
from trustmesh.orchestrator.stress.sensor import Hookup

BUDGET = 0.5
CLOSE = {name: (neighbors, value / 40) for name, (neighbors, value) in RING.items()}
PAIR = {"a": ("b", -1.0), "b": ("a", 1.0)}
BOTH = pytest.mark.parametrize("update", ["flow", "admm"])


def budgeted(update="flow", network=CLOSE, **protocol):
    return Virtual(update, network, {"protocol": {"detector": "none", "budget": BUDGET} | protocol})


def shift(fleet, names=None):
    names = names or fleet.robots
    return np.mean(fleet.values(names)) - np.mean([fleet[name].input for name in names])


def send_anything(fleet, name, dice, now):
    """One message, at any time in the next round, to any of the victims, with any claims and any flaw."""
    addressed = dice.sample(list(fleet.robots), dice.choice([1, 1, 1, 2, 4]))
    flows = {victim: [dice.choice([-1e9, -BUDGET, dice.gauss(0, 1)])] for victim in addressed}
    message = {"round": round(1000 * now), "boot": 0, "value": [dice.choice([4, 4, 4, -4])], "flows": flows}
    message["settings"] = {"update": "flow", "low": -4, "high": 4, "period": PERIOD}
    flaws = [
        {"round": 0},
        {"boot": dice.randrange(9)},
        {"flows": {}, "fading": flows},
        {"flows": flows | {"a": [0, 0]}},
    ]
    fleet.forge(name, **message | (dice.choice(flaws) if dice.random() < 0.05 else {}))


def hold_the_bound(seed):
    dice = random.Random(seed)
    liars = ["x", "y"][: dice.randint(1, 2)]
    fleet = budgeted(
        network={name: ([*around, *liars], u) for name, (around, u) in CLOSE.items()}, fade=dice.choice([0, 30])
    )
    fleet.started(5)
    for _ in range(12):
        rate, script = dice.choice([0.3, 1, 5]), dice.choice([None, dice.random()])  # It may repeat one message.
        for _ in range(20):
            for liar in liars:
                if dice.random() < rate / 5:
                    send_anything(fleet, liar, random.Random(script) if script else dice, fleet.clock.now)
            fleet.play(dice.random() / 2.5)
            taken = np.array([robot.machine.participant.update.flows[2:, 0] for robot in fleet.robots.values()])
            assert np.maximum([taken, -taken], 0).sum(axis=1).max() < 1.5 * BUDGET
            assert abs(shift(fleet)) < 2 * len(liars) * BUDGET / 4


@pytest.mark.parametrize("examples", [6, long(150)])
def test_no_messages_at_no_times_get_past_the_budget(examples):
    settings(max_examples=examples)(given(st.integers(0, 2**32))(hold_the_bound))()


@pytest.mark.parametrize("fade", [0, 50])
def test_a_member_gains_nothing_by_addressing_each_victim_just_before_its_round_ends(fade):
    fleet = budgeted(network={name: (around + "x", u) for name, (around, u) in CLOSE.items()}, fade=fade)
    shared = {"value": [4], "settings": {"update": "flow", "low": -4, "high": 4, "period": PERIOD}}
    for robot in fleet.robots.values():
        robot.start()
        fleet.play(0.25)
    fleet.play(0.9)
    for number, name in enumerate("abcd" * 40):
        fleet.forge("x", round=number, flows={name: [-1e9]}, **shared)
        assert shift(fleet.play(0.25)) < 2 * BUDGET / 4


@BOTH
def test_a_member_with_a_broken_sensor_is_held_to_its_budget_and_named_until_it_is_mended(update):
    fleet = budgeted(update, CLOSE | {"a": ("bdx", -0.075), "c": ("bdx", 0.025), "x": ("ac", 4.0)}).started(120)
    assert BUDGET / 4 < shift(fleet, "abcd") < 2 * BUDGET / 4
    assert "'x' stays over budget" in fleet["a"].machine.trouble
    codes = (
        {"x": "over_budget"} | dict.fromkeys("ac", "neighbor_over_budget") | dict.fromkeys("bd", "fleet_over_budget")
    )
    assert fleet.troubles() == {name: [code] for name, code in codes.items()}
    assert fleet.survey().verdict == "unsettled"
    fleet["x"].set_input([0.0])
    assert fleet.play(150).error() < 1e-9 and not fleet.troubles()


def test_where_liars_hold_robots_apart_all_of_them_say_so():
    """Liars fill one end of a barbell faster than its bar can drain."""
    network, bound = network_of(nx.barbell_graph(4, 0), np.zeros(8)), 2 * 3 * BUDGET / 8
    fleet = budgeted(network=network)
    for at in range(3):
        Intruder(f"x{at}", fleet[str(at)], fleet, random.Random(0)).enter()
    values = dict(zip(network, fleet.started(150).values(), strict=True))
    assert shift(fleet) < bound and np.ptp([*values.values()]) > 0.1
    assert fleet.troubles().keys() == values.keys() and "over_budget" in fleet.troubles()["3"]


@BOTH
def test_a_liar_that_keeps_changing_sides_is_named_too(update):
    class Swinger(Intruder):
        def respond(self, heard):
            self.send(self.message(heard, [4.0 if heard.round % 60 < 30 else -4.0]))

    fleet = budgeted(update)
    Swinger("x", fleet["a"], fleet, random.Random(0)).enter()
    assert "'x' stays over budget" in fleet.started(100)["a"].machine.trouble


@BOTH
def test_a_liar_that_falls_silent_holds_no_fleet_back_from_new_inputs(update):
    fleet = budgeted(update, patience=200)
    liar = Intruder("x", fleet["a"], fleet, random.Random(0))
    liar.enter()
    fleet.started(20)
    liar.leave()
    for robot in fleet.robots.values():
        robot.set_input([-3.0])
    assert shift(fleet.play(40)) < 2 * BUDGET / 4 and fleet.state("a", "x") == "active"


@pytest.mark.parametrize("how", ["withdraws", "zeroes", long("falls silent"), long("whittles")])
@pytest.mark.parametrize("steady", [5, long(2), long(25)])
def test_a_peer_that_flaps_stays_within_its_budget_and_is_named(how, steady):
    fleet = budgeted()
    flapper = Flapper("x", fleet["a"], fleet, random.Random(0))
    flapper.how, flapper.steady = how, steady
    flapper.enter()
    fleet.start()
    for _ in range(900 if how == "falls silent" else 220):
        assert shift(fleet.play(1)) < 2 * BUDGET / 4
    assert "'x'" in fleet["a"].machine.trouble


def test_without_a_budget_a_peer_that_keeps_cutting_one_coordinate_is_named():
    class Cutter(Intruder):
        def respond(self, heard):
            message = self.message(heard, [4.0, 2.0])
            message["flows"]["a"][1] *= heard.round % 20 > 0
            self.send(message)

    fleet = Virtual("flow", PAIR, a={"value": [-1.0, -1.0]}, b={"value": [1.0, 1.0]})
    Cutter("x", fleet["a"], fleet, random.Random(0)).enter()
    assert fleet.started(260).troubles() == {"a": ["unsteady_link"]} and "'x'" in fleet["a"].machine.trouble


@BOTH
def test_status_names_the_member_that_has_captured_the_fleet(update):
    fleet = Virtual(update, RING | {"a": ("bdx", -3.0), "x": ("a", 4.0)}).started(100)
    assert fleet.survey().verdict == "agreed"
    survey = fleet.survey(x=fleet["x"].status.model_copy(update={"input": [0.0], "goal": None}))
    assert survey.verdict == "displaced"
    assert (
        survey.summary == "The value is 0.96, but the mean of the members' inputs is 0.16. The difference comes from x."
    )


def against(kind, update, hookup=Hookup.CALLBACK, **protocol):
    fleet = Virtual(update, PAIR, {"protocol": protocol})
    fleet["a"].rig_sensor(hookup, PERIOD / 5)
    intruder = kind("x", fleet["a"], fleet, random.Random(0))
    fleet.started(70).assert_on(0)
    intruder.enter()
    return fleet


@BOTH
@pytest.mark.parametrize(
    ("kind", "hookup"), [(Impostor, Hookup.CALLBACK), (Impostor, Hookup.PER_MESSAGE), (TimedLiar, Hookup.PER_SENDER)]
)
def test_a_lie_cannot_hide_behind_a_true_message(update, kind, hookup):
    fleet = against(kind, update, hookup).play(90)
    assert fleet.state("a", "x") == "excluded" and fleet.error() < 1e-6


@BOTH
def test_a_weak_link_freezes_no_lie(update):
    fleet = against(Weakener, update)
    assert max(fleet.play(1).error() for _ in range(15)) > 1
    assert fleet.play(60).error() < 1e-3 and fleet.state("a", "x") == "active"


@pytest.mark.parametrize(
    ("graph", "loss", "rounds"),
    [(nx.path_graph(5), 0, 200), long(nx.path_graph(7), 0.6, 1500), long(nx.star_graph(9), 0, 240)],
)
def test_nor_does_it_take_up_the_swing_of_a_fleet_that_recovers_slowly(graph, loss, rounds):
    fleet = Virtual("flow", network_of(graph, np.linspace(-1, 1, len(graph))))
    intruder = Weakener("x", [*fleet.robots.values()][-1], fleet, random.Random(0))
    fleet.net.lose(loss)
    fleet.started().rounds_to_settle(rounds)
    fleet.play(100)
    intruder.enter()
    assert any(fleet.play(5).error() > 0.1 for _ in range(200))
    assert fleet.rounds_to_settle(rounds)


def test_nor_does_one_with_a_rho_that_is_only_a_few_times_too_small():
    class Moderate(Weakener):
        def send(self, message, lie=None):
            message["settings"]["rho"] = max(message["settings"]["rho"], 0.02)
            super().send(message, lie)

    fleet = Virtual("admm", network_of(nx.path_graph(6), np.linspace(-1, 1, 6)))
    intruder = Moderate("x", [*fleet.robots.values()][-1], fleet, random.Random(0))
    fleet.started(250)
    intruder.enter()
    assert any(fleet.play(1).error() > 0.1 for _ in range(20))
    assert fleet.play(200).error() < 1e-6


@BOTH
def test_nor_does_one_that_is_withdrawn_first_while_its_flow_fades(update):
    class Launderer(Weakener):
        withdrawn = False

        def respond(self, heard):
            if self._lies < 4 or self.withdrawn:
                return super().respond(heard)
            self.withdrawn = True
            return self.send(self.truth(heard) | {"flows": {}})

    assert against(Launderer, update, fade=50).play(80).error() < 1e-3


def test_a_claimed_period_and_one_pause_keep_a_vanished_liars_pull_for_under_fifty_rounds():
    fleet = against(Sluggard, "flow").play(58)
    assert fleet.error() > 1
    assert fleet.play(48).state("a", "x") == "silent" and fleet.play(30).error() < 1e-6


@pytest.mark.parametrize(
    ("update", "budget", "cause"),
    [
        ("flow", "auto", "as a number"),
        ("refund", 8, "keeps no budget"),
        ("flow", 0, "above 0"),
        ("flow", "8", "above 0"),
    ],
)
def test_a_budget_that_an_agent_could_not_keep_is_refused(update, budget, cause):
    with pytest.raises(ValueError, match=cause):
        config("a", update, protocol={"budget": budget})
