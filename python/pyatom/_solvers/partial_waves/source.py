"""The discrete equation of an atom in a field, and its frames in the radial index s and in θ."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval, polyvander
from numpy.typing import NDArray

from pyatom import _core
from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._solvers.grid import Source, frames_of
from pyatom._solvers.grid.box import GridAxis
from pyatom._solvers.grid.source import Complexes, Description, Snapshot, as_pairs
from pyatom._solvers.partial_waves.hamiltonian import Mesh, RadialHamiltonian
from pyatom._solvers.refinement import as_notes

# The frames through which the partial waves are interpolated in time.
_STENCIL = 6


@dataclass(eq=False)
class PartialWaveSource(Source):
    """The atom, its first ψ and the field. Its frames hold g, on a grid in s and θ.

    Here ψ = g × ((x ± iy) / `size`)^|m| e^{−i energy t}. Unlike ψ, g is even in θ about both poles,
    and tends to a constant at the nucleus.
    """

    hamiltonian: RadialHamiltonian
    m: int
    # u at t = 0, by partial wave from ℓ = |m| up, and then by point.
    initial: Complexes
    energy: float
    duration: float
    # The field at the start of each step, and at the end of the last.
    fields: Floats
    steps_per_frame: int
    absorbs: bool = True

    components = 1
    # Near the nucleus neighbouring values differ by a part in 10⁵, and that gives the drift.
    single = False

    def __post_init__(self) -> None:
        self.mesh, self.steps = self.hamiltonian.mesh, len(self.fields) - 1
        self.dt: float = self.duration / self.steps
        self.times = np.linspace(0, self.duration, self.steps // self.steps_per_frame + 1)
        self.phases, self.size = np.zeros_like(self.times), self.mesh.radius / 4
        points, waves, order = self.mesh.points, len(self.initial), abs(self.m)
        # The ℓ of each partial wave, and the element of cos θ between each and the next.
        self.degrees = range(order, order + waves)
        l = np.array(self.degrees[1:], float)
        self.couplings = np.sqrt((l**2 - order**2) / (4 * l**2 - 1))
        # Four angles to a wavelength of the last wave, which holds next to nothing.
        angles = 8 * max(math.ceil(math.sqrt(waves * (waves + 2 * order)) / 4), 3)
        radial = GridAxis(0.0, points - 1.0, points, "closed")
        self.axes = radial, GridAxis(0.0, math.pi, angles, "cosine")

    def __getstate__(self) -> dict[str, Any]:
        return {x: own for x, own in vars(self).items() if x not in ("propagator", "_levels")}

    @classmethod
    def read(cls, described: Mapping[str, Any], arrays: Mapping[str, Any]) -> "PartialWaveSource":
        """Undo `describe`."""
        mesh = Mesh(**described["mesh"])
        source = cls(
            RadialHamiltonian(mesh, np.array(arrays["potential"]), described["mass"]),
            described["m"],
            np.array(arrays["initial"]).view(np.complex128).reshape(-1, mesh.points),
            described["energy"],
            described["duration"],
            np.array(arrays["fields"]),
            checks.integer("steps_per_frame", described["steps_per_frame"], 1),
        )
        source.notes = as_notes(described["notes"])
        return source

    def describe(self) -> Description:
        atom, initial = self.hamiltonian, as_pairs(self.initial)
        described = {"kind": "partial waves", "mass": atom.mass, "mesh": asdict(atom.mesh)}
        described |= {x: getattr(self, x) for x in ("m", "energy", "duration", "steps_per_frame")}
        described["notes"] = [note.text for note in self.notes]
        return described, {"potential": atom.potential, "fields": self.fields, "initial": initial}

    @property
    def settings(self) -> dict[str, float]:
        """Its settings, by the names of `drive`'s arguments."""
        sizes = {"points": self.mesh.points, "partial_waves": len(self.initial), "dt": self.dt}
        return sizes | {"radius": self.mesh.radius, "absorber": self.mesh.absorber}

    def matrices(self) -> tuple[Complexes, Floats]:
        """Return the bands of H and S for every wave, with the absorber and less `energy`."""
        absorption = self.mesh.absorption(self.mesh.radii, self.hamiltonian.mass)
        added = -self.energy - 1j * (absorption * self.absorbs)
        pairs = [self.hamiltonian.matrices(l, added) for l in self.degrees]
        return np.array([h for h, _ in pairs]), np.array([s for _, s in pairs])

    @cached_property
    def propagator(self) -> _core.PartialWavePropagator:
        """The core's factorised step."""
        bands, overlaps = self.matrices()
        return _core.PartialWavePropagator(
            self.mesh.radii, self.couplings, as_pairs(bands), overlaps, self.dt
        )

    def evolution(self, waves: Complexes, threads: int) -> _core.PartialWaveEvolution:
        """Return the core's copy of some partial waves, ready to be stepped."""
        return _core.PartialWaveEvolution(self.propagator, as_pairs(waves), threads)

    def harmonics(self, theta: Floats) -> Floats:
        """Return Y_ℓm / sin^|m| θ at φ = 0, by wave and then by angle, by their recurrence in ℓ."""
        order, cos = abs(self.m), np.cos(theta)
        square = np.prod(1 + 0.5 / np.arange(1, order + 1)) / (4 * np.pi)
        rows = [np.zeros_like(cos), np.full_like(cos, (-1) ** max(self.m, 0) * np.sqrt(square))]
        for below, above in zip((0.0, *self.couplings), self.couplings, strict=False):
            rows.append((cos * rows[-1] - below * rows[-2]) / above)
        return np.array(rows[1:])

    def solver(self, index: int, snapshot: Snapshot | None, threads: int) -> "_Solver":
        waves = self.initial if snapshot is None else snapshot["waves"]
        return _Solver(self, index, self.evolution(waves, threads))

    @cached_property
    def factors(self) -> tuple[Floats, Floats]:
        """What turns u into g: a scale for each point, and the harmonics at each angle."""
        mesh, order = self.mesh, abs(self.m)
        scales = np.sqrt(mesh.spacings) / mesh.radii * (self.size / mesh.radii) ** order
        return scales, self.harmonics(self.axes[1].nodes())

    def waves(self, index: int) -> Complexes:
        """Return u at a frame, by partial wave and then by point."""
        return frames_of(self).snapshot(index)["waves"]

    def stencils(self, times: Floats) -> tuple[NDArray[np.intp], Floats, Floats]:
        """Return the frames about each time, and Lagrange's weights for a value and for its d²/dt².

        Each is given as [time, frame].
        """
        places, count = times / self.times[1], min(_STENCIL, len(self.times))
        first = np.clip(places.astype(np.intp) + 1 - count // 2, 0, len(self.times) - count)
        nodes = np.arange(count) - (count - 1) / 2
        # Each column holds the coefficients of one of Lagrange's polynomials.
        basis, x = np.linalg.inv(polyvander(nodes, count - 1)), places - first + nodes[0]
        bends = polyder(basis, 2, 1 / self.times[1])
        return first[:, None] + np.arange(count), polyval(x, basis).T, polyval(x, bends).T

    def waves_at(self, t: float) -> Complexes:
        """Return u at any time, by interpolation between frames."""
        if abs((place := t / self.times[1]) - round(place)) < 1e-9:
            return self.waves(min(max(round(place), 0), len(self.times) - 1))
        (near,), (weights,), _ = self.stencils(np.array([t]))
        return np.asarray(sum(w * self.waves(k) for k, w in zip(near, weights, strict=True)))

    @cached_property
    def _levels(self) -> list[Floats]:
        return [self.hamiltonian.bound_states(l) * self.hamiltonian.weights for l in self.degrees]

    def populations(self, u: Complexes) -> dict[tuple[int, int], float]:
        """Return the share of each field-free level (n, ℓ), where n is its nodes + ℓ + 1."""
        shares = {
            (nodes + l + 1, l): float(abs(amplitude) ** 2)
            for l, wave, states in zip(self.degrees, u, self._levels, strict=True)
            for nodes, amplitude in enumerate(states @ wave)
        }
        return dict(sorted(shares.items()))

    def in_highest_levels(self, u: Complexes) -> float:
        """Return the share in the last level of each ℓ, if a larger mesh might hold further ones.

        The levels of a short-range V end by themselves, with one that lies well within the mesh.
        """
        atom, far, share = self.hamiltonian, self.mesh.radii > self.mesh.radius / 2, 0.0
        for l, wave, states in zip(self.degrees, u, self._levels, strict=True):
            reaches = (states[-1:] ** 2 @ (far / atom.weights)).sum() > 0.01
            if reaches or len(states) == atom.most_levels(l):
                share += float(np.sum(np.abs(states[-1:] @ wave) ** 2))
        return share


@dataclass
class _Solver:
    """The core's evolution, standing at a frame."""

    source: PartialWaveSource
    index: int
    evolution: _core.PartialWaveEvolution

    def advance(self) -> None:
        each = self.source.steps_per_frame
        self.evolution.advance(self.source.fields[self.index * each :][: each + 1])
        self.index += 1

    def values(self) -> Complexes:
        return self.evolution.on_angles(*self.source.factors).reshape(self.source.shape)

    def snapshot(self) -> Snapshot:
        return {"waves": self.evolution.psi().reshape(self.source.initial.shape)}
