"""The exact values of a state on a Cartesian grid, by the trapezoid rule on its own points."""

import functools
import math
from collections.abc import Sequence
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from pyatom._base.checks import Floats
from pyatom._expressions import Graph, Tape
from pyatom._solvers.grid import frames_of
from pyatom._solvers.grid.box import GridAxis
from pyatom._solvers.grid.fields import finite, points_of, tape_field
from pyatom._solvers.grid.sampling import sample_potential
from pyatom._solvers.grid.source import Complexes
from pyatom.states._grids.sourced import History, SourcedReference, require_times
from pyatom.states._parts.values import Axis, Lobes, RunConditions, Window

if TYPE_CHECKING:
    from pyatom.states._grids.gridded import GriddedState

# Gregory's weights for the first points of an axis with no symmetry, for a rule of order 4.
_GREGORY = (3 / 8, 7 / 6, 23 / 24)
# A point counts if it, or a neighbour, has this share of the largest density.
_NEGLIGIBLE = 1e-11
_HAIRS = np.array([1.0, 0.6, 0.3])
# A lobe with less of the probability is taken for rounding noise.
_LIGHTEST = 1e-6


class Quadrature:
    """Points and weights along each axis. They include the walls, where |∇ψ|² is not zero."""

    def __init__(self, axes: Sequence[GridAxis]) -> None:
        self.axes, self.lines, self.weights = tuple(axes), list[Floats](), list[Floats]()
        for axis in axes:
            line = np.r_[axis.low, axis.nodes(), axis.high] if axis.kind == "sine" else axis.nodes()
            weights = np.ones(len(line))
            ends = {"sine": (0.5,), "closed": _GREGORY}.get(axis.kind, ())
            weights[: len(ends)], weights[len(line) - len(ends) :] = ends, ends[::-1]
            self.lines.append(line)
            self.weights.append(weights * axis.spacing)

    @cached_property
    def volumes(self) -> Floats:
        """The weight of each point."""
        return functools.reduce(np.multiply.outer, self.weights)

    def padded(self, values: NDArray[Any]) -> NDArray[Any]:
        """Add the zeros at the walls to values on the grid, given as [..., *point]."""
        widths = [(int(axis.kind == "sine"),) * 2 for axis in self.axes]
        if not np.any(widths):
            return values
        return np.pad(values, [(0, 0)] * (values.ndim - len(widths)) + widths)

    def density(self, values: Complexes) -> Floats:
        """Return ρ at each point, from ψ on the grid as [component, *point]."""
        return self.padded(np.sum(values.real**2 + values.imag**2, axis=0))

    def occupied(
        self, magnitudes: Floats, hair: float
    ) -> tuple[tuple[NDArray[np.intp], ...], Floats]:
        """Return the indices and the places of the points at or beside which there is probability.

        Each is moved inwards by about so many cells, so that none lies exactly on a node of ψ. The
        axes differ in that, as the node between two fermions is a diagonal.
        """
        index = np.nonzero(ndimage.maximum_filter(magnitudes > _NEGLIGIBLE * magnitudes.max(), 3))
        moved = [
            line + step * axis.spacing * np.where(np.arange(len(line)) < len(line) - 1, 1, -1)
            for line, axis, step in zip(self.lines, self.axes, hair * _HAIRS, strict=False)
        ]
        points = np.stack([line[rows] for line, rows in zip(moved, index, strict=True)], axis=-1)
        return index, points

    def marginal(self, density: NDArray[Any], place: int) -> NDArray[Any]:
        """Integrate [..., *point] over every axis but one."""
        for other in reversed(range(len(self.axes))):
            if other != place:
                density = np.moveaxis(density, -1 - (other < place), -1) @ self.weights[other]
        return density

    def binned(self, marginals: NDArray[Any], place: int, edges: Floats) -> NDArray[Any]:
        """Integrate marginals, [..., point], between the edges of bins by a quintic spline."""
        from scipy.interpolate import make_interp_spline

        axis, line = self.axes[place], self.lines[place]
        if axis.kind == "periodic":
            line, marginals = np.append(line, axis.high), marginals[..., [*range(axis.points), 0]]
        cumulative = make_interp_spline(line, marginals, 5, axis=-1).antiderivative()
        return np.asarray(np.diff(cumulative(np.clip(edges, axis.low, axis.high))))


class GridReference(SourcedReference):
    """Integrals of the interpolated ψ. Its `moments` end with the probabilities of some bins."""

    state: "GriddedState"

    def __init__(self, state: "GriddedState") -> None:
        super().__init__(state)
        self.source, self.evaluator, self.space = state.source, state.evaluator, state.space
        self.quantities, self.quadrature = state.report.quantities, Quadrature(state.source.axes)
        times = state.source.times
        self._history = cache(lambda axes: History(times, partial(self.moments, axes=axes)))

    @cached_property
    def energy(self) -> float:
        """The mean energy at first, or NaN."""
        return self.means(float(self.source.times[0])).get("E", math.nan)

    def _potential_weights(self, t: float) -> list[Floats]:
        """Return V's functions on the grid, such that sums are integrals even across a step."""
        potential, axes = self.state.hamiltonian.potential, list(self.source.axes)
        if isinstance(potential, Tape):
            for place, (low, high, points, kind) in enumerate(axes):
                # V need not join up where two absorbers do, and no ψ is there to feel its step.
                if kind == "periodic" and self.space.boundary[place] == "open":
                    half = axes[place].spacing / 2
                    axes[place] = GridAxis(low - half, high - half, points, "midpoint")
            masses = zip(axes, self.space.masses, strict=True)
            tops = [(np.pi / axis.spacing) ** 2 / (2 * mass) for axis, mass in masses]
            field = finite(tape_field(potential, t, self.state.hamiltonian.layout))
            potential = sample_potential(field, axes, tops).values
        return [] if potential is None else list(self.quadrature.padded(potential))

    @cached_property
    def _static_weights(self) -> list[Floats]:
        potential = self.state.hamiltonian.potential
        timed = isinstance(potential, Tape) and tape_field(potential).timed
        return [] if timed else self._potential_weights(0.0)

    @cached_property
    def _local_tape(self) -> Tape:
        """ρ, and then the local value of each of the quantities. V's functions are inputs."""
        graph = Graph()
        *point, t = graph.inputs(*self.space.axes, "t")
        entries = graph.inputs(*(f"V {n}" for n in range(len(self.evaluator.functions(point, t)))))
        flow = self.evaluator.flow(point, t, entries)
        _, _, steepness, second = flow.completed(point, self.space.masses)
        # At the points, the first derivative is the more accurate, but misses the shortest waves.
        kinetic = (-second.re if self.source.kinked else steepness) / (2 * self.space.mass)
        local = dict(zip(self.space.axes, point, strict=True), T=kinetic + flow.hidden_kinetic)
        if flow.potential is not None:
            local |= {"V": flow.potential, "E": local["T"] + flow.potential}
        assert flow.density is not None
        return Tape.compile(
            [*point, t, *entries], [flow.density, *map(local.__getitem__, self.quantities)]
        )

    def _survey(self, t: float) -> tuple[Floats, Floats, Floats, Floats]:
        """Return ρ on the grid, and the points that have any, with their shares and quantities."""
        require_times(self.state, t)
        quadrature = self.quadrature
        magnitudes = quadrature.padded(frames_of(self.source).magnitudes(t))
        index, points = quadrature.occupied(magnitudes, 1e-5 if self.source.single else 1e-7)
        if self.source.single and self.source.kinked:
            # At one place in every cell, the rounding of the second derivative would add up.
            jitter = 1e-4 * np.random.default_rng(0).uniform(-1, 1, points.shape)
            points = points + jitter * [axis.spacing for axis in self.source.axes]
        entries = [own[index] for own in self._static_weights or self._potential_weights(t)]
        found = self.evaluator.run(self._local_tape, points, t, *entries)
        density = np.zeros_like(quadrature.volumes)
        density[index] = found[:, 0]
        shares, present = quadrature.volumes[index] * found[:, 0], found[:, 0] > 1e-280
        return density, points[present], shares[present], found[present, 1:]

    def moments(self, t: float, axes: tuple[Axis, ...] = ()) -> Floats:
        density, _, shares, local = self._survey(t)
        found = [shares.sum(keepdims=True), shares @ local]
        for axis in axes:
            place = self.space.axes.index(axis.name)
            marginal = self.quadrature.marginal(density, place)
            found.append(self.quadrature.binned(marginal, place, axis.edges()))
        return np.concatenate(found)

    @cached_property
    def history(self) -> History:  # type: ignore[override]
        """The moments with the usual bins, so that one pass through the frames serves a run."""
        return self._history(self.state.sampler.axes(RunConditions()))

    def masses(self, axis: Axis, windows: list[Window]) -> Floats:
        axes = usual if axis in (usual := self.state.sampler.axes(RunConditions())) else (axis,)
        first = 1 + len(self.quantities) + sum(own.bins for own in axes[: axes.index(axis)])
        return np.maximum(self._history(axes).means(windows)[:, first : first + axis.bins], 0)

    def marginal(self, coordinate: str, values: Floats, t: float) -> Floats:
        """Integrate the interpolated ρ over the other coordinates."""
        from scipy.interpolate import make_interp_spline

        axis = self.source.axes[place := self.space.axes.index(coordinate)]
        before, after = self.quadrature.lines[:place], self.quadrature.lines[place + 1 :]
        others = math.prod(map(len, before + after))

        def density(x: Floats) -> Floats:
            found = []
            for piece in np.array_split(x, 1 + len(x) * others // 2**18):
                points = points_of([*before, piece, *after])
                found.append(self.quadrature.marginal(self.evaluator.density(points, t), place))
            return np.concatenate(found)

        found, inside = np.zeros(len(values)), (values >= axis.low) & (values <= axis.high)
        # Four points to a cell follow any fringe, however many values are asked for.
        fine = np.linspace(axis.low, axis.high, 4 * axis.cells + 1)
        many = others > 1 and inside.sum() > len(fine)
        curve = make_interp_spline(fine, density(fine), 5) if many else density
        found[inside] = np.maximum(curve(values[inside]), 0)
        return found

    @cached_property
    def lobes(self) -> tuple[Lobes, ...]:
        """Those of a ψ that stands still, if it is real or keeps its particles in their order.

        Except on a line, all of one sign and one order count as one.
        """
        state = self.state
        signed = state.is_real and self.space.components == 1
        ordered = state.keeps_apart and not self.space.periodic
        if not (state.stationary and (signed or ordered)):
            return ()
        _, points, shares, local = self._survey(0.0)
        pairs = state.hamiltonian.exchange.pairs if state.keeps_apart else []
        for i, j in pairs:
            # The points on the node belong to neither side.
            off = np.abs(points[:, i] - points[:, j]) > self.source.axes[i].spacing / 2
            points, shares, local = points[off], shares[off], local[off]
        psi, shares = self.evaluator.looked_up(points, 0.0)[:, 0].real, shares / shares.sum()
        label, coordinate, edges = (signed & (psi < 0)).astype(np.intp), "", np.empty(0)
        if ordered:
            for i, j in pairs:
                label = 2 * label + (points[:, i] < points[:, j])
            # Some labels are those of no order, or of noise in the tails.
            heavy = np.bincount(label, shares) > _LIGHTEST
            label = np.maximum(np.cumsum(heavy) - 1, 0)[label]
        if len(self.space.axes) == 1:
            x, changes = points[:, 0], np.flatnonzero(np.diff(label))
            below = np.cumsum(shares)[changes]
            changes = changes[(np.diff(below, prepend=0) > _LIGHTEST) & (below < 1 - _LIGHTEST)]
            before, after = psi[changes], psi[changes + 1]
            nodes = x[changes] + np.diff(x)[changes] * before / (before - after)
            label, edges = nodes.searchsorted(x), np.r_[x[0], nodes, x[-1]]
            coordinate = self.space.axes[0]
        weights = np.asarray(np.bincount(label, shares), float)
        if len(weights) < 2 or weights.min() < _LIGHTEST:
            return ()
        pulls = {}
        for name, terms in zip(self.quantities, shares * (local - shares @ local).T, strict=True):
            pull = np.bincount(label, terms)
            # Lobes that mirror each other differ only by the points on the node.
            pulls[name] = np.where(np.abs(pull) > 1e-3 * np.abs(terms).sum(), pull, 0)
        return (Lobes(coordinate, edges, weights, pulls, ()),)
