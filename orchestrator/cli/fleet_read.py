"""`trustmesh fleet read`."""

import asyncio
from pathlib import Path

import typer

from ...agents.config import ConfigFile, load_config
from ...broker.errors import BrokerError, LoginRefused
from ...broker.messages import Input
from ...common.errors import InputError
from ...common.validation import validate
from ...consensus.quantities import shown
from ..deploy.contents import SENSOR_FILE
from ..fleet.changes import check_members
from ..fleet.deployed import DeployedFleet, find_deployment
from ..fleet.journal import exclusive
from ..fleet.readings import NotTaken, checked_reading, give_reading, parse_reading
from .console import complain, output, status


def send_reading(folder: Path, name: str, words: list[str], weight: float | None, wait: float) -> None:
    typed = parse_reading(words)
    with exclusive(folder := find_deployment(folder), status.print):  # The commands share the login that watches.
        fleet = DeployedFleet(folder)
        check_members(fleet.roster, name)
        if not (file := folder / fleet.part(name).folder / SENSOR_FILE).exists():
            raise InputError(f"{file} is missing, and nothing else may give {name!r} a reading. Copy it back.")
        table = checked_reading(typed, config := fleet.settings.config_of(name))
        message = validate(Input, {"value": typed, "weight": weight}, "the reading")
        try:
            sensor = load_config(ConfigFile, file).broker
            after = asyncio.run(give_reading(name, message, table, sensor, fleet.login, max(wait, 1)))
        except NotTaken as error:
            complain(f"{name!r} {error}")
            raise typer.Exit(1) from None
        except BrokerError as error:
            if not fleet.brokers.names:
                raise
            stale = isinstance(error, LoginRefused)
            advice = "`trustmesh fleet confirm` says what the broker lacks." if stale else "Is `fleet up` running?"
            raise BrokerError(f"{error} {advice}") from None

    for quantity, numbers in table.items():
        of = f" of {quantity}" if config.quantities else ""
        held = (after.readings or {}).get(quantity)
        weighted = f", with weight {held.weight:g}" if held and held.weight != 1 else ""
        if numbers:
            output.print(f"{name!r} took the reading{of} {shown(numbers)}{weighted}.")
        else:
            output.print(f"{name!r} has no reading{of} now, and follows the others.")
