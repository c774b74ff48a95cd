"""The range model, calibrations in scenarios and configs, and the warning about `calibrated`."""

import shutil

import numpy as np
import pytest

from support import long
from support.recordings import (
    drive,
    drive_calibration,
    paper_calibration,
    range_errors,
    ranging_calibration,
    scored,
    write_calibration,
    write_drive,
    write_ranges,
    write_scores,
)
from trustmesh.agents import RangeScorer
from trustmesh.agents.config import AgentConfig, load_config
from trustmesh.common.csv_writer import write_table
from trustmesh.consensus.measurements import range_score
from trustmesh.orchestrator import InputError, load_scenario, simulate
from trustmesh.orchestrator.deploy.blueprint import blueprint_of
from trustmesh.orchestrator.deploy.broker_address import BrokerAddress
from trustmesh.orchestrator.deploy.contents import plan_deployment
from trustmesh.orchestrator.deploy.folder import write_deployment
from trustmesh.orchestrator.scenario import prepare, save_scenario
from trustmesh.orchestrator.simulation import Workers
from trustmesh.orchestrator.studies.grid import Grid
from trustmesh.orchestrator.studies.sweep import Sweep

SMALL = {"network.legitimate": 4, "network.malicious": 3, "network.link_probability": 0.5, "rounds": 30}
OF_RANGES = {"protocol": {"detector": "fitted", "calibration": drive_calibration(), "update": "flow"}}


@pytest.fixture
def radio(tmp_path):
    """A scenario's folder, with the files that it names."""
    (folder := tmp_path / "radio").mkdir()
    write_calibration(folder / "radio.toml", ranging_calibration())
    write_ranges(folder / "ranges.csv", range_errors(1))
    (folder / "scenario.toml").write_text(
        'trust.range = { path = "ranges.csv", lie = 1 }\n'
        'protocol = { detector = "fitted", calibration = "radio.toml", update = "refund" }\n'
    )
    return folder


def recorded(changes):
    return simulate(load_scenario("paper", SMALL | changes), record=True).recording


def notices(changes):
    return " ".join(prepare(load_scenario("hardened", changes)).notices)


def test_liars_on_replayed_links_are_shut_out_and_the_end_is_exact(radio):
    result = simulate(load_scenario(radio, {"attack.schedule": "sleeper", "rounds": 500}), runs=2)
    assert not result.metrics["false_exclusion"].any()
    assert 100 < result.settled_rounds.max() <= 115
    assert result.final["deviation"].max() < 1e-9


@pytest.mark.parametrize("schedule", [long("softplus"), "stationary", long("fading"), long("rising")])
def test_fitted_to_the_papers_scores_it_ends_exact_under_the_papers_attacks(schedule):
    fitted = {"protocol.detector": "fitted", "protocol.calibration": paper_calibration(), "rounds": 400}
    result = simulate(load_scenario("hardened", fitted | {"attack.schedule": schedule}), runs=3)
    assert result.final["deviation"].max() < 1e-8


def test_each_link_replays_one_recorded_link_in_a_loop_from_its_own_place(tmp_path):
    path = write_ranges(tmp_path / "ranges.csv", np.arange(20.0).reshape(2, 10).T)
    run = recorded({"trust.range": {"path": str(path), "lie": 0, "scale": 10, "offset": -1}})
    errors = np.rint(-10 * np.log(run.scores) - 1).astype(int)
    assert (errors == errors[0] // 10 * 10 + (errors[0] + np.arange(30)[:, None]) % 10).all()
    assert set(errors[0] // 10) == {0, 1}
    assert len(set(errors[0] % 10)) > 3


def test_a_lie_adds_to_the_error_while_its_sender_attacks(tmp_path):
    path = write_ranges(tmp_path / "ranges.csv", np.array([[0.25]]))
    run = recorded({"trust.range": {"path": str(path), "lie": 1}, "attack.schedule": "stationary"})
    assert run.scores == pytest.approx(np.exp(-0.25 - run.attacking[:, run.neighbor]))


def test_a_replayed_range_scores_as_on_the_robot_that_recorded_it(tmp_path):
    (path := tmp_path / "ranges.csv").write_text("observer,neighbor,measured,true\nf,e,3.3,3\n")
    run = recorded(OF_RANGES | {"trust.range": {"path": str(path), "lie": 1}, "attack.schedule": "stationary"})
    honest, lying = (RangeScorer(drive_calibration(), "f").score("e", 3.3, [0], [claim]) for claim in (3, 2))
    assert run.scores == pytest.approx(np.where(run.attacking[:, run.neighbor], lying, honest))


def test_gaussian_errors_have_no_bias_to_take_off_and_score_on_the_calibrations_scale():
    changes = OF_RANGES | {"trust.range": {"lie": 0.1, "scale": 3}, "attack.schedule": "always"}
    run = recorded(changes)
    assert run.scores == pytest.approx(
        np.exp(-0.1 * run.attacking[:, run.neighbor] / drive_calibration().ranging.scale)
    )
    assert "trust.range.scale has no effect" in notices(changes)


@pytest.mark.parametrize("lie", [0.25, -0.25])
def test_a_small_lie_on_another_drive_is_shut_out(tmp_path, lie):
    ranging = {"path": str(write_drive(tmp_path / "ranges.csv", drive(1))), "lie": lie}
    result = simulate(load_scenario("paper", OF_RANGES | {"trust.range": ranging, "rounds": 250}))
    assert not result.metrics["false_exclusion"].any()
    assert result.final["deviation"].max() < 1e-9


def test_gaussian_noise_has_its_deviation():
    run = recorded({"trust.range": {"noise": 0.3, "lie": 0}, "rounds": 300})
    assert np.sqrt(np.mean(np.log(run.scores) ** 2)) == pytest.approx(0.3, rel=0.05)


def test_with_positions_the_testbed_scores_as_a_robot_would():
    scenario = load_scenario("paper", SMALL | {"trust.range": {"scale": 2}, "values.dimensions": 2})
    run, places = simulate(scenario, record=True).recording, prepare(scenario).initial_values(range(1))[0]
    for score, observer, neighbor in zip(run.scores[0], run.observer, run.neighbor, strict=True):
        measured = np.linalg.norm(places[neighbor] - places[observer])
        assert score == pytest.approx(range_score(measured, places[observer], run.values[0, neighbor], scale=2))
    assert run.scores[0].min() < 0.5


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"protocol.detector": "fitted"}, "needs protocol.calibration, a file. `trustmesh calibrate`"),
        ({"protocol.calibration": "nowhere.toml"}, "nowhere.toml: cannot read it"),
        ({"protocol.calibration": 3}, "protocol.calibration = 3: it should be a valid string"),
        ({"trust.range.noise": 0.1}, "trust.range without a lie treats values as positions"),
        ({"trust.range.lie": 1, "trust.bearing_noise": 2}, "neither bearing_noise nor bias"),
    ],
)
def test_keys_that_cannot_work_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        prepare(load_scenario("paper", changes))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format_version = 1", "format_version = 3", "upgrade trustmesh"),
        ("format_version = 1", "", "not a calibration"),
        ("freak = 0.", "freak = 0.99", "freak .* should not be above typical"),
        ("release = 0.", "release = 1.", "release .* should not be above limit"),
        ("typical =", "typical,", "not valid TOML.* It should be a calibration"),
    ],
)
def test_a_bad_calibration_is_named(radio, old, new, message):
    (radio / "radio.toml").write_text((radio / "radio.toml").read_text().replace(old, new))
    with pytest.raises(InputError, match=f"radio.toml: .*{message}"):
        prepare(load_scenario(radio))


def test_a_saved_scenario_keeps_its_own_copies(radio, tmp_path):
    scenario = load_scenario(radio, SMALL)
    expected = simulate(scenario).metrics["deviation"]
    saved = save_scenario(prepare(scenario).portable, tmp_path)
    shutil.rmtree(radio)
    assert (simulate(load_scenario(saved)).metrics["deviation"] == expected).all()


@pytest.mark.parametrize("name", ["radio.toml", "ranges.csv"])
def test_a_sweep_does_not_resume_on_a_changed_file(radio, tmp_path, name):
    def open_sweep():
        Sweep(load_scenario(radio), Grid({"seed": [1, 2]}), Workers(1), tmp_path / "sweep", overwrite=False)

    open_sweep()
    open_sweep()
    (radio / name).write_text((radio / name).read_text() + "\n")
    with pytest.raises(InputError, match="differs in scenario"):
        open_sweep()


def test_each_robot_gets_the_file_and_its_config_holds_the_content(radio, tmp_path):
    address = BrokerAddress.from_options([], None, None, tls=False)
    (out := tmp_path / "fleet").mkdir()
    write_deployment(plan_deployment(blueprint_of(prepare(load_scenario(radio, SMALL)), field=True), [address]), out)
    copies = [path.read_bytes() for path in out.glob("agents/*/calibration.toml")]
    assert copies == [(radio / "radio.toml").read_bytes()] * 7
    assert 'calibration = "calibration.toml"' in (out / "agents/0/agent.toml").read_text()
    protocol = load_config(AgentConfig, out / "agents/0/agent.toml").protocol
    assert protocol.model_dump()["calibration"] == ranging_calibration().model_dump()


def test_calibrated_is_tried_on_a_sample_that_is_a_trace(tmp_path):
    sample = {
        "protocol.honest": {"kind": "sample", "path": str(write_scores(tmp_path / "s.csv", scored(range_errors(1))))}
    }
    assert "of the 12 honest links in its own sample for good. They show a bias of 0.0" in notices(sample)
    assert not notices(sample | {"protocol.tolerance": 0.1, "protocol.correlation": 0.9, "protocol.outliers": 0.003})


def test_calibrated_is_tried_on_the_honest_links_of_a_replayed_trace(tmp_path):
    rows = [
        [round, 0, neighbor, 0.1 if (neighbor, round) == (1, 9) else 0.7] for round in range(30) for neighbor in (1, 2)
    ]
    write_table(path := tmp_path / "trace.csv", ["round", "observer", "neighbor", "score"], rows)
    trace = SMALL | {"network.kind": "complete", "network.malicious": 0, "trust.trace": str(path)}
    assert "convicts 1 of the 2 honest links in trust.trace" in notices(trace)
    assert "convicts" not in notices(trace | {"protocol.outliers": 0.01})
    assert "convicts" not in notices(trace | {"network.malicious": ["1"]})


def test_calibrated_is_tried_on_recorded_ranges(radio):
    said = notices({"trust.range": {"path": str(radio / "ranges.csv"), "lie": 1}})
    assert "honest links in trust.range.path" in said
    assert "Give it a recorded sample" in said


def test_a_calibration_that_nothing_uses_is_pointed_out(radio):
    assert "protocol.calibration has no effect" in notices({"protocol.calibration": str(radio / "radio.toml")})
