"""The keys of a scenario. Every key has a default, and the defaults are the paper's experiment."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, JsonValue, model_validator

from ...common.validation import readable_up_to, validate, with_key
from ...consensus import Attack, Protocol
from ...consensus.link_faults import LinkFaults
from ...consensus.objective import Objective
from ...consensus.settings import Settings, is_absent
from .world import (
    MAX_ROUNDS,
    Encoding,
    Header,
    Name,
    NetworkSettings,
    ObjectiveColumns,
    SheetName,
    TrustSettings,
    ValueSettings,
)

FORMAT_VERSION = 1


class ObjectiveSettings(Objective):
    """What the honest agents minimize, under `admm`."""

    path: str | None = Field(
        default=None,
        description="A [table](reference/input-files.md#objectives) of rows of numbers, "
        "each with its agent's name or to be dealt out. "
        "Default: an agent's input is its one row.",
    )
    columns: ObjectiveColumns | None = Field(
        default=None,
        exclude_if=is_absent,
        description="[Which column is which](reference/input-files.md#naming-the-columns).",
    )
    header: Header = None
    sheet: SheetName = None
    encoding: Encoding = None

    @model_validator(mode="after")
    def _has_rows(self) -> Self:
        if self.kind == "least_squares" and self.path is None:
            raise ValueError("least_squares needs path, a CSV of an agent, the features and the target")
        return self


class Group(Attack):
    """Attackers with behavior of their own. Keys that a group leaves out come from `[attack]`."""

    count: int | None = Field(default=None, ge=0, description="Take this many of the malicious agents.")
    agents: list[Name] | None = Field(default=None, description="Or take these agents.")
    compromised_at: int | None = Field(default=None, ge=0, description="The named agents are honest until this round.")

    @model_validator(mode="after")
    def _has_members(self) -> Self:
        if (self.count is None) == (self.agents is None):
            raise ValueError("a group needs either count or agents")
        if self.compromised_at is not None and self.agents is None:
            raise ValueError("compromised_at needs agents, the names of honest agents")
        return self


class ThresholdGroup(Settings):
    """Honest agents that judge by settings of their own. Keys that a group leaves out come from `[protocol]`."""

    count: int | None = Field(default=None, ge=0, description="Take this many of the honest agents.")
    agents: list[Name] | None = Field(default=None, description="Or take these agents.")
    # `Protocol` describes and checks these.
    threshold: str | None = None
    epsilon: float | None = None
    xi: float | None = None
    gamma: float | None = None
    gap: float | None = None
    false_alarm: float | None = None
    outliers: float | None = None
    tolerance: float | None = None
    correlation: float | None = None
    options: dict[str, JsonValue] | None = None

    @model_validator(mode="after")
    def _has_members(self) -> Self:
        if (self.count is None) == (self.agents is None):
            raise ValueError("a group needs either count or agents")
        return self


class AttackSettings(Attack):
    """What malicious agents do, unless a group claims them."""

    groups: list[Group] = Field(default=[], description="Written as `[[attack.groups]]`.")


Action = Literal[
    "compromise", "kill", "restart", "pause", "resume", "partition", "heal", "faults",
    "restart-broker", "pause-broker", "restart-trust", "join", "leave",
]  # fmt: skip
PRESENCE_ACTIONS = ("join", "leave")
"""These happen in the very round for which they are scheduled, and in the simulator too."""


class Event(Settings):
    """Something done to a live network, by the scenario or by `trustmesh inject`."""

    action: Action = Field(
        description="`compromise`, `kill`, `restart`, `pause`, `resume`, `partition`, `heal`, `faults`, "
        "`restart-broker`, `pause-broker`, `restart-trust`, `join` or `leave`."
    )
    round: int = Field(
        default=0,
        ge=0,
        description="It happens soon after the first agent reaches this round; `join` and `leave` exactly in it.",
    )
    agents: list[Name] = Field(default=[], description="Whom it hits; for `partition`, one side of the cut.")
    seconds: float | None = Field(
        default=None,
        gt=0,
        le=3600,
        description="Undo a `kill`, `pause`, `partition` or injected `leave` after this long; "
        "or how long the broker or trust service is away.",
    )
    attack: Attack | None = Field(default=None, description="For `compromise`: the attack. Default: `[attack]`.")
    faults: LinkFaults | None = Field(default=None, description="For `faults`: the link faults from now on.")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        needs_agents = self.action in (
            "compromise",
            "kill",
            "restart",
            "pause",
            "resume",
            "partition",
            *PRESENCE_ACTIONS,
        )
        if needs_agents != bool(self.agents):
            raise ValueError(f"{self.action} {'needs' if needs_agents else 'takes no'} agents")
        if (self.action == "faults") != (self.faults is not None):
            raise ValueError("the faults action, and only it, takes faults such as loss = 0.2")
        if self.attack is not None and self.action != "compromise":
            raise ValueError("only compromise takes an attack")
        if self.seconds is not None and self.action in ("compromise", "restart", "resume", "heal", "faults", "join"):
            raise ValueError(f"{self.action} takes no seconds")
        return self


class FaultSettings(LinkFaults):
    """Seeded faults. The simulator models `loss`, `score_loss`, joining and leaving; the rest need a live network."""

    events: list[Event] = Field(default=[], description="Written as `[[faults.events]]`.")


class TimingSettings(Settings):
    """The clock of a live network."""

    deadline: float | None = Field(
        default=None,
        ge=0.01,
        le=3600,
        description="Seconds to wait for a silent neighbor. Default: 4, and more beyond 400 links.",
    )
    period: float = Field(default=0, ge=0, le=3600, description="A round takes at least this many seconds.")


class VerdictSettings(Settings):
    """What counts as success, in shares of the value range."""

    spread: float = Field(
        default=0.001,
        gt=0,
        description="The agents agree if their spread is within this. Where they move, the default is `deviation`.",
    )
    deviation: float = Field(default=0.05, gt=0, description="They are right if their deviation is within this.")


class Scenario(Settings):
    """An experiment: a network, its attackers, a protocol and a seed.

    It has the [keys of a scenario file](reference/scenarios.md).
    """

    format_version: Annotated[int, readable_up_to(FORMAT_VERSION)] = Field(
        default=FORMAT_VERSION, ge=1, description="The version of this format."
    )
    seed: int = Field(default=1, ge=0, lt=2**63, description="Every random draw follows from it.")
    rounds: int = Field(
        default=200,
        ge=1,
        le=MAX_ROUNDS,
        description="How many rounds to run. With `values.series`, the default is the whole series.",
    )
    network: NetworkSettings = NetworkSettings()
    values: ValueSettings = ValueSettings()
    trust: TrustSettings = TrustSettings()
    protocol: Protocol = Protocol()
    thresholds: list[ThresholdGroup] = Field(default=[], exclude_if=lambda groups: not groups)
    objective: ObjectiveSettings | None = Field(default=None, exclude_if=is_absent)
    attack: AttackSettings = AttackSettings()
    faults: FaultSettings = FaultSettings()
    timing: TimingSettings = TimingSettings()
    verdict: VerdictSettings = VerdictSettings()

    @property
    def is_changing(self) -> bool:
        """Whether inputs change, or agents move, join or leave."""
        comings_and_goings = any(event.action in PRESENCE_ACTIONS for event in self.faults.events)
        return comings_and_goings or self.values.series is not None or self.network.speed is not None

    def replace(self, changes: dict[str, Any]) -> "Scenario":
        """A copy with dotted keys changed, as in `scenario.replace({"attack.schedule": "fading"})`."""
        return scenario_from(written_keys(self), changes, "the scenario")


def written_keys(settings: Any) -> Any:
    """The table that would make `settings`, leaving out defaults so that they can follow other keys."""
    if isinstance(settings, list):
        return [written_keys(entry) for entry in settings]
    if not isinstance(settings, Settings):
        return settings
    is_distribution = hasattr(settings, "tails")  # Its kind is needed even where a caller left it out.
    keys = settings.model_fields_set | ({"kind"} if is_distribution else set())
    return {key: written_keys(value) for key, value in settings if key in keys}


def scenario_from(table: dict[str, Any], changes: dict[str, Any], source: object) -> Scenario:
    for key, value in sorted(changes.items(), key=_after_kinds):
        section, _, name = key.rpartition(".")
        if section in ("trust.honest", "trust.attack") and name != "kind":
            table = _with_default_distribution(table, section)
        table = with_key(table, key, written_keys(value))
    return validate(Scenario, table, source)


def _after_kinds(change: tuple[str, Any]) -> bool:
    """A distribution's kind and whole tables go first, since they decide which keys there are."""
    key, value = change
    return not (key.endswith(".kind") or isinstance(value, dict | Settings))


def _with_default_distribution(table: dict[str, Any], key: str) -> dict[str, Any]:
    """Let `trust.attack.high=0.8` adjust the default distribution, where the table has none of its own."""
    role = key.removeprefix("trust.")
    trust = table.get("trust", {})
    if not isinstance(trust, dict) or role in trust:
        return table
    return with_key(table, key, written_keys(getattr(TrustSettings(), role)))
