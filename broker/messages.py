"""Every message on the wire: small, versioned JSON.

Unknown fields are ignored, so that a later release can add some. The sender is never a field, because
only the topic can be trusted to name it.
"""

from contextlib import suppress
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    JsonValue,
    ValidationError,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)
from pydantic_core import to_json

from .errors import BadMessage

MAX_PACKET_BYTES = 2**20
MAX_NOTE = 200

Round = Annotated[int, Field(ge=0, le=2**53)]
Vector = Annotated[list[float], Field(min_length=1, max_length=256)]
Score = Annotated[float, Field(ge=0, le=1)]


class _Part(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False)


class Message(_Part):
    max_bytes: ClassVar[int] = MAX_PACKET_BYTES

    v: Literal[1] = Field(default=1, description="The protocol version.")

    def encode(self) -> bytes:
        return self.__pydantic_serializer__.to_json(self, exclude_none=True)

    @classmethod
    def decode(cls, payload: bytes) -> Self:
        """Any bytes give either a valid message or a `BadMessage`."""
        if len(payload) > cls.max_bytes:
            raise BadMessage(f"{len(payload)} bytes, above the limit of {cls.max_bytes}")
        try:
            return cls.__pydantic_validator__.validate_json(payload)
        except ValidationError as error:
            cause = error.errors(include_input=False, include_url=False)[0]
            raise BadMessage(f"{'.'.join(map(str, cause['loc'])) or 'payload'!r:.80}: {cause['msg']}") from None


class Offset(_Part):
    """What the sender subtracts from one neighbor's messages, to bring them into its own count."""

    rounds: int = Field(ge=-(2**53), le=2**53, description="Subtracted from the neighbor's `round`.")
    sum: Vector | None = Field(default=None, description="Subtracted from the neighbor's `sum`.")


class Shape(_Part):
    """One named quantity. Their coordinates follow each other in the order of their names."""

    kind: str | None = Field(default=None, description="`angle` for a cosine and a sine. Default: a number.")
    low: float | None = Field(default=None, description="The lower end of a number's range.")
    high: float | None = Field(default=None, description="Its upper end.")
    dimensions: int | None = Field(default=None, description="How many coordinates a number has. Default: 1.")
    unit: str | None = Field(
        default=None, description="`degrees` or `radians` for an angle. Neighbors may differ in it."
    )


class SharedSettings(_Part):
    """The settings that neighbors compare."""

    update: str = Field(description="`protocol.update`.")
    low: float = Field(description="The lower end of the range, or the lowest of the quantities' ranges.")
    high: float = Field(description="Its upper end.")
    quantities: dict[str, Shape] | None = Field(default=None, description="By name, in a fleet that has names.")
    period: float = Field(gt=0, description="Seconds between the sender's rounds.")
    kappa: float | None = Field(default=None, description="`protocol.kappa`, under `refund`.")
    rho: float | None = Field(default=None, gt=0, description="Under `admm`. A link takes the lower of its two ends'.")
    has_cost: bool | None = Field(default=None, description="Under `admm`: true unless the sender seeks the mean.")
    keeps_span: bool | None = Field(
        default=None,
        description="Under `flow`: true if its neighbors may [scale down](reference/flow.md#the-rule) their flows.",
    )


class Curvature(_Part):
    """What stands for rho, where that [is a matrix](reference/optimization.md#the-curvature)."""

    root: list[float] = Field(description="Of the sender's estimate of the fleet's curvature.")
    factor: float = Field(gt=0, description="Its `rho_factor`. A link takes the lower of its two ends'.")


class Tailored(_Part):
    """Testbed only: what an attacker has for one neighbor alone."""

    value: Vector = Field(description="In place of the message's `value`.")
    sum: Vector | None = Field(default=None, description="In place of its `sum`.")


class Value(Message):
    """An agent's value in one round, for all its neighbors. It is repeated while the agent waits."""

    max_bytes: ClassVar[int] = 2**16

    round: Round = Field(description="The sender's round.")
    value: Vector = Field(description="x(round), one number for each dimension.")
    sum: Vector | None = Field(
        default=None, description="Under `refund`, from round `start - 1` on: the sum of the values sent since."
    )
    offsets: dict[str, Offset] | None = Field(
        default=None, description="In field mode, for each neighbor whose rounds are counted differently."
    )
    flows: dict[str, Vector] | None = Field(
        default=None, description="Under `flow` and `admm`: the sender's flow for each neighbor that it trusts now."
    )
    fading: dict[str, Vector] | None = Field(
        default=None,
        description="Under a [budget](reference/budget.md): the flows that it no longer offers, while they fade.",
    )
    curvature: Curvature | None = Field(
        default=None,
        description="Under `admm`, in the field: the `root` and `factor` of its "
        "[matrix for rho](reference/optimization.md#the-curvature).",
    )
    over_budget: int | None = Field(
        default=None, ge=0, description="How many links away an agent finds a budget spent, if it knows of one."
    )
    hops: list[Annotated[int, Field(ge=0, le=255)]] | None = Field(
        default=None,
        description="For each quantity: how many links away the nearest reading is; 64 if none is left, and 66 if none "
        "has ever reached the sender. Default: it has them all itself.",
    )
    boot: int | None = Field(
        default=None, description="With `flows`, in the field: a number that is new at each start of the sender."
    )
    settings: SharedSettings | None = Field(default=None, description="In field mode: see below.")
    tailored: dict[str, Tailored] | None = Field(
        default=None, description="Testbed only: by neighbor, another `value` and `sum`. A field agent ignores it."
    )

    def as_sent_to(self, receiver: str) -> Self:
        own = (self.tailored or {}).get(receiver)
        return self.model_copy(update={"value": own.value, "sum": own.sum, "tailored": None}) if own else self


class Surroundings(_Part):
    """Testbed only: what a robot would know from its own radio and instruments, in one round."""

    input: Vector | None = Field(default=None, description="Its input for the next round, from a series.")
    out_of_reach: list[str] | None = Field(default=None, description="The neighbors that it cannot hear now.")
    gone: list[str] = Field(default=[], description="Those of them whose link ends because one end has left.")
    away: bool = Field(default=False, description="Whether it has left the fleet itself, or has yet to join.")


class Scores(Message):
    """What the side channel makes of one agent's neighbors."""

    scores: dict[str, Score | None] = Field(
        description="By neighbor name, from 0 (an attack) to 1 (genuine); null for no reading. Any subset will do."
    )
    round: Round | None = Field(
        default=None, description="The `round` of the values that were scored. Default: the receiver's current one."
    )
    surroundings: Surroundings | None = Field(
        default=None, description="Testbed only, where inputs or links [change](reference/tracking.md#live-runs)."
    )

    @field_validator("round", mode="wrap")
    @classmethod
    def _any_round(cls, round: object, check: ValidatorFunctionWrapHandler) -> int | None:
        """A sensor copies this from the sender, who must not get rid of a score by sending nonsense."""
        try:
            return check(round)
        except ValidationError:
            return -1


class Input(Message):
    """A new reading for one agent, from its own robot. The `value` alone will do too, as in `21.5`."""

    # A table's entries are checked one by one, so that a bad one costs no other.
    value: Vector | float | dict[str, Any] | None = Field(
        description="A number, or one for each dimension; or a table of those by quantity. Null withdraws a reading."
    )
    weight: Score | None = Field(default=None, description="From 0 to 1. Default: the agent's `weight`.")

    def encode(self) -> bytes:
        return to_json(self.model_dump(exclude_none=True, exclude={"value"}) | {"value": self.value})

    @classmethod
    def decode(cls, payload: bytes) -> Self:
        payload = payload.removeprefix(b"\xef\xbb\xbf")
        with suppress(ValueError):  # Such as "+5" or ".5", which JSON lacks.
            payload = to_json(float(payload)) if len(payload) < 100 else payload
        return super().decode(payload)

    @field_validator("value")
    @classmethod
    def _no_lookalikes(cls, value: Any) -> Any:
        """An entry such as `true` or `"21"` becomes its JSON text, which nothing takes for a number."""

        def checked(entry: Any) -> Any:
            numbers = entry if isinstance(entry, list) else [] if entry is None else [entry]
            return entry if {*map(type, numbers)} <= {int, float} else to_json(entry).decode()

        return {name: checked(entry) for name, entry in value.items()} if isinstance(value, dict) else value

    @model_validator(mode="before")
    @classmethod
    def _bare(cls, content: object) -> object:
        if not isinstance(content, dict):
            return {"value": content}
        table = {key: entry for key, entry in content.items() if key not in cls.model_fields}
        return content if "value" in content or not table else content | {"value": table}


class Membership(Message):
    """All that the operator wants of one agent's links, so that repeating it is harmless. It is retained."""

    revision: int = Field(description="Goes up with every change. The agent's status repeats it.")
    neighbors: list[str] = Field(description="Its neighbors from now on.")
    pardons: dict[str, int] = Field(
        default_factory=dict, description="By neighbor. Each new number makes the agent forget its past with that one."
    )
    removed: bool | None = Field(default=None, description="True once it has left the fleet; it has no neighbors then.")
    settings: dict[str, JsonValue] | None = Field(
        default=None,
        description="All that `fleet set` has changed, by dotted key of `agent.toml`, which it outranks. "
        "A calibration comes as its content.",
    )


class LinkStatus(_Part):
    """What an agent makes of one neighbor."""

    state: str = Field(description="One of the [link states](reference/agent.md#link-states).")
    reason: str | None = Field(default=None, description="The same in words, unless all is well.")
    flow: Vector | None = Field(default=None, description="Under `flow` and `admm`: what it has taken in, unless 0.")


class Reading(_Part):
    """An agent's own reading of one quantity."""

    value: Vector | float | None = Field(default=None, description="In its own unit; absent if none, or too old.")
    weight: Score = Field(default=0, description="What it counts for.")
    age: float | None = Field(default=None, ge=0, description="In seconds; absent if it is from before a restart.")


class Status(Message):
    """How an agent or the trust service is doing, at every change and as a heartbeat."""

    state: Literal["ready", "running", "done", "offline"] = Field(
        description="`ready` (waiting for the start), `running`, `done`, or `offline` (also its will)."
    )
    round: Round = Field(default=0, description="The round it is in.")
    revision: int = Field(default=0, description="The last `Control` it obeyed.")
    note: str | None = Field(default=None, max_length=MAX_NOTE, description="Why it is not moving toward agreement.")
    isolated: bool = Field(default=False, description="No neighbor answers.")
    timeouts: dict[str, int] = Field(default={}, description="By neighbor: how often it gave up waiting.")
    violations: dict[str, dict[str, int]] = Field(
        default={}, description="By neighbor, then by kind: how many messages it refused."
    )
    value: Vector | None = Field(default=None, description="An agent's value.")
    input: Vector | None = Field(
        default=None, description="Its own share in that: its input, or initial value. Only if all of it has weight 1."
    )
    values: dict[str, Vector | float | None] | None = Field(
        default=None,
        description="Under `flow` and `admm`, in the field: as in [`Round.values`](reference/agent.md#quantities).",
    )
    readings: dict[str, Reading] | None = Field(default=None, description="Likewise, its inputs: see below.")
    quantities: dict[str, Shape] | None = Field(default=None, description="By name, in place of `low` and `high`.")
    low: float | None = Field(default=None, description="In field mode: the lower end of its range.")
    high: float | None = Field(default=None, description="The upper end.")
    links: dict[str, LinkStatus] | None = Field(default=None, description="By neighbor: see below.")
    membership: int | None = Field(default=None, description="The `revision` of the last `Membership` it obeyed.")
    notices: list[str] | None = Field(
        default=None, description="What it found when it started, such as a damaged state."
    )
    troubles: list[str] | None = Field(
        default=None, description="The [codes](reference/troubles.md) of all that `note` says; empty if all is well."
    )
    whole_note: str | None = Field(default=None, description="If `note` had to be cut short at 200 characters.")
    goal: str | None = Field(
        default=None,
        description="What its update promises, for [the audit](reference/status.md#the-audit): "
        "`mean`, `weighted_mean` or `minimum`.",
    )
    weight: float | None = Field(
        default=None, gt=0, description="Of its input in a weighted mean, or the typical curvature of its cost."
    )
    gradient: Vector | None = Field(default=None, description="Of its cost, at its value.")
    curvature: list[float] | None = Field(default=None, description="The root of that of a least-squares cost.")
    version: str | None = Field(default=None, description="An agent's release of trustmesh.")


class Injection(_Part):
    """An order to turn malicious."""

    attack: dict[str, JsonValue] = Field(description="The keys of a scenario's `[attack]`.")
    since: Round = Field(default=0, description="From this round on.")
    key: int = Field(default=0, ge=0, lt=2**64, description="The key of its random stream.")


class Control(Message):
    """The whole state that the orchestrator wants an agent in, so that repeating it is harmless."""

    revision: int = Field(default=1, description="Goes up with every change.")
    phase: Literal["run", "pause", "stop"] = Field(default="run", description="`run`, `pause` or `stop`.")
    injection: Injection | None = Field(default=None, description="Present for a malicious agent.")
    faults: dict[str, float] = Field(default={}, description="The link faults of a scenario's `[faults]`.")
    fault_key: int = Field(default=0, description="The seed of those faults.")
    blocked: list[str] = Field(default=[], description="Neighbors across a partition.")
    report_interval: float = Field(default=0.25, ge=0, description="Seconds between reports.")
    resend_from: Round | None = Field(default=None, description="Report again from this round.")
    roaming: bool | None = Field(default=None, description="Links change, so even an attacker asks for its scores.")
    passages: list[tuple[Round, int, bool]] | None = Field(
        default=None,
        description="For the trust service: each injected `join` or `leave`, as [round, agent's number, joins].",
    )


class Beam(_Part):
    """Testbed only: the truth about a `Tailored`, with the keys of a `Transmission`."""

    attack: bool
    position: Vector
    claimed: Vector


class Transmission(Message):
    """Testbed only: the truth about a `Value`, which a real sensor would get from physics."""

    round: Round = Field(description="The sender's round.")
    attack: bool = Field(description="Whether the side channel senses an attack.")
    position: Vector = Field(description="Where the sender is, when values are positions.")
    claimed: Vector = Field(description="The value it sent.")
    listening: bool = Field(description="Whether the sender wants its own scores for this round.")
    skip: list[str] | None = Field(default=None, description="Neighbors whose scores are not worth waiting for.")
    tailored: dict[str, Beam] | None = Field(
        default=None, description="By neighbor, another `attack`, `position` and `claimed`."
    )


class RoundRecord(BaseModel):
    """One agent's view of one round. Lists follow its neighbors, and are empty for a malicious agent."""

    round: Round = Field(description="The round.")
    value: Vector = Field(description="What it sent.")
    malicious: bool = Field(description="Its role in this round.")
    attacking: bool = Field(description="Whether it lied.")
    away: bool | None = Field(default=None, description="Whether it had left the fleet, or had yet to join.")
    scores: list[float | None] = Field(default_factory=list, description="The scores it had; null where missing.")
    trusted: list[bool] = Field(default_factory=list, description="Whom it trusted.")
    evidence: list[float | None] = Field(default_factory=list, description="The detector's evidence against each.")
    threshold: list[float | None] = Field(default_factory=list, description="What that evidence may not exceed.")


class Report(Message):
    """Testbed only: consecutive rounds, for the orchestrator's log."""

    records: list[RoundRecord] = Field(min_length=1, description="The rounds, in order.")
    oldest: Round = Field(description="The earliest round that the agent could send again.")


class Request(Message):
    """Testbed only: an operator asks the orchestrator for an event."""

    id: str = Field(max_length=64, description="Repeated in the reply.")
    event: dict[str, JsonValue] = Field(description="The keys of a scenario's `[[faults.events]]`.")


class Reply(Message):
    """Testbed only: the answer to a `Request`."""

    id: str = Field(description="From the request.")
    round: Round = Field(description="The round the network had reached.")
    error: str | None = Field(default=None, description="Why nothing was done.")
