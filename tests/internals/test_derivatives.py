"""Derivatives against mpmath, closed forms and finite differences, and what they cost.

A state shows no Δψ/ψ, nor log|ψ| apart from its norm.
"""

import os
import random
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import mpmath
import numpy as np
import pytest
import sympy
from graph_helpers import compiled, everywhere, hylleraas, pade, ratios, variables
from numpy import polynomial
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special
from sympy.physics import hydrogen, qho_1d
from tape.tape_helpers import gaussian, values

from pyatom._expressions import (
    Graph,
    LogDerivatives,
    Tape,
    gradient,
    laplacian,
    trace,
    trace_real,
)
from pyatom._expressions.graph import NUMBERS
from pyatom.states._parts.pauli import pauli_flow
from pyatom.states._parts.space import Space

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
    script = "from graph_helpers import *; print(compiled(hylleraas).digest)"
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


SIGMA = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
POINT = np.array([0.3, -0.7, 0.5])
MATRIX = np.array([[0.4, 0.2 - 0.7j], [0.2 + 0.7j, -1.1]])


def up(x, y, z):
    return (1 + x * y + 1j * z) * np.exp(-x * x - 0.5 * y * y - z * z + 1j * x * z)


def down(x, y, z):
    return np.exp(-((x - 1) ** 2) - y * y - z**4 - 2j * y) + 0.3j * z * np.exp(-x * x)


FIELD = (lambda x, y, z: x * x - y, lambda x, y, z: x * z, lambda x, y, z: np.sin(z + y))


def slopes(function, point, h=1e-4):
    return np.array([function(point + d) - function(point - d) for d in h * np.eye(3)]) / (2 * h)


@pytest.mark.parametrize("masses", [(2.0, 2.0, 2.0), (3.0, 1.5, 7.0)])
@pytest.mark.parametrize("parts", [(up,), (up, down)])
def test_the_flow_is_that_of_the_textbook(parts, masses):
    point = Graph().inputs("x", "y", "z")
    entries = [0.4, -1.1, 0.2, -0.7][: len(parts) ** 2]
    flow = pauli_flow(
        [trace(part, point) for part in parts],
        point,
        Space(("x", "y", "z"), masses, components=len(parts)),
        [*map(point[0].graph.constant, entries)],
        [trace_real(part, point) for part in FIELD],
    )
    outputs = [flow.log_density, flow.potential, flow.steepness, flow.laplacian.re]
    outputs += [flow.laplacian.im, *flow.osmotic, *flow.velocity, *flow.columns.values()]
    found = Tape.compile(point, outputs).evaluate(POINT)

    def psi(x):
        return np.array([part(*x) for part in parts])

    def covariant(function, x):
        return slopes(function, x) + 1j * np.multiply.outer([a(*x) for a in FIELD], function(x))

    def spin(x):
        return (psi(x).conj() @ SIGMA @ psi(x)).real

    m, value, first = np.array(masses), psi(POINT), covariant(psi, POINT)
    density, weights = np.vdot(value, value).real, m.min() / m
    twice = np.einsum("iic->ic", covariant(lambda x: covariant(psi, x), POINT))
    second, momentum = weights @ twice @ value.conj() / density, first @ value.conj() / density
    velocity, local_spin = momentum.imag / m, []
    if len(parts) == 2:
        d = slopes(spin, POINT) / np.sqrt(m)[:, None]
        curl = np.array([d[1, 2] - d[2, 1], d[2, 0] - d[0, 2], d[0, 1] - d[1, 0]])
        velocity += curl / (2 * np.sqrt(m) * density)
        local_spin = spin(POINT) / (2 * density)
    potential = np.vdot(value, MATRIX[: len(parts), : len(parts)] @ value).real / density
    steepness = weights @ np.square(np.abs(first)).sum(axis=1) / density
    expected = [np.log(density), potential, steepness, second.real, second.imag]
    expected += [*(momentum.real / m), *velocity, *local_spin]
    assert found == pytest.approx(expected, rel=1e-5, abs=1e-6)


INVERSES = ["arcsin", "arccos", "arctan", "arcsinh", "arccosh", "arctanh"]


SMOOTH = ["exp", "log", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh", "expm1", "log1p"]
IN_MPMATH = {name: getattr(mpmath, name.replace("arc", "a")) for name in INVERSES + SMOOTH} | {
    "abs": abs,
    "conj": mpmath.conj,
    "angle": mpmath.arg,
    "maximum": max,
    "minimum": min,
    "hypot": mpmath.hypot,
    "arctan2": mpmath.atan2,
    "copy": lambda a: a,
}
# Arrays of mpmath's numbers are updated in place just as those of floats are.
PRECISE = SimpleNamespace(
    where=np.where,
    re=np.frompyfunc(mpmath.re, 1, 1),
    im=np.frompyfunc(mpmath.im, 1, 1),
    **{name: np.vectorize(function, [object]) for name, function in IN_MPMATH.items()},
)
NUMPY = SimpleNamespace(
    where=np.where,
    re=lambda z: z.real.copy(),
    im=lambda z: z.imag.copy(),
    **{name: getattr(np, name) for name in IN_MPMATH},
)


def program(seed):
    """The source of a function of a library and two coordinates."""
    rng = random.Random(seed)
    names, lines = {"real": ["x", "y"], "complex": ["z"]}, ["z = x + 1j * y"]
    for step in range(8):
        kind = rng.choice(["real", "complex"])
        own, (a, b) = rng.choice(names[kind]), rng.sample(names["real"], 2)
        z, k = rng.choice(names["complex"]), round(rng.uniform(-2, 2), 2)
        other = rng.choice([a, f"({k})"] + [z, f"({k} + 0.5j)"] * (kind == "complex"))
        if rng.random() < 0.3:
            lines.append(f"{own} {rng.choice('+-*/')}= {k} + 0.3 * {other}")
            continue
        choices = [
            own,
            f"f.copy({own})",
            f"{own} {rng.choice('+-*/')} (0.7 + {other})",
            f"{own} ** {rng.choice([2, 3, -1, 0.5, 1.3])}",
            f"f.where({a} < {b}, {own}, {other})",
            *(f"f.{rng.choice(group)}({own})" for group in (SMOOTH, SMOOTH, INVERSES)),
        ]
        if kind == "real":
            choices += [f"f.{rng.choice(['abs', 're', 'im', 'angle'])}({z})", f"f.abs({a})"]
            choices += [f"f.{rng.choice(['maximum', 'minimum', 'hypot', 'arctan2'])}({a}, {b})"]
        else:
            choices += [f"f.conj({own})", f"{a} + 1j * {b}", f"{a} * f.exp(1j * {b})"]
        lines.append(f"v{step} = {rng.choice(choices)}")
        names[kind].append(f"v{step}")
    terms = enumerate(names["real"] + names["complex"], 2)
    lines.append("return " + " + ".join(f"{name} / {k}" for k, name in terms))
    return "def function(f, x, y):\n    " + "\n    ".join(lines)


def compare(seed):
    """Return at how many points the values, and then the derivatives, were compared."""
    scope, source = {}, program(seed)
    exec(source, scope)
    function = scope["function"]
    points = np.random.default_rng(seed).normal(size=(12, 2))
    with np.errstate(all="ignore"):
        expected = function(NUMPY, *points.T.copy())
        nudged = function(NUMPY, *points.T * (1 + 1e-13))
        # Elsewhere NumPy's own rounding decides.
        sound = (abs(expected - nudged) < 1e-9 * abs(expected)) & (abs(expected) < 1e30)
        points, expected = points[sound], expected[sound]
        if not len(points):
            return 0, 0
        found = values(lambda x, y: function(NUMPY, x, y), points)
    assert_allclose(found, expected, rtol=1e-7, err_msg=source)

    def precise(x, y):
        return function(PRECISE, np.array([x], object), np.array([y], object))[0]

    _, slopes, bends = ratios(lambda x, y: function(NUMPY, x, y), points[:1])
    with mpmath.workdps(30):
        point = list(map(mpmath.mpf, points[0]))
        value = precise(*point)
        # mpmath has no signed zero, so on a cut it may take the other side.
        if abs(value - expected[0]) > 1e-7 * abs(value):
            return len(points), 0
        orders = (1, 0), (0, 1), (2, 0), (0, 2)
        dx, dy, dxx, dyy = (complex(mpmath.diff(precise, point, n) / value) for n in orders)
    exact = np.array([dx, dy, dxx + dyy])
    assert_allclose([*slopes[0], bends[0]], exact, atol=1e-6 * abs(exact).max(), err_msg=source)
    return len(points), 1


@pytest.mark.filterwarnings("ignore:the function updates in place")
def test_random_programs():
    counts = np.sum([compare(seed) for seed in range(50)], axis=0)
    assert counts[0] > 400
    assert counts[1] > 40


@pytest.mark.parametrize("name", ["jv", "yv", "iv", "kv"])
@pytest.mark.parametrize("order", [0, 1, 1 / 3, -0.5, -3, 11.5, 12, 40])
def test_bessel_functions_obey_their_equation(name, order):
    function, x = getattr(special, name), np.geomspace(0.01, 600, 80)[19:]
    _, slope, bend = ratios(lambda x: function(order, x), x[:, None])
    square = x * x * (1 if name in ("jv", "yv") else -1)
    assert_allclose(x * x * bend + x * slope[:, 0], order**2 - square, rtol=1e-6, atol=1e-8)


def test_so_does_airys():
    x = np.linspace(-60, 60, 97)
    size, slope, bend = ratios(lambda x: special.airy(x)[0], np.r_[x, 1000][:, None])
    assert_allclose(bend, np.r_[x, 1000], rtol=1e-8, atol=1e-9)
    assert_allclose(size[-1], float(mpmath.log(mpmath.airyai(1000))), rtol=1e-14)
    assert_allclose(slope[-1], float(mpmath.airyai(1000, 1) / mpmath.airyai(1000)), rtol=1e-13)


@pytest.mark.parametrize(("n", "l", "m"), [(1, 0, 0), (3, 1, -1), (4, 2, 0)])
def test_sympys_hydrogen_has_its_energy(n, l, m):
    r, theta, phi = sympy.symbols("r theta phi", positive=True)
    polar = sympy.lambdify((r, phi, theta), hydrogen.Psi_nlm(n, l, m, r, phi, theta))

    def psi(x, y, z):
        r = np.sqrt(x * x + y * y + z * z)
        return polar(r, np.arctan2(y, x), np.arccos(z / r))

    points = np.random.default_rng(2).normal(size=(20, 3)) * 3
    _, slopes, bends = ratios(psi, points)
    assert_allclose(-bends / 2 - 1 / np.linalg.norm(points, axis=1), -0.5 / n**2, rtol=1e-10)
    assert_allclose(np.cross(points, slopes.imag)[:, 2], m, atol=1e-12)


def test_so_has_its_oscillator():
    x = sympy.symbols("x", real=True)
    psi = sympy.lambdify(x, qho_1d.psi_n(7, x, 1, 1).subs(qho_1d.hbar, 1))
    points = np.array([[0.3], [-2], [50]])
    assert_allclose(-ratios(psi, points)[2] / 2 + points[:, 0] ** 2 / 2, 7.5, rtol=1e-10)


@pytest.mark.parametrize("inner", [lambda a: a, np.exp])
def test_a_smooth_function_of_a_maximum_and_a_minimum_has_its_slope_at_a_tie(inner):
    def psi(x, y):
        return np.maximum(inner(x), inner(y)) * np.minimum(inner(y), inner(x))

    tie = [[0.7, 0.7]]
    assert_allclose(ratios(psi, tie)[1], ratios(lambda x, y: inner(x) * inner(y), tie)[1])


@pytest.mark.parametrize(
    "family",
    [
        lambda n, x: polynomial.hermite.hermval(x, [0] * n + [1]),
        lambda n, x: polynomial.HermiteE.basis(n)(np.sqrt(2) * x),
        lambda n, x: x * polynomial.Hermite.basis(n - 1)(x) - special.eval_hermite(n - 2, x) * 49,
    ],
)
def test_a_polynomial_of_high_degree_stays_in_range(family):
    x = np.array([0.3, 9, 1e4, 1e9])
    _, _, bend = ratios(lambda x: family(50, x) * gaussian(x), x[:, None])
    assert_allclose(bend, x * x - 101, rtol=1e-10)


@pytest.mark.parametrize(
    ("angular", "tolerance"),
    [
        (lambda x, y, z, r: np.sin(np.arccos(z / r)), 1e-7),
        (lambda x, y, z, r: np.sin(np.arccos(np.clip(z / r, -1, 1))), 1e-7),
        (lambda x, y, z, r: np.sin(np.arctan2(np.hypot(x, y), z)), 1e-7),
        (lambda x, y, z, r: np.cos(np.arcsin(z / r)), 1e-6),
        (lambda x, y, z, r: np.sqrt(1 - (z / r) ** 2), 1e-7),
        (lambda x, y, z, r: -special.lpmv(1, 1, z / r), 1e-7),
        (lambda x, y, z, r: np.sin(np.arccos(z / (r + 1e-30))), 1e-4),
    ],
)
def test_polar_angles_give_the_gradient_on_their_axis(angular, tolerance):
    def polar(x, y, z):
        r = np.sqrt(x * x + y * y + z * z)
        return np.exp(-r) * (2 + r * angular(x, y, z, r) * np.exp(1j * np.arctan2(y, x)))

    def cartesian(x, y, z):
        return np.exp(-np.sqrt(x * x + y * y + z * z)) * (2 + x + 1j * y)

    axis = [[0, 0, 1], [0, 0, -2], [1e-16, 0, -1]]
    assert_allclose(ratios(polar, axis)[1], ratios(cartesian, axis)[1], atol=tolerance)


@pytest.mark.parametrize(
    ("factor", "changes"),
    [
        (lambda u: abs(u) ** 0.6, True),
        (lambda u: (u * u) ** 0.3, True),
        (lambda u: np.sqrt(abs(u)), True),
        (lambda u: u**2, True),
        (lambda u: abs(u) ** 30.5, True),
        (lambda u: np.exp(0.7 * np.log(abs(u))), True),
        (lambda u: np.sign(u) * abs(u) ** 0.6, True),
        (lambda u: abs(u) ** 0.3 * abs(u) ** 0.3 * (u + 1j), True),
        (lambda u: abs(u) * np.exp(u) + abs(u) ** 1.5, True),
        (lambda u: abs(np.sin(u)), True),
        (lambda u: abs(u) ** 0.4, False),
        (lambda u: abs(u) + 1, False),
        (lambda u: (np.sin(u) / u) ** 2, False),
        (lambda u: abs((u % 1) - 0.5), False),
    ],
)
def test_the_nodal_factor_changes_sign_where_no_path_crosses(factor, changes):
    x = variables(1)
    side = LogDerivatives(trace(lambda x: factor(x - 1) * gaussian(x), x), x).nodal_factor
    left, right = Tape.compile(x, [side]).evaluate([[0.9], [1.1]])[:, 0]
    assert (left * right < 0) == changes
