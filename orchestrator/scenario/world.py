"""The keys of a scenario that describe its world: the graph, the values and the side channel, with their files."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ...consensus import Uniform
from ...consensus.distributions import Distribution
from ...consensus.settings import MAX_DIMENSIONS, Probability, Settings, ValueRange, is_absent
from ..inputs import GraphFormat, Layout, RadiusUnit
from ..network import MAX_AGENTS

MAX_ROUNDS = 10_000_000
MAX_MAGNITUDE = 1e100
ROUNDS_PER_STEP = 60

Name = Annotated[str, BeforeValidator(lambda name: str(name) if type(name) is int else name)]
Magnitude = Annotated[float, Field(ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)]


def _known_encoding(name: str) -> str:
    try:
        b"a".decode(name, "replace")
    except (LookupError, ValueError):
        raise ValueError('it should be an encoding such as "cp1250" or "shift_jis"') from None
    return name


def _is_column(column: object) -> object:
    listed = column if isinstance(column, list) else [column]
    if column is not False and not (
        listed and all(isinstance(one, str) or (type(one) is int and one > 0) for one in listed)
    ):
        raise ValueError("it should be a heading, or the number of a column from 1")
    return column


Column = Annotated[str | int | None, BeforeValidator(_is_column), Field(exclude_if=is_absent)]
OptionalColumn = Annotated[str | int | bool | None, BeforeValidator(_is_column), Field(exclude_if=is_absent)]
Columns = Annotated[str | int | list[str | int] | None, BeforeValidator(_is_column), Field(exclude_if=is_absent)]
Header = Annotated[
    bool | None, Field(exclude_if=is_absent, description="Whether the table has a header. Default: from the file.")
]
SheetName = Annotated[
    Name | None,
    Field(exclude_if=is_absent, description="The sheet of a workbook, or the variable in `.mat` or `.npz`."),
]
Encoding = Annotated[
    Annotated[str, AfterValidator(_known_encoding)] | None,
    Field(exclude_if=is_absent, description="The file's code page. Default: Unicode, or else Windows-1252."),
]


class NetworkColumns(Settings):
    """Which column of an edge list or of positions is which."""

    source: Column = None
    target: Column = None
    weight: OptionalColumn = None
    name: OptionalColumn = None
    x: Column = None
    y: Column = None
    z: OptionalColumn = None
    latitude: Column = None
    longitude: Column = None


class ValueColumns(Settings):
    """Which column of initial values or of a series is which."""

    agent: OptionalColumn = None
    time: Columns = None
    value: Columns = None


class ObjectiveColumns(Settings):
    """Which column of an objective's rows is which."""

    agent: OptionalColumn = None
    features: Columns = None
    target: Column = None


class NetworkSettings(Settings):
    """Who talks to whom. The graph is drawn once for a scenario."""

    kind: Literal["paper", "cycle", "complete", "grid", "random", "geometric"] = Field(
        default="paper",
        description="`paper` (a cycle with chords), `cycle`, `complete`, `grid`, `random`, `geometric`.",
    )
    path: str | None = Field(default=None, description="A graph file to use in place of `kind`.")
    format: GraphFormat | None = Field(
        default=None,
        description="One of the [formats](reference/input-files.md#networks), such as `edges`. Default: from the file.",
    )
    columns: NetworkColumns | None = Field(
        default=None,
        exclude_if=is_absent,
        description="[Which column is which](reference/input-files.md#naming-the-columns).",
    )
    header: Header = None
    sheet: SheetName = None
    encoding: Encoding = None
    legitimate: int = Field(default=20, ge=2, le=MAX_AGENTS, description="Honest agents in a generated graph.")
    malicious: Annotated[int, Field(ge=0, le=MAX_AGENTS)] | list[Name] = Field(
        default=30, description="How many attackers to add as the paper adds them, or a list of nodes that attack."
    )
    chords: int = Field(default=20, ge=0, description="For `paper`: links added to the cycle, as many as fit.")
    degree: float | None = Field(
        default=None, gt=0, description="For `random` and `geometric`: the mean degree to aim for."
    )
    link_probability: Probability | None = Field(
        default=None,
        description="The chance of each link of an added attacker, and of each link in `random`. "
        "Default: 0.2, or what `degree` implies.",
    )
    radius: float | None = Field(
        default=None, gt=0, description="Radio range, for `geometric` (in the unit square) and for positions."
    )
    radius_unit: RadiusUnit | None = Field(
        default=None,
        exclude_if=is_absent,
        description="For latitudes and longitudes: `km`, `m` or `degrees`, the unit of `radius` and `speed`.",
    )
    speed: float | None = Field(
        default=None,
        gt=0,
        le=MAX_MAGNITUDE,
        exclude_if=is_absent,
        description="Agents [move](reference/tracking.md#moving-agents) this far in a round, "
        "and are linked within `radius`.",
    )


class ValueSettings(Settings):
    """What the agents agree on."""

    bound: float = Field(default=4.0, gt=0, le=MAX_MAGNITUDE, description="eta: values lie in [-bound, bound].")
    low: Magnitude | None = Field(default=None, description="With `high`, a range in place of `bound`.")
    high: Magnitude | None = Field(default=None, description="See `low`.")
    dimensions: int = Field(default=1, ge=1, le=MAX_DIMENSIONS, description="Coordinates in a value.")
    spread: float | None = Field(
        default=None,
        ge=1e-50,
        le=2 * MAX_MAGNITUDE,
        exclude_if=is_absent,
        description='For [`budget = "auto"`](reference/budget.md): how far apart honest inputs can be. '
        "Default: the range.",
    )
    path: str | None = Field(default=None, description="A CSV of initial values. Default: uniform over the range.")
    series: str | None = Field(
        default=None,
        exclude_if=is_absent,
        description="Or a CSV of [inputs that change](reference/input-files.md#series).",
    )
    columns: ValueColumns | None = Field(
        default=None,
        exclude_if=is_absent,
        description="[Which column is which](reference/input-files.md#naming-the-columns).",
    )
    header: Header = None
    sheet: SheetName = None
    encoding: Encoding = None
    rounds_per_step: int | None = Field(
        default=None,
        ge=1,
        le=MAX_ROUNDS,
        exclude_if=is_absent,
        description=f"For `series`: how many rounds each of its times lasts. Default: {ROUNDS_PER_STEP}.",
    )

    step_length: float | None = Field(
        default=None,
        ge=1e-9,
        le=MAX_MAGNITUDE,
        exclude_if=is_absent,
        description="For `series`: times are [rounded to steps](reference/input-files.md#series) of this many seconds, "
        "or of this much where they are plain numbers. Default: each time is a step.",
    )

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.series is not None and self.path is not None:
            raise ValueError("give either path or series, whose first readings are the initial values")
        for key in ("rounds_per_step", "step_length"):
            if self.series is None and getattr(self, key) is not None:
                raise ValueError(f"{key} needs series, a CSV of times, agents and values")
        return self

    @model_validator(mode="after")
    def _proper_range(self) -> Self:
        if (self.low is None) != (self.high is None):
            raise ValueError("give both low and high, or neither")
        if self.range.width <= 0:
            raise ValueError(f"low ({self.low}) must be below high ({self.high})")
        return self

    @property
    def range(self) -> ValueRange[float]:
        if self.low is None or self.high is None:
            return ValueRange(-self.bound, self.bound)
        return ValueRange(self.low, self.high)


def layout_of(settings: Settings, section: str) -> Layout:
    """From the keys `columns`, `header`, `sheet` and `encoding`."""
    return Layout(section, **settings.model_dump(include={"columns", "header", "sheet", "encoding"}))


class RangeSettings(Settings):
    """Score by a measured range, as a `RangeScorer` does. All lengths are in one unit, such as meters."""

    noise: Magnitude = Field(default=0, ge=0, description="The standard deviation of a Gaussian ranging error.")
    path: str | None = Field(default=None, description="A CSV of measured and true ranges, whose errors are replayed.")
    offset: Magnitude = Field(default=0, description="Taken off each measured range, to correct a known bias.")
    scale: Magnitude = Field(
        default=1, gt=0, description="A range that is off by this much scores 1/e. A calibration of ranges has its own."
    )
    lie: Magnitude | None = Field(
        default=None,
        description="An attack claims a range this much too short, whatever value it sends. "
        "Default: values are positions in the plane, and claim their own range.",
    )


class TrustSettings(Settings):
    """How the side channel scores transmissions."""

    honest: Distribution = Field(default=Uniform(low=0.4, high=1.0), description="Scores of honest transmissions.")
    attack: Distribution = Field(default=Uniform(low=0.0, high=0.6), description="Scores of attacks.")
    bias: float = Field(default=0, ge=0, lt=1, description="Each link's mean is off by up to this much.")
    correlation: float = Field(default=0, ge=0, lt=1, description="Lag-1 correlation of a link's random draws.")
    bearing_noise: float | None = Field(
        default=None,
        gt=0,
        le=60,
        description="Score by angle of arrival, with this standard deviation in degrees. Values are then positions.",
    )
    trace: str | None = Field(default=None, description="A CSV of recorded scores to replay on the links it names.")
    range: RangeSettings | None = Field(
        default=None, exclude_if=is_absent, description="Score by range: see `[trust.range]`."
    )

    @model_validator(mode="after")
    def _one_model(self) -> Self:
        if self.range is not None and (self.bearing_noise is not None or self.bias):
            raise ValueError("range sets the scores by itself, so it goes with neither bearing_noise nor bias")
        return self

    @property
    def needs_positions(self) -> bool:
        return self.bearing_noise is not None or (self.range is not None and self.range.lie is None)

    @property
    def gap(self) -> float:
        """The paper's E_L - E_M."""
        return self.honest.mean - self.attack.mean
