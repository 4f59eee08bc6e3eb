"""Every plot and movie takes a formula in any number of coordinates, or names one that does."""

import functools
import re

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image

import pyatom
from pyatom import cli, plot

FORMULAS = {
    1: lambda x, t: (1 + 1j * t) ** -0.5 * np.exp(-(x**2) / (2 * (1 + 1j * t))),
    2: lambda u, v: (u + 1j * v) * np.exp(-(u**2 + v**2) / 2),
    3: lambda x, y, z: np.exp(-(x**2 + 2 * y**2 + z**2)),
    5: lambda a, b_c_d, ee, f, g: np.exp(-(a**2 + b_c_d**2 + ee**2 + f**2 + g**2)),
    6: lambda x1, y1, z1, x2, y2, z2: np.exp(-(x1**2 + y1**2 + z1**2 + x2**2 + y2**2 + z2**2)),
}
# The numbers of coordinates that each takes.
PLOTS = {
    "paths": "12356",
    "energies": "12356",
    "cloud": "236",
    "sphere": "3",
    "field": "1236",
    "dipole": "",
    "circulation": "",
    "angular_momentum": "",
    "tails": "",
}
VIEWS = {
    "density": "12356",
    "cloud": "236",
    "dashboard": "12356",
    "histograms": "12356",
    "circulation": "2356",
    "dipole": "2356",
}


@functools.cache
def run_in(count):
    state = pyatom.Wavefunction(FORMULAS[count], name=r"$\oops{$")
    return pyatom.simulate(state, steps=4, trajectories=50, snapshots=1, seed=1)


@pytest.mark.parametrize("count", FORMULAS)
@pytest.mark.parametrize("name", PLOTS)
def test_plots(name, count):
    given = run_in(count).state if name == "field" else run_in(count)
    if str(count) in PLOTS[name]:
        ax = getattr(plot, name)(given)
        assert ax.has_data()
        assert np.isfinite([*ax.get_xlim(), *ax.get_ylim()]).all()
        ax.yaxis.label.get_window_extent()  # reads its mathematics
    else:
        with pytest.raises(ValueError, match=r"plot\.") as refusal:
            getattr(plot, name)(given)
        for instead in re.findall(r"plot\.(\w+)", str(refusal.value)):
            assert instead in plot.__all__
            assert str(count) in PLOTS.get(instead, str(count))


@pytest.mark.parametrize("count", FORMULAS)
@pytest.mark.parametrize("view", VIEWS)
def test_movies(view, count, tmp_path):
    run = run_in(count)
    if str(count) in VIEWS[view]:
        with Image.open(plot.movie(run, tmp_path / "a.gif", view, frames=1, width=200)) as image:
            assert np.mean(np.ptp(image.convert("RGB"), axis=-1) > 40) > 0.001
    else:
        with pytest.raises(ValueError, match="use the view 'histograms'"):
            plot.movie(run, tmp_path / "a.gif", view)
        assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("count", [1, 5])
def test_the_command_makes_only_views_that_suit(count, tmp_path):
    run_in(count).save(tmp_path)
    arguments = ["movie", str(tmp_path), "--frames", "1", "--width", "200"]
    CliRunner().invoke(cli.commands, arguments, catch_exceptions=False)
    assert {path.stem for path in tmp_path.glob("*.gif")} == {"density", "histograms", "dashboard"}


@pytest.mark.parametrize(
    ("count", "plane", "columns"),
    [
        (1, None, ("t", "x")),
        (3, "ZX", ("z", "x")),
        (5, "b_c_d, ee", ("b_c_d", "ee")),
        (6, ("x1", "x2"), ("x1", "x2")),
        (6, "xz", ("x1", "z1")),
    ],
)
def test_a_plane_is_any_two_axes(count, plane, columns):
    drawn = plot.paths(run_in(count), plane).lines[0].get_xydata()
    rows = run_in(count).trajectory.filter(trajectory=0).select(columns).to_numpy()
    np.testing.assert_allclose(drawn * [rows[-1, 0] / drawn[-1, 0], 1], rows)


@pytest.mark.parametrize("plane", ["xx", "xw", "x", "xyz", "", 3, ("x", "t")])
def test_other_planes_are_refused(plane):
    with pytest.raises(ValueError, match="name two of t, x, y, z"):
        plot.paths(run_in(3), plane)


def test_the_field_of_a_packet_follows_it():
    state = pyatom.Wavefunction(
        lambda x, t: np.exp(-((x - 9 * t) ** 2) / (2 + 2j * t) + 9j * x) / np.sqrt(1 + 1j * t)
    )
    x, density = plot.field(state, t=2).lines[0].get_data()
    np.testing.assert_allclose(density, np.exp(-((x - 18) ** 2) / 5) / np.sqrt(5 * np.pi), 1e-5)
    assert np.trapezoid(density, x) > 0.97
