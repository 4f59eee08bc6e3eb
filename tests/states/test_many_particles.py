"""A space declares its particles, and every one of its axes has noise of its own."""

import math

import numpy as np
import polars as pl
import pytest
from helpers import SIGMAS, UNLIKELY, sigmas
from scipy import stats

import pyatom
from pyatom.states._parts.flow import Flow
from pyatom.states._parts.space import Space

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
