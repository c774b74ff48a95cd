"""The settings of one kind of attacker."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, JsonValue, field_validator, model_validator

from ..catalog import SCHEDULES
from ..settings import Probability, Settings, ValueRange, is_absent


class Attack(Settings):
    """When an attacker attacks and what it sends, as in a scenario's [`[attack]`](reference/scenarios.md#attack)."""

    schedule: str = Field(
        default="always",
        description="`always`, `stationary`, `fading`, `softplus`, `rising`, `sleeper`, `burst`, `threshold`, "
        "`stealth`, or `module:Class`.",
    )
    probability: Probability = Field(
        default=0.5, description="For `stationary`: the chance of an attack in each round."
    )
    epsilon: float = Field(default=5, gt=0, description="For `fading`: the paper's eps2.")
    wake: int = Field(default=100, ge=0, description="For `sleeper`: the first round of attack.")
    period: int = Field(default=40, ge=2, description="Rounds in a cycle of `burst` and of `oscillate`.")
    length: int = Field(default=5, ge=1, description="For `burst`: rounds of attack at the end of each period.")
    margin: Probability = Field(default=0.7, description="For `threshold`: the share of the threshold it dares to use.")
    gap: float | None = Field(
        default=None,
        gt=0,
        le=1,
        description="For `threshold`: the score an attack costs. Default: from `[trust]`.",
    )
    target: float | list[float] | None = Field(
        default=None, description="A value to send: a number, or one per dimension."
    )
    send: Literal["high", "low", "target", "random", "oscillate", "split"] = Field(
        default_factory=lambda earlier: "high" if earlier.get("target") is None else "target",
        description="An attack's value: `high` or `low` (the bounds), `target`, `random`, `oscillate`, or `split`. "
        "Default: `target` if one is given, otherwise `high`.",
    )
    per_neighbor: bool | None = Field(
        default=None,
        exclude_if=is_absent,
        description="Decide and send [for each neighbor on its own](#attacks-on-single-neighbors). "
        "Default: only with `split`.",
    )
    options: dict[str, JsonValue] = Field(default={}, description="Free-form settings for your own schedule.")

    @field_validator("schedule")
    @classmethod
    def _known_schedule(cls, name: str) -> str:
        SCHEDULES.find(name)
        return name

    @model_validator(mode="after")
    def _can_send(self) -> Self:
        if self.send == "target" and self.target is None:
            raise ValueError('send = "target" needs a target value')
        if self.send == "split" and self.per_neighbor is False:
            raise ValueError('send = "split" needs per_neighbor = true')
        return self

    @property
    def is_per_neighbor(self) -> bool:
        return self.per_neighbor or self.send == "split"

    def check_target(self, value_range: ValueRange, dimensions: int) -> None:
        """Raise a `ValueError` unless the target is a value that an agent could send."""
        if self.target is None:
            return
        target, (low, high) = self.target if isinstance(self.target, list) else [self.target] * dimensions, value_range
        if len(target) != dimensions:
            raise ValueError(f"target = {self.target}: values have {dimensions} dimension(s)")
        if (value_range.clip(np.array(target)) != target).any():
            raise ValueError(f"target = {self.target}: outside the bound. Keep it within [{low}, {high}]")
