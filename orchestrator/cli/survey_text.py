"""A survey of a fleet, for a terminal."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

from rich.cells import cell_len
from rich.text import Text

from ...agents.protocol.peer import EXCLUDING
from ...broker.messages import Reading
from ...consensus.quantities import UNNAMED, Amount, numbers_of
from ..monitor.survey import Robot, Standing, Survey
from ..network import listing
from .console import format_point, output, print_verdict

_MAX_COLUMN = 60  # A longer cell pushes only its own row aside.
_MAX_LINK_LINES = 40
_STYLES = {Standing.MISSING: "yellow", Standing.EXCLUDED: "red", Standing.MEMBER: "", Standing.REMOVED: "dim"}


def print_survey(survey: Survey) -> None:
    if survey.robots:
        _print_table(survey)
    if lines := list(_link_lines(survey)):
        output.print()
        for line in lines[:_MAX_LINK_LINES]:
            output.print(_harmless(line))
        if lines[_MAX_LINK_LINES:]:
            output.print(f"And {len(lines) - _MAX_LINK_LINES:,} more such lines; --json has them all.")
    if survey.quantities:
        output.print()
    for name, it in survey.quantities.items():
        unit = f" {it.unit}" if it.unit and it.value is not None else ""
        tolerance = "" if it.tolerance is None else f" (tolerance {it.tolerance:.3g})"
        output.print(_harmless(f"{name} {_shown(it.value)}{unit}, spread {it.spread:.3g}{tolerance}"))
    print_verdict(survey.verdict, _harmless(survey.summary))


def _print_table(survey: Survey) -> None:
    header = ["robot", "standing", "value", "input", "age", "version", "trouble"]
    rows = [list(map(_harmless, _cells(robot, split=len(survey.parts) > 1))) for robot in survey.robots]
    widths = [min(max(map(cell_len, column)), _MAX_COLUMN) for column in zip(header, *rows, strict=True)]
    styles = ["dim", *(_STYLES[robot.standing] for robot in survey.robots)]
    for cells, style in zip([header, *rows], styles, strict=True):
        line = "  ".join(cell + " " * (width - cell_len(cell)) for cell, width in zip(cells, widths, strict=True))
        output.print(Text(line.rstrip(), style))


def _cells(robot: Robot, *, split: bool) -> list[str]:
    standing = f"part {robot.part + 1}" if split and robot.part is not None else robot.standing
    return [
        robot.name,
        standing if robot.state == "running" else f"{standing} ({robot.state})",
        _by_name({name: _shown(amount) for name, amount in robot.values.items()}),
        _by_name({name: _describe(reading) for name, reading in robot.readings.items()}),
        "-" if robot.age is None else f"{robot.age:.1f} s",
        robot.version or ("-" if robot.round is None else "0.1.0"),
        "; ".join(filter(None, [robot.trouble, *robot.notices])),
    ]


def _shown(amount: Amount | None) -> str:
    return format_point(numbers_of(amount)) or "-"


def _describe(reading: Reading) -> str:
    age = [] if reading.age is None else [f"{reading.age:.0f} s old"]
    if reading.value is None:
        return f"expired ({age[0]})" if age else "-"
    remarks = [f"weight {reading.weight:g}"] * (reading.weight != 1) + age
    return _shown(reading.value) + f" ({', '.join(remarks)})" * bool(remarks)


def _by_name(texts: Mapping[str, str]) -> str:
    return "; ".join(text if name == UNNAMED else f"{name} {text}" for name, text in texts.items()) or "-"


def _link_lines(survey: Survey) -> Iterator[str]:
    """Exclusions first, then other links that are out of use, and last the claims that do not count."""
    observers = defaultdict[tuple[bool, str, str], list[str]](list)
    for robot in survey.robots:
        if robot.standing is Standing.MEMBER:
            for name, link in (robot.links or {}).items():
                if link.state != "active":
                    observers[link.state not in EXCLUDING, name, link.reason or link.state].append(robot.name)
    for (kept, name, reason), names in sorted(observers.items()):
        yield f"{listing([name])} is {'not used' if kept else 'excluded'} by {listing(names)}: {reason}"
    for robot in survey.robots:
        accused = [name for name, link in (robot.links or {}).items() if link.state in EXCLUDING]
        if accused and robot.standing is Standing.EXCLUDED:
            yield f"{listing([robot.name])} claims to exclude {listing(accused)}, which does not count"


def _harmless(text: str) -> str:
    """Control characters, line breaks and direction marks are spelled out."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)
