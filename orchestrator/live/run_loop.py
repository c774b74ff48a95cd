"""The orchestrator's side of a live run: gather the parts, give the start, inject events and log the rounds.

It only watches and gives orders. Values go from agent to agent, and the agents would go on without it.
"""

import asyncio
from collections import Counter, deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from ...broker.client import Client
from ...broker.errors import BadMessage
from ...broker.messages import Reply, Report, Request, Status
from ...broker.topics import ORCHESTRATOR
from ...broker.transport import Handler
from ...common.errors import InputError
from ...common.log import RateLimitedLog, part_log
from ...common.validation import validate
from ..network import listing
from ..results.folder import ResultFolder
from ..results.metric_totals import MetricTotals
from ..results.metrics import Snapshot
from ..results.result import Result
from ..scenario import Experiment
from ..scenario.model import PRESENCE_ACTIONS, Event
from .collector import Collector
from .desired_state import DesiredState
from .fault_injector import FaultInjector
from .liveness import Liveness
from .runtime import RunFailed, Runtime

_TICK_SECONDS = 0.05
_REPLY_SECONDS = 0.5
_MAX_REQUESTS = 100
_RESENDS = 8  # After this many vain requests, the rounds that an agent has not reported count as lost.


class Watcher:
    """Hears of a run as it goes. These are called on the run's event loop, and must not block."""

    def waiting(self, missing: list[str]) -> None:
        """During start-up: the parts that have not joined."""

    def round_finished(self, snapshot: Snapshot) -> None: ...

    def event_logged(self, round: int, event: str, agent: str, detail: str) -> None: ...


class RunLoop:
    def __init__(self, experiment: Experiment, runtime: Runtime, folder: ResultFolder) -> None:
        self.experiment = experiment
        self.watchers: list[Watcher] = []
        self._runtime = runtime
        self._folder = folder
        self._collector = Collector(experiment)
        self._liveness = Liveness(experiment)
        self._totals = MetricTotals(experiment, 1)
        self._warnings = RateLimitedLog(part_log(ORCHESTRATOR).warning)
        # The trust service plays out who joins and leaves, each in its very round.
        events = (event for event in experiment.scenario.faults.events if event.action not in PRESENCE_ACTIONS)
        self._schedule = deque(sorted(events, key=lambda event: event.round))
        self._requests = deque[Request](maxlen=_MAX_REQUESTS)
        self._overdue = Counter[int]()
        self._trust_is_ready = False
        self._wakeup = asyncio.Event()
        self._seconds = 0.0
        self._absent: list[str] = []
        self._lost_an_honest_agent = False
        self._running = False

    async def run(self) -> None:
        """Play the run to its end. Whatever is raised, cancellation included, `result` has the finished rounds."""
        try:
            await self._runtime.open()
            self._wire_up()
            try:
                await self._gather_parts()
                await self._follow_rounds()
            finally:
                self._running = False
                for timer in self._injector.pending:
                    timer.cancel()
                await self._client.close()
        finally:
            await self._runtime.close()

    async def inject(self, event: Event) -> None:
        """Carry out `event` now, or raise an `InputError` that says why not."""
        if not self._running:
            raise InputError("the run has not started, or is over.")
        self._injector.check_reach(event)
        await self._injector.apply(event)

    def result(self) -> Result:
        return self._totals.result(self._seconds, complete=not self._lost_an_honest_agent)

    def troubles(self) -> dict[str, Any]:
        """The keys that a live run adds to `summary.json`."""
        return {"absent": self._absent, **self._liveness.troubles()}

    def _wire_up(self) -> None:
        experiment, endpoint = self.experiment, self._runtime.endpoint
        self._topics = topics = endpoint.topics
        handlers = {topics.trust_status: self._on_trust_status, topics.inject: self._on_request}
        filters = [*handlers, topics.status(None), topics.report(None)]
        for agent, name in enumerate(experiment.network.names):
            handlers[topics.status(name)] = partial(self._on_status, agent)
            handlers[topics.report(name)] = partial(self._on_report, agent)
        handlers = {topic: partial(self._guarded, handler) for topic, handler in handlers.items()}
        self._client = Client(endpoint, ORCHESTRATOR, handlers, filters=filters)
        # Reports come in batches, unless an event has to hit its round. A run that is paced is there to be watched.
        interval = 0 if self._schedule else experiment.deadline / (16 if experiment.scenario.timing.period else 8)
        self._desired = DesiredState(experiment, self._client, topics, interval)
        self._injector = FaultInjector(
            experiment,
            self._runtime,
            self._desired,
            self._log_event,
            self._liveness.expect_anew,
            lambda: self._collector.front,
        )
        for event in self._schedule:
            self._injector.check(event)

    async def _gather_parts(self) -> None:
        connecting = asyncio.create_task(self._client.connect(self._runtime.patience))
        try:
            await self._wait_for(lambda: [] if connecting.done() else ["the broker"], patience=None)
            connecting.result()
        finally:
            connecting.cancel()
        await self._runtime.launch()
        await self._wait_for(
            lambda: ([] if self._trust_is_ready else ["the trust service"]) + self._liveness.missing(),
            patience=self._runtime.patience and 6 * self._runtime.patience,
        )

    async def _wait_for(self, missing: Callable[[], list[str]], patience: float | None) -> None:
        clock, earlier, since = asyncio.get_running_loop().time, None, 0.0
        while names := missing():
            self._runtime.check()
            for loss in self._runtime.take_losses():
                raise RunFailed(f"{loss.why}, before the first round.")
            if names != earlier:
                earlier, since = names, clock()
                for watcher in self.watchers:
                    watcher.waiting(names)
            elif patience and clock() - since > patience:
                raise RunFailed(f"still waiting after {patience:g} s for {listing(names)}.")
            await asyncio.sleep(_TICK_SECONDS / 2)

    async def _follow_rounds(self) -> None:
        collector, clock = self._collector, asyncio.get_running_loop().time
        started = ticked = saved = moved = clock()
        stall_seconds = 60 + 10 * (self.experiment.deadline + 2 * self.experiment.scenario.timing.period)
        self._running = True
        self._desired.start()
        try:
            while collector.finished < self.experiment.scenario.rounds:
                await self._carry_out_events()
                self._wakeup.clear()
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._wakeup.wait(), _TICK_SECONDS)
                self._runtime.check()
                self._accept_losses()
                self._liveness.tick(clock() - ticked)
                ticked = clock()
                if self._log_rounds():
                    moved, self._seconds = ticked, ticked - started
                elif ticked - moved > stall_seconds and not self._injector.pending:
                    behind = listing(self._liveness.named(collector.needed <= collector.finished))
                    raise RunFailed(f"round {collector.finished} has stood still for {stall_seconds:g} s, at {behind}.")
                if ticked - saved > 1:
                    saved = ticked
                    self._folder.save_summary(self.result(), **self.troubles())
        finally:
            self._desired.change_all(phase="stop")

    def _accept_losses(self) -> None:
        for loss in self._runtime.take_losses():
            self._injector.accept(loss)
            if not self._injector.has_honest_agents():
                raise RunFailed(f"{loss.why}, and no honest agent is left.")

    async def _carry_out_events(self) -> None:
        while self._schedule and self._schedule[0].round <= self._collector.front:
            await self._injector.apply(self._schedule.popleft())
        while self._requests:
            await self._serve(self._requests.popleft())

    async def _serve(self, request: Request) -> None:
        reply = Reply(id=request.id, round=self._collector.front)
        try:
            event = validate(Event, request.event, "the request")
            self._injector.check(event)
            if event.action.endswith("-broker"):  # The reply has to get through before the broker goes.
                self._client.publish(self._topics.reply, reply)
                await asyncio.sleep(_REPLY_SECONDS)
            await self.inject(event)
        except InputError as refusal:
            reply.error = str(refusal)
        self._client.publish(self._topics.reply, reply)

    def _log_rounds(self) -> bool:
        """Returns whether any round was finished."""
        stopped, before = self._injector.stopped, self._collector.finished
        absent = self._liveness.absent(self._collector.front - self._collector.needed) | stopped
        while snapshot := self._collector.next_round(absent, stopped):
            unreported = np.isnan(snapshot.values[:, 0]) & ~snapshot.away
            self._absent = self._liveness.named(unreported)
            self._lost_an_honest_agent = bool((unreported & ~snapshot.malicious & ~stopped).any())
            self._totals.add_round(snapshot.metrics[None])
            self._folder.add_round(snapshot)
            for watcher in self.watchers:
                watcher.round_finished(snapshot)
                for action, agent in self.experiment.timeline.events(snapshot.round):
                    watcher.event_logged(snapshot.round, action, agent, "")
        return self._collector.finished > before

    def _log_event(self, event: str, agent: str, detail: str) -> None:
        self._folder.add_event(self._collector.front, event, agent, detail)
        for watcher in self.watchers:
            watcher.event_logged(self._collector.front, event, agent, detail)

    def _guarded(self, handler: Handler, payload: bytes) -> None:
        try:
            handler(payload)
        except BadMessage as error:
            self._warnings.add("ignored a message", error)

    def _on_status(self, agent: int, payload: bytes) -> None:
        status, needed = Status.decode(payload), self._collector.needed
        if self._liveness.take_status(agent, status) and self._running:
            self._log_event("offline" if status.state == "offline" else "online", self._name(agent), "")
        if status.state == "offline":
            return
        self._desired.confirm(agent, status.revision)
        if status.round > needed[agent]:
            self._overdue[agent] += 1
            if self._overdue[agent] > _RESENDS:
                needed[agent] = status.round
            elif self._overdue[agent] > 1:
                self._desired.send(agent, resend_from=int(needed[agent]))

    def _on_report(self, agent: int, payload: bytes) -> None:
        collector, needed = self._collector, int(self._collector.needed[agent])
        if not collector.add(agent, Report.decode(payload)):
            self._desired.send(agent, resend_from=int(collector.needed[agent]))
        if collector.needed[agent] > needed:
            self._liveness.take_progress(agent)
            self._overdue[agent] = 0
        if self._schedule and self._schedule[0].round <= collector.front:
            self._wakeup.set()

    def _on_trust_status(self, payload: bytes) -> None:
        status = Status.decode(payload)
        self._trust_is_ready = status.state != "offline"
        if self._trust_is_ready:
            self._desired.confirm(self._desired.trust_service, status.revision)

    def _on_request(self, payload: bytes) -> None:
        self._requests.append(Request.decode(payload))
        self._wakeup.set()

    def _name(self, agent: int) -> str:
        return self.experiment.network.names[agent]
