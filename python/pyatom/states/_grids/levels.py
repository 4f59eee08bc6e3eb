"""Eigenstates on a grid and their sums, which move in time with no solver."""

import cmath
import copy
import math
import numbers
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pyatom._base import checks, limits
from pyatom._base.checks import Floats
from pyatom._base.notes import Note
from pyatom._expressions import Tape
from pyatom._solvers.grid import ArraySource, GridAxis, Hamiltonian, fields
from pyatom._solvers.grid.frames_check import phase_that_makes_real
from pyatom._solvers.grid.hamiltonian import acted
from pyatom._solvers.grid.kinetic import weight
from pyatom.states._atoms import sums
from pyatom.states._grids.gridded import GriddedState
from pyatom.states._grids.reference import GridReference
from pyatom.states._parts import portable
from pyatom.states._parts.flow import Scales
from pyatom.states._parts.values import Axis, Complexes, Description, Window

# A sum's natural duration is so many of its slowest beats, but at most so many of its fastest.
_SLOW_BEATS, _FAST_BEATS = 2, 100


def _parts(state: "Level") -> Complexes:
    """Return each φₖ, as [level, component, *point]."""
    return np.reshape(state.source.array, (len(state.energies), -1, *state.source.shape[1:]))


class _LevelReference(GridReference):
    """Every mean is a Hermitian form in the levels' phases."""

    state: "Level"

    @cached_property
    def energy(self) -> float:
        return self.state.energies[0] if self.state.stationary else self.means(0.0)["E"]

    def _coherences(self, when: float | Window | None) -> Complexes:
        """Return the mean of exp(i(Eⱼ − Eₖ)t) at a time, over a window or over all time."""
        beats = np.subtract.outer(self.state.energies, self.state.energies)
        if when is None:
            return np.eye(len(beats), dtype=complex)
        if not isinstance(when, Window):
            return np.asarray(np.exp(1j * beats * when))
        # The sum of a geometric series, in which only the phase of one step matters.
        step, count = np.angle(np.exp(1j * beats * when.spacing)), max(when.samples, 1)
        ratio = np.sinc(count * step / math.tau) / np.sinc(step / math.tau)
        return np.asarray(ratio * np.exp(1j * (beats * when.start + (count - 1) * step / 2)))

    @cached_property
    def _elements(self) -> dict[str, Complexes]:
        """The matrix of each quantity between the levels. That of T follows from E and V."""
        levels, lines = _parts(self.state), self.quadrature.lines
        bras = (levels.conj() * self.quadrature.volumes).reshape(len(levels), -1)

        def between(kets: Complexes) -> Complexes:
            return np.asarray(bras @ kets.reshape(len(kets), -1).T)

        if isinstance(potential := self.state.hamiltonian.potential, Tape):
            potential = fields.on_grid(fields.finite(fields.tape_field(potential)), lines)
        places = zip(self.space.axes, np.ix_(*lines), strict=True)
        found = {name: between(levels * x) for name, x in places}
        found["V"] = between(acted(np.asarray(potential), levels))
        found["E"] = np.diag(between(levels).diagonal() * self.state.energies)
        return found | {"T": found["E"] - found["V"]}

    def means(self, when: float | Window | None = None) -> dict[str, float]:
        coherences = self._coherences(when)
        return {x: float(np.sum(coherences * self._elements[x]).real) for x in self.quantities}

    def means_over(self, windows: list[Window]) -> list[dict[str, float]]:
        return [*map(self.means, windows)]

    def masses(self, axis: Axis, windows: list[Window]) -> Floats:
        place, quadrature = self.space.axes.index(axis.name), self.quadrature
        levels = _parts(self.state)
        marginals = [quadrature.marginal((x.conj() * levels).sum(axis=1), place) for x in levels]
        elements = quadrature.binned(np.array(marginals), place, axis.edges())
        found = [np.tensordot(self._coherences(window), elements, 2).real for window in windows]
        return np.maximum(np.reshape(found, (len(windows), axis.bins)), 0)


class Level(GriddedState):
    """An eigenstate from `pyatom.eigenstates`, or a sum of several.

    Add, subtract and scale them like vectors. The result is normalised when it is used, and a sum
    of different energies moves in time.
    """

    source: ArraySource
    reference = cached_property(_LevelReference)
    # Not public: the norm that it has as a term of a sum, and the coefficients that name it.
    norm = 1.0
    terms: Mapping[str, complex] = {}
    # NumPy's scalars then leave `np.float64(2) * level` to the methods below.
    __array_ufunc__ = None

    def _measured_scales(self) -> Scales:
        scales = super()._measured_scales()
        if self.stationary:
            return scales
        fastest, slowest = self.beats[-1], float(np.diff(self.energies).min())
        duration = math.tau * min(_SLOW_BEATS / slowest, _FAST_BEATS / fastest)
        # Of a doublet in a deep well, no run could show a beat.
        visible = duration * scales.wavenumber**2 / self.space.mass < 1e6
        return scales._replace(
            frequency=portable.rounded(fastest, 3),
            duration=portable.rounded(duration, 6) if visible else None,
        )

    def describe(self) -> Description:
        described, arrays = super().describe()
        return described | {"energies": list(self.energies)}, arrays

    def __add__(self, other: object) -> "Level":
        if isinstance(other, Level):
            return self._combined([(self, 1), (other, 1)])
        # `sum` begins with 0.
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __sub__(self, other: object) -> "Level":
        if isinstance(other, Level):
            return self._combined([(self, 1), (other, -1)])
        return NotImplemented

    def __mul__(self, factor: object) -> "Level":
        if isinstance(factor, bool) or not isinstance(factor, numbers.Complex):
            return NotImplemented
        if not cmath.isfinite(factor):
            raise ValueError(f"{checks.shown('coefficient', factor)} must be finite")
        if factor != 0:
            return self._combined([(self, complex(factor))])
        # It may yet be added to others.
        zero = copy.copy(self)
        zero.norm, zero.terms = 0.0, dict.fromkeys(self.terms or [self.name], 0j)
        return zero

    def __truediv__(self, divisor: complex) -> "Level":
        return self * (1 / divisor)

    def __neg__(self) -> "Level":
        return self * -1

    __radd__ = __add__
    __rmul__ = __mul__

    @staticmethod
    def _combined(parts: Sequence[tuple["Level", complex]]) -> "Level":
        """Return the sum of some levels of one system, each with its coefficient."""
        like, hamiltonian = parts[0][0].source, parts[0][0].hamiltonian
        levels: dict[float, Any] = {}
        terms: dict[str, complex] = {}
        for state, factor in parts:
            if state.source.axes != like.axes or state.hamiltonian != hamiltonian:
                raise ValueError(
                    "the states belong to different potentials or grids: take all terms of a sum "
                    "from one call of eigenstates"
                )
            for energy, values in zip(state.energies, _parts(state), strict=True):
                levels[energy] = levels.get(energy, 0) + factor * state.norm * values
            for name, coefficient in (state.terms or {state.name: 1 + 0j}).items():
                terms[name] = terms.get(name, 0) + factor * coefficient
        volume = math.prod(axis.spacing for axis in like.axes)
        sizes = {energy: math.sqrt(weight(own + 0j) * volume) for energy, own in levels.items()}
        least = 1e-12 * max(abs(factor) * state.norm for state, factor in parts)
        if not (sizes := {energy: size for energy, size in sizes.items() if size > least}):
            raise ValueError("the terms cancel to zero: there is no state left to normalise")
        if len(sizes) > limits.TERMS:
            raise ValueError(f"the sum has {len(sizes)} levels, past the limit of {limits.TERMS}")
        norm = math.hypot(*sizes.values())
        many = f"a sum of {len(terms)} eigenstates"
        name = many if len(terms) > 6 else sums.write(terms.items())
        kept = {energy: levels[energy] / norm for energy in sorted(sizes)}
        total = level_of(kept, like.axes, like.notes, hamiltonian, name)
        total.norm, total.terms = norm, terms
        return total


def level_of(
    parts: Mapping[float, Any],
    axes: Sequence[GridAxis],
    notes: Sequence[Note],
    hamiltonian: Hamiltonian,
    name: str,
) -> Level:
    """Return Σ φₖ exp(−iEₖt), from each φₖ as [component, *point] by its energy, ascending."""
    values = np.concatenate([*parts.values()])
    phase = phase_that_makes_real(values)
    source = ArraySource(values[None], axes, None, np.array([phase or 0.0]), notes=notes)
    return Level(source, hamiltonian, name, phase is not None, [*parts])
