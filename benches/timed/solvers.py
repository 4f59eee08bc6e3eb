"""The solvers of moving states, beside SciPy and NumPy."""

import runpy
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from driven import RESONANT, TESTS
from scipy import fft, ndimage
from solver import BOX, SLITS, bohm_ends, median_miss, packet, wall
from threadpoolctl import threadpool_limits

import pyatom
from pyatom._solvers.grid.box import Line
from pyatom._solvers.grid.fields import Field
from pyatom._solvers.split_operator.equation import Equation, surveyed
from timed.measure import (
    CORES,
    QUIET,
    Table,
    cost,
    duration,
    figure,
    fresh,
    in_turns,
    ratio,
    size,
    small,
    timed,
)

INFRARED = pyatom.pulse(intensity="1e14 W/cm2", wavelength="800 nm", cycles=3)


def step_times(shape: tuple[int, ...]) -> tuple[Any, ...]:
    """Return the times of a step on one core, ours and SciPy's, and how far the two ψ differ."""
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

    advance = partial(propagator.advance, ours, 0, count, 1, lambda: None)
    times = in_turns(9, cost(advance, count), cost(loop, count))
    return *times, np.abs(ours[0] - theirs[0]).max()


def split_step() -> Table:
    yield ["A step on", "pyatom", "SciPy", "Times as fast", "Difference in ψ"]
    for shape in ((512,), (4096,), (512, 512), (64, 64, 64)):
        ours, theirs, apart = step_times(shape)
        times = duration(ours), duration(theirs), ratio(theirs, ours)
        yield [" × ".join(map(str, shape)) + " points", *times, small(apart)]


def scipy_ends(starts: Any, h: float) -> Any:
    """Follow Bohm's paths as a careful script would, on all cores.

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


def our_ends(starts: Any) -> tuple[float, float]:
    seconds, ends = timed(lambda: bohm_ends(pyatom.evolve(packet, wall, BOX, 8), starts))
    return seconds, median_miss(ends)


def nelson(count: int) -> None:
    pyatom.simulate(pyatom.evolve(packet, wall, BOX, 8), trajectories=count, **QUIET)


def slits() -> Table:
    """SciPy gets the longest step that is about as accurate as our defaults."""
    count = size(100_000, 100)
    drawn = np.random.default_rng(1).normal((-10, 0), (2**0.5, 8**0.5), (count - len(SLITS), 2))
    starts = np.vstack([SLITS[:, :2], drawn])
    ours, (miss, *_) = in_turns(3, partial(fresh, our_ends, starts))[0].T
    tried = size((0.08, 0.05, 0.04, 0.032, 0.025, 0.02, 0.016, 0.01), (0.8,))
    alike = (h for h in tried if median_miss(scipy_ends(SLITS[:, :2], h)) < 1.2 * miss)
    theirs, ends = timed(scipy_ends, starts, next(alike, tried[-1]))
    yield [f"{count:,} paths", "pyatom", "Its miss", "SciPy", "SciPy's miss", "Times as fast"]
    yield [
        *("Bohm's", duration(ours), f"{figure(miss)} a₀"),
        *(duration(theirs), f"{figure(median_miss(ends))} a₀", ratio(theirs, np.median(ours))),
    ]
    yield ["Nelson's", duration(timed(nelson, count)[0]), "", "", "", ""]


def driven_row(source: Any) -> list[str]:
    """Take the same steps in the core and in NumPy with LAPACK."""
    twin = runpy.run_path(str(TESTS / "driven" / "partial_wave_twin.py"))["Twin"](source)
    last = {}

    def core(threads: int) -> None:
        evolution = source.evolution(source.initial, threads)
        evolution.advance(source.fields)
        last["ours"] = evolution.psi().reshape(source.initial.shape)

    calls = partial(core, 1), partial(core, CORES), lambda: last.update(theirs=twin.solve())
    with threadpool_limits(1):
        one, every, theirs = in_turns(3, *map(cost, calls))
    apart = np.abs(last["ours"] - last["theirs"]) ** 2 * source.hamiltonian.weights
    return [
        f"{source.mesh.points} × {len(source.initial)} × {source.steps}",
        *(duration(one), duration(theirs), ratio(theirs, one)),
        *(small(apart.sum() ** 0.5), duration(every)),
    ]


def driven() -> Table:
    yield [
        *("Pulse", "Points × waves × steps", "pyatom", "NumPy", "Times as fast"),
        *("Difference in ψ", "pyatom on all cores"),
    ]
    for name, field in (("Resonant with 2p", RESONANT), ("800 nm, 10¹⁴ W/cm²", INFRARED)):
        yield [name, *driven_row(pyatom.drive("1s", field, size(field.duration, 20)).source)]
