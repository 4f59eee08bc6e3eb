"""ψ at t = 0 on a grid: its values, the grid that it needs, and whether it fits the box."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, ndimage, special

from pyatom._base.checks import Floats
from pyatom._solvers.grid import bisection
from pyatom._solvers.grid.box import Line
from pyatom._solvers.grid.fields import Enclosed, finite, on_grid, points_of
from pyatom._solvers.grid.source import Complexes
from pyatom._solvers.refinement import Error
from pyatom._solvers.split_operator.spectra import interpolation_error, spectrum, weight

# From points (..., axis) to the complex components (component, ...).
Packet = Callable[[Floats], Any]

_FEWEST_CELLS = (64, 32, 16)
# The search for a grid that resolves ψ ends at this error, or at so many points.
_RESOLVED, _AMPLE_POINTS, _MOST_POINTS = 1e-3, (2**10, 2**17, 2**20), (2**17, 2**21, 2**22)
# The grid that shows the error of its energy is so many times finer.
_FINER = 4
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
    size = np.array([(line.high - line.low) / count for line in lines])
    values = np.nan_to_num(packet(corners), posinf=0, neginf=0)
    bends = sum(np.abs(ndimage.laplace(part)) for own in values for part in (own.real, own.imag))
    points = corners.reshape(-1, dimension)[np.argsort(-bends, None, "stable")[:_LANDMARKS]]
    shares = np.ones(len(points))
    if parts:
        centres = corners[(slice(-1),) * dimension].reshape(-1, dimension) + size / 2
        least = 1e-6 * np.abs(values).max() or 1e-300
        found = bisection.hidden(finite(parts), centres, size / 2, least)
        # A ridge is as long as its box, and so fills the most.
        points, shares = np.vstack([points, found.points]), np.append(shares, found.widths)
    return Landmarks(points, shares * size.prod())


def _raw(packet: Packet, lines: Sequence[Line], shifts: Sequence[float] = (0, 0, 0)) -> Complexes:
    """Return ψ at the grid's points, shifted by shares of a cell. Past the extent it may be NaN."""
    nodes = [line.axis.nodes() + by * line.spacing for line, by in zip(lines, shifts, strict=False)]
    values = np.asarray(on_grid(packet, nodes), complex)
    inner = (slice(None), *(line.inside for line in lines))
    if not any(shifts) and not np.isfinite(values[inner]).all():
        inside = points_of([x[line.inside] for x, line in zip(nodes, lines, strict=True)])
        place = inside[~np.isfinite(values[inner]).all(axis=0)][0]
        raise ValueError(
            f"psi0 is NaN or infinite at {tuple(place.round(6).tolist())}: define it throughout "
            "the extent"
        )
    values[~np.isfinite(values)] = 0
    return values


def _tapered(
    values: Complexes, lines: Sequence[Line], shifts: Sequence[float] = (0, 0, 0)
) -> Complexes:
    """Take ψ smoothly to zero within the absorbers, and give it the norm 1 unless it is zero."""
    for axis, (line, by) in enumerate(zip(lines, shifts, strict=False)):
        if line.padding:
            depth = line.depth(line.axis.nodes() + by * line.spacing)
            taper = np.where(depth > 0, special.erfc(8 * depth - 4) / 2, 1)
            values = values * taper.reshape(-1, *[1] * (len(lines) - 1 - axis))
    values = values / (np.abs(values).max() or 1)
    volume = math.prod(line.spacing for line in lines)
    return np.asarray(values / (math.sqrt(weight(values) * volume) or 1))


def first_values(packet: Packet, lines: Sequence[Line]) -> Complexes:
    """Return ψ at t = 0 as (component, *point), with the norm 1."""
    values = _tapered(_raw(packet, lines), lines)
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
    found = [ndimage.map_coordinates(own / peak, places[:, inside], order=5) for own in values]
    miss = (np.abs(found - exact / peak) ** 2).sum(axis=0) @ np.minimum(
        marks.volumes[inside], volume
    )
    return math.sqrt(miss / (miss + weight(values / peak) * volume))


def sampling_errors(packet: Packet, marks: Landmarks, lines: Sequence[Line]) -> list[float]:
    """Return how badly each axis resolves ψ, including waves so short that they look long."""
    raw, errors = _raw(packet, lines), []
    if not (values := _tapered(raw, lines)).any():
        return [1.0] * len(lines)
    for axis, line in enumerate(lines):
        shifts = [0.381966 * (own == axis) for own in range(len(lines))]
        shifted = _tapered(_raw(packet, lines, shifts), lines, shifts)
        along, shifted = np.moveaxis(values, axis + 1, -1), np.moveaxis(shifted, axis + 1, -1)
        if line.boundary == "wall":
            weights = spectrum(fft.dst(along))
            along = np.concatenate([along, -along[..., ::-1]], axis=-1)
        modes = fft.fft(along)
        weights = weights if line.boundary == "wall" else spectrum(modes)
        turns = np.exp(2j * math.pi * fft.fftfreq(modes.shape[-1]) * shifts[axis])
        miss = fft.ifft(modes * turns)[..., : line.points] - shifted
        errors.append(
            max(interpolation_error(weights, line), math.sqrt(weight(miss) / weight(values)))
        )
    # Detail that no axis sees may lie along any of them.
    missed = _missed(packet, marks, raw, lines)
    return errors if missed < 3 * max(errors) else [missed] * len(lines)


def lost_energies(packet: Packet, lines: Sequence[Line]) -> list[float]:
    """Return the error of ψ's kinetic energy along each axis, from a finer grid."""

    def kinetic(grid: Sequence[Line], axis: int) -> float:
        line, along = grid[axis], np.moveaxis(_tapered(_raw(packet, grid), grid), axis + 1, -1)
        weights = spectrum(fft.dst(along) if line.boundary == "wall" else fft.fft(along))
        return float(weights @ line.wavenumbers**2 / (2 * line.mass * weights.sum()))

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
    values, nodes = np.abs(_raw(packet, lines)), [line.axis.nodes() for line in lines]
    peak = values.max() or 1
    for axis, line in enumerate(lines):
        if line.padding:
            along = (
                np.moveaxis((values / peak) ** 2, axis + 1, 0).reshape(line.points, -1).sum(axis=1)
            )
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
