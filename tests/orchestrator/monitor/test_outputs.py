"""Whatever a robot says stays text, and stays small."""

import json

from prometheus_client.parser import text_string_to_metric_families

from support.statuses import HOSTILE, says, survey_of
from support.virtual import Virtual
from trustmesh.broker.messages import LinkStatus
from trustmesh.orchestrator.cli.survey_text import print_survey
from trustmesh.orchestrator.monitor.metrics import render_metrics
from trustmesh.orchestrator.monitor.survey import Survey
from trustmesh.orchestrator.views import fleet_feed
from trustmesh.orchestrator.views.fleet_feed import FleetFeed

ALL = "".join(HOSTILE)


def hostile_survey():
    keys = {
        "note": ALL,
        "version": ALL,
        "troubles": [*HOSTILE, "isolated"],
        "notices": ["[bold]" + ALL],
        "links": {"a": LinkStatus(state=HOSTILE[1], reason=ALL)},
    }
    return survey_of({"a": says(HOSTILE, silent=["made-up\x07"])} | dict.fromkeys(HOSTILE, says(keys=keys)))


def test_the_terminal_gets_no_control_characters(capsys):
    print_survey(hostile_survey())
    lines = capsys.readouterr().out.split("\n")
    assert all(line.isprintable() for line in lines)
    assert [line.split(":")[0] for line in lines if line.startswith(("agreed", "split"))] == ["split"]
    assert any(line.startswith(r"\x1b[2J\x9b31m\r\nagreed") and "[bold]" in line for line in lines)


def test_the_terminal_says_who_excludes_whom_and_why(capsys):
    a = says("b", keys={"version": "0.2.0"})
    a.links["x"] = LinkStatus(state="excluded", reason="its scores are too low")
    print_survey(survey_of({"a": a, "b": says("a", silent="m"), "x": says(value=-4.0, excluded="a")}))
    assert capsys.readouterr().out.splitlines() == [
        "robot  standing           value  input  age    version  trouble",
        "a      member             1      1      0.5 s  0.2.0",
        "b      member             1      1      0.5 s  0.1.0",
        "m      missing (unheard)  -      -      -      -",
        "x      excluded           -4     -4     0.5 s  0.1.0",
        "",
        "x is excluded by a: its scores are too low",
        "m is not used by b: silent",
        "x claims to exclude a, which does not count",
        "",
        "value 1, spread 0 (tolerance 0.008)",
        "",
        "incomplete: Missing: m.",
    ]


def test_metrics_keep_names_as_labels_and_leave_out_made_up_ones():
    families = text_string_to_metric_families(render_metrics(hostile_survey()).decode())
    samples = {family.name: {tuple(s.labels.values()): s.value for s in family.samples} for family in families}
    assert samples["trustmesh_robot_trouble"] == {("a",): 0} | {(name,): 1 for name in HOSTILE}
    assert samples["trustmesh_robot_troubles"] == {("isolated", name): 1 for name in HOSTILE}
    assert [verdict for (verdict,), on in samples["trustmesh_fleet_verdict"].items() if on] == ["split"]
    assert (samples["trustmesh_fleet_robots"]["missing",], samples["trustmesh_fleet_parts"][()]) == (1, 6)


def test_the_feed_stops_growing_while_robots_come_and_go():
    feed = FleetFeed()
    for number in range(400):
        feed.add(survey_of({"a": says([str(number)]), str(number): says("a")}))
    news = json.loads(feed.news(0))
    assert (len(news["samples"]), len(news["events"])) == (fleet_feed.MAX_SAMPLES, fleet_feed.MAX_EVENTS)
    assert news["events"][-1][1:3] == ["member", "399"]
    assert [sample["serial"] for sample in json.loads(feed.news(398))["samples"]] == [399, 400]


def test_made_up_names_crowd_no_real_robot_off_the_page(monkeypatch):
    monkeypatch.setattr(fleet_feed, "MAX_SHOWN", 3)
    (feed := FleetFeed()).add(survey_of({"y": says("z"), "z": says("y", silent="abcdef")}))
    news = json.loads(feed.news(0))
    assert ([robot["name"] for robot in news["robots"]], news["total"]) == (["a", "y", "z"], 8)
    assert [link["name"] for link in news["robots"][2]["links"]] == ["y", "a"]


def test_a_long_outage_crowds_no_history_out_of_the_page():
    feed, fleet = FleetFeed(), Virtual("flow").started(12)
    for survey in [fleet.survey()] * 3 + [Survey(verdict="unknown", problems=["No broker."])] * 400 + [fleet.survey()]:
        feed.add(survey)
    assert [len(sample["values"]) for sample in json.loads(feed.news(0))["samples"]] == [4, 4, 4, 0, 0, 4]
