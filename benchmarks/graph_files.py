"""The memory and time that it takes to start from a large graph file, and to refuse one that is too large.

python benchmarks/graph_files.py [--links 2000000] [--formats edges graphml] [--python ANOTHER/bin/python]
"""

import argparse
import gzip
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse

LINKS_PER_NODE = 10

# The peak is counted from after the imports, and includes the check that the graph is connected.
PROBE = """
import sys, time
import scipy.io, scipy.sparse.csgraph, scipy.spatial
from trustmesh.orchestrator import InputError, load_scenario
from trustmesh.orchestrator.scenario import prepare

def kilobytes(key):
    return int(open("/proc/self/status").read().split(key)[1].split()[0])

scenario = load_scenario("paper", {"network.path": sys.argv[1], "network.malicious": 0})
before, started = kilobytes("VmRSS:"), time.process_time()
try:
    links = len(prepare(scenario).network.edges)
    outcome = f"{1024 * (kilobytes('VmHWM:') - before) / links:.0f} bytes a link"
except InputError:
    outcome = "refused"
print(f"{outcome:>20} {kilobytes('VmHWM:') / 1000:8.0f} MB in all {time.process_time() - started:7.1f} CPU-seconds")
"""

# The start, a node, what follows the nodes, a link, and the end.
TEXTS = {
    "edges": ("", "", "", "{} {}\n", ""),
    "gzip": ("source,target\n", "", "", "{},{}\n", ""),
    "networkx": ("", "", "", "{} {} {{'weight': 0.5}}\n", ""),
    "mtx": ("%%MatrixMarket matrix coordinate pattern symmetric\nNODES NODES LINKS\n", "", "", "{} {}\n", ""),
    "pajek": ("*Vertices NODES\n", '{0} "n{0}"\n', "*Edges\n", "{} {}\n", ""),
    "gml": ("graph [\n", "node [ id {} ]\n", "", "edge [ source {} target {} ]\n", "]\n"),
    "graphml": ("<graphml><graph>", '<node id="{}"/>\n', "", '<edge source="{}" target="{}"/>\n', "</graph></graphml>"),
    "gexf": (
        "<gexf><graph><nodes>",
        '<node id="{}"/>\n',
        "</nodes><edges>",
        '<edge source="{}" target="{}"/>\n',
        "</edges></graph></gexf>",
    ),
    "json": ('{"nodes": [', '{{"id": {}}}, ', '{"id": 0}], "edges": [', '{{"source": {}, "target": {}}}, ', "LAST]}"),
    "junk": ('{"nodes": 1, "other": [', "", "", '{{"a":1}},' * 7, "0]}"),
}
FORMATS = [*TEXTS, "adjacency", "npy", "mat"]


def ring(nodes: int) -> Iterator[tuple[int, int]]:
    """Each node, from 1, with the next few."""
    return ((node + 1, (node + step) % nodes + 1) for node in range(nodes) for step in range(1, LINKS_PER_NODE + 1))


def write(folder: Path, format: str, nodes: int) -> Path:
    path = folder / f"ring.{'adjlist' if format == 'adjacency' else format}"
    if format in TEXTS:
        start, node, middle, link, end = TEXTS[format]
        with (gzip.open if format == "gzip" else open)(path, "wt") as file:
            file.write(start.replace("NODES", str(nodes)).replace("LINKS", str(nodes * LINKS_PER_NODE)))
            file.writelines(map(node.format, range(1, nodes + 1)))
            file.write(middle)
            file.writelines(link.format(*pair) for pair in ring(nodes))
            file.write(end.replace("LAST", '{"source": 0, "target": 1}'))
        return path
    pairs = np.fromiter(ring(nodes), np.dtype((np.int32, 2)))
    if format == "adjacency":
        np.savetxt(path, np.c_[pairs[::LINKS_PER_NODE, 0], pairs[:, 1].reshape(nodes, -1)], "%d")
    elif format == "npy":
        np.save(path, pairs)
    else:
        scipy.io.savemat(path, {"A": scipy.sparse.csc_array((np.ones(len(pairs)), tuple(pairs.T - 1)))})
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--links", type=int, default=2_000_000)
    parser.add_argument("--formats", nargs="+", choices=FORMATS, default=FORMATS)
    parser.add_argument("--python", default=sys.executable, help="Measure the trustmesh that this one imports.")
    options = parser.parse_args()
    for format in options.formats:
        with tempfile.TemporaryDirectory() as folder:
            path = write(Path(folder), format, options.links // LINKS_PER_NODE)
            print(f"{format:>10}", end="", flush=True)
            subprocess.run([options.python, "-c", PROBE, path], check=True, cwd=folder)


if __name__ == "__main__":
    main()
