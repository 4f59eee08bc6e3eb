"""The solver beside SciPy: ``python benches/solver.py [PART ...]``.

It prints the tables of the appendix. The parts are accuracy, steps, job, memory and scaling. On
two cores ``job`` and ``memory`` take some minutes each.
"""

import resource
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from scipy import fft, ndimage, stats
from tables import print_tables

import pyatom
from pyatom._solvers.grid.box import Line
from pyatom._solvers.grid.fields import Field
from pyatom._solvers.split_operator.equation import Equation, surveyed

DATA = Path(__file__).resolve().parent.parent / "tests" / "data"
SLITS = pl.read_csv(DATA / "slits.csv").to_numpy()
WAVES = pl.read_csv(DATA / "waves.csv").filter(pl.col("system").str.contains("cosh"))
BOX, CORES = [(-40, 40)] * 2, 2
QUIET = {"seed": 1, "every": None, "progress": False}


def packet(x: Any, y: Any) -> Any:
    return np.exp(-((x + 10) ** 2) / 8 - y**2 / 32 + 3j * x)


def wall(x: Any, y: Any) -> Any:
    return 20 * np.exp(-2 * x**2) * (1 - np.exp(-((y - 3) ** 4)) - np.exp(-((y + 3) ** 4)))


def median_miss(ends: Any) -> float:
    return float(np.median(np.hypot(*(ends[: len(SLITS)] - SLITS[:, 2:]).T)))


def bohm_ends(state: pyatom.State, starts: Any) -> Any:
    options = {"start": starts, "trajectories": len(starts), "diffusion": 0, "threads": CORES}
    return (
        pyatom.simulate(state, **options, **QUIET)
        .outcomes.select("^._end$")
        .drop("t_end")
        .to_numpy()
    )


def mean(values: pl.Series) -> str:
    return f"{values.mean():.4f} ± {values.std() / len(values) ** 0.5:.4f}"


def accuracy() -> Iterator[list[str]]:
    """Compare the defaults with the reference tables."""
    yield ["Quantity", "From the paths", "Reference"]
    exact, barrier = dict(WAVES.select("quantity", "value").rows()), pyatom.systems.barrier()
    # Bohm's paths keep their quantiles, so even quantiles of the start leave no sampling error.
    quantiles = stats.norm.ppf((np.arange(4000) + 0.5) / 4000, -15, 2)[:, None]
    kinds = {"Bohm": {"diffusion": 0, "start": quantiles, "trajectories": len(quantiles)}}
    for name, options in (kinds | {"Nelson": {"trajectories": 200_000}}).items():
        clock = {"dwell": lambda x: abs(x) < 2}
        found = pyatom.simulate(barrier, observables=clock, **options, **QUIET).outcomes
        rows = {"share at x > 0": found["x_end"] > 0, "mean time spent in |x| < 2": found["dwell"]}
        for quantity, values in rows.items():
            text = mean(values) if name == "Nelson" else f"{values.mean():.4f}"
            yield [
                f"Barrier, {name}: {quantity}".replace("|x|", "abs(x)"),
                text,
                f"{exact[quantity]:.4f}",
            ]
    for start, (end,) in zip(
        (-17, -15, -13), bohm_ends(barrier, [[-17], [-15], [-13]]), strict=True
    ):
        quantity = f"end of Bohm's path from x={start}"
        yield [f"Barrier: {quantity}", f"{end:.4f}", f"{exact[quantity]:.4f}"]
    slits = pyatom.evolve(packet, wall, BOX, 8)
    yield [
        "Slits: median miss of 15 paths",
        f"{median_miss(bohm_ends(slits, SLITS[:, :2])):.4f}",
        "",
    ]
    run = pyatom.simulate(slits, dt=0.5, trajectories=50_000, seed=1, progress=False)
    yield ["Slits, Nelson: share beyond the wall", mean(run.outcomes["x_end"] > 0), "0.3485"]
    ratio = run.relaxation().select(pl.col("H") / pl.col("floor")).to_series()
    yield ["Slits, Nelson: H over its floor", f"{ratio.min():.2f} to {ratio.max():.2f}", "1"]


def best_times(*works: Callable[[], Any]) -> list[float]:
    """Return the least processor time of each, over turns that they take one after another."""
    times = np.empty((15, len(works)))
    for turn, place in np.ndindex(times.shape):
        began = time.thread_time()
        works[place]()
        times[turn, place] = time.thread_time() - began
    return times.min(axis=0).tolist()


def step_times(shape: tuple[int, ...]) -> list[float]:
    """Return the time of a step on one core, ours and SciPy's, and how far the two ψ differ."""
    lines = tuple(Line(str(i), -40, 40, "periodic", 1, n) for i, n in enumerate(shape))

    def first(points: Any) -> Any:
        return np.exp(-((points + 3) ** 2).sum(axis=-1) / 8 + 1j * points[..., 0])[None]

    def bump(points: Any) -> Any:
        return np.exp(-(points**2).sum(axis=-1) / 16)[None]

    equation = Equation(lines, surveyed(first, lines), Field(bump), None, 1)
    problem = equation.on(lines, np.zeros(1)).problem
    dt, count = 0.001, max(4, 2**21 // problem.first.size)
    propagator, ours, theirs = (
        problem.propagator(dt),
        problem.first.copy(),
        [problem.first[0].copy()],
    )
    half = np.exp(-0.5j * dt * problem.potential[0])
    whole, energies = half**2, (line.wavenumbers**2 / 2 for line in lines)
    kinetic = np.exp(-1j * dt * sum(np.meshgrid(*energies, indexing="ij", sparse=True)))
    there, back = (fft.fft, fft.ifft) if len(shape) == 1 else (fft.fftn, fft.ifftn)

    def loop() -> None:
        # The factors are made beforehand, the halves are merged, and all is done in place.
        psi = theirs[0] * half
        for remaining in reversed(range(count)):
            psi = there(psi, overwrite_x=True)
            psi *= kinetic
            psi = back(psi, overwrite_x=True)
            psi *= whole if remaining else half
        theirs[0] = psi

    times = best_times(lambda: propagator.advance(ours, 0, count, 1, lambda: None), loop)
    return [*(own / count for own in times), np.abs(ours[0] - theirs[0]).max()]


def steps() -> Iterator[list[str]]:
    """Time the solver alone."""
    yield ["Grid", "A step", "With `scipy.fft`", "Ratio", "Difference in ψ"]
    for shape in ((512,), (1024,), (2048,), (4096,), (512, 512), (64, 64, 64)):
        ours, theirs, apart = step_times(shape)
        times = (f"{own * 1e6:,.1f} µs" for own in (ours, theirs))
        yield [" × ".join(map(str, shape)), *times, f"{theirs / ours:.1f}", f"{apart:.0e}"]


def scipy_ends(starts: Any, h: float) -> Any:
    """Follow Bohm's paths as a careful script would, on both cores.

    It takes classical Runge–Kutta steps, with ψ solved at their ends and middles. The cubic splines
    of ψ and its spectral gradient are filtered in Fourier space.
    """
    x, k = np.linspace(-40, 40, 512, endpoint=False), 2 * np.pi * fft.fftfreq(512, 80 / 512)
    psi, half = packet(x[:, None], x), np.exp(-0.25j * h * wall(x[:, None], x))
    kinetic = np.exp(-0.25j * h * (k[:, None] ** 2 + k**2))
    symbol = (2 + np.cos(k * 80 / 512)) / 3
    filters = np.array(np.broadcast_arrays(1, 1j * k[:, None], 1j * k)) / np.outer(symbol, symbol)
    points = np.array_split(np.array(starts).T, CORES, axis=1)

    def splines() -> Any:
        found = fft.ifft2(fft.fft2(psi) * filters, overwrite_x=True)
        return np.array([found.real, found.imag])

    def velocity(parts: Any, points: Any) -> Any:
        places = (points + 40) * (512 / 80)
        re, im = np.array(
            [
                [ndimage.map_coordinates(own, places, prefilter=False) for own in part]
                for part in parts
            ]
        )
        return (re[0] * im[1:] - im[0] * re[1:]) / (re[0] ** 2 + im[0] ** 2)

    def step(points: Any) -> Any:
        a = velocity(frames[0], points)
        b = velocity(frames[1], points + h / 2 * a)
        c = velocity(frames[1], points + h / 2 * b)
        return points + h / 6 * (a + 2 * b + 2 * c + velocity(frames[2], points + h * c))

    with fft.set_workers(CORES), ThreadPoolExecutor(CORES) as pool:
        frames = [splines()]
        for _ in range(round(8 / h)):
            frames = frames[-1:]
            for _ in range(2):
                psi = fft.ifft2(fft.fft2(psi * half) * kinetic, overwrite_x=True) * half
                frames.append(splines())
            points = list(pool.map(step, points))
    return np.hstack(points).T


def job(count: int = 100_000) -> Iterator[list[str]]:
    """Time the whole job. SciPy gets the longest step that is about as accurate as our defaults."""
    yield ["The slits, with Bohm's paths", "Median miss", "Seconds", "Ratio"]
    drawn = np.random.default_rng(1).normal((-10, 0), (2**0.5, 8**0.5), (count - len(SLITS), 2))
    starts, began = np.vstack([SLITS[:, :2], drawn]), time.perf_counter()
    miss = median_miss(bohm_ends(pyatom.evolve(packet, wall, BOX, 8), starts))
    ours = time.perf_counter() - began
    yield ["pyatom, with its trial solutions", f"{miss:.4f}", f"{ours:.1f}", ""]
    tried = (0.08, 0.05, 0.04, 0.032, 0.025, 0.02, 0.016)
    h = next((h for h in tried if median_miss(scipy_ends(SLITS[:, :2], h)) < 1.2 * miss), 0.01)
    began = time.perf_counter()
    miss = median_miss(scipy_ends(starts, h))
    theirs = time.perf_counter() - began
    yield [f"SciPy at 512², h = {h}", f"{miss:.4f}", f"{theirs:.1f}", f"{theirs / ours:.1f}"]


def peak_memory(duration: float) -> int:
    """Return the most bytes that this process has held, after a million paths on 4096 × 512."""
    box = [(-160, 160), (-40, 40)]
    state = pyatom.evolve(packet, wall, box, duration, (4096, 512), 0.02, boundary="periodic")
    pyatom.simulate(state, steps=round(duration * 10), trajectories=10**6, **QUIET)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024


def memory() -> Iterator[list[str]]:
    """Measure the memory of a large run, each time in a new process."""
    yield ["A million paths on 4096 × 512", "Memory"]
    for duration in (1, 4):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            yield [
                f"Until t = {duration}",
                f"{pool.submit(peak_memory, duration).result() / 1e6:.0f} MB",
            ]


def scaling() -> Iterator[list[str]]:
    """Time a packet that swings in a well, with more paths and for longer."""
    yield ["Paths", "Duration", "Seconds", "Ratio"]
    times = []
    for count, duration in ((10_000, 4), (100_000, 4), (10_000, 40)):
        began = time.perf_counter()
        state = pyatom.evolve(
            lambda x, y: np.exp(-((x - 2) ** 2 + y**2) / 2 + 2j * y),
            lambda x, y: (x**2 + y**2) / 2,
            [(-8, 8)] * 2,
            duration,
        )
        pyatom.simulate(state, trajectories=count, **QUIET)
        times.append(time.perf_counter() - began)
        yield [f"{count:,}", f"{duration}", f"{times[-1]:.1f}", f"{times[-1] / times[0]:.1f}"]


if __name__ == "__main__":
    print_tables(accuracy, steps, job, memory, scaling)
