"""Edge lists, matrices and positions as everyday tools write them, and the doubts that they leave."""

import csv
import io
import re
import unicodedata
import zipfile
from itertools import pairwise

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from trustmesh.orchestrator import InputError
from trustmesh.orchestrator.inputs.graph_files import read_graph

LINKS = "1-2 1-3 2-3 3-4"


@pytest.mark.parametrize(
    "text",
    [
        ",source,target\n0,1,2\n1,1,3\n2,2,3\n3,3,4\n",  # pandas
        ",0,1\n0,1,2\n1,1,3\n2,2,3\n3,3,4\n",
        " source target\n0 1 2\n1 1 3\n2 2 3\n3 3 4\n",
        " a b\n0 1 2\n1 1 3\n2 2 3\n3 3 4\n",
        " 0 1\n0 1 2\n1 1 3\n2 2 3\n3 3 4\n",
        "index,a,b\n7,1,2\n3,1,3\n5,2,3\n0,3,4\n",
        "a,b,weight\n1,2,3\n1,3,3\n2,3,1\n3,4,2\n",
        '1 2 {"weight": 1, "kind": "a b"}\n1 3 {}\n2 3 {}\n3 4 {}\n',
        "1 2 {1: 2, 3: 4}\n1 3 {1: 2, 3: 4}\n2 3 {1: 2, 3: 4}\n3 4 {1: 2, 3: 4}\n",
        "source,target\n1,2.0\n1,3.0\n2,3.0\n3,4.0\n",
        '"","V1","V2"\n"1",1,2\n"2",1,3\n"3",2,3\n"4",3,4\n',  # R
        '"from" "to"\n"1" 1 2\n"2" 1 3\n"3" 2 3\n"4" 3 4\n',
        "EndNodes_1,EndNodes_2,Weight\n1,2,1\n1,3,1\n2,3,1\n3,4,1\n",  # MATLAB
        "   1.0e+00   2.0e+00\n   1.0e+00   3.0e+00\n   2.0e+00   3.0e+00\n   3.0e+00   4.0e+00\n",
        "1 2 {'weight': 0.5, 'kind': 'a, b'}\n1 3 {}\n2 3 {}\n3 4 {'delay': 0}\n",  # NetworkX
        "1 2 0.5\n1 3 0.25\n2 3 1.5\n3 4 2.5\n",
        "% sym posweighted\n1 2 1 100\n1 3 1 101\n2 3 2 102\n3 4 1 103\n",  # KONECT
        "time;Source Node;dest;\n9;1;2;\n9;1;3;\n9;2;3;\n9;3;4;\n",
        "# time source target\n9 1 2\n9 1 3\n9 2 3\n9 3 4\n",
        "left,right\n1,2\n1,3\n2,3\n3,4\n",
        "#typed by hand\n1 2 # weak, at night\n1\t3\n2 3 % new\n3 4\n",
        "1 2\n1\t3\n2\t3\n3\t4\n",
        "1: 2 3\n2: 1 3\n3: 1 2 4\n4: 3\n",
        ",1,2,3,4\n1,False,True,True,False\n2,True,False,True,False\n3,True,True,False,True\n4,False,False,True,False",
        '"X1" "X2" "X3" "X4"\n"1" 0 1 1 0\n"2" 1 0 1 0\n"3" 1 1 0 1\n"4" 0 0 1 0\n',
        "1,0,1,1,0\n2,1,0,1,0\n3,1,1,0,1\n4,0,0,1,0\n",
        "%MatrixMarket matrix array real symmetric\n4 4\n0\n1\n1\n0\n0\n1\n0\n0\n1\n0\n",
    ],
)
def test_ordinary_tables_read_without_a_warning(files, text):
    assert files.graph(text) == (["1", "2", "3", "4"], LINKS, "")


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("4 5\n1 2\n1 3\n2 3\n3 4\n4 3\n", "line 1: skipping this row as the counts"),
        ("4 nodes\n1 2\n1 3\n2 3\n3 4\n", "counts of nodes and links"),
        ("source,target\n1,2\n1,3\n2,3\n3,4\nTotal links,4\n", "skipping 'Total links'"),
        ("# GMT\n1 2 3\n2 3\n3 4\n", "3 nodes have a row, but 4 are named"),
        ("4 4\n1 2 0.5\n1 3 0.5\n2 3 0.5\n3 4 0.5\n", "counts of nodes and links"),
        ("source,target,weight\n1,2,1\n1,3,1\n2,3,1\n3,4,1\nTotal,,4\n", "line 6: skipping 'Total'"),
        ("source,target,weight\n1,2,1\n1,3,1\n2,3,1\n3,4,1\n1,4,0\n", "weight 0 dropped: 1"),
        ("1 2 {}\n1 3 {}\n2 3 {}\n3 4 {}\n1 4 {'weight': np.float64(0.0)}\n", "weight 0 dropped: 1"),
        ("source,target,loss\n1,2,0\n1,3,0.5\n2,3,1\n3,4,1\n", "network.columns.weight"),
        ("1,2\n1,3 # weak link\n2,3\n3,4\n", "as a comment"),
        ("from\tto\n1\t1\t2\n2\t1\t3\n3\t2\t3\n4\t3\t4\n", "R's row numbers"),
        (",1,2,3,4,All\n1,0,1,1,0,2\n2,1,0,1,0,2\n3,1,1,0,1,3\n4,0,0,1,0,1\nAll,2,2,3,1,8\n", "'All' as a summary"),
    ],
)
def test_a_guess_is_named(files, text, doubt):
    names, links, notices = files.graph(text)
    assert (names, links) == (["1", "2", "3", "4"], LINKS)
    assert doubt in notices


@pytest.mark.parametrize(
    ("text", "keys", "before", "after"),
    [
        ("0,1\n1,2\n2,3\n", {"header": True}, "0-1 1-2 2-3", "1-2 2-3"),
        ("0,1\n1,2\n2,3\n", {"header": False}, "0-1 1-2 2-3", "0-1 1-2 2-3"),
        ("4 3\n3 2\n2 1\n1 0\n", {"header": True}, "0-1 1-2 2-3 3-4", "0-1 1-2 2-3"),
        ("3 6\n1 2\n2 3\n", {"header": True}, "1-2 2-3 3-6", "1-2 2-3"),
        ("src,dst\ndst,a\na,src\n", {"header": True}, "a-dst a-src dst-src", "a-dst a-src"),
        ("a b 0\nb c 0.5\n", {"columns": {"weight": False}}, "b-c", "a-b b-c"),
        ("from,to,up\na,b,no\nb,c,yes\n", {"columns": {"weight": "up"}}, "a-b b-c", "b-c"),
    ],
)
def test_the_key_that_a_doubt_names_settles_it(files, text, keys, before, after):
    _, links, notices = files.graph(text)
    assert links == before
    assert f"network.{next(iter(keys))}" in notices
    _, links, notices = files.graph(text, **keys)
    assert links == after
    assert "set network.header" not in notices.lower()


@pytest.mark.parametrize("columns", [{"source": "talker", "target": "Hearer"}, {"source": 2, "target": 3}])
def test_columns_can_be_named(files, columns):
    text = "when,talker,hearer\n5,1,2\n6,1,3\n7,2,3\n8,3,4\n"
    with pytest.raises(InputError, match=r"network\.columns"):
        files.graph(text)
    assert files.graph(text, columns=columns)[1:] == (LINKS, "")


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("r1,r2\nr2,src\nsrc,dst\ndst,r1\n", ["r1", "r2", "src", "dst"]),
        ("node1 node2 {}\nnode2 node3 {}\n", ["node1", "node2", "node3"]),
        ("hub,2,1\n2,3,1\n3,4,1\n4,hub,1\n5,4,1\n", ["hub", "2", "3", "4", "5"]),
        ("from;to\n(0, 1);(1, 1)\n7;(0, 1)\n", ["(0, 1)", "(1, 1)", "7"]),
        ("u v\n", ["u", "v"]),
        ("x,y\ny,z\nz,x\n", ["x", "y", "z"]),
        ("Hall,Room # 5\nRoom # 5,Room # B\n", ["Hall", "Room # 5", "Room # B"]),
        ("#a,#b\n#b,#c\n#c,#a\n", ["#a", "#b", "#c"]),
        ("1.0,1.1\n1.1,007\n007,7\n", ["1.0", "1.1", "007", "7"]),
        ("a,b\nb,Total\nb,c\nTotal,c\n", ["a", "b", "Total", "c"]),
        ("(0, 0) (0, 1) {}\n(0, 1) (1, 1) {}\n", ["(0, 0)", "(0, 1)", "(1, 1)"]),
        (unicodedata.normalize("NFD", "Zoë,b\nb,c\n") + "c,Zoë\n", [unicodedata.normalize("NFD", "Zoë"), "b", "c"]),
    ],
)
def test_names_that_look_like_something_else_stay_in_the_order_of_the_file(files, text, names):
    assert files.graph(text)[::2] == (names, "")


@pytest.mark.parametrize("odd", ["NA", "#1", "Hub", "1.0"])
def test_a_node_that_may_be_a_slip_is_named(files, odd):
    assert repr(odd) in files.graph(f"source,target\n1,hub\n{odd},hub\n")[2]


@pytest.mark.parametrize(
    "text",
    [
        "name,x,y,z (m)\na,0,0,0\nb,1,0,0\nc,1,0,1\nd,1,1,0\n",
        ",station,X [m],Y [m],Z [m],note\n0,a,0,0,0,ok\n1,b,1,0,0\n2,c,1,0,1\n3,d,1,1,0\n",
        "who x (m) y (m) z (m)\na 0 0 0\nb 1 0 0\nc 1 0 1\nd 1 1 0\n",
        '"","id","x..m.","y..m.","z..m."\n"1","a",0,0,0\n"2","b",1,0,0\n"3","c",1,0,1\n"4","d",1,1,0\n',
        "name,pos_x,pos_y,pos_z\n,m,m,m\na,0,0,0\nb,1,0,0\nc,1,0,1\nd,1,1,0\n",
        "0,a,0,0,0\n1,b,1,0,0\n2,c,1,0,1\n3,d,1,1,0\n",
        "idx,drone,x,y,z\n3,a,0,0,0\n1,b,1,0,0\n2,c,1,0,1\n0,d,1,1,0\n",
        "x,y,z,node_id\n0,0,0,a\n1,0,0,b\n1,0,1,c\n1,1,0,d\n",
        "a 0 0 0\nb 1 0 0\nc 1 0 1\nd 1 1 0\n",
    ],
)
def test_positions(files, text):
    assert files.graph(text, radius=1.1) == (["a", "b", "c", "d"], "a-b b-c b-d", "")


def test_a_header_is_no_link_where_the_columns_are_numbered(files):
    columns = {"source": 3, "target": 1}
    assert files.graph("talker,kind,hearer\n1,wire,2\n2,wire,3\n", columns=columns)[1:] == ("1-2 2-3", "")
    with pytest.raises(InputError, match=r"Set network\.header"):
        files.graph("talker,kind,hearer\na,wire,b\nb,wire,c\n", columns=columns)


def test_a_weight_in_an_adjacency_list_is_questioned(files):
    assert "0.5 is taken for a node" in files.graph("a b 0.5\nb c 1\n", format="adjacency")[2]


def test_positions_without_names_or_header(files):
    points = [[0, 0, 0], [0.5, 0, 0], [0.5, 0, 2]]
    assert files.graph(lambda path: np.savetxt(path, points), radius=1.0) == (["0", "1", "2"], "0-1", "")
    assert "If they are x, y and z" in files.graph("0,0,0\n1,1,0\n2,1,1\n", radius=1.0)[2]


@pytest.mark.parametrize("heading", ["height", "Altitude (m)", "down"])
def test_a_height_that_is_not_used_is_named(files, heading):
    assert "network.columns.z" in files.graph(f"x,y,{heading}\n0,0,0\n1,0,5\n", radius=1.0)[2]


def test_latitudes_and_longitudes_are_on_a_sphere(files):
    text = "name,lon,lat\na,179.5,60\nb,-179.5,60\nc,179.5,61\n"  # From a, it is 55.6 km to b and 111.2 km to c.
    for radius, unit, links in [(55.5, "km", ""), (55_700.0, "m", "a-b"), (111.3, "km", "a-b a-c")]:
        assert files.graph(text, radius=radius, radius_unit=unit)[1:] == (links, "")
    _, links, notices = files.graph(text, radius=0.6)
    assert links == "a-b"
    assert "which is 66.7 km. Set network.radius_unit" in notices


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("0,1,1,0\n1,0,1,0\n1,1,0,1\n0,0,1,0\n", {"format": "edges"}, "looks like a matrix"),
        ("name,x,y\na,0,0\nb,1,1\n", {"format": "edges"}, "looks like positions"),
        ("a,0.5\nb,1.5\nc,2\n", {"format": "edges"}, "holds measurements"),
        ('{"nodes": [], "links": []}', {"format": "edges"}, "this is JSON"),
        ("a b\nb c\nc d\n", {"format": "matrix"}, "not a number"),
        ("0,1,1,0\n1,0,1,0\n1,1,0,1\n0,0,1,0\n", {"format": "adjacency"}, "looks like a matrix"),
        ("0,1,1,0\n1,0,1,0\n1,1,0,1\n0,0,1,0\n", {"format": "positions", "radius": 1.0}, "looks like a matrix"),
        ("source,target\na,b\n", {"format": "adjacency"}, "looks like an edge list"),
        ("name,x,y\na,0,0\nb,1,1\n", {"format": "adjacency"}, "looks like positions"),
        ("1 a\n2 b\n#\n1 2\n", {"name": "a.tgf"}, "the Trivial Graph Format"),
        ("1-2\n2-3\n", {}, "each row has one cell"),
        ("a -> b\nb -> c\nc -> a\n", {}, "more than one way"),
        ("id,a,b\n1,2,1\n2,3,1\n3,4,5\n4,1,5\n5,2,3\n", {}, "more than one way"),
        ("1 1 2\n1 2 3\n2 3 4\n2 4 5\n3 1 3\n", {}, "more than one way"),
        ("x_m,y_m,z_cm\n0,0,0\n1,1,1\n", {"radius": 1.0}, "differ in their units"),
        ("a b\nb c\n", {"format": "graphml"}, "this is text"),
        ("1 2 1 100\n2 3 1 101\n3 4 2 102\n4 1 1 103\n", {}, "more than one way"),
        ("0,1,2\n1,1,3\n2,2,3\n3,3,4\n4,4,1\n", {}, "more than one way"),
        ("New York Boston {}\nBoston Salem {}\n", {}, "line 1"),
        ("NaN,1,0,1\n1,0,1,0\n0,1,0,1\n1,0,1,0\n", {}, "line 1: 'NaN' in column 1 is not a number"),
        ("%%MatrixMarket matrix coordinate pattern symmetric\n% 3 3 2\n2 1\n3 2\n", {}, "size line is missing"),
        ('a,b\nb,"c\nc,d\n', {}, "line 2: a quote is never closed"),
        ("from,to\na,b\n", {"columns": {"source": "form"}}, "no column 'form'.* from, to"),
        ("from,to\na,b\n", {"columns": {"source": 0}}, "number of a column from 1"),
        ("x (m),y (km)\n0,0\n1,1\n", {"radius": 1.0}, "differ in their units"),
        ("lat,lon\n0,0\n1,1\n", {"radius": 60.0}, "needs a unit"),
        ("x,y\n1e300,0\n1,1\n", {"radius": 1.0}, "beyond"),
        ("lat,lon\n100,0\n1,1\n", {"radius": 1.0}, "swapped"),
    ],
)
def test_nonsense_and_open_doubts_are_refused(files, text, keys, message):
    with pytest.raises(InputError, match=message):
        files.graph(text, **keys)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.lists(st.text('ab #%,;|"(é1.', min_size=1, max_size=5).map("n{}n".format), min_size=3, max_size=6, unique=True),
    st.sampled_from(",;\t |"),
    st.booleans(),
)
def test_any_quoted_names_read_back(tmp_path_factory, names, separator, has_header):
    text = io.StringIO()
    rows = [("source", "target")] * has_header + list(pairwise(names))
    csv.writer(text, delimiter=separator, quoting=csv.QUOTE_ALL).writerows(rows)
    (path := tmp_path_factory.mktemp("names") / "links").write_text(text.getvalue(), encoding="utf-8")
    graph = read_graph(path)
    assert (graph.names, graph.edges.tolist()) == (names, [[at, at + 1] for at in range(len(names) - 1)])


@pytest.mark.parametrize(
    ("text", "links"),
    [
        ("0,0.0,0.0,17\n1,1.0,0.5,42\n2,2.0,0.0,9\n", "17-42 42-9"),
        ("1,17,0.0,0.0\n2,42,1.0,0.5\n3,9,2.0,0.0\n", "17-42 42-9"),
        ("0.0 0.5 0.0 1.70e+01\n1.0 1.5 0.5 4.20e+01\n2.0 2.5 0.0 9.00e+00\n", "17-42 42-9"),
        ("0,0,0,a\n1,1,0,b\n2,2,0,c\n", "a-b b-c"),
    ],
)
def test_positions_without_a_header_may_have_row_numbers_beside_their_ids(files, text, links):
    _, found, notices = files.graph(text, radius=1.5)
    assert found == links and "for row numbers" in notices


@pytest.mark.parametrize("text", ["0,0,0,1\n1,1,0,2\n2,2,0,3\n", "0.5,0,1\n1.5,0,2\n2.5,0,3\n"])
def test_a_height_that_could_be_an_id_is_questioned(files, text):
    _, links, notices = files.graph(text, radius=1.5)
    assert links == "0-1 1-2" and "for z. If it holds the names" in notices


def with_formula(cell, *rows, recalculate=True):
    """A workbook of weighted links, whose cell C4 is this XML."""

    def write(path):
        book = openpyxl.Workbook()
        for row in [("source", "target", "weight"), ("a", "b", 1), ("b", "c", 1), ("c", "a", 7), *rows]:
            book.active.append(row)
        book.calculation.fullCalcOnLoad = recalculate
        book.save(plain := io.BytesIO())
        with zipfile.ZipFile(plain) as old, zipfile.ZipFile(path, "w") as new:
            for name in old.namelist():
                new.writestr(name, re.sub('<c r="C4".*?</c>', f'<c r="C4"{cell}</c>', old.read(name).decode()))

    return write


@pytest.mark.parametrize("cell", ["><f>1-1</f><v/>", "><f>1-1</f>", "><f>1+1</f><v>0</v>"])
def test_a_formula_with_no_saved_value_is_named(files, cell):
    with pytest.raises(InputError, match="cell C4 of the sheet 'Sheet' has a formula with no saved value"):
        files.graph(with_formula(cell), "a.xlsx")


@pytest.mark.parametrize(
    ("cell", "links"), [("><f>1-1</f><v>0</v>", "a-b b-c"), (' t="str"><f>""</f><v></v>', "a-b a-c b-c")]
)
def test_a_saved_value_counts_and_a_total_needs_none(files, cell, links):
    book = with_formula(cell, ("# total", None, "=SUM(C2:C4)"), recalculate=False)
    assert files.graph(book, "a.xlsx")[1] == links


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("1 1.5 2.5 3\n2 2.5 3.5 4\n3 3.5 4.5 5\n", "column 4 for z"),
        ("1 3 2.5 1.5\n2 4 3.5 2.5\n3 5 4.5 3.5\n", "column 2 for x"),
    ],
)
def test_a_coordinate_of_distinct_whole_numbers_names_no_nodes(files, text, doubt):
    _, links, notices = files.graph(text, radius=3)
    assert links == "1-2 2-3" and doubt in notices
