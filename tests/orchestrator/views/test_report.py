from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from support import read_csv, read_summary, trustmesh
from support.live import SMALL
from support.pages import click_agent, find_agent, pixels
from trustmesh.common.errors import InputError
from trustmesh.orchestrator import load_scenario
from trustmesh.orchestrator.results.folder import ResultFolder
from trustmesh.orchestrator.scenario import prepare
from trustmesh.orchestrator.simulation import Simulation
from trustmesh.orchestrator.views.report import render_report

BLUE, VERMILION, GREEN = (0, 114, 178), (210, 72, 10), (0, 138, 101)
HOSTILE = ["</script><script>alert(1)</script>", "<!--<script>", "\"'><img src=x>", "\u202eمرحب", "=$data+${style}"]


def leave_unfinished(folder, *, play=True, names=(), events=()):
    """A result folder as a killed run leaves it."""
    experiment = prepare(load_scenario("paper", SMALL | {"rounds": 20}))
    network = replace(experiment.network, names=[*names, *experiment.network.names[len(names) :]])
    results = ResultFolder(folder, replace(experiment, network=network), record=False)
    if play:
        Simulation(experiment, 1).run(results.add_round)
    for event in events:
        results.add_event(*event)


def open_report(page, folder):
    (folder / "report.html").write_text(render_report(folder), encoding="utf-8")
    page.goto((folder / "report.html").as_uri())


def test_a_report_replays_a_run_from_a_file_with_no_network(tmp_path, page):
    trustmesh("simulate", "--runs=2", "--record", "--set=rounds=60", "--out", tmp_path / "run")
    trustmesh("report", tmp_path / "run", "--out", tmp_path / "shared.html")
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.context.set_offline(True)
    page.goto((tmp_path / "shared.html").as_uri())
    expect(page.locator("#verdict")).to_have_text(read_summary(tmp_path / "run")["verdict"])
    expect(page.locator("#notice")).to_contain_text("2 runs")
    for canvas, color in (("#network", BLUE), ("#values", BLUE), ("#distances", GREEN), ("#errors", VERMILION)):
        assert pixels(page, canvas, color) > 100
    at_the_end = pixels(page, "#network", VERMILION)

    page.fill("#slider", "10")
    expect(page.locator("#round")).to_have_text("round 10 of 59")
    assert pixels(page, "#network", VERMILION) > 2 * at_the_end
    click_agent(page, "3")
    recorded = [row for row in read_csv(tmp_path / "run/scores.csv") if (row["round"], row["observer"]) == ("10", "3")]
    expect(page.locator("#evidence bdi")).to_have_text([row["neighbor"] for row in recorded])
    for row, shown in zip(recorded, page.locator("#evidence tbody tr").all(), strict=True):
        _, score, _, comparison = shown.locator("td").all_inner_texts()
        evidence, threshold = map(float, comparison.split("/"))
        assert float(score) == pytest.approx(float(row["score"]), abs=0.0051)
        assert (evidence <= threshold) == (row["trusted"] == "1")
        assert (shown.get_attribute("class") in ("trusted", "missed")) == (row["trusted"] == "1")
    expect(page.locator("#controls")).to_be_hidden()

    page.get_by_role("button", name="Play").click()
    expect(page.locator("#round")).not_to_have_text("round 10 of 59")
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert requests == [page.url]


def test_names_and_details_stay_text(tmp_path, page):
    leave_unfinished(tmp_path, names=HOSTILE, events=[(1, "kill", name, name) for name in HOSTILE])
    open_report(page, tmp_path)
    click_agent(page, HOSTILE[0])
    assert page.locator("#agent option").all_text_contents()[1:6] == HOSTILE
    assert page.locator("#events bdi").all_text_contents() == [name for name in HOSTILE[::-1] for _ in range(2)]
    assert HOSTILE[1] in page.locator("#evidence bdi").all_text_contents()
    assert (page.locator("script").count(), page.locator("img").count()) == (2, 0)


def test_a_killed_run_is_drawn_up_to_its_last_whole_line(tmp_path, page):
    leave_unfinished(tmp_path, events=[(1, "kill", "0", ""), (2, "restart", "0", "éééé")])
    for name in ("replay.jsonl", "events.csv"):
        (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-4])
    open_report(page, tmp_path)
    expect(page.locator("#verdict")).to_have_text("incomplete")
    expect(page.locator("#round")).to_have_text("round 18 of 19")
    expect(page.locator("#events b")).to_have_text(["kill"])


def test_a_run_without_a_round_shows_its_network(tmp_path, page):
    leave_unfinished(tmp_path, play=False)
    open_report(page, tmp_path)
    expect(page.locator("#round")).to_have_text("no finished round")
    click_agent(page, "0")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("replay.jsonl", "", "before it wrote anything"),
        ("replay.jsonl", '{"format_version": 2}\n', "Upgrade"),
        ("replay.jsonl", '{"format_version": 1}\nnonsense\n', "line 2"),
        ("summary.json", "[]", "summary.json"),
    ],
)
def test_a_damaged_file_is_named(tmp_path, name, content, message):
    leave_unfinished(tmp_path, play=False)
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=message):
        render_report(tmp_path)


def test_another_folder_is_refused(tmp_path):
    assert "not a result folder" in trustmesh("report", tmp_path, status=2).stderr
    assert not list(tmp_path.iterdir())


def test_moving_agents_are_drawn_where_they_are_with_the_links_of_that_round(tmp_path, page):
    experiment, snapshots = prepare(load_scenario("roaming", {"rounds": 200})), []
    Simulation(experiment, 1).run(snapshots.append)
    results = ResultFolder(tmp_path, experiment, record=False)
    for snapshot in snapshots:
        results.add_round(snapshot)
    open_report(page, tmp_path)
    to_honest = ~experiment.network.malicious[experiment.network.watched.neighbor]
    for round in (20, 190):
        page.fill("#slider", str(round))
        expect(page.locator("#round")).to_contain_text(f"round {round} of")
        expect(page.locator("#count-trusted")).to_have_text(str((snapshots[round].judged & to_honest).sum()))
        assert float(page.inner_text("#nominal")) == pytest.approx(snapshots[round].nominal[0], abs=1e-3)
        box = page.locator("#network").bounding_box()
        middle = np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])
        across = (find_agent(page, "9") - middle) / (min(box["width"], box["height"]) - 36) * [1, -1]
        assert across + 0.5 == pytest.approx(experiment.network.motion.positions(round)[9], abs=0.04)
