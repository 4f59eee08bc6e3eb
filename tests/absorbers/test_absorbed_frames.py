"""Frames from a NumPy solver with an absorber give the survivors' mean and the lost share."""

from functools import cache

import numpy as np
import pytest
from helpers import SIGMAS, sigmas

import pyatom
from pyatom import Grid

X, T, DT = np.linspace(-16, 16, 160, endpoint=False), np.linspace(0, 8, 81), 0.01
BARRIER, DEPTH = 1.5 / np.cosh(X) ** 2, np.maximum(abs(X) - 9, 0)
ABSORBERS = {
    "none": 0 * X,
    "quadratic": 0.15 * DEPTH**2,
    "mask": -np.log(np.cos(np.pi / 2 * DEPTH / 7)) / 8 / DT,
    "sharp": 1.0 * (DEPTH > 0),
    "spike": 0.15 * DEPTH**2 + 6 * (np.arange(len(X)) == 70),
    "uniform": np.full(len(X), 0.05),
}


@cache
def solved(name):
    """Strang's splitting for a packet at a barrier."""
    half = np.exp(-0.5j * DT * (BARRIER - 1j * ABSORBERS[name]))
    free = np.exp(-0.5j * DT * (2 * np.pi * np.fft.fftfreq(len(X), X[1] - X[0])) ** 2)
    steps = [np.exp(-((X + 4) ** 2) / 4 + 1.8j * X)]
    for _ in range(800):
        steps.append(half * np.fft.ifft(free * np.fft.fft(half * steps[-1])))
    return np.array(steps[::10]) / np.linalg.norm(steps[0])


def renormalised(frames):
    return frames / np.linalg.norm(frames, axis=1, keepdims=True)


def given(name):
    return BARRIER - 1j * ABSORBERS[name]


@pytest.mark.parametrize(
    ("name", "change", "potential", "diffusion"),
    [
        ("quadratic", np.array, given("quadratic"), 1),
        ("quadratic", np.array, None, 0),
        ("quadratic", np.complex64, BARRIER, 1),
        ("quadratic", renormalised, given("quadratic"), 0),
        ("mask", np.array, given("mask"), 0),
        ("mask", np.array, None, 1),
        ("sharp", np.array, lambda x: -1j * (abs(x) > 9), 1),
        ("sharp", np.array, None, 0),
        ("uniform", np.array, None, 1),
    ],
)
def test_the_survivors_and_the_lost_share(name, change, potential, diffusion):
    frames, last = change(solved(name)), np.abs(solved(name)[-1]) ** 2
    state = Grid(frames, {"x": X}, T, potential, boundary="periodic")
    assert state.density(X, 8).sum() * (X[1] - X[0]) == pytest.approx(last.sum(), 1e-4)
    run = pyatom.simulate(state, trajectories=2000, diffusion=diffusion, seed=1, every=None)
    alive, ends = run.outcomes["stopped"].is_null(), run.outcomes["x_end"]
    assert sigmas(alive, last.sum()) < SIGMAS < sigmas(alive, last.sum() + 0.1)
    mean = np.average(X, weights=last)
    assert sigmas(ends.filter(alive), mean) < SIGMAS < sigmas(ends.filter(alive), mean + 2)
    assert name == "uniform" or ends.filter(~alive).abs().min() > 8.5
    assert run.summary()["stderr"].null_count() == 0


def test_a_spike_in_an_array_takes_its_share_and_only_within_its_cell():
    run = pyatom.simulate(Grid(solved("spike"), X, T, given("spike")), trajectories=4000, seed=1)
    places = run.outcomes.filter(stopped="absorbed")["x_end"].to_numpy()
    taken = np.zeros(4000)
    taken[: np.count_nonzero(abs(places - X[70]) < 0.1)] = 1
    expected = np.trapezoid(2 * ABSORBERS["spike"][70] * np.abs(solved("spike")[:, 70]) ** 2, T)
    assert sigmas(taken, expected) < SIGMAS < sigmas(taken, 0.9 * expected)
    assert not np.any((abs(places - X[70]) >= 0.1) & (abs(places) < 8.9))


def test_an_absorber_that_changes_runs_once_it_is_given():
    frames = solved("none") * np.exp(-(T[:, None] ** 2) / 100)
    state = Grid(frames, X, T, lambda t: -1j * t / 50, boundary="periodic")
    alive = pyatom.simulate(state, trajectories=1000, seed=1).outcomes["stopped"].is_null()
    assert sigmas(alive, np.exp(-1.28)) < SIGMAS < sigmas(alive, 0.4)
    with pytest.raises(ValueError, match="no fixed absorber explains"):
        pyatom.simulate(Grid(frames, X, T, boundary="periodic"))


def test_a_mask_in_a_plane():
    frames = solved("mask")[:, :, None] * np.exp(-(X[50:110:2] ** 2) / 2)
    state = Grid(frames.astype(np.complex64), {"x": X, "y": X[50:110:2]}, T)
    alive = pyatom.simulate(state, trajectories=1000, seed=1).outcomes["stopped"].is_null()
    left = np.sum(np.abs(solved("mask")[-1]) ** 2)
    assert sigmas(alive, left) < SIGMAS < sigmas(alive, left + 0.12)


@pytest.mark.parametrize("change", [np.array, np.complex64, renormalised])
def test_no_absorber_is_invented(change):
    assert not Grid(change(solved("none")), X, T, boundary="periodic").report.absorbs


FRAMES = solved("quadratic")


@pytest.mark.parametrize(
    ("changed", "cause"),
    [
        ({"mass": 1.1}, "check the mass, for which 1 would fit"),
        ({"mass": 1.1, "potential": given("quadratic")}, "check the mass"),
        ({"values": FRAMES.conj()}, "conjugate it"),
        ({"values": FRAMES[::16], "times": T[::16]}, "too far apart"),
        ({"values": FRAMES[:, 25:135], "axes": X[25:135]}, "flows through an end"),
        ({"values": FRAMES[::-1].conj()}, "no path can be added"),
        ({"potential": -0.5j * ABSORBERS["quadratic"]}, "but the absorber would leave"),
        ({"potential": 1j * ABSORBERS["quadratic"]}, "creates probability"),
        ({"values": solved("none"), "potential": given("sharp")}, "do not conserve"),
        ({"values": np.exp(-(X**2)), "times": None, "potential": -0.1j}, "conserve probability"),
    ],
)
def test_an_absorber_hides_no_fault(changed, cause):
    with pytest.raises(ValueError, match=cause):
        pyatom.simulate(Grid(**{"values": FRAMES, "axes": X, "times": T} | changed), 8)
