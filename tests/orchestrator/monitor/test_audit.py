"""The verdict on a value that all members agree on."""

import pytest

from support.statuses import says, survey_of
from trustmesh.broker.messages import LinkStatus


def member(input, *, value=1.0, goal="mean", **flows):
    links = {name: LinkStatus(state="active", flow=[flow] if flow else None) for name, flow in flows.items()}
    return says(value=value, keys={"input": None if input is None else [input], "goal": goal, "links": links})


def line(**changes):
    """c has given 3 more than it had."""
    return {"a": member(0.0, b=1), "b": member(-1.0, a=-1, c=3), "c": member(1.0, b=0)} | changes


def test_the_mean_of_the_inputs_is_agreed_within_the_tolerance():
    assert survey_of(line(c=member(3.98, b=-3))).verdict == "agreed"
    assert survey_of(line(c=member(3.97, b=-3))).verdict == "displaced"


@pytest.mark.parametrize(
    "liar", [member(1.0, b=0), member(1.0, b=-3), member(1.0, goal=None, b=0), member(1.0, goal="minimum", b=0)]
)
def test_whatever_a_member_says_of_itself_its_neighbors_flows_name_it(liar):
    survey = survey_of(line(c=liar))
    assert survey.verdict == "displaced" and "inputs is 0." in survey.summary
    assert "c" in survey.summary.partition("comes from")[2]


def test_a_liar_that_owns_up_to_its_flow_is_named_alone():
    assert survey_of(line(c=member(1.0, b=-3))).summary.endswith("The difference comes from c.")


@pytest.mark.parametrize("input", [None, 99.0])
def test_a_member_cannot_spoil_the_audit_with_no_input_or_an_impossible_one(input):
    survey = survey_of(line(c=member(input, b=0)))
    assert survey.verdict == "unknown" and "proper input from c" in survey.summary


def test_nor_by_widening_its_own_range():
    wide = member(4.0, b=0).model_copy(update={"input": [9.0], "high": 100.0})
    assert survey_of(line(c=wide)).verdict == "unknown"


def test_nobody_is_blamed_for_a_link_that_it_does_not_have_or_for_a_lag_that_all_share():
    assert survey_of(line(c=member(1.0, b=-3, a=100))).summary.endswith("comes from c.")
    lagging = survey_of({"a": member(2.0, b=-0.9), "b": member(0.2, a=0.9, c=0), "c": member(1.1, b=0)})
    assert lagging.verdict == "displaced" and "comes from" not in lagging.summary


def test_under_refund_the_mean_has_weights():
    def star(weight):
        hub = says("bcd", keys={"input": [0.0], "weight": weight, "goal": "weighted_mean"})
        leaf = says("a", keys={"input": [5 / 3], "weight": 2.0, "goal": "weighted_mean"})
        return {"a": hub} | dict.fromkeys("bcd", leaf)

    assert [survey_of(star(weight)).verdict for weight in (4.0, 2.0)] == ["agreed", "displaced"]
    heavy = says("bcd", keys={"input": [1.0], "weight": 1e9, "goal": "weighted_mean"})
    assert survey_of(star(4.0) | {"a": heavy}).verdict == "displaced"


@pytest.mark.parametrize(("highest", "verdict"), [(3.0, "agreed"), (0.5, "displaced")])
def test_where_no_value_is_promised_it_must_still_lie_among_the_inputs(highest, verdict):
    assert survey_of({"a": member(0.0, goal=None, b=0), "b": member(highest, goal=None, a=0)}).verdict == verdict
