"""The ensemble at single times: its histograms, and its coarse-grained H with the floor of that."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from pyatom._base import checks, fork, limits
from pyatom._base.checks import Floats
from pyatom._base.notes import Note
from pyatom._base.quadrature import gauss
from pyatom._engine.histograms import coordinate_axes, counts_of, multiplicity, pooled_axes
from pyatom._results.averages import histogram
from pyatom._results.born_bins import BornBins
from pyatom._results.run_data import RunData
from pyatom._results.series import means
from pyatom._results.series.born_cells import CellIntegrator, cell_of
from pyatom._results.series.observable import whole_times
from pyatom._results.table import warn_of
from pyatom.states import State
from pyatom.states._parts.values import Axis, Window

_FEWEST_BINS = 12
# Drawing from a state that moves takes a search for each time, and is worth it for only a few.
_MOST_DRAWN_TIMES = 12
GRIDS = ("quantile", "uniform")
_USUAL_COUNT = 25
_USUAL_CELLS, _MOST_CELLS, _MOST_PARTS = 2**12, 2**15, 256
# Above this many expected points, two terms of a series give a cell's part of the floor to 0.1%.
_MANY = 15
_MOST_POINTS = 2**20
# The error of the cells' probabilities is added to the floor, which holds only while it is small.
_MOST_NOISE = 0.03
_INSTEAD = "use run.deviation(), which takes one histogram at a time"


def places(data: RunData, coordinates: Sequence[str]) -> Iterator[Floats]:
    """Return the ensemble at each kept time in turn, as [living path, coordinate]."""
    fork.refuse_if_unsafe()
    pieces = (piece.to_numpy() for piece in data.selected(coordinates))
    return (now[~np.isnan(now[:, 0])] for block in whole_times(pieces, data) for now in block)


def _born(state: State, law: BornBins, axis: Axis, t: float) -> Floats:
    if state.stationary:
        return np.asarray(law.masses(axis, [Window(1, 1.0)])[0])
    if axis.name in state.space.coordinates:
        x, dx = gauss(axis.edges(), 8)
        masses = np.sum(state.reference.marginal(axis.name, x.ravel(), t).reshape(x.shape) * dx, 1)
    else:
        masses = law.masses(axis, [Window(1, 1.0, t)])[0]
    return np.asarray(masses / state.reference.survival([Window(1, 0.0, t)]))


def _histogram(
    state: State, law: BornBins | None, axis: Axis, now: Floats, t: float
) -> pl.DataFrame:
    # The run's own bins suit a sum over many steps, and would be noisy here.
    values = len(now) * multiplicity(state.space, axis.name)
    axis = axis._replace(bins=min(axis.bins, max(_FEWEST_BINS, round(1.5 * math.sqrt(values)))))
    counts = counts_of(state.space, axis, now)
    masses = _born(state, law, axis, t) if law else np.full(axis.bins, np.nan)
    return histogram(axis.name, axis.edges(), np.array([t]), counts[None], values, masses)


def histograms(
    data: RunData, elapsed: Sequence[float], names: Sequence[str]
) -> Iterator[pl.DataFrame]:
    """Yield frames like `Run.histograms`, at the kept time nearest each of some ascending spans.

    Particles whose coordinates the run counted one by one can still be pooled here.
    """
    state, space, counted = data.settings.state, data.settings.state.space, data.ensemble.plan.axes
    axes = {axis.name: axis for axis in counted}
    if not axes.keys() >= set(names):
        axes |= {axis.name: axis for axis in pooled_axes(data.settings, counted)}
    needed = names if set(names) <= set(space.coordinates) else space.coordinates
    source, done, born_until = places(data, needed), -1, data.ensemble.born_until
    law = BornBins(state, drawn=state.stationary or len(elapsed) <= _MOST_DRAWN_TIMES)
    for time in elapsed:
        wanted = round(min(time / float(data.spans(1)), data.times_kept - 1))
        for _ in range(done, wanted):
            now = next(source)
        done, t = wanted, float(data.times(wanted))
        born = law if data.spans(wanted) <= born_until else None
        whole = np.zeros((len(now), len(space.coordinates)))
        whole[:, [*map(space.coordinates.index, needed)]] = now
        yield pl.concat(_histogram(state, born, axes[name], whole, t) for name in names)


def floor(masses: Floats, count: int) -> float:
    """Return the mean H of so many independent points, whose counts in the cells are binomial."""
    from scipy.special import gammaln, rel_entr, xlog1py

    many = count * masses > _MANY
    p = masses[many]
    series = np.sum((1 - p) / (2 * count) + (1 - p * p) / (12 * count**2 * p))
    p, n = masses[~many, None], np.arange(1, min(count, 4 * _MANY) + 1)
    ways = gammaln(count + 1) - gammaln(n + 1) - gammaln(count - n + 1)
    chances = np.exp(ways + n * np.log(p) + xlog1py(count - n, -np.minimum(p, 1)))
    return float(series + np.sum(chances * rel_entr(n / count, p)))


def _read_parts(cells: object, count: int, dimension: int) -> int:
    def most(total: int) -> int:
        return min(_MOST_PARTS, int(total ** (1 / dimension) + 1e-9))

    if most(_MOST_CELLS) < 2:
        raise ValueError(
            f"H needs two parts of each coordinate, which for {dimension} of them are more than "
            f"{_MOST_CELLS:,} cells: {_INSTEAD}"
        )
    if cells is None:
        return max(2, min(round((count / _USUAL_COUNT) ** (1 / dimension)), most(_USUAL_CELLS)))
    return checks.integer("cells", cells, 2, most(_MOST_CELLS))


def _notes(data: RunData, cells: int) -> Iterator[Note]:
    if (count := data.settings.trajectories) < cells:
        text = (
            f"With {count:,} of them in {cells:,} cells, H can hardly tell the trajectories from "
            f"the Born law: use at least {5 * cells:,}."
        )
        yield Note("too few", text)
    if not isinstance(data.settings.start, str) and (problem := means.unphysical_time(data)):
        yield Note("unphysical time", f"{problem}.")
    if reason := data.ensemble.departure:
        yield Note("not the born law", f"{reason}, so H need not fall to its floor.")


def _equal_edges(data: RunData, parts: int) -> Floats:
    """Return the inner edges that cut the domain, or on an open axis its histogram, equally."""
    space, edges = data.settings.state.space, []
    for axis in coordinate_axes(space, data.ensemble.plan.axes):
        ends = space.limits(axis.name)
        low, high = ends if np.isfinite(ends).all() else (axis.low, axis.high)
        edges.append(np.linspace(low, high, parts + 1)[1:-1])
    return np.array(edges)


def relaxation(data: RunData, cells: object, grid: object) -> pl.DataFrame:
    """Return H and its floor at each kept time."""
    from scipy.special import rel_entr

    state, count = data.settings.state, data.settings.trajectories
    positions = places(data, state.space.coordinates)
    parts = _read_parts(cells, count, len(state.space.coordinates))
    edges = _equal_edges(data, parts) if checks.choice("grid", grid, GRIDS) == "uniform" else None
    total = parts ** len(state.space.coordinates)
    limits.require_memory(48 * data.times_kept, "H at each kept time", "raise every")
    # A state that moves is mapped anew at each time, and so with fewer points.
    points = max(2**17, 64 * count) if state.stationary else max(2**13, 8 * count)
    points = min(max(points, 32 * total), _MOST_POINTS)
    run = data.settings.duration, data.settings.timeline
    axes = coordinate_axes(state.space, data.ensemble.plan.axes)
    integrator = CellIntegrator(state, axes, points, *run)
    times = data.times(np.arange(data.times_kept))
    found, floors = np.full((2, len(times)), np.nan), dict[int, float]()
    for index, now in enumerate(positions):
        if index == 0 or not state.stationary:
            born, floors = integrator.cells(times[index], parts, edges), {}
        if state.space.pooled and born.noise > _MOST_NOISE:
            raise ValueError(
                f"the particles of {state.name} are too correlated for the probabilities of "
                f"{total:,} cells to be integrated: {_INSTEAD}"
            )
        if state.report.absorbs:
            # Neither the paths nor the probability within the absorber are counted.
            low, high = integrator.ranges(times[index]).T
            now = now[((low <= now) & (now <= high)).all(axis=1)]
        if alive := len(now):
            if alive not in floors:
                floors[alive] = floor(born.masses, alive) + born.noise
            shares = np.bincount(cell_of(born.edges, now), minlength=total) / alive
            found[:, index] = rel_entr(shares, born.masses).sum(), floors[alive]
    warn_of(_notes(data, total))
    return pl.DataFrame({"t": times, "H": found[0], "floor": found[1]}, nan_to_null=True)
