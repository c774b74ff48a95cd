"""`replay.jsonl`: as much of run 0 as a page can draw, in a file of bounded size.

The first line describes the network, and each further line is a frame: one round. A frame's arrays are
little-endian bytes in base64, which are quick to write and, unlike JSON numbers, can hold NaN and infinity.
"""

import json
from base64 import b64encode
from pathlib import Path
from typing import Any

import numpy as np

from ...common.errors import InputError
from ...common.files import read_bytes
from ...consensus.arrays import Indices
from ..network import Network
from ..scenario import Experiment
from .metrics import Snapshot

FORMAT_VERSION = 1
FILE_NAME = "replay.jsonl"

MAX_AGENTS = 2000
MAX_LINKS = 12_000
MAX_COORDINATES = 3
MAX_FRAMES = 1000
FRAME_BUDGET_BYTES = 12 * 2**20

_MAX_FILE_BYTES = 64 * 2**20
_NO_SCORE = 255


class Framer:
    """Chooses the agents, links and rounds that fit, and turns snapshots into frames."""

    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment
        self._agents = _shown_agents(experiment.network)
        self._links = _shown_links(experiment.network, self._agents)
        self._coordinates = min(experiment.scenario.values.dimensions, MAX_COORDINATES)
        self._motion = experiment.network.motion
        raw_bytes = len(self._agents) * (8 * self._coordinates + 1 + 8 * bool(self._motion)) + len(self._links) * 10
        frames = min(FRAME_BUDGET_BYTES // (raw_bytes * 4 // 3 + 256), MAX_FRAMES)
        self.kept_rounds = _kept_rounds(experiment.scenario.rounds, frames)

    def header(self) -> dict[str, Any]:
        scenario, network, agents = self._experiment.scenario, self._experiment.network, self._agents
        observer, neighbor = network.watched
        width = scenario.values.range.width
        return {
            "format_version": FORMAT_VERSION,
            "rounds": scenario.rounds,
            "protocol": f"{scenario.protocol.detector} + {scenario.protocol.update}",
            "attack": scenario.attack.schedule,
            "seed": scenario.seed,
            "range": [scenario.values.range.low, scenario.values.range.high],
            "tolerance": {"spread": scenario.verdict.spread * width, "deviation": scenario.verdict.deviation * width},
            "dimensions": scenario.values.dimensions,
            "coordinates": self._coordinates,
            "total": {"agents": len(network.names), "links": len(network.edges), "watched": len(observer)},
            "attackers_added": isinstance(scenario.network.malicious, int),
            "names": [network.names[agent] for agent in agents.tolist()],
            "malicious": _pack(network.malicious[agents], "u1"),
            "degrees": _pack(observer.searchsorted(agents + 1) - observer.searchsorted(agents), "<u4"),
            "positions": None if network.positions is None else _pack(network.positions[agents, :2], "<f8"),
            **({"area": network.motion.area.tolist()} if network.motion else {}),
            "observer": _pack(agents.searchsorted(observer[self._links]), "<u4"),
            "neighbor": _pack(agents.searchsorted(neighbor[self._links]), "<u4"),
        }

    def frame(self, snapshot: Snapshot) -> str:
        """One line of JSON."""
        agents, links = self._agents, self._links
        scores = snapshot.scores[links]
        arrays = {
            "metrics": _pack(snapshot.metrics, "<f8"),
            "nominal": _pack(snapshot.nominal[: self._coordinates], "<f8"),
            "values": _pack(snapshot.values[agents, : self._coordinates], "<f8"),
            "roles": _pack(snapshot.malicious[agents] + 2 * snapshot.attacking[agents], "u1"),
            "trust": _pack(snapshot.judged[links] * (2 - snapshot.trusted[links]), "u1"),
            "scores": _pack(np.where(np.isnan(scores), _NO_SCORE, np.rint(100 * scores)), "u1"),
            "evidence": _pack(snapshot.evidence[links], "<f4"),
            "threshold": _pack(snapshot.threshold[links], "<f4"),
        }
        if self._motion:  # From the area's corner, since single precision is too coarse for a map's coordinates.
            arrays["positions"] = _pack(self._motion.positions(snapshot.round)[agents] - self._motion.area[0], "<f4")
        return json.dumps({"round": snapshot.round, **arrays}, separators=(",", ":"))


class ReplayFile:
    """Grows as a run goes, and ends with the last finished round."""

    def __init__(self, folder: Path, experiment: Experiment) -> None:
        self._framer = Framer(experiment)
        self._file = (folder / FILE_NAME).open("w", encoding="ascii", newline="\n")
        self._skipped: Snapshot | None = None
        self._write(json.dumps(self._framer.header()))

    def add(self, snapshot: Snapshot) -> None:
        self._skipped = None if snapshot.round in self._framer.kept_rounds else snapshot
        if not self._skipped:
            self._write(self._framer.frame(snapshot))

    def close(self) -> None:
        if self._skipped:
            self._write(self._framer.frame(self._skipped))
            self._skipped = None
        self._file.close()

    def _write(self, line: str) -> None:
        self._file.write(f"{line}\n")
        self._file.flush()


def read_replay(folder: Path) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The header and the frames. A last line that a killed run left unfinished is dropped."""
    path = folder / FILE_NAME
    *lines, _unfinished = read_bytes(path, _MAX_FILE_BYTES).split(b"\n")
    if not lines:
        raise InputError(f"{path}: the run ended before it wrote anything. Run {folder} again.")
    header = parse_record(lines[0], f"{path}, line 1", "format_version")
    if header["format_version"] != FORMAT_VERSION:
        raise InputError(f"{path}: this release cannot read version {header['format_version']}. Upgrade trustmesh.")
    return header, [parse_record(line, f"{path}, line {number}", "round") for number, line in enumerate(lines[1:], 2)]


def parse_record(text: bytes, source: object, key: str) -> dict[str, Any]:
    """A JSON object that trustmesh wrote, known by its `key`."""
    try:
        record = json.loads(text)
    except (ValueError, RecursionError):
        record = None
    if not isinstance(record, dict) or key not in record:
        raise InputError(f"{source}: this is not as trustmesh wrote it. Restore the file, or run the scenario again.")
    return record


def _pack(array: np.ndarray, dtype: str) -> str:
    with np.errstate(over="ignore"):
        return b64encode(array.astype(dtype).tobytes()).decode()


def _kept_rounds(rounds: int, frames: int) -> set[int]:
    """Gaps widen as the run goes: most happens early, and a long run that is cut short still has frames."""
    frames = min(frames, rounds)
    skipped = np.rint(np.linspace(0, 1, frames) ** 2 * (rounds - frames)).astype(np.intp)
    return set((np.arange(frames) + skipped).tolist())


def _shown_agents(network: Network) -> Indices:
    """All, or those nearest to the first honest agent, so that the excerpt hangs together. Sorted."""
    if len(network.names) <= MAX_AGENTS:
        return np.arange(len(network.names))
    watched = network.watched
    found = [int(watched.observer[0])]
    seen = set(found)
    for agent in found:
        fresh = [other for other in watched.neighbor[watched.span(agent)][:MAX_AGENTS].tolist() if other not in seen]
        found += fresh
        seen.update(fresh)
        if len(found) >= MAX_AGENTS:
            break
    return np.sort(found[:MAX_AGENTS])


def _shown_links(network: Network, agents: Indices) -> Indices:
    """The watched links among `agents`, or an even sample in which neither kind crowds out the other."""
    observer, neighbor = network.watched
    shown = np.zeros(len(network.names), dtype=np.bool_)
    shown[agents] = True
    links = np.flatnonzero(shown[observer] & shown[neighbor])
    to_attacker = network.malicious[neighbor[links]]
    honest = _sample(links[~to_attacker], max(MAX_LINKS // 2, MAX_LINKS - int(to_attacker.sum())))
    return np.sort(np.concatenate([honest, _sample(links[to_attacker], MAX_LINKS - len(honest))]))


def _sample(links: Indices, most: int) -> Indices:
    return links if len(links) <= most else links[np.arange(most) * len(links) // most]
