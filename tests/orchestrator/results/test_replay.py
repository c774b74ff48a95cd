from base64 import b64decode

import numpy as np
import pytest

from trustmesh.orchestrator import load_scenario
from trustmesh.orchestrator.results import replay
from trustmesh.orchestrator.scenario import prepare
from trustmesh.orchestrator.simulation import Simulation


def unpack(text, dtype):
    return np.frombuffer(b64decode(text), dtype)


def write_and_read(folder, changes, *, stop_after=None):
    experiment, snapshots = prepare(load_scenario("paper", changes)), []
    Simulation(experiment, 1).run(snapshots.append)
    file = replay.ReplayFile(folder, experiment)
    for snapshot in snapshots[:stop_after]:
        file.add(snapshot)
    file.close()
    return experiment.network, snapshots, *replay.read_replay(folder)


def test_a_small_run_is_kept_whole(tmp_path):
    _, snapshots, _, frames = write_and_read(tmp_path, {"rounds": 30, "values.dimensions": 2})
    for snapshot, frame in zip(snapshots, frames, strict=True):
        assert np.array_equal(unpack(frame["values"], "<f8"), snapshot.values.ravel())
        assert np.array_equal(unpack(frame["metrics"], "<f8"), snapshot.metrics)
        assert np.array_equal(unpack(frame["trust"], "u1") == 1, snapshot.trusted)
        assert unpack(frame["evidence"], "<f4") == pytest.approx(snapshot.evidence)


@pytest.mark.parametrize("stop_after", [300, 299])
def test_a_long_run_is_thinned_to_the_budget_and_keeps_its_last_round(tmp_path, monkeypatch, stop_after):
    monkeypatch.setattr(replay, "FRAME_BUDGET_BYTES", 100_000)
    *_, frames = write_and_read(tmp_path, {"rounds": 300}, stop_after=stop_after)
    rounds = [frame["round"] for frame in frames]
    assert rounds == sorted(set(rounds))
    assert (rounds[0], rounds[-1]) == (0, stop_after - 1)
    assert 80_000 < (tmp_path / replay.FILE_NAME).stat().st_size < 110_000


def test_a_large_network_is_cut_to_an_excerpt_of_real_links(tmp_path):
    large = {"network.legitimate": 3000, "network.malicious": 1000, "network.link_probability": 0.03}
    network, snapshots, header, frames = write_and_read(tmp_path, large | {"rounds": 3, "values.dimensions": 5})
    agents = np.array([network.numbers[name] for name in header["names"]])
    shown = list(zip(*(agents[unpack(header[end], "<u4")].tolist() for end in ("observer", "neighbor")), strict=True))
    assert (len(agents), len(shown)) == (replay.MAX_AGENTS, replay.MAX_LINKS)
    trusted = dict(zip(zip(*network.watched, strict=True), snapshots[-1].trusted, strict=True))
    assert (unpack(frames[-1]["trust"], "u1") == 1).tolist() == [trusted[link] for link in shown]
    assert {bool(network.malicious[neighbor]) for _, neighbor in shown} == {True, False}
    assert np.array_equal(unpack(frames[-1]["values"], "<f8"), snapshots[-1].values[agents, :3].ravel())
