"""`admm` among field agents, on the virtual clock."""

import random

import numpy as np
import pytest

from support.virtual import RING, Virtual, config
from trustmesh.agents import Agent, Cost, InputError, LeastSquares
from trustmesh.consensus.link_faults import LinkFaults
from trustmesh.consensus.updates.creep_watch import CreepWatch
from trustmesh.orchestrator.stress.intruders import Echo, Intruder

ROWS = {"a": [[1.0, 1.0]], "b": [[2.0, -1.0], [1.0, 3.0]], "c": [], "d": [[1.0, 0.5]]}
BEST = (1 - 2 + 3 + 0.5) / (1 + 4 + 1 + 1)


def fitting(rows=ROWS, **own):
    objectives = {name: {"objective": {"kind": "least_squares", "rows": rows[name]}} for name in rows}
    return Virtual("admm", **{name: objectives.get(name, {}) | own.get(name, {}) for name in RING})


def test_without_a_cost_it_follows_the_mean_of_the_inputs():
    fleet = Virtual("admm").started(80)
    fleet.assert_on(0.2)
    fleet["a"].set_input([1.0])
    fleet.play(80).assert_on(1.2)


def test_unequal_rhos_and_periods_and_bad_links_change_nothing():
    fleet = fitting(a={"protocol": {"rho": 1e4}}, b={"period": 0.3}, c={"protocol": {"rho": 0.3}}).started(1)
    fleet.net.set_faults(LinkFaults(loss=0.2, delay=0.2))
    fleet.play(500).assert_on(BEST, tolerance=1e-7)
    assert [fleet[name].machine.trouble for name in RING] == [None] * 4


def test_the_default_rho_follows_the_units_of_the_cost():
    small = {name: (1e-4 * np.array(rows or [[1, BEST]])).tolist() for name, rows in ROWS.items()}
    fitting(small).started(120).assert_on(BEST)


def test_a_new_cost_counts_at_once_and_outlasts_new_neighbors():
    fleet = fitting().started(30)
    fleet["c"].set_cost(LeastSquares([[1]], [3.5]))
    fleet["c"].machine.set_neighbors(["b", "d", "x"])
    fleet.play(120).assert_on(6 / 8)
    assert fleet["c"].status.input is None
    with pytest.raises(InputError, match="set_cost"):
        fleet["c"].machine.set_input([0.0])


def test_a_restart_goes_on_from_the_saved_flows():
    fleet = fitting().started(120)
    fleet["b"].tell(fleet["b"].machine, fleet["b"].machine.stop)
    fleet["b"].start()
    for _ in range(10):
        fleet.play(1).assert_on(BEST)


def test_a_robot_without_a_cost_is_kept_apart_until_it_has_one():
    fleet = fitting({name: ROWS[name] for name in "abd"}).started(150)
    fleet.assert_on(BEST, "abd")
    assert "'c' has no cost, but this agent has one" in fleet["b"].machine.trouble
    assert "has a cost, but this agent has none" in fleet["c"].machine.trouble
    fleet["c"].set_cost(LeastSquares(np.empty((0, 1)), []))
    fleet.play(150).assert_on(BEST)


@pytest.mark.parametrize("other", ["flow", "refund"])
def test_another_update_is_named_at_both_ends_and_left_out(other):
    fleet = Virtual("admm", d={"protocol": {"update": other}}).started(100)
    fleet.assert_on(-1, "abc")
    assert f"'d' has update = '{other}'" in fleet["a"].machine.trouble
    assert "has update = 'admm'" in fleet["d"].machine.trouble


@pytest.mark.parametrize("as_rows", [False, True])
def test_robots_that_agree_on_a_wrong_median_are_not_called_agreed(as_rows):
    line = {"a": ("b", -3.0), "b": ("ac", -2.8), "c": ("b", 3.0)}
    own = {name: {"objective": {"kind": "median", "rows": [[line[name][1]]] if as_rows else None}} for name in line}
    fleet = Virtual("admm", line, {"protocol": {"rho": 50}}, **own).started(80)
    survey = fleet.survey()
    assert survey.spread < survey.tolerance and survey.value[0] > -2.5 and not fleet.troubles()
    assert survey.verdict == "displaced" and "not the minimum" in survey.summary
    assert Virtual("admm", line, **own).started(120).survey().verdict == "agreed"


def test_a_minimum_beyond_the_range_is_named():
    fleet = fitting({name: [[1.0, 9.0]] for name in RING}).started(60)
    fleet.assert_on(4)
    assert "held at the edge of the range" in fleet["a"].status.note and fleet["a"].status.troubles == ["at_edge"]
    assert fleet.survey().verdict == "agreed"


def test_robots_with_one_rho_that_agree_far_from_the_minimum_say_so_until_their_features_are_scaled():
    def line(size):
        return {name: [[1.0, size * at, 2.0]] for name, at in zip(RING, (-1, 1, -2, 2), strict=True)}

    own = {"value": [0.0, 0.0], "protocol": {"rho": 5e5}}
    fleet = fitting(line(1000), **dict.fromkeys(RING, own)).started(260)
    fleet.assert_on(0, tolerance=1e-3)  # The intercept should be 2.
    assert all(fleet[name].status.troubles == ["creeping"] for name in RING)
    for name, rows in line(1).items():
        fleet[name].set_cost(LeastSquares.from_rows(1000 * np.array(rows)))
    for rounds in (2, 50, 50, 50, 50):
        fleet.play(rounds)
        assert [fleet[name].machine.trouble for name in RING] == [None] * 4
    fleet.assert_on(2)


@pytest.mark.parametrize(
    ("step", "ratio", "creeping"),
    [(-1e-6, 1, True), (1, 0.9, True), (1, 0.3, False), (1, -1, False), (1e-3, 3, False), (1e-12, 1, False)],
)
def test_only_a_steady_speed_above_rounding_is_creeping(step, ratio, creeping):
    watch = CreepWatch()
    for looks, value in enumerate(np.cumsum(step * ratio ** np.arange(5.0)), 1):
        watch.look([0.0, value], 8)
        assert watch.creeping == (creeping and looks > 3)


def with_intruder(kind):
    fleet = fitting()
    intruder = kind("x", fleet["a"], fleet, random.Random(0))
    fleet.started(130).assert_on(BEST)
    intruder.enter()
    return fleet, intruder


def test_an_echo_moves_nothing():
    fleet, _ = with_intruder(Echo)
    for _ in range(30):
        fleet.play(1).assert_on(BEST)
    assert fleet.state("a", "x") == "active"


def test_a_liar_that_is_caught_leaves_nothing_behind():
    fleet, liar = with_intruder(Intruder)
    fleet.play(200).assert_on(4, tolerance=0.1)
    liar.turn()
    fleet.play(130).assert_on(BEST)


def test_a_claim_of_a_vanishing_rho_does_no_harm():
    fleet = fitting().started(100)
    for name in "bd":
        fleet[name].machine._context.settings.own.rho = 5e-324
    assert np.isfinite(fleet.play(20).values()).all()


class Answers(Cost):
    def __init__(self, answer):
        self.answer = answer

    def prox(self, point, weight):
        return self.answer()


@pytest.mark.parametrize(
    ("update", "cost", "problem"),
    [
        ("flow", LeastSquares([[1]], [1]), "Use update = 'admm'"),
        ("refund", LeastSquares([[1]], [1]), "Use update = 'admm'"),
        ("admm", LeastSquares([[1, 2]], [1]), "the cost has 2 dimension"),
        ("admm", abs, "another Cost"),
        ("admm", Answers(lambda: [np.nan]), r"Answers.prox gave \[nan\]"),
        ("admm", Answers(lambda: [[1.0]]), r"Answers.prox gave \[\[1.0\]\]"),
        ("admm", Answers(lambda: 1 / 0), "Answers.prox failed with ZeroDivisionError"),
    ],
)
def test_a_cost_that_cannot_work_is_refused_at_once(update, cost, problem):
    with pytest.raises(InputError, match=problem):
        Agent(config("a", update, state_file=None), cost=cost)


def test_a_cost_that_fails_later_ends_its_agent_and_sends_nothing_wrong():
    fleet = fitting().started(5)
    fleet["a"].set_cost(cost := Answers(lambda: [1.0]))
    cost.answer = lambda: [np.inf]
    with pytest.raises(RuntimeError, match=r"Answers.prox gave \[inf\]"):
        fleet.play(2)
