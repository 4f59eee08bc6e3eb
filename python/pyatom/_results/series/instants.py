"""Positions and histograms of the ensemble at single times."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from pyatom._base import fork
from pyatom._base.checks import Floats
from pyatom._base.quadrature import gauss
from pyatom._results import frames, survivors
from pyatom._results.run_data import RunData
from pyatom._results.series.observable import whole_times
from pyatom.states import State
from pyatom.states._parts.values import Axis, Window

_FEWEST_BINS = 12


def places(data: RunData, coordinates: Sequence[str]) -> Iterator[Floats]:
    """Return the ensemble at each kept time in turn, as [living path, coordinate]."""
    fork.refuse_if_unsafe()
    pieces = (piece.to_numpy() for piece in data.selected(coordinates))
    return (now[~np.isnan(now[:, 0])] for block in whole_times(pieces, data) for now in block)


def _born(state: State, axis: Axis, t: float) -> Floats:
    if state.stationary:
        return np.asarray(state.reference.masses(axis, [Window(1, 1.0)])[0])
    x, dx = gauss(axis.edges(), 8)
    masses = np.sum(state.reference.marginal(axis.name, x.ravel(), t).reshape(x.shape) * dx, axis=1)
    return np.asarray(masses / state.reference.survival([Window(1, 0.0, t)]))


def _histogram(state: State, axis: Axis, values: Floats, t: float, *, born: bool) -> pl.DataFrame:
    # The run's own bins suit a sum over many steps, and would be noisy here.
    bins = min(axis.bins, max(_FEWEST_BINS, round(1.5 * math.sqrt(len(values)))))
    axis = axis._replace(bins=bins)
    counts, edges = np.histogram(values, axis.edges())
    masses = _born(state, axis, t) if born else np.full(bins, np.nan)
    return frames.histogram(axis.name, edges, np.array([t]), counts[None], len(values), masses)


def histograms(
    data: RunData, elapsed: Sequence[float], coordinates: Sequence[str]
) -> Iterator[pl.DataFrame]:
    """Yield frames like `Run.histograms`, at the kept time nearest each of some ascending spans."""
    state, axes = data.settings.state, {axis.name: axis for axis in data.ensemble.plan.axes}
    source, done = places(data, coordinates), -1
    born_until = survivors.born_until(data.ensemble)
    for time in elapsed:
        wanted = round(min(time / float(data.spans(1)), data.times_kept - 1))
        for _ in range(done, wanted):
            now = next(source)
        done, t = wanted, float(data.times(wanted))
        pairs, born = zip(coordinates, now.T, strict=True), bool(data.spans(wanted) <= born_until)
        yield pl.concat(_histogram(state, axes[name], x, t, born=born) for name, x in pairs)
