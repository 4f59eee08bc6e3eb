"""The reasons, common to all methods, not to trust an average.

docs/appendix/methods.md gives the grounds for each threshold.
"""

import math
from collections.abc import Collection, Iterator

import numpy as np

from pyatom import stats, units
from pyatom._base.notes import Note
from pyatom._engine.settings import FEW_TRAJECTORIES
from pyatom._results.analysis import confinement, frames, survivors
from pyatom._results.analysis.crossings import Crossings
from pyatom._results.analysis.run_stats import TOO_SHORT, RunStats, times_longer
from pyatom._solvers.refinement import TOLERANCE

_LARGEST_DEVIATION = 0.25
_DRIFT_SIGMAS = 4
_MISS_SIGMAS = 4


def sampling(run_stats: RunStats, crossings: Crossings) -> Iterator[Note]:
    """Yield the notes on whether the paths have sampled the state, the most basic first."""
    for check in (_incomplete, _not_ergodic, _unreachable, _confined):
        yield from check(run_stats)
    yield from survivors.notes(run_stats.ensemble, run_stats.varying())
    # From a given start to a stop, paths are not meant to sample the state.
    if run_stats.born_start or run_stats.keeps_born_law:
        yield from crossings.notes()
        yield from _too_short(run_stats)
        yield from _fixed_start(run_stats)


def misses(run_stats: RunStats, withheld: Collection[str]) -> dict[str, str]:
    """Describe each average from a Born start that lies too far from its exact value for chance."""
    found = {}
    for name in (
        run_stats.state.report.quantities
        if run_stats.born_start and run_stats.keeps_born_law
        else ()
    ):
        exact, error = run_stats.exact[name], run_stats.errors[name]
        miss = run_stats.means[name] - exact
        if error is None or name in (*withheld, *run_stats.constant):
            continue
        # A solved ψ has errors of its own, for which the paths are not to blame.
        allowed = TOLERANCE * run_stats.size(name) if run_stats.state.sources else 0.0
        if abs(miss) > _MISS_SIGMAS * error + allowed:
            amount = (
                f"{abs(miss):.2g} {units.unit_of(name, own=run_stats.state.report.dimensions)[0]}"
            )
            # A percentage of next to nothing would only alarm.
            if abs(exact) > 1e-3 * run_stats.size(name):
                amount = f"{100 * abs(miss / exact):,.3g}%"
            found[name] = f"{name} is {amount} too {'high' if miss > 0 else 'low'}"
    return found


def by_parts(run_stats: RunStats) -> Note:
    """Return the note on the estimator of the kinetic energy that methods with no cap use."""
    state = run_stats.state
    text = "Kinetic energies use the integrated-by-parts estimator, which scatters less at a node."
    if not state.report.tests_energy and "E" in state.report.quantities:
        text += " For this state it gives the local energy, so E is little test of the paths."
    names = tuple(name for name in (*state.report.kinetic, "E") if name in state.report.quantities)
    return Note("by parts", text, () if state.scales.kinked else names, warn=False)


def _incomplete(run_stats: RunStats) -> Iterator[Note]:
    ensemble = run_stats.ensemble
    if not ensemble.complete:
        text = f"The run is incomplete: {ensemble.step:,} of {ensemble.plan.steps:,} steps."
        yield Note("incomplete", text, run_stats.state.report.quantities)


def _not_ergodic(run_stats: RunStats) -> Iterator[Note]:
    settings = run_stats.settings
    if not settings.radial_noise:
        text = "Without radial noise the paths do not sample the Born law, so no error is given."
        yield Note("not ergodic", text, run_stats.varying(), withholds=True)
    elif settings.diffusion == 0 and (run_stats.few or not run_stats.born_start):
        text = (
            "Without diffusion each path keeps to its own orbit, so no error is given: "
            "use many trajectories with start='born'."
        )
        yield Note("not ergodic", text, run_stats.varying(), withholds=True)


def _unreachable(run_stats: RunStats) -> Iterator[Note]:
    if run_stats.state.reference.unreachable:
        text = (
            "V is so near collapse that the energies lie largely at radii no run reaches, "
            "so no error is given: take them from state.exact()."
        )
        yield Note(
            "unreachable",
            text,
            run_stats.varying(run_stats.state.reference.unreachable),
            withholds=True,
        )


def _confined(run_stats: RunStats) -> Iterator[Note]:
    if how := confinement.confined(run_stats.settings, run_stats.ensemble):
        yield Note(
            "confined", confinement.confined_text(run_stats.settings, how), run_stats.varying()
        )


def _too_short(run_stats: RunStats) -> Iterator[Note]:
    if not run_stats.few:
        return
    settings = run_stats.settings
    failed = {name for name, error in run_stats.errors.items() if error is None}
    # Spikes can hide a quantity's slow drift, but the coordinates and their histograms show it.
    histograms = frames.histograms(run_stats.ensemble.plan, run_stats.ensemble.now)
    factors = []
    for name in run_stats.state.report.slow:
        bins = histograms.filter(coordinate=name)
        if bins["born"].has_nulls() or not bins["born"].sum():
            continue
        if name in failed or frames.deviation(bins)["deviation"][0] > _LARGEST_DEVIATION:
            left, born = bins.select("left", "born").to_numpy().T
            # Blocking takes some thousand times the time in which diffusion crosses the spread.
            variance = float(np.cov(left, aweights=born, ddof=0))
            needed = 1000 * variance * run_stats.state.space.mass / (settings.diffusion or 1)
            factors.append(needed / (run_stats.elapsed * settings.trajectories))
    if factors:
        failed.update(run_stats.varying())
    factor = max(factors, default=4.0)
    text = (
        f"{TOO_SHORT}: the run spans too few correlation times. "
        f"Run {times_longer(factor)}, or use at least {FEW_TRAJECTORIES} trajectories."
    )
    yield Note(
        "too short",
        text,
        tuple(name for name in run_stats.errors if name in failed),
        withholds=True,
    )


def _fixed_start(run_stats: RunStats) -> Iterator[Note]:
    if run_stats.born_start or not run_stats.state.sampler.normalisable:
        return
    steps, drifts = run_stats.steps, {}
    middle = int(np.abs(steps - steps[-1] / 2).argmin())
    if run_stats.settings.state.stationary and not run_stats.few and 0 < steps[middle] < steps[-1]:
        for name in run_stats.varying():
            totals = run_stats.totals[name]
            change = totals[-1] / steps[-1] - totals[middle] / steps[middle]
            sigmas = abs(change.mean()) / (stats.bootstrap_stderr(change) or math.inf)
            if sigmas > _DRIFT_SIGMAS:
                drifts[name] = sigmas
    if drifts:
        # The start's share of an average falls as 1/t, and the error only as 1/√t.
        text = (
            f"{TOO_SHORT}: the first half differs from the whole, so the start is "
            f"not yet forgotten. Run {times_longer(max(drifts.values()) ** 2)}, or use "
            "start='born'."
        )
        yield Note(
            "fixed start",
            text,
            run_stats.varying() if drifts.keys() & run_stats.state.report.slow else tuple(drifts),
            withholds=True,
        )
    text = "The paths did not start from the Born law, and the averages include their relaxation."
    yield Note("fixed start", text, run_stats.varying(), warn=False)
