"""What the dashboard shows of a fleet: the present in detail, and a short, thin past. It never grows."""

import math
import time
from collections import deque
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

from pydantic_core import to_json

from ...consensus.quantities import UNNAMED, Amount, numbers_of
from ..monitor.survey import Agreement, Robot, Standing, Survey, Verdict
from ..results.replay import MAX_COORDINATES, MAX_LINKS

MAX_SAMPLES = 300
MAX_EVENTS = 200
MAX_SHOWN = 500
MAX_CURVES = 100
MAX_SERIES = 16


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
        series = _series(survey)
        values = [
            (robot.name, [_number(robot.values.get(name), at) for name, at in series])
            for robot in islice(members, MAX_CURVES)
        ]
        if not values and len(self._samples) > 1 and not any(self._samples[-back]["values"] for back in (1, 2)):
            self._samples.pop()  # An outage takes two samples however long it is, and so crowds out no history.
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
                "values": _excerpts({name: agreement.value for name, agreement in survey.quantities.items()}),
                "series": [_describe_series(name, at, survey.quantities[name]) for name, at in _series(survey)],
                "parts": len(survey.parts),
                "total": len(present),
                "robots": [_excerpt(robot, names, share) for robot in shown],
                "samples": [sample for sample in self._samples if sample["serial"] > serial_seen],
                "events": list(self._events),
            }
        ).decode()


def _excerpt(robot: Robot, names: set[str], most_links: int) -> dict[str, Any]:
    """Names are never keys, since to JavaScript some keys are special."""
    links = [{"name": name, **link.model_dump()} for name, link in (robot.links or {}).items() if name in names]
    return robot.model_dump(include={"name", "standing", "state", "part", "age", "trouble", "notices"}) | {
        "values": _excerpts(robot.values),
        "readings": [
            robot.readings[entry["name"]].model_dump() | entry
            for entry in _excerpts({name: reading.value for name, reading in robot.readings.items()})
        ],
        "links": links[:most_links],
        "degree": len(robot.links or {}),
    }


def _excerpts(amounts: Mapping[str, Amount | None]) -> list[dict[str, Any]]:
    """One more coordinate shows that there is more."""
    shown = islice(amounts.items(), MAX_SERIES)
    return [{"name": name, "value": numbers_of(amount)[: MAX_COORDINATES + 1] or None} for name, amount in shown]


def _series(survey: Survey) -> list[tuple[str, int]]:
    """What the chart can show: a quantity, and one of its coordinates."""
    sizes = {name: len(numbers_of(agreement.value)) or 1 for name, agreement in survey.quantities.items()}
    return [(name, at) for name, size in sizes.items() for at in range(min(size, MAX_COORDINATES))][:MAX_SERIES]


def _describe_series(name: str, at: int, agreement: Agreement) -> dict[str, Any]:
    is_vector = len(numbers_of(agreement.value)) > 1
    label = f"coordinate {at}" if name == UNNAMED else f"{name} {at}" if is_vector else name
    turn = (360 if agreement.unit == "degrees" else math.tau) if agreement.kind == "angle" else None
    return {"label": label, "value": _number(agreement.value, at), "tolerance": agreement.tolerance, "turn": turn}


def _number(amount: Amount | None, at: int) -> float | None:
    return next(iter(numbers_of(amount)[at:]), None)


def _changes(before: Survey, after: Survey) -> Iterator[tuple[str, str, str]]:
    """Each is an event, a robot and a detail."""
    standings = {robot.name: robot.standing for robot in before.robots}
    for robot in after.robots if standings else ():
        if robot.state != "unheard" and robot.standing is not standings.get(robot.name):
            yield robot.standing, robot.name, ""
    if after.verdict is not before.verdict:
        yield after.verdict, "", after.summary
