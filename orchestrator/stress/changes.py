"""What changes in a living fleet without being a fault: links and members. Each is planned like a fault."""

from functools import partial

from .plan import Plan
from .robot import Robot


def roaming(plan: Plan) -> str:
    """The programs at both ends drop a link and take it up again, each in its own time."""
    robot, neighbor = plan.link()
    spells = []
    for end, other in ((robot, neighbor), (plan.fleet.honest[neighbor], robot.name)):

        def choose(*, wanted: bool, end: Robot = end, other: str = other) -> None:
            if end.machine:
                others = [name for name in end.machine.neighborhood.wanted if name != other]
                end.machine.set_neighbors(others + [other] * wanted)

        what = f"{other!r} is out of range of {end.name!r}"
        spells.append(plan.during(what, partial(choose, wanted=False), partial(choose, wanted=True)))
    return "; ".join(spells)


def added_robot(plan: Plan) -> str:
    fleet, robot, time = plan.fleet, plan.robot(), plan.moment()
    fleet.late.add(robot.name)
    plan.at(time, f"{robot.name!r} is added", robot.start)
    for neighbor in (fleet.honest[name] for name in robot.config.neighbors if name in fleet.honest):
        if others := [name for name in neighbor.config.neighbors if name != robot.name]:
            neighbor.reconfigure(neighbors=others)
            fleet.clock.at(time, partial(neighbor.reassign, add=robot.name))
    return f"{robot.name!r} is added at {time:.1f} s"


def removed_robot(plan: Plan) -> str:
    """It goes on talking, so only the order keeps it out."""
    fleet, robot, time = plan.fleet, plan.robot(), plan.moment()
    rest = fleet.honest.keys() - {robot.name}
    if not any(rest >= set(link) for link in fleet.links):
        return "none, since the rest would have no link"
    del fleet.honest[robot.name]
    fleet.liars.add(robot.name)
    plan.at(time, f"{robot.name!r} is removed", lambda: None)
    for neighbor in (fleet.honest[name] for name in robot.config.neighbors if name in fleet.honest):
        fleet.clock.at(time, partial(neighbor.reassign, drop=robot.name))
    return f"{robot.name!r} is removed at {time:.1f} s"


def pardoned_robot(plan: Plan) -> str:
    """Its neighbor takes it for a liar for a while, and is then told to forget that."""
    robot, neighbor = plan.link()
    assert robot.sensor
    framed = robot.sensor.framed

    def repair() -> None:
        framed.discard(neighbor)
        # Scores that are still on their way would convict it again.
        plan.fleet.clock.at(plan.fleet.clock.now + 60 * plan.period, partial(robot.reassign, pardon=neighbor))

    return plan.during(f"{neighbor!r} scores 0 at {robot.name!r} until a pardon", partial(framed.add, neighbor), repair)
