"""The nodal points of a ψ in a plane, by subdivision, Newton's method and the argument principle.

A quadtree finds the cells that may hold a zero, and Newton's method finds the zero. Its winding is
the turn of the phase round the smallest circle on which |ψ| exceeds its own error. So zeros that
only an error has parted count as one, and those in noise or on a nodal line have no such circle.
"""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pyatom import units
from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._expressions import Tape
from pyatom.states._parts.positions import Amounts
from pyatom.states._parts.values import Complexes, Timeline
from pyatom.states._sampling.sampler import SearchingSampler

if TYPE_CHECKING:
    from pyatom.states._state import State

# A formula is searched to so many standard deviations of each coordinate from its mean.
_REACH = 20
# The cells along a side of the first mesh: a prime, which no lattice is likely to keep step with.
_CELLS = 61
_DEEPEST, _MOST_CELLS = 12, 2**17
_CORNERS = np.array([[1, 1], [-1, -1], [1, -1], [-1, 1]])
# A cell's centre and corners, moved off any wall and off the centre of a symmetric state.
_STENCIL = 0.99 * np.vstack([[0, 0], _CORNERS]) + [0.002, 0.003]
# The radius of the smallest circle, in cells. Rounding hides a pair that is any closer.
_SMALLEST = 1e-7
# Where Re ψ and Im ψ are in proportion to within this, their zeros are lines.
_REAL = 1e-9
# The share of its peak below which ψ on a grid is not trusted, however smooth it is.
_FAINT = 1e-6


class _Plane:
    """ψ at one time. Places (..., 2) are counted in cells from the low corner of a box."""

    def __init__(self, state: "State", tape: Tape, t: float, box: Floats) -> None:
        self._evaluator, self._tape, self._t, self._box = state.evaluator, tape, t, box
        self.rings = np.equal(state.space.boundary, "periodic")
        # The spacings of any grid along each side.
        self._spacings = None
        self.cells, self._floor = np.full(2, _CELLS), -np.inf
        if state.sources:
            self._spacings = np.ptp(box, axis=0) / [x.spacing for x in state.sources[0].axes]
            self.cells = np.maximum(_CELLS, self._spacings // 3).astype(int)
        self._cell = np.ptp(box, axis=0) / self.cells
        mesh = np.moveaxis(np.indices(self.cells.tolist(), np.float64), 0, -1) + np.full(2, 0.5)
        self.mesh = mesh[self._above_noise(mesh)] if state.sources else mesh.reshape(-1, 2)

    def _above_noise(self, mesh: Floats) -> NDArray[np.bool_]:
        """Say which cells of a grid to search: noise, in tails and walls, is full of zeros."""
        from scipy import ndimage

        sizes = np.fmax.reduce(self(mesh[:, :, None] + _STENCIL / 2)[0].real, axis=2)
        self._floor = sizes.max() + np.log(_FAINT)
        # The error is measured once for each block of cells.
        blocks = mesh[::4, ::4]
        errors = self.errors(blocks.reshape(-1, 2) + 0.5).reshape(blocks.shape[:2])
        bright = sizes > errors[*np.indices(sizes.shape) // 4]
        # The core of a high winding is faint too, but its middle will do. It may span a joint.
        across, up = self.rings * self.cells // 2
        labels, count = ndimage.label(~np.pad(bright, [(across, across), (up, up)], "wrap"))
        middles = np.zeros(labels.shape, bool)
        for middle in ndimage.center_of_mass(labels > 0, labels, range(1, count + 1)):
            middles[*np.rint(middle).astype(int)] = True
        middles = ndimage.binary_dilation(middles, np.ones((3, 3)))[across:, up:]
        return np.asarray(bright | middles[: self.cells[0], : self.cells[1]])

    def points(self, places: Floats) -> Floats:
        """Turn places into points."""
        return self._evaluator.space.wrap(self._box[0] + places * self._cell)

    def __call__(self, places: Floats) -> tuple[Complexes, Complexes]:
        """Return log ψ and its gradient. The first is NaN where the state has ended."""
        evaluator, points = self._evaluator, self.points(places)
        found = evaluator.run(self._tape, points, self._t).view(np.complex128)
        log = np.where(evaluator.outside(points), np.nan, found[..., 0])
        if not evaluator.has_phase:
            log.imag = np.angle(evaluator.components(points, np.array(self._t))[..., 0])
        return log, found[..., 1:] * self._cell

    def gaps(self, places: Floats, centre: Floats) -> Floats:
        """Return the places as seen from a centre, the short way round any ring."""
        gaps = places - centre
        return np.asarray(gaps - self.rings * self.cells * np.rint(gaps / self.cells))

    def errors(self, places: Floats) -> Floats:
        """Return the logarithm of a bound on the error of ψ near each place."""
        if self._spacings is None:
            # Tiny steps show rounding. They keep to one side, since ψ may have a cusp at its zero.
            places, margin = places + 64 * _SMALLEST, 1000
            lines = [(axis, _SMALLEST) for axis in (0, 1)]
        else:
            # Whole spacings show a grid's noise, and shorter steps the ripple of its spline.
            steps, margin = self.cells / self._spacings, 16
            lines = [(axis, share * steps[axis]) for axis in (0, 1) for share in (1, 0.6)]
        found = [self._roughness(places, *line) + math.log(margin) for line in lines]
        return np.asarray(np.fmax.reduce(found, initial=self._floor))

    def _roughness(self, places: Floats, axis: int, step: float) -> Floats:
        """Return the logarithm of what differences of a high order leave of ψ, along an axis."""
        count = min(32, int(self.cells[axis] / step))
        room, order = -np.inf if self.rings[axis] else count / 2 * step, 3 * count // 4
        lines = np.repeat(places[:, None], count, axis=1)
        lines[..., axis] = lines[..., axis].clip(room, self.cells[axis] - room)
        lines[..., axis] += step * (np.arange(count) - (count - 1) / 2)
        largest = (log := self(lines)[0]).real.max(axis=1)
        rough = np.abs(np.diff(np.exp(log - largest[:, None]), order)).max(axis=1)
        return np.asarray(largest + np.log(rough / 2**order))


def _newton_steps(slopes: Complexes) -> tuple[Floats, Floats]:
    """Solve ∇ψ·step = −ψ. Also return the sine that says how far that is from singular."""
    x, y = slopes.T
    determinant = (x.conj() * y).imag
    steps = np.stack([-y.imag, x.imag], axis=-1) / determinant[:, None]
    return steps, np.abs(determinant) / np.square(np.abs(slopes)).sum(axis=1)


def _seeds(plane: _Plane) -> Floats:
    """Quarter each cell until log ψ is quadratic on it, so that it has no zero, or ψ is linear."""
    centres, half, seeds = plane.mesh, 0.5, []
    while len(centres) and half > 0.5**_DEEPEST:
        log, slopes = plane(centres[:, None] + half * _STENCIL)
        bends = slopes[:, 1::2] + slopes[:, 2::2] - 2 * slopes[:, :1]
        # With a zero in the cell this is at least 1.
        empty = half * np.abs(bends).sum(axis=2).max(axis=1) < 0.1
        empty |= ~np.isfinite(log).any(axis=1)
        gradients = slopes * np.exp(log - log[:, :1])[..., None]
        change = np.abs(gradients - gradients[:, :1]).max(axis=(1, 2))
        linear = change < 0.3 * np.abs(slopes[:, 0]).max(axis=1)
        near = np.hypot(*_newton_steps(slopes[:, 0])[0].T) < 8 * half
        seeds.append(centres[~empty & linear & near] + half * _STENCIL[0])
        half /= 2
        centres = (centres[~empty & ~linear, None] + half * _CORNERS).reshape(-1, 2)
        if len(centres) > max(_MOST_CELLS, 2 * len(plane.mesh)):
            # Along an edge or a double nodal line the cells would multiply without end.
            centres = centres[np.unique(np.floor(32 * centres), axis=0, return_index=True)[1]]
            break
    return np.vstack([*seeds, centres])


def _newton(plane: _Plane, seeds: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the ends of damped Newton iterations, with the size and the sine of the next step."""
    places, (steps, sines) = seeds.copy(), _newton_steps(plane(seeds)[1])
    sizes, damping = np.hypot(*steps.T), np.ones(len(seeds))
    # At a winding of m, each step gains only a factor 1 − 1/m.
    for _ in range(1000):
        # A zero that lies further off has seeds of its own.
        sizes[np.hypot(*(places + steps - seeds).T) > 2] = np.nan
        if not len(live := np.flatnonzero((damping > 0.02) & (sizes > 1e-15))):
            break
        trials = places[live] + damping[live, None] * steps[live]
        step, sine = _newton_steps(plane(trials)[1])
        better = np.hypot(*step.T) < 0.995 * sizes[live]
        damping[live] = np.minimum(1, damping[live] * np.where(better, 2, 0.5))
        moved = live[better]
        places[moved], steps[moved], sines[moved] = trials[better], step[better], sine[better]
        sizes[moved] = np.hypot(*steps[moved].T)
    return places, sizes, sines


def _zeros(plane: _Plane) -> tuple[Floats, Floats]:
    """Return the distinct places that may be isolated zeros, and how far off, the surest first."""
    from scipy.spatial import KDTree

    places, sizes, sines = _newton(plane, _seeds(plane))
    inside = (plane.rings | ((places > 0) & (places < plane.cells))).all(axis=1)
    kept = np.flatnonzero(inside & np.isfinite(sizes))
    kept = kept[np.argsort(sizes[kept], kind="stable")]
    grains = np.where(sines[kept] > _REAL, _SMALLEST, 0.5)[:, None]
    kept = kept[np.sort(np.unique(np.rint(places[kept] / grains), axis=0, return_index=True)[1])]
    # Singular zeros in a row are a nodal line, on which circles would be tried in vain.
    singular = kept[sines[kept] <= _REAL]
    in_a_row = KDTree(places[singular]).query(places[singular], [3])[0][:, 0] < 2
    kept = kept[~np.isin(kept, singular[in_a_row])]
    return places[kept], sizes[kept]


def _windings(plane: _Plane, centres: Floats, radius: float, errors: Floats) -> Floats:
    """Return the turns of the phase round circles, or NaN for those on which ψ is lost in error.

    Each arc is halved until log ψ changes little along it.
    """
    turns, width = np.zeros(len(centres)), 2 * np.pi / 8
    owners, firsts = np.repeat(np.arange(len(centres)), 8), np.tile(np.arange(8.0), len(centres))
    while len(owners) and width > _REAL:
        directions = np.exp(1j * width * (firsts[:, None] + [0, 1]))[..., None]
        log, slopes = plane(centres[owners, None] + radius * directions.view(float))
        turns[owners[~(log.real > errors[owners, None]).all(axis=1)]] = np.nan
        along = radius * width * (slopes * (1j * directions).view(float)).sum(axis=2)
        change = np.angle(np.exp(1j * (log[:, 1] - log[:, 0]).imag))
        done = (np.abs(along).max(axis=1) < 1) & (np.abs(change) < 1)
        np.add.at(turns, owners[done], change[done] / (2 * np.pi))
        left = ~done & ~np.isnan(turns[owners])
        owners, firsts = np.repeat(owners[left], 2), (2 * firsts[left, None] + [0, 1]).ravel()
        width /= 2
    turns[owners] = np.nan
    return np.rint(turns)


def _centroid(plane: _Plane, centre: Floats, radius: float, winding: int) -> Floats:
    """Return the mean place of the zeros in a circle, by Delves and Lyness's contour integral."""
    z = radius * np.exp(2j * np.pi * np.arange(64) / 64)
    # It is exact only for round vortices, but any other is symmetric about its fixed point.
    for _ in range(4):
        x, y = plane(centre + z[:, None].view(float))[1].imag.T
        shift = np.mean(z * z * (y + 1j * x)) / winding
        centre = centre + np.array([shift.real, shift.imag])
    return centre


def _vortices(plane: _Plane) -> tuple[Floats, NDArray[np.int64]]:
    """Return the points (node, 2) and the windings, from circles that double until they count."""
    places, steps = _zeros(plane)
    errors, radius = plane.errors(places), _SMALLEST
    found, windings = np.empty((0, 2)), np.empty(0, np.int64)
    while len(places) and radius < min(plane.cells) / 2:
        turns = _windings(plane, places, radius, errors)
        free = np.ones(len(places), bool)
        for k in np.flatnonzero(~np.isnan(turns)):
            # The circle may also hold nodes that smaller ones have found.
            known = windings[np.hypot(*plane.gaps(found, places[k]).T) < radius].sum()
            if free[k] and turns[k] != known:
                gaps = plane.gaps(places, places[k])
                held = free & (np.hypot(*gaps.T) < radius)
                zeros = held & (steps <= 2 * max(steps[k], _SMALLEST))
                middles, free = [places[k] + gaps[zeros].mean(axis=0)], free & ~held
                if radius > _SMALLEST:
                    if abs(turns[k]) > 1:
                        middles.insert(0, _centroid(plane, middles[0], radius, int(turns[k])))
                    # Zeros that are strung along a loop are no one point.
                    middles = [x for x in middles if plane(x[None])[0].real <= errors[k]]
                if middles:
                    found = np.vstack([found, middles[0]])
                    windings = np.append(windings, int(turns[k]) - known)
        left = free & np.isnan(turns)
        places, steps, errors, radius = places[left], steps[left], errors[left], 2 * radius
    # A node on the joint of a ring is at its low end.
    found[plane.rings & (np.abs(plane.gaps(found, np.zeros(2))) < 1e-12)] = 0
    return plane.points(found), windings


def _tape(state: "State") -> Tape:
    """Return the tape of log ψ and its gradient, with neither masses nor a vector potential."""
    own, field, space = state.evaluator.symbols, state.evaluator.vector_potential, state.space
    outputs = [own.log_density / 2, own.phase]
    for axis, shift in enumerate(field(*own.x, own.t) if field else [own.t.graph.zero] * 2):
        re, im = (x / space.inverse_masses[axis] for x in own.ratios[2 * axis : 2 * axis + 2])
        outputs += [re, im - shift]
    return own.compile(outputs)


def _boxes(state: "State", times: Floats) -> Iterator[Floats]:
    """Yield the corners of the region to search, at each of some ascending times."""
    extent = state.space.extent
    if extent and (state.sources or not state.sampler.normalisable):
        yield from [np.transpose(extent)] * len(times)
        return
    for backward, own in ((True, -times[times < 0]), (False, times[times >= 0])):
        if len(own):
            yield from _reaches(state.restarted(Timeline(0.0, backward)), own)


def _reaches(state: "State", times: Floats) -> Iterator[Floats]:
    """Yield the corners of a box about a formula's density, at times that are not negative."""
    space, sampler = state.space, state.sampler
    search = sampler if isinstance(sampler, SearchingSampler) else SearchingSampler(state)
    samples = {own.time: own for own in search.samples(np.sort(times))}
    for t in times.tolist():
        sample = samples.get(t, search.sample)
        mean = sample.weights @ sample.points
        reach = _REACH * np.sqrt(sample.weights @ np.square(sample.points - mean))
        # Beyond its extent a formula may hold copies of the state.
        box = np.clip(
            [mean - reach, mean + reach], *search.box(t, times.max()) or (-np.inf, np.inf)
        )
        for axis in space.unwrapped:
            box[:, axis] = space.bounded[axis]
        yield space.clip(box)


def nodal_points(state: "State", t: Amounts | None) -> pl.DataFrame:
    """Return the table of `State.nodes`."""
    space = state.space
    if len(space.axes) != 2:
        raise ValueError(
            f"nodes needs a state in a plane, and {state.name} has {checks.some(space.axes, 6)}: "
            "only in two coordinates does ψ vanish at points with a winding"
        )
    if space.components > 1:
        raise ValueError(
            f"{state.name} has {space.components} components, and so no single phase that could "
            "wind: make a state of one component, and ask for the nodes of that"
        )
    first = state.sources[0].times[0] if state.sources else 0.0
    times = units.read_array("t", first if t is None else t, "time").ravel()
    if np.abs(times).max(initial=0) > 1e30:
        raise ValueError("t is out of range: keep within 1e30 atomic units")
    # In the order of time, in which a solver runs.
    distinct, tape, found = np.unique(times), _tape(state), {}
    for time, box in zip(distinct.tolist(), _boxes(state, distinct), strict=True):
        with np.errstate(all="ignore"):
            points, windings = _vortices(_Plane(state, tape, time, box))
        rows = np.column_stack([np.full(len(points), time), points, windings])
        found[time] = rows[np.lexsort(np.round((points - box[0]) / (box[1] - box[0]), 9).T[::-1])]
    rows = np.vstack([np.empty((0, 4)), *(found[time] for time in times.tolist())])
    table = pl.DataFrame(dict(zip(("t", *space.axes, "winding"), rows.T, strict=True)))
    return table.cast({"winding": pl.Int64})
