"""The user's equation on any grid: ψ at t = 0, the points that it needs, and V."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, special

from pyatom._base.checks import Floats
from pyatom._expressions import Tape
from pyatom._solvers.grid import bisection, fields
from pyatom._solvers.grid.box import Line, nodes_of
from pyatom._solvers.grid.exchange import NO_EXCHANGE, Exchange
from pyatom._solvers.grid.fields import HUGE, Field, Function
from pyatom._solvers.grid.kinetic import interpolation_error, link_phases, spectrum, weight
from pyatom._solvers.grid.sampling import Sampled, roughest_axis, sample_potential, tent_quantile
from pyatom._solvers.grid.source import Complexes
from pyatom._solvers.refinement import Error
from pyatom._solvers.split_operator import absorbers, schedule
from pyatom._solvers.split_operator.source import Driven, Problem

_FEWEST_CELLS = (64, 32, 16)
# The search for a grid that resolves ψ ends at this error, or at so many points.
_RESOLVED, _AMPLE_POINTS, _MOST_POINTS = 1e-3, (2**10, 2**17, 2**20), (2**17, 2**21, 2**22)
# To resolve V as well, the first grid may grow by this factor up to so many points, or double.
_GROWTH, _GROWN_POINTS = 8, 2**17
# The grid that shows the error of its energy is so many times finer.
_FINER = 4
# ψ is checked at this share of a cell from each point. It is golden, so that no wave repeats there.
_SHIFT = 0.381966
# Narrow peaks are looked for in so many boxes along each axis, or with no bounds at so many points.
_BOXES, _SAMPLES, _LANDMARKS = (4096, 128, 32), (2**18, 2**10, 2**7), 2**12
_TYPICAL_POINTS = 64
# A driven V is capped at so many times the highest kinetic energy, or else a correction that is
# added to it would be lost to rounding.
_TALLEST = 1e6
# A region with less of the probability counts as empty.
_UNOCCUPIED = 1e-6
# By the number of coordinates, the size and generator of a rank-1 lattice: Fibonacci's, Korobov's.
_LATTICES = ((64, (1,)), (144, (1, 89)), (135, (1, 29, 42)))


class Packet(NamedTuple):
    """ψ at t = 0, as a function from points (..., axis) to its components (component, ...)."""

    values: Function
    # Points (point, axis) at which it may have detail that a grid misses, and the volume of each.
    landmarks: Floats
    volumes: Floats


def surveyed(psi: Function, lines: Sequence[Line], parts: Field | None = None) -> Packet:
    """Find the points of a fine grid at which ψ bends the most, and any peaks between them.

    Those are found by interval arithmetic, from the real and imaginary `parts` of a traced ψ.
    """
    count, dimension = (_BOXES if parts else _SAMPLES)[len(lines) - 1], len(lines)
    corners = fields.points_of([np.linspace(line.low, line.high, count + 1) for line in lines])
    values = np.nan_to_num(psi(corners), posinf=0, neginf=0)
    bends = sum(np.abs(ndimage.laplace(part)) for own in values for part in (own.real, own.imag))
    points = corners.reshape(-1, dimension)[np.argsort(-bends, None, "stable")[:_LANDMARKS]]
    shares = np.ones(len(points))
    if parts:
        least = 1e-6 * np.abs(values).max() or 1e-300
        found = bisection.hidden_between(fields.finite(parts), corners, least)
        # A ridge is as long as its box, and so fills the most.
        points, shares = np.vstack([points, found.points]), np.append(shares, found.widths)
    return Packet(psi, points, shares * math.prod((x.high - x.low) / count for x in lines))


def _raw(packet: Packet, nodes: Sequence[Floats]) -> Complexes:
    """Return ψ on a grid, with 0 where it is undefined, as it may be past the extent."""
    values = np.asarray(fields.on_grid(packet.values, nodes), complex)
    return np.where(np.isfinite(values), values, 0)


def _tapered(values: Complexes, lines: Sequence[Line], nodes: Sequence[Floats]) -> Complexes:
    """Take ψ smoothly to zero within the absorbers, and give it the norm 1 unless it is zero."""
    for line, x in zip(lines, np.ix_(*nodes), strict=True):
        if line.padding:
            depth = line.depth(x)
            values = values * np.where(depth > 0, special.erfc(8 * depth - 4) / 2, 1)
    values = values / (np.abs(values).max() or 1)
    volume = math.prod(line.spacing for line in lines)
    return np.asarray(values / (math.sqrt(weight(values) * volume) or 1))


def _first_values(packet: Packet, lines: Sequence[Line]) -> Complexes:
    """Return ψ at t = 0 as (component, *point), with the norm 1."""
    nodes, inside = nodes_of(lines), tuple(line.inside for line in lines)
    values = np.asarray(fields.on_grid(packet.values, nodes), complex)
    if (undefined := ~np.isfinite(values).all(axis=0)[inside]).any():
        fields.require_defined(
            "psi0 is NaN or infinite", fields.points_of(nodes)[inside][undefined]
        )
    values = _tapered(np.where(np.isfinite(values), values, 0), lines, nodes)
    if not values.any():
        raise ValueError(
            "psi0 is zero at every point of the grid: give an extent that holds the packet, and is "
            "not vastly wider than it"
        )
    return values


def _missed(packet: Packet, values: Complexes, lines: Sequence[Line]) -> float:
    """Return the amplitude of what lies at the landmarks and not on the grid."""
    firsts, spacings = np.array([(line.axis.nodes()[0], line.spacing) for line in lines]).T
    places = ((packet.landmarks - firsts) / spacings).T
    # Beside an end the spline lacks points, and `misfits` looks there.
    inside = ((places > 3) & (places < np.array(values.shape[1:])[:, None] - 4)).all(axis=0)
    if not inside.any():
        return 0.0
    exact = np.nan_to_num(packet.values(packet.landmarks[inside]), posinf=0, neginf=0)
    peak = max(np.abs(values).max(), np.abs(exact).max())
    volume = float(spacings.prod())
    found = [ndimage.map_coordinates(part / peak, places[:, inside], order=5) for part in values]
    volumes = np.minimum(packet.volumes[inside], volume)
    miss = (np.abs(found - exact / peak) ** 2).sum(axis=0) @ volumes
    return math.sqrt(miss / (miss + weight(values / peak) * volume))


def sampling_errors(packet: Packet, lines: Sequence[Line]) -> list[float]:
    """Return how badly each axis resolves ψ, including waves so short that they look long."""
    nodes, errors = nodes_of(lines), []
    raw = _raw(packet, nodes)
    if not (values := _tapered(raw, lines, nodes)).any():
        return [1.0] * len(lines)
    for axis, line in enumerate(lines):
        between = [*nodes[:axis], nodes[axis] + _SHIFT * line.spacing, *nodes[axis + 1 :]]
        exact = np.moveaxis(_tapered(_raw(packet, between), lines, between), axis + 1, -1)
        along = np.moveaxis(values, axis + 1, -1)
        # Fourier interpolation, for which ψ goes on past a wall as its own negative image.
        whole = np.concatenate([along, -along[..., ::-1]], -1) if line.boundary == "wall" else along
        turns = np.exp(2j * math.pi * fft.fftfreq(whole.shape[-1]) * _SHIFT)
        miss = weight(fft.ifft(fft.fft(whole) * turns)[..., : line.points] - exact)
        errors.append(max(interpolation_error(along, line), math.sqrt(miss / weight(values))))
    # Detail that no axis sees may lie along any of them.
    missed = _missed(packet, raw, lines)
    return errors if missed < 3 * max(errors) else [missed] * len(lines)


def lost_energies(packet: Packet, lines: Sequence[Line]) -> list[float]:
    """Return the error of ψ's kinetic energy along each axis, from a finer grid."""

    def kinetic(grid: Sequence[Line], axis: int) -> float:
        line, nodes = grid[axis], nodes_of(grid)
        along = np.moveaxis(_tapered(_raw(packet, nodes), grid, nodes), axis + 1, -1)
        return float(spectrum(along, line) @ line.wavenumbers**2 / (2 * line.mass))

    found = []
    for axis, line in enumerate(lines):
        finer = line._replace(cells=_FINER * line.cells, padding=_FINER * line.padding)
        change = kinetic([*lines[:axis], finer, *lines[axis + 1 :]], axis) - kinetic(lines, axis)
        # At a kink it falls only as the spacing does.
        found.append(abs(change) * _FINER / (_FINER - 1))
    return found


def resolving(packet: Packet, lines: Sequence[Line]) -> tuple[Line, ...]:
    """Return the lines with about the fewest cells that resolve ψ at t = 0."""
    found = tuple(line.divided(_FEWEST_CELLS[len(lines) - 1]) for line in lines)
    while True:
        errors = sampling_errors(packet, found)
        finer = tuple(
            line.divided(math.ceil(line.cells * (2 if error > 0.1 else 1.3)))
            if error > _RESOLVED
            else line
            for line, error in zip(found, errors, strict=True)
        )
        # An error that is small and still too large on a fine grid comes from a kink or a jump.
        most = (_MOST_POINTS if max(errors) > 0.3 else _AMPLE_POINTS)[len(lines) - 1]
        if finer == found or math.prod(line.points for line in finer) > most:
            return found
        found = finer


def misfits(packet: Packet, lines: Sequence[Line]) -> Iterator[Error]:
    """Yield for each axis the error that comes of ψ at t = 0 not fitting the box."""
    values = np.abs(_raw(packet, nodes := nodes_of(lines)))
    peak = values.max() or 1
    for axis, line in enumerate(lines):
        if line.padding:
            along = np.moveaxis((values / peak) ** 2, axis + 1, 0)
            outside = 1 - along[line.inside].sum() / (along.sum() or 1)
            cause = (
                f"The box is too small along {line.name}, since at least {outside:.1g} of the "
                "probability starts outside it"
            )
            # What is missing would have interfered with the rest.
            yield Error(max(outside, 0) ** 0.5 / 3, cause, "give a larger extent")
            continue
        faces = [*nodes[:axis], np.array([line.low, line.high]), *nodes[axis + 1 :]]
        ends, walled = fields.on_grid(packet.values, faces), line.boundary == "wall"
        size = np.abs(np.nan_to_num(ends if walled else np.diff(ends, axis=axis + 1))).max() / peak
        fault = "does not vanish at its walls" if walled else "does not join up at its ends"
        cause = f"The box does not fit psi0 along {line.name}, since psi0 {fault}"
        yield Error(size, cause, "give a larger extent, or another boundary")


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
    absorber: absorbers.Fitted | None

    def has_pockets(self, energy: float) -> bool:
        """Say whether V lies below an energy in any region that ψ can reach only by tunnelling."""
        density = np.abs(self.problem.first).max(axis=0) ** 2
        for own in self.sampled.values[: self.problem.layout.diagonals]:
            labels, count = ndimage.label(own < energy)
            shares = np.bincount(labels.ravel(), density.ravel(), count + 1)[1:]
            if (shares < _UNOCCUPIED * density.sum()).any():
                return True
        return False


class Equation(NamedTuple):
    """ψ at t = 0, V and A, in a box that has no grid yet."""

    lines: tuple[Line, ...]
    packet: Packet
    potential: Field
    vector_potential: Tape | None
    duration: float
    # A symmetry that all of them have, as far as is known.
    exchange: Exchange = NO_EXCHANGE

    def events(self, lines: Sequence[Line], phase: float) -> tuple[schedule.Events, Floats]:
        """Return `schedule.find_events`, for a V that may be static."""
        if not (self.potential.tape and self.potential.timed):
            return schedule.NO_EVENTS, np.zeros(1)
        field = fields.finite(fields.tape_field(self.potential.tape, None))
        typical = _typical_points(_first_values(self.packet, lines), lines)
        return schedule.find_events(field, lines, typical, self.duration, phase)

    def smoothing(self, lines: tuple[Line, ...]) -> tuple[Line, ...]:
        """Return lines on which V is smooth at t = 0, or these if that takes far more points.

        Any V is rough on a grid that is too coarse, and a trial there shows little.
        """
        found, field = lines, fields.continued(self.potential, lines)
        points = math.prod(line.points for line in lines)
        most = max(min(_GROWTH * points, _GROWN_POINTS), 2 * points)
        while math.prod(line.points for line in found) <= most:
            axes, tops = [x.unjoined_axis for x in found], [x.top_energy for x in found]
            if (axis := roughest_axis(field, axes, tops)) is None:
                return found
            finer = (x.divided(2 * x.cells) if n == axis else x for n, x in enumerate(found))
            found = self.exchange.alike([*finer])
        return lines

    def on(self, lines: tuple[Line, ...], times: Floats) -> Discretised:
        """Return the problem on a grid, with V searched for steps at these times from 0."""
        first, given = _first_values(self.packet, lines), self.potential
        layout = given.layout
        shapes = (
            [fields.tape_field(given.tape, t, layout) for t in times] if given.tape else [given]
        )
        potentials = [fields.continued(shape, lines) for shape in shapes]
        axes, tops = [line.unjoined_axis for line in lines], [line.top_energy for line in lines]
        typical = _typical_points(first, lines)
        highest = (field(typical)[: layout.diagonals].max(axis=0) for field in potentials)
        medians = [float(np.median(own)) for own in highest]
        if medians[0] >= HUGE:
            raise ValueError("potential is infinite where most of psi0 is: start outside the wall")
        base = max(median for median in medians if median < HUGE)

        def sampled_below(strongest: float) -> list[Sampled]:
            return [
                sample_potential(field, axes, tops, base, strongest, fit=not given.timed)
                for field in potentials
            ]

        samples, absorber = sampled_below(math.inf), None
        if layout.absorbs:
            samples, absorber = absorbers.fitted(samples, sampled_below, given, lines)
        masks = (np.any(mask, axis=0) for mask in list(zip(*samples, strict=True))[2:])
        sampled, ceiling = Sampled(*samples[0][:2], *masks), base + max(tops)
        rough = [sample for sample in samples if sample.rough.any()]
        values, driven, order = sampled.values, None, min((x.order for x in rough), default=2)
        order = 1 if absorber and absorber.strongest < math.inf else order
        if given.tape and given.timed:
            walled = rough and max(x.values.max() for x in samples) >= ceiling
            top = ceiling if walled else base + _TALLEST * max(tops)
            values, driven = _driven(given.tape, lines, top, potentials, samples)
            if len(driven.averaged):
                # A mean over a few offsets cannot weigh a thin peak, nor place a wall.
                sampled = sampled._replace(walls=0 * values, missed=sampled.missed | sampled.thin)
                order = 1 if sampled.lowered.any() else min(order, 2)
        links = link_phases(self.vector_potential, lines)
        problem = Problem(lines, first, values, layout, driven, links)
        sharp_axes = self.exchange.with_partners(axis for x in rough for axis in x.sharp_axes)
        rises = {
            axis: np.median([_rises(field, lines, axis) for field in potentials], axis=0)
            for axis, line in enumerate(lines)
            if line.padding
        }
        return Discretised(problem, sampled, ceiling, order, sharp_axes, rises, absorber)


def _rises(potential: Field, lines: Sequence[Line], axis: int) -> Floats:
    """Return how far V rises beyond each end of an axis."""
    line, nodes = lines[axis], nodes_of(lines)
    # Half the width of the box further on stands for wherever V may turn a wave back.
    reach = np.linspace(0, (line.high - line.low) / 2, 5)
    nodes[axis] = np.concatenate([line.low - reach, line.high + reach])
    diagonal = fields.on_grid(potential, nodes)[: potential.layout.diagonals]
    lowest = np.moveaxis(diagonal.min(axis=0), axis, 0)
    return np.array([end.max(axis=0) - end[0] for end in np.split(lowest, 2)])


def _driven(
    tape: Tape, lines: Sequence[Line], ceiling: float, shapes: list[Field], samples: list[Sampled]
) -> tuple[Floats, Driven]:
    """Return the static part and the driven part of a V that was sampled at several times.

    Steps that stay as they are need only a fixed correction to V's values at the points. Around
    others the solver averages V at every step, with the weights of linear interpolation.
    """
    plain = (own.layout.capped(fields.on_grid(own, nodes_of(lines)), ceiling) for own in shapes)
    corrections = (np.where(x.rough, x.values - next(plain), 0) for x in samples)
    fixed = next(corrections)
    averaged = np.zeros(fixed.shape[1:], bool)
    scale = min(np.abs(fixed).max(), max(line.top_energy for line in lines))
    if any(np.abs(other - fixed).max() > 0.01 * scale for other in corrections):
        fixed, masks = np.zeros_like(fixed), np.array([x.rough for x in samples if x.rough.any()])
        # A step that moves may be anywhere between the times at which it was seen.
        averaged = masks[0] | (masks != masks[0]).any()
    count, generator = _LATTICES[len(lines) - 1]
    lattice = (np.outer(generator, np.arange(count)) % count + 0.5) / count
    offsets = tent_quantile(lattice) * np.array([line.spacing for line in lines])[:, None]
    return fixed, Driven(tape, ceiling, np.flatnonzero(averaged), offsets)
