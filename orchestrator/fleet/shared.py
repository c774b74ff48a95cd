"""Which settings are the fleet's, and which are one member's own."""

from collections.abc import Sequence
from typing import Any

from ..deploy.template import Keys, without_own

_KEY_BY_KEY = ("protocol", "broker", "quantities")


def shared_settings(template: Keys | None, members: Sequence[Keys], size: int) -> tuple[dict[str, Any], str | None]:
    """From the `members` whose folders are at hand, in a fleet of this `size`. Also returns what is in doubt.

    The template counts, except where all members of the fleet say the same. A deployment by 0.1.0 has none, and there
    a key has the value that most members give it.
    """
    tables, undecided = [without_own(member) for member in members], []
    if template is not None:
        return _vote(tables, max(size, 2), template, [], ""), None
    shared = _vote(tables, len(tables) // 2 + 1, {}, undecided, "")
    if len(tables) == 1 < size:
        return shared, "only one robot's folder is here, so a threshold of its own would pass for the fleet's."
    if undecided:
        return shared, f"the robots' folders differ in {', '.join(undecided)}, so the default is taken."
    return shared, None


def _vote(tables: Sequence[Keys], needed: int, otherwise: Keys, undecided: list[str], prefix: str) -> dict[str, Any]:
    """A key that a table lacks is a vote for the default."""
    chosen = {}
    for key in dict.fromkeys(key for table in (otherwise, *tables) for key in table):
        votes = [table.get(key) for table in tables]
        if key in _KEY_BY_KEY and not prefix:
            inner = [vote or {} for vote in votes]
            value = _vote(inner, needed, otherwise.get(key, {}), undecided, f"{key}.") or None
        elif winners := [vote for vote in votes[: len(votes) // 2 + 1] if votes.count(vote) >= needed][:1]:
            [value] = winners
        else:
            value = otherwise.get(key)
            undecided.append(prefix + key)
        if value is not None:
            chosen[key] = value
    return chosen
