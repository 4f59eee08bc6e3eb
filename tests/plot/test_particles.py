"""Pictures take their particles from the state's space."""

import numpy as np
import pytest
from PIL import Image

import pyatom
from pyatom import plot
from pyatom.states._parts.flow import Flow, Scales
from pyatom.states._parts.space import Particle, Space


class Trap(pyatom.State):
    name, stationary, scales = "trap", True, Scales(1, 1)

    def __init__(self, space):
        self.space = space

    def flow(self, point, t):
        square = sum(x * x for x in point)
        return Flow(-square, [0] * len(point), potential=square / 2)


def run_in(space):
    starts = np.random.default_rng(1).normal(size=(4, len(space.axes)))
    return pyatom.simulate(Trap(space), 0.2, dt=0.1, trajectories=4, start=starts, seed=1)


def drawn_lines(ax):
    return [line.get_xydata() for line in ax.lines if line.get_marker() == "None"]


@pytest.fixture(scope="module")
def gas():
    return run_in(Space.of_particles(40))


def test_two_particles_on_a_line_are_one_point_of_a_plane():
    run = run_in(Space.of_particles(2, 1))
    (line,) = drawn_lines(plot.paths(run, count=1))
    np.testing.assert_equal(line, run.trajectory.filter(trajectory=0)["x1", "x2"].to_numpy())
    ax = plot.cloud(run)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("$x_{1}$ ($a_0$)", "$x_{2}$ ($a_0$)")


def test_declared_particles_need_no_numbers_in_their_names():
    particles = Particle((0, 2), ("x", "y")), Particle((3, 1), ("x", "y"))
    run = run_in(Space(("a", "b", "c", "d"), particles=particles))
    rows, ax = run.trajectory.filter(trajectory=0), plot.paths(run)
    np.testing.assert_equal(drawn_lines(ax), [rows["a", "c"].to_numpy(), rows["d", "b"].to_numpy()])
    assert [text.get_text() for text in ax.get_legend().texts] == ["electron 1", "electron 2"]


def test_forty_particles_share_their_space(gas, tmp_path):
    ax, rows = plot.paths(gas), gas.trajectory.filter(trajectory=0)
    np.testing.assert_equal(
        drawn_lines(ax), [rows[f"x{k}", f"y{k}"].to_numpy() for k in range(1, 41)]
    )
    assert ax.get_legend() is None
    assert plot.cloud(gas).child_axes[0].get_ylabel() == "$r$ ($a_0$)"
    assert '"shown": 480' in pyatom.view(gas).html
    for view in ("cloud", "circulation"):
        with Image.open(
            plot.movie(gas, tmp_path / f"{view}.gif", view, frames=1, width=200)
        ) as gif:
            assert np.mean(np.ptp(gif.convert("RGB"), axis=-1) > 40) > 0.005


def test_forty_particles_get_twelve_histograms_and_short_refusals(gas):
    assert len(plot.distributions(gas).axes) == 12
    for draw, given in ((plot.sphere, gas), (plot.field, gas.state), (pyatom.view, gas.state)):
        with pytest.raises(ValueError, match="trap has") as refusal:
            draw(given)
        assert len(str(refusal.value)) < 200
