"""Real processes keep converging through loss, silence, restarts and partitions."""

import numpy as np
import pytest

from support import long
from support.live import SMALL, TINY, play, running, until


@pytest.fixture(params=["tiny", long("small")])
def sized(request):
    """The keys of a run, given its rounds on each network.

    It is paced so that an event from a busy orchestrator still lands in mid-run, and the fewer rounds take as long.
    """

    def keys(*, tiny, small, paced=True):
        network, rounds = (TINY, tiny) if request.param == "tiny" else (SMALL, small)
        pace = {"timing.period": 0.02 * small / rounds} if paced else {}
        return network | {"rounds": rounds, "timing.deadline": 2} | pace

    return keys


def blamed(run):
    return {neighbor for counts in run.summary["timeouts"].values() for neighbor in counts}


def assert_exact(run, tolerance=1e-6):
    summary = run.summary
    assert (summary["verdict"], summary["absent"]) == ("agreed", [])
    assert summary["deviation"] < tolerance
    assert summary["false_exclusion"] == summary["missed_detection"] == 0


async def test_lost_values_and_scores_count_neither_for_nor_against_a_neighbor(tmp_path, sized):
    faults = {"loss": 0.2, "score_loss": 0.2}
    run = await play(tmp_path, "hardened", sized(tiny=100, small=200, paced=False) | {"faults": faults})
    assert_exact(run, 1e-4)
    assert run.column("metrics")[10:, 0].max() == 0
    assert np.isnan(run.column("scores")).mean() == pytest.approx(0.2, abs=0.03)


async def test_the_papers_protocol_agrees_through_loss_delay_duplicates_and_reordering(tmp_path, sized):
    faults = {"loss": 0.2, "delay": 0.005, "duplicate": 0.2, "reorder": 0.1}
    run = await play(tmp_path, "paper", sized(tiny=80, small=120, paced=False) | {"faults": faults})
    assert run.summary["spread"] < 1e-6
    assert run.summary["false_exclusion"] == run.summary["missed_detection"] == 0


async def test_a_dead_neighbor_is_waited_for_once_and_blamed_alone(tmp_path, sized):
    kill = {"round": 40, "action": "kill", "agents": ["2"]}
    run = await play(tmp_path, "hardened", sized(tiny=110, small=300) | {"faults.events": [kill]})
    assert blamed(run) == {"2"}
    assert all(counts == {"2": 1} for counts in run.summary["timeouts"].values())
    assert run.summary["absent"] == ["2"]
    assert run.summary["deviation"] < 1e-6  # Its share was refunded, so the rest agree on their own nominal value.


@pytest.mark.parametrize(("away", "back"), [("kill", "restart"), ("pause", "resume")])
async def test_an_agent_that_was_away_rejoins_with_its_convictions(tmp_path, sized, away, back):
    async with running(tmp_path, "hardened", sized(tiny=150, small=400)) as run:
        await run.reach(30)
        # From here on the attackers look honest, so only memory keeps them out.
        attackers = run.experiment.network.names[run.scenario.network.legitimate :]
        await run.inject("compromise", *attackers, attack={"schedule": "stationary", "probability": 0})
        await run.inject(away, "2")
        await until(lambda: not run.trust("2")[-1].any())
        await run.inject(back, "2")
    assert_exact(run)
    assert run.column("metrics")[30:, 1].max() == 0
    assert run.column("metrics")[-1, 4] == 0
    assert [event for event in run.events if event[0] in (away, back)] == [(away, "2"), (back, "2")]


async def test_a_partition_heals(tmp_path, sized):
    async with running(tmp_path, "hardened", sized(tiny=150, small=400)) as run:
        await run.reach(5)
        await run.inject("partition", "0", "1")
        await until(lambda: run.snapshots[-1].metrics[0] > 0 and len(run.snapshots) > 60)
        assert run.snapshots[-1].metrics[2] > 1e-3
        await run.inject("heal")
    assert_exact(run)


async def test_a_run_that_loses_an_honest_agent_is_no_success(tmp_path, sized):
    cut = {"round": 20, "action": "partition", "agents": ["2"]}
    run = await play(tmp_path, "hardened", sized(tiny=70, small=200) | {"faults.events": [cut]})
    assert (run.summary["verdict"], run.summary["rounds"]) == ("incomplete", run.scenario.rounds)
    assert "2" in run.summary["absent"]
    assert "agent-2: on its own: no neighbor answers" in run.log


async def test_the_run_outlasts_its_broker_and_its_trust_service(tmp_path, sized):
    async def outage(action, seconds):
        await run.reach(len(run.snapshots) + 10)
        earlier = len(run.events)
        await run.inject(action, seconds=seconds)
        await until(lambda: any(event.endswith("-back") for event, _ in run.events[earlier:]))

    async with running(tmp_path, "hardened", sized(tiny=110, small=300)) as run:
        await outage("restart-broker", 0.5)
        await until(lambda: run.log.count("reconnected") > len(run.experiment.network.names))
        await outage("pause-broker", 2.5)
        await outage("restart-trust", 0.2)
    assert_exact(run)
    logged = [event for event, agent in run.events if not agent]
    assert logged == ["restart-broker", "broker-back", "pause-broker", "broker-back", "restart-trust", "trust-back"]


async def test_without_scores_an_agent_holds_its_value_and_says_why(tmp_path):
    run = await play(tmp_path, "paper", SMALL | {"rounds": 40, "faults.score_loss": 1})
    values = run.column("values")[:, :5]
    assert (values == values[0]).all()
    assert run.log.count("holding its value: no scores are arriving") == 5


async def test_a_compromised_agent_is_found_out_and_refunded(tmp_path, sized):
    compromise = {"round": 40, "action": "compromise", "agents": ["3"], "attack": {"target": -2.5}}
    run = await play(tmp_path, "hardened", sized(tiny=110, small=300) | {"faults.events": [compromise]})
    assert run.trust("3")[30].all() and not run.trust("3")[-1].any()
    assert run.snapshots[-1].values[3] == -2.5
    assert run.snapshots[-1].nominal != run.snapshots[0].nominal
    assert_exact(run)
