"""Puts the files of `page/` and a run's data into one HTML document that loads nothing else."""

import hashlib
from base64 import b64encode
from pathlib import Path
from string import Template
from typing import Any

from pydantic_core import to_json

from ..results.result import MEANINGS

MAX_EVENTS = 5000

# They are joined in this order into one script, since a page opened from a file cannot import modules.
_SCRIPTS = ("text", "run", "layout", "canvas", "network", "chart", "feed")
_SCRIPTS_BY_KIND = {"run": ("charts", "inspector", "main"), "fleet": ("fleet", "fleet_charts", "robots", "fleet_main")}


def render_page(data: dict[str, Any], kind: str = "run") -> str:
    style, script = _asset("style.css"), "\n".join(_asset(f"{name}.js") for name in _SCRIPTS + _SCRIPTS_BY_KIND[kind])
    policy = (
        f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}; img-src data:; "
        f"base-uri 'none'; form-action 'none'; connect-src '{'self' if 'token' in data else 'none'}'"
    )
    # Without a "<", no name can close the element that holds the data.
    embedded = to_json(data | {"meanings": MEANINGS}, inf_nan_mode="null").decode().replace("<", "\\u003c")
    shell = Template(_asset("index.html"))
    return shell.substitute(policy=policy, style=style, panels=_asset(f"{kind}.html"), script=script, data=embedded)


def _asset(name: str) -> str:
    return (Path(__file__).parent / "page" / name).read_text(encoding="utf-8")


def _digest(inline: str) -> str:
    return f"'sha256-{b64encode(hashlib.sha256(inline.encode()).digest()).decode()}'"
