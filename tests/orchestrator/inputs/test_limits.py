"""Limits hold after unpacking, and a file that breaks one is refused before it is held in memory."""

import gzip
import io
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse
from numpy.lib import format as npy

from trustmesh.orchestrator import InputError
from trustmesh.orchestrator.inputs import edge_lists, pajek, positions, simple_graph, xml_graphs
from trustmesh.orchestrator.inputs.graph_files import read_graph
from trustmesh.orchestrator.inputs.table import read_table

MEGABYTE = 2**20
LARGE = np.zeros((500, 500))


def boastful_npy():
    npy.write_array_header_1_0(file := io.BytesIO(), {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)})
    return file.getvalue()


def boastful_npz(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("a.npy", boastful_npy())


def padded_workbook(path):
    openpyxl.Workbook().save(path)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 2 * MEGABYTE)


BOMBS = {
    "a.gz": gzip.compress(b"0" * 2 * MEGABYTE),
    "a.npy": boastful_npy(),
    "a.npz": boastful_npz,
    "b.npz": lambda path: np.savez_compressed(path, *np.split(LARGE, 4)),
    "a.mat": lambda path: scipy.io.savemat(path, {"A": LARGE}, do_compression=True),
    "a.xlsx": padded_workbook,
}


@pytest.mark.parametrize("name", BOMBS)
def test_a_small_file_may_not_unpack_to_more_than_the_limit(files, name):
    files.write(BOMBS[name], name)
    assert (files.folder / name).stat().st_size < MEGABYTE / 10
    with pytest.raises(InputError, match="unpacked, the file is larger than the limit of 1 MB"):
        read_table(files.folder / name, limit=MEGABYTE)


@pytest.mark.parametrize("part", ["xl/styles.xml", "xl/worksheets/sheet1.xml"])
def test_a_workbook_may_not_swell_in_memory(files, part):
    with zipfile.ZipFile(files.folder / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", "")
        archive.writestr(part, "<row>" + "<c/>" * 2 * MEGABYTE)
    with pytest.raises(InputError, match="a row or the styles take more than 4 MB"):
        read_table(files.folder / "a.xlsx")


def test_an_endless_tag_is_refused_and_a_long_file_is_not(files, monkeypatch):
    monkeypatch.setattr(xml_graphs, "_MAX_TAG_BYTES", MEGABYTE)
    text = '<graphml><graph><node id="a{}"/>{}<node id="b"/></graph></graphml>'
    assert files.graph(text.format("", " " * 3 * MEGABYTE))[0] == ["a", "b"]
    with pytest.raises(InputError, match="a tag is longer than the limit of 1 MB"):
        files.graph(text.format("a" * 3 * MEGABYTE, ""))


@pytest.mark.parametrize("text", ["#a,#b\n" * 7, "*Vertices 7\n*Edgeslist\n1 2 3 4 5 6 7\n"])
def test_links_in_other_shapes_are_counted_first(files, monkeypatch, text):
    for module in (simple_graph, pajek):
        monkeypatch.setattr(module, "MAX_LINKS", 5)
    with pytest.raises(InputError, match=r"[67] links are above the limit of 5"):
        files.graph(text)


def test_a_sparse_matrix_is_checked_before_it_is_used(files):
    with pytest.raises(InputError, match="a network has 2 to"):
        files.graph(lambda path: scipy.sparse.save_npz(path, scipy.sparse.coo_array((10**10, 10**10))), "a.npz")
    astray = {"format": "csr", "shape": [2, 2], "data": [1], "indices": [10**9], "indptr": [0, 1, 1]}
    with pytest.raises(InputError, match="damaged"):
        files.graph(lambda path: np.savez(path, **astray), "a.npz")


def test_too_many_rows_are_refused_before_any_is_numbered(files, monkeypatch):
    text = "# a comment\nsource target\n\n" + "".join(f"{node} {node + 1}\n" for node in range(5))
    monkeypatch.setattr(simple_graph, "MAX_LINKS", 5)
    assert len(files.graph(text)[0]) == 6
    monkeypatch.setattr(edge_lists, "Numbering", None)
    with pytest.raises(InputError, match="6 links are above the limit of 5"):
        files.graph(text + "7 8\n")


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("0 1 2 3\n1 2 3\n2 3\n3\n", {}),
        ("0,1,1,1\n1,0,1,1\n1,1,0,1\n1,1,1,0\n", {}),
        ("x,y\n0,0\n0,1\n1,0\n1,1\n", {"radius": 2.0}),
        ("graph [" + "edge [ source 0 target 1 ]" * 6 + " ! cut short", {}),
        ("<graphml><graph>" + '<edge source="a" target="b"/>' * 6 + "<<", {}),
    ],
)
def test_each_reader_stops_at_the_link_that_is_too_many(files, monkeypatch, text, keys):
    for module in (simple_graph, positions):
        monkeypatch.setattr(module, "MAX_LINKS", 5)
    with pytest.raises(InputError, match="limit of 5"):
        files.graph(text, **keys)


def test_a_row_of_too_many_cells(files):
    with pytest.raises(InputError, match="line 1: a row has at most 2,000,000 cells"):
        files.graph("1," * 2_000_001)


def test_too_many_nodes(files, monkeypatch):
    monkeypatch.setattr(simple_graph, "MAX_AGENTS", 3)
    with pytest.raises(InputError, match="more nodes than the limit of 3"):
        files.graph("a b\nb c\nc d\nd e\n")


@pytest.mark.long
def test_a_link_takes_less_than_a_hundred_bytes(tmp_path):
    (path := tmp_path / "links").write_text("".join(f"{i} {j}\n" for i in range(300) for j in range(i)))
    tracemalloc.start()
    try:
        links = len(read_graph(path).edges)
        assert tracemalloc.get_traced_memory()[1] < 100 * links == 100 * 44_850
    finally:
        tracemalloc.stop()
