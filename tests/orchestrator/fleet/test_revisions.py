"""A robot confirms an order by its revision, so each changed order needs a higher one, and no other does."""

import pytest

from trustmesh.broker.roster import Roster
from trustmesh.orchestrator.fleet import changes

LINKS = {"a": ["b", "d"], "b": ["a", "c"], "c": ["b", "d"], "d": ["c", "a"]}


def revised_by(roster, change, *arguments):
    before = roster.orders()
    change(roster, *arguments)
    after = roster.orders()
    changed = {name for name, order in after.items() if order != before.get(name)}
    assert all(after[name].revision > (before[name].revision if name in before else 1) for name in changed)
    assert all(order.revision <= roster.revision for order in after.values())
    return "".join(sorted(changed))


@pytest.mark.parametrize(
    ("change", "arguments", "revised", "again"),
    [
        (changes.add, ["e", ["a", "c"]], "ace", ""),
        (changes.remove, ["a"], "abd", ""),
        (changes.link, ["a", ["b", "c"]], "ac", ""),
        (changes.unlink, ["a", ["b", "c"]], "ab", ""),
        (changes.pardon, ["a"], "bd", "bd"),
    ],
    ids=["add", "remove", "link", "unlink", "pardon"],
)
def test_a_change_revises_the_orders_that_it_concerns(change, arguments, revised, again):
    roster = Roster.of(LINKS, {name: name for name in LINKS})
    assert revised_by(roster, change, *arguments) == revised
    assert revised_by(roster, change, *arguments) == again


def test_so_do_the_removal_of_a_robot_without_links_and_its_return():
    roster = Roster.of(LINKS | {"e": []}, {name: name for name in "abcde"})
    assert revised_by(roster, changes.remove, "e") == "e"
    assert revised_by(roster, changes.add, "e", ["a"]) == "ae"
