"""`pyatom paper`, on runs shortened a thousandfold."""

import re
from concurrent.futures import Executor

import polars as pl
import pytest
from helpers import CUTOFF, DATA, SIGMAS

import pyatom
from pyatom import units
from pyatom.paper import chain, claims, figures, runs

EXACT = CUTOFF.with_columns(
    dt=pl.col("dt_zs") * units.time("1 zs"), v_max=pl.col("v_max_over_c") * units.speed("1 c")
)


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        for name, settings in runs.RUNS.items():
            shorter = {"sphere": 1, "2s-tail": 20, "2p0-tail": 20}.get(
                name, 100 if "5zs" in name else 1000
            )
            patch.setitem(
                runs.RUNS, name, settings | {"duration": units.time(settings["duration"]) / shorter}
            )
        patch.setattr(runs, "SHORT_SCAN", "0.05 fs")
        folder = tmp_path_factory.mktemp("paper") / "the paper"
        pyatom.paper.reproduce(folder)
        yield folder


def test_every_figure_its_data_and_the_report(paper):
    for name in [*(f"{number:02}" for number in range(1, 13)), "A1", "A2"]:
        assert (paper / f"figure-{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (paper / f"figure-{name}.pdf").read_bytes().startswith(b"%PDF")
        assert pl.read_parquet(paper / f"figure-{name}.parquet").height
    report = (paper / "report.html").read_text()
    assert re.findall(r'(?:src|href)="(.{10})', report) == ["data:image"] * 14
    assert (
        report.count('class="agrees"')
        == pl.read_parquet(paper / "numbers.parquet").filter(verdict="agrees").height
        > 20
    )


def test_redrawing_and_resuming_simulate_nothing(paper):
    def stored():
        return {path: path.stat().st_mtime_ns for path in paper.glob("runs/**/*.npz")}

    # The base class takes no task.
    before, idle = stored(), Executor()
    untouched = (paper / "figure-03.png").stat().st_mtime_ns
    (paper / "figure-10.png").unlink()
    report = pyatom.paper.reproduce(paper, [10], executor=idle)
    assert report == pyatom.resume(paper, executor=idle) == paper / "report.html"
    assert stored() == before != {}
    assert (paper / "figure-10.png").exists()
    assert (paper / "figure-03.png").stat().st_mtime_ns == untouched


def test_a_wrong_run_fails_its_verdicts(paper):
    right = {name: pyatom.load(paper / "runs" / name) for name in runs.CIRCULATING}
    assert {claim.verdict for claim in claims.check("10", right)} == {"agrees"}
    helium = pyatom.simulate(
        pyatom.Hydrogen(2, 1, 1, Z=2), "50 fs", method="euler", seed=1, every=None
    )
    assert claims.check("9", right | {runs.CIRCULATING[0]: helium})[0].verdict == "disagrees"


def test_verdicts():
    claim = claims.Claim("x", 1.0, 1.2, 0.1)
    changes = [
        {},
        {"ours": 0.6},
        {"ours": 0.6, "allowance": 0.2},
        {"ours": 0.6, "at_most": True},
        {"error": None},
    ]
    assert [claim._replace(**change).verdict for change in changes] == [
        "agrees",
        "disagrees",
        "agrees",
        "agrees",
        "undecided",
    ]


def test_the_first_visit_is_read_from_the_path():
    run = pyatom.simulate(
        "2s",
        steps=7,
        dt=1,
        v_max=1e-9,
        start=(3, 1, 0),
        noise=[[[kick, 0, 0] for kick in (-1.1, 1, -1, -1, 0, 2, -2)]],
    )
    assert figures.first_visit(run) == (2, 6)
    assert figures.first_visit(pyatom.simulate("2s", steps=7, start=(5, 1, 0))) is None


def test_unknown_figures_and_used_folders_are_refused(tmp_path):
    with pytest.raises(ValueError, match="'13'.*A2"):
        pyatom.paper.reproduce(tmp_path, [13])
    (tmp_path / "thesis.tex").touch()
    with pytest.raises(pyatom.StorageError, match="other data"):
        pyatom.paper.reproduce(tmp_path, [1])
    with pytest.raises(pyatom.StorageError, match="holds a passage: choose a new"):
        pyatom.paper.reproduce(DATA / "format-4" / "passage", [1])


def test_the_exact_curves_meet_the_table_and_tend_to_their_limit():
    for dt, v_max, exact in EXACT.select("dt", "v_max", "T_r").rows()[::3]:
        assert chain.stepped(dt, v_max) == pytest.approx(exact, rel=5e-4)
    light, dt = units.speed("1 c"), units.time("5 zs")
    assert chain.limit(light / 100) == pytest.approx(chain.stepped(dt, light / 100), rel=1e-4)
    # From the closed form of the density, integrated with mpmath.
    assert chain.limit(light) == pytest.approx(0.1237403, rel=2e-5)


def test_figure_12_holds_the_limit_and_claims_no_plateau_in_noise(paper):
    limit = pl.read_parquet(paper / "figure-12.parquet").filter(dt=0)
    assert set(limit["state"]) == {"2s", "2p0"}
    numbers = pl.read_parquet(paper / "numbers.parquet")
    assert set(numbers.filter(pl.col("what").str.ends_with("plateau"))["verdict"]) == {"undecided"}


@pytest.mark.parametrize(("error", "drawn"), [(0.002, True), (0.1, False)])
def test_a_plateau_is_drawn_only_where_the_errors_support_it(error, drawn):
    table = EXACT.select("dt", "v_max", estimate=0.125, stderr=0.125 * error)
    assert bool(pyatom.plot.cutoff_scan(pyatom.Scan(table)).patches) == drawn


def test_the_turns_of_every_path_count():
    runs = [
        pyatom.simulate(name, 400, dt=0.05, v_max=5, trajectories=200, every=400, seed=1)
        for name in ("2p0", "2p+1")
    ]
    ax = pyatom.plot.circulation(runs, 200).axes[1]
    counts = [re.findall(r"(\d+) of (\d+)", label) for label in ax.get_legend_handles_labels()[1]]
    ((still, total),), ((turning, _),), _ = counts
    assert total == "400"
    assert abs(int(still) - 200) < SIGMAS * 10 < abs(int(turning) - 200)
