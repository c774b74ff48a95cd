"""`trustmesh run`."""

import os
from collections.abc import Callable
from enum import StrEnum
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from ...common.errors import InputError
from ..live.runtime import Runtime
from ..results.folder import ResultFolder, claim_folder
from ..scenario import Experiment
from .advice import Request
from .console import notify, status
from .options import (
    CheckOption,
    DashboardHostOption,
    DashboardOption,
    DashboardPortOption,
    OutOption,
    OverwriteOption,
    RecordOption,
    ScenarioArgument,
    SchedulerOption,
    SetOption,
    open_experiment,
)


class Where(StrEnum):
    LOCAL = "local"
    DOCKER = "docker"
    DASK = "dask"


def run(
    scenario: ScenarioArgument = "paper",
    *,
    changes: SetOption = None,
    record: RecordOption = False,
    check: CheckOption = False,
    out: OutOption = None,
    overwrite: OverwriteOption = False,
    runtime: Annotated[
        Where, typer.Option(help="Run the agents as local processes, in containers, or on the workers of --scheduler.")
    ] = Where.LOCAL,
    scheduler: SchedulerOption = None,
    broker: Annotated[
        str | None,
        typer.Option(
            metavar="URL",
            help="Use a running broker, as in mqtt://127.0.0.1:1883, with the login in TRUSTMESH_BROKER__USERNAME "
            "and TRUSTMESH_BROKER__PASSWORD. URL,URL spreads the agents over the nodes of a clustered one. "
            "Or choose which to start: mosquitto, embedded. Default: Mosquitto if it is installed.",
        ),
    ] = None,
    dashboard: DashboardOption = False,
    dashboard_host: DashboardHostOption = None,
    dashboard_port: DashboardPortOption = None,
    pace: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Slow each round to this long, for watching.")
    ] = None,
    agents_per_process: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="N", help="Pack agents into processes. Default: 1, or a process per core above 250 agents."
        ),
    ] = None,
) -> None:
    """Run a scenario as a live network: a broker, the trust service, and a process for each agent."""
    if os.name != "posix":
        raise InputError("a local testbed needs Linux, macOS or WSL. Use `docker compose up` or `trustmesh simulate`.")
    from ..live.broker_choice import choose_broker
    from ..live.local import LocalRuntime
    from ..live.provision import check_size
    from .live import claim_dashboard, conduct

    if (runtime is Where.DASK) != (scheduler is not None):
        raise InputError(
            "--runtime dask and --scheduler go together, as in --runtime dask --scheduler tcp://HOST:8786."
        )
    experiment = open_experiment(scenario, [*(changes or []), *([] if pace is None else [f"timing.period={pace}"])])
    check_size(experiment)
    if runtime is Where.DOCKER:
        if broker or agents_per_process:
            raise InputError(
                "--runtime docker starts its own Mosquitto, and a container for each agent. "
                "Leave out --broker and --agents-per-process."
            )
        start = _docker_runtime()
    elif scheduler is not None:
        from ..live.dask_runtime import Cluster, DaskRuntime

        cluster = Cluster.survey(scheduler, chosen := choose_broker(broker, notify), notify)
        start = partial(DaskRuntime, broker=chosen, agents_per_process=agents_per_process, cluster=cluster)
    else:
        start = partial(LocalRuntime, broker=choose_broker(broker, notify), agents_per_process=agents_per_process)
    address = claim_dashboard(dashboard, dashboard_host, dashboard_port)
    folder = ResultFolder(claim_folder(out, Path(scenario).stem, overwrite=overwrite), experiment, record=record)
    request = Request("run", scenario, changes or [])
    conduct(experiment, start(experiment, folder.path), folder, check=check, dashboard=address, request=request)


def _docker_runtime() -> Callable[[Experiment, Path], Runtime]:
    if not find_spec("docker"):
        raise InputError("--runtime docker needs the Docker SDK. Install it with `pip install docker`.")
    from ..deploy.docker_runtime import DockerRuntime, connect_to_engine, provide_image

    engine = connect_to_engine()
    return partial(DockerRuntime, engine=engine, image=provide_image(engine, status.print))
