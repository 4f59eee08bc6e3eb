"""The errors of a solution, measured as it is made. Each is an amplitude, for a ψ of norm 1."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyatom._base.checks import Floats
from pyatom._grid.source import Complexes
from pyatom._solver.box import Line, reflected_amplitude
from pyatom._solver.problem import Problem

# On a large grid, spectra are taken of every so many lines.
_STRIDE, _LARGE = 3, 2**14
# Below this share of the probability, a place counts as not reached.
UNREACHED = 1e-10


@dataclass
class Errors:
    """The largest errors so far. The lists have an entry for each axis."""

    # Of interpolating between points, which counts weight at the highest wavenumber in full.
    grid: list[float]
    # The phase by which V's detail within single cells would have turned ψ.
    sharp: list[float]
    # What the absorbers send back, and what they take though the potential would have returned it.
    reflected: list[float]
    trapped: list[float]
    # Richardson's estimate, from a second solution with twice the time step.
    step: float = 0.0
    # Of interpolating between frames, by their fourth difference.
    frames: float = 0.0
    # The amplitude of ψ beside a step in V.
    rough: float = 0.0
    # The probability that was left when these were last measured.
    norm: float = 1.0

    @classmethod
    def none(cls, dimension: int) -> "Errors":
        """Return the errors before the first step."""
        return cls([0.0] * dimension, [0.0] * dimension, [0.0] * dimension, [0.0] * dimension)

    @classmethod
    def read(cls, stored: Mapping[str, Any]) -> "Errors":
        """Return a copy of the errors in a description or a snapshot."""
        return cls(**{name: np.asarray(stored[name]).tolist() for name in cls.__dataclass_fields__})

    def worst(self, other: "Errors") -> "Errors":
        """Return the larger of each error."""
        return self.read(
            {key: np.maximum(own, vars(other)[key]) for key, own in vars(self).items()}
        )


def weight(values: Complexes) -> float:
    """Return Σ|ψ|², summed in an order that no thread count changes."""
    flat = np.ascontiguousarray(values).reshape(-1).view(float)
    return float(np.einsum("i,i", flat, flat))


def distance(first: Complexes, second: Complexes) -> float:
    """Return the root of Σ|first − second|², for the overall phase that makes it least."""
    overlap = complex(np.einsum("i,i", second.conj().ravel(), first.ravel()))
    return math.sqrt(weight(first - second * (overlap / abs(overlap) if overlap else 1)))


def spectrum(modes: Complexes) -> Floats:
    """Return the weight of each mode along the last axis."""
    return np.asarray((modes.real**2 + modes.imag**2).reshape(-1, modes.shape[-1]).sum(axis=0))


def interpolation_error(weights: Floats, line: Line) -> float:
    """Return the relative error of a quintic spline through a ψ with this spectrum."""
    angles = np.abs(line.wavenumbers) * line.spacing
    total = float(weights.sum())
    aliased = float((weights * (angles / (2 * math.pi - angles)) ** 12).sum())
    return math.sqrt(aliased / total) if total else 0.0


def _grid_error(problem: Problem, psi: Complexes, axis: int) -> float:
    """Return the worse of ψ's error and, in a field, that of ψ in the gauge of this axis."""
    some = (slice(None, None, _STRIDE if psi.size > _LARGE else 1),) * (psi.ndim - 2)
    lines = np.moveaxis(psi, axis + 1, -1)[(slice(None), *some)]
    gauges = [lines, *([lines * problem.turns[axis][some]] if axis in problem.turns else [])]
    spectra = (spectrum(problem.modes(own, axis)) for own in gauges)
    return max(interpolation_error(own, problem.lines[axis]) for own in spectra)


def _outflow(problem: Problem, psi: Complexes, axis: int) -> tuple[float, float, float]:
    """Return the flux into an axis's absorbers, with the parts that return or should have."""
    line = problem.lines[axis]
    if not line.padding:
        return 0.0, 0.0, 0.0
    pairs = np.array([line.inside.start - 1, line.inside.stop - 1])[:, None] + np.arange(2)
    values = np.moveaxis(psi, axis + 1, -1)[..., pairs]
    if axis in problem.turns:
        values = values * problem.turns[axis][..., pairs]
    density = np.moveaxis((np.abs(values) ** 2).sum(axis=(0, -1)), -1, 0) + 1e-300
    change = np.moveaxis((np.abs(values[..., 1] - values[..., 0]) ** 2).sum(axis=0), -1, 0)
    wavenumber = 2 * np.arcsin(np.minimum(np.sqrt(change / density / 2), 1)) / line.spacing
    flux = density * wavenumber / (line.mass * line.spacing)
    returned = flux * reflected_amplitude(wavenumber * line.layer) ** 2
    trapped = flux * (wavenumber**2 / (2 * line.mass) < problem.rises[axis])
    return float(flux.sum()), float(returned.sum()), float(trapped.sum())


def measure(errors: Errors, problem: Problem, psi: Complexes, elapsed: float) -> None:
    """Bring up to date the errors that one frame shows, so long after the last that was seen."""
    axes, volume = range(len(problem.lines)), problem.volume
    norm = weight(psi) * volume
    if not math.isfinite(norm):
        raise FloatingPointError(
            "ψ is no longer finite, since the potential was NaN or −∞ somewhere on the grid: "
            "define it throughout the extent, at all times"
        )
    # The last of a ψ that has been absorbed is rounding noise.
    present = math.sqrt(min(norm * 100, 1))
    absorbed, errors.norm = max(errors.norm - norm, 0.0), norm
    flows = [_outflow(problem, psi, axis) for axis in axes]
    share = absorbed / (sum(flow[0] for flow in flows) or math.inf)
    for axis, (_, returned, trapped) in enumerate(flows):
        errors.grid[axis] = max(errors.grid[axis], present * _grid_error(problem, psi, axis))
        errors.reflected[axis] = math.sqrt(errors.reflected[axis] ** 2 + share * returned)
        errors.trapped[axis] = math.sqrt(errors.trapped[axis] ** 2 + share * trapped)
    flat = psi.reshape(len(psi), -1)
    beside = (np.abs(flat[:, problem.rough]) ** 2).sum(axis=0) * volume
    errors.rough = max(errors.rough, math.sqrt(beside.sum()))
    errors.sharp = (errors.sharp + elapsed * (beside * problem.lost_energies).sum(axis=1)).tolist()
