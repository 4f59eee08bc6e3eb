"""Random programs, traced, against NumPy's values and mpmath's derivatives."""

import random
from types import SimpleNamespace

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from tape_helpers import ratios, values

INVERSES = ["arcsin", "arccos", "arctan", "arcsinh", "arccosh", "arctanh"]
SMOOTH = ["exp", "log", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh", "expm1", "log1p"]
MPMATH = {name: getattr(mpmath, name.replace("arc", "a")) for name in INVERSES + SMOOTH} | {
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
    **{name: np.vectorize(function, [object]) for name, function in MPMATH.items()},
)
NUMPY = SimpleNamespace(
    where=np.where,
    re=lambda z: z.real.copy(),
    im=lambda z: z.imag.copy(),
    **{name: getattr(np, name) for name in MPMATH},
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


def test_random_programs():
    counts = np.sum([compare(seed) for seed in range(50)], axis=0)
    assert counts[0] > 400
    assert counts[1] > 40


@pytest.mark.parametrize("name", [*INVERSES, "log", "sqrt", "angle"])
def test_each_cut_has_numpys_side(name):
    x, function = np.array([-3, -0.4, 0.6, 2]), getattr(np, name)
    for on_axis in (
        lambda x: x + 0j,
        lambda x: x.astype(complex),
        lambda x: -(x + 0j),
        lambda x: np.conj(x + 0j),
        lambda x: 1.5 - (x + 0j) ** 2,
        lambda x: (x + 0j) / -1.1,
        lambda x: 1j * x,
        lambda x: -1j * x,
        lambda x: 1j * x + 0,
    ):
        found = values(lambda x, f=on_axis: function(f(x)), x[:, None])
        assert_allclose(found, function(on_axis(x)), atol=1e-14)
