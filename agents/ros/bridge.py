"""What the node does with its messages, and what it reports."""

import asyncio
import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any, Literal, NamedTuple

from ...broker import BrokerError
from ...broker.topics import agent_user
from ...common.errors import InputError
from ...common.log import RateLimitedLog, part_log
from ...consensus.quantities import UNNAMED, numbers_of, shown
from ..agent import Agent
from ..config import AgentConfig

_RETRY_SECONDS = 5
_SHOWN_SECONDS = 5

Topic = Literal["input", "scores"]


class Health(NamedTuple):
    """The content of a `diagnostic_msgs/DiagnosticStatus`."""

    level: Literal["OK", "WARN", "ERROR"]
    message: str
    values: dict[str, str]


@dataclass
class _Faults:
    """The bad messages of one topic. The latest is shown until a good one follows, and long enough to be read."""

    count: int = 0
    latest: str = ""
    shown_until: float = 0
    mended: bool = True


class Bridge:
    """Call it from one event loop. No message makes it raise."""

    def __init__(self, config: AgentConfig, clock: Callable[[], float] = time.monotonic) -> None:
        if config.mode != "field":
            raise InputError("the ROS node runs a field agent. Write its config with `trustmesh deploy --field`.")
        self.agent = Agent(config)
        self._config = config
        self._layout = config.layout
        self._sizes = {name: quantity.dimensions for name, quantity in self._layout.quantities.items()}
        self.labels = self._sizes if self._layout.is_named else {}
        """Of the numbers that it publishes: how many each quantity has."""
        self._clock = clock
        self._log = part_log(agent_user(config.name))
        self._warnings = RateLimitedLog(self._log.warning)
        self._faults = {"input": _Faults(), "scores": _Faults()}

    async def run(self, publish: Callable[[list[float]], None]) -> None:
        """Publish each round's value, until the last round or cancellation."""
        await self._join()
        try:
            async for round in self.agent:
                if self._layout.is_named:
                    publish(self._labeled(round.values))
                elif round.values[UNNAMED] is not None:
                    publish(round.value)
        finally:
            await self.agent.stop()

    def take_input(self, numbers: Sequence[float], labels: Sequence[str] = ()) -> None:
        """Labels say which quantities the numbers are for, and may include `weight`. Without numbers they withdraw."""
        sizes = self._sizes | {"weight": 1}
        if not any(labels) or not (self._layout.is_named or sizes.keys() >= set(labels)):
            labels = []  # A program that knows no quantities may have labels of its own.
        with self._reporting("input"):
            if labels and not numbers:
                self.agent.set_input(dict.fromkeys(labels))
            elif not (labels or self._layout.is_named):
                self.agent.set_input(list(numbers))
            else:
                table = self._by_label(numbers, {label: sizes.get(label, 1) for label in labels or self._sizes})
                weight = table.pop("weight", [None])[0]
                self.agent.set_input(table, weight=weight)

    def take_scores(self, labels: Sequence[str], numbers: Sequence[float]) -> None:
        """Without labels, the numbers follow the config's `neighbors`. A bad score costs none of the others."""
        with self._reporting("scores"):
            names, source = (labels, "label(s)") if any(labels) else (self._config.neighbors, "configured neighbor(s)")
            if len(numbers) != len(names):
                raise InputError(f"it has {len(numbers)} score(s) for {len(names)} {source}.")
            neighbors, scores, problem = self.agent.links, {}, None
            for name, score in zip(names, numbers, strict=True):
                if name not in neighbors:
                    if name in self._config.neighbors:  # The operator removed it, and the sensor need not know.
                        continue
                    problem = f"{name!r:.80} is not a neighbor."
                elif not 0 <= score <= 1:
                    problem = f"the score of {name!r:.80} is {score}; it should lie between 0 and 1."
                else:
                    scores[name] = min(score, scores.get(name, 1))
            self.agent.add_scores(scores)
            if problem:
                raise InputError(problem)

    def note_fault(self, topic: Topic, problem: object) -> None:
        what, count = f"bad {topic} message", self._faults[topic].count
        self._warnings.add(what, problem)
        self._faults[topic] = _Faults(count + 1, f"{what}: {problem}", self._clock() + _SHOWN_SECONDS, mended=False)

    def health(self) -> Health:
        agent, now = self.agent, self._clock()
        troubles = [agent.trouble] if agent.trouble else []
        troubles += [faults.latest for faults in self._faults.values() if not faults.mended or now < faults.shown_until]
        values = {f"bad {topic} messages": str(faults.count) for topic, faults in self._faults.items()}
        values |= {f"link {name}": state for name, state in agent.links.items()}
        if self._layout.is_named:
            values |= {f"value {name}": shown(amount) for name, amount in agent.values.items()}
        level = "ERROR" if not agent.connected else "WARN" if troubles else "OK"
        return Health(level, "; ".join(troubles) or f"trusting {len(agent.trusted)} of {len(agent.links)}", values)

    def _by_label(self, numbers: Sequence[float], sizes: Mapping[str, int]) -> dict[str, list[float]]:
        if len(numbers) != (needed := sum(sizes.values())):
            with suppress(InputError):  # The agent has to know that these readings are bad.
                self.agent.set_input({label: math.nan for label in sizes if label != "weight"})
            raise InputError(f"it has {len(numbers)} number(s), but {', '.join(sizes):.200} take {needed}.")
        rest = iter(numbers)
        return {label: list(islice(rest, size)) for label, size in sizes.items()}

    def _labeled(self, values: Mapping[str, Any]) -> list[float]:
        amounts = (numbers_of(values[name]) or [math.nan] * size for name, size in self._sizes.items())
        return [number for amount in amounts for number in amount]

    async def _join(self) -> None:
        """A node that ended on a refusal could not report it. The operator may also be about to add this robot."""
        logged = None
        while True:
            try:
                await self.agent.start()
            except BrokerError as error:
                if str(error) != logged:
                    self._log.error("%s", logged := str(error))
                await asyncio.sleep(_RETRY_SECONDS)
            else:
                self._log.info("connected to the broker")
                return

    @contextmanager
    def _reporting(self, topic: Topic) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.note_fault(topic, error)
        else:
            self._faults[topic].mended = True
