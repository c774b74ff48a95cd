"""Runs a machine on asyncio: the transport, the clock, the disk and the sensor. It decides nothing."""

import asyncio
import math
import secrets
from collections.abc import Callable, Coroutine
from functools import partial
from pathlib import Path
from typing import Any

from ..broker.dial import open_client
from ..broker.topics import agent_user
from ..broker.transport import OpenTransport
from ..common.log import part_log
from .config import AgentConfig
from .protocol import Machine
from .protocol.effects import Listen, Log, Publish, Record, RoundEnded, Save, Sense
from .score_recorder import ScoreRecorder
from .sensor import Sensor, SensorCaller
from .state_file import StateFile
from .threads import in_thread

_LAST_SAVE_SECONDS = 5
_SMALLEST_SCORE = len('"a":0.0')
_TIMER_SLACK = 0.001  # Some loops round to milliseconds, and would wake before the time again and again.


class Driver:
    """`on_round` is called as each round ends."""

    def __init__(
        self,
        config: AgentConfig,
        sensor: Sensor | None = None,
        on_round: Callable[[], None] = lambda: None,
        open_transport: OpenTransport = open_client,
    ) -> None:
        self._config = config
        self._on_round = on_round
        self._log = part_log(agent_user(config.name))
        self._sensor = sensor and SensorCaller(sensor, config)
        self._file = StateFile(Path(config.state_file), field=config.mode == "field") if config.state_file else None
        fresh = partial(Machine, config, boot=secrets.randbits(32), asks_sensor=sensor is not None)
        self.machine = machine = self._file.resume(fresh) if self._file else fresh()
        news, will = machine.receivers(), machine.will
        self.transport = open_transport(
            config.broker,
            agent_user(config.name),
            {topic: partial(self._pass_on, receiver) for topic, receiver in (news | machine.order_receivers()).items()},
            live_only=news,
            will=(will.topic, will.message),
            retain_will=will.retain,
            on_connection=self._connection_changed,
            after_read=self._step,
        )
        self._timer: asyncio.Handle | None = None
        self._timer_at = math.inf
        self._soon: asyncio.Handle | None = None
        self._readings: set[asyncio.Task[None]] = set()
        self._writing: asyncio.Task[None] | None = None
        self._unwritten: bytes | None = None
        self._blocked = False
        self._recorder: ScoreRecorder | None = None

    async def connect(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._ended: asyncio.Future[None] = self._loop.create_future()
        await self.transport.connect()

    async def run(self) -> None:
        """Play rounds on a connected transport until the last one, an order to stop, or cancellation."""
        config = self._config
        if config.record_scores:
            max_bytes = int(config.record_megabytes * 2**20)
            self._recorder = ScoreRecorder(Path(config.record_scores), config.name, max_bytes, self._log)
        try:
            self.machine.start(self._loop.time())
            self._step_soon()
            await self._ended
        finally:
            self._ended.cancel()
            for pending in filter(None, (self._timer, *self._readings)):
                pending.cancel()
            self.machine.stop(self._loop.time())
            self._carry_out()
            await self.transport.close()
            if self._writing:
                await asyncio.wait([self._writing], timeout=_LAST_SAVE_SECONDS)
            if self._file:
                self._file.close()
            if self._recorder:
                await in_thread(self._recorder.close)

    def tell(self, method: Callable[[Any, float], None], news: Any) -> None:
        """Call one of the machine's methods with the time, and soon do what follows."""
        self._pass_on(method, news)
        self._step_soon()

    def _connection_changed(self, connected: bool) -> None:
        self.tell(partial(self.machine.set_connected, lost=self.transport.lost), connected)

    def _pass_on(self, method: Callable[[Any, float], None], news: Any) -> None:
        try:
            method(news, self._loop.time())
        except Exception as error:
            self._fail(error)

    def _step_soon(self) -> None:
        self._soon = self._soon or self._loop.call_soon(self._step)

    def _step(self) -> None:
        machine, now, self._soon = self.machine, self._loop.time(), None
        if self._ended.done() or self._blocked:
            return
        try:
            if machine.timer <= now:
                machine.handle_timer(now)
            if machine.effects:
                self._carry_out()
        except Exception as error:
            self._fail(error)
            return
        values, scores = machine.pace.awaited()
        self.transport.await_batch(values + bool(scores), scores * _SMALLEST_SCORE)
        if self._blocked:
            pass  # The end of the save leads to the next step.
        elif machine.finished:
            self._ended.set_result(None)
        elif (timer := machine.timer) <= now:
            self._step_soon()
        elif timer < self._timer_at:  # A timer that is too early does no harm, and setting one costs.
            self._set_timer(timer)

    def _carry_out(self) -> None:
        effects, done = self.machine.effects, 0
        while done < len(effects) and not self._blocked:
            match effect := effects[done]:
                case Publish():
                    self.transport.publish(effect.topic, effect.message, retain=effect.retain)
                case Save():
                    self._save(effect)
                case Sense():
                    self._readings.add(task := self._spawn(self._sense(effect)))
                    task.add_done_callback(self._readings.discard)
                case Listen():
                    handler = effect.receiver and partial(self._pass_on, effect.receiver)
                    self.transport.listen(effect.topic, handler, live_only=effect.live_only)
                case Log():
                    self._log.warning("%s", effect.text)
                case Record():
                    assert self._recorder
                    self._recorder.add(effect.scores)
                case RoundEnded():
                    self._on_round()
            done += 1
        del effects[:done]
        self.transport.flush()

    def _set_timer(self, time: float) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer_at, self._timer = time, self._loop.call_at(time + _TIMER_SLACK, self._on_timer)

    def _on_timer(self) -> None:
        self._timer_at = math.inf
        self._step_soon()

    def _fail(self, error: BaseException) -> None:
        """End `run` with it."""
        if not self._ended.done():
            self._ended.set_exception(error)

    def _save(self, save: Save) -> None:
        assert self._file
        if self._config.mode == "testbed":  # A testbed skips the sync, so a write costs less than a thread would.
            self._file.write(save.content)
            return
        self._unwritten, self._blocked = save.content, save.blocking
        self._writing = self._writing or self._spawn(self._write(self._file))

    async def _write(self, file: StateFile) -> None:
        while content := self._unwritten:
            self._unwritten = None
            problem = await in_thread(partial(file.write, content))
            self.machine.saved(problem)
        self._writing, self._blocked = None, False
        self._step_soon()

    async def _sense(self, question: Sense) -> None:
        assert self._sensor
        try:
            answer = await self._sensor.read(question)
        except Exception as error:
            if self._config.sensor_errors == "stop":
                raise
            answer = error
        self.tell(partial(self.machine.receive_answer, question), answer)

    def _spawn(self, work: Coroutine[None, None, None]) -> asyncio.Task[None]:
        def end_on_error(task: asyncio.Task[None]) -> None:
            if not task.cancelled() and (error := task.exception()):
                self._fail(error)

        task = self._loop.create_task(work)
        task.add_done_callback(end_on_error)
        return task
