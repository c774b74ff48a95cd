"""The readings that a robot's own programs give its agent: the latest of each quantity, until it is too old."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from ...broker.errors import BadMessage
from ...broker.messages import Input, Reading
from ...common.errors import InputError
from ...common.troubles import Code, Trouble
from ...consensus.quantities import Amount, plain
from .context import Context

_EARLIER_RUN = -math.inf  # No clock spans a restart, so a saved reading may be of any age.


@dataclass(frozen=True)
class _Given:
    amount: Amount | None
    """None once it has expired."""
    weight: float | None
    """None for the config's."""
    at: float | None = None
    """The end of the round in which it came."""


class Inputs:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._given: dict[str, _Given] = {}
        self._applied: dict[str, _Given] = {}
        """As they were at the end of the last round, which is what the value is made of."""
        self._refused: dict[str | None, Trouble] = {}
        self.readings = self.weights = np.zeros(0)
        """For each coordinate, after `refresh`. Without a reading, both are 0."""
        self.are_whole = False
        """Whether every weight is 1."""
        self.came_or_went = False
        """Whether a quantity gained or lost its reading in the last `refresh`."""
        self.give(context.config.value)
        self._apply()

    @property
    def troubles(self) -> list[Trouble]:
        return list(self._refused.values())[:1]

    @property
    def lacking(self) -> set[str]:
        return self._context.layout.quantities.keys() - _present(self._given).keys()

    def give(self, value: Any, weight: float | None = None) -> None:
        """Take the good readings of `value`, and raise an `InputError` for any other."""
        layout, problems = self._context.layout, []
        try:
            table = layout.by_name(value)
        except InputError:
            self._refuse()
            raise
        self._refused.pop(None, None)
        for name, reading in table.items():
            try:
                self._take(name, reading, weight)
            except InputError as error:
                self._refuse(name)
                problems.append(str(error))
        if problems:
            raise InputError(" ".join(problems[:4]))

    def receive(self, payload: bytes) -> None:
        try:
            message = Input.decode(payload)
            self.give(message.value, message.weight)
        except (BadMessage, InputError) as error:
            self._context.warnings.add("ignored an input", error)
            if isinstance(error, BadMessage):
                self._refuse()

    def forgive(self) -> None:
        self._refused.clear()

    def refresh(self, now: float) -> bool:
        """At the end of a round. Returns whether a reading has come, changed or gone."""
        max_age = self._context.config.input_max_age or math.inf
        for name, given in self._given.items():
            if given.at is None:
                self._given[name] = replace(given, at=now)
            elif given.amount is not None and now - given.at > max_age:
                self._given[name] = replace(given, amount=None)
                what = f"reading of {name}" if self._context.layout.is_named else "reading"
                self._context.warnings.add(f"its {what} has expired", f"input_max_age is {max_age:g} s")
        changed = self._given != self._applied
        self.came_or_went = changed and _present(self._given).keys() != _present(self._applied).keys()
        if changed:
            self._apply()
        return changed

    def statuses(self, now: float) -> dict[str, Reading]:
        statuses = dict.fromkeys(self._context.layout.quantities, Reading())
        for name, given in self._applied.items():
            age = None if given.at == _EARLIER_RUN else round(now - (now if given.at is None else given.at), 3)
            statuses[name] = Reading(value=given.amount, weight=self._weight(given), age=age)
        return statuses

    def follow_settings(self) -> None:
        """A reading that a narrower range leaves out is refused, and cannot stand."""
        for name, given in _present(self._given).items():
            if not self._context.layout.quantities[name].coordinates(given.amount):
                self._context.warnings.add("dropped a reading", f"{name} = {given.amount} is outside the new range")
                self._refuse(name)
                self._given.pop(name, None)
        self._apply()

    def state(self) -> dict[str, Any]:
        return {name: {"value": given.amount, "weight": given.weight} for name, given in _present(self._given).items()}

    def restore(self, saved: Mapping[str, Any]) -> None:
        self._given = {name: _Given(it["value"], _checked(it["weight"]), _EARLIER_RUN) for name, it in saved.items()}
        self.follow_settings()

    def _take(self, name: str, reading: Any, weight: float | None) -> None:
        layout = self._context.layout
        if self._context.config.objective and (reading is None or weight not in (None, 1)):
            raise InputError("this agent's cost is made of its input, which it cannot weigh or do without.")
        if reading is None and name in layout.quantities:
            self._given.pop(name, None)
        else:
            layout.coordinates(name, reading)
            numbers = plain(reading)
            self._given[name] = _Given(numbers if numbers[1:] else numbers[0], _checked(weight))
        self._refused.pop(name, None)

    def _refuse(self, name: str | None = None) -> None:
        """Note a bad reading. One that names no quantity counts against a sole one, and otherwise against none."""
        layout = self._context.layout
        if name not in layout.quantities:
            name = next(iter(layout.quantities)) if len(layout.quantities) == 1 else None
        withdraws = name is not None and self._context.config.input_errors == "withdraw"
        which = f" for {name}" if name and layout.is_named else ""
        fate = ", and so has no reading" * withdraws
        self._refused[name] = Trouble(Code.BAD_INPUT, f"it had to ignore its latest input{which}{fate}; see its log")
        if name and withdraws:
            self._given.pop(name, None)

    def _weight(self, given: _Given) -> float:
        if given.amount is None:
            return 0.0
        return self._context.config.weight if given.weight is None else given.weight

    def _apply(self) -> None:
        layout, self._applied = self._context.layout, dict(self._given)
        self.readings, self.weights = np.zeros((2, layout.dimensions))
        for name, given in _present(self._given).items():
            self.readings[layout.places[name]] = layout.coordinates(name, given.amount)
            self.weights[layout.places[name]] = self._weight(given)
        self.are_whole = bool(self.weights.min() == 1)


def _present(readings: Mapping[str, _Given]) -> dict[str, _Given]:
    return {name: given for name, given in readings.items() if given.amount is not None}


def _checked(weight: object) -> float | None:
    if weight is not None and not (isinstance(weight, Real) and 0 <= float(weight) <= 1):
        raise InputError(f"weight = {weight!r:.40}: it should be a number from 0 to 1.")
    return None if weight is None else float(weight)
