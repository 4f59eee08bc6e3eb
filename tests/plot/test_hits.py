"""Slits, hits, and what the titles and axes of pictures say."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import pyatom
from pyatom import plot
from pyatom.plot import _hits


def test_the_double_slit_shows_its_slits_and_the_hits_of_all_paths():
    options = {"trajectories": 200, "diffusion": 0, "seed": 1}
    run = pyatom.simulate("double_slit", **options)
    stopped = pyatom.simulate("double_slit", stop={"screen": lambda x: x >= 100}, **options)
    (passing,), (exact,) = (_hits.of_run(own, 50) for own in (run, stopped))
    np.testing.assert_equal(passing.paths, exact.paths)
    np.testing.assert_allclose(passing.points, exact.points, atol=0.05)

    ax = plot.paths(run, ax=Figure().add_subplot())
    assert "6 of 200 paths" in ax.get_title()
    assert ax.get_legend().texts[0].get_text() == f"{len(exact.paths)} hits"
    plates = [line.get_ydata() for line in ax.lines if line.get_linewidth() == 3]
    assert np.ravel(plates)[1:-1].reshape(2, 2).mean(axis=1).tolist() == [-4, 4]


@pytest.mark.parametrize(
    ("azimuth", "labels"),
    [(-90, ("$x$ ($a_0$)", "$z$ ($a_0$)")), (30, ("0.87 y − 0.50 x (a₀)", "$z$ ($a_0$)"))],
)
def test_a_clouds_axes_are_named_for_coordinates(azimuth, labels):
    run = pyatom.simulate("1s", steps=50, seed=1)
    ax = plot.cloud(run, azimuth=azimuth, elevation=0, ax=Figure().add_subplot())
    assert (ax.get_xlabel(), ax.get_ylabel()) == labels
