"""Fills each `<!-- generated: module:Model -->` ... `<!-- end -->` region of a page with that model's keys."""

import inspect
import json
import pkgutil
import re
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from .markdown import rebased, table

_REGION = re.compile(r"(<!-- generated: (\S+) -->\n).*?(<!-- end -->)", re.DOTALL)
_WORDS = {int: "integer", float: "number", str: "string", bool: "boolean", dict: "table", Path: "path"}


def with_key_tables(text: str, page: Path) -> str:
    shown: set[tuple[type, str]] = set()
    return _REGION.sub(lambda found: found[1] + _table(pkgutil.resolve_name(found[2]), page, shown) + found[3], text)


def _table(model: type[BaseModel], page: Path, shown: set[tuple[type, str]]) -> str:
    """The described fields, less those inherited from a model that the page has `shown` already."""
    rows = []
    for key, field in model.model_fields.items():
        origin = next(base for base in model.__mro__ if key in inspect.get_annotations(base))
        if field.description and (origin, key) not in shown:
            shown.add((origin, key))
            rows.append([f"`{key}`", _type(field.annotation), _default(field), rebased(field.description, page)])
    return table(["Key", "Type", "Default", "Description"], rows) + "\n"


def _type(annotation: Any) -> str:
    origin, members = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _type(members[0])
    if origin is Literal:
        return _type(type(members[0]))
    if origin in (Union, UnionType):
        return " or ".join(dict.fromkeys(_type(member) for member in members if member is not type(None)))
    if origin in (list, tuple):
        return f"list of {_type(members[0])}"
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return "table"
    return _WORDS.get(origin or annotation, "any" if annotation is Any else "string")


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    default = field.default
    if field.default_factory or default is None or (isinstance(default, BaseModel) and not default.model_fields_set):
        return ""
    return f"`{json.dumps(to_jsonable_python(default))}`"
