"""`trustmesh fleet up`."""

import asyncio
from collections.abc import Coroutine
from pathlib import Path
from typing import Any

from ...agents.config import ConfigFile, load_config
from ...broker.mosquitto import CONFIG_FILE
from ...common.log import log_to_stderr
from ...consensus.catalog import DETECTORS
from ..deploy.contents import OPERATOR_FILE
from ..deploy.parts import BROKER_PART
from ..fleet.changes import check_members
from ..fleet.deployed import DeployedFleet, find_deployment
from ..fleet.local import LocalRobots, check_broker_is_here, running_broker
from ..monitor.judgment import Criteria
from ..monitor.survey import Survey
from ..monitor.watcher import Watcher
from ..network import listing
from .broker import mosquitto_for
from .console import notify, status
from .live import claim_dashboard
from .status import watch_fleet
from .survey_text import print_survey

_MAX_AGE = 5


def run_here(folder: Path, without: list[str], dashboard_host: str | None, dashboard_port: int | None) -> None:
    fleet = DeployedFleet(folder := find_deployment(folder))
    check_members(fleet.roster, *without)
    robots = LocalRobots(folder, [fleet.part(name).folder for name in without], notify)
    configs, operator = robots.configs(), load_config(ConfigFile, folder / OPERATOR_FILE).broker
    for login in {it.url: it for it in (operator, *(config.broker for config in configs))}.values():
        check_broker_is_here(folder, login)
    mosquitto_for(folder / BROKER_PART.folder / CONFIG_FILE)
    address = claim_dashboard(True, dashboard_host, dashboard_port, exposes="watch the fleet")
    assert address

    names = [config.name for config in configs]
    if moved := [name for name in fleet.roster.links if name not in {*names, *without}]:
        notify(f"not starting {listing(moved)}, whose folders are not in {folder}.")
    if any(DETECTORS.find(config.protocol.detector).uses_scores for config in configs):
        notify("this fleet has a detector, so no robot moves until a program gives it scores with its sensor.toml.")
    status.print(f"Starting {listing(names) or 'no robot'}.")
    log_to_stderr()
    watcher = Watcher(operator, folder / OPERATOR_FILE, Criteria(None, ()), _MAX_AGE)
    with running_broker(folder, operator) as broker:
        survey = asyncio.run(_beside(robots.run(broker), watch_fleet(watcher, address, operator.mesh)))
    print_survey(survey)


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
