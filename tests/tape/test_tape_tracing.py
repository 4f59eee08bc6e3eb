"""What is traced, and what is refused."""

import cmath
import math
from math import cos

import numpy as np
import pytest
import sympy
from numpy import polynomial
from numpy.testing import assert_allclose
from scipy import interpolate, special
from tape.tape_helpers import gaussian, values
from tape.written_functions import POINTS, in_place

from pyatom import Wavefunction

GRID = np.linspace(-2, 2, 12) ** 3 / 4
DATA = np.cos(GRID) + GRID
ON_BOTH = (
    "exp exp2 expm1 log log2 log10 log1p sqrt square reciprocal sin cos tan sinh cosh tanh arcsin "
    "arccos arctan arcsinh arccosh arctanh abs sign conj real imag angle sinc negative isfinite"
)
ON_REALS = "cbrt fabs floor ceil trunc rint round deg2rad rad2deg isnan isinf zeros_like ones_like"
ON_PAIRS = (
    "power float_power hypot arctan2 minimum maximum fmin fmax logaddexp heaviside copysign "
    "remainder fmod floor_divide less greater_equal not_equal logical_xor dot"
)


def agrees(function, points=POINTS):
    with np.errstate(all="ignore"):
        expected = np.array([np.asarray(function(*point)).item() for point in points], complex)
        assert np.isfinite(expected).any()
        assert_allclose(values(function, points), expected, rtol=1e-10, atol=1e-14)


@pytest.mark.parametrize("name", [*ON_BOTH.split(), *ON_REALS.split()])
def test_functions_of_one_value(name):
    function = getattr(np, name)
    agrees(lambda x, y: function(x))
    agrees(lambda x, y: function(x * np.exp(-y * y)))
    if name in ON_BOTH.split():
        agrees(lambda x, y: function(x + 1j * y))
        agrees(lambda x, y: function(x * np.exp(y * (0.2 + 3j))))


@pytest.mark.parametrize("name", ON_PAIRS.split())
def test_functions_of_two_values(name):
    function = getattr(np, name)
    agrees(function)
    agrees(lambda x, y: function(x, 0.7) * function(1.3, y))
    agrees(lambda x, y: function(x * np.exp(y), y * np.exp(x)))


@pytest.mark.parametrize(
    "function",
    [
        in_place,
        lambda x, y: 3,
        lambda x, y: math.floor(x) + math.ceil(y) + math.trunc(x) + round(y, 1) + (x + 1j).conj(),
        lambda x, y: np.sqrt(x + 0j) + (x + 1j * y) ** (y - 1j) + 2**x + x**-3 + (x + 1j) ** 30,
        lambda x, y: np.linalg.norm([x, y]) + np.linalg.norm(np.array([x, y]) - [1, 2], axis=0),
        lambda x, y: np.sum(np.stack([x, y]) ** 2, axis=0) + np.prod([x, y]) + np.mean([x, y]),
        lambda x, y: np.array([x, y]) @ np.array([[1, 2j], [3, 4]]) @ np.exp([x, y]),
        # In NumPy 2.0, cross fails on arrays of objects if a[2] and b[1] are both plain numbers.
        lambda x, y: np.cross([x, y, 1], [2, y, x])[0] + np.dot([x, y], [1, 2]),
        lambda x, y: np.sum(
            np.sin(np.arange(4) * x[..., None]) * np.exp(-1j * np.arange(4) * y), -1
        ),
        lambda x, y: np.exp(-(np.asarray(x) ** 2)) * np.atleast_1d(y),
        lambda x, y: (x > 0) * y + ((x < -1) | ~(y < 0)) * 2.0 - (abs(x) < 1).astype(float),
        lambda x, y: np.clip(x, -1, y * y) + y.clip(0) + np.nan_to_num(np.sqrt(x)),
        lambda x, y: np.select([x < 0, x < 1], [y, 2 * y], 5),
        lambda x, y: np.piecewise(x, [x < 0, x < -1], [np.cos, 2, lambda x: x * x]),
        lambda x, y: np.interp(x, GRID, DATA) + np.interp(y, GRID, 1j * DATA, 0, 1),
        lambda x, y: np.poly1d([1, 2, 3])(x) + np.polyval([1j, 2], y) + special.expit(x),
        lambda x, y: polynomial.Hermite([1, 2, 3, 4])(x) + polynomial.Laguerre([1, 2, 3])(1j * y),
        lambda x, y: polynomial.Chebyshev.fit(GRID, DATA, 5)(x) + polynomial.Polynomial([1, 2])(y),
        lambda x, y: (
            polynomial.legendre.legval(x, [1, 2, 3]) * polynomial.hermite.hermval(y, [0, 1])
        ),
        lambda x, y: special.hermite(5)(x) + special.genlaguerre(3, 2)(y) + special.legendre(4)(x),
        lambda x, y: special.hermite(4, monic=True)(x) + special.assoc_laguerre(y, 3, 1),
        lambda x, y: special.eval_hermite(120, x) * np.exp(-x * x / 2) / math.factorial(60),
        lambda x, y: special.eval_genlaguerre(12, 1.5, x + 1j * y) + special.eval_laguerre(60, x),
        lambda x, y: special.eval_jacobi(5, 0.5, 2, x) + special.eval_gegenbauer(4, 1.5, y),
        lambda x, y: special.eval_chebyt(5, x) + special.eval_chebyu(4, y) + special.chebyc(3)(x),
        lambda x, y: special.eval_hermitenorm(np.arange(5), x).sum() + special.sh_legendre(3)(y),
        lambda x, y: special.legendre_p(3, x)[0] + special.assoc_legendre_p(3, 1, np.cos(y))[0],
    ],
)
def test_what_people_write(function):
    agrees(function)


@pytest.mark.parametrize(("l", "m"), [(0, 0), (1, 1), (3, -1), (4, 2), (4, -4), (2, 3), (40, 31)])
def test_spherical_harmonics(l, m):
    agrees(lambda theta, phi: special.sph_harm_y(l, m, theta, phi))
    agrees(lambda theta, phi: special.lpmv(m, l, np.cos(theta)))


@pytest.mark.parametrize(
    "spline",
    [
        interpolate.CubicSpline(GRID, DATA + 1j * GRID**2),
        interpolate.CubicSpline(GRID, np.cos(GRID), bc_type="periodic"),
        interpolate.CubicSpline(GRID, np.c_[DATA, GRID], extrapolate=False),
        interpolate.PchipInterpolator(GRID, DATA),
        interpolate.make_interp_spline(GRID, np.cos(GRID), bc_type="periodic"),
        interpolate.Akima1DInterpolator(GRID, DATA),
        interpolate.BPoly.from_derivatives(GRID, np.c_[DATA, GRID]),
        interpolate.PPoly.from_spline(interpolate.splrep(GRID, DATA)),
        interpolate.make_interp_spline(GRID, np.array([DATA, GRID]), k=5, axis=1),
        interpolate.BSpline.basis_element([-1, 0, 0, 1, 2], extrapolate=False),
        *(interpolate.UnivariateSpline(GRID, DATA, s=0.01, ext=ext) for ext in (0, 1, 3)),
        interpolate.InterpolatedUnivariateSpline(GRID, DATA, k=4).derivative(),
    ],
)
def test_splines(spline):
    agrees(lambda x, y: np.sum([spline(x) * y]))
    agrees(lambda x, y: np.sum([spline(x, 1)]))


@pytest.mark.parametrize("kind", ["linear", "quadratic", "cubic"])
@pytest.mark.parametrize("fill", [np.nan, (1, 2), "extrapolate"])
def test_interp1d(kind, fill):
    agrees(
        lambda x, y: interpolate.interp1d(GRID, DATA, kind, bounds_error=False, fill_value=fill)(x)
    )


def test_sympys_piecewise():
    x, y = sympy.symbols("x y", real=True)
    cases = sympy.Piecewise((sympy.sqrt(x), (x > 0) & (x < 1)), (y, (y > 1) | (x > 2)), (1, True))
    function = sympy.lambdify(
        (x, y), cases + sympy.Max(x, y, 0) * sympy.Heaviside(y) + sympy.sinc(x)
    )
    agrees(lambda x, y: function(x, y) * function(y, x))
    assert function.__globals__["logical_and"] is np.logical_and


def endless(x):
    while True:
        x = (x + 1j) ** 23


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: math.exp(-x), r"math\.exp .* write np\.exp"),
        (lambda x: np.sin(x) * cos(x), r"^psi: math\.cos .* write np\.cos$"),
        (lambda x: cmath.acos(x), r"cmath\.acos .* write np\.arccos"),
        (lambda x: math.erf(x), r"math\.erf .*CubicSpline"),
        (lambda x: x if x > 0 else -x, "`if` on a coordinate.*np.where"),
        (lambda x: max(x, 0), "np.maximum"),
        (lambda x: float(x), "plain number"),
        (lambda x: x[0], "Indexing"),
        (lambda x: sum(x), "Looping"),
        (lambda x: np.sum(x), "numpy.sum.*one point at a time"),
        (lambda x: x.max(), r"no \.max"),
        (lambda x: special.gamma(x), "gamma .*CubicSpline"),
        (lambda x: special.jv(0, 1j * x), "real argument"),
        (lambda x: special.jv(500, x), "within ±100"),
        (lambda x: interpolate.interp1d(GRID, DATA, "nearest")(x), "make_interp_spline"),
        (lambda x: special.sph_harm_y(1, 0, x, x, diff_n=1), "options"),
        (lambda x: special.eval_legendre(x, 0.5), "degree that varies"),
        (lambda x: special.eval_legendre(1.5, x), "whole number"),
        (lambda x: np.exp(x, where=x > 0), "where="),
        (lambda x: interpolate.splev(x, interpolate.splrep(GRID, DATA), 4), "der=4"),
        (lambda x: np.where(1j * x > 0, 1, 0), "complex"),
        (lambda x: x ^ 2, r"\*\*"),
        (lambda x: np.where(x > 0 & x < 1, 1, 0), "brackets"),
        (lambda x: (x,) * 17, "one number"),
        (lambda x: None, "one number"),
        (endless, "too many operations.*150,000"),
    ],
)
def test_refusals(function, message):
    with pytest.raises(TypeError, match=message):
        Wavefunction(function)


def test_a_value_cannot_leak_into_another_trace():
    kept = []
    Wavefunction(lambda x: kept.append(x) or gaussian(x))
    with pytest.raises(TypeError, match="another formula"):
        Wavefunction(lambda x: x + kept[0])


INVERSES = ["arcsin", "arccos", "arctan", "arcsinh", "arccosh", "arctanh"]


@pytest.mark.parametrize("name", [*INVERSES, "log", "sqrt", "angle"])
def test_each_cut_has_numpys_side(name):
    x, function = np.array([-3, -0.4, 0.6, 2]), getattr(np, name)
    for on_axis in (
        lambda x: x + 0j,
        lambda x: x.astype(complex),
        lambda x: -(x + 0j),
        lambda x: np.conj(x + 0j),
        lambda x: 1.5 - (x + 0j) ** 2,
        lambda x: (x + 0j) / -1.1,
        lambda x: 1j * x,
        lambda x: -1j * x,
        lambda x: 1j * x + 0,
    ):
        found = values(lambda x, f=on_axis: function(f(x)), x[:, None])
        assert_allclose(found, function(on_axis(x)), atol=1e-14)
