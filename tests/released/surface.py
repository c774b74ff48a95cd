"""Lists what programs can rely on in the trustmesh that is installed. At each release, run

    python tests/released/surface.py > tests/released/files/RELEASE/surface.txt

`test_surface.py` holds every later release to each such file. There are three kinds of line:

    NAME(PARAMETERS)    A call. It may gain optional parameters.
    NAME has A, B       Attributes, base classes or allowed values. It may gain more.
    anything else       It must stay as it is.

Classes that are not exported count too if an annotation leads to them. They go by their bare names.
"""

import ast
import asyncio
import inspect
import typing
from abc import ABC
from collections import deque
from enum import Enum
from functools import cached_property
from importlib import import_module
from pathlib import PurePath
from types import SimpleNamespace
from unittest.mock import patch

import typer
from aiohttp import web
from pydantic import BaseModel

PACKAGES = ("agents", "broker", "consensus", "orchestrator")
SPECIAL_METHODS = {f"__{name}__" for name in ("aenter", "aexit", "aiter", "call", "enter", "exit", "iter", "len")}


def surface():
    return list(dict.fromkeys([*python_api(), *commands(), *routes()]))


def python_api():
    exported = {}
    for package in PACKAGES:
        module = import_module(f"trustmesh.{package}")
        exported |= {f"{package}.{name}": getattr(module, name) for name in module.__all__}
        yield has(package, module.__all__)
    testing = import_module("trustmesh.agents.testing")
    yield has("agents.testing", {"LocalMesh", "local_mesh"} & vars(testing).keys())
    waiting, seen = deque([*exported.values(), testing.LocalMesh]), set()
    while waiting:
        if (thing := waiting.popleft()) not in seen:
            seen.add(thing)
            hints = []
            yield from a_class(thing, hints) if inspect.isclass(thing) else [a_function(thing.__name__, thing, hints)]
            waiting.extend(part for hint in hints for part in parts_of(hint) if is_ours(part))


def a_class(cls, hints):
    """Adds the annotations that it meets to `hints`."""
    name, ours = cls.__name__, list(filter(is_ours, cls.__mro__))
    attributes = {attribute for base in ours for attribute in attributes_of(base)}
    if issubclass(cls, BaseModel):
        yield from a_model(cls, hints)
    elif issubclass(cls, BaseException):
        yield has(f"{name}.__mro__", [base.__name__ for base in cls.__mro__[1:-2]])
    elif not issubclass(cls, Enum):
        yield name + parameters(cls)
        hints += annotations(cls) + annotations(cls.__init__)
    if issubclass(cls, tuple):
        yield f"{name} unpacks into {', '.join(cls._fields)}"
    if ABC in cls.__mro__:
        needed = [method + parameters(getattr(cls, method)) for method in sorted(cls.__abstractmethods__)]
        yield f"a subclass of {name} must define {', '.join(needed) or 'nothing'}"
    methods = []
    for attribute in sorted(it for it in attributes if it in SPECIAL_METHODS or not it.startswith(("_", "model_"))):
        member = inspect.getattr_static(cls, attribute, None)
        if isinstance(member, property | cached_property):
            hints += annotations(member.fget if isinstance(member, property) else member.func)
        elif inspect.isfunction(member) or isinstance(member, classmethod | staticmethod):
            methods.append(attribute)
            yield a_function(f"{name}.{attribute}", getattr(cls, attribute), hints)
    if fields := [it for it in attributes if it not in methods and not it.startswith(("_", "model_"))]:
        yield has(name, fields)


def a_model(cls, hints):
    keys = []
    for name, field in cls.model_fields.items():
        if field.is_required():
            keys.append(name)
        elif field.default_factory_takes_validated_data:
            keys.append(f"{name}=...")
        else:
            keys.append(f"{name}={shown(field.get_default(call_default_factory=True))}")
        hints.append(field.annotation)
        if choices := choices_of(field.annotation):
            yield has(f"{cls.__name__}.{name}", choices)
    yield f"{cls.__name__}({', '.join(['*'] * bool(keys) + keys)})"


def a_function(name, function, hints):
    hints += annotations(function)
    return "async " * inspect.iscoroutinefunction(function) + name + parameters(function)


def attributes_of(cls):
    """With those that its methods set on `self`, which a plug-in may read."""
    yield from [*vars(cls), *inspect.get_annotations(cls)]
    for member in vars(cls).values():
        if inspect.isfunction(member) and member.__code__.co_filename == inspect.getfile(cls):
            for node in ast.walk(ast.parse(f"if True:\n{inspect.getsource(member)}")):
                if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                    yield from [node.attr] * (ast.unparse(node.value) == "self")


def parameters(function):
    signature = inspect.signature(function)
    bare = [
        it.replace(annotation=it.empty, default=it.empty if it.default is it.empty else Source(shown(it.default)))
        for it in signature.parameters.values()
    ]
    return str(inspect.Signature(bare))


class Source(str):
    __repr__ = str.__str__


def shown(default):
    """As a Python expression, which is the same on every machine."""
    if isinstance(default, BaseModel):
        keys = ", ".join(f"{key}={shown(getattr(default, key))}" for key in sorted(default.model_fields_set))
        return f"{type(default).__name__}({keys})"
    if isinstance(default, Enum):
        return repr(default.value)
    if isinstance(default, PurePath):
        return repr(default.as_posix())
    return "..." if "<" in repr(default) else repr(default)


def annotations(thing):
    try:
        return list(typing.get_type_hints(thing).values())
    except NameError:  # It names a class that is imported only for type checkers.
        return list(inspect.get_annotations(thing).values())


def parts_of(hint):
    yield hint
    for argument in hint if isinstance(hint, list) else typing.get_args(hint):
        yield from parts_of(argument)


def choices_of(hint):
    choices = []
    for part in parts_of(hint):
        if typing.get_origin(part) is typing.Literal:
            choices += typing.get_args(part)
        elif inspect.isclass(part) and issubclass(part, Enum):
            choices += part
    return list(map(shown, choices))


def is_ours(thing):
    return inspect.isclass(thing) and thing.__module__.startswith("trustmesh.")


def has(name, members):
    return f"{name} has {', '.join(sorted(set(members)))}"


def commands(command=None, name="trustmesh"):
    """A command is listed as a call with its arguments and required options. Each flag has a line too."""
    command = command or typer.main.get_command(import_module("trustmesh.orchestrator.cli").app)
    arguments = [it for it in command.params if it.param_type_name == "argument"]
    options = [it for it in command.params if it.param_type_name == "option"]
    listed = [it.name + ("" if it.required else f"={shown(it.default)}") for it in arguments]
    required = [it.opts[0].lstrip("-").replace("-", "_") for it in options if it.required]
    yield f"{name}({', '.join(listed + ['*'] * bool(required) + required)})"
    yield from (f"{name} takes many {it.name}" for it in arguments if it.nargs == -1)
    for option in options:
        value = "" if option.is_flag else " VALUE" + "..." * option.multiple
        default = "" if option.default is None or option.default is False else f" = {shown(option.default)}"
        for flag in [*option.opts, *option.secondary_opts]:
            yield f"{name} {flag}{value}{default}"
        if option.envvar:
            yield f"{name} {option.opts[0]} reads {option.envvar}"
        if choices := choices_of(typing.get_type_hints(command.callback).get(option.name)):
            yield has(f"{name} {option.opts[0]}", choices)
    for word, subcommand in sorted(getattr(command, "commands", {}).items()):
        yield from commands(subcommand, f"{name} {word}")


def routes():
    server = import_module("trustmesh.orchestrator.views.server")

    async def routes_of(site):
        with patch.object(web, "AppRunner", wraps=web.AppRunner) as runner:
            async with site.serving():
                return list(runner.call_args.args[0].router.routes())

    sites = {"run": lambda address: server.Dashboard(address, SimpleNamespace(header={}), None, "")}
    if hasattr(server, "FleetDashboard"):
        sites["status"] = lambda address: server.FleetDashboard(address, None, "")
    for command, site in sites.items():
        for route in asyncio.run(routes_of(site(server.Address.claim(port=0)))):
            if route.method != "HEAD":
                yield f"trustmesh {command} --dashboard serves {route.method} {route.resource.canonical}"


if __name__ == "__main__":
    print(*surface(), sep="\n")
