"""Brokers as people have them, each on loopback."""

import os
import re
import shutil
import subprocess
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial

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


def nats(folder, port, users="", name="test"):
    program = shutil.which("nats-server", path=f"{os.environ['PATH']}:/usr/sbin")
    require(program, "nats-server")
    config = f"server_name: {name}\nlisten: 127.0.0.1:{free_port()}\njetstream {{store_dir: store}}\n"
    (folder / "nats.conf").write_text(f"{config}mqtt {{listen: 127.0.0.1:{port}}}\n{users}")
    return serving([program, "-c", "nats.conf"], folder, port)


@contextmanager
def nats_cluster(folder, size):
    """Yields the URLs of its nodes, once each takes MQTT clients."""
    require(shutil.which("mosquitto_pub"), "mosquitto_pub")
    ports = [free_port() for _ in range(size)]
    routes = ", ".join(f'"nats://127.0.0.1:{port}"' for port in ports)
    with ExitStack() as nodes:
        urls = []
        for port in ports:
            (home := folder / f"node-{port}").mkdir()
            cluster = f"cluster {{name: test, listen: 127.0.0.1:{port}, routes: [{routes}]}}\n" * (size > 1)
            urls.append(nodes.enter_context(nats(home, free_port(), cluster, home.name)))
        for url in urls:
            wait_until(partial(_takes_clients, url))
        yield urls


def _takes_clients(url):
    """The nodes first have to elect a leader."""
    return subprocess.run(["mosquitto_pub", "-L", f"{url}/ready", "-n"], capture_output=True).returncode == 0
