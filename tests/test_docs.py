"""The manual is current, its links hold, and its site builds and can be searched."""

import os
import re
import subprocess
import sys
from importlib import import_module

import pytest
from playwright.sync_api import expect

from support import ROOT
from support.browser import browser, page

__all__ = ["browser", "page"]

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.rglob("*.md"))]
SMALL_MANUAL = {
    "README.md": "# Product\n\n## Limits\n",
    "docs/README.md": "# Manual\n\n## Start\n\n[Second](start/b.md), [First](start/a.md)\n\n## More\n\n[Last](c.md)\n",
    "docs/start/a.md": "# A\n\n## agent.toml\n\n## 1. `set_input`\n\n## Twice\n\n## Twice\n",
    "docs/start/b.md": "# B\n\n[1](a.md#agenttoml) [2](a.md#1-set_input) [3](a.md#twice-1) [4](#b)\n",
    "docs/c.md": "# C\n\n[file](../examples/robot.py) [folder](../examples) [limits](../README.md#limits)\n",
    "examples/robot.py": "steer(1 < 2)\n",
}


@pytest.fixture
def tooling(monkeypatch):
    monkeypatch.syspath_prepend(DOCS)
    return lambda name: import_module(f"tooling.{name}")


def build(repository, site):
    """With the options of `make docs`."""
    [options] = re.findall(r"sphinx-build (.*) \. build/site", (ROOT / "Makefile").read_text(encoding="utf-8"))
    command = [sys.executable, "-m", "sphinx", *options.split(), repository, site]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=600)


def build_small(folder, changes):
    for name, text in (SMALL_MANUAL | changes).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")
    return build(folder, folder / "build/site")


def assert_no_dead_ends(site):
    """Every link and resource in the HTML is a file of the site, and has its anchor."""
    texts = {file: file.read_text(encoding="utf-8") for file in site.rglob("*.html")}
    for file, text in texts.items():
        for path, anchor in set(re.findall(r'(?:href|src)="([^"#:?]*)(?:\?[^"]*)?(?:#([^"]*))?"', text)):
            target = (file.parent / path).resolve() if path else file
            assert target.is_file() and target.is_relative_to(site), f"{file}: {path}"
            assert not anchor or f'id="{anchor}"' in texts[target], f"{file}: {path}#{anchor}"


def test_the_generated_pages_are_current_in_any_terminal_and_folder(tmp_path):
    odd = os.environ | {"COLUMNS": "30", "TRUSTMESH_HEALTH_FILE": str(tmp_path)}
    command = [sys.executable, DOCS / "generate.py", "--check"]
    done = subprocess.run(command, cwd=tmp_path, env=odd, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr


def test_the_references_have_every_released_command_flag_and_name():
    commands, api = ((DOCS / "reference" / name).read_text(encoding="utf-8") for name in ("commands.md", "api.md"))
    sections = dict(re.findall(r"(?ms)^#+ (trustmesh[^\n]*)\n(.*?)(?=^#)", commands))
    for file in ROOT.glob("tests/released/files/*/surface.txt"):
        surface = file.read_text(encoding="utf-8")
        for command, flag in re.findall(r"(?m)^(trustmesh[a-z -]*?) (--[\w-]+)", surface):
            assert re.search(rf"`{flag}[ `]", sections[command]), f"{command} {flag}"
        for names in re.findall(r"(?m)^(?:agents|agents.testing|broker|consensus|orchestrator) has (.*)", surface):
            assert [name for name in names.split(", ") if f"\n### {name}\n" not in api] == []


@pytest.mark.parametrize(
    ("written", "rebased"),
    [
        ("[a](reference/flow.md#the-rule)", "[a](flow.md#the-rule)"),
        ("[a](upgrading.md)", "[a](../upgrading.md)"),
        ("[a](reference/agent.md#scores)", "[a](#scores)"),
        ("[a](#scores) [b](https://example.org/a.md)", "[a](#scores) [b](https://example.org/a.md)"),
    ],
)
def test_a_link_in_the_source_becomes_relative_to_its_page(tooling, written, rebased):
    assert tooling("markdown").rebased(written, DOCS / "reference/agent.md") == rebased


@pytest.mark.parametrize("file", PAGES, ids=lambda file: file.relative_to(ROOT).as_posix())
def test_links_hold_in_the_repository(tooling, file):
    assert list(tooling("links").broken_links(file, ROOT)) == []


def test_the_site_follows_the_index_and_keeps_every_link(tmp_path):
    done, site = build_small(tmp_path, {}), tmp_path / "build/site"
    assert done.returncode == 0, done.stderr
    assert_no_dead_ends(site)
    sidebar = (site / "docs/c.html").read_text(encoding="utf-8").partition('class="sidebar-tree"')[2]
    assert re.findall(r">(\w+)</(?:a|span)>", sidebar)[:5] == ["Start", "Second", "First", "More", "Last"]
    assert 'id="agenttoml"' in (site / "docs/start/a.html").read_text(encoding="utf-8")
    assert "steer" in (site / "examples/robot.py.html").read_text(encoding="utf-8")
    assert (site / "examples/robot.py").read_text(encoding="utf-8") == SMALL_MANUAL["examples/robot.py"]


@pytest.mark.parametrize(
    ("name", "text", "complaint"),
    [
        ("docs/c.md", "[a](start/gone.md)", "c.md:3: WARNING: broken link start/gone.md: there is no such file"),
        ("docs/c.md", "[a](start/a.md#gone)", "broken link start/a.md#gone: there is no such heading"),
        ("docs/new.md", "Text.", "new.md: WARNING: document isn't included in any toctree"),
    ],
    ids=["link", "anchor", "navigation"],
)
def test_one_mistake_fails_the_build(tmp_path, name, text, complaint):
    done = build_small(tmp_path, {name: f"# Title\n\n{text}\n"})
    assert done.returncode != 0
    assert complaint in done.stderr


def test_the_build_names_every_kind_of_broken_link(tmp_path):
    links = ["#gone", "../examples/gone.py", "../README.md#gone", "../..", "/docs/c.md"]
    links += ["start/a", "start/a.md#agent-toml"]  # Sphinx would follow these, but GitHub does not.
    images = ["gone.png", "https://example.invalid/a.png"]
    text = " ".join([*(f"[a]({link})" for link in links), *(f"![a]({image})" for image in images)])
    done = build_small(tmp_path, {"docs/c.md": f"# C\n\n| In a table |\n|---|\n| {text} |\n"})
    assert done.returncode != 0
    assert re.findall(r"broken link (\S+):", done.stderr) == links + images


@pytest.mark.long
def test_the_whole_site_can_be_searched_with_no_network(tmp_path, page):
    done = build(ROOT, tmp_path)
    assert done.returncode == 0, done.stderr
    assert_no_dead_ends(tmp_path)
    home, outside = "http://manual.invalid/", []

    def serve(route):
        if (url := route.request.url).startswith(home):
            route.fulfill(path=tmp_path / url.removeprefix(home).partition("?")[0])
        else:
            outside.append(url)
            route.abort()

    page.route("**/*", serve)
    page.goto(f"{home}index.html")
    sections = ["Start", "Concepts", "Run a fleet", "Research", "Reference", "Measurements"]
    expect(page.locator(".sidebar-tree .caption-text")).to_have_text(sections, timeout=60_000)
    page.get_by_placeholder("Search").fill("input_max_age")
    page.keyboard.press("Enter")
    page.locator("ul.search a[href*='reference/agent.html']").first.click()
    expect(page.locator("article")).to_contain_text("input_max_age", timeout=60_000)
    assert not outside
