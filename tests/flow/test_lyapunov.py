"""Lyapunov exponents, beside SciPy's solution of the variational equations and closed forms."""

import numpy as np
import pytest
from helpers import SIGMAS, assert_same, sigmas
from scipy.integrate import solve_ivp

import pyatom
from pyatom import Wavefunction, lyapunov, simulate

RATIO = 2**-0.5


def moving_node(x, y, t):
    """Three levels of an oscillator whose frequencies are 1 and `RATIO`."""
    terms = 1 + x * np.exp(-1j * t) + RATIO**0.5 * x * y * np.exp(-1j * (1 + RATIO) * t)
    return terms * np.exp(-(x * x + RATIO * y * y) / 2 - 0.5j * (1 + RATIO) * t)


def tangent(start, times):
    def slopes(t, values):
        (x, y), a, b = values[:2], np.exp(-1j * t), RATIO**0.5 * np.exp(-1j * (1 + RATIO) * t)
        terms = 1 + a * x + b * x * y
        ratio = np.array([a + b * y, b * x]) / terms
        jacobian = (np.array([[0, b], [b, 0]]) / terms - np.outer(ratio, ratio)).imag
        return [*ratio.imag, *(jacobian @ values[2:].reshape(2, 2)).ravel()]

    found = solve_ivp(slopes, times, [*start, 1, 0, 0, 1], "DOP853", rtol=1e-11, atol=1e-11)
    return found.y[2:, -1].reshape(2, 2)


def exponent(matrix, time):
    return np.log(np.linalg.norm(matrix, 2)) / time


def rates(state, duration, **options):
    options = {"observables": {"rate": lyapunov()}, "every": None, "seed": 1} | options
    return simulate(state, duration, **options).outcomes["rate"].to_numpy()


CHAOS = Wavefunction(moving_node)


@pytest.mark.parametrize(("start", "chaotic"), [((-1.1, -1.1), True), ((1, 1), False)])
def test_a_bohmian_exponent_is_that_of_the_variational_equations(start, chaotic):
    (found,) = rates(CHAOS, 100, start=start, diffusion=0)
    assert found == pytest.approx(exponent(tangent(start, (0, 100)), 100), rel=1e-4)
    assert found > 0.05 if chaotic else found < 0.005


def test_the_exponent_follows_a_stop_another_start_and_going_backward():
    options = {"start": (-1.1, -1.1), "diffusion": 0}
    (stopped,) = rates(CHAOS, 9, stop={"late": lambda t: t >= 3.21}, **options)
    assert stopped == pytest.approx(exponent(tangent((-1.1, -1.1), (0, 3.21)), 3.21), rel=1e-6)
    (back,) = rates(CHAOS, 9, t0=4, backward=True, **options)
    assert back == pytest.approx(exponent(tangent((-1.1, -1.1), (4, -5)), 9), rel=1e-5)
    at_once = simulate(
        CHAOS, 1, stop={"now": lambda x: x < 0}, observables={"rate": lyapunov()}, **options
    )
    assert at_once.outcomes["rate"].to_list() == [None]


def test_separations_are_measured_in_the_coordinates_and_not_by_mass():
    heavy = Wavefunction(lambda x, y, t: moving_node(x, 30 * y, t), mass=[1, 900])
    scale = np.array([1, 30])
    matrix = tangent((-1.1, -1.1), (0, 20)) * scale / scale[:, None]
    (found,) = rates(heavy, 20, start=(-1.1, -1.1 / 30), diffusion=0)
    assert found == pytest.approx(exponent(matrix, 20), rel=1e-5)


def test_a_solved_state_has_the_exponent_of_its_formula():
    well = lambda x, y: (x * x + RATIO**2 * y * y) / 2  # noqa: E731
    state = pyatom.evolve(lambda x, y: moving_node(x, y, 0), well, [(-7, 7), (-8, 8)], 20)
    (found,) = rates(state, 20, start=(-1.1, -1.1), diffusion=0)
    assert found == pytest.approx(exponent(tangent((-1.1, -1.1), (0, 20)), 20), rel=0.01)


def test_the_shear_of_a_circular_orbit_gives_no_false_exponent():
    # The angular velocity is 1/ρ², so the shear grows as 2t/ρ².
    (found,) = rates("2p+1", 1e4, start=(2, np.pi / 2, 0), diffusion=0)
    assert found == pytest.approx(np.arcsinh(1e4 / 4) / 1e4, rel=1e-4)
    assert rates("1s", 10, diffusion=0, trajectories=3).tolist() == [0, 0, 0]


@pytest.mark.parametrize(
    ("psi", "options", "diffusion", "kinetic"),
    [
        (lambda x: 1 / np.cosh(x), {}, 1, 1 / 6),
        (lambda x: 1 / np.cosh(1e4 * x), {"mass": 1e8}, 0.25, 1 / 6),
        (lambda x: x * np.exp(-x * x / 2), {}, 1, 3 / 4),
        (lambda x: np.sin(x), {"extent": (0, np.pi), "boundary": "wall"}, 1, 1 / 2),
        (lambda x: np.exp(-abs(x)), {}, 1, 1 / 2),
    ],
    ids=["smooth", "small and heavy", "node", "walls", "kink"],
)
def test_on_a_line_nelsons_paths_close_in_at_four_times_the_kinetic_energy(
    psi, options, diffusion, kinetic
):
    state = Wavefunction(psi, **options)
    found = rates(state, 4 / diffusion, trajectories=600, diffusion=diffusion) / diffusion
    assert sigmas(found, -4 * kinetic) < SIGMAS < sigmas(found, -2.8 * kinetic)


def test_the_largest_exponent_of_a_well_is_its_softest_and_outlasts_underflow():
    well = Wavefunction(lambda x: np.exp(-np.sum([3, 1, 2, 4, 5, 6, 7] * x * x) / 2), particles=7)
    assert rates(well, 5, trajectories=1) == pytest.approx([-1], rel=1e-4)
    line = Wavefunction(lambda x: np.exp(-x * x / 2))
    assert rates(line, 900, trajectories=1) == pytest.approx([-1], rel=1e-3)


def test_the_tangent_changes_no_path_and_depends_on_no_other():
    options = {"trajectories": 70, "seed": 1, "stop": {"far": lambda x: x > 1.5}}
    given = {"observables": {"rate": lyapunov(), "dwell": lambda y: y > 0}}
    run = simulate(CHAOS, 5, threads=1, **options, **given)
    assert_same(run, simulate(CHAOS, 5, **options), ("trajectory", "averages"))
    assert_same(run, simulate(CHAOS, 5, threads=3, **options, **given), ("outcomes",))
    si = run.to_si(run.outcomes)["rate"].drop_nulls()[0]
    assert si == pytest.approx(4.13413733e16 * run.outcomes["rate"].drop_nulls()[0])


def test_a_bare_call_gives_the_mean_exponent_to_its_precision():
    well = Wavefunction(lambda x: 1 / np.cosh(x))
    found = simulate(well, 2, observables={"rate": lyapunov()}, seed=1).expect("rate")
    assert abs(found["estimate"][0] + 2 / 3) < SIGMAS * found["stderr"][0] < SIGMAS * 0.01 * 2 / 3


def test_what_is_no_exponent_is_refused():
    with pytest.raises(TypeError, match=r"must be called, as in lyapunov\(\)"):
        simulate(CHAOS, 1, observables={"rate": lyapunov})
    with pytest.raises(TypeError, match="must be a condition"):
        simulate(CHAOS, 1, stop={"rate": lyapunov()})
    with pytest.raises(ValueError, match="up to 32 coordinates, and Ar has 54"):
        simulate("Ar", 1, observables={"rate": lyapunov()})
