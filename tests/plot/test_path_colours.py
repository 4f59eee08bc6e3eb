"""A path's colour tells its outcome, its spin or its start, in plots and in the viewer."""

import numpy as np
import polars as pl
import pytest
from matplotlib.colors import to_hex, to_rgb
from view.view_helpers import unpacked

import pyatom
from pyatom import plot


def colours(ax):
    return [to_hex(line.get_color()) for line in ax.lines if line.get_marker() == "o"]


def key(ax):
    legend = ax.get_legend()
    pairs = zip(legend.get_texts(), legend.legend_handles, strict=True) if legend else ()
    return {
        text.get_text(): to_hex(own.get_color()) for text, own in pairs if hasattr(own, "get_color")
    }


def bohm(state, **options):
    return pyatom.simulate(state, trajectories=20, diffusion=0, seed=1, **options)


@pytest.mark.parametrize("side", [-1, 1])
def test_a_step_passes_or_reflects_from_either_side(side):
    state = pyatom.evolve(
        lambda x: np.exp(-((x - 7 + 15 * side) ** 2) / 16 + 1.4j * side * x),
        lambda x: 0.5 + 0.5 * np.tanh(2 * side * (x - 7)),
        (-80, 80),
        35,
    )
    run = bohm(state)
    ax, beyond = plot.paths(run), side * (run.outcomes["x_end"].to_numpy() - 7)
    names, drawn = key(ax), np.array(colours(ax))
    assert set(drawn[beyond > 3]) == {names["passed"]}
    assert set(drawn[beyond < -10]) == {names["reflected"]}
    data, _, _ = unpacked(pyatom.view(run, points=20, paths=20))
    shown = dict(zip(data["pathColours"]["key"], data["pathColours"]["colours"], strict=True))
    passed = [own["colour"] == shown["passed"] for own in data["panels"][0]["paths"]]
    assert passed == list(drawn == names["passed"])


def test_a_trap_reflects_nothing_and_its_colours_follow_the_starts():
    state = pyatom.evolve(
        lambda x: np.exp(-((x + 3) ** 2) + 2j * x), lambda x: x**2 / 2, (-12, 12), 1
    )
    run = bohm(state)
    ax = plot.paths(run)
    assert not key(ax)
    greens = np.array([to_rgb(own)[1] for own in colours(ax)])
    rises = np.diff(greens[run.outcomes["x_start"].arg_sort()])
    assert rises.min() >= 0
    assert rises.sum() > 0.5
    assert set(colours(plot.paths(run, colour="red"))) == {"#ff0000"}
    left = plot.paths(run, colour=(pl.col("x_start") < -3).alias("left"))
    assert [own == key(left)["left"] for own in colours(left)] == list(run.outcomes["x_start"] < -3)


def test_a_magnet_colours_by_the_final_spin():
    state = pyatom.evolve(
        lambda z: [np.exp(-(z**2) / 4)] * 2, lambda z: [[-2 * z, 0], [0, 2 * z]], (-22, 22), 3
    )
    run = bohm(state)
    warm = [red > blue for red, _, blue in map(to_rgb, colours(plot.paths(run)))]
    assert warm == list(run.outcomes["z_end"] > 0)


@pytest.mark.parametrize(("colour", "message"), [("spin", "with spin"), ("nice", '"outcome"')])
def test_a_colour_that_means_nothing_is_refused(colour, message, tmp_path):
    run = pyatom.simulate("1s", steps=3, seed=1)
    with pytest.raises(ValueError, match=message):
        plot.movie(run, tmp_path / "a.gif", "dipole", colour=colour)
