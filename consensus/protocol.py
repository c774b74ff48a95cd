"""The parameters that every honest agent shares, and Algorithm 1's threshold."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, JsonValue, ValidationError, ValidatorFunctionWrapHandler, field_validator

from .arrays import Floats
from .calibration import CalibrationOrPath
from .catalog import DETECTORS, UPDATES
from .distributions import Distribution
from .settings import MAX_BUDGET, MAX_RHO, MIN_BUDGET, MIN_RHO, Settings, is_absent


def _default_detector(earlier: dict[str, Any]) -> str:
    return "none" if earlier.get("update") == "wmsr" else "relative"


def _default_start(earlier: dict[str, Any]) -> int:
    update = earlier.get("update", "weighted")
    return 1 if update == "confidence" else 5 if UPDATES.find(update).runs_free else 25


class Protocol(Settings):
    """How an honest agent decides whom to trust, and how it moves its value.

    It has the keys of [`[protocol]`](reference/scenarios.md#protocol) in a scenario or an `agent.toml`.
    """

    update: str = Field(
        default="weighted",
        description="`weighted` (the paper's), `refund`, `flow` (for robots), `admm` (for costs, or a faster mean), "
        "`confidence`, `wmsr`, or `module:Class`.",
    )
    detector: str = Field(
        default_factory=_default_detector,
        description="`relative` (Algorithm 1), `calibrated`, `fitted`, `fixed`, `none`, or `module:Class`. "
        "Default: `relative`, or `none` under `wmsr`.",
    )
    start: int = Field(
        default_factory=_default_start,
        ge=0,
        description="T0, the first round with an updated value. "
        "Default: 25; 5 under `flow` and `admm`, 1 under `confidence`.",
    )
    kappa: float = Field(
        default=10, gt=0, description="No neighbor weighs more than 1/kappa. `flow` and `admm` ignore it."
    )
    patience: int = Field(
        default=16,
        ge=1,
        description="A neighbor is dropped after this many rounds without a message or without a score, "
        "or [later](reference/agent.md#freshness) if its link or the sensor has lately been slow.",
    )
    budget: Annotated[float, Field(ge=MIN_BUDGET, le=MAX_BUDGET)] | Literal["auto"] | None = Field(
        default=None,
        exclude_if=is_absent,
        description="For `flow` and `admm`: [the most](reference/budget.md) that one member may put in or take out, "
        "or `auto`. Default: no limit.",
    )
    fade: int = Field(
        default=0,
        ge=0,
        exclude_if=lambda rounds: not rounds,  # Sweeps from before this key keep their fingerprint.
        description="For `flow` and `admm`, among robots that roam: a lost link's flow fades over this many rounds.",
    )
    rho: float | None = Field(
        default=None,
        ge=MIN_RHO,
        le=MAX_RHO,
        exclude_if=is_absent,
        description="For `admm`: how hard a link pulls. Default: "
        "[from the graph and the costs](reference/optimization.md#rho).",
    )
    rho_factor: float | None = Field(
        default=None,
        ge=1e-9,
        le=1e9,
        exclude_if=is_absent,
        description="Without `rho`, it is this times the cost's curvature. Default: from the graph; 0.5 without one.",
    )
    threshold: Literal["paper", "power", "linear"] = Field(
        default="paper",
        description="`relative`, after n scores: `paper` is sqrt((1 + epsilon) n ln n), "
        "`power` is xi n^gamma, `linear` is gap n / 2.",
    )
    epsilon: float = Field(default=0.005, gt=0, description="The paper's eps1.")
    xi: float = Field(default=0.5, gt=0, description="Scale of the `power` threshold.")
    gamma: float = Field(default=0.7, gt=0, le=1, description="Exponent of the `power` threshold.")
    gap: float | None = Field(
        default=None,
        gt=0,
        le=1,
        description="For `linear`: mean honest less mean attack score. Default: from `[trust]`.",
    )
    calibration: CalibrationOrPath | None = Field(
        default=None, exclude_if=is_absent, description="For `fitted`: the file that `trustmesh calibrate` wrote."
    )
    honest: Distribution | None = Field(
        default=None, description="For `calibrated`: how honest links score. Default: `trust.honest`."
    )
    false_alarm: float = Field(
        default=1e-6,
        ge=1e-30,
        lt=1,
        description="For `calibrated`: the chance that an honest link is ever convicted.",
    )
    outliers: float = Field(
        default=0,
        ge=0,
        lt=1,
        description="For `calibrated`: the chance that an honest score is arbitrarily low.",
    )
    tolerance: float = Field(default=0, ge=0, lt=1, description="How far an honest link's mean score may be off.")
    correlation: float = Field(
        default=0,
        ge=0,
        lt=1,
        description="The lag-1 correlation of scores that `relative` and `calibrated` allow for.",
    )
    confidence: float = Field(default=0.9, ge=0, le=1, description="For `confidence`: c in lambda = c exp(-decay t).")
    decay: float = Field(default=0.05, gt=0, description="For `confidence`: how fast lambda fades.")
    trim: int = Field(default=2, ge=0, description="For `wmsr`: F, the values dropped on each side.")
    options: dict[str, JsonValue] = Field(default={}, description="Free-form settings for your own rules.")

    @field_validator("detector")
    @classmethod
    def _known_detector(cls, name: str) -> str:
        DETECTORS.find(name)
        return name

    @field_validator("update")
    @classmethod
    def _known_update(cls, name: str) -> str:
        UPDATES.find(name)
        return name

    @field_validator("budget", mode="wrap")
    @classmethod
    def _one_complaint(cls, budget: object, check: ValidatorFunctionWrapHandler) -> object:
        try:
            return check(budget)
        except ValidationError:
            raise ValueError('it should be a number above 0, or "auto"') from None

    @property
    def first_update(self) -> int:
        """The first round that computes a new value, and the first that counts toward running sums."""
        return max(self.start - 1, 0)

    @property
    def correlation_time(self) -> float:
        """How many correlated scores are worth one independent score."""
        return (1 + self.correlation) / (1 - self.correlation)

    def threshold_after(self, scores: Floats | float) -> Floats:
        """How far an aggregate of this many scores may trail the best one: xi_t for t = scores - 1."""
        match self.threshold:
            case "paper":
                chance = np.sqrt((1 + self.epsilon) * scores * np.log(scores)) * self.correlation_time**0.5
            case "power":
                chance = self.xi * np.power(scores, self.gamma) * self.correlation_time**0.5
            case "linear":
                if self.gap is None:
                    raise ValueError("the linear threshold needs protocol.gap")
                chance = np.multiply(self.gap / 2, scores)
        # The best link may be high by the tolerance while this one is low by it.
        return chance + 2 * self.tolerance * scores
