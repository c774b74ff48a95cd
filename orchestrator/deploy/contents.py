"""Every file of a deployment, in memory and with fresh credentials."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import tomli_w

from ...agents.config import FORMAT_VERSION
from ...broker import Endpoint
from ...broker.access import Account, field_accounts, fleet_password, open_accounts
from ...broker.mosquitto import mosquitto_files, websocket_options
from ...broker.reloader import RELAY_FILE
from ...broker.roster import ROSTER_FILE, Roster
from ...broker.tls import ClientAuthority, issue_certificates
from ...broker.topics import FLEET, OPERATOR, RELAY, agent_user, sensor_user
from ...common.files import MAX_SETTINGS_BYTES, read_bytes
from ...common.validation import validate, with_key
from .blueprint import Blueprint, Files
from .broker_address import CONTAINER_HOST, BrokerAddress
from .compose import COMPOSE_FILE, deployment_compose
from .parts import BROKER_PART, ORCHESTRATOR_PART, TRUST_PART, Part, list_parts, safe_names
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


def plan_deployment(blueprint: Blueprint, address: BrokerAddress, broker_keys: Keys | None = None) -> Deployment:
    """`broker_keys` go into the `[broker]` table of every config."""
    own_keys = {"url": address.url(address.hosts[0]), "ca_file": AUTHORITY_FILE if address.tls else None}
    common = validate(Endpoint, {**own_keys, "allow_open": False, **(broker_keys or {})}, "--set broker")
    given_authority = {}
    if common.ca_file and not address.tls:
        given_authority[AUTHORITY_FILE] = read_bytes(Path(common.ca_file).expanduser(), MAX_SETTINGS_BYTES)
        common = common.model_copy(update={"ca_file": AUTHORITY_FILE})
    links, field = blueprint.links, blueprint.scenario is None
    roster = Roster.of(links, safe_names(links), roaming=blueprint.roaming) if field else None
    accounts = field_accounts(common.topics, links) if field else open_accounts(common.topics, links)
    if roster:
        accounts[FLEET] = replace(accounts[FLEET], password=fleet_password(accounts[OPERATOR].password, roster))
    logins = {
        user: common.model_copy(update={"username": user, "password": account.password})
        for user, account in accounts.items()
    }

    clients = ClientAuthority() if address.client_certs else None
    broker, shared = _broker_files(accounts, address, clients)
    shared |= given_authority
    folders = {BROKER_PART.user: broker}
    if roster:
        relay = logins[RELAY].model_copy(update=own_keys)  # It talks to this Mosquitto, whatever the robots use.
        broker |= {ROSTER_FILE: roster.encode(), **config_files(RELAY_FILE, relay, clients)}
    for name, keys in blueprint.robots.items():
        agent, sensor = logins[agent_user(name)], logins.get(sensor_user(name))
        folders[agent_user(name)] = robot_files(keys, agent, sensor, clients, blueprint.calibration)
    if blueprint.scenario:
        for part in (TRUST_PART, ORCHESTRATOR_PART):
            config = config_files(f"{part.service}.toml", logins[part.user], clients, {"scenario": "scenario.toml"})
            folders[part.user] = blueprint.scenario | config

    parts = list_parts(links, field=field)
    files = {
        **shared,
        **({CLIENT_AUTHORITY_KEY: clients.key} if clients else {}),
        **config_files(OPERATOR_FILE, logins[OPERATOR], clients),
        ".gitignore": b"*\n",
        COMPOSE_FILE: deployment_compose(parts, address).encode(),
    }
    if blueprint.template:
        files[TEMPLATE_FILE] = encode_template({**blueprint.template, "broker": common.model_dump(exclude_none=True)})
    for part in parts:
        service = {} if part is ORCHESTRATOR_PART else service_files(part)
        files |= {f"{part.folder}/{name}": content for name, content in (shared | folders[part.user] | service).items()}
    return Deployment(parts, files, logins)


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
    accounts: Mapping[str, Account], address: BrokerAddress, clients: ClientAuthority | None
) -> tuple[Files, Files]:
    """Those of its own folder, and those that every part gets."""
    own: Files = {}
    shared: Files = {}
    options = []
    if address.tls:
        issued = issue_certificates([*address.hosts, CONTAINER_HOST])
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
    table = {"format_version": FORMAT_VERSION, **(keys or {}), "broker": login.model_dump(exclude_none=True)}
    return files | {name: tomli_w.dumps(table).encode()}


def certificate_file(config_name: str) -> str:
    return config_name.removesuffix(".toml") + ".pem"
