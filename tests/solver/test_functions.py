"""A function means to the solvers what it means to `Wavefunction`, or in the user's own script."""

import astropy.units
import numpy as np
import pint
import pytest
import unyt

import pyatom
from pyatom import eigenstates, evolve

pytestmark = pytest.mark.filterwarnings("error::pyatom.AccuracyWarning")

NM, EV = 18.897261259, 1 / 27.211386246


def ground(x):
    return np.exp(-x * x / 2)


@pytest.mark.parametrize("library", [unyt, pint.UnitRegistry(), astropy.units])
@pytest.mark.parametrize("traced", [True, False])
def test_units_are_converted(library, traced):
    def packet(x):
        psi = np.exp(-((x / (30 * library.nm)) ** 2))
        return psi if traced else psi / np.linalg.norm(psi)

    def step(x):
        return np.where((x if traced else x - x.mean()) > 0, 0.3 * library.eV, 0)

    found = evolve(packet, step, ("-150 nm", "150 nm"), 1, tolerance=0.03).exact(0)
    assert (found["T"], found["V"]) == pytest.approx((0.5 / (30 * NM) ** 2, 0.15 * EV), rel=1e-3)


def test_a_field_takes_a_unit_of_time():
    def shares(field):
        return dict(pyatom.drive("1s", field, 3).populations().rows())

    plain = shares(lambda t: 0.05 * np.sin(t / 4.1341373335))
    assert shares(lambda t: 0.05 * np.sin(t / (0.1 * unyt.fs))) == pytest.approx(plain, abs=1e-7)


def test_code_that_needs_the_whole_grid_gets_it():
    state = evolve(lambda x: ground(x - 2), lambda x: 50 * (x / x.max()) ** 2, (-10, 10), np.pi)
    assert state.exact(np.pi)["x"] == pytest.approx(-2, abs=1e-4)

    def half(x):
        V = np.zeros_like(x)
        V[V.size // 2 :] = 1.5
        return V

    given, expected = (
        eigenstates(own, (-2, 2), boundary="wall") for own in (half, lambda x: 1.5 * (x > 0))
    )
    assert given.energies == pytest.approx(expected.energies, rel=1e-5)


def test_a_packet_over_its_own_norm_on_a_large_grid():
    def packet(x, y):
        psi = ground(np.hypot(x - 1, y))
        return psi / np.linalg.norm(psi)

    found = evolve(packet, 0, [(-8, 8)] * 2, 1e-3, points=(640, 512)).exact(0)
    assert (found["x"], found["T"]) == pytest.approx((1, 0.5), abs=1e-5)


def test_what_depends_on_the_grid_is_refused_unless_that_is_given():
    def by_index(x):
        return 1.0 * (np.arange(len(x)) >= 100)

    def by_rows(x, y):
        return 1.0 * (np.arange(len(x))[:, None] > len(x) / 2) + 0 * y

    with pytest.raises(
        ValueError, match="depends on the number of points or the order of the axes"
    ):
        eigenstates(by_rows, [(-1, 1)] * 2, boundary="wall")
    with pytest.raises(ValueError, match="depends on the number of points"):
        eigenstates(by_index, (-1, 1), boundary="wall")
    given = eigenstates(by_index, (-1, 1), points=200, boundary="wall")
    expected = eigenstates(lambda x: 1.0 * (x > 0), (-1, 1), boundary="wall")
    assert given.energies == pytest.approx(expected.energies, rel=1e-5)


def test_a_state_brings_its_vector_potential_and_its_ring():
    ring = (0, 2 * np.pi)
    (level,) = eigenstates(0, ring, 1, boundary="periodic", vector_potential=0.3)
    formula = pyatom.Wavefunction(
        lambda x: 1 + 0 * x, vector_potential=0.3, extent=ring, boundary="periodic"
    )
    for state in (level, formula):
        assert evolve(state, 0, ring, 1).drift(1.0, 0.5) == pytest.approx(0.3)
        assert evolve(state, 0, ring, 1, vector_potential=0).drift(1.0, 0.5) == pytest.approx(
            0, abs=1e-9
        )


@pytest.mark.parametrize(("own", "given"), [(False, None), (True, None), (False, True)])
def test_a_state_brings_its_spin_current(own, given):
    state = pyatom.Wavefunction(lambda x, y: (ground(np.hypot(x, y)), 0), spin_current=own)
    solved = evolve(state, 0, [(-6, 6)] * 2, 0.1, spin_current=given)
    assert solved.drift([1, 0])[1] == pytest.approx(float(own or bool(given)), abs=1e-3)


def test_an_extent_in_metres_is_refused():
    for extent in ((-5e-9, 5e-9), {"x": (0, 2e-6)}, np.array([0, 5e-9])):
        with pytest.raises(ValueError, match="as if it were given in metres"):
            eigenstates(0, extent, mass=0.067)
    with pytest.raises(ValueError, match="metres"):
        evolve(lambda x: ground(x / 1e-9), 0, (-5e-9, 5e-9), "1 fs")
    (level,) = eigenstates(0, (0, "5e-9 a0"), 1, boundary="wall")
    assert level.energy == pytest.approx((np.pi / 5e-9) ** 2 / 2)
