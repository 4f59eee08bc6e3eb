"""The compiled solver against the same steps in NumPy and SciPy."""

import numpy as np
import pytest
from scipy import fft, linalg

from pyatom import _core
from pyatom._expressions import Graph, Tape

DT = 0.03
NOTHING = np.empty(0)


def pairs(values):
    return np.ascontiguousarray(values, complex).view(float)


def phases(rng, *shape):
    return np.exp(2j * np.pi * rng.random(shape))


def twin(psi, sweeps, potential, damping, steps):
    """Strang's steps, where `potential` gives the entries at a time."""
    damped = np.prod(np.meshgrid(*damping, indexing="ij"), axis=0)
    for step in range(steps):
        v = potential((step + 0.5) * DT)
        if len(v) == 1:
            matrix = v[0][..., None, None] * np.eye(len(psi))
        else:
            rows = [[v[0], v[2] + 1j * v[3]], [v[2] - 1j * v[3], v[1]]]
            matrix = np.moveaxis(np.array(rows), (0, 1), (-2, -1))
        half = linalg.expm(-0.5j * DT * matrix) * damped[..., None, None]
        psi = np.einsum("...ij,j...->i...", half, psi)
        for axis, walls, multiplier, gauge in sweeps:
            there, back = (fft.dst, fft.idst) if walls else (fft.fft, fft.ifft)
            turn = gauge if gauge.size else 1
            lines = back(there(np.moveaxis(psi, axis + 1, -1) * turn) * multiplier) / turn
            psi = np.moveaxis(lines, -1, axis + 1)
        psi = np.einsum("...ij,j...->i...", half, psi)
    return psi


def build(components, sweeps, values, damping, driven=None):
    flat = [(axis, walls, pairs(factor), pairs(gauge)) for axis, walls, factor, gauge in sweeps]
    return _core.SplitOperator(components, DT, flat, values, damping, driven)


def problem(shape, components, entries, walls, gauged):
    rng = np.random.default_rng(1)
    sweeps = []
    for axis in [*reversed(range(len(shape))), *(range(1, len(shape)) if gauged else ())]:
        lines = (*shape[:axis], *shape[axis + 1 :], shape[axis])
        multiplier = phases(rng, *(lines if gauged and not walls else lines[-1:]))
        sweeps.append((axis, walls, multiplier, phases(rng, *lines) if gauged else NOTHING))
    damping = [rng.uniform(0.9, 1, n) for n in shape]
    return phases(rng, components, *shape), sweeps, rng.normal(0, 20, (entries, *shape)), damping


@pytest.mark.parametrize("shape", [(1,), (37,), (12, 21), (5, 6, 9)])
@pytest.mark.parametrize(("components", "entries"), [(1, 1), (2, 1), (2, 4)])
@pytest.mark.parametrize("walls", [False, True])
@pytest.mark.parametrize("gauged", [False, True])
def test_steps_agree_with_scipy(shape, components, entries, walls, gauged):
    psi, sweeps, values, damping = problem(shape, components, entries, walls, gauged)
    expected = twin(psi, sweeps, lambda _: values, damping, 2)
    build(components, sweeps, values, damping).advance(psi, 0, 2, 1, lambda: None)
    np.testing.assert_allclose(psi, expected, atol=1e-12)


@pytest.mark.parametrize("entries", [1, 4])
def test_a_driven_potential_is_capped_and_averaged_at_the_middle_of_each_step(entries):
    def formula(x, y, t):
        return [40 * x * y * (1 + t), x - 9 * t, 30 * y * y + t, x * t][:entries]

    psi, sweeps, values, damping = problem((6, 35), 2, entries, False, False)
    nodes = [np.linspace(-1, 1, n) for n in psi.shape[1:]]
    rng = np.random.default_rng(2)
    points, offsets, weights = [3, 34, 35, 209], rng.normal(size=(2, 40)), rng.random(40) / 20

    def capped(x, y, t):
        found = np.array(formula(x, y, t))
        found[:2] = np.minimum(found[:2], 10)
        return found

    def potential(t):
        x, y = (axis.ravel() for axis in np.meshgrid(*nodes, indexing="ij"))
        found = capped(x, y, t)
        around = capped(x[points, None] + offsets[0], y[points, None] + offsets[1], t)
        found[:, points] = around @ weights
        return found.reshape(values.shape) + values

    inputs = Graph().inputs("x", "y", "t")
    tape = Tape.compile(inputs, formula(*inputs))
    expected = twin(psi, sweeps, potential, damping, 3)
    solver = build(
        2, sweeps, values, damping, (tape.core, nodes, 10, points, offsets.ravel(), weights)
    )
    solver.advance(psi, 0, 1, 1, lambda: None)
    solver.advance(psi, 1, 2, 1, lambda: None)
    np.testing.assert_allclose(psi, expected, atol=1e-12)


@pytest.mark.parametrize("shape", [(250, 270), (30, 44, 50)])
def test_the_bits_depend_on_neither_threads_nor_the_grouping_of_steps(shape):
    psi, sweeps, values, damping = problem(shape, 2, 4, False, True)
    solver, other = build(2, sweeps, values, damping), psi.copy()
    solver.advance(psi, 0, 3, 1, lambda: None)
    solver.advance(other, 0, 1, 2, lambda: None)
    solver.advance(other, 1, 2, 5, lambda: None)
    assert np.array_equal(psi, other)


def test_a_long_call_can_be_interrupted():
    def interrupt():
        raise KeyboardInterrupt

    psi, sweeps, values, _ = problem((64,), 1, 1, False, False)
    with pytest.raises(KeyboardInterrupt):
        build(1, sweeps, values, [np.ones(64)]).advance(psi, 0, 10**12, 1, interrupt)


def test_arrays_that_do_not_fit_are_refused():
    psi, sweeps, values, damping = problem((4, 6), 1, 1, False, False)
    with pytest.raises(ValueError, match="potential does not fit"):
        build(1, sweeps, values[:, 1:], damping)
    with pytest.raises(ValueError, match="along the last axis"):
        build(1, sweeps[::-1], values, damping)
    solver = build(1, sweeps, values, damping)
    with pytest.raises(ValueError, match="ψ does not fit"):
        solver.advance(psi[:, 1:], 0, 1, 1, lambda: None)
    with pytest.raises(ValueError, match="C order"):
        solver.advance(np.asfortranarray(psi), 0, 1, 1, lambda: None)
