"""The settings that say what kind of cost the agents have."""

from typing import Self

import numpy as np
from pydantic import Field, JsonValue, field_validator, model_validator

from ..common.errors import InputError
from .arrays import Floats
from .catalog import COSTS
from .cost_batch import CostBatch, Costs, CostsOfInputs, check_cost
from .costs import Cost, LeastSquares
from .settings import Settings, ValueRange, is_absent


class Objective(Settings):
    """Each agent makes its cost of its own rows of numbers. Without a table of those, its input is its one row."""

    kind: str = Field(description="`least_squares`, `median`, or `module:Class`.")
    ridge: float = Field(
        default=0, ge=0, le=1e50, description="For `least_squares`: each agent's cost has a further ridge |x|² / 2."
    )
    options: dict[str, JsonValue] = Field(default={}, description="Keyword arguments for your own class.")

    @field_validator("kind")
    @classmethod
    def _known_kind(cls, name: str) -> str:
        COSTS.find(name)
        return name

    @model_validator(mode="after")
    def _keys_apply(self) -> Self:
        if self.ridge and self.kind != "least_squares":
            raise ValueError('ridge needs kind = "least_squares"')
        if self.options and self.kind in COSTS:
            raise ValueError(f"{self.kind} takes no options")
        return self

    def cost_of(self, rows: Floats) -> Cost:
        options = {"ridge": self.ridge} if self.ridge else self.options
        try:
            return COSTS.find(self.kind).from_rows(rows.copy(), **options)
        except InputError as error:
            raise InputError(f"objective: {error}") from None
        except Exception as error:  # The user's code may raise anything.
            raise InputError(f"objective: making {self.kind} of an agent's rows failed with {error!r:.200}.") from error

    def checked_cost(self, rows: Floats, value: Floats, value_range: ValueRange) -> Cost:
        """For an agent with a value like this one, and any number of rows."""
        cost = self.cost_of(rows) if len(rows) else LeastSquares(np.empty((0, len(value))), [], self.ridge)
        check_cost(cost, value, value_range.width)
        return cost


class OwnObjective(Objective):
    """One agent's part of the objective."""

    rows: list[list[float]] | None = Field(
        default=None, description="Its own rows, of which there may be none. Default: its input is its one row."
    )
    curvature: list[float] | None = Field(
        default=None, exclude_if=is_absent, description="Testbed only: the root of the fleet's."
    )

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        if self.rows is None and self.kind == "least_squares":
            raise ValueError("least_squares needs rows, each with the features and then the target")
        if len({len(row) for row in self.rows or ()}) > 1:
            raise ValueError("its rows should all have the same length")
        return self

    def costs(self, value: Floats, value_range: ValueRange) -> Costs:
        cost = self.checked_cost(value[None] if self.rows is None else np.array(self.rows), value, value_range)
        return CostsOfInputs(self.cost_of) if self.rows is None else CostBatch([cost], self.curvature)
