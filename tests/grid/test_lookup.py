"""The B-spline look-up on tapes, against closed forms and SciPy."""

import itertools

import numpy as np
import pytest
from scipy import ndimage

from pyatom import Grid, _core
from pyatom._expressions import Graph, Tape, gradient, laplacian, real
from pyatom._expressions.lookup import spline
from pyatom._solvers.grid.box import GridAxis


def mesh(axes):
    return np.ix_(*(axis.nodes() for axis in axes))


def field(axes, values, times=(0.0,), single=False, threads=1):
    numbers = [np.ascontiguousarray(own, complex).view(float) for own in values]
    return _core.Field([_core.Frame(axes, own, 1, single, threads) for own in numbers], times)


def tape_of(dimension, orders, component=0):
    t, *point = inputs = Graph().inputs("t", *"xyz"[:dimension])
    values = [spline(t, point, component, order) for order in orders]
    return Tape.compile(inputs, [part for value in values for part in (value.re, value.im)])


def all_orders(dimension):
    return [own for own in itertools.product(range(3), repeat=dimension) if sum(own) <= 2]


@pytest.mark.parametrize("shape", [(7,), (40,), (9, 21), (6, 11, 8)])
def test_it_is_scipys_quintic_spline(shape):
    rng = np.random.default_rng(1)
    values = rng.normal(size=(2, *shape)) + 1j * rng.normal(size=(2, *shape))
    axes = [GridAxis(0, n, n, "periodic") for n in shape]
    events = rng.uniform(-30, 50, (200, 1 + len(shape)))
    found = tape_of(len(shape), [()], 1).bind([field(axes, [values])]).evaluate(events)
    expected = ndimage.map_coordinates(values[1], events[:, 1:].T, order=5, mode="grid-wrap")
    assert found.view(complex)[:, 0] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("kind", "function"),
    [("sine", np.sin), ("midpoint", np.sin), ("cosine", np.cos), ("closed", np.exp)],
)
def test_each_kind_of_end_is_accurate_up_to_the_end(kind, function):
    axis, x = GridAxis(0, np.pi, 60, kind), np.linspace(0, np.pi, 1001)
    bound = tape_of(1, [()]).bind([field([axis], [function(axis.nodes())])])
    assert bound.evaluate(np.c_[x, x])[:, 0] == pytest.approx(function(x), rel=1e-9, abs=1e-11)


@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_derivatives_of_a_moving_wave_are_the_same_on_every_instruction_set(dimension, single):
    k, times = np.array([1, -2, 3])[:dimension], np.cumsum([0.03, 0.02, 0.04] * 3)
    axes = [GridAxis(-np.pi, np.pi, 40 + 3 * n, "periodic") for n in range(dimension)]
    phase = sum(own * x for own, x in zip(k, mesh(axes), strict=True))
    frames = field(axes, [np.exp(1j * (phase - 2 * t)) for t in times], times, single, threads=2)
    rng = np.random.default_rng(2)
    events = np.c_[rng.uniform(times[0], times[-1], 77), rng.uniform(-4, 4, (77, dimension))]
    bound = tape_of(dimension, all_orders(dimension)).bind([frames])
    found = bound.evaluate(events)
    wave = np.exp(1j * (events[:, 1:] @ k - 2 * events[:, 0]))
    factors = [np.prod((1j * k) ** np.array(order)) for order in all_orders(dimension)]
    assert found.view(complex) == pytest.approx(np.outer(wave, factors), rel=2e-4)
    for simd in _core.available_simd():
        assert np.array_equal(bound.evaluate(events, simd=simd), found)


def test_differentiation_goes_through_the_look_up():
    axes = [GridAxis(0, 3, 90, "closed"), GridAxis(-3, 3, 90, "closed")]
    r, s = mesh(axes)
    t, x, y = inputs = Graph().inputs("t", "x", "y")
    radius = real.sqrt(x * x + y * y)
    values = spline(t, [radius, x + y]).re, real.sin(radius) * real.cos(x + y)
    tape = Tape.compile(inputs, *([*gradient(v, [x, y]), laplacian(v, [x, y])] for v in values))
    events = np.random.default_rng(3).uniform(0.2, 1.4, (50, 3))
    found = tape.bind([field(axes, [np.sin(r) * np.cos(s)])]).evaluate(events)
    assert found[:, :3] == pytest.approx(found[:, 3:], abs=1e-6)
    assert Tape.compile(inputs, tape(*inputs)).outputs == (6,)


def test_what_is_not_bound_is_refused_and_no_point_breaks_it():
    axes = [GridAxis(0, 1, 8, "closed")]
    own = field(axes, [np.ones(8)] * 4, [0, 1, 2, 3])
    for wrong in (tape_of(1, [()], 1), tape_of(2, [(0, 1)])):
        with pytest.raises(ValueError, match="not bound"):
            wrong.bind([own])
    with pytest.raises(ValueError, match="not bound"):
        tape_of(1, [()]).evaluate([0, 0])
    found = (
        tape_of(1, [()]).bind([own]).evaluate([[1, np.inf], [1, -1e300], [1, np.nan], [np.nan, 0]])
    )
    assert found[:, 0] == pytest.approx([1, 1, np.nan, np.nan], nan_ok=True)


def test_the_phase_is_taken_out_before_interpolating_in_time():
    x, times = np.linspace(0, 1, 18)[1:-1], np.arange(200.0)
    wave = np.sqrt(2) * np.sin(np.pi * x)
    state = Grid(np.exp(-3j * times)[:, None] * wave, x, times)
    assert state.psi(x, 120.3) == pytest.approx(wave * np.exp(-3j * 120.3), abs=1e-10)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_no_look_up_depends_on_those_before_it(dimension):
    rng, shape = np.random.default_rng(4), (2, *[9] * dimension)
    axes, times = [GridAxis(0, 9, 9, "periodic")] * dimension, [0, 1, 2.5, 3, 4]
    first, second = rng.normal(size=(2, 5, *shape))
    # Many points share their cell and their time, and both fields have the same cells and times.
    events = np.c_[rng.choice([0.3, 2.7, 2.9], 5000), rng.uniform(0, 9, (5000, dimension))]
    tape = tape_of(dimension, all_orders(dimension), 1)
    a, b, both = (tape.bind([field(axes, own, times)]) for own in (first, second, first + second))
    found = a.evaluate(events)
    assert found + b.evaluate(events) == pytest.approx(both.evaluate(events), abs=1e-11)
    assert np.array_equal(a.evaluate(events[::-1])[::-1], found)
    alone = [tape.bind([field(axes, first, times)]).evaluate(event) for event in events[-5:]]
    assert np.array_equal(alone, found[-5:])
