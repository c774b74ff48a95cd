"""What a live run has shown so far. Browsers ask for what they lack, so the run never waits for one."""

from typing import Any

from pydantic_core import to_json

from ..live.run_loop import Watcher
from ..results.metrics import Snapshot
from ..results.replay import Framer
from ..scenario import Experiment
from .render import MAX_EVENTS

_REPLY_BYTES = 2**19


class Feed(Watcher):
    def __init__(self, experiment: Experiment) -> None:
        self._framer = Framer(experiment)
        self.header = self._framer.header()
        self._frames: list[str] = []
        self._skipped: Snapshot | None = None
        self._events: list[tuple[int, str, str, str]] = []
        self._state: dict[str, Any] = {"missing": [], "summary": None, "error": None}

    def waiting(self, missing: list[str]) -> None:
        self._state["missing"] = missing

    def round_finished(self, snapshot: Snapshot) -> None:
        self._state["missing"] = []
        self._skipped = None if snapshot.round in self._framer.kept_rounds else snapshot
        if not self._skipped:
            self._frames.append(self._framer.frame(snapshot))

    def event_logged(self, round: int, event: str, agent: str, detail: str) -> None:
        if len(self._events) < MAX_EVENTS:
            self._events.append((round, event, agent, detail))

    def run_ended(self, summary: dict[str, Any], error: str | None) -> None:
        self._state |= {"summary": summary, "error": error}

    def news(self, frames_seen: int, events_seen: int) -> str:
        """JSON of bounded size. `more` says that frames are left over, and `latest` is a round between kept frames."""
        frames, size = [], 0
        for frame in self._frames[frames_seen:]:
            frames.append(frame)
            if (size := size + len(frame)) > _REPLY_BYTES:
                break
        more = frames_seen + len(frames) < len(self._frames)
        latest = self._framer.frame(self._skipped) if self._skipped and not more else "null"
        rest = to_json(self._state | {"events": self._events[events_seen:], "more": more}, inf_nan_mode="null")
        return f'{{"frames":[{",".join(frames)}],"latest":{latest},{rest.decode().removeprefix("{")}'
