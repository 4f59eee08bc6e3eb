"""Functions of many particles: their traces, derivatives and nodes, and what those cost."""

import numpy as np
import pytest
from graph_helpers import everywhere, variables
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special
from tape.particle_functions import FUNCTIONS, N

from pyatom import _core
from pyatom._expressions import (
    LogDerivatives,
    Scaled,
    Tape,
    TraceError,
    call_on_particles,
    gradient,
    trace,
    trace_real,
)
from pyatom._expressions.graph import NUMBERS


def pairs(x):
    return (x[:, None] - x)[np.triu_indices(len(x), 1)]


def flat(function):
    """A function of the arrays x and y, as one of all the x and then all the y."""
    return lambda *v: call_on_particles(function, [*v[: len(v) // 2]], [*v[len(v) // 2 :]])


def derivatives(psi, count):
    """The inputs, and the derivatives of ψ as it comes back from a stored tape."""
    first, inputs = variables(2 * count), variables(2 * count)
    parts = Tape.compile(first, trace(flat(psi), first).parts())(*inputs)
    return inputs, LogDerivatives(Scaled.from_parts(parts), inputs)


def slopes_and_laplacian(psi, points):
    inputs, log = derivatives(psi, points.shape[1] // 2)
    parts = [x for own in (*log.gradient, log.laplacian) for x in (own.re, own.im)]
    return everywhere(Tape.compile(inputs, parts), points).view(complex)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_numpy_on_particles_gives_what_it_gives_on_numbers(name):
    function, inputs = flat(FUNCTIONS[name]), variables(2 * N)
    points = np.random.default_rng(0).normal(size=(6, 2 * N))
    found = Tape.compile(inputs, [trace_real(function, inputs)]).evaluate(points)[:, 0]
    with np.errstate(all="ignore"):
        assert_allclose(found, [function(*point) for point in points], 1e-8)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x, y: x[x > 0].sum(), "Selecting by a value.*np.where"),
        (lambda x, y: y[np.argsort(x)][0], "np.argsort.*np.sort"),
        (lambda x, y: min(x), "An `if` on a coordinate"),
        (lambda x, y: np.linalg.inv(np.vander(x)).sum(), "np.linalg.inv"),
        (lambda x, y: np.linalg.det(np.outer(x, y[1:])), r"shape \(5, 4\).*square"),
        (lambda x, y: np.linalg.det(np.eye(97) * x[0]), "at most 96 rows"),
        (lambda x, y: np.linalg.norm(np.outer(x, y), 2), "norm of a matrix"),
        (lambda x, y: special.gamma(x).sum(), "gamma"),
        (lambda x, y: x[5], "out of bounds"),
    ],
)
def test_what_cannot_be_traced_is_named(function, message):
    with pytest.raises(TraceError, match=message):
        trace(flat(function), variables(2 * N))


@pytest.mark.parametrize("count", [1, 2, 3, 6, 7, 16, 23])
def test_any_number_of_values_is_sorted(count):
    inputs, points = (
        variables(2 * count),
        np.random.default_rng(count).normal(size=(200, 2 * count)),
    )
    ordered = [trace_real(flat(lambda x, y, k=k: np.sort(x)[k]), inputs) for k in range(count)]
    found = Tape.compile(inputs, ordered).evaluate(points)
    assert_array_equal(found, np.sort(points[:, :count]))


def gaussian(x, y):
    return np.exp(-np.sum(x * x + y * y) / 4)


def orbitals(x, y):
    return np.exp(
        -((x[:, None] - np.arange(len(x)) / 2) ** 2) / 2 - y[:, None] ** 2 * np.arange(len(x))
    )


def backflow(x, y):
    moved = x + 0.1 * np.sum(np.sin(x[:, None] - x) * y, axis=1)
    return np.linalg.det(np.exp(1j * np.outer(moved, np.arange(len(x))) + np.outer(y, y) / 9))


SMOOTH = {
    "Laughlin": lambda x, y: np.prod(pairs(x + 1j * y) ** 3) * gaussian(x, y),
    "Laughlin by logarithms": lambda x, y: np.exp(3 * np.log(pairs(x - 1j * y) / 2).sum()),
    "stretched": lambda x, y: np.prod(pairs(2 * x - 1j * y)) / np.prod(1 + pairs(y) ** 2),
    "Vandermonde": lambda x, y: -np.prod(pairs(x)) * gaussian(x, y),
    "Calogero": lambda x, y: np.prod(np.abs(pairs(x)) ** 1.7) * np.prod(np.cos(y)),
    "Jastrow": lambda x, y: np.exp(np.sum(1 / (1 + np.hypot(pairs(x), pairs(y))))),
    "two products": lambda x, y: np.prod(pairs(x + y)) + 1j * np.prod(pairs(x - y)),
    "a product that is zero": lambda x, y: np.prod(np.maximum(x + y, 0)) + gaussian(x, y),
    "Slater": lambda x, y: np.linalg.det(orbitals(x, y)),
    "Slater, transposed": lambda x, y: np.linalg.det(orbitals(x, y).T) * np.prod(pairs(x + y)),
    "complex Slater": lambda x, y: np.linalg.det(np.vander(x + 1j * y) + np.vander(x * y)),
    "two determinants": lambda x, y: np.linalg.det(orbitals(x, y)) - np.linalg.det(orbitals(y, x)),
    "backflow": backflow,
}


@pytest.mark.parametrize("name", SMOOTH)
def test_derivatives_agree_with_finite_differences(name):
    psi, step = flat(SMOOTH[name]), 2e-3
    random = np.random.default_rng(1)
    points = np.tile(np.linspace(-1.2, 1.6, N), (3, 2)) + 0.1 * random.normal(size=(3, 2 * N))
    points[:, N:] = random.permuted(points[:, N:] / 3.3, axis=1)
    for point, found in zip(points, slopes_and_laplacian(SMOOTH[name], points), strict=True):
        moves = step * np.eye(2 * N)[:, None] * np.arange(-3, 4)[:, None]
        near = np.array([[psi(*(point + move)) for move in axis] for axis in moves]) / psi(*point)
        assert_allclose(found[:-1], near @ [-1, 9, -45, 0, 45, -9, 1] / (60 * step), 1e-5, 1e-7)
        bends = near @ [2, -27, 270, -490, 270, -27, 2] / (180 * step**2)
        assert abs(found[-1] - bends.sum()) < 1e-5 * np.abs(bends).sum()


@pytest.mark.parametrize("length", [1e-8, 1, 1e8])
def test_a_product_over_pairs_keeps_its_range(length):
    """The product of these 435 distances is far beyond a float, on the outer two scales."""
    count = 30
    x = np.linspace(-6, 6, count) + np.random.default_rng(0).normal(size=count) / 20

    def psi(x, y):
        return np.prod(pairs(x)) * np.exp(-np.sum(x * x) / (2 * length**2))

    laplacian = slopes_and_laplacian(psi, length * np.r_[x, x][None])[0, -1]
    assert_allclose(x @ x / 2 - laplacian * length**2 / 2, count**2 / 2, 1e-11)


@pytest.mark.parametrize(
    "psi",
    [
        lambda x, y: np.prod(pairs(x)),
        lambda x, y: np.abs(np.prod(pairs(x))),
        lambda x, y: np.prod(pairs(x) ** 2),
        lambda x, y: np.prod(np.abs(pairs(x)) ** 0.7),
        lambda x, y: np.prod(pairs(x)) * np.exp(1j * np.sum(y * y)) * np.prod(pairs(x + 1j * y)),
        lambda x, y: np.exp(np.sum(np.log(np.abs(pairs(x))))),
        lambda x, y: np.linalg.det(np.vander(x)),
        lambda x, y: np.linalg.det(np.vander(x)) ** 2,
    ],
)
def test_every_meeting_of_twenty_particles_on_a_line_is_a_node(psi):
    count = 20
    inputs, log = derivatives(psi, count)
    points = np.tile(np.linspace(-1, 1, count), (count, 2))
    for k in range(1, count):
        points[k, [k - 1, k]] = points[k, [k, k - 1]]
    first, *swapped = Tape.compile(inputs, [log.nodal_factor]).evaluate(points)[:, 0]
    assert (first * np.array(swapped) < 0).all()


@pytest.mark.parametrize("name", ["Laughlin", "Jastrow", "two products", "Slater"])
def test_the_derivatives_grow_as_the_formula_does(name):
    """Twice the particles take four times as many. A pass for each coordinate would take eight."""

    def instructions(count):
        inputs, log = derivatives(SMOOTH[name], count)
        parts = (x for own in (*log.gradient, log.laplacian) for x in (own.re, own.im))
        return Tape.compile(inputs, [*parts]).operations[0]

    assert instructions(24) / instructions(12) < 4.4


def determinant_of(size, width):
    """The inputs of a matrix whose entries have so many parts, and its determinant."""
    inputs = variables(size * size * width)

    def determinant(*entries):
        def of(entries):
            return np.linalg.det((entries.reshape(-1, width) @ [1, 1j][:width]).reshape(size, size))

        return call_on_particles(of, [*entries])

    return inputs, trace(determinant, inputs)


@pytest.mark.parametrize(("size", "width"), [(4, 1), (5, 2), (17, 1), (12, 2)])
def test_determinants_agree_with_lapack_in_every_lane(size, width):
    random, (inputs, value) = np.random.default_rng(size), determinant_of(size, width)
    points = random.normal(size=(45, size, size, width))
    points[1] *= 1e-200
    points[2] *= 1e200
    # These need every pivot to be sought.
    points[3] *= np.eye(size)[::-1, :, None]
    points[4] *= random.permutation(np.eye(size))[..., None]
    matrices = points @ [1, 1j][:width]
    outputs = [*value.parts(), *gradient(value.exponent.re, inputs[::width])]
    found = everywhere(Tape.compile(inputs, outputs), points.reshape(45, -1))
    signs, logarithms = np.linalg.slogdet(matrices)
    assert_allclose(found[:, 0] * np.exp(1j * found[:, 3]), signs, 0, 1e-11)
    assert_allclose(found[:, 2], logarithms, 1e-12, 1e-12)
    slopes = np.linalg.inv(matrices).real.transpose(0, 2, 1).reshape(45, -1)
    largest = np.abs(slopes).max(axis=1, keepdims=True)
    assert_allclose(found[:, 4:] / largest, slopes / largest, 0, 1e-10)


@pytest.mark.parametrize("width", [1, 2])
def test_a_singular_matrix_has_the_determinant_zero(width):
    inputs, value = determinant_of(5, width)
    points = np.random.default_rng(0).normal(size=(4, 5, 5, width))
    points[0], points[1, 2], points[2, :, 0], points[3, 1, 1] = 0, 0, 0, np.nan
    plain = value.value()
    found = everywhere(Tape.compile(inputs, [abs(plain.re) + abs(plain.im)]), points.reshape(4, -1))
    assert_array_equal(found[:, 0], [0, 0, 0, np.nan])


ENTRY, FACTORISE = [NUMBERS["entry"], 0, 0, 0, 0, 0], [NUMBERS["factorise"], 1, 0, 0, 0, 0]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([ENTRY], "not factorised"),
        ([ENTRY, [NUMBERS["abs"], 1, 0, 0, 0, 0], FACTORISE], "not factorised"),
        ([FACTORISE], "not square"),
        ([ENTRY, ENTRY, FACTORISE], "not square"),
        ([ENTRY] * 97**2 + [FACTORISE], "too large"),
        ([ENTRY, FACTORISE, [NUMBERS["factor"], 2, 1, 1, 0, 0]], "no such result"),
        ([ENTRY, FACTORISE, [NUMBERS["factor"], 2, 0, 0, 0, 0]], "no such result"),
    ],
)
def test_a_damaged_matrix_is_refused(rows, message):
    code, constants = np.array(rows, "<u4").tobytes(), np.array([1.0, 3.0]).tobytes()
    with pytest.raises(ValueError, match=message):
        _core.Tape(1, code, constants, [], [(len(rows), [0])])


def test_a_laplacian_that_is_too_much_work_is_refused():
    _, log = derivatives(backflow, 17)
    with pytest.raises(TraceError, match="determinant of 17 rows.*limit of 300,000"):
        _ = log.laplacian


def test_a_tape_that_is_too_large_is_not_called_damaged(monkeypatch):
    inputs, log = derivatives(SMOOTH["Jastrow"], N)
    monkeypatch.setattr(_core.Tape, "MAX_REGISTERS", 12)
    with pytest.raises(TraceError, match="too large.*12 numbers"):
        Tape.compile(inputs, [log.laplacian.re])
