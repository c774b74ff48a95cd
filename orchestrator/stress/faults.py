"""The kinds of fault that a history draws from, and which protocols promise to survive each.

A kind is a function that plans one fault and says what it is. All of a passing fault is over by `Plan.calm`.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from ...consensus import Protocol
from ...consensus.detectors import find_detector
from ...consensus.link_faults import LinkFaults
from ...consensus.updates import find_update
from . import changes, evasions, readings, worlds
from .fleet import Fleet
from .intruders import Churner, Flapper, Forger, Intruder, Skipper
from .open_broker import dishonest_broker
from .plan import Plan
from .robot import Robot
from .sensor import Hookup, VirtualSensor


def _sensor(robot: Robot) -> VirtualSensor:
    assert robot.sensor
    return robot.sensor


def _cut_out(fleet: Fleet, robot: Robot) -> None:
    fleet.unusable |= {frozenset((robot.name, neighbor)) for neighbor in robot.config.neighbors}


# Passing faults.


def bad_links(plan: Plan) -> str:
    dice, net = plan.dice, plan.fleet.net
    most = {"loss": 0.6, "delay": 5 * plan.period, "reorder": 0.3, "duplicate": 0.3}
    drawn = {key: round(dice.uniform(0, most[key]), 3) for key in dice.sample(list(most), dice.randint(1, 4))}
    what = "links with " + ", ".join(f"{key} {amount}" for key, amount in drawn.items())
    faults, seed = LinkFaults(**drawn), str(dice.random())
    if dice.random() < 0.5:
        return plan.during(what, lambda: net.set_faults(faults, seed), lambda: net.set_faults(None))
    plan.at(plan.period, what, lambda: net.set_faults(faults, seed))
    plan.at(max(plan.calm, plan.period), f"over: {what}", lambda: net.set_faults(None))
    return f"{what}, until {plan.calm:.1f} s"


def partition(plan: Plan) -> str:
    names, cut_off = list(plan.fleet.robots), plan.fleet.net.cut_off
    side = sorted(plan.dice.sample(names, plan.dice.randint(1, len(names) - 1)))
    return plan.during(f"a partition cuts off {side}", lambda: cut_off.update(side), cut_off.clear)


def broker_outage(plan: Plan) -> str:
    hit = list(plan.fleet.robots.values()) if plan.dice.random() < 0.5 else [plan.robot()]

    def connect(connected: bool) -> None:
        for robot in hit:
            robot.set_connected(connected)

    what = "the broker is down" if len(hit) > 1 else f"{hit[0].name!r} loses the broker"
    return plan.during(what, lambda: connect(False), lambda: connect(True))


def _crash(plan: Plan, fate: str, saves_lost: float) -> str:
    robot = plan.robot()

    def restart() -> None:
        for _ in range(int(min(saves_lost, len(robot.saves)))):
            robot.saves.pop()
        robot.start()

    return plan.during(f"{robot.name!r} is killed, and its state is {fate}", robot.kill, restart)


def crash_with_kept_state(plan: Plan) -> str:
    return _crash(plan, "kept", 0)


def crash_with_stale_state(plan: Plan) -> str:
    return _crash(plan, "stale", 60 ** plan.dice.random())


def crash_with_lost_state(plan: Plan) -> str:
    return _crash(plan, "lost", math.inf)


def slow_sensor(plan: Plan) -> str:
    robot, lag = plan.robot(), plan.period * 50 ** plan.dice.random()
    sensor, usual = _sensor(robot), _sensor(robot).lag
    what = f"the sensor of {robot.name!r} answers {sensor.hookup}, {lag:.2f} s late"
    return plan.during(what, lambda: setattr(sensor, "lag", lag), lambda: setattr(sensor, "lag", usual))


def partial_sensor(plan: Plan) -> str:
    robot, share = plan.robot(), plan.dice.choice([0, plan.dice.random()])
    sensor, what = _sensor(robot), f"the sensor of {robot.name!r} scores {share:.0%} of the messages"
    return plan.during(what, lambda: setattr(sensor, "coverage", share), lambda: setattr(sensor, "coverage", 1))


# Members that break the protocol.


def _liar(plan: Plan, intruder: Intruder, what: str) -> str:
    """It scores well at first, and 0 once it has turned."""
    enters = plan.moment()
    turns = plan.dice.uniform(enters, max(plan.calm, enters))
    plan.fleet.liars.add(intruder.name)
    plan.at(enters, f"{intruder.name!r} joins", intruder.enter)
    plan.at(turns, f"{intruder.name!r} scores 0 from now on", intruder.turn)
    return f"{intruder.name!r} {what}, and scores 0 from {turns:.1f} s"


def skipped_rounds(plan: Plan) -> str:
    intruder, victim = plan.intruder(Skipper)
    return _liar(plan, intruder, f"lies to {victim.name!r} in every fourth round")


def churned_offsets(plan: Plan) -> str:
    intruder, victim = plan.intruder(Churner, sorts_first=True)
    victim.rig_sensor(Hookup.PER_MESSAGE, lag=plan.period / 2)
    return _liar(
        plan, intruder, f"keeps renumbering its rounds for {victim.name!r}, whose sensor is half a period late"
    )


def false_sums(plan: Plan) -> str:
    intruder, victim = plan.intruder(Forger)
    return _liar(plan, intruder, f"sends {victim.name!r} false sums or flows")


def vanishing_member(plan: Plan) -> str:
    intruder, victim = plan.intruder(Intruder)
    plan.fleet.liars.add(intruder.name)
    return plan.during(f"{intruder.name!r} lies to {victim.name!r} unnoticed", intruder.enter, intruder.leave)


def unscored_member(plan: Plan) -> str:
    intruder, victim = plan.intruder(Intruder)
    enters, blind_to = plan.moment(), _sensor(victim).blind_to
    plan.fleet.liars.add(intruder.name)
    plan.at(enters, f"{intruder.name!r} joins", intruder.enter)
    plan.at(enters + 8 * plan.period, f"{intruder.name!r} is scored no more", lambda: blind_to.add(intruder.name))
    return f"{intruder.name!r} lies to {victim.name!r} from {enters:.1f} s, and is scored only at first"


def flapping_member(plan: Plan) -> str:
    intruder, victim = plan.intruder(Flapper)
    plan.fleet.liars.add(intruder.name)
    what = f"{intruder.name!r} flaps its link to {victim.name!r}, with good scores"
    return plan.during(what, intruder.enter, intruder.leave)


# Faults that last.


def dead_sensor(plan: Plan) -> str:
    robot = plan.robot()
    _sensor(robot).blind_to.update(robot.config.neighbors)
    _cut_out(plan.fleet, robot)
    return f"the sensor of {robot.name!r} never starts"


def blind_spot(plan: Plan) -> str:
    robot, neighbor = plan.link()
    _sensor(robot).blind_to.add(neighbor)
    plan.fleet.unusable.add(frozenset((robot.name, neighbor)))
    return f"{robot.name!r} never has a reading of {neighbor!r}"


def freak_score(plan: Plan) -> str:
    robot, neighbor = plan.link()
    what = f"{robot.name!r} gets one score of 0 for its honest neighbor {neighbor!r}"
    plan.at(time := plan.moment(), what, lambda: _sensor(robot).next_score.update({neighbor: 0.0}))
    plan.fleet.in_doubt.add(frozenset((robot.name, neighbor)))
    return f"{what}, at {time:.1f} s"


def unequal_patience(plan: Plan) -> str:
    robot, factor = plan.robot(), plan.dice.choice([2, 3])
    config = robot.config
    robot.reconfigure({"patience": factor * config.protocol.patience}, deadline=factor * config.deadline)
    return f"{robot.name!r} has {factor} times the others' patience and deadline"


def unequal_kappa(plan: Plan) -> str:
    robot, kappa = plan.robot(), plan.dice.choice([2.0, 30.0])
    robot.reconfigure({"kappa": kappa})
    return f"{robot.name!r} has kappa = {kappa:g}"


def unequal_rho(plan: Plan) -> str:
    robot, factor = plan.robot(), plan.dice.choice([0.3, 1000])
    protocol = robot.config.protocol
    key = "rho" if protocol.rho else "rho_factor"  # A number for rho would stop its links from following the curvature.
    robot.reconfigure({key: factor * (protocol.rho or protocol.rho_factor or 1)})
    return f"{robot.name!r} has {factor:g} times the others' rho"


def fading_flows(plan: Plan) -> str:
    rounds = plan.dice.choice([5, 30, 100])
    for robot in plan.fleet.robots.values():
        robot.reconfigure({"fade": rounds})
    return f"the flow of a lost link fades over {rounds} rounds"


def unequal_range(plan: Plan) -> str:
    robot = plan.robot()
    name, quantity = max(robot.config.layout.quantities.items(), key=lambda entry: not entry[1].is_angle)
    low = quantity.range.low - quantity.range.width
    if named := robot.config.quantities:
        robot.reconfigure(quantities=named | {name: quantity.model_copy(update={"low": low})})
    else:
        robot.reconfigure(low=low)
    _cut_out(plan.fleet, robot)
    return f"{robot.name!r} has a wider range"


def unequal_periods(plan: Plan) -> str:
    periods = {plan.robot(): round(plan.period * 5 ** plan.dice.uniform(-0.3, 1), 4) for _ in range(3)}
    for robot, period in periods.items():
        robot.reconfigure(period=period)
    return "periods of " + ", ".join(f"{period} s at {robot.name!r}" for robot, period in periods.items())


class Kind(NamedTuple):
    plan: Callable[[Plan], str]
    chance: float
    """Of being in a history."""
    needs_scores: bool = False
    needs_free_running: bool = False
    needs_costs: bool = False

    @property
    def name(self) -> str:
        return self.plan.__name__.replace("_", " ")

    def applies_to(self, protocol: Protocol) -> bool:
        return self.needs_costs <= find_update(protocol.update).takes_costs

    def is_promised_by(self, protocol: Protocol) -> bool:
        update = find_update(protocol.update)
        return (
            self.applies_to(protocol)
            and self.needs_free_running <= (update.runs_free and update.reaches_nominal)
            and self.needs_scores <= judges_scores(protocol)
        )


def judges_scores(protocol: Protocol) -> bool:
    return find_detector(protocol.detector).uses_scores


# In the order of planning: first who is in the fleet, then what changes for good, then what changes for a while.
KINDS = [
    Kind(worlds.larger_fleet, 0.05, needs_free_running=True),
    Kind(changes.removed_robot, 0.1),
    Kind(evasions.uncaught_member, 0.1, needs_free_running=True),
    Kind(worlds.slow_links, 0.05, needs_free_running=True),
    Kind(worlds.lossy_links, 0.05, needs_free_running=True),
    Kind(readings.named_quantities, 0.1, needs_free_running=True),
    Kind(readings.weighted_readings, 0.1, needs_free_running=True),
    Kind(readings.missing_readings, 0.15, needs_free_running=True),
    Kind(readings.changing_inputs, 0.3, needs_free_running=True),
    Kind(readings.widened_range, 0.1),
    Kind(fading_flows, 0.1, needs_free_running=True),
    Kind(unequal_patience, 0.15),
    Kind(unequal_kappa, 0.15, needs_free_running=True),
    Kind(unequal_rho, 0.15, needs_costs=True),
    Kind(unequal_periods, 0.25, needs_free_running=True),
    Kind(skipped_rounds, 0.15, needs_scores=True),
    Kind(churned_offsets, 0.15, needs_scores=True),
    Kind(false_sums, 0.15, needs_scores=True),
    Kind(vanishing_member, 0.15),
    Kind(unscored_member, 0.15, needs_scores=True),
    Kind(flapping_member, 0.1, needs_free_running=True),
    Kind(evasions.echoing_member, 0.15, needs_free_running=True),
    Kind(evasions.borrowed_scores, 0.05, needs_scores=True, needs_free_running=True),
    Kind(evasions.timed_lies, 0.05, needs_scores=True, needs_free_running=True),
    Kind(evasions.weakened_link, 0.05, needs_free_running=True),
    Kind(evasions.false_period, 0.05, needs_free_running=True),
    Kind(worlds.rare_scores, 0.05, needs_scores=True),
    Kind(unequal_range, 0.05, needs_free_running=True),
    Kind(dead_sensor, 0.1, needs_scores=True, needs_free_running=True),
    Kind(blind_spot, 0.1, needs_scores=True, needs_free_running=True),
    Kind(freak_score, 0.1, needs_scores=True, needs_free_running=True),
    Kind(changes.pardoned_robot, 0.1, needs_scores=True),
    Kind(changes.roaming, 0.15),
    Kind(changes.added_robot, 0.1),
    Kind(dishonest_broker, 0.1),
    Kind(bad_links, 0.6),
    Kind(partition, 0.3),
    Kind(broker_outage, 0.2),
    Kind(crash_with_kept_state, 0.25),
    Kind(crash_with_stale_state, 0.25),
    Kind(crash_with_lost_state, 0.25),
    Kind(worlds.repeated_restarts, 0.1),
    Kind(slow_sensor, 0.25),
    Kind(partial_sensor, 0.25),
]
