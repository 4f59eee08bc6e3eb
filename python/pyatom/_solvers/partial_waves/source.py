"""The discrete equation of an atom in a field, and its frames in the radial index s and in θ."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pyatom import _core
from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._solvers.grid import GridAxis, Source, frames_of
from pyatom._solvers.grid.source import Complexes, Description, Snapshot, as_pairs
from pyatom._solvers.partial_waves.hamiltonian import RadialHamiltonian
from pyatom._solvers.partial_waves.mesh import Mesh
from pyatom._solvers.refinement import as_notes

# The frames through which the partial waves are interpolated in time.
_STENCIL = 6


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

    def matrices(self) -> tuple[Complexes, Floats]:
        """Return the bands of H and S for every wave, with the absorber and less `energy`."""
        added = -self.energy - 1j * self.mesh.absorption(self.mesh.radii, self.hamiltonian.mass)
        bands, overlaps = zip(
            *(self.hamiltonian.matrices(l, added) for l in self.degrees), strict=True
        )
        return np.array(bands), np.array(overlaps)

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


class PartialWaveSource(Source):
    """Its values are g, where ψ = g × ((x ± iy) / `size`)^|m| e^{−i energy t}.

    Unlike ψ, g is even in θ about both poles, and tends to a constant at the nucleus.
    """

    components = 1
    # Near the nucleus neighbouring values differ by a part in 10⁵, and that gives the drift.
    single = False

    def __init__(self, equation: Equation, steps_per_frame: int) -> None:
        self.equation, self.steps_per_frame = equation, steps_per_frame
        self.times = np.linspace(0, equation.duration, equation.steps // steps_per_frame + 1)
        self.dt, self.size = equation.dt, equation.mesh.radius / 4
        points, waves = equation.mesh.points, len(equation.initial)
        # Four angles to a wavelength of the last wave, which holds next to nothing.
        angles = 8 * max(math.ceil(math.sqrt(waves * (waves + 2 * abs(equation.m))) / 4), 3)
        self.axes = (
            GridAxis(0.0, points - 1.0, points, "closed"),
            GridAxis(0.0, math.pi, angles, "cosine"),
        )

    @classmethod
    def read(cls, described: Mapping[str, Any], arrays: Mapping[str, Any]) -> "PartialWaveSource":
        """Undo `describe`."""
        mesh = Mesh(**described["mesh"])
        equation = Equation(
            RadialHamiltonian(mesh, np.array(arrays["potential"]), described["mass"]),
            described["m"],
            np.array(arrays["initial"]).view(np.complex128).reshape(-1, mesh.points),
            described["energy"],
            described["duration"],
            np.array(arrays["fields"]),
        )
        source = cls(equation, checks.integer("steps_per_frame", described["steps_per_frame"], 1))
        source.notes = as_notes(described["notes"])
        return source

    def describe(self) -> Description:
        equation, atom = self.equation, self.equation.hamiltonian
        described = {name: getattr(equation, name) for name in ("m", "energy", "duration")}
        described |= {"mass": atom.mass, "mesh": asdict(atom.mesh)}
        described |= {
            "steps_per_frame": self.steps_per_frame,
            "notes": [x.text for x in self.notes],
        }
        arrays = {"potential": atom.potential, "fields": equation.fields}
        return {"kind": "partial waves", **described}, arrays | {
            "initial": as_pairs(equation.initial)
        }

    def solver(self, index: int, snapshot: Snapshot | None, threads: int) -> "_Solver":
        waves = self.equation.initial if snapshot is None else snapshot["waves"]
        return _Solver(self, index, self.equation.evolution(waves, threads))

    @cached_property
    def factors(self) -> tuple[Floats, Floats]:
        """What turns u into g: a scale for each point, and the harmonics at each angle."""
        mesh, order = self.equation.mesh, abs(self.equation.m)
        scales = np.sqrt(mesh.spacings) / mesh.radii * (self.size / mesh.radii) ** order
        return scales, self.equation.harmonics(self.axes[1].nodes())

    def waves(self, index: int) -> Complexes:
        """Return u at a frame, by partial wave and then by point."""
        return frames_of(self).snapshot(index)["waves"]

    def waves_at(self, t: float) -> Complexes:
        """Return u at any time, by Lagrange's interpolation between frames."""
        place, count = t / self.times[1], min(_STENCIL, len(self.times))
        if abs(place - round(place)) < 1e-9:
            return self.waves(min(max(round(place), 0), len(self.times) - 1))
        first = min(max(int(place) + 1 - count // 2, 0), len(self.times) - count)
        near = range(first, first + count)
        weights = [math.prod((place - j) / (k - j) for j in near if j != k) for k in near]
        return np.asarray(sum(w * self.waves(k) for k, w in zip(near, weights, strict=True)))


@dataclass
class _Solver:
    """The core's evolution, standing at a frame."""

    source: PartialWaveSource
    index: int
    evolution: _core.PartialWaveEvolution

    def advance(self) -> None:
        each = self.source.steps_per_frame
        self.evolution.advance(self.source.equation.fields[self.index * each :][: each + 1])
        self.index += 1

    def values(self) -> Complexes:
        return self.evolution.on_angles(*self.source.factors).reshape(self.source.shape)

    def snapshot(self) -> Snapshot:
        return {"waves": self.evolution.psi().reshape(self.source.equation.initial.shape)}
