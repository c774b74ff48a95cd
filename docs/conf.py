"""Sphinx's settings, for `make docs`. The source folder is the repository, so that the README is in the site too."""

import runpy
import sys
from pathlib import Path

_DOCS = Path(__file__).resolve().parent
sys.path.insert(0, str(_DOCS))

project = "trustmesh"
release = runpy.run_path(str(_DOCS.parent / "common" / "version.py"))["VERSION"]
extensions = ["myst_parser", "tooling.navigation", "tooling.repository_files"]

root_doc = "docs/README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs", "docs/**"]
exclude_patterns = [".*", "build", "runs"]

myst_heading_anchors = 6
smartquotes = False  # It would turn the `--` of an option into a dash.
highlight_language = "text"
suppress_warnings = ["misc.highlighting_failure"]  # An example may leave something out with `...`.

html_theme = "furo"
html_title = f"trustmesh {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_search_scorer = str(_DOCS / "tooling" / "search_scorer.js")
html_copy_source = False
html_show_copyright = False
html_use_index = False
