"""Observables, clocks and stops that change much faster than a path's own step."""

import numpy as np
import polars as pl
import pytest
from clocks.clock_helpers import misses
from helpers import SIGMAS
from scipy import integrate, special

import pyatom
from pyatom import first_time, last_time

WIDTH, CENTRE = 1e-4, 3.003
GROUND = pyatom.Wavefunction(lambda x: np.exp(-x * x / 2))
# Bohm's path from 0 is 2 sin t.
SWINGING = pyatom.Wavefunction(
    lambda x, t: np.exp(-((x - 2 * np.sin(t)) ** 2) / 2 + 2j * x * np.cos(t))
)


def scaled(t):
    return (t - CENTRE) / WIDTH


# With their integrals from 0 to 10.
IN_TIME = {
    "fast": (lambda t: np.cos(40 * np.pi * t) ** 2, 5),
    "comb": (lambda t: np.cos(4 * np.pi * t) ** 20, 10 * special.comb(20, 10) / 2**20),
    "bessel": (lambda t: special.j1(50 * t), (1 - special.j0(500)) / 50),
    "gauss": (lambda t: np.exp(-(scaled(t) ** 2)), WIDTH * np.sqrt(np.pi)),
    "two": (lambda t: np.exp(-(scaled(t) ** 2)) + np.exp(-abs(scaled(t - 1))), WIDTH * 3.772454),
    "sech": (lambda t: np.cosh(scaled(t)) ** -2, 2 * WIDTH),
    "gate": (lambda t: np.tanh(scaled(t)) - np.tanh(scaled(t) - 10), 20 * WIDTH),
    "lorentz": (lambda t: 1 / (1 + scaled(t) ** 2), np.pi * WIDTH),
    "tent": (lambda t: np.maximum(0, 1 - abs(scaled(t))), WIDTH),
    "bump": (lambda t: np.maximum(0, 1 - scaled(t) ** 2) ** 8, WIDTH * special.beta(0.5, 9)),
    "table": (lambda t: np.interp(scaled(t), [-1e5, -1, 0, 1, 1e5], [0, 0, 1, 0, 0]), WIDTH),
    "square": (lambda t: np.cos(40 * np.pi * t) > 0.5, 10 / 3),
}


def outcomes(state, duration, trajectories=2, **options):
    options |= {"trajectories": trajectories, "seed": 1, "every": None}
    return pyatom.simulate(state, duration, **options).outcomes


def test_an_oscillation_in_step_with_the_records():
    observables = {"a": lambda t: np.cos(4 * np.pi * t) ** 2}
    found = outcomes("1s", 100, diffusion=0, observables=observables)
    assert found["a"].to_list() == pytest.approx([50, 50], rel=1e-6)


@pytest.mark.parametrize("diffusion", [0, 1e-3, 1])
@pytest.mark.parametrize("name", IN_TIME)
def test_each_path_has_the_integral_of_a_function_of_time(name, diffusion):
    function, exact = IN_TIME[name]
    found = outcomes("1s", 10, diffusion=diffusion, observables={"a": function})
    assert found["a"].to_list() == pytest.approx([exact] * 2, rel=2e-3)


@pytest.mark.parametrize("diffusion", [0, 1])
def test_a_short_gate_reads_the_position_at_its_time(diffusion):
    def gated(x, t):
        return x * np.exp(-(scaled(t) ** 2)) / (WIDTH * np.sqrt(np.pi))

    options = {"observables": {"x_then": gated}, "diffusion": diffusion}
    found = outcomes(SWINGING, 4, 2000, **options)["x_then"]
    assert abs(found.mean() - 2 * np.sin(CENTRE)) < SIGMAS * np.sqrt(0.5 / 2000)
    assert abs(found.var() - 0.5) < SIGMAS * 0.5 * np.sqrt(2 / 2000)


def test_bohms_path_through_fine_structure_in_space():
    observables = {
        "wave": lambda x: np.cos(3000 * x),
        "peak": lambda x: np.exp(-(((x - 1) / WIDTH) ** 2)),
    }
    found = outcomes(SWINGING, np.pi, 1, start=0, diffusion=0, observables=observables)
    assert found["wave"][0] == pytest.approx(np.pi * special.j0(6000), rel=0.01)
    assert found["peak"][0] == pytest.approx(2 * WIDTH * np.sqrt(np.pi / 3), rel=1e-3)


@pytest.mark.parametrize(
    "thin",
    [
        lambda x: abs(x) < 0.005,
        lambda x: (x > -0.005) & (x < 0.005),
        lambda x: np.exp(-np.pi * (x / 0.01) ** 2),
    ],
)
def test_the_time_in_a_thin_region_has_the_right_second_moment(thin):
    """The region's time is its width times the local time of an Ornstein–Uhlenbeck process."""
    run = pyatom.simulate(GROUND, 2, trajectories=4000, seed=1, observables={"a": thin})
    pairs = integrate.quad(lambda s: 2 * (2 - s) / np.pi / np.sqrt(-np.expm1(-2 * s)), 0, 2)[0]
    assert misses(run.expect("a"), 0.02 / np.sqrt(np.pi)) < SIGMAS
    square = run.expect(pl.col("a") ** 2)
    assert misses(square, 1e-4 * pairs) < SIGMAS < misses(square, 1.25e-4 * pairs)


@pytest.mark.parametrize(
    "too_fast", [lambda t: np.cos(4e8 * t) ** 2, lambda t: 2**20 * t % 1 < 0.5]
)
def test_what_is_too_fast_is_refused_unless_noise_picks_the_points(too_fast):
    with pytest.raises(ValueError, match="oscillates.*give a dt"):
        outcomes("1s", 1, diffusion=0, observables={"a": too_fast})
    run = pyatom.simulate("1s", 0.2, trajectories=100, seed=1, observables={"a": too_fast})
    assert misses(run.expect("a"), 0.1) < SIGMAS


@pytest.mark.parametrize("diffusion", [0, 1])
def test_clocks_and_stops_find_a_brief_moment(diffusion):
    def flashes(t):
        return np.cos(400 * np.pi * t - 1) > 1 - 1e-6

    observables = {"first": first_time(flashes), "last": last_time(flashes)}
    stop = {"pulse": lambda t: np.exp(-(scaled(t) ** 2)) > 1 / np.e}
    found = outcomes("1s", 10, diffusion=diffusion, observables=observables, stop=stop)
    first = 1 / (400 * np.pi)
    expected = first, 3 + first, CENTRE - WIDTH
    assert found.select("first", "last", "t_end").row(0) == pytest.approx(expected, abs=2e-6)
