"""Code means one thing, whether it is traced or called on a whole grid, and units work in both."""

import astropy.units
import numpy as np
import pint
import pytest
import scipy.linalg
import unyt
from numpy.testing import assert_allclose
from scipy import special
from tape_helpers import EV, NM, X, gaussian, values, variables

from pyatom._expressions import TraceError, call_on_arrays, check_trace, trace

LIBRARIES = {"unyt": unyt.Unit, "astropy": astropy.units.Unit, "pint": pint.UnitRegistry().Unit}


def stored(array, key, value):
    array[key] = value
    return array


def read(function):
    x = variables(function.__code__.co_argcount)
    points = np.column_stack([np.roll(X, 2 * k) for k in range(len(x))])
    check_trace(function, x, trace(function, x), points)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: (x / x.max()) ** 2,
        lambda x: x - x.mean(),
        lambda x: x / x.size,
        lambda x: x / len(x),
        lambda x: x / np.size(x),
        lambda x: x / x.shape[0] * unyt.eV,
        lambda x: x * (x[1] - x[0]),
        lambda x: np.gradient(x * x),
        lambda x: np.roll(x, 1),
        lambda x: np.cumsum(x),
        lambda x: np.fft.fft(x),
        lambda x: x[::-1],
        lambda x: np.arange(len(x)),
        lambda x: np.linspace(0, 1, x.size),
        lambda x: stored(np.zeros_like(x), slice(x.size // 2, None), 1.5),
        lambda x: stored(np.zeros(x.size), slice(x.size // 3, 2 * x.size // 3), 1.5),
        lambda x: stored(np.zeros(len(x)), slice(2000, 2010), 1.5),
        lambda x: stored(np.zeros(len(x)), [0, -1], np.inf),
        lambda x: stored(np.atleast_1d(x * x), slice(100, None), 0),
        lambda x: gaussian(x) / np.linalg.norm(gaussian(x)),
        lambda x: gaussian(x) / scipy.linalg.norm(gaussian(x), check_finite=False),
        lambda x: gaussian(x) / np.dot(gaussian(x), gaussian(x)),
        lambda x: gaussian(x) / np.sum(np.array(gaussian(x))),
        lambda x: (x / np.asarray(x).max()) ** 2,
        lambda x: (x / np.asarray(x).max()) ** 2 * unyt.eV,
        lambda x: x - np.atleast_1d(x).mean(),
        lambda x: x - x.reshape(-1, 1).min(),
        lambda x: np.roll(np.atleast_1d(x), 1),
        lambda x: np.atleast_1d(x).cumsum(),
        lambda x: np.sort(np.atleast_1d(x)),
        lambda x: 1.0 * (x > 0) - np.asarray(1.0 * (x > 0)).min(),
        lambda x: gaussian(x) / np.linalg.norm(np.array([gaussian(x), 0 * x])),
        lambda x, y: gaussian(x - y / 2) + gaussian(x - y / 2).T,
        lambda x, y: stored(np.zeros((len(x), len(y))), slice(10, 20), 1.5),
        lambda x, y: x * y / np.asarray(x).max(),
        lambda x, y: x / np.linalg.norm([gaussian(x * y), x * y]),
    ],
)
def test_code_that_needs_the_whole_array_is_not_traced(function):
    with pytest.raises(TraceError):
        read(function)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: stored(np.zeros(len(x)), x > 0, 1.5),
        lambda x: np.sum([gaussian(x - n) for n in range(3)]),
        lambda x: x * np.sum([gaussian(x - n) for n in range(3)], axis=0),
        lambda x, y: np.outer(gaussian(x), gaussian(y)),
        lambda x, y: x * np.exp(-np.linalg.norm([x, y])),
        lambda x, y, z: z * gaussian(np.sum((np.array([x, y, z]) - 1) ** 2)),
    ],
)
def test_code_that_can_only_mean_one_point_is_traced(function):
    read(function)


@pytest.mark.parametrize("unit", LIBRARIES.values(), ids=LIBRARIES)
@pytest.mark.parametrize(
    "formula",
    [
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
    ],
)
def test_units_work_alike_in_a_trace_and_on_arrays(formula, unit):
    def function(x):
        return formula(x, unit("nm"), unit("eV"))

    with np.errstate(invalid="ignore"):
        expected = formula(X, NM, EV)
    read(function)
    assert_allclose(values(function, X[:, None]), expected, rtol=1e-6)
    assert_allclose(call_on_arrays(function, X), expected, rtol=1e-6)


@pytest.mark.parametrize("unit", LIBRARIES.values(), ids=LIBRARIES)
def test_units_in_code_that_needs_the_whole_array(unit):
    height, width = 0.3 * unit("eV"), 0.1 * unit("nm")

    def step(x):
        return stored(np.zeros(len(x)), slice(len(x) // 2, None), height) * x.max() / width

    assert_allclose(call_on_arrays(step, X), (X > 0.5) * 9 * EV / NM, rtol=1e-6)
    by_hand = call_on_arrays(lambda x: (x / x.max() * unit("nm")).to(unit("m")), X)
    assert_allclose(by_hand, X / 3 * NM, rtol=1e-6)
