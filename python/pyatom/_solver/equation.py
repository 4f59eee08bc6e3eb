"""The user's equation, and how it becomes a `Problem` on any grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from pyatom._base import limits
from pyatom._base.checks import Floats
from pyatom._grid.source import Complexes
from pyatom._solver import gauge, sampling, start
from pyatom._solver.box import Line
from pyatom._solver.problem import Driven, Problem
from pyatom._solver.sampling import HUGE, Field
from pyatom._tape import Tape

# The times at which a driven potential is searched for steps, and at which its pace is measured.
_SEARCHES, _PROBES = 7, 2048
_TYPICAL_POINTS = 64
# Copies of ψ that are held at once: by the solver, its checks, its snapshots and a window's frames.
_COPIES = 16


def tape_field(tape: Tape, t: float = 0.0) -> Field:
    """Return a tape of the coordinates and the time as a field at one time."""

    def field(points: Floats) -> Floats:
        events = np.concatenate([points, np.full((*points.shape[:-1], 1), t)], axis=-1)
        return np.moveaxis(tape.evaluate(events), -1, 0)

    return field


def _undefined(values: Floats) -> sampling.Mask:
    return np.asarray((np.isnan(values) | (values == -np.inf)).any(axis=0))


def _continued(field: Field, lines: Sequence[Line]) -> Field:
    """Return V as finite numbers. If undefined past the extent, it keeps the edge's value."""
    lows, highs = np.array([(line.low, line.high) for line in lines]).T
    nudge = 1e-9 * (highs - lows)

    def finite(points: Floats) -> Floats:
        values = field(points)
        if not np.isfinite(values).all():
            # The first try is for a removable singularity, as in sin(x)/x.
            for others in (points + nudge, np.clip(points, lows + nudge, highs - nudge)):
                if (undefined := _undefined(values)).any():
                    values[:, undefined] = field(others[undefined])
            if (undefined := _undefined(values)).any():
                place = np.clip(points[undefined][0], lows, highs)
                raise ValueError(
                    f"potential is NaN or −∞ at {tuple(place.round(6).tolist())}: define it "
                    "throughout the extent"
                )
        return np.clip(values, -HUGE, HUGE)

    return finite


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
    """A problem, with V at t = 0 as the solver has it, and the ceiling of any lowered wall."""

    problem: Problem
    potential: Floats
    ceiling: float | None


@dataclass(frozen=True)
class Equation:
    """ψ at t = 0, V and A, as functions of points. V is a tape if it depends on the time."""

    lines: tuple[Line, ...]
    packet: start.Packet
    components: int
    potential: Field | Tape
    vector_potential: Field | None
    duration: float

    def _potential_at(self, t: float) -> Field:
        own = self.potential
        return _continued(tape_field(own, t) if isinstance(own, Tape) else own, self.lines)

    def quickest_change(self, first: Complexes, lines: Sequence[Line]) -> float:
        """Return the least time in which a driven V changes by much of its range, anywhere."""
        if not isinstance(self.potential, Tape):
            return math.inf
        lows, highs = np.array([(line.low, line.high) for line in lines]).T
        spread = lows + (highs - lows) * sampling.lattice(len(lines), _TYPICAL_POINTS)
        points = np.vstack([typical_points(first, lines), spread])
        shares = (np.arange(_PROBES) + np.arange(_PROBES) * 0.618034 % 1 / 2) / _PROBES
        events = np.empty((_PROBES, len(points), len(lines) + 1))
        events[..., :-1], events[..., -1] = points, self.duration * shares[:, None]
        values = np.clip(np.nan_to_num(self.potential.evaluate(events)), -HUGE, HUGE)
        change = np.abs(np.diff(values, axis=0)).max()
        return (
            float(self.duration / _PROBES * np.ptp(values, axis=0).max() / change)
            if change
            else math.inf
        )

    def _rises(self, lines: Sequence[Line], axis: int) -> Floats:
        """Return how far V at t = 0 rises across an axis's two absorbers."""
        line, nodes = lines[axis], [line.axis.nodes() for line in lines]
        if not line.padding:
            return np.zeros(0)
        # Half the width of the box further on stands for wherever V may turn a wave back.
        reach = np.linspace(0, (line.high - line.low) / 2, 5)
        nodes[axis] = np.concatenate([line.low - reach, line.high + reach])
        lowest = sampling.on_grid(self._potential_at(0), nodes)[:2].min(axis=0)
        ends = np.moveaxis(lowest, axis, 0).reshape(2, len(reach), *np.delete(lowest.shape, axis))
        return np.asarray(ends.max(axis=1) - ends[:, 0])

    def on(self, lines: tuple[Line, ...]) -> Discretised:
        """Return the problem on a grid."""
        first = start.first_values(self.packet, lines)
        axes, masses = [line.unjoined_axis for line in lines], [line.mass for line in lines]
        timed = isinstance(self.potential, Tape)
        shares = (np.arange(_SEARCHES) / (_SEARCHES - 1)) ** 1.1 if timed else np.zeros(1)
        fields = [self._potential_at(t) for t in self.duration * shares]
        typical = typical_points(first, lines)
        base = max(float(np.median(field(typical)[:2].max(axis=0))) for field in fields)
        if base >= HUGE:
            raise ValueError("potential is infinite where most of psi0 is: start outside the wall")
        found = [sampling.sample_potential(field, axes, masses, base) for field in fields]
        lowered = any(own.lowered.any() for own in found)
        ceiling = base + max(line.top_energy for line in lines) if lowered else HUGE
        rough = np.any([own.rough for own in found], axis=0)
        values, driven = found[0].values, None
        if isinstance(self.potential, Tape):
            values, driven = _driven(self.potential, lines, ceiling, fields, found)
        links = {}
        if self.vector_potential is not None:
            phases = (gauge.link_phases(self.vector_potential, lines, a) for a in range(len(lines)))
            links = {axis: own for axis, own in enumerate(phases) if own is not None}
        problem = Problem(
            lines,
            first,
            values,
            driven,
            links,
            np.flatnonzero(rough),
            np.max([_lost_energies(own, lines, rough) for own in found], axis=0),
            tuple(self._rises(lines, axis) for axis in range(len(lines))),
        )
        return Discretised(problem, found[0].values, ceiling if lowered else None)


def _lost_energies(sampled: sampling.Sampled, lines: Sequence[Line], at: sampling.Mask) -> Floats:
    """Estimate the second-order energy of V's wavenumbers past the grid's, as (axis, point).

    For a peak g δ(x) that is about m g² dx/4 times the density. A lowered wall is made up for
    already, unless it is too thin to stop ψ, and then its whole height is lost.
    """
    if not at.any():
        return np.zeros((len(lines), 0))

    def bend(values: Floats, axis: int) -> Floats:
        return np.asarray(ndimage.correlate1d(values, [-0.5, 1, -0.5], axis + 1)[:, at] ** 2)

    found = []
    for axis, line in enumerate(lines):
        peaks = bend(sampled.values, axis).sum(axis=0) * line.mass * line.spacing**2 / 4
        walls = bend(sampled.thin[None].astype(float), axis)[0] * line.top_energy
        found.append(np.where(sampled.lowered[at], walls, peaks))
    return np.array(found)


def _driven(
    tape: Tape,
    lines: Sequence[Line],
    ceiling: float,
    fields: Sequence[Field],
    found: Sequence[sampling.Sampled],
) -> tuple[Floats, Driven]:
    """Return the static part and the driven part of a V that was sampled at several times.

    Steps that stay as they are need only a fixed correction to V's values at the points. Around
    others the solver averages V at every step, with the weights of linear interpolation.
    """
    nodes = [line.axis.nodes() for line in lines]
    corrections = (
        np.where(
            own.rough, own.values - sampling.capped(sampling.on_grid(field, nodes), ceiling), 0
        )
        for field, own in zip(fields, found, strict=True)
    )
    fixed = next(corrections)
    averaged = np.zeros(fixed.shape[1:], bool)
    if any(np.abs(other - fixed).max() > 0.01 * np.abs(fixed).max() for other in corrections):
        fixed, masks = np.zeros_like(fixed), [own.rough for own in found if own.rough.any()]
        averaged = np.any(masks, axis=0)
        if any(not np.array_equal(mask, masks[0]) for mask in masks):
            # A step that moves may be anywhere between the times at which it was seen.
            averaged[...] = True
    tent = sampling.tent_quantile(sampling.lattice(len(lines), 150).T)
    offsets = tent * np.array([line.spacing for line in lines])[:, None]
    return fixed, Driven(tape, ceiling, np.flatnonzero(averaged), offsets)
