"""The check that paths in the flying packet keep its Born law, whatever kind of state holds it."""

import numpy as np
import polars as pl
import pytest
from clocks.clock_helpers import below, width
from helpers import SIGMAS, UNLIKELY
from numpy.testing import assert_allclose
from scipy import stats

import pyatom


def fits(x, t):
    return stats.kstest(x, lambda x: below(x, t)).pvalue > UNLIKELY


def assert_born_law(state, t0, backward, *, exact=True):
    sign, options = -1 if backward else 1, {"trajectories": 3000, "seed": 1, "dt": 0.05}
    times = t0 + sign * np.array([0, 1, 2])
    run = pyatom.simulate(
        state, 2, t0=t0, backward=backward, every=20, snapshots=times[1:], **options
    )
    for frame in (run.trajectory, run.ensemble("x"), run.relaxation(8)):
        assert_allclose(frame["t"].unique(maintain_order=True), times)
    for frame in (run.running, run.histograms):
        assert_allclose(frame["t"].unique(maintain_order=True), times[1:])
    assert fits(run.outcomes["x_start"], t0)
    assert fits(run.outcomes["x_end"], times[-1])
    assert not fits(run.outcomes["x_end"], times[-1] + 0.2 * width(t0))
    assert_allclose(run.outcomes["t_end"], times[-1])
    assert (run.relaxation(8).select(pl.col("H") < 5 * pl.col("floor")))["H"].all()
    x = run.summary().row(0, named=True)
    assert abs(x["estimate"] - 2 * times[1]) < SIGMAS * x["stderr"]
    assert pyatom.stats.across_trajectories(run.running)["estimate"][0] == pytest.approx(
        x["estimate"]
    )
    assert run.histograms.filter(t=run.histograms["t"][-1])["count"].sum() > 0.999 * 3000 * 40
    if exact:
        assert x["exact"] == pytest.approx(2 * times[1], abs=1e-3)
        bins = run.histograms.filter(t=run.histograms["t"][-1])
        centre = (bins["born"] * (bins["right"] ** 2 - bins["left"] ** 2) / 2).sum()
        assert centre == pytest.approx(2 * times[1] - 0.05 * sign, rel=1e-3, abs=0.01)
