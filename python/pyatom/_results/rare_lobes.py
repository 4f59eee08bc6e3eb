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
from pyatom._results import frames
from pyatom._results.averages import Averages
from pyatom.states import State
from pyatom.states._parts.values import Lobes
from pyatom.stats._estimator import of_values

# Born starts alone weigh a lobe of this probability to 1% within the work of a bare call.
_TOO_RARE = 0.002
# If any is rarer, all lobes below this probability are sampled apart.
_RARE = 0.01
_FEWEST_PATHS = 64
_CELLS = 2000


def _radii(state: State, ends: Floats, uniform: Floats) -> Floats:
    """Draw from the Born law between two radii, by inverting its distribution function."""
    edges = np.linspace(ends[0], ends[1], _CELLS + 1)
    density = state.reference.marginal("r", (edges[1:] + edges[:-1]) / 2, 0.0)
    shares = np.append(0, np.cumsum(density))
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


def stratify(averages: Averages) -> None:
    """Mend the means and errors of a run at a precision, by sampling any rare lobes apart."""
    settings, state = averages.settings, averages.state
    in_equilibrium = averages.born_start and averages.keeps_born_law and not averages.few
    if not (settings.goal and in_equilibrium and settings.v_max is None):
        return
    lobes = next((own for own in state.reference.lobes if own.coordinate == "r"), None)
    if lobes is None or lobes.weights.min() >= _TOO_RARE:
        return
    apart = lobes.weights < _RARE
    names = [name for name in state.report.quantities if name not in averages.constant]
    if state.reference.near_nodes:
        # The run's own paths are the longer, and serve wherever the rare lobes do not matter.
        pulls = {name: np.abs(lobes.pulls[name][apart]).sum() for name in names}
        names = [name for name in names if pulls[name] > (averages.errors[name] or 0) / 4]
        apart[:] = True
    strata = [*_sample(settings, lobes, np.flatnonzero(apart))]
    if not apart.all():
        common = ~apart[np.searchsorted(lobes.edges[1:-1], averages.ensemble.starts[:, 0])]
        if common.sum() < 2:
            return
        ends = {name: averages.totals[name][-1:, common] / averages.steps[-1] for name in names}
        strata.append((lobes.weights[~apart].sum(keepdims=True), ends))
    for name in names:
        parts = [(weights, of_values(found[name].T)) for weights, found in strata]
        averages.means[name] = float(sum(weights @ own.mean for weights, own in parts))
        variance = sum(weights**2 @ own.raw_error**2 for weights, own in parts)
        averages.errors[name], averages.flaws[name] = float(np.sqrt(variance)), ""
    averages.sampled_apart = apart
