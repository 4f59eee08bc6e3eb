"""Choosing the mesh, the partial waves, the step and the absorber, and refining them by trial."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pyatom._base import limits
from pyatom._base.checks import Floats
from pyatom._partial_waves.equation import Equation
from pyatom._partial_waves.errors import AIMS, LIMITS, Errors, measure
from pyatom._partial_waves.field import Field, FieldScales
from pyatom._partial_waves.hamiltonian import RadialHamiltonian
from pyatom._partial_waves.mesh import Mesh

# What a step costs for each point of each partial wave, with the measuring of its errors.
_SECONDS, _BYTES = 1.5e-8, 900
# The time of a solution that is announced, and the longest that is begun, in seconds.
_LONG, _LONGEST = 120, 3600
_MOST_TRIALS = 10
# The field at every step must fit in a tape.
_MOST_STEPS = 3 * 10**6
# How far the mesh may move the energy of a level, over its kinetic energy: the aim, and the limit.
_LEVEL_ERRORS = (1e-6, 1e-4)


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


@dataclass(frozen=True)
class _Settings:
    radius: float
    partial_waves: int
    # The density of points and of steps, over the first guess at each.
    finer_mesh: float = 1.0
    finer_steps: float = 1.0


class Discretised(NamedTuple):
    """An equation, how many of its steps may pass between frames, and what is wrong with it."""

    equation: Equation
    steps_per_frame: int
    notes: tuple[str, ...]


class _Choice:
    """The first guess at the settings, from the scales of the atom and the field."""

    def __init__(self, problem: Problem, given: Given) -> None:
        self.problem, self.given = problem, given
        wavenumbers = [term.wavenumber for term in problem.terms]
        self.slowest, self.fastest = min(wavenumbers), max(wavenumbers)
        self.binding = self.fastest**2 / (2 * problem.mass)
        self.field = FieldScales.of(problem.field, problem.duration, self.binding, 1 / self.slowest)
        self.highest = max(term.l for term in problem.terms)

    def first(self) -> _Settings:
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
        return _Settings(radius, self.given.partial_waves or 8 * math.ceil(degrees / 8))

    def _gain(self, outer: float) -> float:
        """Return the most energy that the field gives to a noticeable part of ψ."""
        field = self.field
        classical = min(0.6 * field.impulse**2 / self.problem.mass, field.peak * outer)
        return max(classical, min(field.frequency, 1e3 * self.binding))

    def mesh(self, settings: _Settings) -> Mesh:
        """Return a mesh with one point to a radian of the shortest wave expected."""
        problem, radius, core = self.problem, settings.radius, self.problem.length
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
        return mesh.with_points(self.given.points or math.ceil(mesh.points * settings.finer_mesh))

    def steps(self, settings: _Settings, outer: float) -> tuple[int, int]:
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
            each = round(settings.finer_steps)
            return frames * each, each
        each = max(1, int(duration / self.given.dt / frames))
        return 2 * each * max(math.ceil(duration / self.given.dt / (2 * each) - 1e-9), 2), each


def _affordable(values: int, steps: int) -> bool:
    fits = values * _BYTES < limits.memory() / 2 and steps <= _MOST_STEPS
    return fits and _seconds(values, steps) < _LONGEST


def _seconds(values: int, steps: int) -> float:
    return (values + 2000) * steps * _SECONDS


def _require_affordable(points: int, waves: int, steps: int) -> None:
    what = f"{points:,} points, {waves:,} partial waves and {steps:.3g} steps"
    remedy = "shorten the duration, weaken the field, or lower radius, points or partial_waves"
    seconds = _seconds(points * waves, steps)
    limits.require_memory(points * waves * _BYTES, what, remedy)
    if seconds > _LONGEST:
        raise ValueError(f"{what} would take about {seconds / 3600:.2g} hours to solve: {remedy}")
    if steps > _MOST_STEPS:
        raise ValueError(f"{what} are too many: shorten the duration to {_MOST_STEPS:,} steps")
    if seconds > _LONG:
        text = f"{what} will take about {seconds / 60:.0f} minutes to solve, and as long in a run."
        warnings.warn(text, stacklevel=4)


def _equation(problem: Problem, mesh: Mesh, waves: int, steps: int) -> tuple[Equation, float]:
    """Return the equation, and how far its mesh moves the energies of the first ψ."""
    r = mesh.radii
    hamiltonian = RadialHamiltonian(mesh, problem.potential(r), problem.mass)
    initial, miss = np.zeros((waves, mesh.points), complex), 0.0
    for term in problem.terms:
        u = hamiltonian.eigenstate(term.l, term.energy, r * term.radial(r) / np.sqrt(mesh.spacings))
        initial[term.l - abs(problem.m)] += term.coefficient * u
        own = hamiltonian.kinetic_energy(term.l, u[None].astype(complex))
        own += float(hamiltonian.weights @ (u * u * hamiltonian.potential))
        miss = max(miss, abs(own - term.energy) * 2 * problem.mass / term.wavenumber**2)
    energy = sum(abs(term.coefficient) ** 2 * term.energy for term in problem.terms)
    fields = problem.field(np.linspace(0, problem.duration, steps + 1))
    return Equation(hamiltonian, problem.m, initial, energy, problem.duration, fields), miss


def _refined(settings: _Settings, errors: Errors, aims: Errors) -> _Settings:
    """Return settings that are finer wherever an error passes its aim."""
    # Too few partial waves or points spoil the other measures, so they come first.
    if errors.partial_waves > aims.partial_waves:
        return replace(settings, partial_waves=8 * math.ceil(1.6 * settings.partial_waves / 8))
    if errors.points > aims.points:
        return replace(settings, finer_mesh=1.5 * settings.finer_mesh)
    if errors.dt > aims.dt:
        settings = replace(settings, finer_steps=2 * settings.finer_steps)
    if errors.radius > aims.radius:
        settings = replace(settings, radius=1.6 * settings.radius)
    return settings


def _notes(equation: Equation, errors: Errors, miss: float, frequency: float) -> tuple[str, ...]:
    mesh, waves = equation.mesh, len(equation.initial)
    texts = (
        f"The radial mesh is too coarse for {errors.points:.1e} of the probability: "
        f"raise points from {mesh.points}.",
        f"The last two partial waves hold {errors.partial_waves:.1e} of the probability: "
        f"raise partial_waves from {waves}.",
        f"The time step leaves an error of {errors.dt:.1e} in ψ: lower dt from {equation.dt:.3g}.",
        f"A share of {errors.radius:.1e} meets the absorber too slowly, and is reflected or was "
        f"still bound: raise radius from {mesh.radius:.4g}, and absorber from {mesh.absorber:.4g}.",
    )
    notes = [text for text, error, most in zip(texts, errors, LIMITS, strict=True) if error > most]
    if miss > _LEVEL_ERRORS[1]:
        notes.append(
            f"The radial mesh moves the state's energy by {miss:.1e} of its kinetic energy: "
            f"raise points from {mesh.points}, or radius from {mesh.radius:.4g}."
        )
    # Both solutions that measure the step's error may pass over such a field.
    if equation.dt * frequency > math.pi:
        notes.append(f"The field changes within a step: lower dt to {1 / frequency:.2g} or less.")
    return tuple(notes)


def discretise(problem: Problem, given: Given) -> Discretised:
    """Solve the problem, and refine the settings that were not given until the errors are small."""
    choice, never = _Choice(problem, given), Errors(*[math.inf] * 4)
    aims = AIMS._replace(**{name: math.inf for name in AIMS._fields if getattr(given, name)})
    settings, aims = choice.first(), aims._replace(radius=math.inf) if given.absorber else aims

    def sizes(own: _Settings) -> tuple[Mesh, int, int]:
        mesh = choice.mesh(own)
        return mesh, *choice.steps(own, mesh.outer)

    for trial in range(_MOST_TRIALS + 1):
        mesh, steps, each = sizes(settings)
        _require_affordable(mesh.points, settings.partial_waves, steps)
        equation, miss = _equation(problem, mesh, settings.partial_waves, steps)
        last = trial == _MOST_TRIALS
        if miss > _LEVEL_ERRORS[0] and not given.points and settings.finer_mesh < 3 and not last:
            settings = replace(settings, finer_mesh=1.5 * settings.finer_mesh)
            continue
        errors = measure(equation, limits.cores(), never if last else aims)
        if last or (finer := _refined(settings, errors, aims)) == settings:
            break
        mesh, steps, _ = sizes(finer)
        if not _affordable(mesh.points * finer.partial_waves, steps):
            errors = measure(equation, limits.cores(), never)
            break
        settings = finer
    return Discretised(equation, each, _notes(equation, errors, miss, choice.field.frequency))
