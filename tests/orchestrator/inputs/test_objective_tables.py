"""The rows of an objective, as everyday tools write them."""

import logging

import numpy as np
import openpyxl
import pytest

from trustmesh.orchestrator import InputError

TRIO = {"network.kind": "cycle", "network.legitimate": 3, "protocol.update": "admm", "values.bound": 100}
ROWS = [[0, 1.5, 4, 2], [0, 2.5, 1, 3], [1, 1, 7, 1], [2, 0.5, 0, 1]]


def read(files, content, name="data", kind="least_squares", **keys):
    """Each agent's rows with its number in front, and the notices."""
    experiment = files.open(TRIO | {"objective": {"kind": kind, "path": files.write(content, name), **keys}})
    rows = [[agent, *row] for agent in range(3) for row in experiment.costs.part_of(agent).rows]
    return rows, " ".join(experiment.notices)


def table(header, row):
    """`ROWS` as text, in which {i} numbers them, {0} is the agent, and {3} the target."""
    return "\n".join([header, *(row.format(*cells, i=at) for at, cells in enumerate(ROWS))])


def workbook(path):
    book = openpyxl.Workbook()
    book.active.append(["nothing here"])
    sheet = book.create_sheet("fit")
    for row in [["agent", "a", "b", "target"], *ROWS]:
        sheet.append(row)
    book.save(path)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("", "{0},{1},{2},{3}"),
        (",agent,a1,a2,b", "{i},{0},{1},{2},{3}"),
        (",0,1,2,3", "{i},{0},{1},{2},{3}"),
        ("agent,target,a1,a2", "{0},{3},{1},{2}"),
        ("agent,y,x1,x2", "{0},{3},{1},{2}"),
        ("x,y,Target (m),Robot ID", "{1},{2},{3},{0}"),
        ("agent;robot_pos;speed;y;notes", "{0};{1};{2};{3};fine"),
        ("# agent a1 a2 b", "{0:.3e} {1} {2} {3}"),
    ],
)
def test_layouts(files, header, row):
    assert read(files, table(header, row)) == (ROWS, "")


def test_arrays_and_workbooks(files, caplog):
    assert read(files, lambda path: np.save(path, ROWS), "a.npy") == (ROWS, "")
    with pytest.raises(InputError, match=r"the first of 2 sheets.* objective\.sheet"):
        read(files, workbook, "a.xlsx")
    with caplog.at_level(logging.INFO):
        assert read(files, workbook, "a.xlsx", sheet="fit") == (ROWS, "")
    assert "4 rows of 3 agents; agent = 'agent', features = 'a' and 'b', target = 'target'" in caplog.text


@pytest.mark.parametrize(
    ("text", "doubt", "keys"),
    [
        (table("agent,a,b,soil,y", "{0},{1},{2},clay,{3}"), "'soil' holds text", {"columns": {"features": [2, "b"]}}),
        (table("agent,a,b,y,units", "{0},{1},{2},{3},5"), "'units' is taken for no", {"columns": {"features": [2, 3]}}),
        (table("agent,x,y,z", "{0},{1},{2},{3}"), "taking 'z' for the target", {"columns": {"target": "z"}}),
        (table("agent,a,y,b", "{0},{1},{3},{2}"), "taking 'y' for the target", {"columns": {"target": 3}}),
        (table("0,1,2,3", "{0},{1:.1f},{2},{3}"), "objective.header", {"header": True}),
        (table("", "{1},{0},{2},{3}"), "objective.columns.agent", {"columns": {"agent": 2}}),
        (table("agent,a,b,y", "{0},{1},{2},{3}") + "\nTotal,5.5,12,7", "skipping 'Total'", None),
    ],
)
def test_a_guess_is_named_with_the_key_that_settles_it(files, text, doubt, keys):
    rows, notices = read(files, text)
    assert rows == ROWS
    assert doubt in notices
    assert not keys or read(files, text, **keys) == (ROWS, "")


def test_a_first_row_that_may_be_pandas_header_is_questioned(files):
    rows, notices = read(files, "0,1,2\n1,2,4\n2,3,6\n")
    assert rows == [[0, 1, 2], [1, 2, 4], [2, 3, 6]]
    assert "objective.header" in notices


def test_a_feature_that_looks_like_agents_is_no_agent(files):
    rows = [[0, 0, 5], [0, 1, 7], [0, 2, 9]]
    assert read(files, "0,0,5\n0,1,7\n0,2,9\n") == (rows, "")


def test_an_index_may_name_few_agents(files):
    assert read(files, ",a,y\n1,0.5,1\n1,1.5,3\n") == ([[1, 0.5, 1], [1, 1.5, 3]], "")


@pytest.mark.parametrize(
    ("header", "row", "keys", "doubt"),
    [
        ("area,age,price", "{1},{2},{3}", {}, ""),
        ("", "{1},{2},{3}", {"header": False, "columns": {"agent": False}}, ""),
        (",area,age,price", "{i},{1},{2},{3}", {}, ""),
        ("Id,area,age,price", "{i},{1},{2},{3}", {}, ""),
        ("area,sensor,price", "{1},{2}.0,{3}", {"columns": {"agent": False}}, ""),
        ("area,age,price,name", "{1},{2},{3},house {i}", {}, "'name' holds text"),
    ],
)
def test_rows_without_an_agent_are_dealt_out(files, header, row, keys, doubt):
    rows, notices = read(files, table(header, row), **keys)
    assert rows == [[0, 1.5, 4, 2], [0, 0.5, 0, 1], [1, 2.5, 1, 3], [2, 1, 7, 1]]
    assert doubt in notices if doubt else not notices


def test_a_first_feature_of_small_whole_numbers_stays_a_feature(files):
    text = "rooms,area,price\n1,3.5,11\n2,5,17\n2,6.5,20\n"
    rows, notices = read(files, text)
    assert rows == [[0, 1, 3.5, 11], [1, 2, 5, 17], [2, 2, 6.5, 20]]
    assert "taking 'rooms' for data" in notices
    assert read(files, text, columns={"agent": False}) == (rows, "")
    assert read(files, text, columns={"agent": "rooms"}) == ([[1, 3.5, 11], [2, 5, 17], [2, 6.5, 20]], "")


def test_no_row_is_dealt_to_an_attacker_and_a_table_needs_no_header(files):
    objective = {"kind": "least_squares", "path": files.write("0.5,1\n1.5,2\n2.5,9\n3.5,4\n")}
    experiment = files.open(TRIO | {"network.malicious": 2, "objective": objective})
    assert [len(experiment.costs.part_of(agent).rows) for agent in range(5)] == [2, 1, 1, 0, 0]


def test_without_a_header_a_column_of_few_agents_is_questioned(files):
    objective = {"kind": "least_squares", "path": files.write("1,3.5,11\n2,5,17\n3,6.5,20\n")}
    assert "it may be data" in files.open(TRIO | {"network.legitimate": 9, "objective": objective}).notices[0]


def test_points_keep_their_order(files):
    assert read(files, table("agent,y,x,z", "{0},{1},{2},{3}"), kind="median") == (ROWS, "")


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("agent,a,b,y\n0,1,,2\n1,1,3,2\n", {}, "line 2: '' in column 3 is not a number"),
        ("agent,a,b,y\n0,1,NA,2\n1,1,NA,2\n", {}, "'b' has only gaps"),
        ("agent,a,b,c\n0,1,2,\n1,1,3,\n", {}, "'c' has only gaps"),
        ("agent,a,b,target\n0,1,2,high\n1,1,3,low\n", {}, "line 2: 'high'"),
        ("0,1,2\n1,2,3\n7,0,4\n", {}, "line 3: there is no agent '7'.* objective.columns.agent = false"),
        ("robot,a,y\n8,1.5,2.5\n9,2.5,3\n", {}, "line 2: there is no agent '8'"),
        ("agent,a,y\n0,1,2\n", {"columns": {"features": ["a", "y"], "target": "y"}}, "'y' is named for two roles"),
        ("agent,a,y\n0,1,2\n", {"columns": {"features": ["a", "y"]}}, "left for the target"),
    ],
)
def test_a_column_is_never_dropped_to_make_the_file_fit(files, text, keys, message):
    with pytest.raises(InputError, match=message):
        read(files, text, **keys)


@pytest.mark.parametrize(
    ("header", "row", "doubt"),
    [
        ("worker,a1,a2,target", "{0},{1},{2},{3}", ""),
        ("a1,a2,b,Device ID", "{1},{2},{3},{0}", ""),
        (",shard,a1,a2,target", "{i},{0},{1},{2},{3}", "taking 'shard' for the agents' names"),
    ],
)
def test_agents_under_another_heading(files, header, row, doubt):
    rows, notices = read(files, table(header, row))
    assert rows == ROWS
    assert doubt in notices if doubt else not notices


@pytest.mark.parametrize("header", ["shard,a,b\n", ""])
def test_a_long_table_may_be_sorted_by_agent(files, header):
    rows = [[agent, 1.5, 2] for agent in [1] * 1100 + [0, 2]]
    assert read(files, header + "\n".join(",".join(map(str, row)) for row in rows))[0] == sorted(rows)


def test_a_later_column_of_all_the_agents_is_questioned(files):
    assert "taking 'shard' for data" in read(files, table("a,b,c,shard", "{1},{2},{3},{0}"))[1]


@pytest.mark.parametrize("first", ["111" * 3, "010" * 3, ["1.0e+00"] * 9])
def test_without_a_header_an_intercept_or_a_category_is_no_agent(files, first):
    text = "".join(f"{cell},{at + 2.5},7.5\n" for at, cell in enumerate(first))
    objective = {"kind": "least_squares", "path": files.write(text)}
    with pytest.raises(InputError, match=r"column 1 holds only .* objective\.columns\.agent"):
        files.open(TRIO | {"network.legitimate": 9, "objective": objective})
    experiment = files.open(TRIO | {"network.legitimate": 9, "objective": objective | {"columns": {"agent": False}}})
    assert experiment.costs.part_of(0).rows == [[float(first[0]), 2.5, 7.5]]
