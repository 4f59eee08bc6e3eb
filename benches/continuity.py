"""Check that a `Grid` is refused when its paths would leave the Born law, and only then.

Each case is run with strict=False. The distance is the largest Kolmogorov–Smirnov distance, at ten
times, between the paths' x and the frames' own density. About 0.01 of it is noise.
"""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

import pyatom

PATHS = 20_000
Case = tuple[str, dict[str, Any]]


def packet(x: Any, k: float = 1.4) -> Any:
    return np.exp(-((x + 15) ** 2) / 16 + 1j * k * x)


def solved(step: Callable[[Any], Any], psi: Any, x: Any, dt: float, every: int, end: float) -> Any:
    frames = [psi]
    for _ in range(round(end / dt / every)):
        for _ in range(every):
            psi = step(psi)
        frames.append(psi)
    times = dt * every * np.arange(len(frames))
    return {"values": np.array(frames), "axes": {"x": x}, "times": times}


def split_step(points: int, every: int, box: float = 60, absorb: float = 0, end: float = 25) -> Any:
    x = np.linspace(-box, box, points, endpoint=False)
    k, dt = 2 * np.pi * np.fft.fftfreq(points, x[1] - x[0]), 0.005
    v = (abs(x) < 0.5) - 1j * absorb * np.maximum(abs(x) - 0.6 * box, 0) ** 2
    half, free = np.exp(-0.5j * dt * v), np.exp(-0.5j * dt * k * k)
    return solved(
        lambda psi: half * np.fft.ifft(free * np.fft.fft(half * psi)), packet(x), x, dt, every, end
    )


def crank_nicolson(spacing: float, k: float = 1.4) -> Any:
    x, dt = np.arange(-60, 60, spacing), 0.01
    second = sparse.diags([1.0, -2, 1], [-1, 0, 1], (len(x), len(x))) / spacing**2
    half = 0.5j * dt * (sparse.diags(k * k / 2 * (abs(x) < 0.5)) - second / 2)
    one = sparse.eye(len(x))
    implicit, explicit = splu((one + half).tocsc()), (one - half).tocsr()
    return solved(lambda psi: implicit.solve(explicit @ psi), packet(x, k), x, dt, 10, 35 / k)


def cases() -> Iterator[Case]:
    for points in (256, 1024):
        yield f"FFT, {points} points", split_step(points, 20)
    for every in (100, 250, 500):
        yield f"FFT, frames {every / 200:g} apart", split_step(1024, every)
    for mass in (1.002, 1.01, 1.05):
        yield f"FFT, mass {mass}", split_step(1024, 20) | {"mass": mass}
    yield "FFT, through walls", split_step(512, 20, 30, end=40)
    yield "FFT, absorber", split_step(512, 20, 40, 0.01, 40)
    for spacing in (0.05, 0.1, 0.2):
        yield f"Crank–Nicolson, spacing {spacing}", crank_nicolson(spacing)
    yield "Crank–Nicolson, spacing 0.1, k = 5", crank_nicolson(0.1, 5)


def distance(given: dict[str, Any], diffusion: float) -> float:
    state, x, times = pyatom.Grid(**given, strict=False), given["axes"]["x"], given["times"]
    count = min(10, len(times) - 1)
    run = pyatom.simulate(
        state, dt=times[-1] / count, trajectories=PATHS, diffusion=diffusion, seed=1
    )
    fine, found = np.linspace(x[0], x[-1], 20_001), []
    for (t,), rows in run.trajectory.group_by("t"):
        density = state.density(fine, t)
        below = np.searchsorted(np.sort(rows["x"]), fine) / PATHS
        # The density holds only what no absorber has taken.
        found.append(np.abs(below - (np.cumsum(density) - density / 2) * (fine[1] - fine[0])).max())
    return float(max(found))


if __name__ == "__main__":
    print("| Frames | ν | Distance | Verdict | Seconds |\n|---|---|---|---|---|")
    for name, given in cases():
        for diffusion in (1, 0):
            began, verdict = time.process_time(), "runs"
            try:
                pyatom.simulate(pyatom.Grid(**given), diffusion=diffusion, trajectories=1)
            except ValueError:
                verdict = "refused"
            seconds, off = time.process_time() - began, distance(given, diffusion)
            print(f"| {name} | {diffusion} | {off:.3f} | {verdict} | {seconds:.1f} |", flush=True)
