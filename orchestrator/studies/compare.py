"""Protocols against attacks. Every pairing has the same seed, and so the same graph, initial values and draws."""

import difflib
import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from ...common.csv_writer import write_table
from ...common.errors import InputError
from ...common.validation import parse_value
from ...consensus.updates import find_update
from ..results.result import Result
from ..scenario import Scenario
from .lists import split_list
from .rows import COLUMNS, as_row

_PAPER = {"detector": "relative", "update": "weighted", "threshold": "paper"}
_NAMED_PROTOCOLS = {
    "none": _PAPER | {"detector": "none"},
    "wmsr": _PAPER | {"detector": "none", "update": "wmsr"},
    "budget": _PAPER | {"detector": "none", "update": "flow", "budget": "auto"},
    "fixed": _PAPER | {"detector": "fixed"},
    "confidence": _PAPER | {"detector": "fixed", "update": "confidence"},
    "power": _PAPER | {"threshold": "power"},
    "linear": _PAPER | {"threshold": "linear"},
    "paper": _PAPER,
}
_OURS = {"hardened": "calibrated+refund", "fleet": "calibrated+flow"}
_MAIN_ATTACKS = ["always", "softplus", "stationary", "fading", "rising", "sleeper"]

_MARKS = {"agreed": "✓", "displaced": "✗", "unsettled": "?"}
LEGEND = "✓ agreed on the right value, ✗ displaced to a wrong one, ? no agreement yet"


def default_protocols(scenario: Scenario) -> list[str]:
    """The baselines, the paper's protocol and ours, and the scenario's own if it is none of these."""
    detector, update = scenario.protocol.detector, scenario.protocol.update
    if scenario.is_changing or scenario.objective:  # The baselines can do neither.
        able = "admm" if find_update(update).takes_costs else "flow"
        return list(dict.fromkeys(f"{rule}+{able}" for rule in ("none", "fixed", "relative", "calibrated", detector)))
    named = any((rules["detector"], rules["update"]) == (detector, update) for rules in _NAMED_PROTOCOLS.values())
    return list(dict.fromkeys([*_NAMED_PROTOCOLS, *_OURS.values(), *([] if named else [f"{detector}+{update}"])]))


def default_attacks(scenario: Scenario) -> list[str]:
    return [*_MAIN_ATTACKS, scenario.attack.schedule]


def pairings(scenario: Scenario, protocols: list[str], attacks: list[str]) -> dict[tuple[str, str], Scenario]:
    """The scenario of each protocol and attack. Both are written as `NAME` or `NAME,KEY=VALUE,...`."""
    paired = {}
    for protocol, attack in product(protocols, attacks):
        changes = _changes("protocol", protocol, _rules_named) | _changes("attack", attack, _schedule_named)
        if protocol == "budget" and scenario.protocol.budget:
            changes["protocol.budget"] = scenario.protocol.budget
        paired[protocol, attack] = scenario.replace(changes)
    return paired


def _changes(section: str, text: str, keys_named: Callable[[str], dict[str, str]]) -> dict[str, Any]:
    name, *assignments = split_list(text) or [""]
    keys: dict[str, Any] = dict(keys_named(name))
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--{section} {text}: {assignment!r} is not KEY=VALUE. Repeat --{section} for each one.")
        keys[key.strip().removeprefix(f"{section}.")] = parse_value(value)
    return {f"{section}.{key}": value for key, value in keys.items()}


def _rules_named(name: str) -> dict[str, str]:
    if name in _NAMED_PROTOCOLS:
        return _NAMED_PROTOCOLS[name]
    detector, plus, update = _OURS.get(name, name).partition("+")
    if not plus:
        guess = "".join(f" Did you mean {near}?" for near in difflib.get_close_matches(name, _NAMED_PROTOCOLS, 1))
        raise InputError(
            f"--protocol {name}: choose {', '.join(_NAMED_PROTOCOLS)}, "
            f"or DETECTOR+UPDATE as in calibrated+refund.{guess}"
        )
    return {"detector": detector.strip(), "update": update.strip()}


def _schedule_named(name: str) -> dict[str, str]:
    return {"schedule": name}


@dataclass(frozen=True)
class Comparison:
    """The result of each (protocol, attack)."""

    results: dict[tuple[str, str], Result]

    @property
    def protocols(self) -> list[str]:
        return list(dict.fromkeys(protocol for protocol, _ in self.results))

    @property
    def attacks(self) -> list[str]:
        return list(dict.fromkeys(attack for _, attack in self.results))

    def tables(self) -> dict[str, list[list[str]]]:
        """Tables of text by their titles, each with its header as the first row."""
        first = next(iter(self.results.values()))
        when = f"over {len(first.tracking.rounds)} judged" if first.tracking else f"after {first.rounds}"
        return {
            f"Deviation from the nominal value {when} rounds, mean of {first.runs} runs": self._table(
                lambda result: f"{_rounded(result.judged['deviation'].mean())} {_MARKS[result.verdict]}"
            ),
            "Round from which every link is classified rightly, median": self._table(
                lambda result: "never" if result.settled_round is None else str(result.settled_round)
            ),
        }

    def save(self, folder: Path) -> None:
        from .figures import plot_comparison

        rows = ([*pairing, *as_row(result).values()] for pairing, result in self.results.items())
        write_table(folder / "compare.csv", ["protocol", "attack", *COLUMNS], rows)
        sections = [f"{title}:\n\n{_markdown(table)}" for title, table in self.tables().items()]
        sections.insert(1, LEGEND)
        (folder / "compare.md").write_text("\n\n".join(sections) + "\n", encoding="utf-8")
        plot_comparison(self.results, folder / "compare.png")

    def _table(self, cell: Callable[[Result], str]) -> list[list[str]]:
        rows = [[name, *(cell(self.results[name, attack]) for attack in self.attacks)] for name in self.protocols]
        return [["protocol", *self.attacks], *rows]


def _rounded(deviation: float) -> str:
    return f"{deviation:.2f}" if 0.01 <= deviation < 1e4 else f"{deviation:.0e}".replace("e-0", "e-")


def _markdown(table: list[list[str]]) -> str:
    header, *rows = [[re.sub(r"[\\`*_\[\]<>|&]", r"\\\g<0>", cell) for cell in row] for row in table]
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] + ["---:"] * (len(header) - 1), *rows))
