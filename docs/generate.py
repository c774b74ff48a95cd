"""Writes the command and API references and the tables of keys, all from the code.

A link in a docstring or in a field's description is written relative to docs/.
"""

import argparse
import sys
from pathlib import Path

from tooling import api
from tooling.commands import commands_page
from tooling.key_tables import with_key_tables
from tooling.markdown import DOCS


def stale_pages() -> dict[Path, str]:
    """Each page that differs from the code, with the text that it should have."""
    present = {page: page.read_text(encoding="utf-8") for page in sorted(DOCS.rglob("*.md"))}
    fresh = {page: with_key_tables(text, page) for page, text in present.items()}
    fresh |= {DOCS / "reference" / "commands.md": commands_page(), api.PAGE: api.api_page()}
    return {page: text for page, text in fresh.items() if text != present.get(page)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="Write nothing, and fail if a page is out of date.")
    check, stale = parser.parse_args().check, stale_pages()
    if check and stale:
        sys.exit(f"Out of date: {', '.join(str(page.relative_to(DOCS)) for page in stale)}. Run docs/generate.py.")
    for page, text in stale.items():
        page.write_text(text, encoding="utf-8", newline="\n")
        print(f"wrote {page.relative_to(DOCS.parent)}")


if __name__ == "__main__":
    main()
