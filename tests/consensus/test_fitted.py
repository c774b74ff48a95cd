import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.recordings import ranging_calibration
from trustmesh.consensus import Links, Protocol
from trustmesh.consensus.calibration import Calibration, Check
from trustmesh.consensus.detectors import Fitted

SHORTFALL = Check(span=4, release=0.1, limit=0.2)
RARE_LOWS = Check(below=0.4, span=64, release=0.03, limit=0.05)
seeds = st.integers(0, 2**32)


def simple(*checks):
    return Calibration(typical=0.8, freak=0.4, probation=10, checks=list(checks or [SHORTFALL]))


def detector(links=1, calibration=None):
    return Fitted(Links.of_one_agent(links), Protocol(detector="fitted", calibration=calibration or simple()))


def story(scores, calibration=None):
    """One link's verdicts: a dot while it is trusted, an x while it is not."""
    judge = detector(1, calibration)
    return "".join(".x"[int(np.greater(*judge.observe(np.array([score])))[0])] for score in scores)


def absences(scores):
    return [len(spell) for spell in story(scores).split(".") if spell]


def messy_scores(seed, rounds, links):
    random = np.random.default_rng(seed)
    spells = random.random((rounds // 20, links)).repeat(20, axis=0) < 0.3
    scores = random.uniform(0.7, 1, (rounds, links)) - spells * random.uniform(0, 0.7, (rounds, links))
    return np.where(random.random(scores.shape) < 0.1, np.nan, scores)


def test_a_load_is_a_running_mean_of_the_shortfall_or_of_the_low_scores():
    judge = detector(1, simple(SHORTFALL, RARE_LOWS))
    judge.observe(np.array([0.6]))
    evidence, _ = judge.observe(np.array([0.0]))
    assert judge.loads[0] == pytest.approx([0.05 + (0.4 - 0.05) / 4, 1 / 64])
    assert evidence == pytest.approx([0.1375 / 0.2])


def test_an_honest_link_returns_by_itself_however_long_its_bad_spell_was():
    assert story([0.0] * 5 + [0.8] * 15) == "..xxx" + "xx" + "x" * 9 + "...."
    assert story([0.0] * 500 + [0.8] * 15)[500:] == "xx" + "x" * 9 + "...."


def test_each_exclusion_lasts_twice_as_long():
    assert absences(([0.0] * 3 + [0.8] * 90) * 4)[:3] == [12, 21, 38]  # Less a hundredth of the trusted rounds.


def test_a_long_good_record_brings_the_probation_back_to_its_first_length():
    assert absences(([0.0] * 3 + [0.8] * 600) * 3) == [12, 12, 12]


def test_a_lie_too_small_to_exclude_a_link_still_keeps_it_from_returning():
    assert "x" not in story([0.65] * 200)
    assert story([0.0] * 3 + [0.65] * 200)[2:] == "x" * 201


def test_a_lapse_on_probation_starts_it_again_but_does_not_double_it():
    assert absences([0.0] * 3 + [0.8] * 8 + [0.0] + [0.8] * 50) == [1 + 8 + 1 + 9]


def test_rare_lies_are_counted_where_the_mean_misses_them():
    scores = ([0.0] + [0.9] * 9) * 30
    assert "x" not in story(scores)
    assert story(scores, simple(SHORTFALL, RARE_LOWS))[50:] == "x" * 250


def test_a_sleeper_is_caught_as_soon_as_a_newcomer():
    assert story([1.0] * 1000 + [0.55] * 10)[1000:] == story([0.55] * 10) == "....." + "xxxxx"


def test_missing_scores_serve_no_probation():
    assert story([0.0] * 3 + [0.8] * 4 + [np.nan] * 100)[2:] == "x" * 105


def test_missing_scores_earn_no_forgiveness():
    assert absences(([0.0] * 3 + [0.8] * 30 + [np.nan] * 600) * 2)[1] > 20


@given(seeds)
def test_one_link_gets_the_bits_of_its_row_in_a_batch(seed):
    scores = messy_scores(seed, 100, 5)
    batch, alone = detector(5, simple(SHORTFALL, RARE_LOWS)), detector(1, simple(SHORTFALL, RARE_LOWS))
    for row in scores:
        assert batch.observe(row).evidence[3] == alone.observe(row[3:4]).evidence[0]
    assert {name: rows[3:4] for name, rows in batch.state().items()} == alone.state()


def test_the_state_is_finite_keeps_its_size_and_survives_json():
    scores, judge = messy_scores(1, 400, 6), detector(6, ranging_calibration())
    shapes = {name: np.shape(rows) for name, rows in judge.state().items()}
    for row in scores[:200]:
        judge.observe(row)
    restarted = detector(6, ranging_calibration())
    restarted.restore(json.loads(json.dumps(judge.state(), allow_nan=False)))
    assert restarted.to_serve.any()
    for row in scores[200:]:
        assert (restarted.observe(row).evidence == judge.observe(row).evidence).all()
    assert {name: np.shape(rows) for name, rows in judge.state().items()} == shapes


def test_an_agent_without_links_has_nothing_to_judge():
    assert detector(0).observe(np.zeros(0)).evidence.shape == (0,)


def test_a_path_is_not_yet_a_calibration():
    with pytest.raises(ValueError, match="with its file read in"):
        detector(1, "calibration.toml")
