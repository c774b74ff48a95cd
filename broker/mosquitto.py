"""Mosquitto's configuration, the same for a local run and for a deployment."""

import base64
import hashlib
import os
import secrets
import shutil
from collections.abc import Mapping, Sequence

from .access import Account
from .messages import MAX_PACKET_BYTES

# Passwords are 192 random bits, so stretching them would only slow down a thousand logins.
_HASH_ITERATIONS = 101


def find_mosquitto() -> str | None:
    """The program named by TRUSTMESH_MOSQUITTO, or `mosquitto`, which packages put outside a user's PATH."""
    search = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin"])
    return shutil.which(os.environ.get("TRUSTMESH_MOSQUITTO", "mosquitto"), path=search)


def mosquitto_files(accounts: Mapping[str, Account], host: str, port: int, extra: Sequence[str] = ()) -> dict[str, str]:
    """File names and contents, for a Mosquitto started in the folder that holds them.

    `extra` lines follow the listener, and so may configure it.
    """
    config = [
        "allow_anonymous false",
        "password_file passwords",
        "acl_file acl",
        "persistence false",
        "set_tcp_nodelay true",
        f"max_packet_size {MAX_PACKET_BYTES}",
        "# Deep queues, because a full one drops honest messages along with a flood.",
        "max_queued_messages 100000",
        f"max_queued_bytes {32 * MAX_PACKET_BYTES}",
        "log_dest stderr",
        "log_type error",
        "log_type warning",
        f"listener {port} {host}",
        "# Without this, any user could evict another by taking its client id.",
        "use_username_as_clientid true",
        *extra,
    ]
    passwords = [f"{user}:{_hash(account.password)}" for user, account in accounts.items()]
    acl = []
    for user, account in accounts.items():
        acl += [f"user {user}", *(f"topic read {topic}" for topic in account.reads)]
        acl += [*(f"topic write {topic}" for topic in account.writes), ""]
    files = {"mosquitto.conf": config, "passwords": passwords, "acl": acl}
    return {name: "\n".join(lines) + "\n" for name, lines in files.items()}


def _hash(password: str) -> str:
    salt = secrets.token_bytes(12)
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _HASH_ITERATIONS)
    return f"$7${_HASH_ITERATIONS}${base64.b64encode(salt).decode()}${base64.b64encode(digest).decode()}"
