from support.live import until
from trustmesh.broker.client import Client
from trustmesh.broker.messages import Status
from trustmesh.broker.topics import Topics


async def test_what_was_published_just_before_closing_arrives(local_mesh):
    """A broker that finds the socket closed while writing to it drops what it has not read yet."""
    mesh, heard = local_mesh([("a", "b")]), []
    topics = Topics(mesh.config("a", 0).broker.mesh)
    listener = Client(mesh.config("b", 0).broker, "agent-b", {topics.value("a"): heard.append})
    sender = Client(mesh.config("a", 0).broker, "agent-a", {})
    await listener.connect(30)
    await sender.connect(30)
    try:
        for round in range(500):
            sender.publish(topics.echo("agent-a"), Status(state="running", round=round))
        sender.publish(topics.value("a"), Status(state="done"))
        await sender.close()
        await until(lambda: heard)
    finally:
        await listener.close()
