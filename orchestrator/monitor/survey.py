"""What is known of a fleet at one time: the format of `trustmesh status --json`."""

from enum import StrEnum

from pydantic import BaseModel, Field

from ...broker.messages import LinkStatus, Reading
from ...consensus.quantities import Amount

FORMAT_VERSION = 1


class Verdict(StrEnum):
    """The first of these that applies."""

    SPLIT = "split"
    INCOMPLETE = "incomplete"
    UNSETTLED = "unsettled"
    DISPLACED = "displaced"
    UNKNOWN = "unknown"
    AGREED = "agreed"


class Standing(StrEnum):
    """Those that need attention come first."""

    MISSING = "missing"
    EXCLUDED = "excluded"
    MEMBER = "member"
    REMOVED = "removed"


class Robot(BaseModel):
    """`standing`, `part`, `age` and `excluded_by` are findings. The rest is the robot's own word."""

    name: str = Field(description="Its name.")
    standing: Standing = Field(description="`member`, `excluded`, `missing` or `removed`.")
    state: str = Field(description="As in its status; or `stale` (too old), `unreadable`, or `unheard` (none).")
    part: int | None = Field(description="Which of `parts` it is in, from 0.")
    age: float | None = Field(description="Seconds since its last message; null if none came while listening.")
    round: int | None = Field(description="The round that it is in.")
    value: list[float] | None = Field(description="Its value.")
    input: list[float] | None = Field(description="Its input; null without one, and where quantities have names.")
    values: dict[str, Amount | None] = Field(
        default={}, description="Its value by quantity, as in [`Round.values`](reference/agent.md#quantities)."
    )
    readings: dict[str, Reading] = Field(
        default={}, description="Its own, by quantity: `value` (null for none), `weight`, and `age` in seconds by now."
    )
    trouble: str | None = Field(description="What it says is wrong, or why its status cannot be read.")
    troubles: list[str] = Field(default=[], description="The same as [codes](reference/troubles.md).")
    version: str | None = Field(default=None, description="Its release; null if the robot does not say.")
    notices: list[str] = Field(description="What it found when it started.")
    links: dict[str, LinkStatus] | None = Field(
        description="By neighbor: `state`, `reason` and `flow`, as it reports them."
    )
    excluded_by: list[str] = Field(description="The members that exclude it. Their `links` say why.")


class Agreement(BaseModel):
    """The members' values of one quantity, in its own unit."""

    value: Amount | None = Field(description="Their median; null if no reading has ever come, or if angles cancel.")
    kind: str = Field(description="`number` or `angle`.")
    unit: str | None = Field(description="As most members have it.")
    spread: float = Field(description="Their largest difference in any coordinate.")
    tolerance: float | None = Field(description="The spread that still counts as agreement.")
    weight: float = Field(description="The sum of the weights of the members' readings.")

    @property
    def is_settled(self) -> bool:
        return self.tolerance is not None and self.spread <= self.tolerance


class Survey(BaseModel):
    format_version: int = Field(default=FORMAT_VERSION, description="The version of this format.")
    verdict: Verdict = Field(description="`agreed`, `split`, `incomplete`, `unsettled`, `displaced` or `unknown`.")
    problems: list[str] = Field(description="Every reason why it is not `agreed`, in words.")
    value: list[float] | None = Field(default=None, description="The median of the members' coordinates.")
    spread: float | None = Field(default=None, description="That of the quantity that is furthest from agreement.")
    tolerance: float | None = Field(default=None, description="Likewise.")
    quantities: dict[str, Agreement] = Field(default={}, description="By name, or else under `value`: see below.")
    parts: list[list[str]] = Field(
        default_factory=list,
        description="The members by part, the largest first. Those that report no links are put in one.",
    )
    robots: list[Robot] = Field(default_factory=list, description="Every robot, by name: see below.")

    @property
    def summary(self) -> str:
        if self.problems:
            return " ".join(self.problems)
        members = len(self.parts[0])
        return f"{members:,} robots are one part, in agreement." if members > 1 else "Only one robot counts."
