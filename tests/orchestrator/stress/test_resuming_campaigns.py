"""A campaign goes on from the histories in its folder, and only if they are its own."""

import json
import shutil

import pytest
from typer.testing import CliRunner

from support import read_summary, trustmesh
from trustmesh.orchestrator import InputError, load_scenario
from trustmesh.orchestrator.cli import app
from trustmesh.orchestrator.scenario import prepare
from trustmesh.orchestrator.stress.checker import Problem
from trustmesh.orchestrator.stress.history import Histories, History
from trustmesh.orchestrator.stress.ledger import Ledger

STRESS = "stress", "--set=rounds=20", "--set=network.malicious=0", "--workers=1"
PASSED = History(0, {"partition": ""}, None, [], 200, "ab")
FAILED = History(1, {"partition": "of a, from 1 s"}, Problem("value", "0.1 off"), [], 300, "cd")


def reopened(folder, *added, changes=None, all_faults=False):
    histories = Histories(prepare(load_scenario("fleet", changes)), all_faults)
    with Ledger(folder, histories, overwrite=False) as ledger:
        saved = list(ledger.resume())
        for history in added:
            ledger.add(history)
    return saved


def test_only_the_missing_seeds_are_played_and_the_digest_is_that_of_one_go(tmp_path):
    out, ledger = tmp_path / "out", tmp_path / "out/histories.jsonl"
    trustmesh(*STRESS, "--seeds=2", "--out", out)
    two = read_summary(out)
    assert "has 2 of the 3 histories" in trustmesh(*STRESS, "--seeds=3", "--out", out).stderr
    three = read_summary(out)
    assert [json.loads(line)["seed"] for line in ledger.read_text().splitlines()[1:]] == [0, 1, 2]
    trustmesh(*STRESS, "--seeds=2", "--out", out)
    assert read_summary(out) == two != three
    assert "differs in all_faults" in trustmesh(*STRESS, "--all-faults", "--out", out, status=2).stderr
    assert read_summary(out) == two
    assert "has 0 of the 3" in trustmesh(*STRESS, "--seeds=3", "--out", out, "--overwrite").stderr
    assert read_summary(out) == three


def test_an_interruption_keeps_the_reports_of_earlier_failures(tmp_path, monkeypatch):
    def interrupted(*arguments):
        raise KeyboardInterrupt

    reopened(tmp_path, FAILED)
    (tmp_path / "stress.txt").write_text("seed 1 fails")
    monkeypatch.setattr(Histories, "play", interrupted)
    assert CliRunner().invoke(app, ["stress", "--workers=1", f"--out={tmp_path}"]).exit_code == 1
    assert (tmp_path / "stress.txt").read_text() == "seed 1 fails" and read_summary(tmp_path)["failures"]


def test_a_crash_at_any_byte_loses_only_the_history_being_written(tmp_path):
    reopened(tmp_path, PASSED, FAILED)
    whole = (file := tmp_path / "histories.jsonl").read_bytes()
    for length in [*range(0, len(whole), 23), len(whole) - 1, len(whole)]:
        file.write_bytes(whole[:length])
        kept = [PASSED, FAILED][: max(whole[:length].count(b"\n") - 1, 0)]
        assert reopened(tmp_path, FAILED) == kept and reopened(tmp_path) == [*kept, FAILED]


def test_a_file_that_an_editor_has_saved_reads_the_same(tmp_path):
    reopened(tmp_path, PASSED, FAILED)
    file = tmp_path / "histories.jsonl"
    file.write_bytes(b"\xef\xbb\xbf" + file.read_bytes().replace(b"\n", b"\r\n\r\n"))
    assert reopened(tmp_path) == [PASSED, FAILED]


@pytest.mark.parametrize(("line", "complaint"), [(0, "which campaign"), (1, "line 2: not a history")])
def test_a_damaged_line_is_named_and_nothing_is_lost(tmp_path, line, complaint):
    reopened(tmp_path, PASSED, FAILED)
    lines = (file := tmp_path / "histories.jsonl").read_text().splitlines(keepends=True)
    lines[line] = "[1]\n"
    file.write_text("".join(lines))
    with pytest.raises(InputError, match=complaint):
        reopened(tmp_path)
    assert file.read_text() == "".join(lines)


def test_a_file_with_no_line_end_is_not_taken_for_a_first_line_cut_short(tmp_path):
    reopened(tmp_path, PASSED, FAILED)
    file = tmp_path / "histories.jsonl"
    file.write_bytes(one_line := file.read_bytes().replace(b"\n", b"\r"))
    with pytest.raises(InputError, match="which campaign"):
        reopened(tmp_path)
    assert file.read_bytes() == one_line


def test_files_count_by_their_content(tmp_path):
    (tmp_path / "a.csv").write_text("a,b\nb,c\nc,a\n")
    shutil.copy(tmp_path / "a.csv", tmp_path / "b.csv")
    first, moved = ({"network": {"path": str(tmp_path / f"{name}.csv")}} for name in "ab")
    reopened(tmp_path, PASSED, changes=first)
    assert reopened(tmp_path, changes=moved) == [PASSED]
    (tmp_path / "a.csv").write_text("a,b\nb,c\n")
    for changes in (first, moved | {"seed": 77}):
        with pytest.raises(InputError, match="differs in scenario"):
            reopened(tmp_path, changes=changes)


def test_two_commands_cannot_share_a_folder(tmp_path):
    histories = Histories(prepare(load_scenario("fleet")))
    with Ledger(tmp_path, histories, overwrite=False), pytest.raises(InputError, match="another `trustmesh stress`"):
        reopened(tmp_path)
