"""The faults in which a member gets around the scores: with a trick, or because the sensor never catches it."""

from functools import partial

from ...consensus.updates import find_update
from .evaders import Evader, Impostor, Rotator, Sluggard, TimedLiar, Weakener
from .intruders import Echo, Flapper, Intruder
from .plan import Plan
from .sensor import Hookup


def _once_settled(plan: Plan, intruder: Intruder, what: str) -> str:
    plan.fleet.sequels.append((partial(plan.at, 0, what, intruder.enter), intruder.leave))
    return f"{what}, once the fleet has settled"


def _against_a_sensor(plan: Plan, kind: type[Evader], hookup: Hookup, trick: str) -> str:
    intruder, victim = plan.intruder(kind)
    victim.rig_sensor(hookup, lag=plan.period / 5)
    return _once_settled(plan, intruder, f"{intruder.name!r} {trick} to {victim.name!r}")


def echoing_member(plan: Plan) -> str:
    intruder, victim = plan.intruder(Echo)
    trick = "takes one offset" if intruder.name < victim.name else "skips rounds"
    return _once_settled(plan, intruder, f"{intruder.name!r} echoes the true values of {victim.name!r}, but {trick}")


def borrowed_scores(plan: Plan) -> str:
    return _against_a_sensor(plan, Impostor, Hookup.CALLBACK, "passes lies off as true messages")


def timed_lies(plan: Plan) -> str:
    return _against_a_sensor(plan, TimedLiar, Hookup.PER_SENDER, "covers each lie with a true message")


def weakened_link(plan: Plan) -> str:
    intruder, victim = plan.intruder(Weakener)
    return _once_settled(plan, intruder, f"{intruder.name!r} lies to {victim.name!r}, and then weakens its link")


def false_period(plan: Plan) -> str:
    intruder, victim = plan.intruder(Sluggard)
    what = f"{intruder.name!r} claims a long period, lies to {victim.name!r} and vanishes"
    plan.fleet.liars.add(intruder.name)
    return plan.onward(what, intruder.enter)


def uncaught_member(plan: Plan) -> str:
    """A fleet that has no budget gets one, and inputs so close together that it is enough on any graph."""
    fleet, config = plan.fleet, plan.robot().config
    if config.objective or not find_update(config.protocol.update).takes_budget:
        return "none, since this fleet can have no budget for its mean"
    if not fleet.budget:
        low, spread = config.low + config.range.width / 4, config.range.width / 40
        fleet.input_range, fleet.budget = (low, low + spread), spread * max(len(fleet.robots) / 4, 1)
        for robot in fleet.robots.values():
            robot.reconfigure({"budget": fleet.budget}, value=plan.reading(robot))
    intruder, victim = plan.intruder(plan.dice.choice([Intruder, Flapper, Rotator]))
    what = f"{intruder.name!r} lies to {victim.name!r} with good scores, against a budget of {fleet.budget:g}"
    fleet.uncaught[intruder.name] = intruder.leave
    return plan.onward(what, intruder.enter)
