"""What robots measure, and how that changes. Each is planned like a fault."""

from functools import partial
from typing import Any

import numpy as np

from ...consensus.objective import OwnObjective
from ...consensus.quantities import UNNAMED, Quantity
from .intruders import Convict
from .plan import Plan
from .robot import Robot

_NOT_HERE = "none, since this fleet's update or objective takes no such readings"
_NUMBER = "heat"


def named_quantities(plan: Plan) -> str:
    """The scenario's value becomes one quantity, and a heading another."""
    fleet = plan.fleet
    if not _has_readings(plan) or any(map(_aims, fleet.robots.values())):
        return _NOT_HERE
    heading = Quantity(kind="angle", unit="degrees", budget=fleet.budget and 2.0 * len(fleet.robots))
    for robot in fleet.robots.values():
        config, value = robot.config, {_NUMBER: robot.input, "heading": [plan.dice.uniform(0, 360)]}
        quantities = {_NUMBER: config.layout.quantities[UNNAMED], "heading": heading}
        robot.reconfigure(quantities=quantities, value=value, low=-4.0, high=4.0)
    return f"the fleet agrees on {_NUMBER} and on a heading"


def weighted_readings(plan: Plan) -> str:
    if not _has_readings(plan):
        return _NOT_HERE
    for robot in plan.fleet.honest.values():
        weight = plan.dice.choice([0, 1, *[round(plan.dice.uniform(0.1, 1), 2)] * 2])
        if plan.dice.random() < 0.5:
            robot.reconfigure(weight=weight)
        else:
            give = partial(robot.set_input, plan.reading(robot), weight)
            plan.at(plan.moment(), f"{robot.name!r} has a reading of weight {weight:g}", give)
    return "each robot has a weight, in its config or with a reading"


def missing_readings(plan: Plan) -> str:
    if not _has_readings(plan):
        return _NOT_HERE
    robots, dice, stories = list(plan.fleet.honest.values()), plan.dice, []
    for robot in dice.sample(robots, min(round(len(robots) ** dice.random()), 8)):
        match dice.choice(["starts without a reading", "withdraws a reading", "lets its readings expire"]):
            case "starts without a reading" as how:
                robot.reconfigure(value=None, dimensions=None if robot.config.quantities else len(robot.input))
            case "withdraws a reading" as how:
                nothing = dict.fromkeys(plan.reading(robot)) if robot.config.quantities else None
                plan.at(plan.moment(), f"{robot.name!r} {how}", partial(robot.set_input, nothing))
            case how:
                robot.reconfigure(input_max_age=dice.uniform(1, 30) * plan.period)
        stories.append(f"{robot.name!r} {how}")
    return "; ".join(stories)


def changing_inputs(plan: Plan) -> str:
    for _ in range(count := round(40 ** plan.dice.random())):
        robot = plan.robot()
        if robot.config.objective and robot.config.objective.rows is not None:
            _measure_anew(plan, robot, robot.config.objective)
            continue
        value = plan.reading(robot)
        plan.at(plan.moment(), f"{robot.name!r} has a new input", partial(robot.set_input, value))
    return f"{count} new inputs"


def widened_range(plan: Plan) -> str:
    """A member that was banned before must stay out, and a reading beyond the old range must count."""
    fleet, (convict, victim), time = plan.fleet, plan.intruder(Convict), plan.moment()
    config = victim.config
    if config.objective:
        return "none, since the range is part of this fleet's problem"
    name, key = (_NUMBER, f"quantities.{_NUMBER}.high") if config.quantities else (UNNAMED, "high")
    quantity = config.layout.quantities[name]
    high = quantity.range.high + quantity.range.width
    fleet.liars.add(convict.name)
    plan.at(0, f"{convict.name!r} sends {victim.name!r} a value beyond any range", convict.enter)
    plan.at(time, f"the operator sets {key} = {high:g}", lambda: None)
    for robot in fleet.robots.values():
        order: dict[str, Any] = {key: high}
        fleet.clock.at(time + plan.dice.random() * 3 * plan.period, partial(robot.reassign, **order))
    if config.runs_free and not fleet.budget:
        give = partial(victim.set_input, {name: [high] * quantity.dimensions})
        plan.at(plan.calm + 20 * plan.period, f"{victim.name!r} reads {high:g}", give)
    return f"the operator sets {key} = {high:g} at {time:.1f} s, while {victim.name!r} has banned {convict.name!r}"


def _has_readings(plan: Plan) -> bool:
    config = plan.robot().config
    return config.runs_free and not config.objective


def _aims(robot: Robot) -> bool:
    """Whether it attacks with a target, which fits only the scenario's own value."""
    injection = robot.control and robot.control.injection
    return bool(injection and "target" in injection.attack)


def _measure_anew(plan: Plan, robot: Robot, objective: OwnObjective) -> None:
    """It gains a copy of some robot's rows, which fit whatever kind of cost the fleet has."""
    other = plan.robot().config.objective
    rows = np.array([*(objective.rows or ()), *((other and other.rows) or ())])
    cost = objective.checked_cost(rows, np.array(robot.input), robot.config.range)
    plan.at(plan.moment(), f"{robot.name!r} has a new cost", partial(robot.set_cost, cost))
