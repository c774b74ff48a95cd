"""An agent tests its broker with false logins at its start alone, since failed logins can get an account locked."""

from support.live import mosquitto, until
from trustmesh.agents import Agent
from trustmesh.broker.connection import Connection


async def test_a_reconnection_uses_only_the_true_login(local_mesh, monkeypatch):
    mosquitto()
    mesh, logins, construct = local_mesh(["ab"]), [], Connection.__init__
    config = mesh.config("a", 0)

    def note_login(self, endpoint, *arguments, **options):
        logins.append("true" if endpoint == config.broker else "wrong password" if endpoint.username else "anonymous")
        construct(self, endpoint, *arguments, **options)

    monkeypatch.setattr(Connection, "__init__", note_login)
    async with Agent(config) as agent:
        assert logins == ["wrong password", "anonymous", "true"]
        logins.clear()
        mesh.start_broker()
        await until(lambda: logins and agent.connected)
    assert set(logins) == {"true"}
