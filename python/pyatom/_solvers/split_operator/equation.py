"""The user's equation, and how it becomes a `Problem` on any grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from pyatom._base import limits
from pyatom._base.checks import Floats
from pyatom._expressions import Tape
from pyatom._solvers.grid import bisection, fields, kinetic, sampling
from pyatom._solvers.grid.box import Line
from pyatom._solvers.grid.fields import HUGE, Field, tape_field
from pyatom._solvers.grid.sampling import Sampled
from pyatom._solvers.grid.source import Complexes
from pyatom._solvers.grid.walls import tent_quantile
from pyatom._solvers.split_operator import schedule, start
from pyatom._solvers.split_operator.problem import Driven, Problem

# The times at which a driven potential is searched for steps: throughout, and about its events.
_SEARCHES = 7
_TYPICAL_POINTS = 64
# By the number of coordinates: the boxes along each, and in time, in which flashes are looked for.
_BOXES, _FLASHES = ((128, 512), (24, 128), (8, 64)), 4
# Copies of ψ that are held at once: by the solver, its checks, its snapshots and a window's frames.
_COPIES = 16


def require_memory(lines: Sequence[Line], components: int, remedy: str) -> None:
    """Refuse a grid that this machine cannot hold."""
    shape = " × ".join(f"{line.points:,}" for line in lines)
    limits.require_memory(memory(lines, components), f"a grid of {shape} points", remedy)


def memory(lines: Sequence[Line], components: int) -> float:
    """Return the bytes that solving on a grid and following paths through it take."""
    return 16.0 * _COPIES * components * math.prod(line.points for line in lines)


def typical_points(first: Complexes, lines: Sequence[Line]) -> Floats:
    """Return points (point, axis) of the grid at even quantiles of |ψ|²."""
    cumulative = np.cumsum((np.abs(first) ** 2).sum(axis=0))
    quantiles = (np.arange(_TYPICAL_POINTS) + 0.5) / _TYPICAL_POINTS
    indices = np.unravel_index(
        np.searchsorted(cumulative, quantiles * cumulative[-1]), first.shape[1:]
    )
    return np.stack([line.axis.nodes()[own] for line, own in zip(lines, indices, strict=True)], -1)


class Discretised(NamedTuple):
    """A problem, with what is known of its V."""

    problem: Problem
    # V at t = 0 as the solver has it, with masks that cover all times.
    sampled: Sampled
    # The height of a lowered wall, and the least power of the spacing with which errors fall.
    ceiling: float
    order: float
    sharp_axes: tuple[int, ...]
    # For each axis, how far V rises across the absorber, as (end, *point on the edge).
    rises: tuple[Floats, ...]


@dataclass(frozen=True)
class Equation:
    """ψ at t = 0, V and A, as functions of points. V is a tape if it depends on the time."""

    lines: tuple[Line, ...]
    packet: start.Packet
    landmarks: start.Landmarks
    components: int
    potential: Field | Tape
    vector_potential: Field | None
    duration: float

    def _potential_at(self, t: float) -> Field:
        own = self.potential
        return fields.continued(tape_field(own, t) if isinstance(own, Tape) else own, self.lines)

    def _flashes(self, field: Field, phase: float) -> Floats:
        """Return events (event, axis) at which V changes suddenly, if only in a small region."""
        along, slices = _BOXES[len(self.lines) - 1]
        edges = [np.linspace(line.low, line.high, along + 1) for line in self.lines]
        corners = fields.points_of([*edges, np.linspace(0, self.duration, slices + 1)])
        changes = np.abs(np.diff(field(corners), 2)).max(axis=0)
        most, when = changes.max(axis=-1), changes.argmax(axis=-1) + 1
        peaks = (most == ndimage.maximum_filter(most, 3)) & (most * self.duration > phase)
        seen = corners[(*np.nonzero(peaks), when[peaks])][np.argsort(-most[peaks], kind="stable")]

        half = np.array([*(own[1] - own[0] for own in edges), self.duration / slices]) / 2
        centres = corners[(slice(-1),) * len(half)].reshape(-1, len(half)) + half
        found = bisection.hidden(field, centres, half, phase / self.duration)
        order = np.argsort(-found.heights, kind="stable")
        unseen = found.points[order[(found.heights > found.ranges)[order]]]
        return np.vstack([seen[:_FLASHES], unseen[:_FLASHES]])

    def events(self, lines: Sequence[Line], phase: float) -> tuple[schedule.Events, Floats]:
        """Return when V changes suddenly, and some times that show all of its shapes.

        A change counts if it could turn ψ by more than this phase.
        """
        if not isinstance(self.potential, Tape):
            return schedule.NO_EVENTS, np.zeros(1)
        field = fields.finite(tape_field(self.potential, None))
        flashes, (lows, highs) = self._flashes(field, phase), fields.ends_of(lines)
        typical = typical_points(start.first_values(self.packet, lines), lines)
        places = np.vstack([typical, fields.probes(lines, _TYPICAL_POINTS)])
        apart = (highs - lows) * fields.scattered(len(lines), 2)[1] / 300
        # A flash may be narrow, so its pair is closer.
        pairs = np.concatenate(
            [
                own[:, None] + [0 * by, by]
                for own, by in ((places, apart), (flashes[:, :-1], apart / 30))
            ]
        )
        events = schedule.find_events(field, pairs, self.duration, phase)
        shares = (np.arange(_SEARCHES) / (_SEARCHES - 1)) ** 1.1
        some = events.times[:: max(len(events.times) // _SEARCHES, 1)]
        return events, np.unique(np.concatenate([self.duration * shares, some, flashes[:, -1]]))

    def _rises(self, lines: Sequence[Line], axis: int, times: Floats) -> Floats:
        """Return how far V rises across an axis's two absorbers, as a median over these times."""
        line, nodes = lines[axis], [line.axis.nodes() for line in lines]
        if not line.padding:
            return np.zeros(0)
        # Half the width of the box further on stands for wherever V may turn a wave back.
        reach = np.linspace(0, (line.high - line.low) / 2, 5)
        nodes[axis] = np.concatenate([line.low - reach, line.high + reach])
        rises = []
        for t in times:
            lowest = fields.on_grid(self._potential_at(t), nodes)[:2].min(axis=0)
            ends = np.moveaxis(lowest, axis, 0).reshape(
                2, len(reach), *np.delete(lowest.shape, axis)
            )
            rises.append(ends.max(axis=1) - ends[:, 0])
        return np.asarray(np.median(rises, axis=0))

    def on(self, lines: tuple[Line, ...], times: Floats) -> Discretised:
        """Return the problem on a grid, with V searched for steps at these times from 0."""
        first = start.first_values(self.packet, lines)
        axes, tops = [line.unjoined_axis for line in lines], [line.top_energy for line in lines]
        potentials, typical = [self._potential_at(t) for t in times], typical_points(first, lines)
        medians = [float(np.median(own(typical)[:2].max(axis=0))) for own in potentials]
        if medians[0] >= HUGE:
            raise ValueError("potential is infinite where most of psi0 is: start outside the wall")
        base = max(own for own in medians if own < HUGE)
        found = [sampling.sample_potential(own, axes, tops, base) for own in potentials]
        masks = (np.any(own, axis=0) for own in list(zip(*found, strict=True))[2:])
        sampled, ceiling = Sampled(*found[0][:2], *masks), base + max(tops)
        rough = [own for own in found if own.rough.any()]
        values, driven, order = sampled.values, None, min((own.order for own in rough), default=2)
        if isinstance(self.potential, Tape):
            top = ceiling if rough and max(x.values.max() for x in found) >= ceiling else HUGE
            values, driven = _driven(self.potential, lines, top, potentials, found)
            if len(driven.averaged):
                # A mean over a few offsets cannot weigh a thin peak, nor place a wall.
                sampled = sampled._replace(walls=0 * values, missed=sampled.missed | sampled.thin)
                order = 1 if sampled.lowered.any() else min(order, 2)
        links = {}
        if self.vector_potential is not None:
            phases = (
                kinetic.link_phases(self.vector_potential, lines, a) for a in range(len(lines))
            )
            links = {axis: own for axis, own in enumerate(phases) if own is not None}
        return Discretised(
            Problem(lines, first, values, driven, links),
            sampled,
            ceiling,
            order,
            tuple(sorted({axis for own in rough for axis in own.sharp_axes})),
            tuple(self._rises(lines, axis, times) for axis in range(len(lines))),
        )


def _driven(
    tape: Tape,
    lines: Sequence[Line],
    ceiling: float,
    potentials: Sequence[Field],
    found: Sequence[Sampled],
) -> tuple[Floats, Driven]:
    """Return the static part and the driven part of a V that was sampled at several times.

    Steps that stay as they are need only a fixed correction to V's values at the points. Around
    others the solver averages V at every step, with the weights of linear interpolation.
    """
    nodes = [line.axis.nodes() for line in lines]
    corrections = (
        np.where(own.rough, own.values - fields.capped(fields.on_grid(field, nodes), ceiling), 0)
        for field, own in zip(potentials, found, strict=True)
    )
    fixed = next(corrections)
    averaged = np.zeros(fixed.shape[1:], bool)
    if any(np.abs(other - fixed).max() > 0.01 * np.abs(fixed).max() for other in corrections):
        fixed, masks = np.zeros_like(fixed), [own.rough for own in found if own.rough.any()]
        averaged = np.any(masks, axis=0)
        if any(not np.array_equal(mask, masks[0]) for mask in masks):
            # A step that moves may be anywhere between the times at which it was seen.
            averaged[...] = True
    tent = tent_quantile(_lattice(len(lines)).T)
    offsets = tent * np.array([line.spacing for line in lines])[:, None]
    return fixed, Driven(tape, ceiling, np.flatnonzero(averaged), offsets)


def _lattice(dimension: int) -> Floats:
    """Return a rank-1 lattice (point, axis) in the unit cell: Fibonacci's, or one of Korobov's."""
    count, generator = ((64, (1,)), (144, (1, 89)), (135, (1, 29, 42)))[dimension - 1]
    return np.asarray((np.arange(count)[:, None] * np.array(generator) % count + 0.5) / count)
