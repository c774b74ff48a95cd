"""What each change does to the roster. Each returns the robots that have to hear of it.

Apart from a pardon and a rotation, a change that has already been made changes nothing, so a command can be run again.
"""

from collections.abc import Collection, Mapping
from difflib import get_close_matches
from typing import Any

import networkx as nx

from ...broker.roster import Robot, Roster
from ...common.errors import InputError
from ..deploy.parts import safe_names
from ..deploy.roaming import check_roaming_size, has_every_pair


def add(roster: Roster, name: str, neighbors: Collection[str]) -> list[str]:
    if roster.roaming or (not neighbors and has_every_pair(roster.links)):
        check_members(roster, *neighbors)
        neighbors = [other for other in roster.links if other != name]
        check_roaming_size(len(neighbors) + 1)
    if not neighbors:
        raise InputError(f"{name!r} needs a neighbor. Give one or more with --neighbor.")
    if name in roster.links and set(neighbors) != set(roster.links[name]):
        raise InputError(f"{name!r} is in the fleet already, with other neighbors. Use `fleet link` or `fleet unlink`.")
    if name not in roster.robots:
        taken = [robot.folder for robot in roster.robots.values()]
        roster.robots[name] = Robot(folder=safe_names([*taken, name])[name])
    roster.robots[name].removed = False
    return link(roster, name, neighbors)[1:]


def remove(roster: Roster, name: str) -> list[str]:
    if name in roster.robots and roster.robots[name].removed:
        return list(roster.links)
    check_members(roster, name)
    if len(roster.links) == 1:
        raise InputError(f"{name!r} is the last robot. To end the fleet, stop its broker.")
    neighbors = unlink(roster, name, list(roster.links[name]))[1:]
    roster.robots[name].removed = True
    _reissue(roster, [name])
    return neighbors


def link(roster: Roster, name: str, others: Collection[str]) -> list[str]:
    _check_ends(roster, name, others)
    for other in others:
        if other not in roster.robots[name].neighbors:
            roster.robots[name].neighbors.append(other)
            roster.robots[other].neighbors.append(name)
            _reissue(roster, [name, other])
    return [name, *dict.fromkeys(others)]


def unlink(roster: Roster, name: str, others: Collection[str]) -> list[str]:
    _check_ends(roster, name, others)
    for other in others:
        if other in roster.robots[name].neighbors:
            roster.robots[name].neighbors.remove(other)
            roster.robots[other].neighbors.remove(name)
            _reissue(roster, [name, other])
    return [name, *dict.fromkeys(others)]


def rotate(roster: Roster, name: str) -> list[str]:
    """A password concerns only the broker, but a key concerns whoever checks it."""
    check_members(roster, name)
    neighbors = roster.links[name] if roster.is_signed else []
    _reissue(roster, neighbors)
    return neighbors


def pardon(roster: Roster, name: str) -> list[str]:
    check_members(roster, name)
    if not (neighbors := roster.links[name]):
        raise InputError(f"{name!r} has no neighbor that could pardon it. Link it first.")
    _reissue(roster, neighbors)
    for neighbor in neighbors:
        roster.robots[neighbor].pardons[name] = roster.revision
    return neighbors


def set_settings(roster: Roster, settings: Mapping[str, Any]) -> list[str]:
    if not roster.ordered_settings.items() >= settings.items():
        roster.settings = roster.settings | {key: False if value is None else value for key, value in settings.items()}
        roster.format_version = 2
        _reissue(roster, roster.links)
    return list(roster.links)


def connected_parts(roster: Roster) -> list[list[str]]:
    """The largest first."""
    return sorted(map(sorted, nx.connected_components(nx.from_dict_of_lists({**roster.links}))), key=len, reverse=True)


def check_members(roster: Roster, *names: str) -> None:
    members = roster.links
    for name in names:
        if name in roster.robots and name not in members:
            raise InputError(f"{name!r} was removed from the fleet. `fleet add` brings it back.")
        if name not in members:
            advice = "".join(f" Did you mean {near!r}?" for near in get_close_matches(name, members, 1))
            raise InputError(f"the fleet has no robot {name!r:.210}.{advice}")


def _check_ends(roster: Roster, name: str, others: Collection[str]) -> None:
    check_members(roster, name, *others)
    if name in others:
        raise InputError(f"{name!r} cannot be its own neighbor.")


def _reissue(roster: Roster, names: Collection[str]) -> None:
    roster.revision += 1
    for name in names:
        roster.robots[name].revision = roster.revision
