"""Wavefunctions as people's own scripts write them."""

import astropy.constants
import astropy.units
import numpy as np
import pint
import pytest
import scipy.linalg
import unyt
from astropy.table import Column
from numpy import polynomial
from numpy.testing import assert_allclose
from scipy import integrate, interpolate, special
from scipy.interpolate import make_interp_spline
from tape_helpers import EV, NM, X, gaussian, ratios, values, variables

import pyatom
from pyatom import AccuracyWarning, Wavefunction
from pyatom._expressions import LogDerivatives, Tape, TraceError, check_trace, trace

GRID = np.linspace(-2, 2.5, 10)
LIBRARIES = {"unyt": unyt.Unit, "astropy": astropy.units.Unit, "pint": pint.UnitRegistry().Unit}


def second_name(x):
    total = np.zeros(x.shape)
    other = total
    other += -x * x
    return np.exp(total)


def masks(x):
    psi = np.zeros(len(x), dtype=complex)
    inside = abs(x) < 2
    psi[inside] = np.cos(x[inside])
    psi[x > 1] *= 1j
    psi.imag += x
    return psi


def table_of_hermites(x):
    x = np.asarray(x, dtype=float)
    h = np.empty((5, x.size))
    h[0], h[1] = 1, 2 * x
    for n in range(1, 4):
        h[n + 1] = 2 * x * h[n] - 2 * n * h[n - 1]
    return h[4].reshape(x.shape)


def copies(x):
    vector, kept = np.array([x, 2 * x]), x.copy()
    vector[0] += 1
    kept *= 3
    return vector[0] * vector[1] + x + kept


def slater(x):
    rows = [[np.sin(n * (x + k)) for n in (1, 2, 3)] for k in (0, 0.5, 1.2)]
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))


@pytest.mark.parametrize(
    "function",
    [
        second_name,
        masks,
        table_of_hermites,
        copies,
        lambda x: np.linalg.det(slater(x)) * scipy.linalg.det(slater(2 * x)),
        lambda x: np.ones(x.shape[0]) * x.ravel() + np.full(np.shape(x), 2.0) * x.flatten(),
        lambda x: np.sum(np.sin(x[:, None] * np.arange(3)), axis=1),
        lambda x: np.sin(np.outer(x, [1, 2])) @ [1, 1j],
        lambda x: np.divide(1, x, out=np.zeros_like(x), where=x > 0),
        lambda x: (-1) ** np.floor(x) + (-2.0) ** np.ceil(x) + x ** np.floor(x),
        lambda x: np.nan_to_num(np.sqrt(x) * np.exp(1j * x - x * x)) + np.emath.sqrt(x),
        lambda x: np.nan_to_num(np.log(x), nan=2, posinf=None) + np.isclose(x, 0.3),
        lambda x: np.interp(x, GRID, np.arange(10, 0, -1, np.uint8)) + np.interp(x, GRID, GRID < 1),
        lambda x: np.interp(x, GRID, GRID**2, period=5) + np.interp(x, [1], [2]),
        lambda x: np.interp(x, [0, 2.5, 2.5], [1, 2, 5]),
        make_interp_spline(GRID, GRID**2, k=0),
        interpolate.BSpline(GRID, GRID[1:] ** 2, 0),
        interpolate.PPoly.from_spline(make_interp_spline(GRID, GRID**2, k=0)),
        interpolate.interp1d(GRID, GRID**2, "zero", fill_value="extrapolate"),
        lambda x: interpolate.splev(x, interpolate.splrep(GRID, np.sin(GRID))),
    ],
)
def test_the_trace_is_what_numpy_gives_on_arrays(function):
    with np.errstate(all="ignore"):
        assert_allclose(values(function, X[:, None]), function(X.copy()), rtol=1e-11, atol=1e-14)
    x = variables(1)
    assert check_trace(function, x, trace(function, x), X) == len(X)


def test_an_update_that_arrays_and_numbers_read_differently_is_named():
    def psi(x):
        exponent = other = -x * x / 2
        other += -x * x / 2
        return np.exp(exponent)

    with pytest.warns(UserWarning, match="second name"):
        assert Wavefunction(psi).drift(1.0) == pytest.approx(-2)


@pytest.mark.parametrize("inner", [lambda a: a, np.exp])
def test_a_smooth_function_of_a_maximum_and_a_minimum_has_its_slope_at_a_tie(inner):
    def psi(x, y):
        return np.maximum(inner(x), inner(y)) * np.minimum(inner(y), inner(x))

    tie = [[0.7, 0.7]]
    assert_allclose(ratios(psi, tie)[1], ratios(lambda x, y: inner(x) * inner(y), tie)[1])


@pytest.mark.parametrize(
    "family",
    [
        lambda n, x: polynomial.hermite.hermval(x, [0] * n + [1]),
        lambda n, x: polynomial.HermiteE.basis(n)(np.sqrt(2) * x),
        lambda n, x: x * polynomial.Hermite.basis(n - 1)(x) - special.eval_hermite(n - 2, x) * 49,
    ],
)
def test_a_polynomial_of_high_degree_stays_in_range(family):
    x = np.array([0.3, 9, 1e4, 1e9])
    _, _, bend = ratios(lambda x: family(50, x) * gaussian(x), x[:, None])
    assert_allclose(bend, x * x - 101, rtol=1e-10)


def test_hermval_of_degree_fifty_has_its_energy():
    def psi(x):
        return polynomial.hermite.hermval(x, [0] * 50 + [1]) * gaussian(x)

    assert Wavefunction(psi, lambda x: x * x / 2).energy == pytest.approx(50.5)


@pytest.mark.parametrize(
    ("angular", "tolerance"),
    [
        (lambda x, y, z, r: np.sin(np.arccos(z / r)), 1e-7),
        (lambda x, y, z, r: np.sin(np.arccos(np.clip(z / r, -1, 1))), 1e-7),
        (lambda x, y, z, r: np.sin(np.arctan2(np.hypot(x, y), z)), 1e-7),
        (lambda x, y, z, r: np.cos(np.arcsin(z / r)), 1e-6),
        (lambda x, y, z, r: np.sqrt(1 - (z / r) ** 2), 1e-7),
        (lambda x, y, z, r: -special.lpmv(1, 1, z / r), 1e-7),
        (lambda x, y, z, r: np.sin(np.arccos(z / (r + 1e-30))), 1e-4),
    ],
)
def test_polar_angles_give_the_gradient_on_their_axis(angular, tolerance):
    def polar(x, y, z):
        r = np.sqrt(x * x + y * y + z * z)
        return np.exp(-r) * (2 + r * angular(x, y, z, r) * np.exp(1j * np.arctan2(y, x)))

    def cartesian(x, y, z):
        return np.exp(-np.sqrt(x * x + y * y + z * z)) * (2 + x + 1j * y)

    axis = [[0, 0, 1], [0, 0, -2], [1e-16, 0, -1]]
    assert_allclose(ratios(polar, axis)[1], ratios(cartesian, axis)[1], atol=tolerance)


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


@pytest.mark.parametrize(
    ("factor", "changes"),
    [
        (lambda u: abs(u) ** 0.6, True),
        (lambda u: (u * u) ** 0.3, True),
        (lambda u: np.sqrt(abs(u)), True),
        (lambda u: u**2, True),
        (lambda u: abs(u) ** 30.5, True),
        (lambda u: np.exp(0.7 * np.log(abs(u))), True),
        (lambda u: np.sign(u) * abs(u) ** 0.6, True),
        (lambda u: abs(u) ** 0.3 * abs(u) ** 0.3 * (u + 1j), True),
        (lambda u: abs(u) * np.exp(u) + abs(u) ** 1.5, True),
        (lambda u: abs(np.sin(u)), True),
        (lambda u: abs(u) ** 0.4, False),
        (lambda u: abs(u) + 1, False),
        (lambda u: (np.sin(u) / u) ** 2, False),
        (lambda u: abs((u % 1) - 0.5), False),
    ],
)
def test_the_nodal_factor_changes_sign_where_no_path_crosses(factor, changes):
    x = variables(1)
    side = LogDerivatives(trace(lambda x: factor(x - 1) * gaussian(x), x), x).nodal_factor
    left, right = Tape.compile(x, [side]).evaluate([[0.9], [1.1]])[:, 0]
    assert (left * right < 0) == changes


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
        with pytest.raises(TraceError, match=message):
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
    with pytest.raises(TraceError, match="normalises ψ, leave it out"):
        Wavefunction(lambda x: gaussian(x) / np.sqrt(norm(gaussian(x), x)))


def test_a_constant_with_no_default_is_named():
    with pytest.raises(ValueError, match="takes n, omega with no default.*n=1"):
        Wavefunction(lambda n, x, omega: special.eval_hermite(n, x) * gaussian(omega * x))
    with pytest.warns(AccuracyWarning, match="takes x0 with no default"):
        Wavefunction(lambda x, x0: gaussian(x - x0))
    assert Wavefunction(lambda x, a: gaussian(x) * gaussian(a)).coordinates == ("x", "a")
