"""Functions as people's own scripts write them."""

import astropy.constants
import astropy.units
import numpy as np
import pint
import scipy.linalg
import unyt
from scipy import interpolate, special
from scipy.interpolate import make_interp_spline
from tape.tape_helpers import gaussian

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


def stored(array, key, value):
    array[key] = value
    return array


ON_ARRAYS = [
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
]


WITH_UNITS = [
    lambda x, nm, ev: gaussian(x / (0.1 * nm)),
    lambda x, nm, ev: np.where(abs(x) < 0.1 * nm, 0.3 * ev, 0),
    lambda x, nm, ev: np.where(np.asarray(x, dtype=float) > 0, 0, 0.3 * ev),
    lambda x, nm, ev: np.select([x < 0, x < 1], [0.3 * ev, 0], default=2 * ev),
    lambda x, nm, ev: np.piecewise(x, [x < 0, x > 1], [0.3 * ev, lambda x: x * ev / nm, 0]),
    lambda x, nm, ev: np.clip(x, -0.1 * nm, 0.1 * nm) + x.clip(0, 0.1 * nm),
    lambda x, nm, ev: np.minimum(30 * ev, x * x) + np.hypot(x, 0.1 * nm) + x % (0.1 * nm),
    lambda x, nm, ev: 0.3 * ev * (x > 0) + special.erf(x / nm),
    lambda x, nm, ev: np.full(x.shape, 0.3 * ev) + np.full_like(x, 2 * ev),
    lambda x, nm, ev: stored(np.zeros(len(x)), x > 0, 0.3 * ev),
    lambda x, nm, ev: stored(np.zeros_like(x), x > 0, 0.3 * ev),
    lambda x, nm, ev: x * np.array([[0, 0.3 * ev], [0.3 * ev, 0]])[0, 1],
    lambda x, nm, ev: np.interp(x, [0, 0.1 * nm], [0, 1 * ev], left=2 * ev),
    lambda x, nm, ev: np.nan_to_num(np.sqrt(x), nan=0.3 * ev),
]


def in_place(x, y):
    total, other, vector = np.zeros_like(x, dtype=complex), np.zeros(x.shape), np.array([x, y])
    for k in range(3):
        total += np.exp(1j * k * x)
        total *= y
        other += x
        vector *= y
    return total / (2 + other**2) + vector[0]


POINTS = np.random.default_rng(1).normal(size=(40, 2)) * 1.5
