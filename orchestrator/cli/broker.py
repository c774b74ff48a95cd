"""`trustmesh broker`."""

from pathlib import Path

from ...broker.mosquitto import CONFIG_FILE, find_mosquitto, read_listeners
from ...broker.reloader import become_mosquitto
from ...broker.startup import check_can_start
from ...common.errors import InputError
from ...common.files import file_in
from .console import status
from .options import ConfigOption


def broker(config: ConfigOption = Path(CONFIG_FILE)) -> None:
    """Run a deployment's Mosquitto, with its passwords, ACL and certificate. It reloads when they change."""
    config = file_in(config, CONFIG_FILE)
    listeners = read_listeners(config)
    program = mosquitto_for(config)
    for port, address in listeners:
        status.print(f"Starting Mosquitto on port {port} of {address}.")
    become_mosquitto(program, config)


def mosquitto_for(config: Path) -> Path:
    """The program, if it would start."""
    if not (found := find_mosquitto()):
        raise InputError(
            "Mosquitto is not installed, and a deployment needs it as its broker. Install it, as with "
            "`sudo apt install mosquitto` or `brew install mosquitto`, or give its path in TRUSTMESH_MOSQUITTO."
        )
    check_can_start(program := Path(found).absolute(), config)
    return program
