import json
import math
from types import SimpleNamespace

import pytest

from support.recordings import ranging_calibration, write_calibration
from trustmesh.agents import AgentConfig, InputError, RangeScorer, range_score
from trustmesh.consensus import Protocol
from trustmesh.consensus.calibration import RangeModel
from trustmesh.orchestrator.inputs.recordings import read_recording

MODEL = {"scale": 2, "distances": [2, 10], "common": [0.1, 0.5], "radios": {"me": 0.03, "b": -0.07}, "tolerance": 0.1}


def calibration(**changes):
    return ranging_calibration().model_copy(update={"format_version": 2, "ranging": RangeModel(**MODEL | changes)})


@pytest.mark.parametrize(
    ("neighbor", "distance", "bias"), [("b", 6, 0.26), ("b", 1, 0.06), ("b", 50, 0.46), ("stranger", 6, 0.33)]
)
def test_the_bias_of_both_radios_and_of_the_claimed_distance_is_taken_off(tmp_path, neighbor, distance, bias):
    scorer = RangeScorer(write_calibration(tmp_path / "radio.toml", calibration()), "me")
    scores = [scorer.score(neighbor, distance + bias + error, [1, 1], [1, 1 + distance]) for error in (0, 1, -1)]
    assert scores == pytest.approx([1, math.exp(-0.5), math.exp(-0.5)])


@pytest.mark.parametrize(("error", "counted"), [(-3, 3), (0.4, 0.2), (3, 0.6)])
def test_only_a_range_that_is_too_long_is_excused(error, counted):
    scorer = RangeScorer(calibration(long_weight=0.5, long_cap=0.6), "me")
    assert scorer.score("b", 6.26 + error, [0], [6]) == pytest.approx(math.exp(-counted / 2))


@pytest.mark.parametrize("known", [None, ranging_calibration()])
def test_without_a_bias_it_is_range_score(known):
    assert RangeScorer(known, "me").score("b", 5.5, [0, 0], [3, 4]) == range_score(5.5, [0, 0], [3, 4])


@pytest.mark.parametrize("measured", [None, math.nan, math.inf, 0, -1])
def test_no_measurement_is_no_score(measured):
    assert RangeScorer(calibration(), "me").score("b", measured, [0], [1]) is None


@pytest.mark.parametrize(("own", "neighbor", "bias"), [("me", "new", 0.33), ("new", "b", 0.23)])
def test_an_unknown_radio_is_a_trouble_while_it_needs_more_than_the_common_bias(own, neighbor, bias):
    scorer = RangeScorer(calibration(), own)

    def hear(error, times=64):
        return [scorer.score(neighbor, 6 + bias + error, [0], [6]) for _ in range(times)][-1]

    hear(5, times=20)
    hear(0.09)
    assert scorer.trouble is None
    score = hear(-0.15)
    assert score == pytest.approx(math.exp(-0.075))
    assert score.trouble == ("unknown_radio", scorer.trouble)
    assert f"lacks the radio of 'new', and ranges to {neighbor!r} read 0.15 too short" in scorer.trouble
    assert hear(-0.09).trouble
    assert type(hear(0)) is float
    assert scorer.trouble is None


def test_it_follows_an_agent_that_is_given_a_new_calibration():
    scorer = RangeScorer(agent := SimpleNamespace(calibration=calibration()), "me")
    for _ in range(64):
        scorer.score("new", 7.33, [0], [6])
    assert scorer.trouble
    agent.calibration = calibration(radios={"me": 0.03, "new": 1})
    assert scorer.score("new", 7.33, [0], [6]) == pytest.approx(1)
    assert scorer.trouble is None


def test_an_order_can_carry_a_calibration_of_ranges():
    config = AgentConfig(name="me", neighbors=["b"], value=0, protocol=Protocol(update="flow", detector="none"))
    content = json.loads(calibration().model_dump_json(exclude_none=True))
    changed = config.with_settings({"protocol.detector": "fitted", "protocol.calibration": content})
    assert changed.with_settings({"period": 1}).protocol.calibration == calibration()


def test_a_known_radio_that_is_off_is_left_to_the_detector():
    scorer = RangeScorer(calibration(), "me")
    assert {type(scorer.score("b", 9, [0], [6])) for _ in range(100)} == {float}


def test_calibrate_reads_the_raw_ranges_that_were_recorded_across_restarts(tmp_path):
    for measured in (5.25, None, 4.5):
        RangeScorer(calibration(), "=me", record=tmp_path / "ranges.csv").score("a, b", measured, [0, 0], [3, 4])
    ranges = read_recording([tmp_path / "ranges.csv"])
    assert ranges.links == [("=me", "a, b")]
    assert (ranges.errors.pooled.tolist(), ranges.distances.pooled.tolist()) == ([0.25, -0.5], [5, 5])


@pytest.mark.parametrize("distances", ["[10.0, 2.0]", "[2.0]"])
def test_a_curve_that_was_edited_wrongly_is_named(tmp_path, distances):
    path = write_calibration(tmp_path / "radio.toml", calibration())
    path.write_text(path.read_text().replace("distances = [\n    2.0,\n    10.0,\n]", f"distances = {distances}"))
    with pytest.raises(InputError, match=r"radio\.toml: .*distances should rise"):
        RangeScorer(path, "me")
