"""All that an agent is told: its name, value, neighbors and protocol. Not the graph, the seed, or who is malicious."""

import json
import os
import re
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BeforeValidator, ConfigDict, Discriminator, Field, Tag, field_validator, model_validator

from ..broker import Endpoint
from ..broker.messages import Input, Value
from ..common.errors import InputError
from ..common.files import read_toml
from ..common.validation import parse_value, readable_up_to, validate, with_key
from ..consensus import Protocol, Sample
from ..consensus.budget import budget_of
from ..consensus.objective import OwnObjective
from ..consensus.quantities import UNNAMED, Layout, Quantity
from ..consensus.settings import MAX_DIMENSIONS, Settings, ValueRange, is_absent
from ..consensus.updates import find_update
from .calibration_file import with_calibration_read
from .timing import longest_wait

FORMAT_VERSION = 1
MAX_NEIGHBORS = 2000
BYTES_PER_NUMBER = 25

_ENVIRONMENT_PREFIX = "TRUSTMESH_"
_BROKER_FILES = ("broker.ca_file", "broker.cert_file", "broker.key_file", "broker.members_file")
_PATH_KEYS = ("state_file", "record_scores", "scenario", "protocol.calibration", *_BROKER_FILES)
_BROKER_TEXT_KEYS = (key for key, field in Endpoint.model_fields.items() if field.annotation in (str, str | None))
_TEXT_KEYS = {"name", *_PATH_KEYS, *(f"broker.{key}" for key in _BROKER_TEXT_KEYS)}
_QUANTITY_NAME = re.compile(r"\w[\w-]{0,39}")
_FLEET_KEYS = "low", "high", "period", "protocol.budget", "protocol.detector", "protocol.calibration"
_NEEDS_FLOW = 'needs field mode and protocol.update = "flow", or "admm" without an objective'

Name = Annotated[str, Field(min_length=1, max_length=200)]
Coordinates = Annotated[
    list[float],
    Field(min_length=1, max_length=MAX_DIMENSIONS),
    BeforeValidator(lambda value: [value] if isinstance(value, int | float) else value),
]
FirstReadings = Annotated[
    Annotated[Coordinates, Tag("bare")] | Annotated[dict[str, Coordinates | None], Tag("table")],
    Discriminator(lambda value: "table" if isinstance(value, dict) else "bare"),
]


def _unless(default: object) -> dict[str, Any]:
    """Leaves a key out of a written file while it has its default, so that 0.1.0 can read that."""
    return {"default": default, "exclude_if": lambda value: value == default}


class ConfigFile(Settings):
    """What the config file of every part has."""

    model_config = ConfigDict(hide_input_in_errors=True)  # It holds a password.

    format_version: Annotated[int, readable_up_to(FORMAT_VERSION)] = Field(
        default=FORMAT_VERSION, ge=1, description="The version of this format."
    )
    broker: Endpoint = Endpoint()


class AgentConfig(ConfigFile):
    """One agent's settings, with the keys of [`agent.toml`](reference/agent.md#agenttoml)."""

    name: Name = Field(description="The agent's name.")
    neighbors: list[Name] = Field(min_length=1, max_length=MAX_NEIGHBORS, description="Whom it exchanges values with.")
    value: FirstReadings | None = Field(
        **_unless(None),
        description="Its first [reading](reference/agent.md#readings): a number, one for each dimension, "
        "or a table by quantity. "
        "Default: none yet.",
    )
    dimensions: int | None = Field(
        **_unless(None), ge=1, le=MAX_DIMENSIONS, description="Of a value. Default: as in `value`, or else 1."
    )
    low: float = Field(default=-4.0, ge=-1e100, description="No value is below this. The same for all agents.")
    high: float = Field(default=4.0, le=1e100, description="No value is above this. The same for all agents.")
    quantities: dict[str, Quantity] | None = Field(
        **_unless(None),
        min_length=1,
        description="[By name](reference/agent.md#quantities), in place of the last three.",
    )
    weight: float = Field(**_unless(1), ge=0, le=1, description="What its readings count for in the mean.")
    input_max_age: float | None = Field(
        **_unless(None), gt=0, description="A reading is withdrawn after this many seconds. Default: never."
    )
    input_errors: Literal["keep", "withdraw"] = Field(
        **_unless("keep"), description="What becomes of the last good reading when one is refused."
    )
    mode: Literal["field", "testbed"] = Field(
        default="field", description="`field` runs on its own; `testbed` is started and watched by an orchestrator."
    )
    period: float = Field(default=0.1, ge=0, le=3600, description="A round takes at least this many seconds.")
    deadline: float = Field(
        default=1.0, ge=0.01, le=3600, description="Seconds to wait for a silent neighbor; at least two periods."
    )
    rounds: int | None = Field(default=None, ge=1, description="Stop after this many rounds. Default: never.")
    state_file: str | None = Field(default=None, description="Where to save its state, to resume after a restart.")
    record_scores: str | None = Field(
        default=None, description="A CSV to add its own scores to, for `trustmesh calibrate`."
    )
    record_megabytes: float = Field(default=2, gt=0, le=64, description="Recording stops at this size of that file.")
    sensor_errors: Literal["stop", "skip"] = Field(
        default="stop",
        description="An exception in a sensor callback ends the agent (`stop`), or costs a score (`skip`).",
    )
    allow_injection: bool = Field(default=False, description="In the field: obey orders to attack or to fail.")
    protocol: Protocol = Protocol()
    objective: OwnObjective | None = Field(
        default=None,
        exclude_if=is_absent,
        description="Under `admm`: [its cost](reference/optimization.md#on-a-robot).",
    )

    _read_calibration = field_validator("protocol")(with_calibration_read)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        protocol = self.protocol
        self._check_readings()
        if len({self.name, *self.neighbors}) <= len(self.neighbors):
            raise ValueError("neighbors should hold neither the agent itself nor any name twice")
        if self.mode == "testbed" and (self.broker.is_signed or self.broker.has_several):
            raise ValueError("several brokers and signatures are for field mode")
        if self.mode == "field" and not self.period:
            raise ValueError("in field mode, period should be above 0")
        if (
            self.mode == "field" or find_update(protocol.update).runs_free
        ) and self._largest_message() > Value.max_bytes:
            raise ValueError(
                f"{len(self.neighbors)} neighbors and {self.layout.dimensions} dimensions could make a message of "
                f"more than {Value.max_bytes // 1024} KiB. Use fewer of either"
            )
        if protocol.detector == "calibrated" and protocol.honest is None:
            raise ValueError("the calibrated detector needs protocol.honest, the distribution of honest scores")
        if isinstance(protocol.honest, Sample) and not protocol.honest.scores:
            raise ValueError("an agent takes protocol.honest as scores = [...]; `trustmesh deploy` reads the file in")
        if self.objective and not find_update(protocol.update).takes_costs:
            raise ValueError(f'the {protocol.update} update minimizes no objective. Set protocol.update = "admm"')
        if protocol.budget and not find_update(protocol.update).takes_budget:
            raise ValueError(f'the {protocol.update} update keeps no budget. Set protocol.update = "flow"')
        if protocol.budget == "auto":
            raise ValueError('an agent needs protocol.budget as a number; `trustmesh deploy` works out "auto"')
        if protocol.threshold == "linear" and protocol.gap is None:
            raise ValueError("the linear threshold needs protocol.gap")
        return self

    @field_validator("quantities")
    @classmethod
    def _plain_names(cls, quantities: dict[str, Quantity] | None) -> dict[str, Quantity] | None:
        for name in quantities or ():
            if not _QUANTITY_NAME.fullmatch(name):
                raise ValueError(f"{name!r:.50} should be up to 40 letters, digits, _ and -")
            if name in Input.model_fields:
                raise ValueError(f"{name!r} is a key of the input message. Choose another name")
        if sum(quantity.size for quantity in (quantities or {}).values()) > MAX_DIMENSIONS:
            raise ValueError(f"they take more than {MAX_DIMENSIONS} coordinates")
        return quantities

    @property
    def layout(self) -> Layout:
        dimensions = self.dimensions or (len(self.value) if isinstance(self.value, list) else 1)
        sole = {UNNAMED: Quantity.model_construct(low=self.low, high=self.high, dimensions=dimensions)}
        return Layout(self.quantities or sole, budget_of(self.protocol))

    @property
    def range(self) -> ValueRange:
        return self.layout.range if self.quantities else ValueRange(self.low, self.high)

    def with_settings(self, settings: Mapping[str, Any]) -> Self:
        """With the operator's changes, by dotted key. Raises an `InputError` if they cannot be taken."""
        table: dict[str, Any] = self.model_dump(exclude={"broker"}) | {"broker": self.broker}
        own = [f"quantities.{name}.{key}" for name in self.quantities or () for key in ("low", "high", "budget")]
        known = "a quantity's low, high and budget, period" if own else "low, high, budget, period"
        for key, value in settings.items():
            if key not in (*_FLEET_KEYS, *own):
                raise InputError(
                    f"{key!r:.80} is no setting that can change while a fleet runs. Those are {known} and calibration."
                )
            # An order names no file to read and no module to import.
            if isinstance(value, str) and not (key == "protocol.detector" and value in ("none", "fitted")):
                expected = {"protocol.detector": "none or fitted", "protocol.calibration": "a file's content"}
                raise InputError(f"{key} cannot be set to {value!r:.40}: expected {expected.get(key, 'a number')}.")
            table = with_key(table, key, value)
        return validate(type(self), table, "the new settings")

    @property
    def runs_free(self) -> bool:
        """Whether it plays its rounds without waiting for neighbors. A testbed is always in lockstep."""
        return self.mode == "field" and find_update(self.protocol.update).runs_free

    @property
    def longest_wait(self) -> float:
        return longest_wait(self.deadline, self.period)

    @property
    def sensor_limit(self) -> float:
        """A sensor that takes more seconds than this is slow. Neighbors in lockstep put up with no more."""
        return self.period + self.longest_wait / 8

    def _check_readings(self) -> None:
        fields = type(self).model_fields
        changed = [key for key in fields if getattr(self, key) != fields[key].default]
        if self.quantities and (shadowed := [key for key in ("low", "high", "dimensions") if key in changed]):
            raise ValueError(f"{shadowed[0]} has no effect beside [quantities], where each has its own")
        if self.objective or not self.runs_free:
            if self.value is None:
                raise ValueError(f"value is missing. To do without one {_NEEDS_FLOW}")
            for key in ("quantities", "weight", "input_max_age", "input_errors"):
                if key in changed:
                    raise ValueError(f"{key} {_NEEDS_FLOW}")
        if isinstance(self.value, list) and not self.quantities:
            if not all(self.low <= coordinate <= self.high for coordinate in self.value) or self.low == self.high:
                raise ValueError(f"value = {self.value} should lie between low = {self.low} and high = {self.high}")
        elif self.low >= self.high:
            raise ValueError(f"low = {self.low} should be below high = {self.high}")
        try:
            for name, reading in self.layout.by_name(self.value).items():
                if reading is not None or name not in self.layout.quantities:
                    self.layout.coordinates(name, reading)
        except InputError as error:
            raise ValueError(f"value: {error}") from None

    def _largest_message(self) -> int:
        """In bytes, with an offset or a flow for every neighbor."""
        layout = self.layout
        vector = BYTES_PER_NUMBER * layout.dimensions
        if find_update(self.protocol.update).runs_free:
            return (
                300
                + 40 * (layout.budget is not None)
                + sum(len(json.dumps(name)) + 100 for name in self.quantities or ())
                + vector
                + sum(len(json.dumps(name)) + 4 + vector for name in self.neighbors)
            )
        sums = vector if find_update(self.protocol.update).uses_sums else 0
        return 100 + vector + sums + sum(len(json.dumps(name)) + 50 + sums for name in self.neighbors)


Config = TypeVar("Config", bound=ConfigFile)


def load_config(model: type[Config], path: Path, changes: Mapping[str, Any] | None = None) -> Config:
    """Read a file, whose paths are relative to itself. The environment overrides it, and `changes` override both."""
    table = read_toml(path)
    for key in _PATH_KEYS:
        section, _, name = key.rpartition(".")
        holder = table.get(section) if section else table
        if isinstance(holder, dict) and isinstance(holder.get(name), str):
            holder[name] = str(path.parent / holder[name])
    overrides = environment_overrides(model)
    if isinstance(broker := table.get("broker"), dict) and overrides.keys() & {"broker.url", "broker.urls"}:
        table["broker"] = {key: value for key, value in broker.items() if key not in ("url", "urls")}
    for key, value in (overrides | dict(changes or {})).items():
        table = with_key(table, key, value)
    return validate(model, table, f"{path} (with {_ENVIRONMENT_PREFIX}* variables)" if overrides else path)


def environment_overrides(model: type[ConfigFile]) -> dict[str, Any]:
    """TRUSTMESH_PERIOD sets `period`, and TRUSTMESH_BROKER__URL sets `broker.url`."""
    overrides = {}
    for variable, text in os.environ.items():
        key = variable.removeprefix(_ENVIRONMENT_PREFIX).lower().replace("__", ".")
        # Other variables share the prefix, but a near miss is a typo, which validation then names.
        if variable.startswith(_ENVIRONMENT_PREFIX) and get_close_matches(
            key.split(".")[0], model.model_fields, 1, 0.8
        ):
            overrides[key] = parse_setting(key, text)
    return overrides


def parse_setting(key: str, text: str) -> Any:
    """A password or a name stays text, even if it looks like a number."""
    return text if key in _TEXT_KEYS else parse_value(text)
