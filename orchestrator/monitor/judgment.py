"""From the robots' claims to a verdict on the fleet. `exclusions` decides whose claims count.

A robot that counts cannot take a problem away by lying about itself: a link needs the word of both ends, a value
can only widen the spread, and a range can only narrow the tolerance. What its exclusions can do is in
`exclusions`.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Set
from dataclasses import dataclass
from itertools import pairwise

import networkx as nx
import numpy as np

from ...agents.protocol.peer import EXCLUDING, LinkState
from ...broker.messages import LinkStatus, Reading, Status
from ...common.troubles import Code
from ...consensus.quantities import UNNAMED, Layout, numbers_of
from ..network import listing
from .audit import audit
from .exclusions import Links, who_counts
from .quantities import layout_of, outline, readings_of, values_of
from .status_board import Claim
from .survey import Agreement, Robot, Standing, Survey, Verdict
from .trouble_codes import trouble_codes

Orders = Mapping[str, Set[str] | None]
"""The neighbors that the operator has given each robot; None for one that it has removed."""

MAX_STRANGERS = 32
"""How many names one robot can bring up that have neither a status nor an order."""

_SHARE_OF_RANGE = 1e-3
_UNHEARD = Claim("unheard", None, Status(state="offline"))


@dataclass(frozen=True)
class Criteria:
    tolerance: float | None = None
    """Default: a thousandth of the narrowest range that a member reports."""
    trusted: Collection[str] = ()
    """The robots that the operator knows to be honest."""


def judge(claims: Mapping[str, Claim], orders: Orders, criteria: Criteria) -> Survey:
    known = {*claims, *orders, *criteria.trusted}
    reported = {name: _bounded_links(name, claim.status, known, orders) for name, claim in claims.items()}
    links, dismissed = _without_dismissed({name: reported[name] for name in claims if claims[name].live}, orders)
    trusted = set(criteria.trusted) - dismissed
    counted = who_counts(links, orders.keys() - dismissed, trusted)
    if not counted & links.keys() or any(claims[name].status.links is None for name in counted & links.keys()):
        # That no member lists a robot then does not show that it was removed.
        counted = who_counts(links, known - dismissed, trusted)

    members = {name: claims[name].status for name in sorted(counted & links.keys())}
    accusers = defaultdict[str, list[str]](list)
    for name in members:
        for other, link in links[name].items():
            if link.state in EXCLUDING:
                accusers[other].append(name)
    parts = _parts(members, links)
    part_of = {name: at for at, part in enumerate(parts) for name in part if members[name].links is not None}

    layouts = {name: layout_of(claim.status) for name, claim in claims.items()}

    def describe(name: str) -> Robot:
        claim = claims.get(name, _UNHEARD)
        status = claim.status
        layout = layouts.get(name)
        readings = readings_of(status, layout) if layout else {}
        if name in counted:
            standing = Standing.MEMBER if name in members else Standing.MISSING
        else:
            standing = Standing.EXCLUDED if name in accusers else Standing.REMOVED
        return Robot(
            name=name,
            standing=standing,
            state=claim.state,
            part=part_of.get(name),
            age=None if claim.age is None else round(claim.age, 3),
            round=None if status.state == "offline" else status.round,
            value=status.value,
            input=(numbers_of(readings[UNNAMED].value) or None) if UNNAMED in readings else None,
            values=values_of(status, layout) if layout else {},
            readings={key: _aged(reading, claim.age) for key, reading in readings.items()},
            trouble=status.whole_note or status.note,
            troubles=trouble_codes(status),
            version=status.version,
            notices=status.notices or [],
            links=None if status.links is None else reported[name],
            excluded_by=accusers.get(name, []),
        )

    survey = Survey(verdict=Verdict.AGREED, problems=[], parts=parts)
    survey.robots = [describe(name) for name in sorted(known.union(counted, accusers))]
    survey.tolerance = criteria.tolerance
    valued = {name: layouts[name] for name, status in members.items() if status.value}
    comparable = _usual_units_first({name: layout for name, layout in valued.items() if layout})
    if comparable and len(set(map(outline, valued.values()))) == 1:
        _compare_values(survey, comparable, criteria.tolerance)
    for verdict, problem in _problems(survey, members, comparable):
        survey.verdict = survey.verdict if survey.problems else verdict
        survey.problems.append(problem)
    return survey


def _bounded_links(name: str, status: Status, known: set[str], orders: Orders) -> dict[str, LinkStatus]:
    """The strangers that it misses go before those that it excludes, so the bound cannot improve the verdict."""
    links = {other: link for other, link in (status.links or {}).items() if other != name}
    if (neighbors := orders.get(name)) is not None:  # It has no scores for others, and so no grounds to exclude them.
        links = {other: link for other, link in links.items() if other in neighbors or link.state not in EXCLUDING}
    strangers = sorted((link.state in EXCLUDING, other) for other, link in links.items() if other not in known)
    for _, other in strangers[MAX_STRANGERS:]:
        del links[other]
    return links


def _active_pairs(links: Links) -> Iterator[tuple[str, str]]:
    for name, own in links.items():
        for other, link in own.items():
            if link.state == LinkState.ACTIVE and (back := links.get(other, {}).get(name)) and back.state == link.state:
                yield name, other


def _without_dismissed(links: Links, orders: Orders) -> tuple[Links, set[str]]:
    """An order can remove a robot, but not while it still has a say in some robot's value."""
    dismissed = {name for name in orders if orders[name] is None} - {name for name, _ in _active_pairs(links)}
    return {
        name: {other: link for other, link in own.items() if other not in dismissed}
        for name, own in links.items()
        if name not in dismissed
    }, dismissed


def _parts(members: Mapping[str, Status], links: Links) -> list[list[str]]:
    """Robots that report no links get the benefit of the doubt, so that a split is reported only if it is certain."""
    graph = nx.Graph()
    graph.add_nodes_from(members)
    graph.add_edges_from(_active_pairs({name: links[name] for name in members}))
    unreported = {name for name, status in members.items() if status.links is None}
    graph.add_edges_from(pairwise(unreported))
    for name in members:
        graph.add_edges_from(
            (name, other) for other in unreported & links[name].keys() if links[name][other].state == LinkState.ACTIVE
        )
    return sorted(map(sorted, nx.connected_components(graph)), key=lambda part: (-len(part), part))


def _aged(reading: Reading, status_age: float | None) -> Reading:
    known = reading.age is not None and status_age is not None
    return reading.model_copy(update={"age": round((reading.age or 0) + (status_age or 0), 3) if known else None})


def _usual_units_first(layouts: dict[str, Layout]) -> dict[str, Layout]:
    """The first layout gives the survey its units, which must not be up to a single robot."""
    units = {name: tuple(it.unit for it in layout.quantities.values()) for name, layout in layouts.items()}
    counts = Counter(units.values())
    return dict(sorted(layouts.items(), key=lambda entry: -counts[units[entry[0]]]))


def _compare_values(survey: Survey, layouts: Mapping[str, Layout], tolerance: float | None) -> None:
    """For members with these `layouts`, which differ at most in their ranges and units."""
    robots = [robot for robot in survey.robots if robot.name in layouts]
    values, first = np.array([robot.value for robot in robots]), next(iter(layouts.values()))
    medians = np.median(values, axis=0).tolist()
    for robot in robots:
        lacking = {name: None for name, amount in robot.values.items() if amount is None}
        robot.values = first.amounts(robot.value or ()) | lacking
    for name, quantity in first.quantities.items():
        widths = [width for it in layouts.values() if 0 < (width := it.quantities[name].range.width) < np.inf]
        default = _SHARE_OF_RANGE * min(widths) * quantity.scale if widths else None
        is_blank = all(robot.values[name] is None for robot in robots)
        survey.quantities[name] = Agreement(
            value=None if is_blank else quantity.amount(medians[first.places[name]]),
            kind=quantity.kind,
            unit=quantity.unit,
            spread=np.ptp(values[:, first.places[name]], axis=0).max() * quantity.scale,
            tolerance=default if tolerance is None else tolerance,
            weight=sum(robot.readings[name].weight for robot in robots if name in robot.readings),
        )
    worst = max(survey.quantities.values(), key=lambda it: it.spread / it.tolerance if it.tolerance else it.spread)
    survey.value = medians if any(it.value is not None for it in survey.quantities.values()) else None
    survey.spread, survey.tolerance = worst.spread, worst.tolerance


def _of(quantity: str) -> str:
    return "" if quantity == UNNAMED else f" of {quantity}"


def _problems(
    survey: Survey, statuses: Mapping[str, Status], layouts: Mapping[str, Layout]
) -> Iterator[tuple[Verdict, str]]:
    """In the order of `Verdict`."""
    members = [robot for robot in survey.robots if robot.standing is Standing.MEMBER]
    if len(parts := survey.parts) > 1:
        shown = [listing(part, 4) for part in parts[:4]] + ["..."] * (len(parts) > 4)
        yield Verdict.SPLIT, f"The fleet is in {len(parts):,} parts: {' | '.join(shown)}."
        part_of = {robot.name: robot.part for robot in members}
        if any(part_of[accuser] != robot.part for robot in members for accuser in robot.excluded_by):
            yield Verdict.SPLIT, "One part excludes robots of another; --trust can say whom to believe."
    if missing := [robot.name for robot in survey.robots if robot.standing is Standing.MISSING]:
        yield Verdict.INCOMPLETE, f"Missing: {listing(missing)}."
    if survey.spread is None:
        if any(robot.value for robot in members):
            yield Verdict.UNSETTLED, "The values differ in their quantities, or in their number of dimensions."
    elif survey.tolerance is None:
        yield Verdict.UNKNOWN, "No robot reports its range; give --tolerance."
    for name, it in survey.quantities.items():
        if it.tolerance is not None and not it.is_settled:
            yield (
                Verdict.UNSETTLED,
                f"Values{_of(name)} are {it.spread:.3g} apart, above the tolerance of {it.tolerance:.3g}.",
            )
    if creeping := [robot.name for robot in members if Code.CREEPING in robot.troubles]:
        yield Verdict.UNSETTLED, f"Still on the way to the minimum: {listing(creeping)}."
    is_whole = len(parts) == 1 and not missing and all(robot.value for robot in members)
    settled = {name: it for name, it in survey.quantities.items() if it.is_settled and is_whole}
    for name, it in settled.items():
        yield from audit(name, statuses, layouts, it.tolerance or 0)
    takes_readings = all(status.readings is not None for status in statuses.values())
    for name, it in settled.items():
        if takes_readings and not it.weight:
            yield Verdict.UNKNOWN, f"No member has a reading{_of(name)}."
        elif it.value is None:
            yield Verdict.UNKNOWN, f"The readings{_of(name)} cancel, and so have no mean direction."
    if unreadable := [robot.name for robot in members if robot.state == "unreadable"]:
        yield Verdict.UNKNOWN, f"No readable status from {listing(unreadable)}."
    if terse := [r.name for r in members if r.state != "unreadable" and (r.value is None or r.links is None)]:
        yield Verdict.UNKNOWN, f"No value or no links in the status of {listing(terse)}, as from early 0.1.0."
    if not members:
        yield Verdict.UNKNOWN, "No robot of the fleet is running."
