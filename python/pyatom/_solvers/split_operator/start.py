"""ψ at t = 0 on a grid: its values, the grid that it needs, and whether it fits the box."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, ndimage, special

from pyatom._base.checks import Floats
from pyatom._solvers.grid import bisection
from pyatom._solvers.grid.box import Line, nodes_of
from pyatom._solvers.grid.fields import Enclosed, finite, on_grid, points_of
from pyatom._solvers.grid.kinetic import interpolation_error, spectrum, weight
from pyatom._solvers.grid.source import Complexes
from pyatom._solvers.refinement import Error

# From points (..., axis) to the complex components (component, ...).
Packet = Callable[[Floats], Any]

_FEWEST_CELLS = (64, 32, 16)
# The search for a grid that resolves ψ ends at this error, or at so many points.
_RESOLVED, _AMPLE_POINTS, _MOST_POINTS = 1e-3, (2**10, 2**17, 2**20), (2**17, 2**21, 2**22)
# The grid that shows the error of its energy is so many times finer.
_FINER = 4
# ψ is checked at this share of a cell from each point. It is golden, so that no wave repeats there.
_SHIFT = 0.381966
# Narrow peaks are looked for in so many boxes along each axis, or with no bounds at so many points.
_BOXES, _SAMPLES, _LANDMARKS = (4096, 128, 32), (2**18, 2**10, 2**7), 2**12


class Landmarks(NamedTuple):
    """Points (point, axis) at which ψ may have detail that a grid misses, each with its volume."""

    points: Floats
    volumes: Floats


def landmarks(packet: Packet, lines: Sequence[Line], parts: Enclosed | None = None) -> Landmarks:
    """Return the points of a fine grid at which ψ bends the most, and any peaks between them.

    Those are found by interval arithmetic, from the real and imaginary `parts` of a traced ψ.
    """
    count, dimension = (_BOXES if parts else _SAMPLES)[len(lines) - 1], len(lines)
    corners = points_of([np.linspace(line.low, line.high, count + 1) for line in lines])
    values = np.nan_to_num(packet(corners), posinf=0, neginf=0)
    bends = sum(np.abs(ndimage.laplace(part)) for psi in values for part in (psi.real, psi.imag))
    points = corners.reshape(-1, dimension)[np.argsort(-bends, None, "stable")[:_LANDMARKS]]
    shares = np.ones(len(points))
    if parts:
        least = 1e-6 * np.abs(values).max() or 1e-300
        found = bisection.hidden_between(finite(parts), corners, least)
        # A ridge is as long as its box, and so fills the most.
        points, shares = np.vstack([points, found.points]), np.append(shares, found.widths)
    return Landmarks(points, shares * math.prod((x.high - x.low) / count for x in lines))


def _raw(packet: Packet, nodes: Sequence[Floats]) -> Complexes:
    """Return ψ on a grid, with 0 where it is undefined, as it may be past the extent."""
    values = np.asarray(on_grid(packet, nodes), complex)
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


def first_values(packet: Packet, lines: Sequence[Line]) -> Complexes:
    """Return ψ at t = 0 as (component, *point), with the norm 1."""
    nodes, inside = nodes_of(lines), tuple(line.inside for line in lines)
    values = np.asarray(on_grid(packet, nodes), complex)
    if (undefined := ~np.isfinite(values).all(axis=0)[inside]).any():
        place = tuple(points_of(nodes)[inside][undefined][0].round(6).tolist())
        raise ValueError(f"psi0 is NaN or infinite at {place}: define it throughout the extent")
    values = _tapered(np.where(np.isfinite(values), values, 0), lines, nodes)
    if not values.any():
        raise ValueError(
            "psi0 is zero at every point of the grid: give an extent that holds the packet, and is "
            "not vastly wider than it"
        )
    return values


def _missed(packet: Packet, marks: Landmarks, values: Complexes, lines: Sequence[Line]) -> float:
    """Return the amplitude of what lies at the landmarks and not on the grid."""
    firsts, spacings = np.array([(line.axis.nodes()[0], line.spacing) for line in lines]).T
    places = ((marks.points - firsts) / spacings).T
    # Beside an end the spline lacks points, and `misfits` looks there.
    inside = ((places > 3) & (places < np.array(values.shape[1:])[:, None] - 4)).all(axis=0)
    if not inside.any():
        return 0.0
    exact = np.nan_to_num(packet(marks.points[inside]), posinf=0, neginf=0)
    peak = max(np.abs(values).max(), np.abs(exact).max())
    volume = float(spacings.prod())
    found = [ndimage.map_coordinates(part / peak, places[:, inside], order=5) for part in values]
    volumes = np.minimum(marks.volumes[inside], volume)
    miss = (np.abs(found - exact / peak) ** 2).sum(axis=0) @ volumes
    return math.sqrt(miss / (miss + weight(values / peak) * volume))


def sampling_errors(packet: Packet, marks: Landmarks, lines: Sequence[Line]) -> list[float]:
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
    missed = _missed(packet, marks, raw, lines)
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


def resolving(packet: Packet, marks: Landmarks, lines: Sequence[Line]) -> tuple[Line, ...]:
    """Return the lines with about the fewest cells that resolve ψ at t = 0."""
    found = tuple(line.divided(_FEWEST_CELLS[len(lines) - 1]) for line in lines)
    while True:
        errors = sampling_errors(packet, marks, found)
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
        ends = on_grid(packet, [*nodes[:axis], np.array([line.low, line.high]), *nodes[axis + 1 :]])
        walled = line.boundary == "wall"
        size = np.abs(np.nan_to_num(ends if walled else np.diff(ends, axis=axis + 1))).max() / peak
        fault = "does not vanish at its walls" if walled else "does not join up at its ends"
        cause = f"The box does not fit psi0 along {line.name}, since psi0 {fault}"
        yield Error(size, cause, "give a larger extent, or another boundary")
