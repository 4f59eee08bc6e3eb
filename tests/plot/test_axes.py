"""A plot of one panel draws on the axes that it is given."""

import inspect

import numpy as np
import pytest
from matplotlib.figure import Figure

import pyatom
from pyatom import plot


def test_only_plots_of_several_panels_lack_ax():
    lacking = {
        n for n in plot.__all__ if "ax" not in inspect.signature(getattr(plot, n)).parameters
    }
    assert lacking <= {"circulation", "convergence", "correlation", "distributions", "movie"}


def test_passage_times_on_given_axes():
    passage = pyatom.first_passage("1s", lambda r: r > 2, trajectories=500, start=(1, 1, 0), seed=1)
    fig = Figure()
    ax = fig.add_subplot()
    assert plot.passage(passage, ax=ax) is ax
    assert fig.axes == [ax]
    heights, edges, _ = ax.patches[0].get_data()
    assert heights @ np.diff(edges) == pytest.approx(1, abs=0.011)
    with pytest.raises(ValueError, match="not both"):
        plot.passage(passage, fig=fig, ax=ax)
