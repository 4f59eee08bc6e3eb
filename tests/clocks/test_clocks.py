"""Observables, clocks and stops, against quadratures and against identities of each path."""

import numpy as np
import polars as pl
import pytest
from clocks.clock_helpers import (
    MANY,
    PACKET,
    SIDES,
    WELLS,
    below,
    chance_of_right,
    dwell_on_the_way,
    misses,
    quad,
    run,
    traversal,
    width,
)
from helpers import SIGMAS, UNLIKELY, assert_same, sigmas
from numpy.testing import assert_allclose
from scipy import optimize, stats

import pyatom
from pyatom import first_time, last_time


def test_which_side_is_reached_first():
    exact, right = chance_of_right(-1, 0, 1.5), pl.col("stopped") == "right"
    passage = pyatom.first_passage(WELLS, SIDES, start=0, trajectories=20_000, seed=1)
    assert misses(passage.expect(right), exact) < SIGMAS
    assert misses(passage.expect(right), 1 - exact) > SIGMAS


def test_the_dwell_and_the_traversal_in_two_wells():
    clocks = {"dwell": lambda x: abs(x) < 0.5, "left": last_time(lambda x: x <= -1)}
    options = {"start": -2, "trajectories": 2000, "seed": 1, "observables": clocks}
    far = pyatom.first_passage(WELLS, lambda x: x >= 2, **options)
    assert misses(far.expect("dwell"), dwell_on_the_way(-2, 2, 0.5)) < SIGMAS
    near = pyatom.first_passage(WELLS, lambda x: x >= 1, **options)
    assert misses(near.expect(pl.col("t_end") - pl.col("left")), traversal(-1, 1)) < SIGMAS


def test_rows_alone_make_the_traversal_too_long():
    rows = run(WELLS, 60, 1500, start=-2, every=1, columns=["x"]).trajectory
    arrival = pl.col("t").filter(pl.col("x") >= 1).min().over("trajectory")
    before = rows.with_columns(arrival=arrival).filter(pl.col("t") < arrival, pl.col("x") <= -1)
    times = before.group_by("trajectory").agg(time=(pl.col("arrival") - pl.col("t")).min())
    assert sigmas(times["time"], traversal(-1, 1)) > SIGMAS


@pytest.mark.parametrize("diffusion", [0, 1])
def test_the_time_in_a_region_is_the_integral_of_its_probability(diffusion):
    regions = {"wide": (1, 3), "thin": (2, 2.001)}
    inside = {"wide": lambda x: abs(x - 2) < 1, "thin": lambda x: (x > 2) & (x < 2.001)}
    found = run(PACKET, 3, 8000, diffusion=diffusion, observables=inside).outcomes
    for name, (a, b) in regions.items():
        exact = quad(lambda t, a=a, b=b: below(b, t) - below(a, t), 0, 3)
        assert sigmas(found[name], exact) < SIGMAS < sigmas(found[name], 1.5 * exact)


def test_bohms_arrivals_follow_the_flux():
    passage = pyatom.first_passage(PACKET, lambda x: x >= 4, diffusion=0, limit=4, seed=1)
    times = passage.times["time"].drop_nulls()
    for screen, fits in ((4, True), (4.2, False)):
        law = stats.kstest(times, lambda t, x=screen: (1 - below(x, t)) / (1 - below(x, 4)))
        assert (law.pvalue > UNLIKELY) == fits


def test_bohms_clocks_are_exact_for_each_path():
    def region(x):
        return (x > 2) & (x < 3)

    starts = np.linspace(-0.7, 1.5, 12)
    clocks = {"dwell": region, "in": first_time(region), "out": last_time(region)}
    found = run(PACKET, 4, 12, start=starts, diffusion=0, observables=clocks).outcomes
    entry, leave = (
        np.array(
            [optimize.brentq(lambda t, x=x, e=edge: 2 * t + x * width(t) - e, 0, 4) for x in starts]
        )
        for edge in (2, 3)
    )
    assert_allclose(
        found.select("in", "out", "dwell").to_numpy().T, [entry, leave, leave - entry], atol=1e-4
    )


@pytest.mark.parametrize("diffusion", [0, 1])
def test_identities_of_each_path(diffusion):
    found = run(PACKET, 1, 500, diffusion=diffusion, observables=MANY, stop=SIDES).outcomes
    end = found["t_end"].to_numpy()
    assert set(found["stopped"]) == {"left", "right", None}
    assert_allclose(found["one"], end, atol=1e-12)
    assert_allclose(found["low"] + found["high"], end, atol=1e-12)
    assert_allclose(found["early"], np.minimum(end, 0.437), atol=1e-8)
    assert_allclose(found["opens"].to_numpy(), np.where(end >= 0.211, 0.211, np.nan), atol=1e-6)
    assert_allclose(found["closes"], np.minimum(end, 0.211), atol=1e-6)
    assert found["first"].is_null().equals(found["last"].is_null())
    assert ((found["first"] <= found["last"]) & (found["last"] <= found["t_end"])).all()
    assert_allclose(found.filter(pl.col("t_end") > 0, stopped="right")["x_end"], 1.5, atol=1e-2)


def test_observables_change_no_path():
    plain = run(PACKET, 1, 40, every=7)
    assert_same(plain, run(PACKET, 1, 40, every=7, observables=MANY))


@pytest.mark.parametrize("when", [{}, {"t0": 0.7, "backward": True}])
def test_the_same_bits_on_any_threads_and_after_a_resume(when, tmp_path):
    options = {"observables": MANY, "stop": SIDES, "dt": 0.01, "every": 3, **when}
    frames = ("trajectory", "averages", "outcomes")
    whole = run(PACKET, 1, 100, **options)
    assert_same(whole, run(PACKET, 1, 100, threads=3, **options), frames)
    run(PACKET, 0.37, 100, out=tmp_path / "run", **options)
    assert_same(whole, pyatom.resume(tmp_path / "run", 1), frames)
    assert_same(whole, pyatom.load(whole.save(tmp_path / "copy")), frames)


def test_a_million_paths_need_no_rows():
    found = run(WELLS, 0.01, 10**6, dt=0.01, start=2, observables={"right": lambda x: x > 0})
    assert found.trajectory.is_empty()
    assert found.expect("right").row(0)[1::2] == (pytest.approx(0.01), 10**6)


@pytest.mark.parametrize("method", ["euler", "metropolis"])
@pytest.mark.parametrize(
    "options",
    [
        {"stop": {"a": lambda r: r < 1}},
        {"observables": {"a": lambda r: r}},
        {"t0": 1},
        {"backward": True},
    ],
)
def test_only_the_adaptive_method_has_clocks(method, options):
    assert pyatom.simulate("1s", steps=2, **options).settings.method == "adaptive"
    with pytest.raises(ValueError, match=f"{next(iter(options))}=: use method='adaptive'"):
        pyatom.simulate("1s", steps=2, method=method, **options)
