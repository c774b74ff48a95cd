"""A testbed of containers: the broker, the trust service and each agent in its own, on a network of their own.

Credentials go in through the engine's API, so they touch neither the host's disk nor a command line.
"""

import asyncio
import io
import os
import secrets
import shutil
import tarfile
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import docker
from docker.errors import APIError, BuildError, DockerException, ImageNotFound
from docker.models.containers import Container

from ...broker.local import free_port
from ...broker.topics import OPERATOR, ORCHESTRATOR
from ...common.errors import InputError
from ..live.runtime import BROKER, RunFailed, Runtime, Signal
from ..live.scratch import announce, make_scratch
from ..scenario import Experiment
from .blueprint import Files, blueprint_of
from .broker_address import BrokerAddress
from .compose_setup import container_files
from .contents import plan_deployment
from .image import BASE_IMAGE, CONFIG_FOLDER, IMAGE, TESTBED_STATE_FILE, USER_ID, source_tree
from .parts import BROKER_PART, Part

_LABEL = "trustmesh.run"
_WORKERS = 4
_POLL_SECONDS = 1
_KILLED = 137


def connect_to_engine() -> docker.DockerClient:
    try:
        return docker.from_env(timeout=300)
    except DockerException as error:
        raise InputError(
            f"--runtime docker: no Docker engine answers. Start one, or check DOCKER_HOST. ({error})"
        ) from None


def provide_image(engine: docker.DockerClient, say: Callable[[str], None]) -> str:
    """The image in TRUSTMESH_IMAGE; or else the usual one, brought up to date if this code runs from a clone."""
    chosen, source = os.environ.get("TRUSTMESH_IMAGE"), source_tree()
    try:
        if source and not chosen:
            say(f"Building the image {IMAGE}. The first time takes a few minutes.")
            base = os.environ.get("TRUSTMESH_BASE_IMAGE") or BASE_IMAGE
            engine.images.build(path=str(source), tag=IMAGE, buildargs={"BASE_IMAGE": base}, rm=True, forcerm=True)
        engine.images.get(chosen or IMAGE)
    except ImageNotFound:
        raise InputError(
            f"--runtime docker: there is no image {chosen or IMAGE!r}. "
            f"Run `docker build -t {IMAGE} .` in a clone of trustmesh, or name yours in TRUSTMESH_IMAGE."
        ) from None
    except BuildError as error:
        raise InputError(
            f"--runtime docker: the image did not build: {error.msg}. `docker build {source}` shows more."
        ) from None
    return chosen or IMAGE


class DockerRuntime(Runtime):
    label = "Mosquitto in Docker"
    patience = 60

    def __init__(self, experiment: Experiment, results: Path, engine: docker.DockerClient, image: str) -> None:
        # The engine could pick the port, but would pick another when the broker restarts.
        self._address = BrokerAddress(port=free_port())
        self._deployment = plan_deployment(blueprint_of(experiment), [self._address])
        super().__init__(self._deployment.logins[ORCHESTRATOR])
        self._parts = {part.user: part for part in self._deployment.parts if part.user != ORCHESTRATOR}
        self._results = results
        self._engine = engine
        self._image = image
        self._name = f"trustmesh-{secrets.token_hex(4)}"
        self._containers: dict[str, Container] = {}
        self._killed: set[str] = set()
        self._signaling = threading.Lock()
        self._threads = ThreadPoolExecutor(_WORKERS)
        self._watch: asyncio.Task[None] | None = None
        self._cleanup = ExitStack()

    async def open(self) -> None:
        scratch = make_scratch()
        self._cleanup.callback(shutil.rmtree, scratch, ignore_errors=True)
        await self._call(self._create_networks)
        await self._call(self._start, self._parts[BROKER])
        announce(scratch, self._deployment.logins[OPERATOR], self._results)
        self._watch = asyncio.create_task(self._watch_exits())

    async def launch(self) -> None:
        await asyncio.gather(*(self._call(self._start, part) for part in self._parts.values() if part.user != BROKER))

    async def close(self) -> None:
        if self._watch and not self._watch.cancel():
            self._watch.exception()  # Already raised by `check`, or too late to matter.
        # This blocks, so no Ctrl-C can cancel it. Calls under way finish first, or their containers would be missed.
        self._threads.shutdown(cancel_futures=True)
        with self._cleanup, ThreadPoolExecutor(_WORKERS) as threads:
            logs = list(threads.map(_remove, self._containers.values()))
            (self._results / "run.log").write_bytes(b"".join(logs))

    def controls(self, part: str) -> bool:
        return part in self._parts

    async def signal(self, part: str, signal: Signal) -> None:
        await self._call(self._signal, part, signal)

    def check(self) -> None:
        if self._watch and self._watch.done():
            self._watch.result()

    async def _call(self, action: Callable[..., None], *arguments: Any) -> None:
        try:
            await asyncio.get_running_loop().run_in_executor(self._threads, action, *arguments)
        except (DockerException, OSError) as error:
            raise RunFailed(f"the Docker engine failed: {getattr(error, 'explanation', error)}") from error

    def _create_networks(self) -> None:
        """The agents reach nothing outside theirs. The broker needs a second one, to publish its port on."""
        networks, labels = self._engine.networks, {_LABEL: self._name}
        self._cleanup.callback(networks.create(self._name, labels=labels, internal=True).remove)
        self._to_host = networks.create(f"{self._name}-host", labels=labels)
        self._cleanup.callback(self._to_host.remove)

    def _start(self, part: Part) -> None:
        port, broker = self._address.port, part.user == BROKER
        self._containers[part.user] = container = self._engine.containers.create(
            self._image,
            [part.command],
            name=f"{self._name}-{part.service}",
            labels={_LABEL: self._name},
            environment={
                "TRUSTMESH_BROKER__URL": self._address.url(BROKER_PART.service),
                "TRUSTMESH_STATE_FILE": TESTBED_STATE_FILE,
            },
            network=self._name,
            networking_config={self._name: self._engine.api.create_endpoint_config(aliases=[part.service])},
            ports={f"{port}/tcp": (self._address.bind, port)} if broker else {},
            init=True,
            cap_drop=["ALL"],
            security_opt=["no-new-privileges:true"],
        )
        if broker:
            self._to_host.connect(container)
        container.put_archive(CONFIG_FOLDER, _archive(container_files(self._deployment.files, part.folder)))
        container.start()

    def _signal(self, part: str, signal: Signal) -> None:
        container = self._containers[part]
        with self._signaling:
            container.reload()
            match signal, container.status:
                case "kill", "running" | "paused":
                    self._killed.add(part)
                    container.kill()
                    container.wait()
                case "start", "exited":
                    container.start()
                    self._killed.discard(part)
                case "pause", "running":
                    container.pause()
                case "resume", "paused":
                    container.unpause()

    async def _watch_exits(self) -> None:
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            await self._call(self._handle_exits)

    def _handle_exits(self) -> None:
        """A part that someone kills by hand is started again, as a service manager would. A crash ends the run."""
        with self._signaling:
            filters: dict[str, Any] = {"label": f"{_LABEL}={self._name}", "status": "exited"}
            exited = self._engine.containers.list(all=True, filters=filters)
            for part, container in list(self._containers.items()):
                if container in exited and part not in self._killed:
                    status = container.wait()["StatusCode"]
                    if status == _KILLED:
                        container.start()
                    elif status or part == BROKER:
                        last_words = container.logs(tail=1).decode(errors="replace").strip()
                        raise RunFailed(f"{self._parts[part].service} ended with status {status}: {last_words}")


def _remove(container: Container) -> bytes:
    """Returns its log."""
    log = b""
    with suppress(APIError):  # Someone else has removed it.
        try:
            log = container.logs()
        finally:
            container.remove(force=True)
    return log


def _archive(files: Files) -> bytes:
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w") as archive:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size, entry.mode, entry.uid, entry.gid = len(content), 0o600, USER_ID, USER_ID
            archive.addfile(entry, io.BytesIO(content))
    return buffer.getvalue()
