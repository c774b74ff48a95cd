import pytest

from trustmesh.broker import BrokerError
from trustmesh.orchestrator.cli import fleet_change


@pytest.fixture(autouse=True)
def no_broker(monkeypatch):
    async def deliver(*arguments):
        raise BrokerError("no broker.")

    monkeypatch.setattr(fleet_change, "deliver", deliver)
