"""What must hold of a fleet: all the time, and once its faults have stopped."""

from collections import deque
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...agents.protocol import Machine
from ...agents.protocol.peer import LinkState
from ...consensus.arrays import Floats, Indices
from ...consensus.nominal import nominal_shares
from ...consensus.updates import find_update
from ..monitor.judgment import Criteria, judge
from ..monitor.status_board import Claim
from ..monitor.survey import Verdict
from ..network import Network
from ..scenario.solutions import minimize
from .faults import judges_scores
from .fleet import Fleet
from .robot import Robot

_TOLERANCE = 1e-6 / 8  # Of the range: 1e-6 in the paper's.
_NOTICEABLE = 3e-3  # Of the range. `status` lets a spread and an error of a thousandth each pass.
_MAX_GROWTH = 300  # Entries in one container. An agent's own buffers hold 256 at most.


class Problem(NamedTuple):
    check: str
    detail: str
    size: float = np.inf
    """How far off it is, to tell a fleet that is on its way from one that is stuck."""


class Checker:
    """Make it before any fault is planned, while the configs are still the scenario's."""

    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        config = next(iter(fleet.honest.values())).config
        self._protocol = config.protocol
        self._tolerance = _TOLERANCE * config.range.width
        self._width = config.range.width
        self._exact = find_update(config.protocol.update).reaches_nominal
        self._minimize = lru_cache(minimize)
        self._first_sizes: dict[str, dict[str, int]] = {}

    def breach(self) -> Problem | None:
        """What is never allowed."""
        if forgery := self._fleet.net.carrier.breach:
            return Problem("forgery", forgery)
        for robot, machine in self._running():
            if robot.name not in self._first_sizes:
                self._first_sizes[robot.name] = dict(_sizes(machine, "", set()))
            value, (low, high) = np.array(machine.participant.value), machine.config.range
            if not np.all((low <= value) & (value <= high)):
                return Problem("range", f"{robot.name!r} left the range, to {_shown(machine.participant.value)}")
        return None

    def growth(self) -> Problem | None:
        for robot, machine in self._running():
            for path, size in _sizes(machine, "", set()):
                if size > self._first_sizes.get(robot.name, {}).get(path, 0) + _MAX_GROWTH:
                    return Problem("growth", f"in {robot.name!r}, {path[1:]} has grown to {size:,} entries")
        return None

    def shortfall(self) -> Problem | None:
        """What keeps the fleet from being right at this moment."""
        value, trust = self._wrong_value(), self._misplaced_trust()
        if trust and value:
            return trust._replace(detail=f"{trust.detail}, and {value.detail}", size=value.size)
        return trust or value

    def silence(self, shortfall: Problem) -> Problem | None:
        """A fleet may be wrong for a while, but not without a word from a robot or from `status`."""
        if not _NOTICEABLE * self._width < shortfall.size < np.inf or self._fleet.uncaught:
            return None
        running = {name: robot.status for name, robot in self._fleet.robots.items() if robot.machine and robot.status}
        if any(status.troubles for name, status in running.items() if name in self._fleet.honest):
            return None
        claims = {name: Claim(status.state, 0, status) for name, status in running.items()}
        if judge(claims, {}, Criteria()).verdict is not Verdict.AGREED:
            return None
        return Problem("silence", f"{shortfall.detail}, but no robot names a trouble, and the verdict is `agreed`")

    def _running(self) -> Iterator[tuple[Robot, Machine]]:
        return ((robot, robot.machine) for robot in self._fleet.honest.values() if robot.machine)

    def _misplaced_trust(self) -> Problem | None:
        for robot, machine in self._running():
            assert robot.sensor
            recently = self._fleet.clock.now - 10 * self._fleet.longest_period
            for name in sorted(self._fleet.liars & machine.peers.keys()):
                if name in machine.participant.trusted:
                    return Problem("exclusion", f"{robot.name!r} still trusts {name!r}")
                scoring_0 = robot.sensor.last_attack_at.get(name, -np.inf) > recently and judges_scores(self._protocol)
                if scoring_0 and machine.peers[name].state not in (LinkState.EXCLUDED, LinkState.BANNED):
                    return Problem("exclusion", f"{robot.name!r} has not excluded {name!r}, which keeps scoring 0")
        return None

    def _wrong_value(self) -> Problem | None:
        """`refund` and flows promise the nominal value. Others must agree, within the inputs unless lied to."""
        robots, network = list(self._fleet.honest.values()), self._usable_network()
        inputs, weights = np.array([robot.input for robot in robots]), np.array([robot.weights for robot in robots])
        values = np.array([machine.participant.value for _, machine in self._running()])
        right = np.empty_like(values)
        everyone = np.ones(len(robots), dtype=np.bool_)
        for part in (parts := network.parts_among(everyone)):
            if costs := [cost for member in part if (cost := robots[member].cost)]:
                solutions = self._minimize(tuple(costs), robots[part[0]].config.range, values.shape[1])
                right[part] = solutions.nearest(values[part].mean(axis=0))
            elif self._exact:
                shares = nominal_shares(network.degrees_among(everyone)[part], self._protocol)[:, None] * weights[part]
                total, held = shares.sum(axis=0), values[part].mean(axis=0)  # Without a reading, any value will do.
                right[part] = np.divide((shares * inputs[part]).sum(axis=0), total, out=held, where=total > 0)
            elif self._fleet.liars:
                right[part] = values[part].mean(axis=0)
            else:
                right[part] = values[part].mean(axis=0).clip(inputs.min(axis=0), inputs.max(axis=0))
        if self._fleet.uncaught:
            return self._beyond_the_bound(values - right, weights, parts)
        errors = np.abs(values - right).max(axis=1)
        if (error := errors[worst := errors.argmax()]) <= self._tolerance:
            return None
        detail = f"{robots[worst].name!r} is on {_shown(values[worst])}, not {_shown(right[worst])} ({error:.2g} off)"
        return Problem("value", detail, error)

    def _beyond_the_bound(self, errors: Floats, weights: Floats, parts: list[Indices]) -> Problem | None:
        """A budget promises nothing this plain for costs."""
        fleet = self._fleet
        for part in [] if any(robot.cost for robot in fleet.honest.values()) else parts:
            put_in = np.abs((weights[part] * errors[part]).sum(axis=0))
            allowed = 2 * len(fleet.uncaught) * np.array(next(iter(fleet.honest.values())).config.layout.budget, float)
            if put_in[at := (put_in / allowed).argmax()] >= allowed[at]:
                shift, bound = np.array([put_in[at], allowed[at]]) / weights[part, at].sum()
                return Problem("budget", f"the mean is {shift:.3g} off, beyond the bound of {bound:.3g}", shift - bound)
        return None

    def _usable_network(self) -> Network:
        """The honest agents, joined by the links that the history has left them."""
        fleet, numbers = self._fleet, {name: number for number, name in enumerate(self._fleet.honest)}
        trusted = {robot.name: machine.participant.trusted for robot, machine in self._running()}

        def usable(first: str, second: str) -> bool:
            link = frozenset((first, second))
            mutual = first in trusted[second] and second in trusted[first]
            return link not in fleet.unusable and (mutual or link not in fleet.in_doubt)

        edges = [
            (numbers[name], numbers[neighbor])
            for name, neighbor in fleet.links
            if name < neighbor and name in numbers and neighbor in numbers and usable(name, neighbor)
        ]
        return Network(list(numbers), np.array(edges, dtype=np.intp).reshape(-1, 2), np.zeros(len(numbers), np.bool_))


def _sizes(thing: Any, path: str, seen: set[int]) -> Iterator[tuple[str, int]]:
    """The length of every container that `thing` holds."""
    if id(thing) in seen or callable(thing):
        return
    seen.add(id(thing))
    if isinstance(thing, np.ndarray):
        yield path, thing.size
    elif isinstance(thing, list | set | deque | dict):
        yield path, len(thing)
        for key, entry in thing.items() if isinstance(thing, dict) else ():
            if isinstance(key, str):
                yield from _sizes(entry, f"{path}[{key!r}]", seen)
    elif not hasattr(thing, "model_fields_set"):
        for name, entry in getattr(thing, "__dict__", {}).items():
            yield from _sizes(entry, f"{path}.{name}", seen)


def _shown(value: Any) -> str:
    return ", ".join(f"{number:.6g}" for number in value[:3]) + (", ..." if len(value) > 3 else "")
