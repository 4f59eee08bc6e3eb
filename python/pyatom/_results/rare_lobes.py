"""Stratified sampling of the radial lobes that Born starts would seldom reach.

The inner shells of a Rydberg state hold next to no probability and yet much of its energy. No path
crosses a node, so each such lobe can be sampled by paths of its own, and weighed by its exact
probability. They follow from the run's settings, and are not stored.

Paths do leak through the near-nodes of Dirac's states. What leaves one lobe is then made up by what
enters it only if all are followed for the same time, so there all lobes are sampled apart, briefly.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from pyatom._base.checks import Floats
from pyatom._engine import methods
from pyatom._engine.driver import drive
from pyatom._engine.ensemble import Ensemble
from pyatom._engine.settings import Settings
from pyatom._results.analysis import frames
from pyatom._results.analysis.run_stats import RunStats
from pyatom.states import State
from pyatom.states._parts.values import Lobes

# Born starts alone weigh a lobe of this probability to 1% within the work of a bare call.
_TOO_RARE = 0.002
# If any is rarer, all lobes below this probability are sampled apart.
_RARE = 0.01
_FEWEST_PATHS = 64
_CELLS = 2000


def _radii(state: State, ends: Floats, uniform: Floats) -> Floats:
    """Draw from the Born law between two radii, by inverting its distribution function."""
    edges = np.linspace(ends[0], ends[1], _CELLS + 1)
    shares = np.append(
        0, np.cumsum(state.reference.marginal("r", (edges[1:] + edges[:-1]) / 2, 0.0))
    )
    return np.asarray(np.interp(uniform * shares[-1], shares, edges))


def _averages(settings: Settings, starts: Floats, first: int, time: float) -> dict[str, Floats]:
    """Return the averages along paths from these starts, whose noise no other path has."""
    short = dataclasses.replace(
        settings, trajectories=len(starts), start=starts, dt=time, steps=1, every=None
    )
    short = dataclasses.replace(short, snapshots=(), stop={}, observables={}, t0=0.0)
    plan = methods.plan(short)
    ensemble = Ensemble.begin(dataclasses.replace(plan, marks=(), first_trajectory=first))
    drive(ensemble)
    return frames.by_name(plan, ensemble.now.totals[0, :, 0])


def _sample(
    settings: Settings, lobes: Lobes, rare: NDArray[np.intp]
) -> Iterator[tuple[Floats, dict[str, Floats]]]:
    """Yield the weights of some lobes, and the averages of their paths as [lobe, path]."""
    state, first = settings.state, settings.trajectories
    count = max(_FEWEST_PATHS, settings.trajectories // len(rare))
    random = np.random.default_rng(settings.seed)
    # A path is followed for about the time in which it crosses its lobe. Lobes within a factor of
    # ten of each other share a run.
    crossing = state.space.mass * np.diff(lobes.edges)[rare] ** 2 / max(settings.diffusion, 1)
    decades = np.floor(np.log10(crossing))
    if state.reference.near_nodes:
        decades[:] = decades.min()
    for decade in np.unique(decades):
        own = rare[decades == decade]
        # The angles do not depend on r.
        starts = state.sampler.draw(settings.seed, first, count * len(own))
        starts[:, 0] = np.concatenate(
            [_radii(state, lobes.edges[lobe : lobe + 2], random.random(count)) for lobe in own]
        )
        found = _averages(settings, starts, first, 10.0**decade)
        yield lobes.weights[own], {name: found[name].reshape(-1, count) for name in found}
        first += len(starts)


def stratified(run_stats: RunStats) -> RunStats:
    """Return the statistics of a run at a precision, with any rare lobes sampled apart."""
    settings, state = run_stats.settings, run_stats.state
    in_equilibrium = run_stats.born_start and run_stats.keeps_born_law and not run_stats.few
    if not (settings.goal and in_equilibrium and settings.v_max is None):
        return run_stats
    lobes = next((own for own in state.reference.lobes if own.coordinate == "r"), None)
    if lobes is None or lobes.weights.min() >= _TOO_RARE:
        return run_stats
    apart = lobes.weights < _RARE
    names = [name for name in state.report.quantities if name not in run_stats.constant]
    if state.reference.near_nodes:
        # The run's own paths are the longer, and serve wherever the rare lobes do not matter.
        pulls = {name: np.abs(lobes.pulls[name][apart]).sum() for name in names}
        names = [name for name in names if pulls[name] > (run_stats.errors[name] or 0) / 4]
        apart[:] = True
    strata = [*_sample(settings, lobes, np.flatnonzero(apart))]
    if not apart.all():
        common = ~apart[np.searchsorted(lobes.edges[1:-1], run_stats.ensemble.starts[:, 0])]
        if common.sum() < 2:
            return run_stats
        ends = {name: run_stats.totals[name][-1:, common] / run_stats.steps[-1] for name in names}
        strata.append((lobes.weights[~apart].sum(keepdims=True), ends))

    means, errors = dict(run_stats.means), dict(run_stats.errors)
    for name in names:
        parts = [(weights, found[name]) for weights, found in strata]
        means[name] = float(sum(weights @ values.mean(1) for weights, values in parts))
        variances = (w**2 @ values.var(1, ddof=1) / values.shape[1] for w, values in parts)
        errors[name] = float(np.sqrt(sum(variances)))
    return dataclasses.replace(run_stats, means=means, errors=errors, sampled_apart=apart)
