"""Every file of a deployment, in memory and with fresh credentials."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import tomli_w

from ...agents.config import FORMAT_VERSION
from ...broker import Endpoint
from ...broker.access import Account, field_accounts, fleet_password, new_password, open_accounts
from ...broker.mosquitto import mosquitto_files, websocket_options
from ...broker.reloader import RELAY_FILE
from ...broker.roster import MEMBERS_FILE, ROSTER_FILE, Roster
from ...broker.signing import sign_roster
from ...broker.tls import ClientAuthority, Key, issue_certificates, new_tls_key
from ...broker.topics import FLEET, OPERATOR, RELAY, agent_user, sensor_user
from ...common.files import MAX_SETTINGS_BYTES, read_bytes
from ...common.validation import validate, with_key
from .blueprint import Blueprint, Files
from .broker_address import BrokerAddress
from .compose import COMPOSE_FILE, deployment_compose
from .parts import ORCHESTRATOR_PART, TRUST_PART, Part, broker_part, list_parts, safe_names
from .signers import as_member, as_operator
from .systemd import service_files
from .template import TEMPLATE_FILE, Keys, encode_template

OPERATOR_FILE, AGENT_FILE, SENSOR_FILE = "operator.toml", "agent.toml", "sensor.toml"
CLIENT_AUTHORITY_KEY = "client-ca.key"
AUTHORITY_FILE, CALIBRATION_FILE = "ca.pem", "calibration.toml"
_CLIENT_AUTHORITY_FILE = "client-ca.pem"


@dataclass(frozen=True)
class Deployment:
    parts: list[Part]
    files: Files
    logins: dict[str, Endpoint]


def plan_deployment(
    blueprint: Blueprint, addresses: Sequence[BrokerAddress], broker_keys: Keys | None = None, *, signed: bool = False
) -> Deployment:
    """`addresses` are those of its own brokers. With none, it has no logins, and only signatures protect it.

    `broker_keys` go into the `[broker]` table of every config.
    """
    common, shared = _common_login(addresses, broker_keys or {})
    links, field = blueprint.links, blueprint.scenario is None
    roster = Roster.of(links, safe_names(links), roaming=blueprint.roaming) if field else None
    accounts = field_accounts(common.topics, links, signed=signed) if field else open_accounts(common.topics, links)
    logins = {
        user: common.model_copy(update={"username": user, "password": account.password}) if addresses else common
        for user, account in accounts.items()
    }
    if roster and signed:
        shared[MEMBERS_FILE] = _give_keys(roster, logins)
    if roster:
        accounts[FLEET] = replace(accounts[FLEET], password=fleet_password(accounts[OPERATOR].password, roster))

    signer, folders = new_tls_key(), {}
    clients = ClientAuthority() if any(address.client_certs for address in addresses) else None
    for index, address in enumerate(addresses):
        part, relay_files = broker_part(index), {}
        if roster:  # The relay talks to this Mosquitto, whatever the robots use, and its password opens no other.
            accounts[RELAY] = replace(accounts[RELAY], password=new_password())
            own = {"urls": None, **_way_to([address]), "username": RELAY, "password": accounts[RELAY].password}
            relay = config_files(RELAY_FILE, common.model_copy(update=own), clients)
            relay_files = {ROSTER_FILE: roster.encode(), **relay}
        broker, authority = _broker_files(part, accounts, address, signer, clients)
        folders[part.user], shared = broker | relay_files, authority | shared
    for name, keys in blueprint.robots.items():
        agent, sensor = logins[agent_user(name)], logins.get(sensor_user(name))
        folders[agent_user(name)] = robot_files(keys, agent, sensor, clients, blueprint.calibration)
    if blueprint.scenario:
        for part in (TRUST_PART, ORCHESTRATOR_PART):
            config = config_files(f"{part.service}.toml", logins[part.user], clients, {"scenario": "scenario.toml"})
            folders[part.user] = blueprint.scenario | config

    parts = list_parts(links, field=field, brokers=len(addresses))
    files = {
        **shared,
        **({CLIENT_AUTHORITY_KEY: clients.key} if clients else {}),
        **config_files(OPERATOR_FILE, logins[OPERATOR], clients),
        ".gitignore": b"*\n",
    }
    if addresses:
        files[COMPOSE_FILE] = deployment_compose(parts, addresses).encode()
    elif roster:
        files[ROSTER_FILE] = roster.encode()
    if blueprint.template:
        files[TEMPLATE_FILE] = encode_template({**blueprint.template, "broker": _table_of(common)})
    for part in parts:
        service = {} if part is ORCHESTRATOR_PART else service_files(part)
        files |= {f"{part.folder}/{name}": content for name, content in (shared | folders[part.user] | service).items()}
    return Deployment(parts, files, logins)


def _common_login(addresses: Sequence[BrokerAddress], keys: Keys) -> tuple[Endpoint, Files]:
    """What all parts' logins share, and the user's own authority if that names one."""
    is_own = not keys.keys() & {"url", "urls"}
    own_keys = _way_to(addresses) if is_own else {}
    common = validate(Endpoint, {**own_keys, "allow_open": not addresses, **keys}, "--set broker")
    if is_own or not common.ca_file:
        return common, {}
    authority = read_bytes(Path(common.ca_file).expanduser(), MAX_SETTINGS_BYTES)
    return common.model_copy(update={"ca_file": AUTHORITY_FILE}), {AUTHORITY_FILE: authority}


def _way_to(addresses: Sequence[BrokerAddress]) -> dict[str, Any]:
    urls = [address.url() for address in addresses]
    return {
        **({"urls": urls} if urls[1:] else {"url": urls[0]}),
        "ca_file": AUTHORITY_FILE if addresses[0].tls else None,
    }


def _give_keys(roster: Roster, logins: dict[str, Endpoint]) -> bytes:
    """Changes both, and returns the signed roster."""
    operator = logins[OPERATOR] = as_operator(logins[OPERATOR])
    for name, robot in roster.robots.items():
        logins[agent_user(name)] = as_member(logins[agent_user(name)], operator, robot, "agent")
        logins[sensor_user(name)] = as_member(logins[sensor_user(name)], operator, robot, "sensor")
    roster.format_version = 2
    return sign_roster(roster, operator.signing_key or "")


def robot_files(
    keys: Keys,
    agent: Endpoint,
    sensor: Endpoint | None,
    clients: ClientAuthority | None,
    calibration: bytes | None = None,
) -> Files:
    """Its configs, and its calibration as a file beside them."""
    files, keys = {}, {**keys, "state_file": keys.get("state_file", "state.json")}
    if table := keys.get("protocol", {}).get("calibration"):
        files[CALIBRATION_FILE] = calibration or tomli_w.dumps(table).encode()
        keys = with_key(keys, "protocol.calibration", CALIBRATION_FILE)
    files |= config_files(AGENT_FILE, agent, clients, keys)
    return files | (config_files(SENSOR_FILE, sensor, clients) if sensor else {})


def _broker_files(
    part: Part, accounts: Mapping[str, Account], address: BrokerAddress, signer: Key, clients: ClientAuthority | None
) -> tuple[Files, Files]:
    """Those of its own folder, and those that every part gets."""
    own: Files = {}
    shared: Files = {}
    options = []
    if address.tls:
        issued = issue_certificates([*address.hosts, part.service], signer)
        shared[AUTHORITY_FILE] = issued.authority
        own |= {"server.pem": issued.certificate, "server.key": issued.key}
        options += ["certfile server.pem", "keyfile server.key"]
    if clients:
        own[_CLIENT_AUTHORITY_FILE] = clients.own_certificate()
        options += [f"cafile {_CLIENT_AUTHORITY_FILE}", "require_certificate true"]
    # Started as root, Mosquitto would become a user that cannot read a private folder.
    options += ["# Stay the user that started it.", "user root"]
    if address.websockets:
        options += websocket_options(address.bind)
    texts = mosquitto_files(accounts, address.bind, address.port, options)
    return own | {name: text.encode() for name, text in texts.items()}, shared


def config_files(name: str, login: Endpoint, clients: ClientAuthority | None, keys: Keys | None = None) -> Files:
    """A part's config under `name`, and a certificate for its login if there is an authority for `clients`."""
    files = {}
    if clients:
        login = login.model_copy(update={"cert_file": certificate_file(name), "key_file": None})
        files[certificate_file(name)] = clients.issue(login.username or "")
    table = {"format_version": FORMAT_VERSION, **(keys or {}), "broker": _table_of(login)}
    return files | {name: tomli_w.dumps(table).encode()}


def _table_of(login: Endpoint) -> dict[str, Any]:
    return login.model_dump(exclude_none=True, exclude={"url"} if login.urls else None)


def certificate_file(config_name: str) -> str:
    return config_name.removesuffix(".toml") + ".pem"
