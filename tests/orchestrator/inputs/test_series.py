import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from trustmesh.common.errors import InputError
from trustmesh.orchestrator import load_scenario
from trustmesh.orchestrator.inputs import series as series_module
from trustmesh.orchestrator.scenario import prepare, save_scenario

PAIR = {"network.legitimate": 2, "network.malicious": 1, "protocol.update": "flow"}


def read(folder, text, **changes):
    (path := folder / "series.csv").write_text(text, encoding="utf-8")
    return prepare(load_scenario("paper", PAIR | {"values.series": str(path)} | changes))


def readings(experiment):
    return experiment.timeline.series[:, :2, 0].T.tolist()


@pytest.mark.parametrize(
    "times",
    [
        ("9", "10", "100"),
        ("-1.5", "0", "1e3"),
        ("2024-01-31", "2024-02-01 00:30", "2024-02-01T01:00:00"),
        ("2024-03-01T12:00+05:00", "2024-03-01T08:00Z", "2024-03-01T04:00-05:00"),
        ("31.01.2024", "01.02.2024", "01.02.2024 9:00"),
        ("31/01/2024", "01/02/2024", "02/02/2024"),
        ("1/31/2024 9:00 AM", "1/31/2024 1:00 PM", "2/1/2024 8:00 AM"),
        ("01/02/2024", "01/03/2024", "01/04/2024"),
        ("31 Jan 2024", "1 Feb 2024 9:00", "1 Apr 2024"),
        ("9:30", "10:00", "10:00:01"),
        ("Jan 31 2024", "Feb 1 2024 9:00", "Apr 1 2024"),
        ('"December 31st, 2023"', '"Sept. 2, 2024 at 12:30 a.m."', '"Monday, September 2, 2024 1 PM"'),
        ("Wed Jan 31 23:00:00 2024", "Thu Feb  1 09:00:00 2024", "Thu Feb  1 09:00:00.5 2024"),
        ("Feb 29 23:00:00", "Mar  1 09:00:00", "Mar 10 08:00:00"),
        ("31-Dec-23", "01-Jan-24", "01FEB24"),
        ("1 Mar 2024 12:00 +0500", "1 Mar 2024 08:00 GMT", "1 Mar 2024 04:00 -05:00"),
    ],
)
def test_times_are_put_in_order(tmp_path, times):
    rows = [f"{time},{agent},{step + agent / 2}" for step, time in enumerate(times) for agent in (0, 1)]
    random.Random(0).shuffle(rows)
    assert readings(read(tmp_path, "\n".join(["when,who,what", *rows]))) == [[0, 1, 2], [0.5, 1.5, 2.5]]


@pytest.mark.parametrize(
    "text",
    [
        "0,0,1.5\n0,1,2\n1,0,3\n",
        "time,agent,unit,value,remark\n0,0,K,1.5\n0,1,K,2,checked\n1,0,K,3\n",
        "Station;Celsius;Hour\n0;1,5;0\n1;2;0\n0;3;1\n1;;1\n",
        ",time,agent,value\n0,0,0,1.5\n1,0,1,2\n2,1,0,3\n3,1.0,1,NA\n",
    ],
)
def test_layouts_and_gaps(tmp_path, text):
    assert readings(read(tmp_path, text)) == [[1.5, 3], [2, 2]]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.dictionaries(st.tuples(st.integers(0, 12), st.integers(0, 1)), st.integers(-4, 4)), st.randoms())
def test_each_step_has_the_latest_reading(tmp_path_factory, found, dice):
    found = {(5, 0): 1, (7, 1): 2} | found
    rows = [f"{time},{agent},{value}" for (time, agent), value in found.items()]
    dice.shuffle(rows)
    got = readings(read(tmp_path_factory.mktemp("series"), "\n".join(rows)))
    for agent in (0, 1):
        own = sorted(time for time, owner in found if owner == agent)
        latest = [max((at for at in own if at <= time), default=own[0]) for time in sorted({at for at, _ in found})]
        assert got[agent] == [found[time, agent] for time in latest]


def test_dimensions_range_and_rounds_follow_from_the_file_and_are_saved(tmp_path):
    experiment = read(tmp_path, "t,agent,x,y\n0,0,10,20\n1,0,,30\n2,1,15,25\n")
    assert experiment.timeline.series[:, 0].tolist() == [[10, 20], [10, 30], [10, 30]]
    assert "from column 3, 4" in experiment.notices[0]
    assert any("starts without 1" in notice for notice in experiment.notices)
    (folder := tmp_path / "saved").mkdir()
    saved = save_scenario(experiment.portable, folder)
    (tmp_path / "series.csv").unlink()
    again = prepare(load_scenario(saved))
    assert (again.scenario.rounds, again.scenario.values.range, again.scenario.values.dimensions) == (180, (10, 30), 2)
    np.testing.assert_array_equal(again.timeline.series, experiment.timeline.series)


def test_rounds_that_cut_a_series_short_are_mentioned(tmp_path):
    experiment = read(tmp_path, "0,0,1\n0,1,2\n1,0,3\n2,0,3\n", rounds=70)
    assert experiment.scenario.rounds == 70
    assert "covers 1 of the 3 time steps" in experiment.notices[0]


@pytest.mark.parametrize(
    ("text", "changes", "complaint"),
    [
        ("0,0,1\n0,1,2\n0.0,1,3\n", {}, "line 3: '1' already has a reading for this time on line 2"),
        ("0,0,1\n0,1,\n", {}, "no reading for 1"),
        ("0,0,1\n0,x,2\n", {}, "line 2: there is no agent 'x'"),
        ("0,0,1\n0,1,warm\n", {}, "line 2: 'warm' in column 3 is not a number"),
        ("0,0,1\n0,1,2,5\n", {}, "line 2: 4 cells"),
        ("0,0,1\n0,1,9\n", {"values.bound": 5}, r"line 2: 9 is outside \[-5, 5\]"),
        ("0,0,1\n0,1,2\n", {"values.dimensions": 2}, "1 value columns"),
        ("agent,value\n0,1\n1,2\n", {}, "expected the header"),
        ("time,agent,value\n", {}, "expected the header"),
        ("2024-01-01,0,1\nnoon,1,2\n", {}, "line 2: 'noon' is not a time"),
        ("Dec 31,0,1\nJan 1,1,2\n", {}, "no year"),
        ("Jan 1 2024,0,1\nFeb 30 2024,1,2\n", {}, "line 2: 'Feb 30 2024' is not a time"),
        ("01/02/2024,0,1\n02/01/2024,1,2\n", {}, "day or the month"),
        ("2024-01-01T00:00Z,0,1\n2024-01-01T01:00,1,2\n", {}, "line 2: only some of the times have a time zone"),
        ("0,0,1\n1,1,2\n", {"values.rounds_per_step": 10_000_000}, "above the limit"),
        ("0,0,1\n0,1,2\n", {"values.path": "other.csv"}, "either path or series"),
        ("0,0,1\n0,1,2\n", {"protocol.update": "refund"}, "the refund update cannot follow inputs that change"),
    ],
)
def test_refusals(tmp_path, text, changes, complaint):
    with pytest.raises(InputError, match=complaint):
        read(tmp_path, text, **changes)


def test_too_many_times_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(series_module, "MAX_SERIES_NUMBERS", 5)
    with pytest.raises(InputError, match="Round the times"):
        read(tmp_path, "0,0,1\n1,1,2\n")
