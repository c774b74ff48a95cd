"""The `setup` container of a compose file: it hands each part's folder to that part's volume.

Given a scenario, it first makes the deployment, and keeps it for as long as the scenario stays the same.
"""

import os
import re
import sys
from contextlib import suppress
from pathlib import Path

from ..scenario import load_scenario, prepare
from .blueprint import Files, blueprint_of, scenario_files
from .broker_address import BrokerAddress
from .contents import OPERATOR_FILE, certificate_file, plan_deployment
from .folder import MANIFEST, read_manifest, write_deployment, write_private
from .image import USER_ID
from .parts import ORCHESTRATOR_PART

_DEPLOYMENT, _VOLUMES, _RUNS, _OWNER = map(Path, ("/deployment", "/parts", "/runs", "/owner"))


def container_files(files: Files, folder: str) -> Files:
    """What the container of the part in `folder` gets, out of a whole deployment's `files`."""
    own = {name.removeprefix(f"{folder}/"): content for name, content in files.items() if name.startswith(f"{folder}/")}
    if config := own.get("mosquitto.conf"):  # In a container, the published port decides who can connect.
        own["mosquitto.conf"] = re.sub(rb"(?m)^(listener [1-9]\d*) \S+", rb"\1 0.0.0.0", config)
    if folder == ORCHESTRATOR_PART.folder:
        own |= {name: files[name] for name in (OPERATOR_FILE, certificate_file(OPERATOR_FILE)) if name in files}
    return own


def _deploy_once(scenario: str) -> None:
    experiment = prepare(load_scenario(scenario))
    saved = _DEPLOYMENT / ORCHESTRATOR_PART.folder / "scenario.toml"
    whole = (_DEPLOYMENT / MANIFEST).exists() and all(
        (_DEPLOYMENT / name).exists() for name in read_manifest(_DEPLOYMENT).files
    )
    if not whole or saved.read_bytes() != scenario_files(experiment)[saved.name]:
        write_deployment(plan_deployment(blueprint_of(experiment), [BrokerAddress()]), _DEPLOYMENT)
        print("Made new credentials.")


def _fill_volumes() -> None:
    manifest = read_manifest(_DEPLOYMENT)
    files = {name: (_DEPLOYMENT / name).read_bytes() for name in manifest.files if (_DEPLOYMENT / name).exists()}
    for service, folder in manifest.folders.items():
        if (volume := _VOLUMES / service).is_dir():  # The user may have moved a part out of the compose file.
            for name, content in container_files(files, folder).items():
                if not (volume / name).exists() or (volume / name).read_bytes() != content:  # The part may be running.
                    write_private(volume, name, content)
            volume.chmod(0o700)
            for path in (volume, *volume.rglob("*")):
                with suppress(FileNotFoundError):  # A running agent's draft of its state.
                    os.lchown(path, USER_ID, USER_ID)


def _open_results() -> None:
    """Docker makes a missing folder as root. Let the orchestrator write there, and the host's user remove it all."""
    owner, results = _OWNER.stat(), _RUNS / "compose"
    if _RUNS.stat().st_uid == 0:
        os.chown(_RUNS, owner.st_uid, owner.st_gid)
    results.mkdir(exist_ok=True)
    os.chown(results, USER_ID, owner.st_gid)
    results.chmod(0o2775)


def main(scenario: str | None = None) -> None:
    if scenario:
        _deploy_once(scenario)
    _fill_volumes()
    if _RUNS.is_dir():
        _open_results()


if __name__ == "__main__":
    main(*sys.argv[1:])
