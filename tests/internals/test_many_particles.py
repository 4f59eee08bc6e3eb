"""A space declares its particles, and a state of many has noise, draws and pictures."""

import math

import numpy as np
import polars as pl
import pytest
from helpers import SIGMAS, UNLIKELY, sigmas
from PIL import Image
from scipy import stats

import pyatom
from pyatom import plot
from pyatom.states._parts.flow import Flow, Scales
from pyatom.states._parts.space import Particle, Space

AXES = 120
ORIGIN = (0.0,) * AXES


class Gas(pyatom.State):
    """Forty bosons in the ground state of a trap: an Ornstein–Uhlenbeck process on each axis."""

    name, space = "gas", Space.of_particles(40, species="boson")

    def flow(self, point, t):
        square = sum(x * x for x in point)
        return Flow(-square, [0] * AXES, potential=square / 2)


GAS = Gas()


def are_uncorrelated(samples):
    """Hold the largest correlation among the columns, and the sum of all squares, to chance."""
    scores = np.corrcoef(samples.T)[np.triu_indices(samples.shape[1], 1)] * math.sqrt(len(samples))
    chances = (
        len(scores) * 2 * stats.norm.sf(np.abs(scores).max()),
        stats.chi2.sf(scores @ scores, len(scores)),
    )
    return min(chances) > UNLIKELY


@pytest.mark.parametrize(
    ("names", "axes", "directions"),
    [
        ("x y z", [(0, 1, 2)], ("x", "y", "z")),
        ("z1 z2", [(0,), (1,)], ("z",)),
        ("x_1 x_2 y_1 y_2", [(0, 2), (1, 3)], ("x", "y")),
        ("x1 x10 x11", [(0,), (1,), (2,)], ("x",)),
        ("x y q1", [(0, 1), (2,)], ()),
    ],
)
def test_a_number_says_whose_a_coordinate_is(names, axes, directions):
    space = Space(tuple(names.split()))
    assert ([own.axes for own in space.particles], space.directions) == (axes, directions)


def test_a_space_declares_masses_spins_and_species():
    space = Space.of_particles(2, 2, mass=(1, 3), spin=0.5, species="electron")
    assert (space.axes, space.masses) == (("x1", "y1", "x2", "y2"), (1, 1, 3, 3))
    assert {(own.spin, own.species) for own in space.particles} == {(0.5, "electron")}
    with pytest.raises(ValueError, match="exactly one particle"):
        Space(("a", "b", "c"), particles=space.particles[:1])
    with pytest.raises(ValueError, match="masses needs one entry"):
        Space(("a", "b"), (1.0,))


def test_the_steps_along_120_axes_are_uncorrelated():
    options = {"dt": 1e-4, "steps": 8, "trajectories": 500, "every": 1, "seed": 1}
    rows = pyatom.simulate(GAS, start=ORIGIN, **options).trajectory.sort("trajectory", "step")
    steps = np.diff(rows.select(GAS.space.axes).to_numpy().reshape(500, 9, AXES), axis=1) / 0.01
    assert sigmas(steps.ravel() ** 2, 1) < SIGMAS < sigmas(steps.ravel() ** 2, 1.02)
    each = steps.reshape(-1, AXES)
    assert are_uncorrelated(each)
    # Nor is one step's noise that of the next step, or of the next path, along any axis.
    assert are_uncorrelated(steps.reshape(-1, 2 * AXES))
    assert are_uncorrelated(steps.transpose(1, 0, 2).reshape(-1, 2 * AXES))
    assert not are_uncorrelated(np.column_stack([each, each[:, 7] + 5 * each[::-1, 0]]))


def test_a_passage_is_found_between_the_steps_of_a_late_axis():
    """An Ornstein–Uhlenbeck path from 0 leaves (−a, a) after a²(1 + a²/3 + 4a⁴/45) on average."""
    found = pyatom.first_passage(
        GAS, lambda z40: abs(z40) >= 0.2, start=ORIGIN, trajectories=2000, seed=1
    ).times
    assert found["z40"].abs().to_numpy() == pytest.approx(0.2)
    assert sigmas(found["time"], 0.04054) < SIGMAS < sigmas(found["time"], 0.047)
    # The axes share the random time of the arrival, which is divided out.
    assert are_uncorrelated(found.select(pl.col(GAS.space.axes) / pl.col("time").sqrt()).to_numpy())


def test_observing_changes_no_path_and_a_stored_run_resumes(tmp_path):
    options = {"dt": 0.1, "trajectories": 200, "start": ORIGIN, "seed": 1, "every": 1}
    plain = pyatom.simulate(GAS, 1, **options)
    pyatom.simulate(GAS, 0.5, observables={"up": lambda y33: y33 > 0}, out=tmp_path, **options)
    watched = pyatom.resume(tmp_path, 1)
    assert watched.trajectory.equals(plain.trajectory)
    assert sigmas(watched.outcomes["up"], 0.5) < SIGMAS < sigmas(watched.outcomes["up"], 0.7)
    assert plain.averages["E"].to_numpy() == pytest.approx(AXES / 2)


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
    assert [text.get_text() for text in ax.get_legend().texts] == ["particle 1", "particle 2"]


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
    with pytest.raises(ValueError, match="trap has") as refusal:
        plot.sphere(gas)
    assert len(str(refusal.value)) < 200


class Product(pyatom.State):
    """A Gaussian along each axis, each with a centre and a width of its own."""

    name = "product"

    def __init__(self, count):
        self.space = Space.of_particles(count, 1)
        self.centres, self.widths = 3.0 * np.arange(count), np.geomspace(0.01, 10, count)

    def flow(self, point, t):
        scaled = (np.array(point) - self.centres) / self.widths
        return Flow(-0.5 * (scaled * scaled).sum(), [0] * len(point))


def test_draws_are_exact_in_eight_coordinates():
    state = Product(8)
    squares = np.square((state.sample(10_000, 1) - state.centres) / state.widths).sum(axis=1)
    assert stats.kstest(squares, "chi2", (8,)).pvalue > UNLIKELY
    assert stats.kstest(squares, "chi2", (8.5,)).pvalue < UNLIKELY


@pytest.mark.parametrize("count", [9, 120])
def test_in_more_chains_find_every_width(count):
    state = Product(count)
    squares = np.square((state.sample(1000, 1) - state.centres) / state.widths).sum(axis=1)
    assert sigmas(squares, count) < SIGMAS < sigmas(squares, count + 0.3 * count**0.5)
    assert state.scales.wavenumber == pytest.approx(np.linalg.norm(0.5 / state.widths), rel=0.1)


def test_too_many_coordinates_for_cells_are_refused():
    class Gas(pyatom.State):
        name, space = "gas", Space.of_particles(6)

        def flow(self, point, t):
            return Flow(-sum(x * x for x in point), [0] * 18)

    with pytest.raises(ValueError, match="two parts of each coordinate"):
        pyatom.simulate(Gas(), steps=0, start=(0.0,) * 18).relaxation()
