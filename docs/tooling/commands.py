"""The command reference, from the Typer app and the agent-only install's parsers.

It reads what each parameter declares, since the layout of `--help` changes with the terminal and the library.
"""

import typing
from argparse import ArgumentParser
from collections.abc import Iterator
from enum import Enum
from pathlib import PurePath
from typing import Any

import typer

from trustmesh.agents.cli.parsers import agent_only_parsers, ros_parser
from trustmesh.orchestrator.cli import app

from .markdown import fenced, generated_page, heading_link, prose, table, wrapped

_INTRODUCTION = (
    "Every command prints its own part of this page with `--help`. A robot that has the agent alone has "
    "[fewer commands](#the-agent-only-install). ROS 2 runs an agent with [`trustmesh-ros`](#trustmesh-ros)."
)
_HEADINGS = ["Argument or option", "Default", "Meaning"]
_PLACEHOLDERS = {int: "N", float: "NUMBER", str: "TEXT"}

Command = Any  # Its classes are Click's in some releases of Typer, and private in others.


def commands_page() -> str:
    blocks = [wrapped(_INTRODUCTION), *_command(typer.main.get_command(app), ["trustmesh"]), *_agent_only()]
    return generated_page("Commands", "the commands' help texts", blocks)


def _command(command: Command, words: list[str]) -> Iterator[str]:
    name, subcommands = " ".join(words), getattr(command, "commands", {})
    parameters = [it for it in command.params if not it.hidden]
    hints = typing.get_type_hints(command.callback) if command.callback else {}
    labels = {it.name: _label(it, hints.get(it.name)) for it in parameters}
    usage = [name]
    usage += [_in_usage(it, labels[it.name]) for it in parameters if it.required or not _is_option(it)]
    usage += ["[OPTIONS]"] * any(_is_option(it) and not it.required for it in parameters)
    usage += ["COMMAND ..."] * bool(subcommands)

    yield f"{'#' * max(len(words), 2)} {name}"
    yield fenced(" ".join(usage), "text")
    yield from (wrapped(prose(paragraph)) for paragraph in command.help.split("\n\n"))
    if parameters:
        yield table(_HEADINGS, ([f"`{labels[it.name]}`", _default(it), _meaning(it)] for it in parameters))
    if subcommands:
        yield table(["Command", "Purpose"], (_overview(name, word, it) for word, it in subcommands.items()))
    for word, subcommand in subcommands.items():
        yield from _command(subcommand, [*words, word])


def _overview(parent: str, word: str, command: Command) -> list[str]:
    return [heading_link(f"`{word}`", f"{parent} {word}"), prose(command.help.partition("\n\n")[0])]


def _is_option(parameter: Any) -> bool:
    return parameter.param_type_name == "option"


def _label(parameter: Any, hint: Any) -> str:
    if not _is_option(parameter):
        return parameter.metavar or parameter.name.upper() + "..." * (parameter.nargs == -1)
    flags = ", ".join([*parameter.opts, *parameter.secondary_opts])
    return flags if parameter.is_flag else f"{flags} {parameter.metavar or _placeholder(hint)}"


def _placeholder(hint: Any) -> str:
    if members := typing.get_args(hint):
        return _placeholder(members[0])
    return "|".join(choice.value for choice in hint) if issubclass(hint, Enum) else _PLACEHOLDERS.get(hint, "PATH")


def _in_usage(parameter: Any, label: str) -> str:
    return label if parameter.required else f"[{label}]"


def _default(parameter: Any) -> str:
    default = parameter.default
    if parameter.required:
        return "required"
    if default is None or default is False:
        return ""
    if isinstance(default, PurePath):
        return f"`{default.as_posix()}`"
    return f"`{default.value if isinstance(default, Enum) else default}`"


def _meaning(parameter: Any) -> str:
    variable = f" Environment variable: `{parameter.envvar}`." if parameter.envvar else ""
    return prose((parameter.help or "") + variable)


def _agent_only() -> Iterator[str]:
    root, commands = agent_only_parsers()
    yield "## The agent-only install"
    yield wrapped(prose(f"{root.description} `trustmesh --version` ends in `+agent` here."))
    for word, parser in commands.items():
        yield f"### trustmesh {word}, agent-only"
        yield from _parser(parser, f"trustmesh {word}")
    yield "## trustmesh-ros"
    yield from _parser(ros_parser(), "trustmesh-ros")
    yield "Both installs have this command. The [ROS 2 reference](ros.md) lists the node's parameters and topics."


def _parser(parser: ArgumentParser, name: str) -> Iterator[str]:
    actions = [action for action in parser._actions if action.dest != "help"]  # argparse has no public list.
    labels = [" ".join([*action.option_strings, str(action.metavar or action.dest.upper())]) for action in actions]
    usage = [label if action.required else f"[{label}]" for action, label in zip(actions, labels, strict=True)]
    yield fenced(parser.usage or " ".join([name, *usage]), "text")
    yield wrapped(prose(parser.description or ""))
    if actions:
        rows = ([f"`{label}`", prose(action.help or "")] for action, label in zip(actions, labels, strict=True))
        yield table(["Argument or option", "Meaning"], rows)
