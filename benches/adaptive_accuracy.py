"""The bias of the adaptive method: ``python benches/adaptive_accuracy.py [PART ...]``.

The parts are averages, order, moving and capped. Each takes a few minutes on two cores.
"""

import time
from collections.abc import Iterator
from contextlib import AbstractContextManager
from unittest import mock

import numpy as np
import polars as pl
from tables import print_tables

import pyatom
from pyatom._base.checks import Floats
from pyatom._engine.methods import tapes

ENERGIES = ("V", "r", "T_r", "T_theta", "T_phi")


def by_lobe(run: pyatom.Run, name: str) -> tuple[float, float]:
    """Return a mean and its error with the lobes' exact weights, which no path can change."""
    starts, values = run.trajectory.filter(step=0), run.averages[name].to_numpy()
    labels, weights = np.zeros(len(values), int), np.ones(1)
    for lobes in run.state.reference.lobes:
        own = np.searchsorted(lobes.edges[1:-1], starts[lobes.coordinate].to_numpy())
        labels, weights = (
            labels * len(lobes.weights) + own,
            np.outer(weights, lobes.weights).ravel(),
        )
    groups: list[Floats] = [values[labels == label] for label in range(len(weights))]
    variances = np.array([group.var(ddof=1) / len(group) for group in groups])
    return weights @ [group.mean() for group in groups], float(np.sqrt(weights**2 @ variances))


def percent(estimate: float, error: float, exact: float) -> str:
    if abs(estimate - exact) + error < 1e-9 * max(1, abs(exact)):
        return "exact"
    return f"{100 * (estimate / exact - 1):+.3f} ± {100 * error / abs(exact):.3f}"


def long_run(state: pyatom.State, steps: int, **options: float) -> pyatom.Run:
    return pyatom.simulate(
        state, steps=steps, trajectories=4096, method="adaptive", every=steps, seed=1, **options
    )


def averages() -> Iterator[list[str]]:
    yield ["State", "Steps an au", *(f"{name} (%)" for name in ENERGIES)]
    states = {name: pyatom.state(name) for name in ("1s", "2s", "2p0", "2p+1", "3d0")}
    states["1s, Z = 92"] = pyatom.state("1s", 92)
    states["Oscillator"] = pyatom.CentralState(lambda r: r**2 / 2)
    states["400² (r − 5)² / 2"] = pyatom.CentralState(lambda r: 400**2 * (r - 5) ** 2 / 2)
    for name, state in states.items():
        run, exact = long_run(state, 12_000), state.exact()
        steps = run.averages["inner_steps"].mean() / run.settings.duration
        yield [name, f"{steps:,.0f}", *(percent(*by_lobe(run, q), exact[q]) for q in ENERGIES)]


def following_rule(rule: str) -> AbstractContextManager[object]:
    usual = tapes.adaptive
    return mock.patch.object(tapes, "adaptive", lambda *given: usual(*given)._replace(rule=rule))


def order() -> Iterator[list[str]]:
    refines = np.array([0.25, 0.35, 0.5, 0.7, 1])
    yield ["Bias of V (%)", *(f"refine={refine:g}" for refine in refines), "Fitted order"]
    well = pyatom.Wavefunction(lambda x: np.exp(-(x**2) / 2), lambda x: x**2 / 2)
    for name, state, rule, duration in (
        ("Oscillator in x", well, "heun", 16_000),
        ("The same, with Euler's guess alone", well, "euler", 1000),
        ("1s", pyatom.state("1s"), "heun", 16_000),
    ):
        with following_rule(rule):
            runs = [long_run(state, 10, dt=duration / 10, refine=refine) for refine in refines]
        means, errors = np.array([by_lobe(run, "V") for run in runs]).T
        biases = np.abs(means - (exact := state.exact()["V"]))
        fit, cov = np.polyfit(
            -np.log(refines), np.log(biases), 1, w=biases / errors, cov="unscaled"
        )
        cells = (percent(*found, exact) for found in zip(means, errors, strict=True))
        yield [name, *cells, f"{fit[0]:.2f} ± {cov[0, 0] ** 0.5:.2f}"]


def moving() -> Iterator[list[str]]:
    yield ["State", "Run", "Seconds", "Result"]
    began, packet = (
        time.perf_counter(),
        pyatom.Superposition({(n, 1, 0): np.exp(-((n - 30) ** 2) / 18) for n in range(24, 37)}),
    )
    run = pyatom.simulate(packet, "8 ps", trajectories=256, method="adaptive", every=None, seed=1)
    energy = run.summary().filter(quantity="E").row(0, named=True)
    found = f"E: {percent(energy['estimate'], energy['stderr'], energy['exact'])}%"
    length = f"256 × {run.units.text(run.settings.duration, 'time')}"
    yield ["np, n = 24…36", length, f"{time.perf_counter() - began:.0f}", found]

    began, state, period = time.perf_counter(), pyatom.state("1s + 2p0"), 2 * np.pi / 0.375
    run = pyatom.simulate(
        state, steps=200, dt=period / 2, trajectories=8192, method="adaptive", every=1, seed=1
    )
    rows = run.trajectory.filter(pl.col("step") > 180)
    swing = pl.col("r") * pl.col("theta").cos() * (1 - 2 * (pl.col("step") % 2))
    swings = rows.group_by("trajectory").agg(swing.mean()).to_numpy()[:, 1]
    dipole = percent(swings.mean(), swings.std() / np.sqrt(len(swings)), 128 * np.sqrt(2) / 243)
    seconds, (_, distance, floor) = f"{time.perf_counter() - began:.0f}", run.relaxation().row(-1)
    found = (
        f"Dipole in the last ten: {dipole}%. Final H: {distance:.4f}, for a floor of {floor:.4f}"
    )
    yield ["1s + 2p0", "8192 × 100 periods", seconds, found]


def capped() -> Iterator[list[str]]:
    yield ["Cap", "Steps an au", "T_r", "Against the limit (%)"]
    for cap, limit, steps in (("0.1 c", 0.113114, 48_000), ("1 c", 0.12374, 12_000)):
        run = long_run(pyatom.state("2s"), steps, v_max=pyatom.units.speed(cap))
        row = run.summary().filter(quantity="T_r").row(0, named=True)
        each = run.averages["inner_steps"].mean() / run.settings.duration
        found = row["estimate"], row["stderr"]
        yield [cap, f"{each:.0f}", "{:.5f} ± {:.5f}".format(*found), percent(*found, limit)]


if __name__ == "__main__":
    print_tables(averages, order, moving, capped)
