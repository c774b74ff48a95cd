"""What the `fitted` detector knows about honest links. `trustmesh calibrate` writes it."""

from typing import Annotated, Self

from pydantic import Discriminator, Field, Tag, model_validator

from ..common.validation import readable_up_to
from .settings import Probability, Settings

FORMAT_VERSION = 1
MAX_CHECKS = 64


class Check(Settings):
    """A running mean of how badly a link scores, called its load, and how high that may go."""

    below: Probability | None = Field(
        default=None,
        description="The load is the share of scores below this. Default: it is their shortfall from `typical`.",
    )
    span: int = Field(ge=1, le=1_000_000, description="Each new score makes up 1/span of the load.")
    release: float = Field(gt=0, description="A link on probation must keep its load within this.")
    limit: float = Field(le=1, description="A load above this excludes the link.")

    @model_validator(mode="after")
    def _stricter_on_probation(self) -> Self:
        if self.release > self.limit:
            raise ValueError(f"release ({self.release}) should not be above limit ({self.limit})")
        return self


class Calibration(Settings):
    """The content of a calibration file."""

    format_version: Annotated[int, readable_up_to(FORMAT_VERSION)] = Field(
        default=FORMAT_VERSION, ge=1, description="The version of this format."
    )
    typical: Probability = Field(description="The mean honest score.")
    freak: Probability = Field(description="In a shortfall, a score below this counts as this.")
    probation: int = Field(
        default=50, ge=1, le=1_000_000, description="The good scores in a row that end a link's first exclusion."
    )
    checks: list[Check] = Field(min_length=1, max_length=MAX_CHECKS, description="A link must pass them all.")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.freak > self.typical:
            raise ValueError(f"freak ({self.freak}) should not be above typical ({self.typical})")
        return self

    @property
    def can_exclude(self) -> bool:
        return any(check.limit < (self.typical - self.freak if check.below is None else 1) for check in self.checks)


CalibrationOrPath = Annotated[
    Annotated[str, Tag("path")] | Annotated[Calibration, Tag("content")],
    Discriminator(lambda value: "content" if isinstance(value, dict | Calibration) else "path"),
]
"""Settings name a file. Whoever loads them puts its content in that place, before any detector sees it."""
