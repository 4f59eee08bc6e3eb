"""Wavefunctions as people's own scripts write them."""

import astropy.constants
import astropy.units
import numpy as np
import pytest
import unyt
from astropy.table import Column
from numpy import polynomial
from numpy.testing import assert_allclose
from scipy import integrate, interpolate, special
from scipy.interpolate import make_interp_spline
from tape.tape_helpers import EV, NM, X, gaussian, values
from tape.written_functions import GRID, LIBRARIES, ON_ARRAYS

import pyatom
from pyatom import AccuracyWarning, Wavefunction


@pytest.mark.parametrize("function", ON_ARRAYS)
def test_the_trace_is_what_numpy_gives_on_arrays(function):
    with np.errstate(all="ignore"):
        assert_allclose(values(function, X[:, None]), function(X.copy()), rtol=1e-11, atol=1e-14)


def test_an_update_that_arrays_and_numbers_read_differently_is_named():
    def psi(x):
        exponent = other = -x * x / 2
        other += -x * x / 2
        return np.exp(exponent)

    with pytest.warns(UserWarning, match="second name"):
        assert Wavefunction(psi).drift(1.0) == pytest.approx(-2)


def test_hermval_of_degree_fifty_has_its_energy():
    def psi(x):
        return polynomial.hermite.hermval(x, [0] * 50 + [1]) * gaussian(x)

    assert Wavefunction(psi, lambda x: x * x / 2).energy == pytest.approx(50.5)


def test_a_bohm_path_leaves_the_axis_as_its_cartesian_twin_does():
    def end(across):
        def psi(x, y, z, t):
            ground = gaussian(x) * gaussian(y) * gaussian(z)
            return ground * (1 + 1j * across(x, y, z) * np.exp(-1j * t))

        run = pyatom.simulate(Wavefunction(psi), 1, start=(0, 0, 1), diffusion=0, trajectories=1)
        return run.trajectory["x"][-1]

    def polar(x, y, z):
        r = np.sqrt(x * x + y * y + z * z)
        return r * np.sin(np.arccos(z / r)) * np.cos(np.arctan2(y, x))

    expected = end(lambda x, y, z: x)
    assert expected > 0.3
    assert end(polar) == pytest.approx(expected, rel=1e-4)


def test_no_path_crosses_a_fractional_zero():
    state = Wavefunction(lambda x: abs(x) ** 0.6 * gaussian(x))
    run = pyatom.simulate(state, 3, start=1, trajectories=200, seed=1)
    assert run.trajectory["x"].min() > 0


@pytest.mark.parametrize("unit", LIBRARIES.values(), ids=LIBRARIES)
def test_quantities_are_converted_to_atomic_units(unit):
    nm, ev = unit("nm"), unit("eV")
    width, spring = 0.1 * nm, 2 * ev / nm**2
    table = GRID / NM * nm, GRID**2 / EV * ev
    for function, expected in (
        (lambda x: x / width + width * x + (width - x), X / NM / 0.1 + 0.1 * NM * (X + 1) - X),
        (lambda x: spring * x**2 + 1 * ev, 2 * EV / NM**2 * X**2 + EV),
        (lambda x: ev * x + x * ev, 2 * EV * X),
        (lambda x: np.where(width < x, 1 * ev, np.maximum(width, x)), [0.1 * NM] * 5 + [EV] * 2),
        (lambda x: np.sum(table[0][:2] * np.array([x, 1])), GRID[0] * X + GRID[1]),
        (lambda x: np.sin(30 * unit("degree") * x), np.sin(np.pi / 6 * X)),
        (lambda x: np.interp(x, *table), np.interp(X, GRID, GRID**2)),
        (lambda x: interpolate.CubicSpline(*table)(x), X**2),
        (lambda x: make_interp_spline(*table)(x), X**2),
    ):
        assert_allclose(values(function, X[:, None]), expected, rtol=1e-7)
    state = Wavefunction(lambda x: gaussian(x / width), lambda: 1 * ev)
    assert state.energy == pytest.approx(EV + 1 / (2 * 0.1 * NM) ** 2, rel=1e-6)
    for psi, potential, message in (
        (lambda x: gaussian(x - 1 * ev), None, "a length is needed"),
        (lambda x: gaussian(1 * ev - x), None, "a length is needed"),
        (lambda x: gaussian(x) * (1 * ev != x), None, "a length is needed"),
        (gaussian, lambda x: width, "an energy is needed"),
        (gaussian, lambda x: x * (3 * unit("K")), "not made of length"),
        (lambda x: gaussian(x / width + np.random.default_rng().random()), None, "next"),
    ):
        with pytest.raises(TypeError, match=message):
            Wavefunction(psi, potential)


def test_constants_and_columns_of_astropy():
    charge, permittivity = astropy.constants.e.si, astropy.constants.eps0
    found = values(lambda r: charge**2 / (permittivity * r * 4 * np.pi), X[:, None])
    assert_allclose(found, 1 / X, rtol=1e-8)
    column = Column(GRID / NM, unit="nm")
    assert_allclose(values(lambda x: np.interp(x, column, GRID), [[0.3]]), 0.3, rtol=1e-8)


def test_a_target_keeps_its_unit():
    def times(target):
        passage = pyatom.first_passage("1s", target, start=(1, 0, 0), trajectories=20, seed=1)
        return passage.times["time"].to_numpy()

    assert_allclose(times(lambda r: r >= 0.1 * unyt.nm), times(lambda r: r >= 0.1 * NM), rtol=1e-4)


def test_the_time_may_be_called_time():
    for psi in (lambda x, time: gaussian(x - time), lambda x, *, time: gaussian(x - time)):
        assert Wavefunction(psi).drift(0.0, t=2.0) == pytest.approx(2)


def test_a_function_that_numba_compiled():
    numba = pytest.importorskip("numba")
    compiled, ufunc = numba.njit(gaussian), numba.vectorize(gaussian)
    for psi in (compiled, ufunc, lambda x: compiled(x), lambda x: ufunc(x)):
        assert Wavefunction(psi).drift(1.5) == pytest.approx(-1.5)


@pytest.mark.parametrize(
    "norm",
    [
        lambda psi, x: np.sum(abs(psi) ** 2),
        lambda psi, x: (psi**2).sum(),
        lambda psi, x: sum(psi**2),
        lambda psi, x: np.linalg.norm(psi),
        lambda psi, x: np.trapezoid(psi**2, x),
        lambda psi, x: integrate.simpson(psi**2, x=x),
        lambda psi, x: x[1] - x[0],
        lambda psi, x: len(x),
    ],
)
def test_a_function_that_normalises_itself_is_told_not_to(norm):
    with pytest.raises(TypeError, match="normalises ψ, leave it out"):
        Wavefunction(lambda x: gaussian(x) / np.sqrt(norm(gaussian(x), x)))


def test_a_constant_with_no_default_is_named():
    with pytest.raises(ValueError, match="takes n, omega with no default.*n=1"):
        Wavefunction(lambda n, x, omega: special.eval_hermite(n, x) * gaussian(omega * x))
    with pytest.warns(AccuracyWarning, match="takes x0 with no default"):
        Wavefunction(lambda x, x0: gaussian(x - x0))
    assert Wavefunction(lambda x, a: gaussian(x) * gaussian(a)).coordinates == ("x", "a")
