"""Reads the file that `protocol.calibration` names."""

from pathlib import Path

from ..common.errors import InputError
from ..common.files import read_toml
from ..common.validation import validate
from ..consensus import Protocol
from ..consensus.calibration import Calibration

_HOW = "`trustmesh calibrate` makes one from a recording of honest links"


def with_calibration_read(protocol: Protocol) -> Protocol:
    """`protocol` with the calibration's content in place of its path."""
    if protocol.calibration is None and protocol.detector == "fitted":
        raise InputError(f"the fitted detector needs protocol.calibration, a file. {_HOW}.")
    if not isinstance(protocol.calibration, str):
        return protocol
    return protocol.model_copy(update={"calibration": read_calibration(Path(protocol.calibration))})


def read_calibration(path: Path) -> Calibration:
    try:
        table = read_toml(path)
    except InputError as error:
        raise InputError(f"{error} It should be a calibration; {_HOW}.") from error
    if not {"format_version", "checks"} <= table.keys():
        raise InputError(f"{path}: not a calibration, which has a format_version and checks. {_HOW}.")
    calibration = validate(Calibration, table, path)
    if not calibration.can_exclude:
        raise InputError(f"{path}: no load can pass its limit, so no link would ever be excluded. {_HOW}.")
    return calibration
