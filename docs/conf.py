"""Sphinx's settings for `make docs`.

The source folder is the repository, so a link means the same there and on the site.
"""

import re
import shutil
import sys
from pathlib import Path

from sphinx.application import Sphinx
from sphinx.util import logging

import pyatom

DOCS = Path(__file__).parent
sys.path.insert(0, str(DOCS))

project = "pyatom"
release = pyatom.__version__
extensions = ["myst_parser", "sphinx.ext.autosummary", "sphinx.ext.napoleon", "api_pages"]
root_doc = "README"
include_patterns = [
    "README.md",
    "CHANGELOG.md",
    "docs/*.md",
    "docs/appendix/*.md",
    "docs/api/*.rst",
    "examples/README.md",
]
exclude_patterns = [".*", "runs", "rust", "site", "target", "tests"]

myst_heading_anchors = 4
smartquotes_action = "D"  # Dashes only, since quotes in docstrings are Python's.
highlight_language = "none"
default_role = "py:obj"
autodoc_typehints = "none"  # The docstrings say what is accepted, without private aliases.
autodoc_member_order = "bysource"
autosummary_generate = False
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]  # Allows several names on a line.
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"pyatom {release}"
html_show_copyright = False
html_copy_source = False

_LISTED = re.compile(r"^\| \[.*?\]\((.*?)\.md\)", re.MULTILINE)
_REMOTE = re.compile(r"<(?:script|link|img)\b[^>]*\b(?:src|href)=\"(?:https?:)?//[^\"]*")


def add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    """List the pages in the order of the README's table and the appendix's, and then any others."""
    if page == root_doc:
        appendix = (DOCS / "appendix.md").read_text(encoding="utf-8")
        listed = _LISTED.findall(source[0]) + [f"docs/{name}" for name in _LISTED.findall(appendix)]
        pages = (*DOCS.glob("*.md"), *DOCS.glob("appendix/*.md"))
        found = sorted(path.relative_to(DOCS.parent).with_suffix("").as_posix() for path in pages)
        entries = "\n".join(dict.fromkeys(listed + found))
        source[0] += f"\n```{{toctree}}\n:hidden:\n\n{entries}\n```\n"


def finish(app: Sphinx, error: Exception | None) -> None:
    """Make the README the front page, and object to whatever a page would fetch."""
    if error is None:
        shutil.copy(app.outdir / "README.html", app.outdir / "index.html")
        for page in app.outdir.rglob("*.html"):
            for tag in _REMOTE.findall(page.read_text(encoding="utf-8")):
                logging.getLogger(__name__).warning("%s needs the network: %s", page, tag)


def setup(app: Sphinx) -> None:
    """Connect the hooks."""
    app.connect("source-read", add_contents)
    app.connect("build-finished", finish)
