"""What the dashboard shows of a fleet: the present in detail, and a short, thin past. It never grows."""

import time
from collections import deque
from collections.abc import Iterator
from itertools import islice
from typing import Any

from pydantic_core import to_json

from ..monitor.survey import Robot, Standing, Survey, Verdict
from ..results.replay import MAX_COORDINATES, MAX_LINKS

MAX_SAMPLES = 300
MAX_EVENTS = 200
MAX_SHOWN = 500
MAX_CURVES = 100


class FleetFeed:
    def __init__(self) -> None:
        self.survey = Survey(verdict=Verdict.UNKNOWN, problems=["Starting."])
        self._serial = 0
        self._samples = deque[dict[str, Any]](maxlen=MAX_SAMPLES)
        self._events = deque[tuple[float, str, str, str]](maxlen=MAX_EVENTS)

    def add(self, survey: Survey) -> None:
        now = time.time()
        self._events.extend((now, *change) for change in _changes(self.survey, survey))
        self.survey, self._serial = survey, self._serial + 1
        members = (robot for robot in survey.robots if robot.standing is Standing.MEMBER and robot.value)
        values = [(robot.name, (robot.value or [])[:MAX_COORDINATES]) for robot in islice(members, MAX_CURVES)]
        self._samples.append(
            {"serial": self._serial, "time": time.monotonic(), "spread": survey.spread, "values": values}
        )

    def news(self, serial_seen: int) -> str:
        survey = self.survey
        present = [robot for robot in survey.robots if robot.standing is not Standing.REMOVED]
        # Robots that have never spoken go last, so that made-up names crowd out no real one.
        shown = sorted(present, key=lambda robot: (robot.state == "unheard", list(Standing).index(robot.standing)))
        shown = sorted(shown[:MAX_SHOWN], key=lambda robot: robot.name)
        names, share = {robot.name for robot in shown}, MAX_LINKS // max(len(shown), 1)
        return to_json(
            survey.model_dump(include={"verdict", "spread", "tolerance"})
            | {
                "summary": survey.summary,
                "value": survey.value and survey.value[: MAX_COORDINATES + 1],
                "parts": len(survey.parts),
                "total": len(present),
                "robots": [_excerpt(robot, names, share) for robot in shown],
                "samples": [sample for sample in self._samples if sample["serial"] > serial_seen],
                "events": list(self._events),
            }
        ).decode()


def _excerpt(robot: Robot, names: set[str], most_links: int) -> dict[str, Any]:
    """Names are never keys, since to JavaScript some keys are special. One more coordinate shows that there is more."""
    links = [{"name": name, **link.model_dump()} for name, link in (robot.links or {}).items() if name in names]
    return robot.model_dump(include={"name", "standing", "state", "part", "age", "trouble", "notices"}) | {
        "value": robot.value and robot.value[: MAX_COORDINATES + 1],
        "input": robot.input and robot.input[: MAX_COORDINATES + 1],
        "links": links[:most_links],
        "degree": len(robot.links or {}),
    }


def _changes(before: Survey, after: Survey) -> Iterator[tuple[str, str, str]]:
    """Each is an event, a robot and a detail."""
    standings = {robot.name: robot.standing for robot in before.robots}
    for robot in after.robots if standings else ():
        if robot.state != "unheard" and robot.standing is not standings.get(robot.name):
            yield robot.standing, robot.name, ""
    if after.verdict is not before.verdict:
        yield after.verdict, "", after.summary
