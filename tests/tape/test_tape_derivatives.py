"""Derivatives against mpmath and closed forms, and what they cost."""

import os
import random
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special
from tape_helpers import compiled, everywhere, hylleraas, pade, ratios, values, variables

from pyatom._expressions import LogDerivatives, Tape, gradient, laplacian, trace, trace_real
from pyatom._expressions.graph import NUMBERS

SAME = "exp log sqrt sin cos tan sinh cosh tanh expm1 log1p hypot"
MPMATH = SimpleNamespace(
    **{name: getattr(mpmath, name) for name in SAME.split()},
    **{f"arc{name}": getattr(mpmath, f"a{name}") for name in ("sin", "cos", "tan", "tan2", "sinh")},
    real=mpmath.re,
    imag=mpmath.im,
    conj=mpmath.conj,
    minimum=min,
    maximum=max,
    where=lambda condition, a, b: a if condition else b,
)
MOVES = [
    lambda m, a, b, k: a + b,
    lambda m, a, b, k: a - k * b,
    lambda m, a, b, k: a * b + k,
    lambda m, a, b, k: k * a * b - a * a,
    lambda m, a, b, k: a / (1 + abs(b) ** 2),
    lambda m, a, b, k: (a + 1j * k * b) * m.conj(a),
    lambda m, a, b, k: m.exp(k * m.tanh(a / 4)) * b,
    lambda m, a, b, k: m.exp(1j * k * m.real(a)) + m.exp(-abs(b)),
    lambda m, a, b, k: m.log(3 + m.sin(m.real(a)) + 1j * m.real(b)),
    lambda m, a, b, k: m.sqrt(2 + abs(a) + 1j * m.imag(b)),
    lambda m, a, b, k: (1 + abs(a)) ** k + (1.5 + m.cos(m.real(b))) ** m.sin(m.real(a)),
    lambda m, a, b, k: m.sin(a / 3) * m.cos(b / 3) + m.sinh(b / 5) / m.cosh(a / 5),
    lambda m, a, b, k: m.expm1(a / 5) + m.log1p(abs(b)),
    lambda m, a, b, k: m.arctan2(m.real(a) + k, m.real(b)) + m.hypot(m.real(a), k),
    lambda m, a, b, k: m.arcsin(m.sin(m.real(a)) / 2) * m.arcsinh(m.real(b)),
    lambda m, a, b, k: m.where(m.real(a) > k, m.sqrt(m.real(a) - k) * b, b * b),
    lambda m, a, b, k: m.minimum(m.real(a), k * m.real(b)) + m.maximum(m.real(b), k),
]


def random_formula(seed):
    rng = random.Random(seed)
    plan = [
        (rng.choice(MOVES), rng.randrange(3 + i), rng.randrange(3 + i), rng.uniform(-2, 2))
        for i in range(8)
    ]

    def formula(m, *x):
        found = list(x)
        for move, a, b, k in plan:
            found.append(move(m, found[a], found[b], k))
        return found[-1] * found[-2] + sum(found[3:-2])

    return formula


@pytest.mark.parametrize("seed", range(40))
def test_random_formulas(seed):
    formula, points = random_formula(seed), np.random.default_rng(seed).normal(size=(20, 3))
    with np.errstate(invalid="ignore"):
        expected = formula(np, *points.T)
    assert_allclose(values(lambda *x: formula(np, *x), points), expected, rtol=1e-10)
    sizes, slopes, bends = ratios(lambda *x: formula(np, *x), points)
    assert_allclose(sizes, np.log(abs(expected)), atol=1e-10)
    assert np.isfinite(bends).all()
    with mpmath.workdps(60):
        point, h = np.array([mpmath.mpf(x) for x in points[0]]), mpmath.mpf("1e-20")
        psi = formula(MPMATH, *point)
        up, down = (
            [formula(MPMATH, *(point + s * h * e)) / psi for e in np.eye(3)] for s in (1, -1)
        )
        exact = [complex((a - b) / (2 * h)) for a, b in zip(up, down, strict=True)]
        assert_allclose(slopes[0], exact, rtol=1e-9, atol=1e-11)
        assert_allclose(bends[0], complex((sum(up + down) - 6) / h**2), rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize(
    ("psi", "x", "slope", "bend"),
    [
        (lambda x: np.exp(-(x**2) / 2), 60, -60, 3599),
        (lambda x: np.exp(-((x - 3) ** 2)) + 1j * np.exp(-((x + 3) ** 2)), -43, 80, 6398),
        (lambda x: np.exp(-(x**2)) * np.cosh(30 * x), 100, -170, 170**2 - 2),
        (lambda x: 1 / np.cosh(x), -2000, 1, 1),
        (lambda x: np.sinh(x) / (1 + np.exp(3 * x)), 2000, -2, 4),
        (lambda x: np.sqrt(abs(np.exp(-2 * x + 1j * x))), 2000, -1, 1),
        (lambda x: np.maximum(np.exp(-x), np.exp(-2 * x)), 2000, -1, 1),
        (lambda x: (x < 0) * np.exp(x) + (x >= 0) * np.exp(-x), 2000, -1, 1),
        (lambda x: (x < 0) * np.cos(x) + (x >= 0) * np.exp(-x), 2000, -1, 1),
        (lambda x: x**200 / 10**400, 1000, 0.2, 0.0398),
        (lambda x: np.where(x > 0, np.sqrt(x) * np.log(x), np.exp(x)), -1, 1, 1),
        (lambda x: 1 + np.where(x == 0, 0, np.exp(-1 / x**2)), 0, 0, 0),
        (lambda x: 2 + np.sqrt(np.maximum(0, 1 - x * x)), 3, 0, 0),
        (lambda x: np.sinc(x), 0, 0, -(np.pi**2) / 3),
        (lambda x: 1 + abs(x) ** 2.5, 0, 0, 0),
        (lambda x: 1 + np.tanh(x), 0, 1, 0),
        (lambda x: np.cosh(x), 0, 0, 1),
    ],
)
def test_where_plain_floats_fail(psi, x, slope, bend):
    size, slopes, bends = ratios(psi, [[x]])
    assert np.isfinite(size[0])
    assert_allclose([slopes[0, 0], bends[0]], [slope, bend], rtol=1e-12, atol=1e-15)


def test_the_origin_has_finite_derivatives():
    for psi in (lambda x, y: np.exp(-np.hypot(x, y)), lambda x, y: 1 + abs(x + 1j * y)):
        _, slopes, bends = ratios(psi, [[0, 0]])
        assert_array_equal(slopes, 0)
        assert np.isfinite(bends).all()
    assert ratios(lambda x, y: np.exp(-(np.sqrt(x * x + y * y) ** 2)), [[0, 0]])[2] == -4


def test_a_gradient_can_be_differentiated_again():
    (x,) = variables(1)
    f = trace_real(lambda x: np.where(x > 0, x**2 * np.log(x) + np.sqrt(x), x**3), [x])
    (slope,) = gradient(f, [x])
    tape = Tape.compile([x], [*gradient(slope, [x]), laplacian(f, [x]), laplacian(slope, [x])])
    assert_allclose(everywhere(tape, [[1], [-2]]), [[2.75, 2.75, 2.375], [-12, -12, 6]])


def test_a_packet_obeys_the_schroedinger_equation():
    x, t = variables(2)
    psi = trace(
        lambda x, t: (1 + 1j * t) ** -0.5 * np.exp(-(x**2) / (2 + 2j * t)) * x / (1 + 1j * t),
        [x, t],
    )
    d, (rate,) = LogDerivatives(psi, [x]), LogDerivatives(psi, [t]).gradient
    tape = Tape.compile(
        [x, t], [rate.re, rate.im, -d.laplacian.im / 2, d.laplacian.re / 2, d.phase]
    )
    points = np.random.default_rng(1).normal(size=(20, 2))
    found, (x, t) = everywhere(tape, points), points.T
    assert_allclose(found[:, :2], found[:, 2:4], rtol=1e-11)
    phase = x * x * t / (2 + 2 * t * t) - 1.5 * np.arctan(t)
    assert_allclose(np.exp(1j * found[:, 4]), np.sign(x) * np.exp(1j * phase))


@pytest.mark.parametrize("e", [1e-4, 0.5, 0.99])
def test_the_kepler_state_keeps_its_energy_at_high_n(e):
    def psi(x, y, z):
        r = np.sqrt(x * x + y * y + z * z)
        argument = (r - x / e - 1j * y * np.sqrt(1 - e * e) / e) / 100
        return np.exp(-r / 100) * special.eval_laguerre(99, argument)

    points = np.random.default_rng(2).normal(size=(20, 3)) * 1e4
    sizes, _, bends = ratios(psi, points)
    energy = -bends / 2 - 1 / np.linalg.norm(points, axis=1)
    assert_allclose(energy, -0.5e-4, rtol=1e-9)
    x, y, z = points[0]
    r = np.linalg.norm([x, y, z])
    exact = mpmath.laguerre(99, 0, (r - x / e - 1j * y * np.sqrt(1 - e * e) / e) / 100)
    assert_allclose(sizes[0], float(mpmath.log(abs(exact))) - r / 100, rtol=1e-11)


@pytest.mark.parametrize(
    ("psi", "is_real"),
    [
        (lambda x, y: (2 - x) * np.exp(-x * x + 1j * y), True),
        (lambda x, y: (1 + 2j) * (2 - x), True),
        (lambda x, y: 2 * np.exp(1j * y) - x * np.exp(1j * y), True),
        (lambda x, y: (2 - x) * (x + 1j * y) ** 2 * (1 + 2j), False),
        (lambda x, y: (2 - x) * (np.cos(y) + 1j * np.sin(y)), False),
    ],
)
def test_the_sign_of_the_real_factor_marks_nodes(psi, is_real):
    x = variables(2)
    d = LogDerivatives(trace(psi, x), x)
    # A real ψ is its own nodal factor, and that of any other is only a sign.
    factor = Tape.compile(x, [d.nodal_factor]).evaluate([[-3, 1]])
    assert (abs(factor.item()) != 1) == is_real
    points = np.random.default_rng(3).normal(size=(50, 2)) * 3
    signs = np.sign(Tape.compile(x, [d.nodal_factor]).evaluate(points)[:, 0] * (2 - points[:, 0]))
    assert abs(signs.sum()) == 50


@pytest.mark.parametrize(("psi", "most"), [(pade, (35, 30, 30)), (hylleraas, (230, 135, 60))])
def test_helium_is_right_and_short(psi, most):
    tape = compiled(psi)
    assert np.less_equal([*tape.operations, tape.to_arrays()["code"][1::6].max() + 1], most).all()
    assert NUMBERS["exp"] not in tape.to_arrays()["code"][::6]
    point, h = np.array([0.3, -0.5, 0.8, -0.9, 0.2, 0.4]), 1e-4
    up, down = (
        np.array([psi(*(point + s * h * e)) for e in np.eye(6)]) / psi(*point) for s in (1, -1)
    )
    expected = [*(up - down) / (2 * h), (up + down - 2).sum() / h**2]
    assert_allclose(everywhere(tape, point), expected, atol=1e-6)


def test_another_process_makes_the_same_tape():
    script = "from tape_helpers import *; print(compiled(hylleraas).digest)"
    path = os.pathsep.join([str(Path(__file__).parent), *sys.path])
    environment = os.environ | {"PYTHONHASHSEED": "5", "PYTHONPATH": path, "PYATOM_SIMD": "scalar"}
    output = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert output.strip() == compiled(hylleraas).digest


def test_depth_needs_no_recursion():
    def psi(x):
        for _ in range(1500):
            x = np.sin(x)
        return x

    x, slope = 1.0, 1.0
    for _ in range(1500):
        x, slope = np.sin(x), slope * np.cos(x)
    assert_allclose(ratios(psi, [[1.0]])[1], slope / x, rtol=1e-11)
