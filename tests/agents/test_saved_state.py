"""What an agent saves, when, and what it makes of a state that does not fit."""

import errno
import json
import os
from functools import partial

import pytest

from support import ROOT
from support.recordings import paper_calibration, ranging_calibration, write_calibration
from support.virtual import CALIBRATED, LINE, Virtual, config
from trustmesh.agents import InputError
from trustmesh.agents.protocol import Machine
from trustmesh.agents.protocol.effects import Log, Publish
from trustmesh.agents.protocol.saver import SaveSchedule
from trustmesh.agents.state_file import StateFile
from trustmesh.broker.messages import Value

RELEASED = ROOT / "tests/released/files/early-0.1.0"


def resume(path, update="refund", name="b", **keys):
    settings = config(name, update, LINE, **keys)
    return StateFile(path, field=settings.mode == "field").resume(partial(Machine, settings, boot=0))


def logged(machine):
    return " ".join(effect.text for effect in machine.effects if isinstance(effect, Log))


@pytest.fixture
def saved(tmp_path):
    """The state of b, which has convicted c."""

    def save(update="refund"):
        fleet = Virtual(update, LINE).started(20)
        fleet["b"].sensor.next_score["c"] = 0
        (tmp_path / "state.json").write_bytes(fleet.play(2)["b"].saves[-1])
        return tmp_path / "state.json"

    return save


def convicted(machine):
    return (machine.participant.honest.detector.evidence > 6).tolist()


@pytest.mark.parametrize("update", ["refund", "weighted"])
def test_a_restored_agent_goes_on_exactly_as_it_would_have(update):
    steady, restarted = (Virtual(update, LINE) for _ in range(2))
    for fleet in (steady, restarted):
        for robot in fleet.robots.values():
            robot.sensor.honest_score = lambda neighbor: 0.8
            robot.start()
        fleet.play(6.01)
    restarted["b"].start()
    assert restarted.play(5.5).values() == steady.play(5.5).values()
    assert restarted["b"].saves[-1] == steady["b"].saves[-1]


@pytest.mark.parametrize("mode", ["field", "testbed"])
def test_a_state_of_the_first_release_gives_the_message_that_it_gave_there(mode):
    folder = RELEASED / f"state-{mode}"
    for name, expected in zip("abc", (folder / "next-messages.jsonl").read_text().splitlines(), strict=True):
        machine = resume(folder / f"{name}.json", name=name, mode=mode)
        saved = json.loads((folder / f"{name}.json").read_text())["state"]["observers"]
        assert machine.participant.honest.detector.state() == saved["detector"]
        machine.start(0)
        [sent] = [e.message for e in machine.effects if isinstance(e, Publish) and isinstance(e.message, Value)]
        assert sent.model_dump(exclude_none=True, exclude={"settings"}) == json.loads(expected)


@pytest.mark.parametrize("update", ["refund", "flow"])
def test_a_conviction_is_saved_at_once(saved, update):
    machine = resume(saved(update), update)
    assert convicted(machine) == [False, True] and not logged(machine)


@pytest.mark.parametrize("update", ["refund", "flow"])
@pytest.mark.parametrize("honest", [{"kind": "bernoulli", "p": 0.9}, CALIBRATED["honest"] | {"low": 0.0}])
def test_evidence_from_another_calibration_is_dropped_and_that_is_said(saved, update, honest):
    machine = resume(saved(update), update, protocol={"honest": honest})
    assert convicted(machine) == [False, False]
    assert "protocol.honest changed, so the saved evidence is dropped" in logged(machine)
    machine.start(0)
    machine.handle_timer(10)
    assert machine.participant.round > 20


def test_a_probation_outlasts_a_restart_but_not_a_new_calibration_in_the_same_file(tmp_path):
    fitted = {"detector": "fitted", "calibration": str(write_calibration(tmp_path / "c.toml", ranging_calibration()))}
    fleet = Virtual("flow", LINE, {"protocol": fitted}).started(2)
    fleet["b"].sensor.honest_score = {"a": 0.8, "c": 0.0}.get
    (path := tmp_path / "state.json").write_bytes(fleet.play(10)["b"].saves[-1])
    assert resume(path, "flow", protocol=fitted).participant.honest.detector.to_serve.tolist() == [0, 50]
    write_calibration(tmp_path / "c.toml", paper_calibration())
    machine = resume(path, "flow", protocol=fitted)
    assert not machine.participant.honest.detector.to_serve.any()
    assert "protocol.calibration changed" in logged(machine)


def test_the_first_release_did_not_say_what_its_evidence_was_for():
    path = RELEASED / "state-field/b.json"
    assert "If protocol.honest or" in logged(resume(path))
    machine = resume(path, protocol={"honest": {"kind": "bernoulli", "p": 0.9}})
    assert "evidence is dropped" in logged(machine) and machine.participant.round == 56


def test_a_setting_that_evidence_does_not_depend_on_leaves_it(saved):
    assert convicted(resume(saved(), protocol={"kappa": 4, "tolerance": 0.0})) == [False, True]


@pytest.mark.parametrize(
    ("before", "after", "cause"),
    [
        ('"format_version":1', '"format_version":2', "saved by a later release"),
        ('"name":"b"', '"name":"x"', "saved with name = 'x'"),
    ],
)
def test_another_agents_state_is_refused_and_kept(saved, before, after, cause):
    path = saved()
    path.write_text(other := path.read_text().replace(before, after))
    with pytest.raises(InputError, match=cause):
        resume(path)
    assert path.read_text() == other


DAMAGE = {
    "cut short": lambda text: text[:50],
    "empty": lambda text: "",
    "zeros": lambda text: "\0" * len(text),
    "other JSON": lambda text: "[1]",
    "a shape": lambda text: text.replace('"trusted":[', '"trusted":[true,'),
    "a NaN": lambda text: text.replace('"values":[[', '"values":[[NaN]],"x":[['),
    "a word": lambda text: text.replace('"round":', '"round":"a","x":'),
    "a lost key": lambda text: text.replace('"observers"', '"observerz"'),
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("update", ["refund", "flow"])
def test_a_damaged_state_is_set_aside_kept_and_reported(saved, update, damage):
    for number in (1, 2):
        path = saved(update)
        path.write_text(damaged := DAMAGE[damage](path.read_text()))
        machine = resume(path, update)
        assert machine.participant.round == 0
        assert f"kept as state.json.damaged-{number}" in logged(machine)
        assert path.with_name(f"state.json.damaged-{number}").read_text() == damaged


def test_a_testbed_agent_cannot_start_afresh_in_mid_run_and_so_refuses_damage(tmp_path):
    (path := tmp_path / "state.json").write_text("{")
    with pytest.raises(InputError, match="not an agent's state"):
        resume(path, mode="testbed")


def test_a_full_disk_leaves_the_old_state_and_a_save_syncs_the_folder_too(tmp_path, monkeypatch):
    file, synced = StateFile(tmp_path / "new" / "state.json", field=True), []
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(os.fstat(descriptor).st_ino))
    assert file.write(b"old") is None
    assert synced == [(tmp_path / "new/state.json").stat().st_ino, (tmp_path / "new").stat().st_ino]

    def no_space(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", no_space)
    assert "No space left" in file.write(b"new")
    assert (tmp_path / "new/state.json").read_bytes() == b"old"


@pytest.mark.parametrize("size", [2_000, 1_000_000])
@pytest.mark.parametrize("flapping", [False, True])
def test_a_day_of_saves_stays_far_below_50_megabytes(size, flapping):
    schedule, written = SaveSchedule(), 0
    for second in range(86_400):
        excluded = {"abc"[second % 3]} if flapping else set()
        if schedule.is_due(excluded, second):
            schedule.record(size, excluded, second)
            written += size + 12_288
    assert 15e6 < written < 25e6


def test_under_flow_a_quiet_agent_saves_about_once_a_minute():
    assert len(Virtual("flow", LINE).started(1300)["b"].saves) == 3
