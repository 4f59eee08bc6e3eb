"""Sums of eigenstates on a grid, which move in time with no solver."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import TypeGuard

import numpy as np

from pyatom._base.checks import Floats
from pyatom._expressions import Complex, Node
from pyatom._solvers.grid import ArraySource, Hamiltonian
from pyatom._solvers.grid.hamiltonian import acted
from pyatom.states._grids.wave import GriddedWave
from pyatom.states._parts import portable
from pyatom.states._parts.flow import Scales
from pyatom.states._parts.values import Axis, Complexes, Description, Window

# A sum's natural duration is so many of its slowest beats, but at most so many of its fastest.
_SLOW_BEATS, _FAST_BEATS = 2, 100


class LevelSum(GriddedWave):
    """Σ φₖ exp(−iEₖt), for distinct energies. The source holds each φₖ with its coefficient."""

    source: ArraySource

    def __init__(
        self,
        source: ArraySource,
        hamiltonian: Hamiltonian,
        name: str,
        energies: Sequence[float],
        *,
        is_real: bool = False,
        scales: Scales | None = None,
    ) -> None:
        self.energies = np.array(energies, float)
        super().__init__(source, hamiltonian, name, is_real=is_real, scales=scales)

    def _is_stationary(self) -> bool:
        return len(self.energies) == 1

    @property
    def spin_components(self) -> int:
        return self.source.components // len(self.energies)

    @property
    def levels(self) -> Complexes:
        """Each φₖ, as [level, component, *point]."""
        return np.reshape(self.source.array, (len(self.energies), -1, *self.source.shape[1:]))

    def describe(self) -> Description:
        described, arrays = super().describe()
        return described | {"energies": self.energies.tolist()}, arrays

    def has_density_of(self, other: object) -> TypeGuard[GriddedWave]:
        same = isinstance(other, LevelSum) and np.array_equal(self.energies, other.energies)
        return same and super().has_density_of(other)

    def psi(self, point: Sequence[Node], t: Node) -> list[Complex]:
        count = self.spin_components
        found = [self._looked_up(point, t, own) for own in range(count)]
        for level, energy in enumerate(self.energies[1:].tolist(), 1):
            angle = (float(self.energies[0]) - energy) * t
            for own in range(count):
                found[own] += self._looked_up(point, t, level * count + own).turned(angle)
        return found

    @cached_property
    def _rate_of_phase(self) -> float:
        return float(self.energies[0])

    def values(self, t: float) -> Complexes:
        return np.tensordot(np.exp(-1j * (self.energies - self.energies[0]) * t), self.levels, 1)

    def _typical_kinetic_energy(self) -> float:
        return self.means()["T"]

    def _with_motion(self, scales: Scales) -> Scales:
        fastest, slowest = float(np.ptp(self.energies)), float(np.diff(self.energies).min())
        duration = math.tau * min(_SLOW_BEATS / slowest, _FAST_BEATS / fastest)
        # Of a doublet in a deep well, no run could show a beat.
        visible = duration * scales.wavenumber**2 / self.mass < 1e6
        return scales._replace(
            frequency=portable.rounded(fastest, 3),
            duration=portable.rounded(duration, 6) if visible else None,
        )

    # Every mean is a Hermitian form in the levels' phases.

    def _coherences(self, when: float | Window | None) -> Complexes:
        """Return the mean of exp(i(Eⱼ − Eₖ)t) at a time, over a window or over all time."""
        beats = np.subtract.outer(self.energies, self.energies)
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
        quadrature = self._quadrature
        levels = quadrature.padded(self.levels).reshape(*self.levels.shape[:2], -1)
        bras = levels.conj() * quadrature.volumes.ravel()
        grid = np.meshgrid(*quadrature.lines, indexing="ij")
        points = np.stack(grid, axis=-1).reshape(-1, len(grid))

        def between(kets: Complexes) -> Complexes:
            return np.asarray(np.tensordot(bras, kets, ([1, 2], [1, 2])))

        found = {
            name: between(levels * x) for name, x in zip(self.cartesian, points.T, strict=True)
        }
        with np.errstate(invalid="ignore"):
            # V may be infinite on a wall.
            kets = np.nan_to_num(acted(self._entries(points).T, levels), posinf=0, neginf=0)
        found |= {"V": between(kets), "E": np.diag(between(levels).diagonal() * self.energies)}
        return found | {"T": found["E"] - found["V"]}

    def means(self, when: float | Window | None = None) -> dict[str, float]:
        coherences, elements = self._coherences(when), self._elements
        return {
            name: float(np.sum(coherences * elements[name]).real) if name in elements else math.nan
            for name in self.quantities
        }

    @property
    def energy(self) -> float:
        return float(self.energies[0]) if self.stationary else super().energy

    def means_over(self, windows: list[Window]) -> list[dict[str, float]]:
        return [self.means(window) for window in windows]

    def masses(self, axis: Axis, windows: list[Window]) -> Floats:
        place, quadrature = self.cartesian.index(axis.name), self._quadrature
        levels = quadrature.padded(self.levels)
        marginals = [
            quadrature.marginal((bra.conj() * levels).sum(axis=1), place) for bra in levels
        ]
        elements = quadrature.binned(np.array(marginals), place, axis.edges())
        found = [np.tensordot(self._coherences(window), elements, 2).real for window in windows]
        return np.maximum(np.reshape(found, (len(windows), axis.bins)), 0)
