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


def test_relative_links_resolve(page):
    targets = re.findall(r"\]\(([^)#:\s]+)(?:#[^)]*)?\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
