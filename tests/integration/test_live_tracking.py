"""Live runs whose inputs and links change."""

import numpy as np
import pytest

from support.live import SMALL, assert_twins, play, running, until
from trustmesh.common.errors import InputError

BRIEF = {"rounds": 48, "values.rounds_per_step": 12, "timing.deadline": 20}
RING = {"network.kind": "cycle", "network.malicious": 1, "timing": {"period": 0.02, "deadline": 20}}


async def test_a_series_matches_the_simulator(tmp_path):
    (series := tmp_path / "series.csv").write_text(
        "".join(f"{time},{agent},{(time + agent) % 4},{-time}\n" for time in range(4) for agent in range(5))
    )
    changes = SMALL | BRIEF | {"values.series": str(series), "protocol.update": "flow", "network.malicious": 2}
    assert_twins(await play(tmp_path / "run", "paper", changes))


async def test_moving_joining_and_leaving_match_the_simulator(tmp_path):
    events = [(10, "leave", ["1", "10"]), (15, "join", ["2"]), (30, "join", ["1", "10"])]
    changes = BRIEF | {
        "network.malicious": 2,
        "network.speed": 0.03,
        "protocol.fade": 25,
        "faults.score_loss": 0.05,
        "faults.events": [{"round": round, "action": action, "agents": agents} for round, action, agents in events],
        "attack": {"schedule": "sleeper", "wake": 35, "groups": [{"agents": ["4"], "compromised_at": 20}]},
    }
    run = await play(tmp_path, "roaming", changes, pack=4)
    assert_twins(run)
    assert run.events == [(action, agent) for _, action, agents in events for agent in agents]
    assert (run.summary["absent"], run.run_loop.result().complete) == ([], True)


async def test_an_operator_has_an_agent_leave_and_join(tmp_path):
    async with running(tmp_path, "fleet", RING | {"rounds": 100_000}) as run:
        inputs = run.experiment.initial_values(range(1))[0, :4, 0]

        async def settle_without(*away):
            expected = np.full(4, np.delete(inputs, away).mean() if away else inputs.mean())
            expected[list(away)] = np.nan
            await until(
                lambda: run.snapshots and np.allclose(run.snapshots[-1].values[:4, 0], expected, equal_nan=True)
            )
            assert run.snapshots[-1].nominal == pytest.approx(np.nanmean(expected))

        await settle_without()
        await run.inject("leave", "1", "4")
        await settle_without(1)
        with pytest.raises(InputError, match="no honest agent would be left"):
            await run.inject("leave", "0", "2", "3")
        await run.inject("restart-trust", seconds=0.1)
        await run.inject("restart", "0")
        await run.reach(len(run.snapshots) + 30)
        await settle_without(1)
        back = len(run.snapshots)
        await run.inject("join", "1", "4")
        await settle_without()
        assert not run.trust("4")[back:].any()
        run.stop()
