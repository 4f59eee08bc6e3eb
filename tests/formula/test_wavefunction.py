"""What a `Wavefunction` accepts, refuses and knows of itself."""

import functools
import math

import numpy as np
import polars as pl
import pytest
import sympy
from formula_helpers import free, gaussian, helium, packet, vortex
from helpers import python
from numpy import cos, exp, pi, sin, sqrt
from scipy import special
from sympy.physics.hydrogen import Psi_nlm
from sympy.physics.qho_1d import psi_n
from sympy.physics.quantum.constants import hbar

import pyatom
from pyatom import Wavefunction


@pytest.mark.parametrize("numbers", [(1, 0, 0), (2, 1, 1), (3, 2, -1), (4, 1, 0)])
def test_sympys_hydrogen_has_its_drift_and_energy(numbers):
    x, y, z = axes = sympy.symbols("x y z", real=True)
    r = sympy.sqrt(x**2 + y**2 + z**2)
    psi = Psi_nlm(*numbers, r, sympy.atan2(y, x), sympy.acos(z / r))
    state = Wavefunction(sympy.lambdify(axes, psi), sympy.lambdify(axes, -1 / r))
    atom = pyatom.Hydrogen(*numbers)
    points = atom.sample(200, 1)
    np.testing.assert_allclose(state.drift(points), atom.drift(points), rtol=1e-10, atol=1e-12)
    assert state.energy == pytest.approx(-0.5 / numbers[0] ** 2, rel=1e-12)
    assert state.energy_variance == 0
    assert np.isfinite(state.drift([[0, 0, 1], [0, 0, 0]])).all()


@pytest.mark.parametrize("n", [0, 1, 6])
def test_sympys_oscillator_has_its_drift_and_energy(n):
    x, mass, omega = sympy.Symbol("x", real=True), 2, 3
    psi = sympy.lambdify(x, psi_n(n, x, mass, omega).subs(hbar, 1))
    state = Wavefunction(psi, lambda x: mass * omega**2 * x**2 / 2, mass=mass)
    k, points = math.sqrt(mass * omega), np.linspace(-1.9, 2, 30)
    lower = 2 * n * special.eval_hermite(max(n - 1, 0), k * points)
    slope = k * (lower / special.eval_hermite(n, k * points) - k * points)
    np.testing.assert_allclose(state.drift(points)[:, 0], slope / mass, rtol=1e-10, atol=1e-13)
    np.testing.assert_allclose(state.density(points), psi(points) ** 2, rtol=1e-9)
    energy = omega * (n + 0.5)
    assert state.energy == pytest.approx(energy, rel=1e-12)
    assert state.exact() == pytest.approx({"x": 0, "T": energy / 2, "V": energy / 2, "E": energy})


def test_the_drift_is_right_where_psi_underflows_or_overflows():
    pair = Wavefunction(lambda x: gaussian(x, 1, 2) + gaussian(x, 1, -2))
    assert pair.drift([42, -1002])[:, 0] == pytest.approx([-40, 1000], rel=1e-13)
    huge = Wavefunction(lambda x: exp(5000 - x**2 / 2))
    assert huge.drift(40) == pytest.approx([-40])
    assert huge.density(0) == pytest.approx(pi**-0.5)


def test_points_have_the_states_own_coordinates():
    state, point = vortex(), {"y": 2.0, "x": 1.0, "other": 7.0}
    assert state.coordinates == ("x", "y")
    assert state.stationary
    assert state.sample(5, 1).shape == (5, 2)
    assert state.psi(np.ones((4, 3, 2))).shape == (4, 3)
    assert state.psi(point, 0.3) == pytest.approx((1 + 2j) * exp(-2.5 - 0.6j) / sqrt(pi))
    assert state.drift(pl.DataFrame(point))[0] == pytest.approx([-1.2, -1.4])
    with pytest.raises(ValueError, match="last axis must hold x, y"):
        state.psi([1, 2, 3])
    with pytest.raises(ValueError, match="name them x, y"):
        state.psi({"x": 1})


@pytest.mark.parametrize(
    "psi",
    [
        lambda t, x: packet(x, t),
        lambda x, *, t: packet(x, t),
        lambda x, width=1, t=0: packet(x, t, width=width),
        functools.partial(packet, speed=0),
    ],
)
def test_parameters_are_read_by_name(psi):
    assert Wavefunction(psi) == free()
    assert Wavefunction(psi, mass="1 au") == free()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"psi": lambda x: math.exp(-x * x)}, "psi: math.exp .* write np.exp"),
        ({"psi": lambda x: x if x > 0 else 0}, "`if` on a coordinate .* np.where"),
        ({"psi": lambda x: gaussian(x) * np.random.default_rng().random()}, "but its trace"),
        ({"psi": lambda r, theta: r}, "Cartesian"),
        ({"psi": lambda T: T}, "names another column"),
        ({"psi": lambda step: step}, "names another column"),
        ({"psi": lambda t: t}, "0 coordinates"),
        ({"psi": lambda a, b, c, d, e, f, g: a}, "7 coordinates"),
        ({"psi": lambda *x: x[0]}, "does not name its coordinates"),
        ({"psi": sympy.Symbol("x")}, "lambdify"),
        ({"psi": "exp(-x**2)"}, "must be a function"),
        ({"potential": lambda r: r}, "potential takes r"),
        ({"potential": lambda x: 1j * x}, "potential creates probability"),
        ({"potential": lambda x: sqrt(x)}, "NaN or infinite"),
        ({"mass": 0}, "mass"),
        ({"extent": (1, 0)}, "low below its high"),
        ({"extent": [(0, 1), (0, 1)]}, "for each of x"),
        ({"name": 3}, "name"),
        ({"nuclei": [1, 2, 3, 4]}, "nuclei"),
    ],
)
def test_bad_input_is_refused_with_its_cause(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Wavefunction(**{"psi": gaussian} | arguments)


def test_scipy_may_be_imported_by_the_function_itself():
    code = """
import numpy as np, pyatom
def psi(x):
    from scipy.interpolate import CubicSpline
    return CubicSpline([0, 1, 2], [0, 1, 0])(x)
print(pyatom.Wavefunction(psi, extent=(0, 2)).drift(0.5)[0])
"""
    assert float(python(code).stdout) == pytest.approx(4 / 3)


def test_the_variance_of_the_local_energy_tells_a_trial_function():
    a = 1.5
    trial = Wavefunction(lambda x: exp(-a * x * x / 2), lambda x: x * x / 2)
    assert trial.energy == pytest.approx((a + 1 / a) / 4)
    assert trial.energy_variance == pytest.approx((1 - a * a) ** 2 / (8 * a * a), rel=0.01)
    assert "variance 0.08" in " ".join(pyatom.simulate(trial, 1, trajectories=1, seed=1).notes)
    assert math.isnan(free().energy_variance)


@pytest.mark.parametrize(
    ("psi", "potential", "expected"),
    [
        (lambda x: exp(-abs(x)), 0, {"T": 0.5, "E": 0.5}),
        (lambda x: np.maximum(1 - x * x, 0), 0, {"T": 1.25}),
        (lambda x: 1 / np.cosh(x - 7), lambda x: -(np.cosh(x - 7) ** -2), {"x": 7, "V": -2 / 3}),
        (lambda r: r**1.5 * exp(-r), "0 eV", {"r": 2, "T": 0.25}),
        (lambda x: gaussian(x, 1e-6, 1), None, {"x": 1, "T": 2.5e11}),
        (lambda x, y: gaussian(x, 1e7) * gaussian(y, 1e7), None, {"T": 5e-15}),
        (
            lambda x, y: np.where(
                (abs(x) < 1) & (abs(y - 5) < 1), cos(pi * x / 2) * sin(pi * y), 0
            ),
            0,
            {"y": 5, "E": 5 * pi**2 / 8},
        ),
    ],
)
def test_exact_values(psi, potential, expected):
    found = Wavefunction(psi, potential).exact()
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-6, abs=0)


def test_exact_values_follow_a_moving_state():
    state = Wavefunction(lambda x, t: packet(x, t, 1, 2))
    assert state.exact(3) == pytest.approx({"x": 7, "T": 2.25})
    assert state.marginal("x", 7, 3) == pytest.approx((10 * pi) ** -0.5)
    exact = pyatom.simulate(state, 4, dt=0.5, seed=1).summary()["exact"]
    assert exact.to_list() == pytest.approx([5, 2.25])


def test_what_cannot_be_had_accurately_is_null():
    assert math.isnan(Wavefunction(lambda x: sqrt(1 - x * x)).exact()["T"])
    assert math.isnan(Wavefunction(lambda x: (1 + x * x) ** -0.5).exact()["x"])
    assert math.isnan(free().exact()["x"])
    assert math.isnan(helium().energy)


def test_the_control_problem_takes_a_formula_with_a_mass():
    state = Wavefunction(lambda q, t: packet(q, t / 3, 0, 2), 0, mass=3)
    points = np.linspace(-2, 2, 5)
    assert pyatom.control.fields(state, points, 1)["b_q"].to_numpy() == pytest.approx(
        state.drift(points, 1)[:, 0]
    )
    left = pyatom.control.residuals(state, points, 1)
    assert left.select("hjb", "fokker_planck").to_numpy() == pytest.approx(0, abs=1e-12)
    assert pyatom.control.residuals(state, points, 1, kappa=1)["hjb"].abs().max() > 0.01
