"""A survey as Prometheus metrics."""

from collections import Counter
from collections.abc import Iterator, Sequence

from prometheus_client import generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from ...agents.protocol.peer import LinkState
from ...common.troubles import Code
from ...consensus.quantities import Amount, numbers_of
from .survey import Standing, Survey, Verdict

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
MAX_COORDINATES, MAX_QUANTITIES = 16, 64

_GAUGES = {
    "fleet_verdict": ("1 for the present verdict, 0 for the others.", ["verdict"]),
    "fleet_robots": ("How many robots have each standing.", ["standing"]),
    "fleet_parts": ("How many parts the members form.", []),
    "fleet_spread": ("The largest difference between two members' values.", []),
    "fleet_tolerance": ("The spread that still counts as agreement.", []),
    "fleet_value": ("The median of the members' values.", ["coordinate"]),
    "quantity_value": ("The median of the members' values of a quantity, in its unit.", ["quantity", "coordinate"]),
    "quantity_spread": ("The largest difference between two members' values of it.", ["quantity"]),
    "quantity_tolerance": ("The spread that still counts as agreement.", ["quantity"]),
    "quantity_weight": ("The sum of the weights of the members' readings.", ["quantity"]),
    "robot_standing": ("1 for the robot's present standing, 0 for the others.", ["robot", "standing"]),
    "robot_age_seconds": ("The time since the robot's last message.", ["robot"]),
    "robot_excluded_by": ("How many members exclude the robot.", ["robot"]),
    "robot_trouble": ("1 if the robot names a trouble.", ["robot"]),
    "robot_troubles": ("1 for each trouble that the robot names.", ["robot", "code"]),
    "robot_active_links": ("How many of its links the robot calls active.", ["robot"]),
    "robot_value": ("The value that the robot reports.", ["robot", "coordinate"]),
    "robot_input": ("The input that the robot reports.", ["robot", "coordinate"]),
    "robot_quantity": ("The robot's value of a quantity, in its unit.", ["robot", "quantity", "coordinate"]),
    "robot_reading": ("The robot's own reading of a quantity.", ["robot", "quantity", "coordinate"]),
    "robot_reading_weight": ("What that reading counts for.", ["robot", "quantity"]),
    "robot_reading_age_seconds": ("The time since that reading came.", ["robot", "quantity"]),
}

_Sample = tuple[str, Sequence[str], float | None]


def render_metrics(survey: Survey) -> bytes:
    return generate_latest(_SurveyCollector(survey))


class _SurveyCollector(Collector):
    def __init__(self, survey: Survey) -> None:
        self._survey = survey

    def collect(self) -> list[GaugeMetricFamily]:
        gauges = {key: GaugeMetricFamily(f"trustmesh_{key}", help, labels=by) for key, (help, by) in _GAUGES.items()}
        for key, labels, number in _samples(self._survey):
            if number is not None:
                gauges[key].add_metric(labels, number)
        return list(gauges.values())


def _samples(survey: Survey) -> Iterator[_Sample]:
    standings = Counter(robot.standing for robot in survey.robots)
    yield from (("fleet_verdict", [verdict], verdict is survey.verdict) for verdict in Verdict)
    yield from (("fleet_robots", [standing], standings[standing]) for standing in Standing)
    yield "fleet_parts", [], len(survey.parts)
    yield "fleet_spread", [], survey.spread
    yield "fleet_tolerance", [], survey.tolerance
    yield from _vector("fleet_value", [], survey.value)
    quantities = list(survey.quantities)[:MAX_QUANTITIES]  # All members share these, so no liar can add one.
    for key in quantities:
        agreement = survey.quantities[key]
        yield from _vector("quantity_value", [key], agreement.value)
        yield "quantity_spread", [key], agreement.spread
        yield "quantity_tolerance", [key], agreement.tolerance
        yield "quantity_weight", [key], agreement.weight
    for robot in survey.robots:
        if robot.state == "unheard":  # A liar could make up new names without end, and Prometheus would keep them all.
            continue
        name = robot.name
        yield from (("robot_standing", [name, standing], standing is robot.standing) for standing in Standing)
        yield "robot_age_seconds", [name], robot.age
        yield "robot_excluded_by", [name], len(robot.excluded_by)
        yield "robot_trouble", [name], robot.trouble is not None
        yield from (("robot_troubles", [name, code], 1) for code in Code if code in robot.troubles)
        if robot.links is not None:
            yield "robot_active_links", [name], sum(link.state == LinkState.ACTIVE for link in robot.links.values())
        yield from _vector("robot_value", [name], robot.value)
        yield from _vector("robot_input", [name], robot.input)
        for key in quantities:
            yield from _vector("robot_quantity", [name, key], robot.values.get(key))
            if reading := robot.readings.get(key):
                yield from _vector("robot_reading", [name, key], reading.value)
                yield "robot_reading_weight", [name, key], reading.weight
                yield "robot_reading_age_seconds", [name, key], reading.age


def _vector(key: str, labels: list[str], amount: Amount | None) -> Iterator[_Sample]:
    for coordinate, number in enumerate(numbers_of(amount)[:MAX_COORDINATES]):
        yield key, [*labels, str(coordinate)], number
