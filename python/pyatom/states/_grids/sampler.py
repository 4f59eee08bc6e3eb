"""Exact draws from the density of an interpolated ψ, and where that density lies."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pyatom import _core
from pyatom._base.checks import Floats
from pyatom._expressions import Graph, Node, Tape, laplacian, real
from pyatom._expressions.lookup import spline
from pyatom._solvers.grid import frames_of
from pyatom._solvers.grid.box import GHOSTS, GridAxis
from pyatom._solvers.grid.fields import points_of
from pyatom._solvers.grid.source import as_pairs
from pyatom.states._parts.sampler import Proposal, Sampler
from pyatom.states._parts.values import Axis, Complexes, RunConditions
from pyatom.states._state import State

if TYPE_CHECKING:
    from pyatom.states._grids.gridded import GriddedState

# Below this share of its peak, a ψ that also changes from cell to cell is taken for noise.
_FAINT, _ROUGH = 1e-5, 0.7
_FEWEST_BINS, _ALL_BINS = 120, 1200


def spline_proposal(axes: Sequence[GridAxis], values: Complexes) -> Proposal:
    """Return the trial of rejection sampling from the spline through ψ, [component, *point].

    B-splines are not negative and add up to 1. So within a cell |ψ| is at most the largest modulus
    of the coefficients that reach it, and that bound is the envelope.
    """
    frame = _core.Frame(axes, as_pairs(values), 1, False, 1)
    bounds = frame.squared_moduli().reshape([axis.points + 2 * GHOSTS for axis in axes])
    for place, axis in enumerate(axes):
        lines = np.moveaxis(bounds, place, 0)
        pairs = np.maximum(lines[:-1], lines[1:])
        # Cell 0 ends at the first point, and the last cell begins at the last point.
        lines = np.maximum(np.maximum(pairs[:-4], pairs[2:-2]), pairs[4:])
        lines[0] *= axis.nodes()[0] > axis.low
        lines[-1] *= axis.kind != "closed"
        bounds = np.moveaxis(lines, 0, place)
    cumulative = np.cumsum(bounds)
    low, high, first, spacing = np.transpose([(*x[:2], x.nodes()[0], x.spacing) for x in axes])

    point = Graph().inputs(*map(str, range(len(axes))))
    zero = point[0].graph.zero
    norm = real.total((spline(zero, point, own).norm() for own in range(len(values))), zero)
    density = Tape.compile(point, [norm]).bind([_core.Field([frame], [0.0])])

    def trial(unit: Floats) -> tuple[Floats, Any]:
        cells = np.unravel_index(cumulative.searchsorted(unit[:, 0] * cumulative[-1]), bounds.shape)
        points = first - spacing + (np.transpose(cells) + unit[:, 2:]) * spacing
        kept = unit[:, 1] * bounds[cells] < density.evaluate(points)[:, 0]
        return points, kept & np.all((low < points) & (points < high), axis=1)

    return Proposal(trial, len(axes) + 2, float(np.vdot(values, values).real / cumulative[-1]))


class GridSampler(Sampler):
    """The Born law of a state on a Cartesian grid."""

    state: "GriddedState"

    def _values(self, t: float) -> Complexes:
        """Return ψ on the grid, as [component, *point], less a phase."""
        source, beats = self.state.source, np.array(self.state.beats)
        if len(source.times) > 1 and t != source.times[0]:
            points = points_of([axis.nodes() for axis in source.axes])
            return np.moveaxis(self.state.evaluator.looked_up(points, t), -1, 0)
        levels = frames_of(source).values(0).reshape(len(beats), -1, *source.shape[1:])
        return np.tensordot(np.exp(-1j * beats * t), levels, 1)

    def proposal(self, t: float) -> Proposal:
        return spline_proposal(self.state.source.axes, self._values(t))

    def draw(self, seed: int, first: int, count: int, t: float | None = None) -> Floats:
        """Draw at the time of the first frame, unless another is given."""
        return super().draw(seed, first, count, self.state.source.times[0] if t is None else t)

    def has_density_of(self, other: State) -> bool:
        if not isinstance(other, type(own := self.state)) or other.space.axes != own.space.axes:
            return False
        return (other.source.digest, other.energies) == (own.source.digest, own.energies)

    def read_starts(self, name: str, value: Any, t: float = 0.0) -> Floats:
        starts, width = self.space.read_starts(name, value), len(self.space.axes)
        if starts.shape[-1:] != (width,):
            return starts
        points = starts.reshape(-1, width)
        if (outside := self.state.evaluator.outside(points)).any():
            raise ValueError(
                f"{name} holds the point {tuple(points[outside][0].tolist())}, which is outside "
                f"the grid of {self.state.name}"
            )
        if len(lost := self._in_noise(points, t)):
            raise ValueError(
                f"{name} holds the point {tuple(lost[0].tolist())}, where ψ is so small that its "
                "grid holds only noise: start where there is probability, or give the grid more "
                "points"
            )
        return starts[0] if starts.shape == (1, width) else starts

    def state_for(self, starts: Floats, t: float) -> State:
        return self.state.precise_at(starts, t)

    def _in_noise(self, points: Floats, t: float) -> Floats:
        """Return those points at which, and on either side of which, ψ is both faint and rough."""
        evaluator, faint = self.state.evaluator, _FAINT * np.abs(self._values(t)).max()
        points = points.compress(np.abs(evaluator.looked_up(points, t)).max(axis=-1) < faint, 0)
        if not len(points):
            return points
        evaluator = self.state.precise_at(points, t).evaluator
        cells = np.array([axis.spacing for axis in self.state.source.axes])

        def bends(point: list[Node], t: Node) -> list[Node]:
            parts = [part for own in evaluator.psi(point, t) for part in (own.re, own.im)]
            along = zip(point, cells.tolist(), strict=True)
            return [laplacian(part, [x]) * cell**2 for x, cell in along for part in parts]

        slant = cells * 0.75 ** np.arange(len(cells))
        near = points[:, None] + np.outer([-1, -0.5, 0, 0.5, 1], slant)
        bend = evaluator.run(evaluator.compile(bends), near, t).view(np.complex128)
        size, bend = (np.abs(own).max(axis=(1, 2)) for own in (evaluator.looked_up(near, t), bend))
        return np.asarray(points[(size < faint) & ((bend >= _ROUGH * size) | (size < 1e-140))])

    @cached_property
    def _occupied(self) -> list[tuple[float, float]]:
        """For each axis, a range that holds nearly all of the probability of a single frame."""
        quadrature, ranges = self.state.reference.quadrature, []
        density = quadrature.density(frames_of(self.state.source).values(0))
        for place, (axis, line) in enumerate(zip(quadrature.axes, quadrature.lines, strict=True)):
            marginal = quadrature.marginal(density, place)
            low, high = line[marginal > 1e-7 * marginal.max()][[0, -1]].tolist()
            margin = math.inf if self.space.boundary[place] == "periodic" else 2 * axis.spacing
            ranges.append((low - margin, high + margin))
        return ranges

    def axes(self, conditions: RunConditions) -> tuple[Axis, ...]:
        source, axes = self.state.source, []
        for place, (name, own) in enumerate(zip(self.space.axes, source.axes, strict=True)):
            if len(source.times) > 1:
                # Frames may fill any part of their grid with fine detail.
                _, low, high, *_ = self.state.hamiltonian.lines[place]
                bins = max(20 * math.ceil((high - low) / own.spacing / 40), _FEWEST_BINS)
                axes.append(Axis(name, low, high, min(bins, _ALL_BINS // len(source.axes))))
                continue
            low, high = self._occupied[place]
            if conditions.starts is not None:
                low = min(low, float(conditions.starts[..., place].min()) - own.spacing)
                high = max(high, float(conditions.starts[..., place].max()) + own.spacing)
            axes.append(Axis(name, max(low, own.low), min(high, own.high), _FEWEST_BINS))
        return tuple(axes)

    @cached_property
    def size(self) -> float:
        return self.radius_holding(0.9)

    def radius_holding(self, fraction: float) -> float:
        return float(np.quantile(np.linalg.norm(self.draw(0, 0, 4096), axis=1), fraction))
