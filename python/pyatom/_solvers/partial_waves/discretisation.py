"""Choosing the mesh, the partial waves, the step and the absorber, and refining them by trial."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pyatom._base.checks import Floats
from pyatom._solvers import refinement
from pyatom._solvers.partial_waves.errors import KINDS, Kind, measure
from pyatom._solvers.partial_waves.field import Field, FieldScales
from pyatom._solvers.partial_waves.hamiltonian import RadialHamiltonian
from pyatom._solvers.partial_waves.mesh import Mesh
from pyatom._solvers.partial_waves.source import Equation, PartialWaveSource
from pyatom._solvers.refinement import Cost, Error

# What a step costs for each point of each partial wave, with the measuring of its errors.
_SECONDS, _BYTES = 1.5e-8, 900
# The field at every step must fit in a tape.
_MOST_STEPS = 3 * 10**6
# The mesh's shift of a level, over its kinetic energy, which mistunes a resonance.
_SHIFT = Kind("points", "The radial mesh moves the state's energy", 1e-6, 30)
_SKIPPED = Kind("dt", "The field changes within a step", math.inf, 1)
# The most that one trial refines each setting.
_GROWTH = {"points": 1.5, "partial_waves": 1.6, "dt": 2, "radius": 1.6}


class Term(NamedTuple):
    """One eigenstate in the first ψ."""

    coefficient: complex
    l: int
    energy: float
    # √(2μ⟨T⟩), which for hydrogen is also the rate at which R decays.
    wavenumber: float
    radial: Callable[[Floats], Floats]


class Problem(NamedTuple):
    """An atom in a field, before any discretisation."""

    terms: Sequence[Term]
    m: int
    mass: float
    potential: Callable[[Floats], Floats]
    # The finest length in the first ψ, the size of its smallest term, and the radius that holds it.
    length: float
    size: float
    extent: float
    field: Field
    duration: float


class Given(NamedTuple):
    """The settings that the user has fixed."""

    points: int | None
    partial_waves: int | None
    dt: float | None
    radius: float | None
    absorber: float | None


class _Plan(NamedTuple):
    radius: float
    partial_waves: int
    # The density of points and of steps, over the first guess at each.
    finer_mesh: float = 1.0
    finer_steps: float = 1.0


class _Search:
    """The trials of one problem, as `refinement.refine` takes them."""

    aims: Sequence[tuple[float, float]] = ((1, refinement.LONGEST),)

    def __init__(self, problem: Problem, given: Given, tolerance: float) -> None:
        self.problem, self.given, self.tolerance = problem, given, tolerance
        wavenumbers = [term.wavenumber for term in problem.terms]
        self.slowest, self.fastest = min(wavenumbers), max(wavenumbers)
        self.binding = self.fastest**2 / (2 * problem.mass)
        self.field = FieldScales.of(problem.field, problem.duration, self.binding, 1 / self.slowest)
        self.highest = max(term.l for term in problem.terms)

    def first(self) -> _Plan:
        """Guess the settings from the scales of the atom and the field."""
        problem, field = self.problem, self.field
        # Twice the amplitude of the quiver holds every electron that comes back within a cycle.
        quiver = field.impulse**2 / (4 * problem.mass * field.peak) if field.reverses else 0
        radius = max(np.clip(2.5 * quiver, 50 / self.slowest, 250 / self.slowest), problem.extent)
        radius, degrees = self.given.radius or float(radius), self.highest - abs(problem.m) + 6.0
        # A field that causes tunnelling carries electrons far along z, and in the length gauge
        # their angular momentum is that distance times their momentum across the field.
        if field.peak > self.slowest**3 / (24 * problem.mass):
            drift = field.impulse * problem.duration / (2 * problem.mass)
            degrees = max(degrees, self.slowest * min(radius, drift, 4 * quiver or math.inf))
        return _Plan(radius, self.given.partial_waves or 8 * math.ceil(degrees / 8))

    def _gain(self, outer: float) -> float:
        """Return the most energy that the field gives to a noticeable part of ψ."""
        field = self.field
        classical = min(0.6 * field.impulse**2 / self.problem.mass, field.peak * outer)
        return max(classical, min(field.frequency, 1e3 * self.binding))

    def mesh(self, plan: _Plan) -> Mesh:
        """Return a mesh with one point to a radian of the shortest wave expected."""
        problem, radius, core = self.problem, plan.radius, self.problem.length
        absorber = self.given.absorber or max(radius / 2, 25 / self.slowest)
        # ψ falls as r^|m|, so a larger |m| need not be followed as far in.
        nearest = min(core * (problem.m**2 + 1), problem.size)
        inner = nearest * 1e-5 ** (1 / math.sqrt(abs(problem.m) + 1))
        r = np.geomspace(inner, radius + absorber, 400)
        top = max(term.energy for term in problem.terms) + self._gain(radius + absorber)
        wavenumber = np.sqrt(2 * problem.mass * np.maximum(top - problem.potential(r), 0))
        a, c = max(7.0, 1.5 * (self.highest + 1)), max(wavenumber[-1], 1.5 * self.slowest)
        b = max(((1.5 * wavenumber - a / r - 1.5 * c) * 2 * np.sqrt(r + core)).max(), 0)
        mesh = Mesh(a, float(b), float(c), core, inner, radius, absorber)
        return mesh.with_points(self.given.points or math.ceil(mesh.points * plan.finer_mesh))

    def steps(self, plan: _Plan, outer: float) -> tuple[int, int]:
        """Return the number of steps, which is even, and how many of them make a frame."""
        energies, duration = [term.energy for term in self.problem.terms], self.problem.duration
        rates = (
            10 * max(self.binding, np.ptp(energies)),
            2 * self.field.frequency,
            self._gain(outer),
            self.field.peak * outer / 3,
        )
        frames = 2 * max(math.ceil(duration * max(rates) / 2), 8)
        if self.given.dt is None:
            each = round(plan.finer_steps)
            return frames * each, each
        each = max(1, int(duration / self.given.dt / frames))
        return 2 * each * max(math.ceil(duration / self.given.dt / (2 * each) - 1e-9), 2), each

    def cost(self, plan: _Plan) -> Cost:
        mesh, waves = self.mesh(plan), plan.partial_waves
        values, (steps, _) = mesh.points * waves, self.steps(plan, mesh.outer)
        what = f"{mesh.points:,} points, {waves:,} partial waves and {steps:.3g} steps"
        remedy = "shorten the duration, weaken the field, or lower radius, points or partial_waves"
        if not (allowed := steps <= _MOST_STEPS):
            remedy += f", and take at most {_MOST_STEPS:,} steps"
        return Cost((values + 2000) * steps * _SECONDS, values * _BYTES, what, remedy, allowed)

    def finer(self, plan: _Plan, factors: Mapping[str, float]) -> _Plan:
        waves = math.ceil(factors.get("partial_waves", 1) * plan.partial_waves / 8) * 8
        return _Plan(
            plan.radius * factors.get("radius", 1),
            waves if "partial_waves" in factors else plan.partial_waves,
            plan.finer_mesh * factors.get("points", 1),
            math.ceil(plan.finer_steps * factors.get("dt", 1)),
        )

    def attempt(self, plan: _Plan) -> tuple[PartialWaveSource, list[Error]]:
        """Solve, and measure the errors. A trial ends early once one is past the tolerance."""
        mesh = self.mesh(plan)
        steps, each = self.steps(plan, mesh.outer)
        equation, shift = _equation(self.problem, mesh, plan.partial_waves, steps)
        source = PartialWaveSource(equation, each)
        now = Given(mesh.points, plan.partial_waves, equation.dt, mesh.radius, mesh.absorber)

        def error(kind: Kind, measured: float) -> Error:
            (setting, cause, aim, weight), size = kind, kind.weight * measured
            if getattr(self.given, setting) or (setting == "radius" and self.given.absorber):
                verb = "lower" if setting == "dt" else "raise"
                return Error(size, cause, f"{verb} {setting} from {getattr(now, setting):.4g}")
            remedy = f"shorten the duration, weaken the field, or fix {setting}= yourself"
            return Error(size, cause, remedy, (setting,), 2, _GROWTH[setting], weight * aim)

        errors = [error(_SHIFT if plan.finer_mesh < 3 else _SHIFT._replace(aim=math.inf), shift)]
        if errors[0].settings and errors[0].size > self.tolerance:
            return source, errors
        # Both solutions that measure the step's error may pass over such a field.
        if equation.dt * self.field.frequency > math.pi:
            errors.append(error(_SKIPPED, 1))
        # With no setting fixed, no error past the tolerance can be accepted.
        most = math.inf if any(self.given) else self.tolerance
        found = [*map(error, KINDS, measure(equation, self.problem.field(steps // 2), most))]
        # Too few partial waves or points spoil the other measures, so they come first.
        needed = max([self.tolerance, *(x.size for x in found if not x.settings)])
        spoiling = [x for x in found[:2] if x.size > needed]
        return source, errors + (spoiling[:1] or found)


def _equation(problem: Problem, mesh: Mesh, waves: int, steps: int) -> tuple[Equation, float]:
    """Return the equation, and how far its mesh moves the energies of the first ψ."""
    r = mesh.radii
    hamiltonian = RadialHamiltonian(mesh, problem.potential(r), problem.mass)
    initial, miss = np.zeros((waves, mesh.points), complex), 0.0
    for term in problem.terms:
        u = hamiltonian.eigenstate(term.l, term.energy, r * term.radial(r) / np.sqrt(mesh.spacings))
        initial[term.l - abs(problem.m)] += term.coefficient * u
        level = hamiltonian.kinetic_energy(term.l, u[None].astype(complex))
        level += float(hamiltonian.weights @ (u * u * hamiltonian.potential))
        miss = max(miss, abs(level - term.energy) * 2 * problem.mass / term.wavenumber**2)
    energy = sum(abs(term.coefficient) ** 2 * term.energy for term in problem.terms)
    fields = problem.field(steps)
    return Equation(hamiltonian, problem.m, initial, energy, problem.duration, fields), miss


def discretise(problem: Problem, given: Given, tolerance: float) -> PartialWaveSource:
    """Solve the problem, and refine the settings that were not given until the errors are small."""
    search = _Search(problem, given, tolerance)
    source, notes = refinement.refine(search, search.first(), tolerance)
    source.notes = notes
    return source
