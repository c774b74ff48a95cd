import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from support.recordings import as_series, link, range_errors, ranging_calibration, scored, write_calibration
from trustmesh.agents import InputError
from trustmesh.agents.calibration_file import with_calibration_read
from trustmesh.consensus import Protocol
from trustmesh.consensus.calibration import Calibration, Check
from trustmesh.orchestrator.calibration.fit import fit, fitted_protocol
from trustmesh.orchestrator.calibration.suspects import find_suspects
from trustmesh.orchestrator.calibration.trials import held_out_losses, try_sizes
from trustmesh.orchestrator.link_series import Link, LinkSeries, exclusions

SENSORS = {
    "the paper's": lambda random, shape: random.uniform(0.4, 1, shape),
    "p-values": lambda random, shape: random.random(shape),
    "yes or no": lambda random, shape: (random.random(shape) < 0.9) * 1.0,
    "almost always yes": lambda random, shape: (random.random(shape) < 0.99) * 1.0,
    "constant": lambda random, shape: np.full(shape, 0.9),
}


def excluded(calibration, scores):
    return exclusions(fitted_protocol(calibration), scores)


@settings(max_examples=15)
@given(st.integers(0, 2**32), st.floats(0.05, 20), st.floats(0.05, 20), st.integers(0, 3))
def test_no_link_of_any_recording_fails_its_own_calibration(seed, a, b, decimals):
    recording = as_series(np.random.default_rng(seed).beta(a, b, (120, 3)).round(decimals))
    assert recording.scores_lost(fitted_protocol(fit(recording))) == {}


@pytest.mark.parametrize("sensor", SENSORS)
def test_a_short_recording_of_any_sensor_keeps_fresh_links_and_catches_zeros(sensor):
    random = np.random.default_rng(1)
    calibration = fit(as_series(SENSORS[sensor](random, (200, 8))))
    assert not excluded(calibration, SENSORS[sensor](random, (600, 200))).any()
    assert excluded(calibration, np.zeros((15, 1)))[-1]


def test_another_day_with_larger_errors_loses_no_link():
    errors = range_errors(0) - np.linspace(0.1, 0.3, 12) + 0.2  # Alike in bias, so only this margin counts.
    assert not excluded(fit(as_series(scored(errors))), scored(0.2 + 1.2 * (errors - 0.2))).any()


def test_a_link_that_is_worse_than_any_recorded_is_covered():
    recording, unseen = as_series(scored(range_errors(0))), scored(range_errors(1)[:, -1:] + 0.08)
    assert excluded(fit(recording, cover_unseen_links=False), unseen).any()
    assert not excluded(fit(recording), unseen).any()


@pytest.mark.parametrize(("lie", "share", "within"), [(1, 1, 15), (0.5, 1, 60), (0.5, 0.5, 200), (1, 0.1, 250)])
def test_every_liar_is_caught_and_stays_out(lie, share, within):
    errors = range_errors(2, rounds=900, links=48)
    errors[300:] += lie * (np.random.default_rng(2).random((600, 48)) < share)
    verdicts = excluded(ranging_calibration(), scored(errors))
    assert not verdicts[:300].any()
    assert verdicts[300 + within :].all()


@pytest.mark.parametrize(
    ("liars", "rounds"),
    [
        ([], slice(0)),
        ([3], slice(None)),
        ([0], slice(None, None, 10)),
        ([5], slice(550, None)),
        (range(8), slice(None)),
    ],
    ids=["none", "steady", "rare", "sleeper", "most"],
)
def test_links_that_lie_are_suspected_and_no_others(liars, rounds):
    errors = range_errors(3)
    errors[rounds, list(liars)] += 1
    assert find_suspects(as_series(scored(errors))) == [link(number) for number in liars]


def test_among_few_links_the_worse_ones_are_not_suspected():
    assert find_suspects(as_series(scored(range_errors(4, links=2)))) == []


def test_a_held_out_link_is_judged_without_its_own_scores_or_those_of_its_other_direction():
    random = np.random.default_rng(5)
    recording = as_series(random.uniform(0.8, 1, (200, 6))).readings
    recording |= {pair: random.uniform(0.5, 0.7, 200) for pair in (Link("a", "b"), Link("b", "a"))}
    lost = held_out_losses(LinkSeries(recording))
    assert lost.keys() == {("a", "b"), ("b", "a")}
    assert min(lost.values()) > 0.95


def test_the_delay_of_a_drop_is_counted_from_its_first_score():
    calibration = Calibration(typical=0.9, freak=0, checks=[Check(span=8, release=0.1, limit=0.16)])
    found = {
        (d.size, d.frequency): d for d in try_sizes(as_series(np.full((100, 2), 0.9)), calibration, (0.15, 0.2, 0.4))
    }
    assert found[0.2, 1].delay(0.95) == np.ceil(np.log(1 - 0.16 / 0.2) / np.log(7 / 8))
    assert found[0.15, 1].delay(0.5) == np.inf
    assert found[0.4, 1].delay(0.5) < found[0.4, 0.5].delay(0.5) < found[0.4, 0.5].delay(0.95)


def test_the_traits_of_links_are_measured():
    random = np.random.default_rng(6)
    spells = lfilter([0.8], [1, -0.6], random.normal(0, 0.02, (20_000, 3)), axis=0) + np.array([0.5, 0.8, 0.8])
    assert as_series(spells).traits() == pytest.approx((0.2, 0.02, 0.6, 0), rel=0.03)
    spells[::200] = 0
    assert as_series(spells).traits().outliers == pytest.approx(0.005)


def test_long_and_short_links_lie_side_by_side_with_every_score_once():
    recording = LinkSeries({link(0): np.arange(5000.0), link(1): -np.arange(100.0)})
    table, owners = recording.side_by_side
    assert owners.tolist() == [0, 0, 0, 1]
    assert table.T[~np.isnan(table.T)].tolist() == recording.pooled.tolist()


def test_outliers_in_the_recording_do_not_let_a_steady_lie_pass_for_longer():
    errors = range_errors(0)
    wild = errors + 2 * (np.random.default_rng(0).random(errors.shape) < 0.005)
    assert excluded(fit(as_series(scored(wild))), scored(errors + 1))[10].all()


def test_links_that_are_steady_and_far_apart_still_leave_a_liar_to_be_caught():
    recording = as_series(np.tile(np.linspace(0.8, 0.9, 12), (600, 1)))
    assert excluded(fit(recording, drift=0.01), np.full((200, 1), 0.7))[-1]


def test_a_long_and_mild_dip_in_the_recording_does_not_let_a_gross_lie_pass_for_longer():
    scores = np.random.default_rng(0).normal(0.9, 0.02, (600, 8))
    scores[200:290, 0] = 0.82
    assert excluded(fit(as_series(scores)), np.zeros((5, 1)))[-1]


def test_a_calibration_that_could_exclude_nobody_is_refused(tmp_path):
    toothless = Calibration(typical=0.8, freak=0.7, checks=[Check(span=8, release=0.1, limit=0.2)])
    with pytest.raises(InputError, match="no link would ever be excluded"):
        with_calibration_read(Protocol(calibration=str(write_calibration(tmp_path / "edited.toml", toothless))))
