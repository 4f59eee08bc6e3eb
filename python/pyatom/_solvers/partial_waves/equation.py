"""The discrete Schrödinger equation of an atom in a field, as plain data."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pyatom import _core
from pyatom._base.checks import Floats
from pyatom._solvers.partial_waves.hamiltonian import Complexes, RadialHamiltonian
from pyatom._solvers.partial_waves.mesh import Mesh


def _real_view(values: Any) -> Floats:
    return np.ascontiguousarray(values, np.complex128).view(np.float64)


@dataclass(frozen=True, eq=False)
class Equation:
    """The atom, its first ψ and the field. The phase e^{−i energy t} is left out of ψ."""

    hamiltonian: RadialHamiltonian
    m: int
    # u at t = 0, by partial wave from ℓ = |m| up, and then by point.
    initial: Complexes
    energy: float
    duration: float
    # The field at the start of each step, and at the end of the last.
    fields: Floats

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "propagator"}

    @property
    def mesh(self) -> Mesh:
        """The radial mesh."""
        return self.hamiltonian.mesh

    @property
    def steps(self) -> int:
        """The number of steps."""
        return len(self.fields) - 1

    @property
    def dt(self) -> float:
        """The time step."""
        return self.duration / self.steps

    @property
    def degrees(self) -> range:
        """The ℓ of each partial wave."""
        return range(abs(self.m), abs(self.m) + len(self.initial))

    @property
    def couplings(self) -> Floats:
        """The element of cos θ between each partial wave and the next."""
        l = np.array(self.degrees[1:], float)
        return np.asarray(np.sqrt((l**2 - self.m**2) / (4 * l**2 - 1)))

    @cached_property
    def absorption(self) -> Floats:
        """W of the absorber −iW, at each point."""
        return np.asarray(self.mesh.absorption(self.mesh.radii, self.hamiltonian.mass))

    def matrices(self) -> tuple[Complexes, Floats]:
        """Return the bands of H and S for every wave, with the absorber and less `energy`."""
        added = -self.energy - 1j * self.absorption
        bands, overlaps = zip(
            *(self.hamiltonian.matrices(l, added) for l in self.degrees), strict=True
        )
        return np.array(bands), np.array(overlaps)

    @cached_property
    def propagator(self) -> _core.PartialWavePropagator:
        """The core's factorised step."""
        bands, overlaps = self.matrices()
        return _core.PartialWavePropagator(
            self.mesh.radii, self.couplings, _real_view(bands), overlaps, self.dt
        )

    def evolution(self, waves: Complexes, threads: int) -> _core.PartialWaveEvolution:
        """Return the core's copy of some partial waves, ready to be stepped."""
        return _core.PartialWaveEvolution(self.propagator, _real_view(waves), threads)

    def harmonics(self, theta: Floats) -> Floats:
        """Return Y_ℓm / sin^|m| θ at φ = 0, by wave and then by angle, by their recurrence in ℓ."""
        order, cos = abs(self.m), np.cos(theta)
        square = np.prod(1 + 0.5 / np.arange(1, order + 1)) / (4 * np.pi)
        rows = [np.zeros_like(cos), np.full_like(cos, (-1) ** max(self.m, 0) * np.sqrt(square))]
        for below, above in zip((0.0, *self.couplings), self.couplings, strict=False):
            rows.append((cos * rows[-1] - below * rows[-2]) / above)
        return np.array(rows[1:])

    def describe(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        """Return the numbers and arrays that rebuild it."""
        numbers = {name: getattr(self, name) for name in ("m", "energy", "duration")}
        numbers |= {"mass": self.hamiltonian.mass, "mesh": asdict(self.mesh)}
        arrays = {"potential": self.hamiltonian.potential, "fields": self.fields}
        return numbers, arrays | {"initial": _real_view(self.initial)}

    @classmethod
    def restore(cls, numbers: Mapping[str, Any], arrays: Mapping[str, Floats]) -> "Equation":
        """Undo `describe`."""
        mesh = Mesh(**numbers["mesh"])
        return cls(
            RadialHamiltonian(mesh, np.array(arrays["potential"]), numbers["mass"]),
            numbers["m"],
            np.array(arrays["initial"]).view(np.complex128).reshape(-1, mesh.points),
            numbers["energy"],
            numbers["duration"],
            np.array(arrays["fields"]),
        )
