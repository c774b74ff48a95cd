"""Turns tables of settings into models, with errors that name the key, quote the value and suggest a fix."""

import difflib
import re
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar, get_args

from pydantic import AfterValidator, BaseModel, ValidationError
from pydantic_core import ErrorDetails

from .errors import InputError, without_logins

Model = TypeVar("Model", bound=BaseModel)

_MAX_PROBLEMS = 8
_SECRET_KEY = re.compile(r"password|signing_key|(^|\.)(urls?|broker)(\.\d+)?$")


def validate(model: type[Model], table: Mapping[str, Any], source: object) -> Model:
    """Build `model` from `table`, or raise an `InputError` that lists what is wrong with `source`."""
    try:
        return model.model_validate(table)
    except ValidationError as error:
        causes = [cause for cause in error.errors() if cause["type"] != "default_factory_not_called"]
        problems = dict(reversed([_explain(model, table, cause) for cause in causes]))  # One for each key.
        lines = [f"{source}: {problem}" for problem in reversed(problems.values())]
        raise InputError("\n".join(lines[:_MAX_PROBLEMS])) from None


def readable_up_to(latest: int) -> AfterValidator:
    """For a `format_version` key: refuses a file from a later release."""

    def check(version: int) -> int:
        if version > latest:
            raise ValueError(f"this release reads versions up to {latest}; upgrade trustmesh")
        return version

    return AfterValidator(check)


def parse_value(text: str) -> Any:
    """A TOML value, or else the bare word itself."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return text.strip()


def with_key(table: Mapping[str, Any], dotted_key: str, value: Any) -> dict[str, Any]:
    """A copy of `table` with one key set. A number in the key picks an entry of a list."""

    def replaced(node: Any, keys: list[str]) -> Any:
        if not keys:
            return value
        key, *rest = keys
        if isinstance(node, list) and key.isdecimal() and int(key) < len(node):
            return [replaced(entry, rest) if at == int(key) else entry for at, entry in enumerate(node)]
        if not isinstance(node, Mapping):
            raise InputError(f"cannot set {dotted_key}: {_quote(node)} has no entry {key!r}.")
        return {**node, key: replaced(node.get(key, {}), rest)}

    return replaced(table, dotted_key.strip().split("."))


def _explain(model: type[BaseModel], table: Mapping[str, Any], cause: ErrorDetails) -> tuple[str, str]:
    keys = _keys_as_written(table, cause)
    key = ".".join(keys)
    message = cause["msg"].removeprefix("Value error, ").removesuffix(".").replace("Input should", "it should")
    match cause["type"]:
        case "extra_forbidden":
            return key, f"unknown key {key}.{_nearest_key(model, keys)}"
        case "missing":
            return key, f"{key} is missing."
        case "model_type" | "model_attributes_type" | "dict_type":
            message = "it should be a table of keys"
        case "union_tag_not_found":
            message = "it needs a kind"
        case "union_tag_invalid":
            message = f"its kind should be one of {cause.get('ctx', {}).get('expected_tags')}"
    if isinstance(cause["input"], Mapping) or _SECRET_KEY.search(key) or "password" in repr(cause["input"])[:10_000]:
        return key, f"{key}: {message}." if key else f"{message}."
    return key, f"{key} = {_quote(cause['input'])}: {message}."


def _keys_as_written(table: Any, cause: ErrorDetails) -> list[str]:
    """Pydantic's location, without the names of the union members that it tried."""
    keys = []
    for step in cause["loc"]:
        if (isinstance(table, Mapping) and step in table) or (isinstance(table, list) and isinstance(step, int)):
            table = table[step]  # pyright: ignore[reportArgumentType, reportCallIssue]
            keys.append(str(step))
    return [*keys, str(cause["loc"][-1])] if cause["type"] == "missing" else keys


def _nearest_key(model: type[BaseModel], keys: list[str]) -> str:
    known = list(dict.fromkeys(_all_keys(model)))
    *parents, name = [key for key in keys[:-1] if not key.isdecimal()] + [keys[-1].lower()]
    siblings = {path[-1]: path for path in known if list(path[:-1]) == parents}
    anywhere = {path[-1]: path for path in sorted(known, key=len, reverse=True)}
    for longer in (key for key in siblings if key.startswith(name) and key != name):
        return f" Did you mean {'.'.join(siblings[longer])}?"
    for candidates, cutoff in ((siblings, 0.6), (anywhere, 0.8)):
        for near in difflib.get_close_matches(name, candidates, 1, cutoff):
            return f" Did you mean {'.'.join(candidates[near])}?"
    return f" The keys here are {', '.join(siblings)}."


def _all_keys(annotation: Any, parents: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield (*parents, name)
            yield from _all_keys(field.annotation, (*parents, name))
    else:
        for member in get_args(annotation):
            yield from _all_keys(member, parents)


def _quote(value: Any) -> str:
    text = without_logins(repr(value)[:10_000])
    return text if len(text) <= 60 else f"{text[:57]}..."
