"""JSON is read piece by piece."""

import json
import tracemalloc
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from trustmesh.orchestrator import InputError
from trustmesh.orchestrator.inputs import json_stream, source
from trustmesh.orchestrator.inputs.graph_files import read_graph

SCALARS = st.none() | st.floats() | st.integers(-999, 999) | st.text('a"\\]}é', max_size=4)
ANYTHING = st.recursive(SCALARS, lambda inner: st.lists(inner) | st.dictionaries(st.text("pq", max_size=3), inner))


@pytest.fixture
def small_window(monkeypatch):
    monkeypatch.setattr(json_stream, "_WINDOW", 64)
    monkeypatch.setattr(source, "BLOCK", 32)


@settings(max_examples=30, deadline=None, derandomize=True, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(ANYTHING, st.sampled_from([None, 3]))
def test_a_graph_is_found_among_anything_else_wherever_the_window_ends(files, small_window, other, indent):
    nodes = [{"other": other, "name": name} for name in "abc"]
    links = [{"source": 0, "other": other, "target": 1}, {"data": {"source": 2, "target": 1, "other": other}}]
    document = {"graph": other, "nodes": nodes, "links": links}
    assert files.graph(json.dumps(document, indent=indent))[1] == "a-b b-c"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"nodes": [1, 2],\n' + " " * 200 + '\n"links": [{"source": 1, "target": 2}', "line 3: not valid JSON"),
        ('{"nodes": [1, 2], "links": []} []', "Extra data"),
        ('{"nodes": [1, 2,], "links": []}', "not valid JSON"),
        ('{"nodes": [], 3: 4}', "Expecting a name"),
        ('{"nodes": ["' + "a" * 200 + '"]}', "a text in JSON takes at most"),
        ('{"nodes": [], "other": ' + "[" * 5000, "too much of it"),
        ('{"nodes": [1, 2], "links": [[1, 2]]}', "not a graph"),
    ],
    ids=range(7),
)
def test_refusals(files, small_window, text, message):
    with pytest.raises(InputError, match=message):
        files.graph(text)


@pytest.mark.parametrize("opening", ['{"nodes": [', '{"nodes": [], "links": [', '{"nodes": 1, "other": [', "[["])
def test_junk_is_refused_in_less_memory_than_its_size(files, monkeypatch, opening):
    monkeypatch.setattr(json_stream, "_WINDOW", 2**12)
    monkeypatch.setattr(json_stream, "_MAX_SKIPPED", 1000)
    monkeypatch.setattr(source, "BLOCK", 2**12)
    path = files.write(text := opening + '{"id": 1},' * 200_000 + "0]}")
    tracemalloc.start()
    try:
        with pytest.raises(InputError):
            read_graph(Path(path))
        assert tracemalloc.get_traced_memory()[1] < len(text)
    finally:
        tracemalloc.stop()
