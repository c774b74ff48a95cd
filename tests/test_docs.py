import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
regenerate = runpy.run_path(str(ROOT / "docs" / "generate.py"))["regenerate"]

pytestmark = pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name
)


def test_generated_tables_are_current(page):
    text = page.read_text(encoding="utf-8")
    assert regenerate(text) == text, "run python docs/generate.py"


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text(encoding="utf-8"))
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_relative_links_resolve(page):
    for file, anchor in re.findall(r"\]\(([^)#:\s]*)(?:#([^)]*))?\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"
