import shutil

import pytest

from support import read_csv
from support.paper_loop import check_against_paper
from trustmesh.orchestrator import load_scenario
from trustmesh.orchestrator.results.folder import ResultFolder
from trustmesh.orchestrator.scenario import prepare
from trustmesh.orchestrator.simulation import Simulation


def record(path, changes):
    experiment = prepare(load_scenario("paper", {"rounds": 50} | changes))
    folder, simulation = ResultFolder(path, experiment, record=True), Simulation(experiment, 1)
    simulation.run(folder.add_round)
    folder.finish(simulation.result())
    return path


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    return record(tmp_path_factory.mktemp("recorded"), {})


def test_scalars_follow_the_paper(recorded):
    check_against_paper(recorded)


@pytest.mark.fresh
def test_vectors_follow_the_paper_with_other_parameters(tmp_path):
    protocol = {"start": 3, "kappa": 4, "epsilon": 0.5}
    check_against_paper(record(tmp_path, {"values.dimensions": 2, "attack.schedule": "fading", "protocol": protocol}))
    for figure in ("convergence.png", "paths.png"):
        assert (tmp_path / figure).read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("file", "column", "change"),
    [("values.csv", "value", lambda cell: float(cell) + 1e-10), ("scores.csv", "trusted", lambda cell: 1 - int(cell))],
)
def test_the_check_notices_one_wrong_cell(recorded, tmp_path, file, column, change):
    shutil.copytree(recorded, tmp_path, dirs_exist_ok=True)
    rows = read_csv(tmp_path / file)
    wrong = next(row for row in rows if row["round"] == "40")
    wrong[column] = change(wrong[column])
    (tmp_path / file).write_text("\n".join(",".join(map(str, row)) for row in [rows[0], *map(dict.values, rows)]))
    with pytest.raises(AssertionError, match="round 40, agent 0"):
        check_against_paper(tmp_path)
