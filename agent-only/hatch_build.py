"""Tells hatchling where the sources and their version are."""

import runpy
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from hatchling.metadata.plugin.interface import MetadataHookInterface


def _home(root: str) -> Path:
    """One folder up in a clone, and under `trustmesh/` in an sdist."""
    here = Path(root)
    return here / "trustmesh" if (here / "PKG-INFO").exists() else here.parent


class Version(MetadataHookInterface):
    def update(self, metadata: dict[str, Any]) -> None:
        metadata["version"] = runpy.run_path(str(_home(self.root) / "common/version.py"))["VERSION"] + "+agent"


class Sources(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version == "editable":
            raise ValueError("the agent alone installs a copy. To work on the source, use `pip install -e .`")
        home = _home(self.root)
        build_data["force_include"] |= {str(home / name): f"trustmesh/{name}" for name in self.config["folders"]}
