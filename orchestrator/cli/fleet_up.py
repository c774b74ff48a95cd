"""`trustmesh fleet up`."""

import asyncio
from collections.abc import Coroutine
from functools import partial
from pathlib import Path
from typing import Any

from ...agents.config import ConfigFile, load_config
from ...broker.mosquitto import CONFIG_FILE
from ...broker.topics import UP
from ...common.errors import InputError
from ...common.log import log_to_stderr
from ...consensus.catalog import DETECTORS
from ..deploy.contents import OPERATOR_FILE
from ..deploy.folder import sole_local_run
from ..fleet.changes import check_members
from ..fleet.deployed import DeployedFleet, find_deployment
from ..fleet.local import LocalRobots, check_broker_is_here, running_brokers
from ..monitor.judgment import Criteria
from ..monitor.survey import Survey
from ..monitor.watcher import Watcher
from ..network import listing
from .broker import mosquitto_for
from .console import notify, status
from .live import claim_dashboard
from .status import watch_fleet
from .survey_text import print_survey

_MAX_AGE, _SURVEY_SECONDS = 5, 3


def run_here(folder: Path, without: list[str], dashboard_host: str | None, dashboard_port: int | None) -> None:
    fleet = DeployedFleet(find_deployment(folder))
    with sole_local_run(fleet.folder):
        _run(fleet, without, dashboard_host, dashboard_port)


def _run(fleet: DeployedFleet, without: list[str], dashboard_host: str | None, dashboard_port: int | None) -> None:
    folder = fleet.folder
    check_members(fleet.roster, *without)
    robots = LocalRobots(folder, [fleet.part(name).folder for name in without], notify)
    configs, operator = robots.configs(), load_config(ConfigFile, folder / OPERATOR_FILE).broker
    brokers = [folder / name for name in fleet.brokers.present]
    logins = {it.url: it for login in (operator, *(config.broker for config in configs)) for it in login.each}
    for login in logins.values() if brokers else ():
        check_broker_is_here(brokers, login)
    for broker in brokers:
        mosquitto_for(broker / CONFIG_FILE)
    names = [config.name for config in configs]
    # Not the operator's login, which would be taken from it by `trustmesh status`.
    watcher_for = partial(Watcher, fleet.new_up_login(status.print), folder / OPERATOR_FILE, Criteria(None, ()))
    if not brokers:
        _check_none_runs(names, watcher_for(_SURVEY_SECONDS, UP))
    address = claim_dashboard(True, dashboard_host, dashboard_port, exposes="watch the fleet")
    assert address

    if moved := [name for name in fleet.roster.links if name not in {*names, *without}]:
        notify(f"not starting {listing(moved)}, whose folders are not in {folder}.")
    if any(DETECTORS.find(config.protocol.detector).uses_scores for config in configs):
        notify("this fleet has a detector, so no robot moves until a program gives it scores with its sensor.toml.")
    status.print(f"Starting {listing(names) or 'no robot'}.")
    log_to_stderr()
    watcher = watcher_for(_MAX_AGE, UP)
    with running_brokers(brokers, operator) as running:
        survey = asyncio.run(_beside(robots.run(running), watch_fleet(watcher, address, operator.mesh)))
    print_survey(survey)


def _check_none_runs(names: list[str], watcher: Watcher) -> None:
    """The user's broker may serve the real robots, and a second copy of one would speak with its key."""
    robots = asyncio.run(watcher.survey_once()).robots
    if running := [robot.name for robot in robots if robot.name in names and robot.state == "running"]:
        raise InputError(f"{listing(running)}: already running on this broker. Stop each, or name it in --without.")


async def _beside(background: Coroutine[Any, Any, None], work: Coroutine[Any, Any, Survey]) -> Survey:
    """The result of `work`, or the error that ended either."""
    tasks = asyncio.create_task(background), asyncio.create_task(work)
    ended, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    for task in tasks:
        task.cancel()
    await asyncio.wait(tasks)
    for task in ended:
        task.result()
    return tasks[1].result()
