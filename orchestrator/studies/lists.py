"""Comma-separated lists on the command line, whose entries may be TOML with commas of its own."""

import re

_TOKEN = re.compile(r""""(?:\\.|[^"\\])*"|'[^']*'|.""", re.DOTALL)


def split_list(text: str) -> list[str]:
    """Split at the commas outside brackets, braces and quotes."""
    entries, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and depth == 0:
            entries.append("")
        else:
            entries[-1] += token
    return [entry.strip() for entry in entries if entry.strip()]
