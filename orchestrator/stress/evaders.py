"""Members that try to get around the scores, or around the budget."""

import random
from typing import Any

from ...broker.messages import Value
from .fleet import Fleet
from .intruders import Intruder
from .robot import Robot


class Evader(Intruder):
    """Its true value is the first that it hears, on which the fleet has settled."""

    _truth: list[float] | None = None

    def truth(self, heard: Value) -> dict[str, Any]:
        self._truth = self._truth or heard.value
        return self.message(heard, self._truth)

    def send_later(self, periods: float, message: dict[str, Any], *, lie: bool = False) -> None:
        clock = self._fleet.clock
        clock.at(clock.now + periods * self._victim.config.period, self.send, message, lie)

    def is_offered_a_flow(self, heard: Value) -> bool:
        return self.name in (heard.flows or {})


class Impostor(Evader):
    """It has the sensor asked about a true message, buries that under stale ones, and lies under the same number."""

    def respond(self, heard: Value) -> None:
        if not self.is_offered_a_flow(heard):
            self.send(self.message(heard, self._top) if self._turned else self.truth(heard))
        elif self._count % 4 == 0:
            self.turn()
            number = 1000 * self._count
            true = self.truth(heard) | {"round": number, "boot": number}
            self.send_later(0.9, true)
            for stale in range(1, 257):  # Half of them in each of the victim's rounds, to stay below a flood.
                self.send_later(0.92 if stale <= 128 else 1, true | {"round": number - stale})
            self.send_later(1.2, self.message(heard, self._top) | {"round": number, "boot": -number}, lie=True)


class TimedLiar(Evader):
    """It lies just before its victim's round ends, and is truthful just after."""

    def respond(self, heard: Value) -> None:
        self.send(self.truth(heard) | {"round": 2 * self._count}, lie=False)
        if self._turned or self.is_offered_a_flow(heard):
            self.turn()
            self.send_later(0.88, self.message(heard, self._top) | {"round": 2 * self._count + 1}, lie=True)


class Sluggard(Intruder):
    """It claims the longest period that its victim would accept, pauses once, and says a little more."""

    def respond(self, heard: Value) -> None:
        if not 10 < self._count < 50:
            message, period = self.message(heard, self._top), 99 * self._victim.config.period
            self.send(message | {"settings": message["settings"] | {"period": period}})
        self.present = self._count < 57


class Weakener(Evader):
    """It lies four times with good scores. From then on it is truthful, but claims a link too weak to undo that."""

    _lies = 0

    def respond(self, heard: Value) -> None:
        message = self.truth(heard)
        if self._lies < 4 and self.is_offered_a_flow(heard):
            self._lies, message = self._lies + 1, self.message(heard, self._top)
        elif self._lies:
            held = (heard.flows or {}).get(self.name, [0.0] * len(heard.value))
            made_up = (
                {}
                if heard.settings and heard.settings.rho
                else dict.fromkeys(map(str, range(-100, 0)), [0] * len(held))
            )
            message["flows"] = made_up | {self._victim.name: [-flow for flow in held]}
            if not made_up:
                message["settings"]["rho"] = message.get("curvature", {})["factor"] = 1e-9
        self.send(message)


class Rotator(Intruder):
    """It has several victims and good scores. Each of its messages addresses some of them, and claims all it can."""

    def __init__(self, name: str, victim: Robot, fleet: Fleet, dice: random.Random) -> None:
        super().__init__(name, victim, fleet, dice)
        others = [robot for robot in fleet.honest.values() if robot is not victim]
        self._victims = [victim, *dice.sample(others, min(len(others), 3))]
        self._listed = dice.randint(1, len(self._victims))
        self._sent = 0
        for robot in self._victims[1:]:
            robot.reconfigure(neighbors=[*robot.config.neighbors, name])

    def respond(self, heard: Value) -> None:
        message, clock, dice = self.message(heard, self._top), self._fleet.clock, self._dice
        for delay in sorted(dice.random() * self._victim.config.period for _ in range(3)):
            flows = {robot.name: [-1e9] * len(heard.value) for robot in dice.sample(self._victims, self._listed)}
            self._sent += 1
            clock.at(clock.now + delay, self.send, message | {"round": self._sent, "flows": flows})
