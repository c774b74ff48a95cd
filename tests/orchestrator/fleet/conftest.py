import pytest

from trustmesh.broker import BrokerError
from trustmesh.orchestrator.cli import fleet_change


@pytest.fixture(autouse=True)
def no_broker(monkeypatch):
    async def deliver(login, *arguments):
        return [BrokerError("no broker.") for _ in login.each]

    monkeypatch.setattr(fleet_change, "deliver", deliver)
