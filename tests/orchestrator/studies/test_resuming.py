"""A sweep resumes the same experiment, and never mixes two."""

import json
import sys

import pytest

from trustmesh.orchestrator import InputError, load_scenario
from trustmesh.orchestrator.scenario import sources
from trustmesh.orchestrator.simulation import Workers
from trustmesh.orchestrator.studies.grid import Grid
from trustmesh.orchestrator.studies.sweep import Sweep

SMALL = {"rounds": 12, "network.legitimate": 4, "network.malicious": 3, "protocol.start": 2}
INHERITS = SMALL | {"attack.schedule": "stationary", "attack.groups": [{"count": 2}]}
OVERRIDES = INHERITS | {"attack.groups": [{"count": 2, "schedule": "always"}]}
MOVING = {"network.kind": "grid", "network.radius": 2.0, "network.speed": 0.1, "protocol.update": "flow"}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])


@pytest.fixture
def sweep(tmp_path):
    def opened(changes, vary="protocol.kappa=3,50"):
        return Sweep(
            load_scenario("paper", changes), Grid.parse([vary]), Workers(2, 1), tmp_path / "out", overwrite=False
        )

    return opened


def finish(sweep):
    sweep.run(lambda: None)
    return sweep


def edit_manifest(sweep, edit):
    path = sweep.folder / "sweep.json"
    path.write_text(json.dumps(edit(json.loads(path.read_text()))))


def as_version_1(manifest):
    return {key: manifest[key] for key in ("release", "runs", "grid", "scenario")} | {"format_version": 1}


@pytest.mark.parametrize(
    ("one", "other", "key"),
    [
        (INHERITS, OVERRIDES, "attack.groups.0.schedule"),
        (OVERRIDES, INHERITS, "attack.groups.0.schedule"),
        (SMALL | MOVING, SMALL | MOVING | {"verdict.spread": 0.001}, "verdict.spread"),
    ],
)
def test_a_key_left_out_is_not_taken_for_its_default(sweep, one, other, key):
    sweep(one)
    with pytest.raises(InputError, match=f"differs in {key}\\."):
        sweep(other)


def test_rounds_that_follow_a_series_are_not_taken_for_the_default(sweep, tmp_path):
    (tmp_path / "day.csv").write_text("time,agent,value\n" + "".join(f"0,{agent},1\n" for agent in range(20)))
    series = {"values.series": "day.csv", "protocol.update": "flow"}
    sweep(series)
    with pytest.raises(InputError, match="differs in rounds"):
        sweep(series | {"rounds": 200})


def test_inheriting_a_varied_key_differs_from_stating_its_base_value(sweep):
    vary, base = "attack.schedule=always,fading", {"attack.schedule": "always"}
    sweep(INHERITS | base, vary)
    with pytest.raises(InputError, match=r"differs in attack\.groups\.0\.schedule"):
        sweep(OVERRIDES | base, vary)


def test_writing_out_what_was_meant_anyway_is_the_same_sweep(sweep):
    finish(sweep(INHERITS))
    again = sweep(INHERITS | {"seed": 1, "attack.groups": [{"count": 2, "wake": 100}]})
    assert (len(again.rows), again.doubtful) == (2, [])


@pytest.mark.parametrize("edited", ["rule_of_mine.py", "kit/__init__.py", "kit/tuning.py", "late.py", "table.csv"])
def test_whatever_a_users_rule_imports_or_is_given_counts(sweep, tmp_path, monkeypatch, edited):
    (tmp_path / "kit").mkdir()
    for name in ("kit/__init__.py", "late.py", "table.csv", "unrelated.py"):
        (tmp_path / name).write_text("")
    (tmp_path / "kit/tuning.py").write_text("CHANCE = 0.5\n")
    (tmp_path / "rule_of_mine.py").write_text(
        "from kit.tuning import CHANCE\nfrom trustmesh.consensus import Schedule\n"
        "class Mine(Schedule):\n    def probability(self, *_):\n        import late\n        return CHANCE\n"
    )
    sources._code_behind.cache_clear()
    for module in ("rule_of_mine", "kit", "kit.tuning"):
        monkeypatch.delitem(sys.modules, module, raising=False)
    changes = SMALL | {"attack.schedule": "rule_of_mine:Mine", "attack.options": {"tables": ["table.csv", "x\0.y"]}}
    sweep(changes)
    (tmp_path / "unrelated.py").write_text("# edited")
    sweep(changes)
    with (tmp_path / edited).open("a") as file:
        file.write("# edited")
    with pytest.raises(InputError, match=f"the file .*{edited}"):
        sweep(changes)


def test_a_file_that_changes_under_a_running_sweep_stops_it(sweep, tmp_path):
    (graph := tmp_path / "graph").write_text("a b\nb c\n")
    changes = SMALL | {"network.path": "graph", "network.format": "edges"}
    with pytest.raises(InputError, match="graph changed during the sweep"):
        sweep(changes).run(lambda: graph.write_text("a b\nb c\nc a\n"))
    graph.write_text("a b\nb c\n")
    assert list(sweep(changes).rows) == [0]


@pytest.mark.parametrize(
    "age", [as_version_1, lambda manifest: manifest | {"numpy": "1.0"}, lambda manifest: manifest | {"release": "0.0"}]
)
def test_rows_that_a_manifest_cannot_vouch_for_are_simulated_again(sweep, age):
    edit_manifest(old := finish(sweep(INHERITS)), age)
    before = {path: path.read_bytes() for path in old.folder.iterdir()}
    with pytest.raises(InputError, match="holds a different sweep"):
        finish(sweep(OVERRIDES))
    assert {path: path.read_bytes() for path in old.folder.iterdir()} == before
    assert sweep(INHERITS).doubtful == [0, 1]
    assert finish(sweep(INHERITS)).rows == old.rows
    assert sweep(INHERITS).doubtful == []


def test_a_later_release_replaces_the_rows_that_it_corrects_and_keeps_the_earlier_ones(sweep):
    old = finish(sweep(SMALL))
    right, table = old.rows[0]["deviation"], old.folder / "sweep.csv"
    table.write_text(earlier := table.read_text().replace(repr(right), "0.125"))
    edit_manifest(old, lambda manifest: manifest | {"release": "0.1.0"})
    assert (new := sweep(SMALL)).rows[0]["deviation"] == 0.125
    assert finish(new).rows[0]["deviation"] == right and "corrects" in new.warnings()[0]
    assert (old.folder / "sweep-earlier.csv").read_text() == earlier


@pytest.mark.parametrize(("changes", "doubtful"), [({}, []), ({"attack.groups": [{"count": 2}]}, []), (MOVING, [0, 1])])
def test_version_1_is_doubted_only_where_two_experiments_share_its_hash(sweep, changes, doubtful):
    edit_manifest(finish(sweep(SMALL | changes)), as_version_1)
    assert sweep(SMALL | changes).doubtful == doubtful


@pytest.mark.parametrize("damage", [{"format_version": 3}, {"files": 5}, {"written": {"rounds": "many"}}])
def test_a_manifest_that_cannot_be_read_is_refused(sweep, damage):
    edit_manifest(sweep(SMALL), lambda manifest: manifest | damage)
    with pytest.raises(InputError, match="cannot tell which sweep"):
        sweep(SMALL)
