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


def test_under_refund_the_mean_has_weights():
    def pair(weight):
        keys = {"a": {"input": [0.0], "weight": weight}, "b": {"input": [4.0], "weight": 10.0}}
        return {name: says("ab", keys=keys[name] | {"goal": "weighted_mean"}) for name in keys}

    assert [survey_of(pair(weight)).verdict for weight in (30.0, 10.0)] == ["agreed", "displaced"]


@pytest.mark.parametrize(("highest", "verdict"), [(3.0, "agreed"), (0.5, "displaced")])
def test_where_no_value_is_promised_it_must_still_lie_among_the_inputs(highest, verdict):
    assert survey_of({"a": member(0.0, goal=None, b=0), "b": member(highest, goal=None, a=0)}).verdict == verdict
