"""`trustmesh status`."""

import asyncio
import json
import math
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...agents.config import ConfigFile, load_config
from ...common.errors import InputError
from ...common.files import file_in
from ..deploy.parts import USUAL_FOLDER
from . import console
from .options import CheckOption, DashboardHostOption, DashboardOption, DashboardPortOption
from .services import ConfigOption

if TYPE_CHECKING:
    from ..monitor.survey import Survey
    from ..monitor.watcher import Watcher
    from ..views.server import Address


def status(
    config: ConfigOption = Path("operator.toml"),
    *,
    as_json: Annotated[bool, typer.Option("--json", help="Print it as JSON.")] = False,
    check: CheckOption = False,
    tolerance: Annotated[
        float | None,
        typer.Option(min=0, metavar="SPREAD", help="Values this close agree. Default: a thousandth of their range."),
    ] = None,
    max_age: Annotated[
        float, typer.Option(min=2, max=3600, metavar="SECONDS", help="A robot that is quiet for longer is not running.")
    ] = 5,
    trust: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A robot that you know is honest: believe its exclusions. Repeatable."),
    ] = None,
    dashboard: DashboardOption = False,
    dashboard_host: DashboardHostOption = None,
    dashboard_port: DashboardPortOption = None,
) -> None:
    """Show a field fleet: each robot, who excludes whom, and whether they are one connected group in agreement.

    The dashboard also serves Prometheus metrics, at /metrics.
    """
    from ..monitor.judgment import Criteria
    from ..monitor.watcher import Watcher
    from .live import claim_dashboard
    from .survey_text import print_survey

    for option, number in (("--tolerance", tolerance or 0), ("--max-age", max_age)):
        if not math.isfinite(number):
            raise InputError(f"{option} {number}: expected a finite number.")
    config = file_in(config, "operator.toml")
    if not config.exists() and (usual := config.parent / USUAL_FOLDER / config.name).exists():
        config = usual
    endpoint = load_config(ConfigFile, config).broker
    watcher = Watcher(endpoint, config, Criteria(tolerance, trust or ()), max_age)
    if address := claim_dashboard(dashboard, dashboard_host, dashboard_port, exposes="watch the fleet"):
        survey = asyncio.run(watch_fleet(watcher, address, endpoint.mesh))
    else:
        survey = asyncio.run(watcher.survey_once())
    if as_json:
        print(json.dumps(survey.model_dump(), indent=2))  # In ASCII, so that no name can steer a terminal.
    else:
        print_survey(survey)
    if check and survey.verdict != "agreed":
        raise typer.Exit(1)


async def watch_fleet(watcher: "Watcher", address: "Address", mesh: str) -> "Survey":
    """Until Ctrl-C. Returns the last survey."""
    from ..views.fleet_feed import FleetFeed
    from ..views.server import FleetDashboard
    from .live import interruptible

    feed = FleetFeed()
    async with FleetDashboard(address, feed, mesh).serving():
        with suppress(asyncio.CancelledError), interruptible():
            console.status.print(f"Watch the fleet at {address.url} until Ctrl-C. Metrics: {address.url}/metrics")
            await watcher.follow(feed.add)
    return feed.survey
