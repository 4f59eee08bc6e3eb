"""The compiled solver against the same steps in NumPy and SciPy."""

import numpy as np
import pytest
from scipy import fft, linalg

from pyatom import _core
from pyatom._expressions import Graph, Tape
from pyatom._solvers.grid.layout import Layout

DT = 0.03
NOTHING = np.empty(0)


def pairs(values):
    return np.ascontiguousarray(values, complex).view(float)


def phases(rng, *shape):
    return np.exp(2j * np.pi * rng.random(shape))


def hermitian(entries):
    side = round(len(entries) ** 0.5)
    entries, matrix = (
        np.moveaxis(entries, 0, -1),
        np.zeros((*entries.shape[1:], side, side), complex),
    )
    matrix[..., *np.triu_indices(side, 1)] = (
        entries[..., side::2] + 1j * entries[..., side + 1 :: 2]
    )
    return matrix + matrix.conj().swapaxes(-1, -2) + entries[..., :side, None] * np.eye(side)


def twin(psi, sweeps, potential, damping, steps):
    """Strang's steps, where `potential` gives the entries at a time."""
    damped = np.prod(np.meshgrid(*damping, indexing="ij"), axis=0)
    for step in range(steps):
        v = potential((step + 0.5) * DT)
        matrix = v[0][..., None, None] * np.eye(len(psi)) if len(v) == 1 else hermitian(v)
        half = linalg.expm(-0.5j * DT * matrix) * damped[..., None, None]
        psi = np.einsum("...ij,j...->i...", half, psi)
        for axis, walls, multiplier, gauge in sweeps:
            there, back = (fft.dst, fft.idst) if walls else (fft.fft, fft.ifft)
            turn = gauge if gauge.size else 1
            lines = back(there(np.moveaxis(psi, axis + 1, -1) * turn) * multiplier) / turn
            psi = np.moveaxis(lines, -1, axis + 1)
        psi = np.einsum("...ij,j...->i...", half, psi)
    return psi


def flattened(sweeps):
    return [(axis, walls, pairs(factor), pairs(gauge)) for axis, walls, factor, gauge in sweeps]


def build(components, sweeps, values, damping, driven=None, single=False):
    layout, chosen = Layout.read({}, len(values)), slice(None)
    if driven is None:
        layout, chosen = Layout.of_values(values)
    return _core.SplitOperator(
        layout.blocks(components), DT, flattened(sweeps), values[chosen], damping, driven, single
    )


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
@pytest.mark.parametrize(("components", "entries"), [(1, 1), (2, 1), (2, 4), (3, 9)])
@pytest.mark.parametrize("walls", [False, True])
@pytest.mark.parametrize("gauged", [False, True])
def test_steps_agree_with_scipy(shape, components, entries, walls, gauged):
    psi, sweeps, values, damping = problem(shape, components, entries, walls, gauged)
    expected = twin(psi, sweeps, lambda _: values, damping, 2)
    build(components, sweeps, values, damping).advance(psi, 0, 2, 1, lambda: None)
    np.testing.assert_allclose(psi, expected, atol=1e-12)


@pytest.mark.parametrize("side", [1, 2, 3])
def test_an_absorber_acts_on_both_sides_of_the_matrix(side):
    psi, sweeps, values, damping = problem((5, 21), side, side * side, False, False)
    losses = np.random.default_rng(2).uniform(0, 30, psi.shape)
    decay, identity = np.exp(-DT / 4 * losses), [np.ones(n) for n in psi.shape[1:]]
    expected = psi
    for _ in range(2):
        # A step with no sweeps and half of V is one factor.
        expected = decay * twin(decay * expected, [], lambda _: values / 2, identity, 1)
        expected = twin(expected, sweeps, lambda _: 0 * values, damping, 1)
        expected = decay * twin(decay * expected, [], lambda _: values / 2, identity, 1)
    build(side, sweeps, np.concatenate([values, losses]), damping).advance(
        psi, 0, 2, 1, lambda: None
    )
    np.testing.assert_allclose(psi, expected, atol=1e-12)


def _coupling_only(entries, *pairs):
    side = round(len(entries) ** 0.5)
    kept = [pair in pairs for pair in zip(*np.triu_indices(side, 1), strict=True)]
    entries[side:] *= np.repeat(kept, 2)[:, None, None]


def _real(entries):
    entries[round(len(entries) ** 0.5) + 1 :: 2] = 0


def _constant_but_for_the_trace(entries):
    entries[...] = entries[:, :1, :1] + 0 * entries
    entries[: round(len(entries) ** 0.5)] += np.linspace(0, 90, entries.shape[-1])


def _of_every_size(entries):
    entries *= np.geomspace(1e-6, 100, entries.shape[-1])


@pytest.mark.parametrize("side", [4, 7, 16])
@pytest.mark.parametrize(
    "change",
    [
        _coupling_only,
        lambda entries: _coupling_only(entries, (0, 3), (1, 2), (2, 6), (4, 6)),
        _real,
        _constant_but_for_the_trace,
        _of_every_size,
    ],
)
def test_each_kind_of_large_matrix_agrees_with_expm(side, change):
    psi, sweeps, values, damping = problem((2, 37), side, side * side, False, False)
    change(values)
    expected = twin(psi, sweeps, lambda _: values, damping, 2)
    build(side, sweeps, values, damping).advance(psi, 0, 2, 1, lambda: None)
    np.testing.assert_allclose(psi, expected, atol=2e-12)


@pytest.mark.parametrize("walled", [0, 2])
def test_a_wall_for_one_component_leaves_the_others_exact_and_the_norm_whole(walled):
    psi, sweeps, values, _ = problem((40,), 3, 9, False, False)
    values[3:], psi[walled] = values[3:, :1], 0
    values[walled] = 1e30
    others = [own for own in range(3) if own != walled]
    pair = values[[*others, *([7, 8] if walled == 0 else [3, 4])]]
    expected = twin(psi[others], sweeps, lambda _: pair, [np.ones(40)], 2)
    build(3, sweeps, values, [np.ones(40)]).advance(psi, 0, 2, 1, lambda: None)
    np.testing.assert_allclose(psi[others], expected, atol=1e-4)
    assert np.vdot(psi, psi) == pytest.approx(80, rel=1e-9)


@pytest.mark.parametrize("entries", [1, 4, 9])
def test_a_driven_potential_is_capped_and_averaged_at_the_middle_of_each_step(entries):
    def formula(x, y, t):
        some = [40 * x * y * (1 + t), x - 9 * t, 30 * y * y + t, x * t]
        return [*some, 50 * y, x + y, t - y, 20 * x, x * y][:entries]

    side = round(entries**0.5)
    psi, sweeps, values, damping = problem((6, 35), max(side, 2), entries, False, False)
    nodes = [np.linspace(-1, 1, n) for n in psi.shape[1:]]
    rng = np.random.default_rng(2)
    points, offsets, weights = [3, 34, 35, 209], rng.normal(size=(2, 40)), rng.random(40) / 20

    def capped(x, y, t):
        found = np.array(formula(x, y, t))
        found[:side] = np.minimum(found[:side], 10)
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
    driven = tape.core, side, nodes, 10, points, offsets.ravel(), weights
    solver = build(len(psi), sweeps, values, damping, driven)
    solver.advance(psi, 0, 1, 1, lambda: None)
    solver.advance(psi, 1, 2, 1, lambda: None)
    np.testing.assert_allclose(psi, expected, atol=1e-12)


@pytest.mark.parametrize(("shape", "side"), [((250, 270), 2), ((30, 44, 50), 2), ((130, 135), 4)])
def test_the_bits_depend_on_neither_threads_nor_the_grouping_of_steps(shape, side):
    psi, sweeps, values, damping = problem(shape, side, side * side, False, True)
    solver, other = build(side, sweeps, values, damping), psi.copy()
    solver.advance(psi, 0, 3, 1, lambda: None)
    solver.advance(other, 0, 1, 2, lambda: None)
    solver.advance(other, 1, 2, 5, lambda: None)
    assert np.array_equal(psi, other)


def test_the_bits_of_a_large_matrix_do_not_depend_on_the_instruction_set(monkeypatch):
    psi, sweeps, values, damping = problem((3, 45), 5, 25, False, False)
    _of_every_size(values)
    other = psi.copy()
    build(5, sweeps, values, damping).advance(psi, 0, 2, 1, lambda: None)
    monkeypatch.setenv("PYATOM_SIMD", "scalar")
    build(5, sweeps, values, damping).advance(other, 0, 2, 1, lambda: None)
    assert np.array_equal(psi, other)


@pytest.mark.parametrize("shape", [(1, 2), (12, 21), (35, 64), (6, 10, 9)])
@pytest.mark.parametrize(("components", "entries"), [(1, 1), (2, 4)])
@pytest.mark.parametrize("walls", [False, True])
def test_single_precision_agrees_with_double(shape, components, entries, walls):
    psi, sweeps, values, damping = problem(shape, components, entries, walls, False)
    values[components:], expected = 0, psi.copy()
    double, single = (build(components, sweeps, values, damping, single=x) for x in (False, True))
    for steps in (0, 1, 2, 3):
        double.advance(expected, 0, steps, 1, lambda: None)
        single.advance(psi, 0, steps, 1, lambda: None)
    assert 1e-9 < np.abs(psi - expected).max() < 1e-5


@pytest.mark.parametrize("shape", [(250, 270), (30, 42, 50)])
def test_its_bits_depend_on_neither_threads_nor_the_instruction_set(shape, monkeypatch):
    psi, *terms = problem(shape, 1, 1, False, False)
    other = psi.copy()
    build(1, *terms, single=True).advance(psi, 0, 3, 1, lambda: None)
    monkeypatch.setenv("PYATOM_SIMD", "scalar")
    build(1, *terms, single=True).advance(other, 0, 3, 3, lambda: None)
    assert np.array_equal(psi, other)


@pytest.mark.parametrize(
    ("shape", "side", "gauged"), [((8,), 1, 0), ((8, 11), 1, 0), ((8, 8), 2, 0), ((8, 8), 1, 1)]
)
def test_what_single_precision_cannot_do_is_refused(shape, side, gauged):
    with pytest.raises(ValueError, match="single precision needs"):
        build(side, *problem(shape, side, side * side, False, gauged)[1:], single=True)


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
    for groups, terms in ([[1]], [(0, 1)]), ([[0]], [(1, 1)]), ([[0, 1]], [(0, 1)]), ([[0]], []):
        with pytest.raises(ValueError, match="does not fit its blocks"):
            _core.SplitOperator([(groups, terms)], DT, flattened(sweeps), values, damping, None)
    solver = build(1, sweeps, values, damping)
    with pytest.raises(ValueError, match="ψ does not fit"):
        solver.advance(psi[:, 1:], 0, 1, 1, lambda: None)
    with pytest.raises(ValueError, match="C order"):
        solver.advance(np.asfortranarray(psi), 0, 1, 1, lambda: None)
