"""Brokers as people have them, each on loopback."""

import os
import re
import shutil
import subprocess
from contextlib import contextmanager
from dataclasses import replace

from support import require, wait_until
from support.deployed import listens, login_in
from support.live import mosquitto
from trustmesh.broker.access import Account
from trustmesh.broker.local import free_port


@contextmanager
def serving(command, folder, port):
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as broker:
        try:
            wait_until(lambda: listens(port))
            yield f"mqtt://127.0.0.1:{port}"
        finally:
            broker.kill()


def own_mosquitto(folder, *lines, port=None):
    """By default it lets anyone do anything, as that of Debian's package does."""
    port = port or free_port()
    config = [f"listener {port} 127.0.0.1", "user root", "allow_anonymous true", *lines]
    (folder / "own.conf").write_text("\n".join(config) + "\n")
    return serving([mosquitto(), "-c", "own.conf"], folder, port)


def deployed_mosquitto(deployment, port):
    return serving([mosquitto(), "-c", "mosquitto.conf"], deployment / "broker", port)


def accounts_of(deployment):
    """Its logins and its ACL, for another broker."""
    logins = map(login_in, [deployment / "operator.toml", *deployment.glob("agents/*/*.toml")])
    sections = dict(re.findall(r"user (\S+)\n((?:topic .*\n)+)", (deployment / "broker/acl").read_text()))

    def topics(login, right):
        return re.findall(rf"topic {right} (.*)", sections[login.username])

    return {it.username: Account(topics(it, "read"), topics(it, "write"), it.password) for it in logins}


def early_rights(accounts):
    """As early 0.1.0 wrote them: with no inputs and no orders."""

    def old(topics):
        return [topic for topic in topics if "/input/" not in topic and "/membership/" not in topic]

    return {user: replace(it, reads=old(it.reads), writes=old(it.writes)) for user, it in accounts.items()}


def nats(folder, port, users=""):
    program = shutil.which("nats-server", path=f"{os.environ['PATH']}:/usr/sbin")
    require(program, "nats-server")
    config = f"server_name: test\nlisten: 127.0.0.1:{free_port()}\njetstream {{store_dir: store}}\n"
    (folder / "nats.conf").write_text(f"{config}mqtt {{listen: 127.0.0.1:{port}}}\n{users}")
    return serving([program, "-c", "nats.conf"], folder, port)
