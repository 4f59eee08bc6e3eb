"""A trace hooks into NumPy, SciPy and the libraries of units. No other thread may notice."""

import inspect
import math
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import astropy.units
import numpy as np
import pint
import pytest
import scipy.linalg
import unyt
from numpy.testing import assert_allclose
from scipy import interpolate, special
from tape.tape_helpers import NM, gaussian

from pyatom import Wavefunction, eigenstates

GRID = np.linspace(-9, 9, 12)
SQUARE = interpolate.CubicSpline(GRID, GRID**2)
PINT = pint.UnitRegistry()
PATIENCE = 120


def needs_every_hook(x, meanwhile=lambda: None):
    """A Gaussian, which lets something happen while all the hooks are in place."""
    x = np.asarray(x, dtype=float)
    matrix = np.zeros((2, 2))
    matrix[0, 0], matrix[1, 1] = x, 1
    if matrix.dtype == object:
        meanwhile()
    again = np.asarray(np.linalg.det(matrix), dtype=float)
    return np.exp(-SQUARE(again) / 4 - (unyt.nm / NM) ** -2 * x * x / 4)


def observed():
    """What a program can see of all that is hooked."""
    makers = ("array", "asarray", "asanyarray", "atleast_1d", "zeros", "ones", "empty", "full")
    quantities = [np.arange(2.0) * (3 * own.nm) for own in (unyt, astropy.units, PINT)]
    arrays = [np.zeros(2), np.array([1 * unyt.nm, 2 * unyt.nm]), np.full(2, 1.5), SQUARE(GRID)]
    return {
        "makers": [getattr(np, name) for name in makers],
        "pickled": pickle.dumps(np.array),
        "arrays": [(type(array), array.dtype, array.tolist()) for array in arrays],
        "quantities": [repr(quantity) for quantity in quantities],
        "spline": interpolate.make_interp_spline(GRID * unyt.nm, GRID).t.tolist(),
        "values": [scipy.linalg.det([[2, 1], [1, 3]]), special.spherical_jn(1, 2.0)],
        "signatures": [inspect.signature(f) for f in (interpolate.splev, special.spherical_jn)],
    }


def attributes():
    classes = (interpolate.PPoly, interpolate.CubicSpline, unyt.unyt_array, pint.Quantity)
    functions = (interpolate.splev, scipy.linalg.det)
    return type(np), [dict(vars(own)) for own in (*classes, *functions)], functions[0].__code__


def test_another_thread_sees_nothing_of_a_trace():
    expected, seen = observed(), []
    with ThreadPoolExecutor(1) as pool:

        def meanwhile():
            seen.append(pool.submit(observed).result())
            # The control: this thread does get other arrays.
            assert np.zeros(2).dtype == object

        assert Wavefunction(lambda x: needs_every_hook(x, meanwhile)).drift(1) == pytest.approx(-1)
    assert seen
    assert all(own == expected for own in seen)


def test_another_thread_sees_nothing_of_a_call_on_the_whole_grid():
    expected, seen = observed(), []
    with ThreadPoolExecutor(1) as pool:

        def potential(x):
            square = (x - x.mean()) ** 2
            if not seen:
                seen.extend([pool.submit(observed).result(), np.zeros])
            return square / 2

        eigenstates(potential, (-6, 6), 1, tolerance=0.03)
    assert seen[0] == expected
    # The control: this thread did get another `np.zeros`.
    assert seen[1] is not np.zeros


def test_another_thread_can_send_a_function_to_a_worker():
    cloudpickle, sent = pytest.importorskip("cloudpickle"), []
    with ThreadPoolExecutor(1) as pool:

        def meanwhile():
            sent.append(pool.submit(cloudpickle.dumps, lambda: np.ones(2).sum()).result())

        Wavefunction(lambda x: needs_every_hook(x, meanwhile))
    assert pickle.loads(sent[0])() == 2


def test_two_traces_overlap_and_the_first_to_begin_ends_first():
    before, first_began, second_began, first_ended = attributes(), Event(), Event(), Event()

    def drift(began, awaited, width):
        def meanwhile():
            began.set()
            assert awaited.wait(PATIENCE)

        return Wavefunction(lambda x: needs_every_hook(x / width, meanwhile)).drift(1.0)

    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(drift, first_began, second_began, 1)
        first.add_done_callback(lambda _: first_ended.set())
        assert first_began.wait(PATIENCE)
        second = pool.submit(drift, second_began, first_ended, 2)
        assert_allclose([first.result(), second.result()], [[-1], [-0.25]], rtol=1e-7)
    assert attributes() == before


def test_a_look_up_in_numpy_outlasts_the_trace_in_which_it_began():
    began, ended, looked_up = Event(), Event(), []

    def pause(*_):
        sys.setprofile(None)
        began.set()
        assert ended.wait(PATIENCE)

    def look_up():
        # It halts on entering any Python code that the look-up runs.
        sys.setprofile(pause)
        return np.zeros

    with ThreadPoolExecutor(1) as pool:

        def meanwhile():
            if not looked_up:
                looked_up.append(pool.submit(look_up))
                assert began.wait(PATIENCE)

        try:
            Wavefunction(lambda x: needs_every_hook(x, meanwhile))
        finally:
            ended.set()
    assert looked_up[0].result() is np.zeros


def test_a_refusal_leaves_no_hook_behind():
    before = attributes()
    with pytest.raises(ValueError, match="math.exp"):
        Wavefunction(lambda x: gaussian(x) * math.exp(SQUARE(x)))
    assert attributes() == before
