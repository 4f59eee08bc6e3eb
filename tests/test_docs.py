"""The code in the README, the docs and the examples runs, and the reference names everything."""

import importlib
import inspect
import json
import re
import runpy
import sys
import tomllib
from pathlib import Path
from types import SimpleNamespace

import polars as pl
import pytest
from helpers import CUTOFF, DATA, SIGMAS

import pyatom
from pyatom import _core, cli

ROOT = Path(__file__).parent.parent
pages = SimpleNamespace(**runpy.run_path(str(ROOT / "docs" / "pages.py")))
PAGES = pages.PAGES
HIDDEN = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["pyatom"]["hidden"]
NUMBER = re.compile(r"(-?\d+\.?\d*(?:e-?\d+)?)(?: ± (\d+\.?\d*))?")


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def agree(shown, printed):
    """Whether two outputs have the same words, and numbers that differ only as chance allows.

    A solved state has other bits on another kind of processor, and a seed then gives other paths.
    """
    if NUMBER.sub("", shown).split() != NUMBER.sub("", printed).split():
        return False
    pairs = zip(NUMBER.findall(shown), NUMBER.findall(printed), strict=True)
    return all(
        float(new) == pytest.approx(float(old), abs=SIGMAS * 2**0.5 * float(error))
        if error
        else float(new) == pytest.approx(float(old), rel=0.05, abs=1e-6)
        for (old, error), (new, _) in pairs
    )


def test_an_outdated_output_would_be_noticed():
    assert agree("V  -0.25 ± 0.01  2300", "V  -0.27 ± 0.01  2310")
    for other in ("V  -0.35 ± 0.01  2300", "T  -0.25 ± 0.01  2300", "V  -0.25 ± 0.01  3000"):
        assert not agree("V  -0.25 ± 0.01  2300", other)


@pytest.mark.parametrize(
    "path", [page for page in PAGES if "```python" in page.read_text()], ids=lambda path: path.name
)
def test_a_page_prints_what_it_shows_and_quotes_true_numbers(path):
    page = pages.run(path)
    for shown, printed in page.outputs:
        assert shown is None or agree(shown, printed), "run: make pictures"
    prose = re.sub(r"<!--.*?-->|```.*?```", "", page.text, flags=re.DOTALL)
    for number, value in page.numbers:
        assert number in prose
        assert f"{value:.{len(number.partition('.')[2])}f}" == number


def test_the_manual_is_short():
    appendix = ("appendix", "performance.md")
    manual = [page for page in PAGES if not {page.name, page.parent.name} & {*appendix}]
    assert sum(len(page.read_text().split()) for page in manual) <= 17_000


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
    modules = [pyatom, *filter(inspect.ismodule, (getattr(pyatom, n) for n in pyatom.__all__))]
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


def test_the_reference_names_every_promised_attribute():
    words = set(re.findall(r"`(\w+)`", (ROOT / "docs" / "reference.md").read_text()))
    promised = json.loads((DATA / "interface.json").read_text())["names"]
    attributes = {name for owner in promised if owner[0].isupper() for name in promised[owner]}
    # `keys` is there for `dict(settings)`.
    assert attributes - words == {"keys"}


def reference_rows(heading):
    """Return the names in each row of the reference's table that has this heading."""
    table = (ROOT / "docs" / "reference.md").read_text().split(heading)[1].split("\n\n")[0]
    rows = re.findall(r"^\| (.*?) \| (.*) \|$", table, re.M)
    return {owner: re.findall(r"`(\w+)`", names) for owner, names in rows}


def test_the_reference_lists_each_name_of_a_module_once():
    listed = {}
    for owner, names in reference_rows("| In | Names |").items():
        listed.setdefault(re.search(r"`(.*?)`", owner)[1], []).extend(names)
    assert len(listed) == 7
    for name, names in listed.items():
        module = importlib.import_module(name)
        public = [own for own in module.__all__ if not inspect.ismodule(getattr(module, own))]
        assert sorted(names) == sorted(public)


@pytest.mark.parametrize(
    "kind",
    ["Hydrogen", "Dirac", "CentralState", "Superposition", "Wavefunction", "Molecule", "Grid"],
)
def test_the_reference_gives_each_state_its_properties_and_methods(kind):
    rows = reference_rows("| On | Attributes and methods |")
    [own] = [names for owner, names in rows.items() if f"`{kind}`" in owner]
    members = inspect.getmembers(
        getattr(pyatom, kind), lambda value: inspect.isroutine(value) or isinstance(value, property)
    )
    public = {name for name, _ in members if name[0] != "_"} - {*HIDDEN}
    assert public <= {*rows["Every state"], *own}
    assert len(own) == len({*own})


def test_the_paper_page_has_the_exact_crossing_rates():
    table = re.findall(r"^\| (\d+) zs \|(.*)\|$", (ROOT / "docs/paper.md").read_text(), re.M)
    assert len(table) == 3
    for step, rates in table:
        exact = CUTOFF.filter(pl.col("v_max_over_c").is_in([0.1, 1, 5]), dt_zs=int(step))
        printed = [float(rate) for rate in rates.split("|")]
        assert printed == pytest.approx(exact["crossings_per_ps"].to_list(), abs=0.051)


def test_the_full_scan_has_what_its_page_says():
    points = pl.read_csv(ROOT / "docs" / "full-scan.csv")
    assert points.height == points.n_unique(["state", "dt_zs", "v_max_over_c"]) == 64
    known = points.drop_nulls("reference")
    worst = known.group_by("state").agg(pl.len(), pl.col("miss_sigma").abs().max())
    assert sorted(worst.rows()) == [("2p0", 4, 1.4), ("2s", 24, 1.7)]
    references = runpy.run_path(str(ROOT / "benches" / "full_scan.py"))["references"]()
    for *point, value in known["state", "dt_zs", "v_max_over_c", "reference"].rows():
        assert value == references[tuple(point)][0]


def test_the_script_writes_the_data_file_of_the_full_scan(monkeypatch):
    scans = [
        pyatom.scan_cutoff(
            state, ["1 c", "2 c"], ["100 zs"], "1 fs", 8, seed=1, out=f"runs/{state}-scan-full"
        )
        for state in ("2s", "2p0")
    ]
    monkeypatch.setattr(sys, "argv", ["full_scan.py", ".", "--out", "points.csv"])
    runpy.run_path(str(ROOT / "benches" / "full_scan.py"), run_name="__main__")
    written, kept = pl.read_csv("points.csv"), pl.read_csv(ROOT / "docs" / "full-scan.csv")
    assert written.columns == kept.columns
    assert written["reference"].to_list() == [0.14074, 0.16004, 0.0998, None]
    estimates = pl.concat(scan.table["estimate"] for scan in scans)
    assert written["estimate"].to_list() == pytest.approx(estimates.to_list(), abs=5e-6)


def test_the_script_that_redraws_the_manual_finds_what_it_imports(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "docs")
    assert "outputs" in runpy.run_path(str(ROOT / "docs" / "pictures.py"))["OTHERS"]
