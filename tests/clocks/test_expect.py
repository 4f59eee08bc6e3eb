"""Means of outcomes, their notes, their units, and names that stay text."""

import functools
import json
import warnings

import numpy as np
import polars as pl
import pytest
from clocks.clock_helpers import WELLS

import pyatom
from pyatom import AccuracyWarning, first_time, plot

pytestmark = pytest.mark.filterwarnings("error::pyatom.AccuracyWarning")
SIDES = {"left": lambda x: x <= -1, "right": lambda x: x >= 1.5}
RIGHT = pl.col("stopped") == "right"
CLOCKS = {
    "left": lambda x: x < 0,
    "met": first_time(lambda x: x > 1),
    "root": lambda x: np.sqrt(x + 0.9),
    "S": lambda x: x,
}


@functools.cache
def run(duration=40):
    options = {"trajectories": 1000, "start": 0, "seed": 1, "every": None, "dt": 0.5}
    return pyatom.simulate(WELLS, duration, stop=SIDES, observables=CLOCKS, **options)


def test_a_mean_with_its_error_and_count():
    times = run().outcomes.filter(RIGHT)["t_end"]
    found = run().expect(["t_end", 2 * pl.col("t_end")], given=RIGHT)
    assert found.columns == ["quantity", "estimate", "stderr", "count"]
    error = pytest.approx(times.std() / np.sqrt(len(times)), rel=0.01)
    assert found.row(0) == ("t_end", pytest.approx(times.mean()), error, len(times))
    assert found["estimate"][1] == pytest.approx(2 * times.mean())
    assert f"{len(times)}" in str(found)


def test_paths_that_ran_out_of_time_are_counted_and_reported():
    stopped = run(0.5).outcomes["stopped"]
    for condition, share in (
        (RIGHT, (stopped == "right").sum()),
        (~RIGHT, stopped.ne_missing("right").sum()),
    ):
        with pytest.warns(AccuracyWarning, match=f"{stopped.null_count()} of 1,000 paths ran out"):
            assert run(0.5).expect(condition).row(0)[1::2] == (share / 1000, 1000)


def test_clocks_that_never_started_are_reported():
    met = run().outcomes["met"]
    with pytest.warns(AccuracyWarning, match=f"null for {met.null_count()} of"):
        assert run().expect("met")["count"][0] == met.count()
    with pytest.warns(AccuracyWarning, match="counts as false"):
        assert run().expect(pl.col("met") < 50)["estimate"][0] == met.count() / 1000
    with pytest.warns(AccuracyWarning, match="are left out"):
        run().expect("t_end", given=pl.col("met") < 50)


def test_an_undefined_observable_has_no_mean():
    with pytest.warns(AccuracyWarning, match="NaN"):
        assert run().expect("root").row(0) == ("root", None, None, 1000)
    with pytest.warns(AccuracyWarning, match="root is NaN"):
        run().expect(pl.col("root") > 1)
    assert run().expect("root", given=pl.col("root").is_finite())["stderr"][0] > 0


@pytest.mark.parametrize(
    ("expression", "given", "message"),
    [
        ("t_end", pl.col("trajectory") < 10, "Too few"),
        ("t_end", pl.col("trajectory") < 0, "No path"),
        ((20 * pl.col("t_end")).exp(), None, "too heavy"),
        (pl.col("t_end") - pl.col("t_end").mean(), None, "mixes"),
    ],
)
def test_errors_are_withheld(expression, given, message):
    with pytest.warns(AccuracyWarning, match=message):
        assert run().expect(expression, given)["stderr"][0] is None


def test_tails_without_a_variance_are_told_from_long_ones():
    def heavy(values):
        frame = {"step": np.zeros(len(values)), "own": values}
        with warnings.catch_warnings(action="ignore"):
            return pyatom.stats.across_trajectories(frame)["stderr"][0] is None

    random = np.random.default_rng(1)
    assert sum(heavy(random.pareto(1.2, 10_000)) for _ in range(50)) >= 47
    assert not any(heavy(random.exponential(size=2000)) for _ in range(200))


def test_an_undecided_condition_withholds_the_error():
    # At this triple root the terms cancel to rounding.
    flat = {"flat": first_time(lambda x: x**3 - 3 * x * x + 3 * x - 1 >= 0)}
    found = pyatom.simulate(WELLS, 0.05, start=0.9, trajectories=50, seed=1, observables=flat)
    with pytest.warns(AccuracyWarning, match="neither found nor ruled out"):
        assert found.expect("x_end")["stderr"][0] is None


def test_steps_that_resolve_nothing_withhold_the_error():
    with warnings.catch_warnings(action="ignore"):
        jump = pyatom.Wavefunction(lambda x: np.exp(-x * x) * np.where(x > 0.3, 2, 1), strict=False)
    found = pyatom.simulate(jump, 0.05, trajectories=50, seed=1)
    with pytest.warns(AccuracyWarning, match="jumps"):
        assert found.expect("x_end")["stderr"][0] is None


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        (("dwell",), ValueError, "choose from"),
        ((pl.col("dwell") + 1,), ValueError, "not among"),
        (("stopped",), TypeError, "compare it"),
        ((pl.col("t_end").mean(),), ValueError, "one value for each path"),
        (("t_end", "t_end"), TypeError, "must be a condition"),
        ((lambda x: x,), TypeError, "polars expression"),
    ],
)
def test_bad_expressions_are_refused(arguments, error, message):
    with pytest.raises(error, match=message):
        run().expect(*arguments)


def test_units(tmp_path):
    ends, second, metre = run().outcomes, 2.4188843e-17, 5.2917721e-11
    si = run().to_si(ends.drop("S", "root"))
    factors = {"t_end": second, "left": second, "met": second, "x_end": metre}
    for name, factor in factors.items():
        assert si[name].sum() / ends[name].sum() == pytest.approx(factor, abs=0, rel=1e-6)
    mean = run().to_si(run().expect("left"))["estimate"][0]
    assert mean == pytest.approx(si["left"].mean(), abs=0, rel=1e-9)
    folder = run().save(tmp_path / "run")
    stored, bins = (
        json.loads(pl.read_parquet_metadata(folder / f"{name}.parquet")["units"])
        for name in ("outcomes", "histograms")
    )
    assert [stored[name] for name in factors] == ["ħ/Eh"] * 3 + ["a0"]
    assert "integrand" in stored["S"]
    assert "coordinate" in bins["left"]


@pytest.mark.parametrize(
    "name", ["$x$", r"$\nonsense{$", "^a.*$", "*", '"it\'s"', "τ → ∞", "_a", "../b"]
)
def test_names_stay_text(name, tmp_path):
    observables = {name: lambda x: x < 0, "another": lambda x: x > 0}
    options = {"start": 0, "trajectories": 60, "seed": 1, "observables": observables}
    pyatom.first_passage(WELLS, {name: lambda x: abs(x) > 0.5}, out=tmp_path / "p", **options)
    passage = pyatom.load(tmp_path / "p")
    column = passage.outcomes.get_column(name)
    assert pl.read_parquet(tmp_path / "p/outcomes.parquet").equals(passage.outcomes)
    found = passage.expect(name, given=pl.col("stopped") == name)
    assert found.row(0)[:2] == (name, pytest.approx(column.mean()))
    assert passage.to_si(passage.outcomes).get_column(name).max() < 1e-15
    ax = plot.outcomes(passage, name)
    ax.figure.canvas.draw()
    for label in (ax.get_xlabel(), ax.get_legend().get_texts()[0].get_text()):
        assert label.replace(r"\$", "$").startswith(name)


@pytest.mark.parametrize("name", ["t_end", "x_start", "stopped", "trajectory", "x", ""])
def test_a_name_that_collides_is_refused(name):
    with pytest.raises(ValueError, match="has the name"):
        pyatom.simulate(WELLS, 1, observables={name: lambda x: x})


def test_the_picture_is_split_by_the_stops_with_their_shares():
    ax, stopped = plot.outcomes(run(0.5), "x_end"), run(0.5).outcomes["stopped"]
    areas = [np.diff(own.get_data().edges) @ own.get_data().values for own in ax.patches[1::2]]
    assert areas == pytest.approx([stopped.eq_missing(name).mean() for name in (*SIDES, None)])


@pytest.mark.parametrize("count", [60, 400])
def test_a_share_has_one_error_by_every_route(count):
    options = {"trajectories": count, "seed": 1}
    run = pyatom.simulate(WELLS, 0.5, **options)
    right, last = pl.col("x") > 1, pl.col("step") == run.steps_done
    ends = run.outcomes.select("trajectory", right=pl.col("x_end") > 1)
    found = [
        run.expect(pl.col("x_end") > 1),
        run.ensemble(right).tail(1),
        run.mean(pl.when(last).then(right)),
        pyatom.stats.across_trajectories(ends, ["right"]),
    ]
    centre = (ends["right"].sum() + 2) / (count + 4)
    expected = np.sqrt(centre * (1 - centre) / (count + 4))
    assert [table["stderr"].item() for table in found] == pytest.approx([expected] * 4)
    warnings.simplefilter("ignore", AccuracyWarning)
    for limit in (0.3, None):
        passage = pyatom.first_passage(WELLS, lambda x: abs(x) > 1, start=0, limit=limit, **options)
        arrived = passage.summary().filter(quantity="arrived")["stderr"].item()
        assert arrived == passage.expect(pl.col("stopped").is_not_null())["stderr"].item() > 0
