"""Code is traced only if it means the same on one point as on a whole grid, and may hold units."""

import numpy as np
import pytest
import scipy.linalg
import unyt
from numpy.testing import assert_allclose
from tape.tape_helpers import EV, NM, X, gaussian, values
from tape.written_functions import LIBRARIES, WITH_UNITS, stored

import pyatom


def read(function):
    """Have a function traced and checked, as the potential of a flat ψ on rings."""
    count = function.__code__.co_argcount
    flat = [lambda x: 1, lambda x, y: 1, lambda x, y, z: 1][count - 1]
    return pyatom.Wavefunction(flat, function, extent=[(X[0], X[-1])] * count, boundary="periodic")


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
    with pytest.raises(TypeError, match="traced|trace gives|fails on numbers"):
        read(function)


def test_nor_is_it_beside_a_psi_that_has_no_born_law():
    with pytest.raises(TypeError, match="other points cannot be traced"):
        pyatom.Wavefunction(lambda x: 1, lambda x: 1.0 * (x > 0) - np.asarray(1.0 * (x > 0)).min())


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
@pytest.mark.parametrize("formula", WITH_UNITS)
def test_units_work_in_a_trace(formula, unit):
    def function(x):
        return formula(x, unit("nm"), unit("eV"))

    with np.errstate(invalid="ignore"):
        expected = formula(X, NM, EV)
    assert_allclose(values(function, X[:, None]), expected, rtol=1e-6)
