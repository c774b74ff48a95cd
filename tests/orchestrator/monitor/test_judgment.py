"""Robots a to d are honest, and x, y and z may lie."""

import random
from itertools import combinations

import pytest

from support.statuses import OFFLINE, named, says, survey_of
from support.virtual import Virtual
from trustmesh.broker.messages import Control, Injection, Status
from trustmesh.orchestrator.monitor.judgment import MAX_STRANGERS

LINE = {"a": says("b"), "b": says("ac"), "c": says("b")}
GUARDED = {"a": says("b", excluded="xy"), "b": says("ac", banned="z"), "c": says("b")}
RELEASED = Status(state="running", round=7, note="holding its value")


def halves(**toward_liars):
    """a - b and c - d, which happen to have one value."""
    b, c = says("a", silent="c", **toward_liars), says("d", silent="b", **toward_liars)
    return {"a": says("b"), "b": b, "c": c, "d": says("c")}


def test_a_healthy_fleet_is_one_part_in_agreement():
    survey = survey_of(LINE | {"c": says("b", 1.004, keys={"note": "cannot save its state"})})
    assert (survey.verdict, survey.problems, survey.parts) == ("agreed", [], [["a", "b", "c"]])
    assert (survey.value, survey.spread, survey.tolerance) == ([1.0], pytest.approx(0.004), 0.008)
    assert (survey.robots[2].trouble, survey.robots[2].age) == ("cannot save its state", 0.5)


@pytest.mark.parametrize(
    "keys",
    [
        {"troubles": ["creeping", "cannot_save"], "note": "in any words"},
        {"note": "creeping toward a minimum that may be far off: scale the features alike; cannot save its state"},
    ],
    ids=["by its code", "by the sentence of release 0.1.0"],
)
def test_a_fleet_that_creeps_has_not_settled(keys):
    assert survey_of(LINE | {"c": says("b", keys={"troubles": [], "note": "creeping toward"})}).verdict == "agreed"
    survey = survey_of(LINE | {"c": says("b", keys=keys)})
    assert survey.robots[2].troubles == ["creeping", "cannot_save"]
    assert (survey.verdict, survey.problems) == ("unsettled", ["Still on the way to the minimum: c."])


def test_the_tolerance_follows_the_range_or_the_option():
    apart = LINE | {"c": says("b", 1.01)}
    assert survey_of(apart).verdict == "unsettled"
    assert survey_of(apart, tolerance=0.02).verdict == "agreed"
    assert survey_of(LINE | {"c": says("b", 1 + 1e-9)}, tolerance=0).verdict == "unsettled"
    rangeless = {name: says(other, keys={"low": None}) for name, other in ("ab", "ba")}
    assert (survey_of(rangeless).verdict, survey_of(rangeless, tolerance=1).verdict) == ("unknown", "agreed")


def test_every_coordinate_has_to_agree():
    def pair(one, other):
        return survey_of({"a": says("b", keys={"value": one}), "b": says("a", keys={"value": other})})

    assert (pair([1.0, 2.0], [1.0, 3.0]).verdict, pair([1.0, 2.0], [1.0, 3.0]).spread) == ("unsettled", 1)
    assert pair([1.0, 2.0], [1.0]).verdict == "unsettled"


@pytest.mark.parametrize("state", ["silent", "one_way", "held", "observing", "excluded", "from_a_later_release"])
def test_a_link_needs_both_ends(state):
    survey = survey_of(LINE | {"c": says(**{state: "b"})})
    assert (survey.verdict, survey.parts) == ("split", [["a", "b"], ["c"]])


@pytest.mark.parametrize("last_word", [{"d": OFFLINE}, {"d": says("c", keys={"state": "done"})}, {}])
def test_a_robot_that_is_silent_is_missing_unless_excluded_or_unlisted(last_word):
    silent = survey_of(LINE | {"c": says("b", silent="d")} | last_word)
    assert (silent.verdict, named(silent, "missing")) == ("incomplete", "d")
    excluded = survey_of(LINE | {"c": says("b", excluded="d")} | last_word)
    assert (excluded.verdict, excluded.robots[3].excluded_by) == ("agreed", ["c"])
    unlisted = survey_of(LINE | last_word)
    assert (unlisted.verdict, named(unlisted, "removed")) == ("agreed", "".join(last_word))


def test_orders_say_who_is_expected_and_who_is_removed():
    assert named(survey_of(LINE, {"d": "c"}), "missing") == "d"
    for last_word in (OFFLINE, says("c", 3.0)):
        lagging = LINE | {"c": says("b", silent="d"), "d": last_word}
        assert survey_of(lagging).verdict != "agreed"
        assert (survey_of(lagging, {"d": ""}).verdict, named(survey_of(lagging, {"d": ""}), "removed")) == (
            "agreed",
            "d",
        )
    assert survey_of(LINE | {"c": says("bd"), "d": says("c", 3.0)}, {"d": ""}).verdict == "unsettled"


def test_a_fleet_in_which_nothing_runs_is_not_in_agreement():
    assert survey_of({}).verdict == "unknown"
    assert named(survey_of({"a": OFFLINE, "b": OFFLINE}), "missing") == "ab"


def test_released_agents_are_shown_but_never_agree():
    survey = survey_of({"a": RELEASED, "b": RELEASED}, tolerance=1)
    assert (survey.verdict, survey.robots[0].round, survey.robots[0].trouble) == ("unknown", 7, "holding its value")
    assert survey_of(LINE | {"b": RELEASED}).verdict == "unknown"
    assert named(survey_of({"a": RELEASED, "b": OFFLINE}), "missing") == "b"
    assert survey_of(halves() | {"a": RELEASED}).verdict == "split"


def test_a_member_whose_status_cannot_be_read_is_not_in_agreement():
    survey = survey_of(LINE | {"c": b"{"})
    assert (survey.verdict, survey.problems) == ("unknown", ["No readable status from c."])


@pytest.mark.parametrize(
    "claim",
    [
        says("ab", -4.0, keys={"note": "help", "low": 0.0, "high": 1e-12}),
        says(excluded="abc"),
        says("a", excluded="bc", silent=["made-up"]),
        says(),
        RELEASED,
        b"nonsense",
        OFFLINE,
    ],
    ids=range(7),
)
def test_nothing_that_an_excluded_liar_says_fails_a_healthy_fleet(claim):
    survey = survey_of(GUARDED | {"x": claim, "gone": OFFLINE})
    assert (survey.verdict, survey.tolerance, named(survey, "excluded")) == ("agreed", 0.008, "xyz")
    assert "made-up" not in [robot.name for robot in survey.robots]


def test_a_majority_of_excluded_liars_does_not_outvote_a_healthy_fleet():
    liars = {name: says({*"axyz"} - {name}, -4.0) for name in "xyz"}
    survey = survey_of({"a": says("b", excluded="xyz"), "b": says("a", excluded="x")} | liars)
    assert (survey.verdict, survey.value, named(survey, "excluded")) == ("agreed", [1.0], "xyz")


@pytest.mark.parametrize("view", ["excluded", "unscored", "one_way"])
def test_a_liar_cannot_bridge_a_split(view):
    assert survey_of(halves(**{view: "x"}) | {"x": says("abcd")}).verdict == "split"


def test_liars_cannot_exclude_a_missing_or_dissenting_robot():
    fooled = {"a": says("bxyz")} | {name: says({*"axyz"} - {name}, excluded="c") for name in "xyz"}
    assert survey_of(fooled | {"b": says("a", silent="c"), "c": OFFLINE}).verdict == "incomplete"
    assert survey_of(fooled | {"b": says("ac"), "c": says("b", 2.0)}).verdict == "unsettled"


def test_a_forged_value_or_range_cannot_hide_a_difference():
    forged = says("a", 1.5, keys={"low": -1e9, "high": 1e9})
    assert survey_of({"a": says("bx"), "b": says("a", 2.0), "x": forged}).verdict == "unsettled"


def test_one_liar_cannot_exclude_everybody():
    fooled = {"a": says("bx"), "b": says("ax", 2.0)}
    assert named(survey_of(fooled | {"x": says(excluded="ab")}), "member") == "abx"


def test_a_liar_cannot_exclude_a_group_that_has_roamed_out_of_reach():
    apart = {"a": says("bx"), "b": says("a"), "x": says("a", excluded="cd"), "c": says("d"), "d": says("c")}
    assert survey_of(apart).verdict == "split"
    assert survey_of(apart | {"c": says("da")}).verdict == "split"


@pytest.mark.parametrize("view", ["silent", "one_way", "active"])
def test_one_liar_cannot_hide_the_far_side_of_a_split(view):
    near = {"a": says("bx"), "b": says("ax"), "x": says("ab", excluded="cd")}
    far = {
        name: says(**{"active": other} | {view: "x" + other * (view == "active")}, value=3.0)
        for name, other in ("cd", "dc")
    }
    assert survey_of(near | far).verdict == "split"


def test_two_liars_cannot_hide_a_group_that_does_not_even_hear_them():
    near = {"a": says("xy"), "x": says("ay", excluded="cd"), "y": says("ax", excluded="cd")}
    assert survey_of(near | {"c": says("d", silent="xy"), "d": says("c", silent="xy")}).verdict == "split"


@pytest.mark.parametrize("last_word", [OFFLINE, says(value=3.0)])
def test_a_liar_cannot_exclude_a_robot_that_the_operator_has_not_linked_it_to(last_word):
    fleet = {"a": says("x"), "x": says("a", excluded="c"), "c": last_word}
    assert survey_of(fleet, {"a": "x", "x": "a", "c": "d"}).verdict != "agreed"
    assert survey_of(fleet, {"a": "x", "x": "ac", "c": "x"}).verdict == "agreed"


def test_a_roaming_robot_that_has_never_scored_a_liar_gives_way_to_two_that_have_or_to_a_trusted_one():
    fleet = {"a": says("bc", excluded="x"), "c": says("ab", unscored="x"), "x": says(value=4.0, one_way="ab")}
    assert survey_of(fleet | {"b": says("ac", excluded="x")}).verdict == "agreed"
    assert survey_of(alone := fleet | {"b": says("ac", unscored="x")}).verdict == "split"
    assert survey_of(alone, trusted=["a"]).verdict == "agreed"


def test_groups_that_exclude_each_other_are_split_until_the_operator_trusts_one():
    rivals = GUARDED | {name: says({*"xyz"} - {name}, -4.0, excluded="abc") for name in "xyz"}
    assert survey_of(rivals).verdict == "split"
    assert "--trust" in survey_of(rivals).summary
    assert (survey_of(rivals, trusted=["c"]).verdict, survey_of(rivals, trusted=["c"]).value) == ("agreed", [1.0])
    assert named(survey_of(LINE, trusted=["q"]), "missing") == "q"


def test_the_stated_limit_is_liars_whom_no_honest_robot_excludes():
    fooled = {"a": says("bx"), "b": says("ay", 2.0), "x": says("y", excluded="a"), "y": says("x", excluded="b")}
    assert (survey_of(fooled).verdict, named(survey_of(fooled), "excluded")) == ("agreed", "ab")
    assert survey_of(fooled, trusted=["a"]).verdict == "split"
    assert survey_of(fooled | {"a": says("bx", excluded="y")}).verdict == "split"


def test_made_up_names_are_bounded_and_hide_no_missing_robot():
    crowd = [f"crowd-{number}" for number in range(3000)]
    survey = survey_of(LINE | {"c": says("b", excluded=crowd, silent="d")})
    assert (len(survey.robots), len(survey.robots[2].links)) == (3 + MAX_STRANGERS, 1 + MAX_STRANGERS)
    assert named(survey, "missing") == "d"


def random_lies(dice, liars, names):
    """Half of the time they collude."""
    if dice.random() < 0.5:
        gang = dice.sample(liars, dice.randint(1, len(liars)))
        return {name: says({*gang} - {name}, excluded={*names} - {*gang}) for name in liars}
    return {name: says(**sorted_into(dice, names, ["active", "active", "excluded", "silent", None])) for name in liars}


def sorted_into(dice, names, states):
    chosen = {name: dice.choice(states) for name in names}
    return {state: [name for name in names if chosen[name] == state] for state in states if state}


@pytest.mark.parametrize("safeguard", ["one is trusted", "each liar is caught by somebody", "one liar"])
def test_no_lies_hide_a_fault_among_honest_robots(safeguard):
    for seed in range(400):
        dice = random.Random(seed)
        honest, liars = list("abcde"[: dice.randint(4, 5)]), list("uvwxyz"[: dice.randint(1, 6)])
        liars = liars[:1] if safeguard == "one liar" else liars
        links = {(dice.choice(honest[:at]), honest[at]) for at in range(2, len(honest))} | {("a", "b")}
        links |= {pair for pair in combinations(honest, 2) if dice.random() < 0.2}
        fault, victim = dice.choice(["split", "missing", "dissent"]), honest[-1]
        statuses = random_lies(dice, liars, honest + liars)
        for name in honest:
            views = sorted_into(dice, liars, ["active", "excluded", "silent", None])
            if name == victim and fault == "split":
                views["active"] = []  # Or it would really be joined through a liar.
            for other in (one if two == name else two for one, two in links if name in (one, two)):
                views["silent" if victim in (name, other) and fault != "dissent" else "active"].append(other)
            if safeguard == "each liar is caught by somebody" and name == "a":
                views["banned"] = liars
            statuses[name] = says(value=2.0 if (name, fault) == (victim, "dissent") else 1.0, **views)
        statuses |= {victim: OFFLINE} if fault == "missing" else {}
        trusted = ["b"] if safeguard == "one is trusted" else []
        assert survey_of(statuses, trusted=trusted).verdict != "agreed", seed


def test_no_lies_of_excluded_robots_fail_a_healthy_fleet_with_a_trusted_robot():
    for seed in range(200):
        lies = random_lies(random.Random(seed), list("xyz"), list("abcxyzq"))
        assert survey_of(GUARDED | lies, trusted=["c"]).verdict == "agreed", seed


def test_real_agents_agree_once_they_have_excluded_a_compromised_majority():
    network = {name: ("abxyz".replace(name, ""), value) for name, value in zip("abxyz", [-1, 2, 3, 3, 3], strict=True)}
    fleet = Virtual("flow", network, {"allow_injection": True}).started(100)
    for name in "xyz":
        fleet[name].order(Control(injection=Injection(attack={})))
    survey = survey_of({name: robot.status for name, robot in fleet.play(200).robots.items()})
    assert (survey.verdict, survey.value, named(survey, "excluded")) == ("agreed", [pytest.approx(0.5)], "xyz")
