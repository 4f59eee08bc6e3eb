"""When and where the kernel removes a path, for absorbers that its steps know nothing of."""

import numpy as np
import pytest
from helpers import SIGMAS, sigmas
from scipy.linalg import solve_banded

import pyatom
from pyatom import State
from pyatom._expressions import real
from pyatom.states._parts.flow import Flow
from pyatom.states._parts.space import Space


class Screened(State):
    name, space = "screened", Space(("x",))

    def __init__(self, rate, width, speed=0.0):
        self.rate, self.width, self.speed = rate, width, speed

    def flow(self, point, t):
        (x,), moved = point, point[0] - self.speed * t
        inside = (x > 0.5) & (x < 0.5 + self.width)
        return Flow(-moved * moved, [self.speed], absorption=real.where(inside, self.rate, 0))


def means_from_zero(rate, width):
    """The mean time and place of absorption, from Kolmogorov's backward equation."""
    h = 1e-4
    x = np.arange(-5, 5, h) + h / 2
    loss = rate * ((x > 0.5) & (x < 0.5 + width))
    up, down = 0.5 / h**2 - x / (2 * h), 0.5 / h**2 + x / (2 * h)
    up[-1] = down[0] = 0
    bands = [-np.roll(up, 1), up + down + loss, -np.roll(down, -1)]
    found = solve_banded((1, 1), bands, np.column_stack([1 + 0 * x, loss * x]))
    return [np.interp(0, x, own) for own in found.T]


SCREENS = pytest.mark.parametrize(("rate", "width"), [(3, 9), (100, 9), (1e4, 9), (500, 0.004)])
OPTIONS = {"start": 0, "trajectories": 20_000, "seed": 1, "every": None, "snapshots": None}


@SCREENS
def test_nelsons_paths_end_within_a_sharp_screen_by_the_law_of_feynman_and_kac(rate, width):
    ends = pyatom.simulate(Screened(rate, width), 100, **OPTIONS).outcomes
    time, place = means_from_zero(rate, width)
    assert set(ends["stopped"]) == {"absorbed"}
    assert ends["x_end"].is_between(0.5, 0.5 + width).all()
    assert sigmas(ends["t_end"], time) < SIGMAS < sigmas(ends["t_end"], 1.1 * time)
    assert sigmas(ends["x_end"], place) < SIGMAS < sigmas(ends["x_end"], 1.1 * place - 0.05)


@SCREENS
def test_bohms_paths_reach_an_exponential_depth(rate, width):
    ends = pyatom.simulate(Screened(rate, width, 2.0), 6, diffusion=0, **OPTIONS).outcomes
    absorbed, passing = ends["stopped"].is_not_null(), np.exp(-rate * width / 2)
    assert sigmas(absorbed, 1 - passing, 1e-5) < SIGMAS
    depths = ends.filter(absorbed)["x_end"] - 0.5
    mean = 2 / rate - width * passing / (1 - passing)
    assert depths.is_between(0, width).all()
    assert sigmas(depths, mean) < SIGMAS < sigmas(depths, 1.1 * mean)


def test_an_observable_changes_no_absorption():
    options = OPTIONS | {"trajectories": 300}
    bare = pyatom.simulate(Screened(100, 9), 5, **options).outcomes
    watched = {"near": lambda x: abs(x - 0.45) < 0.01, "whole": lambda t: t >= 0}
    ends = pyatom.simulate(Screened(100, 9), 5, observables=watched, **options).outcomes
    assert ends[bare.columns].equals(bare)
    np.testing.assert_allclose(ends["whole"], ends["t_end"])
