import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import read_csv, trustmesh
from trustmesh.orchestrator import InputError, load_scenario, simulate
from trustmesh.orchestrator.simulation import Workers
from trustmesh.orchestrator.studies.grid import Grid
from trustmesh.orchestrator.studies.lists import split_list
from trustmesh.orchestrator.studies.sweep import Sweep

SHORT = load_scenario("paper", {"rounds": 30})
VARY = ("attack.target=-4.0,4.0", "attack.schedule=always,fading")


def open_sweep(folder, vary=VARY, scenario=SHORT, runs=2, overwrite=False):
    return Sweep(scenario, Grid.parse(list(vary)), Workers(runs, 1), folder, overwrite=overwrite)


def interrupt(sweep, after):
    def advance():
        if len(sweep.rows) == after:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sweep.run(advance)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1:3", [1, 2, 3]),
        ("0.1:0.3:0.1", [0.1, 0.2, 0.3]),
        ("5, 10:35:10,", [5, 10, 20, 30]),
        ("always,mine:Rule", ["always", "mine:Rule"]),
        ('[1, 2],{kind = "beta", a = 1}', [[1, 2], {"kind": "beta", "a": 1}]),
    ],
)
def test_values_are_lists_and_ranges(text, values):
    assert repr(Grid.parse([f"key={text}"]).values["key"]) == repr(values)


@given(st.lists(st.recursive(st.integers() | st.text(",[]{}'\"\\a"), st.lists, max_leaves=4).map(json.dumps)))
def test_a_list_splits_into_the_entries_it_was_joined_from(entries):
    assert split_list(", ".join(entries)) == entries


@pytest.mark.parametrize(
    ("vary", "complaint"),
    [
        (["seed"], "expected KEY=VALUES"),
        (["seed=1", "seed=2"], "given twice"),
        (["seed=3:1"], "rises"),
        (["seed=1:3:0"], "rises"),
        (["seed=0:1e99:1e-99"], "limit is 100,000"),
        (["seed=1:1000", "rounds=1:1000"], "limit is 100,000"),
        (["protocol.strat=1,2"], "Did you mean protocol.start"),
        (["attack.probability=0.5,1.5"], "attack.probability = 1.5"),
    ],
)
def test_a_bad_grid_is_refused_before_anything_is_written(vary, complaint, tmp_path):
    with pytest.raises(InputError, match=complaint):
        open_sweep(tmp_path / "out", vary)
    assert not (tmp_path / "out").exists()


def test_a_resumed_sweep_does_only_the_rest_and_ends_with_the_same_file(tmp_path):
    open_sweep(tmp_path / "whole").run(lambda: None)
    interrupt(open_sweep(tmp_path / "cut"), after=3)
    rows = tmp_path / "cut/sweep.csv"
    rows.write_bytes(rows.read_bytes()[:-9])  # As after a power cut.
    simulated = []
    open_sweep(tmp_path / "cut").run(lambda: simulated.append(1))
    assert len(simulated) == 2
    assert rows.read_bytes() == (tmp_path / "whole/sweep.csv").read_bytes()


@pytest.mark.parametrize(
    ("other", "difference"),
    [({"runs": 3}, "runs"), ({"vary": VARY[::-1]}, "grid"), ({"scenario": SHORT.replace({"seed": 2})}, "scenario")],
)
def test_a_different_sweep_is_not_resumed(other, difference, tmp_path):
    interrupt(open_sweep(tmp_path), after=1)
    with pytest.raises(InputError, match=f"different sweep: it differs in {difference}"):
        open_sweep(tmp_path, **other)
    assert len(open_sweep(tmp_path).rows) == 1
    assert not open_sweep(tmp_path, **other, overwrite=True).rows


def test_a_sweep_whose_input_file_has_changed_is_not_resumed(tmp_path):
    graph = tmp_path / "graph.edges"
    scenario = SHORT.replace({"network.path": str(graph)})
    graph.write_text("a b\nb c\n")
    open_sweep(tmp_path / "out", scenario=scenario)
    graph.write_text("a b\nb c\nc a\n")
    with pytest.raises(InputError, match="differs in scenario"):
        open_sweep(tmp_path / "out", scenario=scenario)


@pytest.mark.fresh
def test_the_command_writes_flat_rows_and_goes_on_past_a_point_that_cannot_run(tmp_path):
    arguments = ["--set=rounds=30", "--set=network.kind=geometric", "--vary=network.radius=0.01,0.9", "--runs=2"]
    done = trustmesh("sweep", *arguments, "--workers=2", "--out", tmp_path, status=2)
    assert "With network.radius=0.01" in done.stderr
    apart, close = read_csv(tmp_path / "sweep.csv")
    assert "not connected" in apart["problem"]
    alone = simulate(SHORT.replace({"network.kind": "geometric", "network.radius": 0.9}), runs=2)
    assert (close["network.radius"], float(close["deviation"])) == ("0.9", alone.metrics["deviation"][-1])
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("vary", "warnings"),
    [
        (
            ["attack.probability=0.1,0.9"],
            ["attack.probability has no effect here: all its values gave the same rows. (For"],
        ),
        (["seed=1,2", "protocol.trim=1:3"], ["protocol.trim has no effect here"]),
        (["faults.delay=0,1"], ["faults.delay has no effect here"]),
        (["protocol.options.mine=1,2"], ["protocol.options.mine has no effect here"]),
        (
            ["attack.wake=1,29", "attack.schedule=always,sleeper"],
            ["wake has no effect where attack.schedule is always."],
        ),
        (["protocol.kappa=1,2,50"], ["protocol.kappa: the values 1, 2 gave the same rows"]),
        (["network.kind=geometric", "network.radius=0.01,0.02,0.9"], []),
        (list(VARY), []),
    ],
)
def test_a_key_without_effect_is_named(vary, warnings, tmp_path):
    interrupt(open_sweep(tmp_path, vary), after=1)  # A row read back from the file must compare equal too.
    (sweep := open_sweep(tmp_path, vary)).run(lambda: None)
    for said, expected in zip(sweep.warnings(), warnings, strict=True):
        assert expected in said
