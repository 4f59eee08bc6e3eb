"""The user's equation, and how it becomes a `Problem` on any grid."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyatom._base.checks import Floats
from pyatom._expressions import Tape
from pyatom._solvers.grid import fields
from pyatom._solvers.grid.box import Line, nodes_of
from pyatom._solvers.grid.fields import HUGE, Field, tape_field
from pyatom._solvers.grid.kinetic import link_phases
from pyatom._solvers.grid.sampling import Sampled, sample_potential
from pyatom._solvers.grid.source import Complexes
from pyatom._solvers.grid.walls import tent_quantile
from pyatom._solvers.split_operator import schedule, start
from pyatom._solvers.split_operator.source import Driven, Problem

_TYPICAL_POINTS = 64
# By the number of coordinates, the size and generator of a rank-1 lattice: Fibonacci's, Korobov's.
_LATTICES = ((64, (1,)), (144, (1, 89)), (135, (1, 29, 42)))


def _typical_points(psi: Complexes, lines: Sequence[Line]) -> Floats:
    """Return points (point, axis) of the grid at even quantiles of |ψ|²."""
    cumulative = np.cumsum((np.abs(psi) ** 2).sum(axis=0))
    quantiles = (np.arange(_TYPICAL_POINTS) + 0.5) / _TYPICAL_POINTS
    index = np.unravel_index(cumulative.searchsorted(quantiles * cumulative[-1]), psi.shape[1:])
    return np.column_stack([x[rows] for x, rows in zip(nodes_of(lines), index, strict=True)])


class Discretised(NamedTuple):
    """A problem, with what is known of its V."""

    problem: Problem
    # V at t = 0 as the solver has it, with masks that cover all times.
    sampled: Sampled
    # The height of a lowered wall, and the least power of the spacing with which errors fall.
    ceiling: float
    order: float
    sharp_axes: tuple[int, ...]
    # For each axis that has absorbers, how far V rises across them, as (end, *point on the edge).
    rises: dict[int, Floats]


class Equation(NamedTuple):
    """ψ at t = 0, V and A, as functions of points. V is a tape if it depends on the time."""

    lines: tuple[Line, ...]
    packet: start.Packet
    landmarks: start.Landmarks
    components: int
    potential: Field | Tape
    vector_potential: Field | None
    duration: float

    def events(self, lines: Sequence[Line], phase: float) -> tuple[schedule.Events, Floats]:
        """Return `schedule.find_events`, for a V that may be static."""
        if not isinstance(self.potential, Tape):
            return schedule.NO_EVENTS, np.zeros(1)
        field = fields.finite(tape_field(self.potential, None))
        typical = _typical_points(start.first_values(self.packet, lines), lines)
        return schedule.find_events(field, lines, typical, self.duration, phase)

    def on(self, lines: tuple[Line, ...], times: Floats) -> Discretised:
        """Return the problem on a grid, with V searched for steps at these times from 0."""
        first, given = start.first_values(self.packet, lines), self.potential
        shapes = [tape_field(given, t) for t in times] if isinstance(given, Tape) else [given]
        potentials = [fields.continued(shape, lines) for shape in shapes]
        axes, tops = [line.unjoined_axis for line in lines], [line.top_energy for line in lines]
        typical = _typical_points(first, lines)
        medians = [float(np.median(field(typical)[:2].max(axis=0))) for field in potentials]
        if medians[0] >= HUGE:
            raise ValueError("potential is infinite where most of psi0 is: start outside the wall")
        base = max(median for median in medians if median < HUGE)
        samples = [sample_potential(field, axes, tops, base) for field in potentials]
        masks = (np.any(mask, axis=0) for mask in list(zip(*samples, strict=True))[2:])
        sampled, ceiling = Sampled(*samples[0][:2], *masks), base + max(tops)
        rough = [sample for sample in samples if sample.rough.any()]
        values, driven, order = sampled.values, None, min((x.order for x in rough), default=2)
        if isinstance(given, Tape):
            top = ceiling if rough and max(x.values.max() for x in samples) >= ceiling else HUGE
            values, driven = _driven(given, lines, top, potentials, samples)
            if len(driven.averaged):
                # A mean over a few offsets cannot weigh a thin peak, nor place a wall.
                sampled = sampled._replace(walls=0 * values, missed=sampled.missed | sampled.thin)
                order = 1 if sampled.lowered.any() else min(order, 2)
        problem = Problem(lines, first, values, driven, link_phases(self.vector_potential, lines))
        sharp_axes = tuple(sorted({axis for sample in rough for axis in sample.sharp_axes}))
        rises = {
            axis: np.median([_rises(field, lines, axis) for field in potentials], axis=0)
            for axis, line in enumerate(lines)
            if line.padding
        }
        return Discretised(problem, sampled, ceiling, order, sharp_axes, rises)


def _rises(potential: Field, lines: Sequence[Line], axis: int) -> Floats:
    """Return how far V rises beyond each end of an axis."""
    line, nodes = lines[axis], nodes_of(lines)
    # Half the width of the box further on stands for wherever V may turn a wave back.
    reach = np.linspace(0, (line.high - line.low) / 2, 5)
    nodes[axis] = np.concatenate([line.low - reach, line.high + reach])
    lowest = np.moveaxis(fields.on_grid(potential, nodes)[:2].min(axis=0), axis, 0)
    return np.array([end.max(axis=0) - end[0] for end in np.split(lowest, 2)])


def _driven(
    tape: Tape, lines: Sequence[Line], ceiling: float, shapes: list[Field], samples: list[Sampled]
) -> tuple[Floats, Driven]:
    """Return the static part and the driven part of a V that was sampled at several times.

    Steps that stay as they are need only a fixed correction to V's values at the points. Around
    others the solver averages V at every step, with the weights of linear interpolation.
    """
    plain = (fields.capped(fields.on_grid(shape, nodes_of(lines)), ceiling) for shape in shapes)
    corrections = (np.where(x.rough, x.values - next(plain), 0) for x in samples)
    fixed = next(corrections)
    averaged = np.zeros(fixed.shape[1:], bool)
    if any(np.abs(other - fixed).max() > 0.01 * np.abs(fixed).max() for other in corrections):
        fixed, masks = np.zeros_like(fixed), np.array([x.rough for x in samples if x.rough.any()])
        # A step that moves may be anywhere between the times at which it was seen.
        averaged = masks[0] | (masks != masks[0]).any()
    count, generator = _LATTICES[len(lines) - 1]
    lattice = (np.outer(generator, np.arange(count)) % count + 0.5) / count
    offsets = tent_quantile(lattice) * np.array([line.spacing for line in lines])[:, None]
    return fixed, Driven(tape, ceiling, np.flatnonzero(averaged), offsets)
