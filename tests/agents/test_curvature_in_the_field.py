"""Robots with unscaled features, which learn their links' weights from each other. On the virtual clock."""

import json
import random

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from support import long
from support.objectives import lstsq, samples, unscaled
from support.virtual import RING, Virtual
from trustmesh.agents import LeastSquares
from trustmesh.consensus.link_faults import LinkFaults
from trustmesh.consensus.quadratics import packed, unpacked
from trustmesh.orchestrator.stress.intruders import Echo, Intruder

ROWS = dict(zip(RING, unscaled(samples(4, unknowns=3, each=2)), strict=True)) | {"c": np.empty((0, 4))}
BEST = lstsq([*ROWS.values()])


def fitting(rows=ROWS, protocol=(), **own):
    """No robot's rows determine the unknowns, and one has none."""
    size = rows["a"].shape[1] - 1
    keys = {
        name: {"value": [RING[name][1]] * size, "objective": {"kind": "least_squares", "rows": rows[name].tolist()}}
        for name in RING
    }
    return Virtual("admm", RING, {"protocol": protocol}, **{name: keys[name] | own.get(name, {}) for name in RING})


def values(fleet):
    return np.array([fleet[name].machine.participant.value for name in RING])


def error(fleet, best=BEST):
    return np.abs(values(fleet) - best).max()


def gradient(fleet):
    pairs = zip(ROWS.values(), values(fleet), strict=True)
    return np.abs(sum(rows[:, :-1].T @ (rows @ [*value, -1]) for rows, value in pairs)).max()


def true(root):
    return root


def vast(root):
    return 1e60 * np.eye(3)


def with_intruder(fleet, kind, claim, rounds=60):
    """`claim` makes the root that it sends of its victim's."""

    class Claiming(kind):
        def message(self, heard, value, **keys):
            root = claim(own := unpacked(heard.curvature.root, 3))
            pull = (own.T @ own + root.T @ root) / 4 @ np.subtract(value, heard.value)
            flow = -np.array(heard.flows.get(self.name, [0.0] * 3)) - pull
            return super().message(heard, value) | {
                "curvature": {"root": packed(root), "factor": 0.5},
                "flows": {"a": flow.tolist()},
            }

    intruder = Claiming("x", fleet["a"], fleet, random.Random(0))
    fleet.started(rounds)
    intruder.enter()
    return intruder


def test_they_reach_lstsq_over_bad_links_and_with_unequal_periods_and_factors():
    fleet = fitting(a={"protocol": {"rho_factor": 500}}, b={"period": 0.2}).started(1)
    fleet.net.set_faults(LinkFaults(loss=0.2, delay=0.2))
    assert error(fleet.play(200)) < 1e-6
    assert not fleet.troubles() and fleet.survey().verdict == "agreed"


def test_a_restart_and_a_new_neighbor_move_nothing_and_new_units_are_followed():
    fleet = fitting().started(120)
    fleet["c"].tell(fleet["c"].machine, fleet["c"].machine.stop)
    fleet["c"].start()
    fleet["b"].machine.set_neighbors(["x", "c", "a"])
    assert max(error(fleet.play(1)) for _ in range(15)) < 1e-6
    other = {name: rows[:, [2, 0, 1, 3]] * [1, -1, 1, 1] for name, rows in ROWS.items()}
    for name, rows in other.items():
        fleet[name].set_cost(LeastSquares.from_rows(rows))
    assert error(fleet.play(300), lstsq([*other.values()])) < 1e-6


def test_a_cost_that_flattens_under_loss_is_followed_without_a_long_wait():
    rows = {name: 100 * own for name, own in zip(RING, samples(4, unknowns=1), strict=True)}
    fleet = fitting(rows).started(1)
    fleet.net.lose(0.4)
    rows["b"] = rows["b"] * [0.01, -0.01]
    fleet.play(150)["b"].set_cost(LeastSquares.from_rows(rows["b"]))
    assert error(fleet.play(230), lstsq([*rows.values()])) < 1e-6


def test_a_neighbor_with_one_number_for_rho_agrees_with_them():
    rows = dict(zip(RING, samples(4, unknowns=2), strict=True))
    fleet = fitting(rows, b={"protocol": {"rho": 1.0}}).started(120)
    assert error(fleet, lstsq([*rows.values()])) < 1e-6
    assert [name for name in RING if fleet[name].machine.participant.message.curvature] == ["a", "c", "d"]


@pytest.mark.parametrize("claim", [true, long(vast)])
def test_a_liar_that_is_caught_leaves_nothing_behind(claim):
    liar = with_intruder(fleet := fitting(), Intruder, claim)
    assert error(fleet.play(40)) > 0.1
    liar.turn()
    assert error(fleet.play(480 if claim is vast else 160)) < 1e-6


def test_a_link_that_is_weakened_along_one_axis_loses_its_flow():
    with_intruder(fleet := fitting(), Intruder, lambda own: np.diag(sizes))
    sizes = [1e8, 1e8, 1e8]
    update = fleet.play(20)["a"].machine.participant.update
    before, sizes[0], least = np.abs(update.flows[-1]).max(), 1, np.inf
    for _ in range(15):
        fleet.play(1)
        least = min(least, np.abs(update.flows[-1]).max())
    assert least < before / 2


@pytest.mark.parametrize("claim", [true, vast])
def test_a_liar_stays_within_the_budget_and_is_reported(claim):
    with_intruder(fleet := fitting(protocol={"budget": 3e6}), Intruder, claim)
    assert 1e6 < gradient(fleet.play(120)) < 2 * 3e6
    assert {*fleet.troubles()["a"]} <= {"neighbor_over_budget", "over_budget"}


def test_under_a_budget_a_vast_claim_cannot_hold_the_fleet_back():
    with_intruder(fleet := fitting(protocol={"budget": 1e12}), Echo, vast)
    fleet.play(30)["b"].set_cost(LeastSquares.from_rows(ROWS["b"] + [0, 0, 0, 1e5]))
    before = values(fleet)
    assert np.abs(values(fleet.play(30)) - before).max() > 1e-3


def test_the_audit_sees_a_value_that_is_off_along_a_soft_axis():
    fleet = fitting(protocol={"rho": 1e11}, **{name: {"value": [1.0] * 3} for name in RING}).started(100)
    survey = fleet.survey()
    assert survey.spread < survey.tolerance < 0.1 < error(fleet) and not fleet.troubles()
    assert survey.verdict == "displaced" and "not the minimum" in survey.summary


def test_a_minimum_beyond_the_range_gives_the_best_value_within_it():
    rows = {name: np.array([[1, 1000 + at, 9 + 0.001 * (1000 + at)]]) for at, name in enumerate(RING)}
    table = np.vstack([*rows.values()])
    fleet = fitting(rows).started(120)
    assert error(fleet, lsq_linear(table[:, :2], table[:, 2], bounds=(-4, 4), method="bvls").x) < 1e-6
    assert ["at_edge"] in fleet.troubles().values() and fleet.survey().verdict == "agreed"


@pytest.mark.parametrize("claim", [[], [1.0], [0.0] * 6, [1e308] * 6, [5e-324] * 6, [1e308, 0, 0, 0, 0, 1e-308]])
def test_any_numbers_in_a_claim_leave_the_values_finite(claim):
    fleet = fitting().started(20)
    fleet["b"].machine.participant.update.shared_curvature = lambda: (claim, 1e-320 if len(claim) % 2 else 1e308)
    assert np.isfinite(values(fleet.play(10))).all()


def test_a_curvature_that_would_not_fit_into_a_message_is_not_sent():
    rows = dict(zip(RING, samples(4, unknowns=64, each=1), strict=True))
    fleet = fitting(rows, a={"neighbors": [*"bdefghijklmn"]}).started(8)
    sent = {name: fleet[name].machine.participant.message for name in "ab"}
    assert sent["b"].curvature and "curvature" not in json.loads(sent["a"].encode())
