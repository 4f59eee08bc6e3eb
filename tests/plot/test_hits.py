"""Slits, hits, and what the titles and axes of pictures say."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import pyatom
from pyatom import plot


def test_the_double_slit_shows_its_slits_and_the_hits_of_all_paths():
    options = {"trajectories": 100, "diffusion": 0, "seed": 1}
    run = pyatom.simulate("double_slit", **options)
    stopped = pyatom.simulate("double_slit", stop={"screen": lambda x: x >= 100}, **options)
    exact = stopped.outcomes.drop_nulls("stopped")["y_end"].to_numpy()
    ax = plot.paths(run, ax=Figure().add_subplot())
    panel = ax.child_axes[0]
    counts, edges, _ = panel.patches[0].get_data()
    # The hits that are found between rows are those of the stop, to within 0.05 Bohr radii.
    # The histogram leaves out the furthest on each side.
    assert counts.sum() == len(exact) - 2
    fewest, most = (np.searchsorted(np.sort(exact), edges + margin) for margin in (-0.05, 0.05))
    below = 1 + np.append(0, counts.cumsum()).round()
    assert np.all((fewest <= below) & (below <= most))
    ax.figure.draw_without_rendering()
    assert panel.bbox.x0 > ax.bbox.x1
    assert panel.get_ylim() == ax.get_ylim()
    assert [text.get_text() for text in ax.get_legend().texts] == ["screen"]
    plates = [line.get_ydata() for line in ax.lines if line.get_linewidth() == 3]
    assert np.ravel(plates)[1:-1].reshape(2, 2).mean(axis=1).tolist() == [-4, 4]


@pytest.mark.parametrize(
    ("azimuth", "labels"),
    [(-90, ("$x$ ($a_0$)", "$z$ ($a_0$)")), (30, ("0.87 y − 0.50 x ($a_0$)", "$z$ ($a_0$)"))],
)
def test_a_clouds_axes_are_named_for_coordinates(azimuth, labels):
    run = pyatom.simulate("1s", steps=50, seed=1)
    ax = plot.cloud(run, azimuth=azimuth, elevation=0, ax=Figure().add_subplot())
    assert (ax.get_xlabel(), ax.get_ylabel()) == labels
