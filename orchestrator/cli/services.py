"""`trustmesh agent`, `trust-service`, `orchestrate` and `install`: one part of a deployment, on its own machine."""

from pathlib import Path
from typing import Annotated

import typer

from ...agents.cli.install import install_service
from ...agents.config import load_config
from ...agents.service import serve, serve_agent
from ...common.files import file_in
from ..deploy.parts import ServiceConfig
from ..results.folder import ResultFolder, claim_folder
from .console import output, status
from .options import (
    CheckOption,
    ConfigOption,
    DashboardHostOption,
    DashboardOption,
    DashboardPortOption,
    OutOption,
    OverwriteOption,
    RecordOption,
    open_experiment,
)

HealthOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", envvar="TRUSTMESH_HEALTH_FILE", help="Touch this file every second while connected."),
]


def agent(config: ConfigOption = Path("agent.toml"), *, health_file: HealthOption = None) -> None:
    """Run one agent: in the field until it is stopped, in a testbed until the run is over."""
    serve_agent(config, health_file)


def install(
    folder: Annotated[Path, typer.Argument(help="A robot's or the broker's folder, from a deployment.")] = Path(),
) -> None:
    """Make a robot's folder a systemd service of this machine, and start it. Run it as root, and again to update."""
    output.print(install_service(folder))


def trust_service(config: ConfigOption = Path("trust-service.toml"), *, health_file: HealthOption = None) -> None:
    """Stand in for every agent's sensor in a deployed testbed, until the run is over."""
    from ..live.trust_service import TrustService

    settings = load_config(ServiceConfig, file_in(config, "trust-service.toml"))
    service = TrustService(open_experiment(settings.scenario, None), settings.broker)
    status.print(f"Scoring for the agents on {settings.broker.address}.")
    serve(service.run, lambda: service.client.connected, health_file)


def orchestrate(
    config: ConfigOption = Path("orchestrator.toml"),
    *,
    record: RecordOption = False,
    check: CheckOption = False,
    out: OutOption = None,
    overwrite: OverwriteOption = False,
    dashboard: DashboardOption = False,
    dashboard_host: DashboardHostOption = None,
    dashboard_port: DashboardPortOption = None,
) -> None:
    """Wait for all components of a deployed testbed, give the start, and save the results."""
    from ..live.runtime import Runtime
    from .live import claim_dashboard, conduct

    settings = load_config(ServiceConfig, file_in(config, "orchestrator.toml"))
    experiment = open_experiment(settings.scenario, None)
    address = claim_dashboard(dashboard, dashboard_host, dashboard_port)
    folder = ResultFolder(claim_folder(out, "deployed", overwrite=overwrite), experiment, record=record)
    conduct(experiment, Runtime(settings.broker), folder, check=check, dashboard=address)
