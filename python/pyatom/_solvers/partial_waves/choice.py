"""Choosing the mesh, the partial waves, the step and the absorber, by the errors of trials."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from pyatom import _core
from pyatom._base import given_units, limits
from pyatom._base.checks import Floats
from pyatom._solvers import refinement
from pyatom._solvers.grid.box import GridAxis
from pyatom._solvers.grid.fields import Field
from pyatom._solvers.grid.sampling import sample_potential
from pyatom._solvers.grid.source import Complexes
from pyatom._solvers.partial_waves.hamiltonian import Mesh, RadialHamiltonian
from pyatom._solvers.partial_waves.source import PartialWaveSource
from pyatom._solvers.refinement import Cost, Error

# From a number of equal steps to the field at their ends.
FieldSamples = Callable[[int], Floats]

# The fewest and the most times at which the field is surveyed.
_SAMPLES = (2**15, 2**21)
# The chance of absorbing a photon above the highest frequency that is resolved.
_NEGLECTED = 1e-6
# The pairs of steps between two looks at ψ.
_INTERVAL = 4
# What a step costs for each point of each partial wave, with the measuring of its errors.
_SECONDS, _BYTES = 1.5e-8, 900
# The field at every step must fit in a tape.
_MOST_STEPS = 3 * 10**6
# The most that one trial refines each setting.
_GROWTH = {"points": 1.5, "partial_waves": 1.6, "dt": 2, "radius": 1.6}


class _FieldScales(NamedTuple):
    """What a field can do to an electron."""

    peak: float
    # The highest frequency at which it drives the atom noticeably.
    frequency: float
    # The largest momentum that it gives to a free electron.
    impulse: float
    # Whether it turns round, and so brings electrons back.
    reverses: bool

    @classmethod
    def of(cls, field: FieldSamples, duration: float, energy: float, size: float) -> "_FieldScales":
        """Measure a field, for an atom of this binding energy and size."""
        wanted = np.clip(64 * duration * energy, *_SAMPLES)
        count = 2 ** math.ceil(math.log2(wanted))
        values, dt = field(count - 1), duration / (count - 1)
        peak = float(np.abs(values).max())
        if peak == 0:
            return cls(0.0, 0.0, 0.0, False)
        # The field starts at t = 0, but does not stop at the end, so it is mirrored there.
        spectrum = np.abs(np.fft.rfft(np.append(values, values[::-1]), 4 * count) * dt) ** 2 / 2
        frequencies = math.tau * np.fft.rfftfreq(4 * count, dt)
        # First-order perturbation theory, with hydrogen's fall of the dipole strength.
        strength = size**2 / energy * (energy / np.maximum(frequencies, energy)) ** 4
        beyond = np.cumsum((spectrum * strength)[::-1])[::-1] * frequencies[1]
        frequency = frequencies[beyond >= _NEGLECTED * min(1, 100 * beyond[0])][-1]
        # A kick that is too short for any wave to follow acts as it would over a longer time.
        span = max(int(0.2 / (frequency * dt + 1 / count)), 1)
        peak = float(np.abs(ndimage.uniform_filter1d(values, span)).max())
        impulse = np.ptp(np.append(0, np.cumsum(values))) * dt
        reverses = min(values.max(), -values.min()) > 0.1 * peak
        return cls(peak, float(frequency), float(impulse), bool(reverses))


def _text(setting: str, source: PartialWaveSource) -> str:
    """Write a setting as the user would give it."""
    if setting in ("points", "partial_waves"):
        return f"{source.settings[setting]:.4g}"
    return given_units.text(source.settings[setting], "time" if setting == "dt" else "length")


class _Kind(NamedTuple):
    """A measure of error, with its aim and the error in a probability that a unit of it brings."""

    setting: str
    cause: str
    aim: float
    weight: float


# The mesh's shift of a level, over its kinetic energy, which mistunes a resonance.
_SHIFT = _Kind("points", "The radial mesh moves the state's energy", 1e-6, 30)
_SKIPPED = _Kind("dt", "The field changes within a step", math.inf, 1)
_KINDS = (
    # The share of the probability in the last two partial waves, and in waves too short to resolve.
    _Kind("partial_waves", "The last two partial waves hold too much probability", 1e-7, 300),
    _Kind("points", "The radial mesh is too coarse", 1e-6, 30),
    # The norm of the error in ψ, apart from a phase.
    _Kind("dt", "The time step is too long", 5e-4, 1),
    # The share that met the absorber too slowly, and that in the highest bound levels at the end.
    _Kind("radius", "ψ meets the absorber too slowly, and is reflected or still bound", 1e-4, 3),
    _Kind(
        "radius", "The mesh is too small to tell the highest levels from ionisation", math.inf, 0.5
    ),
)


def _reflected(source: PartialWaveSource, u: Complexes, edge: int) -> float:
    """Return about the share of the wave now entering the absorber that it does not take in."""
    mesh, near, far = source.mesh, u[:, edge - 1], u[:, edge]
    density = (np.abs(near) ** 2 + np.abs(far) ** 2).sum() / 2
    if density < 1e-200:
        return 0.0
    # The wave's phase and size change by this much in a spacing, whichever way it moves.
    change = np.sqrt((np.abs(far - near) ** 2).sum() / density)
    wavelengths = change / mesh.spacings[edge] * mesh.absorber / (2 * np.pi)
    return float(100.0**-wavelengths)


def _measure(source: PartialWaveSource, doubled: Floats, give_up: float) -> list[float]:
    """Return the largest of each of the `_KINDS`, or that so far once an error passes `give_up`.

    The step's error is Richardson's estimate, from a second solution with steps twice as long,
    whose fields are `doubled`.
    """
    mesh, weights = source.mesh, source.hamiltonian.weights
    edge = int(np.clip(np.searchsorted(mesh.radii, mesh.radius), 10, mesh.points - 1))
    coarse = replace(source, fields=doubled)
    solutions = [(x, x.evolution(x.initial, limits.cores())) for x in (source, coarse)]

    def inner(a: Complexes, b: Complexes, within: slice = slice(edge)) -> complex:
        return complex(np.einsum("lr,lr,r->", a[:, within].conj(), b[:, within], weights[within]))

    # The two solutions spread a sudden kick over their own steps, and are compared only after it.
    amid = ndimage.maximum_filter1d(~np.isclose(doubled, source.fields[::2], 1e-9, 1e-12), 3)
    errors, norm = np.zeros(len(_KINDS)), 1.0
    for first in range(0, coarse.steps, _INTERVAL):
        for (stepped, evolution), each in zip(solutions, (2, 1), strict=True):
            evolution.advance(stepped.fields[each * first : each * (first + _INTERVAL) + 1])
        u, rough = (evolution.psi().reshape(-1, mesh.points) for _, evolution in solutions)
        # The eighth difference passes waves of three points or fewer, and hardly those of six.
        short = np.diff(u[:, : edge + 4], 8) / 2**8
        difference = u - rough * np.exp(1j * np.angle(inner(rough, u)))
        difference *= not amid[first + _INTERVAL : -1][:1].any()
        before, norm = norm, inner(u, u, slice(None)).real
        now = (
            inner(u[-2:], u[-2:]).real * source.fields.any(),
            (np.abs(short) ** 2 * weights[4 : 4 + short.shape[1]]).sum(),
            np.sqrt(inner(difference, difference).real) / 3,
        )
        errors[:3] = np.fmax(errors[:3], now)
        errors[3] += max(before - norm, 0) * _reflected(source, u, edge)
        if any(size * kind.weight > give_up for size, kind in zip(errors, _KINDS, strict=True)):
            return [*errors.tolist()]
    return [*errors[:4].tolist(), source.in_highest_levels(u)]


class Term(NamedTuple):
    """One eigenstate in the first ψ."""

    coefficient: complex
    l: int
    energy: float
    # √(2μ⟨T⟩), which for hydrogen is also the rate at which R decays.
    wavenumber: float
    orbital: _core.Orbital


class _Plan(NamedTuple):
    radius: float
    partial_waves: int
    # The density of points and of steps, over the first guess at each.
    finer_mesh: float = 1.0
    finer_steps: float = 1.0


@dataclass
class Problem:
    """An atom in a field, and its trials as `refinement.refine` takes them."""

    terms: Sequence[Term]
    m: int
    mass: float
    potential: Callable[[Floats], Floats]
    # Whether V is known to have no step.
    smooth: bool
    # The finest length in the first ψ, the size of its smallest term, and the radius that holds it.
    length: float
    size: float
    extent: float
    field: FieldSamples
    duration: float
    # The settings that the user has fixed, by the names of `PartialWaveSource.settings`.
    given: Mapping[str, Any]
    tolerance: float
    aims: Sequence[tuple[float, float]] = ((1, refinement.LONGEST),)

    def __post_init__(self) -> None:
        wavenumbers = [term.wavenumber for term in self.terms]
        self.slowest, self.fastest = min(wavenumbers), max(wavenumbers)
        self.binding = self.fastest**2 / (2 * self.mass)
        self.scales = _FieldScales.of(self.field, self.duration, self.binding, 1 / self.slowest)
        self.highest = max(term.l for term in self.terms)

    def solve(self) -> PartialWaveSource:
        """Solve, and refine the settings that were not given until the errors are small."""
        source, notes = refinement.refine(self, self._first(), self.tolerance)
        source.notes = notes
        return source

    def _first(self) -> _Plan:
        """Guess the settings from the scales of the atom and the field."""
        field = self.scales
        # Twice the amplitude of the quiver holds every electron that comes back within a cycle.
        quiver = field.impulse**2 / (4 * self.mass * field.peak) if field.reverses else 0
        radius = max(np.clip(2.5 * quiver, 50 / self.slowest, 250 / self.slowest), self.extent)
        radius, degrees = self.given.get("radius", float(radius)), self.highest - abs(self.m) + 6.0
        # A field that causes tunnelling carries electrons far along z, and in the length gauge
        # their angular momentum is that distance times their momentum across the field.
        if field.peak > self.slowest**3 / (24 * self.mass):
            drift = field.impulse * self.duration / (2 * self.mass)
            degrees = max(degrees, self.slowest * min(radius, drift, 4 * quiver or math.inf))
        return _Plan(radius, self.given.get("partial_waves", 8 * math.ceil(degrees / 8)))

    def _gain(self, outer: float) -> float:
        """Return the most energy that the field gives to a noticeable part of ψ."""
        field = self.scales
        classical = min(0.6 * field.impulse**2 / self.mass, field.peak * outer)
        return max(classical, min(field.frequency, 1e3 * self.binding))

    def mesh(self, plan: _Plan) -> Mesh:
        """Return a mesh with one point to a radian of the shortest wave expected."""
        radius, core = plan.radius, self.length
        absorber = self.given.get("absorber", max(radius / 2, 25 / self.slowest))
        # ψ falls as r^|m|, so a larger |m| need not be followed as far in.
        nearest = min(core * (self.m**2 + 1), self.size)
        inner = nearest * 1e-5 ** (1 / math.sqrt(abs(self.m) + 1))
        r = np.geomspace(inner, radius + absorber, 400)
        top = max(term.energy for term in self.terms) + self._gain(radius + absorber)
        wavenumber = np.sqrt(2 * self.mass * np.maximum(top - self.potential(r), 0))
        a, c = max(7.0, 1.5 * (self.highest + 1)), max(wavenumber[-1], 1.5 * self.slowest)
        b = max(((1.5 * wavenumber - a / r - 1.5 * c) * 2 * np.sqrt(r + core)).max(), 0)
        mesh = Mesh(a, float(b), float(c), core, inner, radius, absorber)
        return mesh.with_points(self.given.get("points", math.ceil(mesh.points * plan.finer_mesh)))

    def steps(self, plan: _Plan, outer: float) -> tuple[int, int]:
        """Return the number of steps, which is even, and how many of them make a frame."""
        energies, duration = [term.energy for term in self.terms], self.duration
        rates = (
            10 * max(self.binding, np.ptp(energies)),
            2 * self.scales.frequency,
            self._gain(outer),
            self.scales.peak * outer / 3,
        )
        frames = 2 * max(math.ceil(duration * max(rates) / 2), 8)
        if (dt := self.given.get("dt")) is None:
            each = round(plan.finer_steps)
            return frames * each, each
        each = max(1, int(duration / dt / frames))
        return 2 * each * max(math.ceil(duration / dt / (2 * each) - 1e-9), 2), each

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

    def _sampled(self, mesh: Mesh) -> Floats:
        """Return V at the radii. About a step those are integrals, which give it its true place."""
        from scipy.interpolate import make_interp_spline

        values, energy = self.potential(mesh.radii), max(term.energy for term in self.terms)
        if self.smooth:
            return values
        log_r = make_interp_spline(np.arange(mesh.points), np.log(mesh.radii), 5)

        # In the mesh's index the grid is even, the mass is 1, and this is the potential.
        def scaled(index: Floats) -> Floats:
            r = np.exp(log_r(index[..., 0]))
            return np.asarray(self.mass * (self.potential(r) - energy) / mesh.density(r) ** 2)[None]

        axis = GridAxis(0.0, mesh.points - 1.0, mesh.points, "closed")
        found = sample_potential(Field(scaled), [axis], [math.pi**2 / 2], 0.0)
        integrals = energy + found.values[0] / (self.mass * mesh.spacings**2)
        return np.where(found.rough, integrals, values)

    def _source(self, plan: _Plan) -> tuple[PartialWaveSource, float]:
        """Return a plan's source, and how far its mesh moves the energies of the first ψ."""
        mesh = self.mesh(plan)
        atom = RadialHamiltonian(mesh, self._sampled(mesh), self.mass)
        initial, miss = np.zeros((plan.partial_waves, mesh.points), complex), 0.0
        for term in self.terms:
            guess = mesh.radii * term.orbital.radial(mesh.radii)[::2] / np.sqrt(mesh.spacings)
            u = atom.eigenstate(term.l, term.energy, guess)
            initial[term.l - abs(self.m)] += term.coefficient * u
            level = atom.kinetic_energy(term.l)(u[None].astype(complex))
            level += float(atom.weights @ (u * u * atom.potential))
            miss = max(miss, abs(level - term.energy) * 2 * self.mass / term.wavenumber**2)
        energy = sum(abs(term.coefficient) ** 2 * term.energy for term in self.terms)
        steps, each = self.steps(plan, mesh.outer)
        fields = self.field(steps)
        return PartialWaveSource(atom, self.m, initial, energy, self.duration, fields, each), miss

    def attempt(self, plan: _Plan) -> tuple[PartialWaveSource, list[Error]]:
        """Solve, and measure the errors. A trial ends early once one is past the tolerance."""
        source, shift = self._source(plan)

        def error(kind: _Kind, measured: float) -> Error:
            (setting, cause, aim, weight), size = kind, kind.weight * measured
            if setting in self.given or (setting == "radius" and "absorber" in self.given):
                verb = "lower" if setting == "dt" else "raise"
                return Error(size, cause, f"{verb} {setting} from {_text(setting, source)}")
            remedy = f"shorten the duration, weaken the field, or fix {setting}= yourself"
            return Error(size, cause, remedy, (setting,), 2, _GROWTH[setting], weight * aim)

        errors = [error(_SHIFT if plan.finer_mesh < 3 else _SHIFT._replace(aim=math.inf), shift)]
        if errors[0].settings and errors[0].size > self.tolerance:
            return source, errors
        # Both solutions that measure the step's error may pass over such a field.
        if source.dt * self.scales.frequency > math.pi:
            errors.append(error(_SKIPPED, 1))
        # With no setting fixed, no error past the tolerance can be accepted.
        most = math.inf if self.given else self.tolerance
        found = [*map(error, _KINDS, _measure(source, self.field(source.steps // 2), most))]
        # Too few partial waves or points spoil the other measures, so they come first.
        needed = max([self.tolerance, *(x.size for x in found if not x.settings)])
        spoiling = [x for x in found[:2] if x.size > needed]
        return source, errors + (spoiling[:1] or found)
