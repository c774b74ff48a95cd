"""Compose files that both Compose 1.29 and 2.x accept. Run as a module, it prints the one at the repository's root.

Each part sees one volume, its own. A first, short-lived container fills them (see `compose_setup`).
"""

import json
import re
from collections.abc import Mapping, Sequence

from ..live.provision import linked_agents
from ..scenario import load_scenario, prepare
from .broker_address import BrokerAddress, with_port
from .image import BASE_IMAGE, CONFIG_FOLDER, IMAGE, TESTBED_STATE_FILE, source_tree
from .parts import BROKER_PART, ORCHESTRATOR_PART, Part, broker_part, list_parts

COMPOSE_FILE = "docker-compose.yml"
ROOT_SCENARIO = "dozen"
_DASHBOARD_PORT = 8765
_IMAGE = f"${{TRUSTMESH_IMAGE:-{IMAGE}}}"


def deployment_compose(parts: Sequence[Part], addresses: Sequence[BrokerAddress]) -> str:
    """For a folder that already holds the credentials. The broker is published, for sensors and operators."""
    source = source_tree()
    heading = "# Written by `trustmesh deploy`. Start it with `docker compose up`.\n"
    if addresses[1:]:
        heading += "# All brokers run on this one machine, so the fleet outlives the loss of a container and no more.\n"
    return heading + _compose(parts, addresses, context=source and str(source), scenario=None)


def root_compose() -> str:
    """For a fresh clone, where the credentials are made at the first start."""
    parts = list_parts(linked_agents(prepare(load_scenario(ROOT_SCENARIO))), field=False)
    heading = f"""\
# `docker compose up` plays the bundled scenario "{ROOT_SCENARIO}", with a container for each agent.
# Watch it at http://127.0.0.1:{_DASHBOARD_PORT}, and find the results in runs/compose/.
# Generated: python -m trustmesh.orchestrator.deploy.compose > docker-compose.yml
"""
    return heading + _compose(parts, [BrokerAddress()], context=".", scenario=ROOT_SCENARIO)


def with_agent(text: str, part: Part) -> str | None:
    """A deployment's compose file with one more agent, and with the user's edits. None if those are in the way."""
    if _mentions(text, part):
        return None
    for anchor, lines in _agent_lines(part).items():
        if text.count(f"\n{anchor}") != 1:
            return None
        text = text.replace(f"\n{anchor}", f"\n{anchor}{lines}")
    return text


def without_agent(text: str, part: Part) -> str | None:
    for lines in _agent_lines(part).values():
        # A deeper line after them is the user's, and would pass to the service before.
        deeper = " " * (len(lines) - len(lines.lstrip()) + 1)
        text = re.sub(rf"(?m)^{re.escape(lines)}(?!\n*{deeper})", "", text)
    return None if _mentions(text, part) else text


def _agent_lines(part: Part) -> dict[str, str]:
    """What the file says of an agent, by the line to put it after."""
    return {
        "services:\n": f"{_player(part)}\n",
        f"      - {_setup_mount(BROKER_PART)}\n": f"      - {_setup_mount(part)}\n",
        "volumes:\n": f"  {part.service}:\n",
    }


def _mentions(text: str, part: Part) -> bool:
    return bool(re.search(rf"(?<![\w.-]){re.escape(part.service)}(?![\w.-])", text))


def _compose(
    parts: Sequence[Part], addresses: Sequence[BrokerAddress], *, context: str | None, scenario: str | None
) -> str:
    testbed = ORCHESTRATOR_PART in parts
    players = [part for part in parts if part.command not in ("broker", "orchestrate")]
    brokers = {broker_part(index): address for index, address in enumerate(addresses)}
    services = [
        _setup(parts, context, scenario, testbed=testbed),
        *(_broker(part, brokers, published=scenario is None) for part in brokers),
        *([_orchestrator(players)] if testbed else []),
        *map(_player, players),
    ]
    volumes = ([] if scenario is None else ["deployment"]) + [part.service for part in parts]
    sections = [
        _defaults(brokers, testbed=testbed),
        "services:\n" + "\n".join(services),
        "networks:\n  mesh: {internal: true}  # The agents reach nothing outside it.\n",
        "volumes:\n" + "".join(f"  {volume}:\n" for volume in volumes),
    ]
    return "\n".join(sections)


def _defaults(brokers: Mapping[Part, BrokerAddress], *, testbed: bool) -> str:
    urls = [address.url(part.service) for part, address in brokers.items()]
    where = f"URLS: '{json.dumps(urls)}'" if urls[1:] else f"URL: {urls[0]}"
    healthy = "\n".join(f"    {part.service}: {{condition: service_healthy}}" for part in brokers)
    state = f"\n    TRUSTMESH_STATE_FILE: {TESTBED_STATE_FILE}" if testbed else ""
    restart = "on-failure:5  # A part that has finished its run stays finished." if testbed else "unless-stopped"
    return f"""
x-part: &part
  image: {_IMAGE}
  pull_policy: never
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  networks: [mesh]
  restart: {restart}
  environment:
    TRUSTMESH_BROKER__{where}
    TRUSTMESH_HEALTH_FILE: /tmp/healthy{state}
  depends_on:
{healthy}
  healthcheck: &healthcheck
    test: [CMD, rm, /tmp/healthy]  # A part makes this file anew each second that it is connected.
    interval: 5s
    timeout: 10s
    start_period: 120s
"""


def _setup(parts: Sequence[Part], context: str | None, scenario: str | None, *, testbed: bool) -> str:
    lines = [f"image: {_IMAGE}", f"pull_policy: {'build' if context else 'never'}"]
    if context:
        base = f"${{TRUSTMESH_BASE_IMAGE:-{BASE_IMAGE}}}"
        path = json.dumps(context, ensure_ascii=False).replace("$", "$$")
        lines += ["build:", f"  context: {path}", "  args:", f"    BASE_IMAGE: {base}"]
    mounts = [".:/deployment:ro" if scenario is None else "deployment:/deployment"]
    if testbed:
        mounts += ["./runs:/runs", "./docker-compose.yml:/owner:ro  # Its owner gets the results."]
    mounts += map(_setup_mount, parts)
    return _block(
        "setup",
        "# Gives each part its own credentials, and exits. It alone is root, to change owners, and it has no network.",
        *lines,
        f"entrypoint: [python, -m, {__package__}.compose_setup]",
        f"command: [{scenario or ''}]",
        "user: root",
        "network_mode: none",
        "cap_drop: [ALL]",
        "cap_add: [CHOWN, DAC_OVERRIDE, FOWNER, FSETID]",
        "volumes:",
        *(f"  - {mount}" for mount in mounts),
    )


def _broker(part: Part, brokers: Mapping[Part, BrokerAddress], *, published: bool) -> str:
    address = brokers[part]
    ports = f'ports: ["{with_port(address.bind, address.port)}:{address.port}"]'
    if (owner := next(other for other, it in brokers.items() if it.port == address.port)) != part:
        ports = f"# Only containers reach this one, since {owner.service} has port {address.port} of the machine."
    return _service(
        part,
        "command: [broker]",
        "networks: [mesh, default]",
        *([ports] if published else []),
        "depends_on:",
        "  setup: {condition: service_completed_successfully}",
        *_listens_on(address.port),
    )


def _orchestrator(players: Sequence[Part]) -> str:
    return _service(
        ORCHESTRATOR_PART,
        "entrypoint: [sh, -c]",
        "command:  # The umask lets the host's user remove the results.",
        "  - umask 002 && exec trustmesh orchestrate --out /runs/compose/$$(date +%Y%m%d-%H%M%S)",
        f"    --dashboard-host 0.0.0.0 --dashboard-port {_DASHBOARD_PORT}",
        "networks: [default]  # Not the agents' network, or they could work the dashboard.",
        f'ports: ["127.0.0.1:${{TRUSTMESH_DASHBOARD_PORT:-{_DASHBOARD_PORT}}}:{_DASHBOARD_PORT}"]',
        'restart: "no"',
        "stop_grace_period: 60s  # Stopped in mid-run, it still saves and plots the results.",
        "depends_on:  # So that it is stopped first, and can still dismiss them.",
        *(f"  - {part.service}" for part in players),
        *_listens_on(_DASHBOARD_PORT),
        mounts=["./runs/compose:/runs/compose"],
    )


def _player(part: Part) -> str:
    return _service(part, f"command: [{part.command}]")


def _setup_mount(part: Part) -> str:
    return f"{part.service}:/parts/{part.service}"


def _listens_on(port: int) -> list[str]:
    return ["healthcheck:", "  <<: *healthcheck", f'  test: [CMD, bash, -c, "</dev/tcp/127.0.0.1/{port}"]']


def _service(part: Part, *lines: str, mounts: Sequence[str] = ()) -> str:
    volumes = json.dumps([f"{part.service}:{CONFIG_FOLDER}", *mounts])
    return _block(part.service, "<<: *part", *lines, f"volumes: {volumes}")


def _block(name: str, *lines: str) -> str:
    return f"  {name}:\n" + "".join(f"    {line}\n" for line in lines)


if __name__ == "__main__":
    print(root_compose(), end="")
