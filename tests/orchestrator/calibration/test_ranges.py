"""The bias of recorded ranges, and links that go out of sight."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.recordings import RADIOS, as_series, by_distance, drive, drive_calibration
from trustmesh.orchestrator import InputError
from trustmesh.orchestrator.calibration.assessment import assess
from trustmesh.orchestrator.calibration.bias import fit_bias
from trustmesh.orchestrator.calibration.fit import fitted_protocol
from trustmesh.orchestrator.calibration.learning import learn
from trustmesh.orchestrator.calibration.spells import find_spells
from trustmesh.orchestrator.calibration.trials import shares_lost
from trustmesh.orchestrator.inputs.recordings import read_ranges
from trustmesh.orchestrator.link_series import Ranges, exclusions

ALIKE = dict.fromkeys(RADIOS, 0)
FEW = dict.fromkeys("abcd", 0)


def off(ranges, by, links=slice(None), rounds=slice(None)):
    errors = ranges.errors.map(np.copy)
    for link in ranges.links[links]:
        errors.readings[link][rounds] += by
    return Ranges(errors, ranges.distances)


def delays(calibration, ranges, lie):
    """For each link, the round from which it is out for good."""
    scores, _ = ranges.unbiased(calibration.ranging, lie).map(calibration.ranging.scores).side_by_side
    trusted = ~exclusions(fitted_protocol(calibration), scores)
    return len(scores) - trusted[::-1].argmax(axis=0)


@pytest.mark.parametrize("by_radio", [False, True])
@pytest.mark.parametrize(("curve", "knots"), [(lambda d: 0.2, 1), (lambda d: 0.01 * d, 2), (by_distance, 8)])
def test_the_bias_has_the_terms_that_the_radios_have_and_no_others(by_radio, curve, knots):
    radios = RADIOS if by_radio else ALIKE
    found, distances = fit_bias(drive(1, radios, curve)), np.linspace(2, 29, 10)
    assert found.terms == (knots, by_radio)
    assert found.model.radios == pytest.approx(radios, abs=0.01)
    assert found.model.common_bias(distances) == pytest.approx(curve(distances), abs=0.02)
    assert found.noise == pytest.approx(0.04, rel=0.1)


def test_a_bias_that_belongs_to_the_link_is_not_given_to_its_radios():
    random, ranges = np.random.default_rng(0), drive(1, ALIKE, lambda d: 0)
    found = fit_bias(Ranges(ranges.errors.map(lambda errors: errors + random.normal(0, 0.1)), ranges.distances))
    assert not found.terms.by_radio
    assert found.noise > 0.08


@settings(max_examples=5, deadline=None)
@given(st.integers(0, 2**32), st.sampled_from([0.001, 100, 1000]))
def test_the_unit_of_length_does_not_matter(seed, unit):
    ranges = drive(seed, rounds=100)
    first, second = fit_bias(ranges), fit_bias(ranges.map(lambda lengths: unit * lengths))
    scores = [found.model.scores(found.held_out.pooled) for found in (first, second)]
    assert scores[0] == pytest.approx(scores[1])


@pytest.mark.parametrize("lie", [0.25, -0.25])
def test_on_another_drive_every_small_lie_is_caught_and_no_honest_link_lost(lie):
    assert not shares_lost(drive_calibration(), drive(2))
    assert delays(drive_calibration(), drive(2), lie).max() < 20


def test_the_limits_leave_room_for_a_bias_that_has_drifted():
    assert not shares_lost(drive_calibration(), off(drive(2, rounds=1000), 0.035))


def test_a_lying_link_does_not_bend_the_bias():
    assert fit_bias(off(drive(0), 1, links=slice(1))).model.radios == pytest.approx(RADIOS, abs=0.03)


def test_liars_in_the_recording_are_left_out_and_count_in_the_cost():
    found = assess(off(drive(0, rounds=160), 1, links=slice(0, None, 14)))
    assert found.suspects.links == [("a", "b"), ("e", "f")]
    assert found.calibration.ranging.radios == pytest.approx(RADIOS, abs=0.015)
    assert found.false_exclusion(found.lengths) == pytest.approx(2 / 15, rel=0.05)


@pytest.mark.long
def test_a_radio_far_from_the_others_is_fitted_and_pointed_out():
    found = assess(drive(0, RADIOS | {"f": 1}, rounds=64))
    assert not found.lost
    assert "far from the others': 'f' by +0.9" in " ".join(found.warnings())


@pytest.mark.parametrize("curve", [lambda d: 99 * d, lambda d: 5 - d], ids=["centimeters", "stuck"])
def test_ranges_that_do_not_follow_the_truth_are_refused(curve):
    with pytest.raises(InputError, match="do not follow the true ones"):
        assess(drive(0, FEW, curve, rounds=250))


def test_a_radio_that_measures_only_noise_is_refused():
    distances, random = drive(0, FEW, rounds=250).distances, np.random.default_rng(0)
    errors = distances.map(
        lambda true: random.uniform(distances.pooled.min(), distances.pooled.max(), len(true)) - true
    )
    with pytest.raises(InputError, match="do not follow the true ones"):
        assess(Ranges(errors, distances))


def test_failed_ranges_are_left_out(tmp_path):
    rows = "".join(f"a,b,{measured},5\n" for measured in (5.5, 0, -1, "inf", "", "unavailable", 4.75))
    (file := tmp_path / "ranges.csv").write_text(f"observer,neighbor,measured,true\n{rows}")
    assert read_ranges(file).errors.pooled.tolist() == [0.5, -0.25]


def test_spells_out_of_sight_are_borne_and_a_claim_to_be_farther_is_still_caught_at_once():
    def obstructed(seed, length):
        return off(drive(seed, rounds=600), 1.5, slice(0, None, 2), slice(200, 200 + length))

    calibration = learn(obstructed(0, 60)).calibration
    assert not shares_lost(calibration, obstructed(1, 80))
    assert delays(calibration, drive(1), -0.25).max() < 20
    assert delays(calibration, drive(1), 0.25).max() < 120
    strict = learn(obstructed(0, 60), strict=True).calibration
    assert len(shares_lost(strict, obstructed(1, 60))) == 8
    assert delays(strict, drive(1), 0.25).max() < 20


def test_a_longer_spell_than_any_recorded_is_borne():
    calibration = learn(spelled(*[slice(100, 200)] * 2)).calibration
    assert not shares_lost(calibration, spelled(slice(100, 240)))
    assert shares_lost(calibration, spelled(slice(100, 300)))


def test_ranges_that_are_too_short_for_a_while_are_no_obstacle():
    assert not learn(off(drive(0, FEW), -1.5, slice(3), slice(100, 160))).spells


def test_links_that_are_never_in_sight_do_not_hide_a_claim_to_be_farther():
    lesson = learn(ranges := off(drive(0, ALIKE), 0.8, slice(0, None, 5)))
    assert not shares_lost(lesson.calibration, ranges)
    assert delays(lesson.calibration, drive(1, ALIKE), -0.5).max() < 20


def spelled(*spells, rounds=600):
    scores = np.random.default_rng(0).normal(0.9, 0.02, (rounds, 4))
    for link, during in enumerate(spells):
        scores[during, link] = 0.2
    return as_series(scores)


@pytest.mark.parametrize(
    ("spells", "rounds", "lengths"),
    [
        ([slice(0, 60), slice(100, 140)], 600, [60, 40]),
        ([slice(100, 160)], 600, []),
        ([slice(540, 600)] * 2, 600, []),
        ([slice(100, 105)] * 2, 600, []),
        ([slice(100, 350)] * 2, 600, []),
        ([slice(100, 500)] * 2, 2000, []),
        ([slice(100, 120)] * 2, 6000, []),
        ([slice(None, None, 10)] * 2, 600, []),
    ],
    ids=["two", "one path", "no return", "freaks", "much of a link", "long", "cheap", "a rare lie"],
)
def test_what_counts_as_spells(spells, rounds, lengths):
    assert find_spells(spelled(*spells, rounds=rounds).map(np.negative)).lengths == pytest.approx(lengths, abs=2)


def test_scores_with_spells_keep_all_links_and_the_cost_of_being_strict_is_told():
    recording = spelled(*[slice(300, 360)] * 3)
    borne, strict = assess(recording), assess(recording, strict=True)
    assert len(borne.used) == len(strict.used) == 4
    assert not borne.lost
    assert borne.catches_lies
    assert "bears such spells" in " ".join(borne.warnings())
    assert 0.75 * 100 / 600 < strict.false_exclusion(strict.lengths) < 0.75 * 300 / 600
    assert "excluded for it" in " ".join(strict.warnings())


def test_spells_are_not_borne_if_a_steady_lie_would_then_pass():
    twice = np.r_[100:390, 400:690]
    lesson = learn(spelled(twice, twice, rounds=2000))
    assert lesson.spells
    assert not lesson.bears_spells
