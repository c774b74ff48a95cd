"""Every file of a deployment, in memory and with fresh credentials."""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import tomli_w

from ...agents.config import FORMAT_VERSION
from ...broker import Endpoint
from ...broker.access import field_accounts, fleet_password, open_accounts
from ...broker.mosquitto import mosquitto_files
from ...broker.reloader import RELAY_FILE
from ...broker.roster import ROSTER_FILE, Roster
from ...broker.tls import issue_certificates
from ...broker.topics import FLEET, OPERATOR, RELAY, agent_user, sensor_user
from ...common.validation import with_key
from ..live.provision import agent_configs, linked_agents
from ..scenario import Experiment, save_scenario
from .broker_address import CONTAINER_HOST, BrokerAddress
from .compose import COMPOSE_FILE, deployment_compose
from .parts import BROKER_PART, ORCHESTRATOR_PART, TRUST_PART, Part, list_parts, safe_names
from .roaming import every_pair, roaming_config
from .systemd import unit_file, unit_name

OPERATOR_FILE, AGENT_FILE, SENSOR_FILE = "operator.toml", "agent.toml", "sensor.toml"
_AUTHORITY_FILE = "ca.pem"
_CALIBRATION_FILE = "calibration.toml"
_MESH = Endpoint().mesh

Files = dict[str, bytes]
"""Contents by relative POSIX path."""


@dataclass(frozen=True)
class Deployment:
    parts: list[Part]
    files: Files
    logins: dict[str, Endpoint]


def plan_deployment(
    experiment: Experiment, address: BrokerAddress, *, field: bool = False, roaming: bool = False
) -> Deployment:
    links = every_pair(linked_agents(experiment)) if roaming else linked_agents(experiment)
    roster = Roster.of(links, safe_names(links), roaming=roaming) if field else None
    accounts = field_accounts(_MESH, links) if field else open_accounts(_MESH, links)
    if roster:
        accounts[FLEET] = replace(accounts[FLEET], password=fleet_password(accounts[OPERATOR].password, roster))
    url, ca_file = address.url(address.hosts[0]), _AUTHORITY_FILE if address.tls else None
    logins = {
        user: Endpoint(url=url, mesh=_MESH, username=user, password=account.password, ca_file=ca_file)
        for user, account in accounts.items()
    }

    # Started as root, Mosquitto would become a user that cannot read a private folder.
    options = ["# Stay the user that started it.", "user root"]
    shared: Files = {}
    folders: dict[str, Files] = {BROKER_PART.user: {}}
    if address.tls:
        issued = issue_certificates([*address.hosts, CONTAINER_HOST])
        shared[_AUTHORITY_FILE] = issued.authority
        folders[BROKER_PART.user] = {"server.pem": issued.certificate, "server.key": issued.key}
        options = ["certfile server.pem", "keyfile server.key", *options]
    for name, text in mosquitto_files(accounts, address.bind, address.port, options).items():
        folders[BROKER_PART.user][name] = text.encode()
    if roster:
        folders[BROKER_PART.user] |= {ROSTER_FILE: roster.encode(), RELAY_FILE: config_file(logins[RELAY])}

    for config in agent_configs(experiment, logins.__getitem__, field=field):
        if roaming:
            config = roaming_config(config, links[config.name], experiment.scenario)
        keys = config.model_dump(exclude_none=True, exclude={"broker"}) | {"state_file": "state.json"}
        own = folders[agent_user(config.name)] = {}
        if isinstance(calibration := experiment.portable.protocol.calibration, str):
            own[_CALIBRATION_FILE] = Path(calibration).read_bytes()
            keys = with_key(keys, "protocol.calibration", _CALIBRATION_FILE)
        own[AGENT_FILE] = config_file(config.broker, keys)
        if field:
            own[SENSOR_FILE] = config_file(logins[sensor_user(config.name)])
    if not field:
        scenario = scenario_files(experiment)
        for part in (TRUST_PART, ORCHESTRATOR_PART):
            config = config_file(logins[part.user], {"scenario": "scenario.toml"})
            folders[part.user] = {**scenario, f"{part.service}.toml": config}

    parts = list_parts(links, field=field)
    files = {
        **shared,
        ".gitignore": b"*\n",
        OPERATOR_FILE: config_file(logins[OPERATOR]),
        COMPOSE_FILE: deployment_compose(parts, address).encode(),
    }
    for part in parts:
        unit = {} if part is ORCHESTRATOR_PART else {unit_name(part): unit_file(part).encode()}
        files |= {f"{part.folder}/{name}": content for name, content in (shared | folders[part.user] | unit).items()}
    return Deployment(parts, files, logins)


def scenario_files(experiment: Experiment) -> Files:
    """`scenario.toml` and the files that it reads."""
    with tempfile.TemporaryDirectory() as scratch:
        save_scenario(experiment.portable, folder := Path(scratch))
        return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def config_file(login: Endpoint, keys: dict[str, Any] | None = None) -> bytes:
    table = {"format_version": FORMAT_VERSION, **(keys or {}), "broker": login.model_dump(exclude_none=True)}
    return tomli_w.dumps(table).encode()
