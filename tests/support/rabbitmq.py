"""A RabbitMQ of one's own on loopback, with a deployment's logins and rights."""

import base64
import hashlib
import json
import os
import re
import shutil
import signal
import subprocess
from contextlib import contextmanager, suppress

from support import require, wait_until
from support.deployed import listens
from trustmesh.broker.local import free_port

_SERVER = "/usr/lib/rabbitmq/bin/rabbitmq-server"  # The one on the PATH starts the machine's own node.


def _definitions(accounts):
    """As docs/reference/brokers.md describes them."""

    def hashed(password):
        return base64.b64encode(b"salt" + hashlib.sha256(b"salt" + password.encode()).digest()).decode()

    def any_of(topics):
        keys = (re.escape(topic.replace("/", ".")).replace(r"\+", "[^.#]+") for topic in topics)
        return f"^({'|'.join(keys)})$"

    own = r"^(amq\.topic|mqtt-subscription-.*)$"
    users = [{"name": user, "password_hash": hashed(it.password), "tags": ""} for user, it in accounts.items()]
    permissions = [{"user": user, "vhost": "/", "configure": own, "write": own, "read": own} for user in accounts]
    topics = [
        {"user": user, "vhost": "/", "exchange": "amq.topic", "write": any_of(it.writes), "read": any_of(it.reads)}
        for user, it in accounts.items()
    ]
    return {"vhosts": [{"name": "/"}], "users": users, "permissions": permissions, "topic_permissions": topics}


@contextmanager
def _process_group(command, **options):
    with subprocess.Popen(command, start_new_session=True, stdin=subprocess.DEVNULL, **options) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


@contextmanager
def rabbitmq(folder, port, accounts):
    require(shutil.which(_SERVER), "rabbitmq-server")
    (folder / "definitions.json").write_text(json.dumps(_definitions(accounts)))
    (folder / "plugins").write_text("[rabbitmq_mqtt].\n")
    (folder / "rabbitmq.conf").write_text(
        f"listeners.tcp = none\nmqtt.listeners.tcp.1 = 127.0.0.1:{port}\nmqtt.allow_anonymous = false\n"
        f"load_definitions = {folder}/definitions.json\n"
    )
    names = free_port()
    environment = os.environ | {
        "HOME": str(folder),
        "ERL_EPMD_PORT": str(names),
        "ERL_EPMD_ADDRESS": "127.0.0.1",
        "RABBITMQ_NODENAME": "test@localhost",
        "RABBITMQ_DIST_PORT": str(free_port()),
        "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": "+S 1:1 +sbwt none -kernel inet_dist_use_interface {127,0,0,1}",
        "RABBITMQ_CONF_ENV_FILE": str(folder / "none"),
        "RABBITMQ_CONFIG_FILE": str(folder / "rabbitmq.conf"),
        "RABBITMQ_ENABLED_PLUGINS_FILE": str(folder / "plugins"),
        "RABBITMQ_MNESIA_BASE": str(folder / "data"),
        "RABBITMQ_LOG_BASE": str(folder),
        "RABBITMQ_LOGS": "-",
    }
    with (log := folder / "rabbitmq.log").open("w") as output, _process_group(["epmd"], env=environment):
        wait_until(lambda: listens(names))
        with _process_group([_SERVER], env=environment, cwd=folder, stdout=output, stderr=output) as server:
            wait_until(lambda: server.poll() is not None or "Server startup complete" in log.read_text(), 240)
            assert server.poll() is None, log.read_text()
            yield f"mqtt://127.0.0.1:{port}"
