"""ψ at t = 0 on a grid: its values, the grid that it needs, and whether it fits the box."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy import fft, special

from pyatom._base.checks import Floats
from pyatom._grid.source import Complexes
from pyatom._solver.box import Line
from pyatom._solver.errors import interpolation_error, spectrum, weight
from pyatom._solver.sampling import on_grid, points_of

# From points (..., axis) to the complex components (component, ...).
Packet = Callable[[Floats], Any]

_FEWEST_CELLS = (64, 32, 16)
# The search for a grid that resolves ψ ends at this error, or at so many points.
_RESOLVED, _AMPLE_POINTS, _MOST_POINTS = 1e-3, (2**10, 2**17, 2**20), (2**17, 2**21, 2**22)
# Past these it is said that ψ does not fit: its share outside, and its relative size at an end.
_OUTSIDE, _AT_END = 1e-5, 3e-3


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


def sampling_errors(packet: Packet, lines: Sequence[Line]) -> list[float]:
    """Return how badly each axis resolves ψ, including waves so short that they look long."""
    values, errors = _tapered(_raw(packet, lines), lines), []
    if not values.any():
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
    return errors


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


def misfits(packet: Packet, lines: Sequence[Line]) -> Iterator[str]:
    """Yield a warning for each axis along which ψ at t = 0 does not fit the box."""
    values, nodes = np.abs(_raw(packet, lines)), [line.axis.nodes() for line in lines]
    peak = values.max() or 1
    for axis, line in enumerate(lines):
        if line.padding:
            along = (
                np.moveaxis((values / peak) ** 2, axis + 1, 0).reshape(line.points, -1).sum(axis=1)
            )
            if (outside := 1 - along[line.inside].sum() / (along.sum() or 1)) > _OUTSIDE:
                yield (
                    f"The box is too small along {line.name}: at least {outside:.1g} of the "
                    "probability starts outside it. Give a larger extent."
                )
            continue
        ends = on_grid(packet, [*nodes[:axis], np.array([line.low, line.high]), *nodes[axis + 1 :]])
        walled = line.boundary == "wall"
        size = np.abs(np.nan_to_num(ends if walled else np.diff(ends, axis=axis + 1))).max() / peak
        if size > _AT_END:
            fault = "does not vanish at its walls" if walled else "does not join up at its ends"
            yield (
                f"The box does not fit psi0 along {line.name}: psi0 {fault}, by {size:.1g} of its "
                "largest value. Give a larger extent, or another boundary."
            )
