"""A new fleet, from its robots' names and what they measure."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...agents.config import AgentConfig
from ...common.errors import InputError
from ...common.validation import validate
from ..deploy.blueprint import Blueprint
from ..deploy.roaming import every_pair
from ..deploy.template import AUTO_BUDGETS, OWN_KEYS, Keys
from ..inputs.graph_files import read_graph
from ..live.provision import MAX_LIVE_AGENTS
from ..network import Network, listing
from .assignments import with_settings
from .budgets import AUTO, Links, budget_keys, safe_budgets

_DEFAULTS = {
    "period": 0.1,
    "input_errors": "withdraw",
    "sensor_errors": "skip",
    "protocol": {"update": "flow", "detector": "none"},
}


def measured(low: float | None, high: float | None, quantities: Sequence[str]) -> dict[str, Any]:
    """The keys that say what the robots agree on."""
    if not quantities:
        if low is None or high is None:
            raise InputError("give the readings' range as --low and --high, or name each as in --quantity heat=-40:60.")
        return {"low": low, "high": high}
    if low is not None or high is not None:
        raise InputError("each --quantity has its own range, so leave out --low and --high.")
    named = dict(map(_quantity, quantities))
    if len(named) < len(quantities):
        raise InputError("two of --quantity have the same name.")
    return {"quantities": named}


def read_links(names: Sequence[str], file: Path | None) -> dict[str, list[str]]:
    """Every pair, or those of a file. That has to have exactly these `names`, if any are given."""
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{listing(repeated)}: each robot needs a name of its own.")
    if listed := [name for name in names if name.endswith(",")]:
        raise InputError(f"{listed[0]!r:.80}: put only spaces between names, as in `fleet new roof hall cellar`.")
    if file:
        return _links_in(file, names)
    if len(names) < 2:
        raise InputError("a fleet needs two robots or more. Give their names, as in `fleet new roof hall cellar`.")
    return every_pair(names)


def found_fleet(links: Links, keys: Keys, settings: Mapping[str, Any], factor: float) -> tuple[Blueprint, AgentConfig]:
    """`keys` are from `measured`, and `factor` is that of the links. The config is one robot's."""
    if own := [key for key in settings if key in OWN_KEYS]:
        raise InputError(f"--set {own[0]}: each robot has its own. Put it into that robot's agent.toml.")
    shared = with_settings({**keys, **_DEFAULTS}, {key: value for key, value in settings.items() if value != AUTO})

    def config_of(name: str) -> AgentConfig:
        return validate(AgentConfig, {"name": name, "neighbors": links[name], **shared}, "the new fleet")

    safe = safe_budgets(config := config_of(next(iter(links))), factor)
    if strays := [key for key, value in settings.items() if value == AUTO and key not in safe]:
        raise InputError(f"--set {strays[0]}: only a budget can be {AUTO}.")
    auto = [key for key in budget_keys(config) if settings.get(key, settings.get("protocol.budget", AUTO)) == AUTO]
    shared = with_settings(shared, {key: safe[key] for key in auto})
    *_, config = map(config_of, links)
    robots = {name: {"name": name, "neighbors": list(around), **shared} for name, around in links.items()}
    return Blueprint(robots, template={AUTO_BUDGETS: auto, **shared}), config


def _quantity(text: str) -> tuple[str, dict[str, Any]]:
    name, _, kind = (side.strip() for side in text.partition("="))
    if kind in ("degrees", "radians"):
        return name, {"kind": "angle", "unit": kind}
    try:
        low, high = map(float, kind.split(":"))
    except ValueError:
        raise InputError(
            f"--quantity {text!r:.80}: expected NAME=LOW:HIGH, or for an angle NAME=degrees or NAME=radians."
        ) from None
    return name, {"low": low, "high": high}


def _links_in(file: Path, names: Sequence[str]) -> dict[str, list[str]]:
    try:
        graph = read_graph(file)
    except InputError as error:
        if "network." not in str(error):
            raise
        raise InputError(
            f"{error}\nThat advice is for a scenario. Here, give a link on each line, under the header source,target."
        ) from error
    if (size := len(graph.names)) > MAX_LIVE_AGENTS:
        raise InputError(f"{file}: {size:,} robots is above the limit of {MAX_LIVE_AGENTS:,}.")
    network = Network(graph.names, graph.edges, np.zeros(size, dtype=np.bool_), aliases=graph.aliases)
    typed = {network.number(name, file.name): name for name in names} or dict(enumerate(graph.names))
    if unnamed := [name for number, name in enumerate(graph.names) if number not in typed]:
        raise InputError(f"{file} also has {listing(unnamed)}. Name all of its robots, or none.")
    _, *cut_off = network.parts_among(~network.malicious)
    if cut_off:
        apart = listing([typed[number] for part in cut_off for number in part.tolist()])
        raise InputError(f"{file}: no links join {apart} to the rest, so they could not agree. Add one.")
    arcs = network.arcs
    return {name: [typed[other] for other in arcs.neighbor[arcs.span(at)].tolist()] for at, name in typed.items()}
