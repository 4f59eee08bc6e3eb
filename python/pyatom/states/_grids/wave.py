"""The `Wave` of a wavefunction on a Cartesian grid."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from pyatom._base.checks import Floats
from pyatom._solvers.grid import ArraySource, GridAxis, Hamiltonian, Source, frames_of
from pyatom._solvers.grid.quadrature import Quadrature
from pyatom.states._grids import lobes
from pyatom.states._grids.born import Sampler
from pyatom.states._grids.flow import GriddedFlow
from pyatom.states._grids.history import History
from pyatom.states._grids.potential import PotentialWeights
from pyatom.states._parts import portable
from pyatom.states._parts.flow import Scales
from pyatom.states._parts.space import Boundary, Space
from pyatom.states._parts.values import (
    Axis,
    Complexes,
    Description,
    Lobes,
    RunConditions,
    Window,
    joined,
)

_BOUNDARIES: dict[str, Boundary] = {"absorbing": "open", "wall": "wall", "periodic": "periodic"}
# Below this share of its peak, a ψ that also changes from cell to cell is taken for noise.
_FAINT, _ROUGH = 1e-5, 0.7
# Below this share of its peak, ψ is taken to vanish at a wall.
_VANISHING = 1e-3
_FEWEST_BINS, _ALL_BINS = 120, 1200


class _Survey(NamedTuple):
    """ρ at every point of a quadrature, and more at those that have some."""

    density: Floats
    points: Floats
    shares: Floats  # of the probability
    local: Floats  # [point, quantity]

    @property
    def integrals(self) -> Floats:
        """The probability that is left, and its integral with each quantity."""
        return np.array([self.shares.sum(), *(self.shares @ self.local)])


def _static_source(entries: Floats, like: Sequence[GridAxis]) -> ArraySource:
    """Return the source of some entries (entry, *point) on a grid with the ends of another."""
    axes = (axis._replace(points=n) for axis, n in zip(like, entries.shape[1:], strict=True))
    # V does not vanish at a wall as ψ does, so its own grid ends at its last points.
    return ArraySource(entries[None], (x if x.kind == "periodic" else x.closed() for x in axes))


class GriddedWave(GriddedFlow):
    """ψ from a source whose axes are the Cartesian coordinates. A start is a point.

    `is_real` says that ψ is real once the source's phase is taken out.
    """

    shows_potential = True
    unpicklable = ("_histories", "_quadrature", "_weights")

    def __init__(
        self,
        source: Source,
        hamiltonian: Hamiltonian,
        name: str,
        *,
        is_real: bool = False,
        scales: Scales | None = None,
    ) -> None:
        self.source, self.hamiltonian, self.name, self.is_real = source, hamiltonian, name, is_real
        boundary = tuple(_BOUNDARIES[word] for word in hamiltonian.boundary)
        self.space = Space(
            hamiltonian.names, hamiltonian.masses, hamiltonian.extent, boundary, source.components
        )
        terms = hamiltonian.potential, hamiltonian.walls
        arrays = (own for own in terms if isinstance(own, np.ndarray))
        self.static_sources = tuple(_static_source(own, source.axes) for own in arrays)
        self.stationary = self._is_stationary()
        self.cost = 2.0 ** len(source.axes) * source.components
        self.scales = scales or self._measure_scales()

    def _is_stationary(self) -> bool:
        return len(self.source.times) == 1

    def __eq__(self, other: object) -> bool:
        return self.has_density_of(other) and self.hamiltonian == other.hamiltonian

    def __hash__(self) -> int:
        return hash(self.source.digest)

    def has_density_of(self, other: object) -> TypeGuard["GriddedWave"]:
        return (
            isinstance(other, GriddedWave)
            and (type(self), self.cartesian) == (type(other), other.cartesian)
            and self.source.digest == other.source.digest
        )

    def describe(self) -> Description:
        parts, arrays = joined(
            source=self.source.describe(), hamiltonian=self.hamiltonian.describe()
        )
        described = {"kind": "gridded", "name": self.name, "real": self.is_real, **parts}
        return described | {"scales": self.scales.to_json(), "screen": self.screen}, arrays

    # Starts.

    def values(self, t: float) -> Complexes:
        """Return ψ on the grid, as [component, *point], less a phase."""
        self.require_times(t)
        frames, times = frames_of(self.source), self.source.times
        return frames.values(0) if len(times) == 1 or t == times[0] else frames.at(t)

    def draw(self, seed: int, first: int, count: int, t: float | None = None) -> Floats:
        values = self.values(self._first_time if t is None else t)
        return Sampler(self.source.axes, values).draw(seed, first, count)

    normalisable = True

    def box(self, t: float, duration: float) -> None:
        """Return no box, since a grid holds no copies of the state."""

    def read_starts(self, name: str, value: Any, t: float = 0.0) -> Floats:
        starts, width = self.space.read_starts(name, value), len(self.cartesian)
        if starts.shape[-1:] != (width,):
            return starts
        points = starts.reshape(-1, width)
        if (outside := self._outside(points)).any():
            raise ValueError(
                f"{name} holds the point {tuple(points[outside][0].tolist())}, which is outside "
                f"the grid of {self.name}"
            )
        if (lost := self._unresolved(points, t)).any():
            raise ValueError(
                f"{name} holds the point {tuple(points[lost][0].tolist())}, where ψ is so small "
                "that its grid holds only noise: start where there is probability, or give the "
                "grid more points"
            )
        return starts[0] if starts.shape == (1, width) else starts

    def _unresolved(self, points: Floats, t: float) -> Any:
        """Say where ψ is both faint and rough, at a point and on either side of it."""
        spacings = np.array([axis.spacing for axis in self.source.axes])
        faint = _FAINT * np.abs(self.values(t)).max()
        lost = np.abs(self.components(points, t)).max(axis=-1) < faint
        slant = np.outer([-1, -0.5, 0, 0.5, 1], spacings * np.sqrt([1, 0.6, 0.3][: len(spacings)]))
        found = np.abs(self._with_derivatives(points[lost, None] + slant, t)).max(axis=(1, 2))
        size, bend = found[:, 0], (found[:, 1 : 1 + len(spacings)] * spacings**2).max(axis=1)
        lost[lost] = (size < faint) & ((bend >= _ROUGH * size) | (size < 1e-140))
        return lost

    # Scales.

    def _nodal_walls(self) -> tuple[tuple[int, float], ...]:
        """Return the walls at which ψ vanishes, each as an axis and a value."""
        source, walls = self.source, []
        for place, axis in enumerate(source.axes):
            shares = np.zeros(2)
            for index in (
                {0, len(source.times) // 2, len(source.times) - 1} if axis.kind == "closed" else ()
            ):
                sizes = np.moveaxis(np.abs(frames_of(source).values(index)), 1 + place, 0)
                shares = np.maximum(shares, [sizes[end].max() / sizes.max() for end in (0, -1)])
            if self.hamiltonian.boundary[place] == "wall":
                walls += [
                    (place, x)
                    for x, share in zip(axis[:2], shares, strict=True)
                    if share < _VANISHING
                ]
        return tuple(walls)

    def _measure_scales(self) -> Scales:
        longest = max(high - low for low, high in self.hamiltonian.extent)
        squared = max(2 * self.mass * self._typical_kinetic_energy(), longest**-2)
        spacing = min(axis.spacing for axis in self.source.axes)
        scales = Scales(
            portable.rounded(math.sqrt(squared), 3), spacing, planes=self._nodal_walls()
        )
        return scales if self.stationary else self._with_motion(scales)

    def _typical_kinetic_energy(self) -> float:
        return self.means(self._first_time)["T"]

    def _with_motion(self, scales: Scales) -> Scales:
        """Add the frequency and the duration. No step is longer than the time between frames."""
        frequency = self.tolerance / self.source.usual_interval
        first, last = self.lifetime
        cells = tuple(axis.spacing for axis in self.source.axes)
        return scales._replace(
            frequency=portable.rounded(frequency, 3), duration=last - first, cells=cells
        )

    @property
    def _first_time(self) -> float:
        return float(self.source.times[0])

    @property
    def energy(self) -> float:
        """The mean energy at first, or NaN."""
        return self.means(self._first_time).get("E", math.nan)

    @cached_property
    def _ranges(self) -> list[tuple[float, float]]:
        """For each axis, a range that holds nearly all of the probability at any time."""
        if len(self.source.times) > 1:
            return list(self.hamiltonian.extent)
        quadrature, ranges = self._quadrature, []
        density = quadrature.density(frames_of(self.source).values(0))
        for place, (axis, line) in enumerate(zip(self.source.axes, quadrature.lines, strict=True)):
            marginal = quadrature.marginal(density, place)
            low, high = line[marginal > 1e-7 * marginal.max()][[0, -1]]
            margin = (
                2 * axis.spacing if self.cartesian[place] not in self.space.periodic else np.inf
            )
            ranges.append(
                (max(float(low - margin), axis.low), min(float(high + margin), axis.high))
            )
        return ranges

    def axes(self, conditions: RunConditions) -> tuple[Axis, ...]:
        axes = []
        for place, (low, high) in enumerate(self._ranges):
            own = self.source.axes[place]
            if conditions.starts is not None and len(self.source.times) == 1:
                starts = conditions.starts[..., place]
                low = max(min(low, float(starts.min()) - own.spacing), own.low)
                high = min(max(high, float(starts.max()) + own.spacing), own.high)
            # Frames may fill any part of their grid with fine detail.
            fine = (
                0
                if len(self.source.times) == 1
                else 20 * math.ceil((high - low) / own.spacing / 40)
            )
            bins = min(max(_FEWEST_BINS, fine), _ALL_BINS // len(self._ranges))
            axes.append(Axis(self.cartesian[place], low, high, bins))
        return tuple(axes)

    @cached_property
    def size(self) -> float:
        return self.radius_holding(0.9)

    def radius_holding(self, fraction: float) -> float:
        points = self.draw(0, 0, 4096)
        return float(np.quantile(np.linalg.norm(points, axis=1), fraction))

    # Exact values.

    @cached_property
    def _quadrature(self) -> Quadrature:
        return Quadrature(self.source.axes)

    @cached_property
    def _weights(self) -> PotentialWeights:
        return PotentialWeights(self.hamiltonian, self.source)

    def _survey(self, t: float) -> _Survey:
        """Evaluate ρ and the quantities at those points of the quadrature that matter."""
        self.require_times(t)
        quadrature = self._quadrature
        index, points = quadrature.occupied(quadrature.padded(frames_of(self.source).magnitudes(t)))
        if self.source.single and self.source.kinked:
            # At one place in every cell, the rounding of the second derivative would add up.
            spacings = [axis.spacing for axis in self.source.axes]
            points = (
                points + 1e-4 * np.random.default_rng(0).uniform(-1, 1, points.shape) * spacings
            )
        entries = [own[index] for own in quadrature.padded(self._weights.at(t))]
        found = self.evaluate(self._averages_tape, points, t, *entries)
        density = quadrature.volumes * 0
        density[index] = found[:, 0]
        shares, present = quadrature.volumes[index] * found[:, 0], found[:, 0] > 1e-280
        return _Survey(density, points[present], shares[present], found[present, 1:])

    @cached_property
    def _histories(self) -> dict[tuple[Axis, ...], History]:
        return {}

    def _history(self, axes: tuple[Axis, ...]) -> History:
        """Return the `_Survey.integrals` at each frame, then the probabilities of these bins."""
        quadrature, times = self._quadrature, self.source.times

        def measure(index: int) -> Floats:
            survey = self._survey(times[index])
            found = [survey.integrals]
            for axis in axes:
                place = self.cartesian.index(axis.name)
                marginal = quadrature.marginal(survey.density, place)
                found.append(quadrature.binned(marginal, place, axis.edges()))
            return np.concatenate(found)

        return self._histories.setdefault(axes, History(times, measure))

    def _named(self, values: Floats) -> dict[str, float]:
        return dict(zip(self.quantities, values.tolist(), strict=False))

    def means(self, when: float | Window | None = None) -> dict[str, float]:
        if when is None and not self.stationary:
            first, last = self.lifetime
            when = Window(2**40, (last - first) / 2**40, first)
        if isinstance(when, Window):
            return self.means_over([when])[0]
        left, *found = self._survey(when or 0.0).integrals
        return self._named(np.array(found) / left)

    def means_over(self, windows: list[Window]) -> list[dict[str, float]]:
        if not windows:
            return []
        found = self._history(self.axes(RunConditions())).means(windows)
        return [self._named(row[1:] / row[0]) for row in found]

    def survival(self, windows: list[Window]) -> Floats:
        if not (self.absorbs and windows):
            return super().survival(windows)
        return self._history(self.axes(RunConditions())).means(windows)[:, 0]

    def masses(self, axis: Axis, windows: list[Window]) -> Floats:
        if not windows:
            return np.empty((0, axis.bins))
        axes = usual if axis in (usual := self.axes(RunConditions())) else (axis,)
        first = 1 + len(self.quantities) + sum(own.bins for own in axes[: axes.index(axis)])
        return np.maximum(self._history(axes).means(windows)[:, first : first + axis.bins], 0)

    def marginal(self, coordinate: str, values: Floats, t: float) -> Floats:
        """Integrate the interpolated ρ over the other coordinates."""
        from scipy.interpolate import make_interp_spline

        place, quadrature = self.cartesian.index(coordinate), self._quadrature
        axis, lines = self.source.axes[place], list(quadrature.lines)
        inside = (axis.low <= values) & (values <= axis.high)
        # Four points to a cell follow any fringe, however many values are asked for.
        fine = np.linspace(axis.low, axis.high, 4 * axis.cells + 1)
        lines[place] = values[inside] if inside.sum() <= len(fine) or len(lines) == 1 else fine
        pieces = []
        others = math.prod(map(len, lines)) // max(len(lines[place]), 1)
        for piece in np.array_split(lines[place], 1 + len(lines[place]) * others // 2**18):
            grid = np.meshgrid(*lines[:place], piece, *lines[place + 1 :], indexing="ij")
            density = np.square(self.evaluate(self._psi_tape, np.stack(grid, axis=-1), t)).sum(
                axis=-1
            )
            pieces.append(quadrature.marginal(density, place))
        found, known = np.zeros(len(values)), np.concatenate(pieces)
        if lines[place] is fine:
            known = np.maximum(make_interp_spline(fine, known, 5)(values[inside]), 0)
        found[inside] = known
        return found

    @cached_property
    def lobes(self) -> tuple[Lobes, ...]:
        """The lobes of a real ψ that stands still."""
        if not (self.is_real and self.stationary and self.spin_components == 1):
            return ()
        _, points, shares, local = self._survey(0.0)
        psi = self.evaluate(self._psi_tape, points, 0.0).view(np.complex128)[:, 0].real
        values = dict(zip(self.quantities, local.T, strict=True))
        return lobes.find(self.cartesian, points, psi, shares / shares.sum(), values)
