"""A field agent goes on from the state that a release saved, as that release would have.

In each folder, b has convicted its neighbor x. Its period is so long that no round ends during a test.
"""

import json
import re
import shutil
from pathlib import Path

import pytest

from support.field import TOPICS, logged_in
from support.live import until
from trustmesh.agents import Agent, AgentConfig
from trustmesh.agents.config import load_config

FOLDERS = sorted(file.parent for file in Path(__file__).parent.glob("files/*/state-*/agent.toml"))
HONEST = "/state/observers"
RETIRED = re.compile("/(cut_watch|hold_down|admitted|mutual|rounds_unscored)\\b")


def leaves(table, path=""):
    if not isinstance(table, dict):
        return {path: table}
    return {key: leaf for name, entry in table.items() for key, leaf in leaves(entry, f"{path}/{name}").items()}


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: f"{folder.parent.name}/{folder.name}")
async def test_it_sends_the_same_message_and_saves_all_of_the_state_again(local_mesh, tmp_path, folder):
    mesh, sent, file = local_mesh(["ab", "bc", "bx"]), [], tmp_path / "state.json"
    shutil.copy(folder / "state.json", file)
    changes = {"broker": mesh.config("b", 0).broker, "state_file": str(file)}
    agent = Agent(load_config(AgentConfig, folder / "agent.toml").model_copy(update=changes))
    file.unlink()
    async with logged_in(mesh, "agent-a", {TOPICS.value("b"): sent.append}), agent:
        await until(lambda: sent)
        assert agent.trusted == {"a", "c"}
    ours, theirs = (leaves(json.loads(it)) for it in (sent[0], (folder / "next-message.json").read_bytes()))
    free = dict.fromkeys(["/boot", "/settings/keeps_span"])
    assert ours | free == theirs | free
    if folder.name != "state-refund":  # An agent in lockstep saves when a round ends, and not when it stops.
        released, saved = (leaves(json.loads(path.read_bytes())) for path in (folder / "state.json", file))
        missed = saved[f"{HONEST}/freshness/missed"]
        saved |= {f"{HONEST}/rounds_unheard": missed[0], f"{HONEST}/rounds_since_score": missed[2]}
        assert {key: saved[key] for key in released if not RETIRED.search(key)}.items() <= released.items()
