import logging
import math
import threading

import pytest

from support import read_csv
from trustmesh.agents import score_recorder
from trustmesh.agents.score_recorder import ScoreRecorder
from trustmesh.orchestrator.inputs.recordings import read_recording

LOG = logging.getLogger("recorder")


def record(path, rounds, max_bytes=10_000):
    recorder = ScoreRecorder(path, "=me", max_bytes, LOG)
    for scores in rounds:
        recorder.add(scores)
    recorder.close()


def test_calibrate_reads_what_was_recorded(tmp_path):
    record(path := tmp_path / "new" / "scores.csv", [{'a, "b"': 0.25, "é": math.nan}, {}, {'a, "b"': 1.0, "é": 1e-9}])
    assert "2,'=me,é,1e-09" in path.read_text(encoding="utf-8")
    readings = {link: scores.tolist() for link, scores in read_recording([path]).readings.items()}
    assert readings == {("=me", 'a, "b"'): [0.25, 1], ("=me", "é"): [1e-9]}


def test_the_file_stops_short_of_its_cap_and_stays_so_after_a_restart(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    for _ in range(2):
        record(path := tmp_path / "scores.csv", [{"a": 0.5, "b": 0.5}] * 100, max_bytes=500)
        assert 500 - 28 < path.stat().st_size <= 500
    assert caplog.text.count("reached its size limit") == 2


@pytest.mark.parametrize(("torn", "rounds"), [(0, "0123"), (3, "012"), (30, "01")])
def test_a_restart_goes_on_after_the_last_whole_row(tmp_path, torn, rounds):
    record(path := tmp_path / "scores.csv", [{"a": 0.5}] * 2)
    path.write_bytes(path.read_bytes()[: -torn or None])
    record(path, [{"a": 0.5}] * 2)
    assert [(row["round"], row["score"]) for row in read_csv(path)] == [(round, "0.5") for round in rounds]


def test_a_file_that_holds_something_else_is_left_alone(tmp_path, caplog):
    (path := tmp_path / "agent.toml").write_text('name = "a"')
    record(path, [{"a": 0.5}])
    assert path.read_text() == 'name = "a"'
    assert "holds something else" in caplog.text


def test_a_full_disk_ends_only_the_recording(tmp_path, caplog, monkeypatch):
    def full(rows):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(score_recorder, "_encode", full)
    record(tmp_path / "scores.csv", [{"a": 0.5}] * 5)
    assert caplog.text.count("No space left") == 1


def test_a_disk_that_hangs_costs_rows_and_neither_time_nor_memory(tmp_path, monkeypatch):
    freed, resume = threading.Event(), score_recorder._resume
    monkeypatch.setattr(score_recorder, "_resume", lambda *arguments: freed.wait() and resume(*arguments))
    recorder = ScoreRecorder(path := tmp_path / "scores.csv", "me", 10**6, LOG)
    for _ in range(5000):
        recorder.add({"a": 0.5})
    freed.set()
    recorder.close()
    assert len(read_csv(path)) == 1024
