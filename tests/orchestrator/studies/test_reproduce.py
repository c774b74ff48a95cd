"""The paper's experiment against an independent model of it, which gave a range over six graphs of 100 runs each.

Our graph and our runs are a seventh draw, so a figure may leave that range. It must stay within three standard
deviations of it. Each deviation below was measured over seeds 1 to 20, so it covers the graph as well as the runs.
"""

import pytest

from support import read_csv, trustmesh

# (metric, round): (lowest, highest, standard deviation)
REFERENCE = {
    "always": {
        ("missed_detection", 17): (0.22, 0.24, 0.008),
        ("missed_detection", 50): (0, 0, 0),
        ("missed_detection", 100): (0, 0, 0),
        ("missed_detection", 199): (0, 0, 0),
        ("deviation", 199): (0.26, 0.31, 0.028),
    },
    "softplus": {
        ("missed_detection", 17): (0.29, 0.31, 0.008),
        ("missed_detection", 50): (0, 0.0005, 0.0001),
        ("missed_detection", 100): (0, 0, 0),
        ("missed_detection", 199): (0, 0, 0),
        ("deviation", 199): (0.76, 0.89, 0.067),
    },
    "stationary": {
        ("missed_detection", 17): (0.99, 0.99, 0.001),
        ("missed_detection", 50): (0.90, 0.91, 0.005),
        ("missed_detection", 100): (0.45, 0.47, 0.007),
        ("missed_detection", 199): (0.008, 0.010, 0.0012),
        ("deviation", 199): (4.0, 4.1, 0.035),
    },
    "fading": {
        ("missed_detection", 17): (0.58, 0.60, 0.008),
        ("missed_detection", 50): (0.46, 0.50, 0.007),
        ("missed_detection", 100): (0.44, 0.45, 0.008),
        ("missed_detection", 199): (0.41, 0.43, 0.009),
        ("deviation", 199): (4.0, 4.1, 0.035),
    },
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reproduce")
    trustmesh("reproduce", "--out", folder)
    return folder


def curves(folder, schedule):
    return [row for row in read_csv(folder / "paper.csv") if row.pop("schedule") == schedule]


@pytest.mark.parametrize("schedule", REFERENCE)
@pytest.mark.long
def test_the_papers_experiment_lands_on_the_reference_figures(schedule, folder):
    rows = curves(folder, schedule)
    for (metric, round), (lowest, highest, scatter) in REFERENCE[schedule].items():
        assert lowest - 3 * scatter <= float(rows[round][metric]) <= highest + 3 * scatter, (metric, round)
    assert {float(row["false_exclusion"]) for row in rows[2:]} == {0}
    # The spread goes as rho2^175, so from graph to graph it varies by orders of magnitude: up to 3e-5.
    assert float(rows[199]["spread"]) < 1e-4


@pytest.mark.long
def test_simulate_gives_the_same_curves(folder, tmp_path):
    trustmesh("simulate", "paper", "--runs=100", "--set=attack.schedule=fading", "--out", tmp_path)
    assert read_csv(tmp_path / "metrics.csv") == curves(folder, "fading")


def test_a_few_runs_give_the_curves_of_simulate_too(tmp_path):
    trustmesh("reproduce", "--runs=2", "--workers=1", "--out", tmp_path / "all")
    trustmesh("simulate", "paper", "--runs=2", "--set=attack.schedule=fading", "--out", tmp_path / "one")
    assert read_csv(tmp_path / "one/metrics.csv") == curves(tmp_path / "all", "fading")


@pytest.mark.fresh
def test_the_figure_comes_as_png_and_as_pdf_with_truetype_fonts(tmp_path):
    trustmesh("reproduce", "--runs=1", "--workers=1", "--out", tmp_path)
    assert (tmp_path / "paper.png").read_bytes().startswith(b"\x89PNG")
    assert b"/FontFile2" in (tmp_path / "paper.pdf").read_bytes()
