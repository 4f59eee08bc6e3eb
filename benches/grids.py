"""Figures for states on grids. Name one of lookup, scaling, memory and passage, or get all."""

import resource
import subprocess
import sys
import time

import numpy as np

import pyatom
from pyatom import _core
from pyatom._expressions import Graph, Tape, gradient, laplacian
from pyatom._expressions.lookup import spline
from pyatom._solvers.grid.box import GridAxis


def packet(duration: float, points: tuple[int, int] | None = None) -> pyatom.State:
    """A packet that crosses a periodic box, over a shallow well."""
    return pyatom.evolve(
        lambda x, y: np.exp(-(x**2) / 32 - y**2 / 2 + 6j * x),
        lambda y: y**2 / 4,
        [(-64, 64), (-8, 8)],
        duration,
        points,
        boundary="periodic",
    )


def lookup() -> None:
    """The time to find ψ, its gradient and its Laplacian between four frames."""
    for shape in [(4096,), (512, 512), (96, 96, 96)]:
        axes, single = [GridAxis(0, 1, n, "periodic") for n in shape], len(shape) > 1
        values = np.ones(shape, complex).view(float)
        frames = [_core.Frame(axes, values, 1, single, 1) for _ in range(4)]
        t, *point = inputs = Graph().inputs("t", *"xyz"[: len(shape)])
        psi = spline(t, point)
        parts = [x for p in (psi.re, psi.im) for x in (p, *gradient(p, point), laplacian(p, point))]
        tape = Tape.compile(inputs, [sum(parts)]).bind([_core.Field(frames, [0, 1, 2, 3])])
        found = []
        for spread in (0.01, 1):
            events = spread * np.random.default_rng(1).random((10**6, len(inputs)))
            began = time.process_time()
            tape.evaluate(events)
            found.append(1e3 * (time.process_time() - began))
        print(f"{shape}: {found[0]:.0f} ns in the cache, and {found[1]:.0f} ns at random points")


def scaling() -> None:
    """The time for ten times the paths, and for ten times the duration."""

    def seconds(paths: int, duration: float) -> float:
        state, began = packet(duration), time.perf_counter()
        pyatom.simulate(state, trajectories=paths, every=None, seed=1)
        return time.perf_counter() - began

    base = seconds(10_000, 1)
    print(f"ten times the paths: {seconds(100_000, 1) / base:.1f} times the time")
    print(f"ten times the duration: {seconds(10_000, 10) / base:.1f} times the time")


def peak(duration: str) -> None:
    """Print the peak memory of this process after a million paths on 4096 × 512 points."""
    state = packet(float(duration), (4096, 512))
    run = pyatom.simulate(state, trajectories=10**6, dt=0.1, diffusion=0, seed=1)
    used = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    print(f"{len(state.source.times)} frames, {run.steps_done} steps: {used:.0f} MB")


def memory() -> None:
    """`peak` for two durations, each in a process of its own."""
    for duration in (1, 4):
        subprocess.run([sys.executable, __file__, "peak", str(duration)], check=True)


def passage() -> None:
    """The double well's passage time, which is 47.2178 by quadrature."""
    (level,) = pyatom.eigenstates(lambda x: (x**2 - 4) ** 2 / 8, (-8, 8), 1)
    found = pyatom.first_passage(level, lambda x: x >= 2, start=-2, trajectories=400_000, seed=1)
    times = found.times["time"]
    print(f"{times.mean():.3f} ± {times.std() / len(times) ** 0.5:.3f}")


if __name__ == "__main__":
    name, *arguments = sys.argv[1:] or [None]
    for figure in [globals()[name]] if name else [lookup, scaling, memory, passage]:
        figure(*arguments)
