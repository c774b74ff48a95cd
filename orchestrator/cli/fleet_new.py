"""`trustmesh fleet new`."""

from dataclasses import replace
from pathlib import Path

from ...broker.topics import OPERATOR
from ...common.errors import InputError
from ...common.files import MAX_SETTINGS_BYTES, read_text
from ..deploy.broker_address import is_loopback
from ..deploy.contents import plan_deployment
from ..deploy.folder import MANIFEST, write_deployment
from ..deploy.parts import USUAL_FOLDER
from ..deploy.systemd import install_command
from ..deploy.template import Keys
from ..fleet.assignments import calibration_settings, parse_settings
from ..fleet.budgets import fleet_factor, guarantee
from ..fleet.founding import found_fleet, read_links
from .broker_options import BrokerChoice, named
from .console import notify, output, telling_how_files_read
from .shell import as_typed, program


def write_fleet(
    folder: Path,
    names: list[str],
    links_file: Path | None,
    keys: Keys,
    assignments: list[str],
    calibration: Path | None,
    broker: BrokerChoice,
    *,
    overwrite: bool,
) -> None:
    with telling_how_files_read():
        links = read_links(names, links_file)
    settings = parse_settings(assignments, keys.get("quantities", ()))
    if calibration:
        settings |= calibration_settings(calibration)
    blueprint, config = found_fleet(links, keys, settings, factor := fleet_factor(links))
    if calibration:
        blueprint = replace(blueprint, calibration=read_text(calibration, MAX_SETTINGS_BYTES).encode())
    deployment = plan_deployment(blueprint, broker.addresses, broker.keys, signed=broker.signed)
    _claim(folder, overwrite=overwrite)
    write_deployment(deployment, folder)
    for doubt in broker.doubts(login := deployment.logins[OPERATOR]):
        notify(doubt)

    if config.protocol.detector == "none":
        detector = "With no detector, only a value outside the range gets a robot caught."
    else:
        detector = "A link counts only while the sensors at both of its ends give scores."
    output.print(f"Wrote a fleet of {len(links):,} robots to {folder}, for {named(login)}.")
    promise = guarantee(config, len(links), factor, signed=broker.signed)
    output.print(f"None has a reading yet. {detector}\n", *promise, sep="\n")

    where = [] if folder in (Path(), Path(USUAL_FOLDER)) else ["--dir", str(folder)]
    reading = []
    for name, quantity in config.layout.quantities.items():
        middle = ",".join([f"{sum(quantity.range) / 2:g}"] * quantity.dimensions)
        reading.append(f"{name}={middle}" if config.quantities else middle)
    commands = [["up", *where], ["read", next(iter(links)), *reading, *where]] * (broker.is_own or broker.signed)
    if commands:
        output.print("\nTry it on this machine, in two terminals:")
    for words in commands:
        output.print(f"  {as_typed([*program(), 'fleet', *words])}")
    again = "make it with --host and --tls, " * all(is_loopback(it.host) for it in login.each)
    first = next(part for part in deployment.parts if part.command == "agent")
    output.print(
        f"For real robots, {again}copy each folder of {folder / 'agents'} to its robot with a clone of trustmesh, and "
        f"install it there, as in `{install_command(first)}`."
    )


def _claim(folder: Path, *, overwrite: bool) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        is_empty = not any(folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder}: cannot write a fleet there ({error.strerror}).") from error
    if not is_empty and not (folder / MANIFEST).exists():
        raise InputError(f"{folder} is neither empty nor a fleet, so it is left alone. Choose another --dir.")
    if not is_empty and not overwrite:
        raise InputError(f"{folder} holds a fleet already. Choose another --dir, or pass --overwrite.")
