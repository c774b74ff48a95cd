"""The API reference, from the packages' `__all__` and the signatures and docstrings in the source.

griffe reads the source, so annotations appear as they were written, whichever Python runs this. A class lists its
public members that have a docstring.
"""

import inspect
import textwrap
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

import griffe
from pydantic import BaseModel

from .markdown import DOCS, WIDTH, fenced, generated_page, heading_link, prose, rebased, table, wrapped

PAGE = DOCS / "reference" / "api.md"

# In reading order: each package with its heading, and the names that go before the rest of its `__all__`.
_PACKAGES = {
    "trustmesh.agents": ("On a robot", "Agent Round RemoteAgent RangeScorer range_score bearing_score AgentConfig"),
    "trustmesh.agents.testing": ("In a robot's tests", "local_mesh LocalMesh"),
    "trustmesh.broker": ("The connection", ""),
    "trustmesh.orchestrator": ("Experiments", "load_scenario Scenario simulate simulate_all Result"),
    "trustmesh.consensus": ("Your own rules", "Links Detector Judgment Update Exchange Offers Flow Schedule Attack"),
}
# No package exports these, but the signatures above name them.
_MENTIONED = {
    "trustmesh.consensus.arrays": "Floats Flags Indices",
    "trustmesh.consensus.quantities": "Readings",
    "trustmesh.agents.sensor": "Sensor",
    "trustmesh.consensus.updates.base": "Contact Terms Goal",
    "trustmesh.orchestrator.results.result": "Tracking",
}
# Their docstrings explain the implementation, and a program has no use for them.
_INTERNAL = {
    *(f"trustmesh.consensus.costs.{cost}.solve" for cost in ("LeastSquares", "Median")),
    *(f"trustmesh.consensus.updates.flow.Flow.{it}" for it in ("last_heard", "strength", "mean_gaps", "pressure")),
}
_INTRODUCTION = (
    "These are the names that a program may import. They keep working from release to release, and other modules may "
    "change. For examples, see [a robot's program](../fleet/program.md), [experiments](../research/experiments.md) "
    "and [your own rules](../research/own-rules.md). The agent-only install has all but `trustmesh.orchestrator`."
)
_PROTOCOLS = {"__aenter__": "async with", "__aiter__": "async for", "__len__": "len()"}
_STARS = {griffe.ParameterKind.var_positional: "*", griffe.ParameterKind.var_keyword: "**"}


class _Entry(NamedTuple):
    module: str
    """Where it is defined."""
    name: str

    @property
    def source(self) -> griffe.Object:
        return _read(self.module).members[self.name]


def api_page() -> str:
    exports = {package: _exports(package, first.split()) for package, (_, first) in _PACKAGES.items()}
    mentioned = [_Entry(module, name) for module, names in _MENTIONED.items() for name in names.split()]
    listed = {entry for entries in [*exports.values(), mentioned] for entry in entries}
    overview = ([f"`{package}`", ", ".join(_link(it.name) for it in entries)] for package, entries in exports.items())
    blocks, shown = [wrapped(_INTRODUCTION), table(["Import from", "Names"], overview)], set()
    for package, entries in exports.items():
        blocks += [f"## {_PACKAGES[package][0]}", f"Import these from `{package}`."]
        blocks += [block for entry in entries if entry not in shown for block in _section(entry, listed)]
        shown.update(entries)
    blocks += ["## Types in the signatures", "A program gets or passes values of these types without importing them."]
    blocks += [block for entry in mentioned for block in _section(entry, listed)]
    return generated_page("Python API", "the docstrings", blocks)


def _exports(package: str, first: list[str]) -> list[_Entry]:
    module = import_module(package)
    names = dict.fromkeys([*first, *getattr(module, "__all__", [])])
    return [_Entry(inspect.unwrap(getattr(module, name)).__module__, name) for name in names]


@cache
def _read(module: str) -> griffe.Module:
    path = Path(inspect.getfile(import_module(module)))
    return griffe.visit(module, path, path.read_text(encoding="utf-8"))


def _link(name: str) -> str:
    return heading_link(f"`{name}`", name)


def _section(entry: _Entry, listed: set[_Entry]) -> Iterator[str]:
    source = entry.source
    if not source.docstring:
        raise ValueError(f"{entry.module}.{entry.name} is in the API reference, and needs a docstring")
    yield f"### {entry.name}"
    if isinstance(source, griffe.Class):
        yield from _class(source, getattr(import_module(entry.module), entry.name), listed)
        return
    if isinstance(source, griffe.Attribute):
        yield fenced(f"{source.name} = {source.value}", "python")
    elif isinstance(source, griffe.Function) and not source.decorators:  # A fixture's arguments are pytest's affair.
        yield fenced(_call(f"def {source.name}", source, WIDTH), "python")
    yield from _paragraphs(source.docstring.value)


def _class(source: griffe.Class, cls: type, listed: set[_Entry]) -> Iterator[str]:
    bases = [_Entry(base.__module__, base.__name__) for base in cls.__mro__[1:]]
    private = [it.source for it in bases if it.module.startswith("trustmesh.") and it.name.startswith("_")]
    owners = [*reversed(private), source]
    members = {name: it for owner in owners for name, it in owner.members.items() if _is_listed(it)}
    is_model = issubclass(cls, BaseModel)

    constructor = source.members.get("__init__")
    if isinstance(constructor, griffe.Function) and not issubclass(cls, Exception):
        yield fenced(_call(f"class {source.name}", constructor, WIDTH), "python")
    elif is_model:
        yield fenced(f"class {source.name}(**keys)", "python")
    yield from _paragraphs(source.docstring.value if source.docstring else "")
    if parent := next((it for it in bases if it in listed), None):
        yield f"It is a subclass of {_link(parent.name)}."
    elif issubclass(cls, Exception):
        yield f"It is a subclass of `{cls.__mro__[1].__name__}`."
    if is_model:
        yield wrapped(f"Keys: {', '.join(f'`{key}`' for key in cls.model_fields)}.")
    if members:
        yield "\n".join(map(_member, members.values()))


def _is_listed(member: griffe.Object | griffe.Alias) -> bool:
    is_public = not member.name.startswith("_") or member.name in _PROTOCOLS
    return is_public and member.docstring is not None and member.path not in _INTERNAL


def _member(member: griffe.Object) -> str:
    if member.name in _PROTOCOLS:
        label = _PROTOCOLS[member.name]
    elif isinstance(member, griffe.Function):
        label = _call("async " * ("async" in member.labels) + member.name, member)
    else:
        label = _attribute(member)
    kinds = {"abstractmethod": "a subclass must define it", "classmethod": "class method"}
    remarks = "".join(f" ({remark})" for kind, remark in kinds.items() if kind in member.labels)
    text = rebased(prose(member.docstring.value), PAGE)
    return wrapped(f"`{label}`{remarks} — {text}", "- ", "  ")


def _attribute(attribute: griffe.Attribute) -> str:
    annotation = str(attribute.annotation or "")
    is_setting = "class-attribute" in attribute.labels and "instance-attribute" not in attribute.labels
    return attribute.name + f": {annotation}" * bool(annotation) + f" = {attribute.value}" * is_setting


def _call(head: str, function: griffe.Function, width: float = float("inf")) -> str:
    """The signature without `self`, with a line for each parameter if it is longer than `width`."""
    listed: list[str] = []
    for it in function.parameters:
        if it.name in ("self", "cls"):
            continue
        if it.kind is griffe.ParameterKind.keyword_only and not any(text.startswith("*") for text in listed):
            listed.append("*")
        default = f" = {it.default}" if it.default is not None and it.kind not in _STARS else ""
        listed.append(f"{_STARS.get(it.kind, '')}{it.name}: {it.annotation}{default}")
    returns = "" if str(function.returns) == "None" else f" -> {function.returns}"
    line = f"{head}({', '.join(listed)}){returns}"
    return line if len(line) <= width else "\n".join([f"{head}(", *(f"    {it}," for it in listed), f"){returns}"])


def _paragraphs(docstring: str) -> Iterator[str]:
    """An indented paragraph is an example in Python."""
    for paragraph in docstring.split("\n\n"):
        if paragraph.startswith("    "):
            yield fenced(textwrap.dedent(paragraph), "python")
        else:
            yield wrapped(rebased(prose(paragraph), PAGE))
