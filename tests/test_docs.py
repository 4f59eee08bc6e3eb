"""The code in the README, the docs and the examples runs, and the reference names everything."""

import re
import runpy
from pathlib import Path

import pytest

import pyatom
from pyatom import _core, cli

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# Blocks that need a cluster are fenced as `py`, and so are left out.
CODE = {
    page.name: "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))
    for page in PAGES
}


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", [name for name, code in CODE.items() if code])
def test_page(page, capsys):
    exec(compile(CODE[page], page, "exec"), {})
    assert capsys.readouterr().out


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_example(script, capsys, tmp_path):
    runpy.run_path(str(script))
    assert capsys.readouterr().out or any(tmp_path.glob("*.png"))
    assert f"`{script.name}`" in (ROOT / "examples" / "README.md").read_text()


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_reference_is_complete():
    words = set(re.findall(r"[\w-]+", (ROOT / "docs" / "reference.md").read_text()))
    modules = (pyatom, pyatom.plot, pyatom.stats, pyatom.control, pyatom.units, pyatom.paper)
    options = {
        option.opts[0]
        for command in cli.commands.commands.values()
        for option in command.params
        if option.opts[0].startswith("--")
    }
    assert {name for module in modules for name in module.__all__} | {
        *_core.COLUMNS,
        *_core.TOTALS,
    } | options <= words
