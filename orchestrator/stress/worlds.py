"""Slow and sparse worlds, in which nobody is at fault. Each is planned like a fault, and most last for good.

They multiply the rounds that a fleet needs. Each draws only as much as those before it have left, so that a history
stays affordable, and any one of them alone can reach its extreme.
"""

import networkx as nx

from .plan import Plan
from .sensor import Hookup

_MAX_ROBOTS = 30
_MAX_SLOWNESS = 25


def larger_fleet(plan: Plan) -> str:
    """One of the scenario's robots becomes the first node of the shape."""
    fleet, anchor = plan.fleet, plan.robot()
    if (room := _MAX_ROBOTS - len(fleet.robots)) < 3:
        return "none, since the fleet is large already"
    size = round(4 * ((room + 1) / 4) ** plan.dice.random() ** 2)
    shapes = {
        "line": nx.path_graph(size),
        "star": nx.relabel_nodes(nx.star_graph(size - 1), {0: 1, 1: 0}),
        "barbell": nx.barbell_graph(max(size // 3, 2), size - 2 * max(size // 3, 2)),
    }
    shape = plan.dice.choice(list(shapes))
    names = [anchor.name, *(plan.new_name(f"{shape}-{node}") for node in range(1, size))]
    for node, name in enumerate(names[1:], 1):
        value = plan.reading(anchor)
        neighbors = [names[other] for other in shapes[shape][node]]
        fleet.add(anchor.config.model_copy(update={"name": name, "neighbors": neighbors, "value": value}))
    anchor.reconfigure(neighbors=[*anchor.config.neighbors, *(names[other] for other in shapes[shape][0])])
    fleet.links = sorted({*fleet.links, *((names[a], names[b]) for a, b in shapes[shape].to_directed().edges)})
    fleet.slowness *= size / 4 if shape == "star" else (size / 4) ** 2
    return f"a {shape} of {size} robots begins at {anchor.name!r}"


def slow_links(plan: Plan) -> str:
    periods = round(_slow_down(plan, skew=2), 1)
    plan.fleet.net.latency = periods * plan.period
    return f"every message takes {periods:g} periods"


def lossy_links(plan: Plan) -> str:
    loss = round(1 - _slow_down(plan, skew=0.5) ** -0.5, 2)  # A flow needs a message in each direction.
    plan.fleet.net.lose(loss, plan.dice.random())
    return f"{loss:.0%} of all messages are lost"


def rare_scores(plan: Plan) -> str:
    """Where a score is for one message, the fleet moves only as often as it gets one. So that is not for good."""
    fleet, periods = plan.fleet, round(200 ** plan.dice.random())
    robots = list(fleet.honest.values()) if plan.dice.random() < 0.5 else [plan.robot()]
    sensors = [robot.sensor for robot in robots if robot.sensor and not robot.sensor.rigged]
    for sensor in sensors:
        sensor.interval = periods * plan.period
        if sensor.hookup is not Hookup.PER_SENDER:
            fleet.clock.at(plan.calm + 8 * sensor.interval, setattr, sensor, "interval", 0)
    fleet.extra_rounds += 10 * periods
    return f"{'every sensor' if robots[1:] else f'the sensor of {robots[0].name!r}'} scores once in {periods} periods"


def repeated_restarts(plan: Plan) -> str:
    robot, count, time = plan.robot(), plan.dice.randint(3, 12), plan.moment()
    loses_state = plan.dice.random() < 0.5

    def restart() -> None:
        if loses_state:
            robot.saves.clear()
        robot.start()

    for _ in range(count):
        plan.at(min(time, plan.calm), f"{robot.name!r} restarts", restart)
        time += plan.period * 30 ** plan.dice.random()
    return f"{robot.name!r} restarts {count} times, {'without' if loses_state else 'with'} its state"


def _slow_down(plan: Plan, skew: float) -> float:
    """A factor from 1 to as much as there is room for. A `skew` above 1 makes large ones rare."""
    factor = max(_MAX_SLOWNESS / plan.fleet.slowness, 1) ** plan.dice.random() ** skew
    plan.fleet.slowness *= factor
    return factor
