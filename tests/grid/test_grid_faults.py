"""Frames whose current does not carry their density are refused, in the times that a run uses."""

import numpy as np
import pytest
from helpers import sigmas

import pyatom
from pyatom import Grid

X, T = np.linspace(-9, 9, 120), np.linspace(0, 3, 46)
FEW = {"trajectories": 64, "seed": 1}


def coherent(x, t):
    return np.exp(-((x - 2 * np.cos(t)) ** 2) / 2 - 2j * x * np.sin(t))


def free_on_a_ring(psi, x, times):
    k = 2 * np.pi * np.fft.fftfreq(len(x), x[1] - x[0])
    return np.fft.ifft(np.fft.fft(psi) * np.exp(-0.5j * k * k * times[:, None]))


FRAMES = coherent(X, T[:, None])
PASSING = free_on_a_ring(np.exp(-(X**2) / 2 + 4j * X), X, T)
ABSORBED = FRAMES * np.exp(-np.maximum(T[:, None] - 2, 0) * (X < 0) * X**2)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"values": FRAMES[::9], "times": T[::9]}, "frames are too far apart"),
        ({"values": FRAMES[:, ::6], "axes": X[::6]}, "too coarse along x"),
        ({"values": FRAMES * np.exp(0.1 * T[:, None])}, "the norm is 1.01.* no path can be added"),
        ({"values": ABSORBED}, r"at t = 2\.\d+ ħ/Eh the norm .* absorber"),
        ({"values": FRAMES.conj()}, r"exp\(−iEt\)"),
        ({"values": abs(FRAMES)}, "no current"),
        ({"mass": 1.2}, "check the mass, for which 1 would fit"),
        ({"values": FRAMES[20], "times": None}, "stands still"),
        ({"values": PASSING}, 'flows through an end of x.*boundary="periodic"'),
        ({"values": PASSING[:, :90], "axes": X[:90]}, "through an end of x.*wider grid"),
        ({"values": np.exp(1j * X), "times": None}, "flows through an end of x"),
    ],
)
def test_a_fault_is_refused_unless_it_is_known(given, cause):
    given = {"values": FRAMES, "axes": {"x": X}, "times": T} | given
    with pytest.raises(ValueError, match=f"{cause}.*strict=False"):
        pyatom.simulate(Grid(**given), 3, **FEW)
    run = pyatom.simulate(Grid(**given, strict=False), 3, **FEW)
    assert run.summary()["stderr"].is_null().all()


def test_frames_that_flow_round_a_ring_are_right_once_it_is_declared():
    run = pyatom.simulate(Grid(PASSING, X, T, boundary="periodic"), trajectories=500, seed=1, dt=3)
    ends = run.trajectory.filter(step=1)["x_unwrapped"]
    assert sigmas(ends, 12) < 4 < sigmas(ends, 11)


def test_only_the_times_of_the_run_count(tmp_path):
    state = Grid(ABSORBED, X, T)
    run = pyatom.simulate(state, 1.8, out=tmp_path, **FEW)
    assert run.summary()["stderr"].null_count() == 0
    assert pyatom.first_passage(state, lambda t: t > 1, **FEW).times.height
    for call in (
        lambda: pyatom.resume(tmp_path, 3),
        lambda: pyatom.simulate(state, 0.5, backward=True),
        lambda: pyatom.first_passage(state, lambda x: x < -3, **FEW),
    ):
        with pytest.raises(ValueError, match="the norm"):
            call()


def test_one_bad_interval_among_thousands_is_found():
    times = np.linspace(0, 60, 3000)
    late = np.where(np.arange(3000) < 1777, times, times + 0.3)
    assert pyatom.simulate(Grid(coherent(X, times[:, None]), X, times), trajectories=1).steps_done
    with pytest.raises(ValueError, match=r"by t = 35\.55"):
        pyatom.simulate(Grid(coherent(X, late[:, None]), X, times))


def test_a_wrong_mass_along_one_of_two_axes():
    frames = FRAMES[:, ::2, None] * FRAMES[:, None, ::2]
    axes = {"x": X[::2], "y": X[::2]}
    assert pyatom.simulate(Grid(frames, axes, T), diffusion=0, trajectories=1).steps_done
    with pytest.raises(ValueError, match="the mass"):
        pyatom.simulate(Grid(frames, axes, T, mass=[1, 1.1]))


def test_a_steady_vortex_runs_for_ever_unless_it_spirals():
    x = np.linspace(-8, 8, 48)
    z = x[:, None] + 1j * x
    vortex, given = z**3 * np.exp(-(abs(z) ** 2) / 2), {"diffusion": 0, "start": (1.5, 0)}
    end = pyatom.simulate(Grid(vortex, [x, x]), 1000, **given).outcomes
    assert np.hypot(end["x_end"][0], end["y_end"][0]) == pytest.approx(1.5, abs=1e-3)
    with pytest.raises(ValueError, match="piles up"):
        pyatom.simulate(Grid(vortex * np.exp(0.01j * abs(z) ** 2), [x, x]), 1000, **given)


def test_a_slight_fault_withholds_errors_only_from_a_run_that_would_show_it():
    state = Grid(FRAMES, X, T, mass=1.011)
    few, many = (
        pyatom.simulate(state, 1.5, dt=1.5, diffusion=0, trajectories=count, seed=1).summary()
        for count in (1000, 50_000)
    )
    assert few["stderr"].null_count() == 0
    assert many["stderr"].is_null().all()


def test_no_vortex_in_noise_traps_a_path_but_a_true_one_is_resolved():
    x, times = np.linspace(-6, 6, 48), np.linspace(0, 2, 8)
    across, along = np.meshgrid(x, x, indexing="ij")
    noise = np.random.default_rng(1).normal(size=(8, 48, 96)).view(complex) * (across > 3)
    vortex = (across + 1j * along) * np.exp(-(across**2 + along**2) / 2)
    state = Grid(vortex + 2e-4 * noise, [x, x], times)
    starts = [(0.08, 0), *((5, y) for y in np.linspace(-3, 3, 15))]
    run = pyatom.simulate(state, start=starts, trajectories=16, diffusion=0)
    # A trapped path would take up to 1e8 steps.
    assert run.averages["inner_steps"][1:].max() < 2e4
    orbit = run.trajectory.filter(trajectory=0)
    assert np.hypot(orbit["x"], orbit["y"]).to_numpy() == pytest.approx(0.08, rel=0.01)


@pytest.mark.filterwarnings("ignore:Beyond their errors")
@pytest.mark.parametrize("offset", [0, 0.5])
def test_a_cusp_keeps_its_kinetic_energy(offset):
    """Paths pass over the spike of Δψ at a cusp, which here holds twice the whole of T."""
    x = np.linspace(-16, 16, 1601)
    cusp = Grid(np.exp(-np.abs(x - offset * (x[1] - x[0]))), {"x": x})
    # The spline rounds the cusp over a cell, and so changes T by about that share.
    assert pyatom.simulate(cusp, 2, **FEW).averages["T"].mean() == pytest.approx(0.5, rel=0.02)
