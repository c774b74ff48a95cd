"""What a robot's status says about the settings in its order."""

import asyncio

import pytest

from trustmesh.broker import Endpoint
from trustmesh.broker.messages import Membership, Status
from trustmesh.orchestrator.fleet import delivery
from trustmesh.orchestrator.fleet.delivery import Answer

TAKEN = {"state": "running", "value": [0.0], "membership": 2, "version": "0.2.0", "round": 5}


@pytest.mark.parametrize(
    ("statuses", "answer"),
    [
        ([{}], Answer.PENDING),
        ([{}, {"round": 6}], Answer.CONFIRMED),
        ([{}, {"round": 6, "troubles": ["bad_settings"]}], Answer.REFUSES_SETTINGS),
        ([{"membership": 1, "troubles": ["bad_settings"]}], Answer.PENDING),
        ([{"version": None}, {"version": None, "round": 6}], Answer.IGNORES_SETTINGS),
        ([{"state": "offline", "version": None}], Answer.IGNORES_SETTINGS),
        ([{"state": "offline"}], Answer.OFF),
        ([{"membership": None, "version": None, "value": None}], Answer.TOO_OLD),
    ],
)
async def test_only_a_later_round_of_a_release_that_knows_settings_confirms_them(monkeypatch, statuses, answer):
    class Client:
        def __init__(self, login, identity, handlers, **options):
            [hear] = handlers.values()
            for changes in statuses:
                hear(Status(**TAKEN | changes).encode())

        connect = close = lambda *arguments: asyncio.sleep(0)

    monkeypatch.setattr(delivery, "open_client", Client)
    orders = {"a": Membership(revision=2, neighbors=["b"], settings={"high": 9})}
    assert await delivery.collect_answers(Endpoint(), orders, ["a"], 0, True) == {"a": answer}
