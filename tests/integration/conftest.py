import socket
import subprocess

import pytest

from support import wait_until
from support.live import mosquitto
from trustmesh.broker.local import free_port


@pytest.fixture
def open_broker(tmp_path):
    """The URL of a Mosquitto on loopback that lets anyone do anything, as a user's own may."""
    port = free_port()
    config = tmp_path / "open.conf"
    config.write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\nlog_dest none\n")

    def listening():
        with socket.socket() as caller:
            return caller.connect_ex(("127.0.0.1", port)) == 0

    with subprocess.Popen([mosquitto(), "-c", config]) as broker:
        try:
            wait_until(listening)
            yield f"mqtt://127.0.0.1:{port}"
        finally:
            broker.kill()
