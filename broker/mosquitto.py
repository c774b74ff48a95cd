"""Mosquitto's configuration, the same for a local run and for a deployment."""

import base64
import hashlib
import os
import re
import secrets
import shutil
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from urllib.parse import unquote

from ..common.files import MAX_SETTINGS_BYTES, read_text
from .access import Account, numbered_logins
from .messages import MAX_PACKET_BYTES
from .topics import Topics, agent_user

CONFIG_FILE, PASSWORD_FILE, ACL_FILE = "mosquitto.conf", "passwords", "acl"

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
        f"password_file {PASSWORD_FILE}",
        f"acl_file {ACL_FILE}",
        "persistence false",
        "set_tcp_nodelay true",
        f"max_packet_size {MAX_PACKET_BYTES}",
        "# Deep queues, because a full one drops honest messages along with a flood.",
        "max_queued_messages 100000",
        f"max_queued_bytes {32 * MAX_PACKET_BYTES}",
        "log_dest stderr",
        "log_type error",
        "log_type warning",
        *listener_lines(host, port),
        *extra,
    ]
    passwords = {user: account.password for user, account in accounts.items()}
    return {
        CONFIG_FILE: "\n".join(config) + "\n",
        PASSWORD_FILE: with_numbered_logins(_password_lines(passwords), accounts),
        ACL_FILE: _acl_sections(accounts),
    }


def listener_lines(host: str, port: int) -> list[str]:
    return [
        f"listener {port} {host}",
        "# Without this, any user could evict another by taking its client id.",
        "use_username_as_clientid true",
    ]


def websocket_options(host: str) -> list[str]:
    """The last of `extra`, to make the listener one for WebSockets."""
    ipv4 = ["# Without this, it would listen on every address.", "socket_domain ipv4"] * (":" not in host)
    idle = ["# Mosquitto 2.0.11 does not start with only WebSockets.", "listener 0 idle.sock"]
    return ["protocol websockets", *ipv4, *idle, "use_username_as_clientid true"]


def amend_passwords(text: str, new: Mapping[str, str], stays: Callable[[str], bool]) -> str:
    """Set the `new` passwords. Of the other users, those that stay keep their lines as they are."""
    lines = [line for line in text.splitlines() if (user := line.partition(":")[0].strip()) not in new and stays(user)]
    return "".join(f"{line}\n" for line in lines) + _password_lines(new)


def with_numbered_logins(text: str, accounts: Mapping[str, Account]) -> str:
    """Passwords that have these too. Each copies its sensor's hash, so no robot's files are needed or changed."""
    hashes = dict(re.findall(r"(?m)^([^:\n]+):(\S+)", text))
    missing = {login: user for login, user in numbered_logins(accounts).items() if login not in hashes}
    return text + "".join(f"{login}:{hashes[user]}\n" for login, user in missing.items() if user in hashes)


def has_password(text: str, user: str, password: str) -> bool:
    line = re.search(rf"(?m)^{re.escape(user)}:(\$7\$\d+\$([A-Za-z0-9+/]{{16}})\$\S+)", text)
    return line is not None and line[1] == _hash(password, base64.b64decode(line[2]))


def amend_acl(text: str, accounts: Mapping[str, Account], stays: Callable[[str], bool]) -> str:
    """The same for rights, so that a user who was added by hand keeps them."""
    kept = [section for user, section in _split_acl(text) if user not in accounts and stays(user) and section.strip()]
    return "".join(f"{section.rstrip()}\n\n" for section in kept) + _acl_sections(accounts)


def links_in_acl(text: str, mesh: str) -> dict[str, list[str]]:
    """Whose values each agent may read."""
    grant = re.compile(rf"(?m)^\s*topic read {re.escape(Topics(mesh).value(''))}(\S+)")
    return {
        unquote(user.removeprefix(agent_user(""))): [unquote(level) for level in grant.findall(section)]
        for user, section in _split_acl(text)
        if user.startswith(agent_user(""))
    }


def read_listeners(config: Path) -> list[tuple[int, str]]:
    """Ports and addresses. Port 0 would be a socket file."""
    found = re.findall(r"(?m)^listener[ \t]+([1-9]\d*)[ \t]*(\S*)", read_text(config, MAX_SETTINGS_BYTES))
    return [(int(port), address or "0.0.0.0") for port, address in found]


def _split_acl(text: str) -> list[tuple[str, str]]:
    """Each user with its section, after "" with whatever comes before the first."""
    first, *sections = re.split(r"(?m)^(?=[ \t]*user[ \t]+\S)", text)
    return [("", first), *((section.split()[1], section) for section in sections)]


def _acl_sections(accounts: Mapping[str, Account]) -> str:
    lines = []
    copies = {login: accounts[user] for login, user in numbered_logins(accounts).items()}
    for user, account in {**accounts, **copies}.items():
        lines += [f"user {user}", *(f"topic read {topic}" for topic in account.reads)]
        lines += [*(f"topic write {topic}" for topic in account.writes), ""]
    return "\n".join(lines) + "\n"


def _password_lines(passwords: Mapping[str, str]) -> str:
    return "".join(f"{user}:{_hash(password, secrets.token_bytes(12))}\n" for user, password in passwords.items())


def _hash(password: str, salt: bytes) -> str:
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _HASH_ITERATIONS)
    return f"$7${_HASH_ITERATIONS}${base64.b64encode(salt).decode()}${base64.b64encode(digest).decode()}"
