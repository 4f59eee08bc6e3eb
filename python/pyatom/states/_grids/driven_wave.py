"""The `Wave` of an atom in a field along z."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._expressions import Complex, Graph, Node, Tape, real
from pyatom._expressions.lookup import spline
from pyatom._solvers.partial_waves.expectations import Expectations
from pyatom._solvers.partial_waves.source import PartialWaveSource
from pyatom.states._atoms.atom import Atom
from pyatom.states._atoms.local import SphericalPoint
from pyatom.states._grids import SourcedWave
from pyatom.states._grids.born import Sampler
from pyatom.states._grids.history import History
from pyatom.states._parts import portable
from pyatom.states._parts.evaluator import events
from pyatom.states._parts.flow import Flow, Scales
from pyatom.states._parts.spherical import spherical_axes
from pyatom.states._parts.values import (
    Axis,
    Complexes,
    Derivatives,
    Description,
    RunConditions,
    Window,
    joined,
)

# The first points of the mesh feel its inner boundary, so the look-up stays clear of them.
_INNER_CELLS = 20
# Means over time are taken from one frame in so many.
_HISTORY_STRIDE = 3
# So many consecutive trajectories share a stream of random numbers.
_BLOCK = 4096


class _Local(NamedTuple):
    """The source's g at a point, and ∇ψ/ψ."""

    frame: SphericalPoint
    # The radius and the place on the grid at which g was looked up.
    r: Node
    place: tuple[Node, Node]
    g: Complex
    # The derivatives of g in r and θ, divided by g.
    radial: Complex
    polar: Complex
    gradient: list[Complex]


def _inverse(value: Complex) -> Complex:
    """Return 1/value, but 0 at 0."""
    return value.conj() * (1 / (value.norm() + 1e-300))


class DrivenWave(SourcedWave):
    """An `Atom` at t = 0, which the source carries on."""

    source: PartialWaveSource
    nuclei = ((0.0, 0.0, 0.0),)
    normalisable = has_phase = True
    unpicklable = ("expectations", "_history")

    def __init__(self, atom: Atom, source: PartialWaveSource, scales: Scales | None = None) -> None:
        self.atom, self.source, self.equation = atom, source, source.equation
        self.space, self.name = atom.space, f"driven {atom.name}"
        self.stationary, self.cost = False, 4.0
        # No step is longer than the time between frames. T comes from the gradient, since the
        # second derivatives of a spline would cost as much again.
        self.scales = scales or Scales(
            portable.rounded(atom.scales.wavenumber, 3),
            atom.scales.finest,
            portable.rounded(self.tolerance / source.times[1], 3),
            kinked=True,
            duration=self.equation.duration,
        )

    @property
    def label(self) -> str:
        return f"driven {self.atom.label}"

    @property
    def energy(self) -> float:
        """The mean energy of the atom before the field acts."""
        return self.atom.energy

    @property
    def default_columns(self) -> tuple[str, ...]:
        return self.columns

    def __eq__(self, other: object) -> bool:
        return isinstance(other, DrivenWave) and self.source.digest == other.source.digest

    def __hash__(self) -> int:
        return hash(self.source.digest)

    def describe(self) -> Description:
        parts, arrays = joined(atom=self.atom.describe(), source=self.source.describe())
        return {"kind": "driven", "scales": self.scales.to_json(), **parts}, arrays

    # Expressions.

    def _local(self, point: Sequence[Node], t: Node) -> _Local:
        mesh, m, frame = self.equation.mesh, self.equation.m, SphericalPoint(point)
        innermost = float(mesh.radii[min(_INNER_CELLS, mesh.points // 8)])
        r = real.minimum(real.maximum(frame.r, innermost), float(mesh.radii[-1]))
        place = mesh.index(r, real), real.atan2(frame.rho, frame.z)
        slope = spline(t, place, derivative=(1, 0)) * mesh.density(r, real)
        # Further in, g goes on straight along each ray. That is exact for a + b r + c z, which is
        # the cusp of the s wave and the start of the p wave.
        g = spline(t, place) + slope * real.minimum(frame.r - innermost, 0)
        inverse = _inverse(g)
        radial, polar = slope * inverse, spline(t, place, derivative=(0, 1)) * inverse
        across, zero = polar * (1 / r), t.graph.zero
        re = frame.to_cartesian([radial.re, across.re, zero])
        im = frame.to_cartesian([radial.im, across.im, zero])
        # ∇ log (x ± iy)^|m|.
        x, y = frame.x * frame.inverse_planar, frame.y * frame.inverse_planar
        turning = [Complex(abs(m) * x, -m * y), Complex(abs(m) * y, m * x), Complex(zero, zero)]
        gradient = [Complex(*own) + more for *own, more in zip(re, im, turning, strict=True)]
        return _Local(frame, r, place, g, radial, polar, gradient)

    @cached_property
    def field(self) -> Any:
        """The field as a function of time: the cubic spline through its value at each step."""
        from scipy.interpolate import CubicSpline

        fields = self.equation.fields
        return CubicSpline(np.linspace(0, self.equation.duration, len(fields)), fields)

    def _binding(self, frame: SphericalPoint) -> Node:
        """Return V without the field."""
        if self.atom.orbitals.charge is not None:
            return -self.atom.orbitals.charge * frame.inverse_r
        from scipy.interpolate import PchipInterpolator

        # r V is smooth at a Coulomb core, and a monotone cubic does not overshoot a step.
        radii = self.equation.mesh.radii
        curve = PchipInterpolator(radii, radii * self.equation.hamiltonian.potential)
        r = real.minimum(real.maximum(frame.r, float(radii[0])), float(radii[-1]))
        return real.piecewise(radii, curve.c, r) / r

    def _potential(self, frame: SphericalPoint, t: Node) -> Node:
        return self._binding(frame) + real.piecewise(self.field.x, self.field.c, t) * frame.z

    def _log_modulus(self, local: _Local) -> Node:
        axial = real.log(local.frame.rho / self.source.size)
        return 0.5 * real.log(local.g.norm()) + abs(self.equation.m) * axial

    def _phase(self, local: _Local, t: Node) -> Node:
        around = self.equation.m * real.atan2(local.frame.y, local.frame.x)
        return local.g.angle() + around - self.equation.energy * t

    def flow(self, point: Sequence[Node], t: Node) -> Flow:
        local, mass = self._local(point, t), self.mass
        # Δψ/ψ only sets the steps here, and for that the field-free value serves.
        bend = 2 * mass * (self._binding(local.frame) - self.equation.energy)
        return Flow(
            log_density=2 * self._log_modulus(local),
            velocity=[part.im / mass for part in local.gradient],
            potential=self._potential(local.frame, t),
            absorption=2 * self.equation.mesh.absorption(local.frame.r, mass, real),
            averages={"z": point[2]},
            phase=self._phase(local, t),
            osmotic=[part.re / mass for part in local.gradient],
            steepness=real.total((part.norm() for part in local.gradient), t.graph.zero),
            laplacian=Complex(bend, t.graph.zero),
        )

    def _laplacian(self, local: _Local, t: Node) -> Complex:
        """Return Δψ/ψ, from the second derivatives of the spline."""
        mesh, order, r = self.equation.mesh, abs(self.equation.m), local.r
        along, around = (
            spline(t, local.place, derivative=orders) * _inverse(local.g)
            for orders in ((2, 0), (0, 2))
        )
        density, frame = mesh.density(r, real), local.frame
        stretch = mesh.density_slope(r, real) / density + 2 * (order + 1) / r
        # On the axis, cot θ ∂g/∂θ tends to the second derivative.
        slanted = local.polar * (frame.cos / frame.sin)
        pairs = ((around.re, slanted.re), (around.im, slanted.im))
        slanted = Complex(*(real.where(frame.sin < 1e-5, *pair) for pair in pairs))
        angular = (around + slanted * (2 * order + 1)) * (1 / (r * r))
        squared: Node = density * density
        return angular + along * squared + local.radial * t.graph.node(stretch)

    @staticmethod
    def _compile(outputs: Callable[[list[Node], Node], Sequence[Node]]) -> Tape:
        *point, t = inputs = Graph().inputs(*"xyzt")
        return Tape.compile(inputs, outputs(point, t))

    @cached_property
    def _logarithm_tape(self) -> Tape:
        """Complex log ψ, Δψ/ψ and ∇ψ/ψ."""

        def outputs(point: list[Node], t: Node) -> list[Node]:
            local = self._local(point, t)
            log = Complex(self._log_modulus(local), self._phase(local, t))
            values = (log, self._laplacian(local, t), *local.gradient)
            return [part for value in values for part in (value.re, value.im)]

        return self._compile(outputs)

    @cached_property
    def _potential_tape(self) -> Tape:
        return self._compile(lambda point, t: [self._potential(SphericalPoint(point), t)])

    # Values at points (..., axis) and times (...).

    def _logarithm(self, points: Floats, t: Floats | float) -> Complexes:
        """Evaluate `_logarithm_tape`. Beyond the mesh ψ is zero, and has no derivatives."""
        found = self.evaluate(self._logarithm_tape, points, t).view(np.complex128)
        beyond = np.linalg.norm(points, axis=-1) > self.equation.mesh.outer
        found[beyond] = [-math.inf, *[complex(math.nan, math.nan)] * 4]
        return found

    def derivatives(self, points: Floats, t: Floats) -> Derivatives:
        found = self._logarithm(points, t)
        turn = np.exp(1j * found[..., 0].imag)
        energy = self.potential(points, t) - found[..., 1] / (2 * self.mass)
        slopes = found[..., 2:] * turn[..., None]
        return Derivatives(
            found[..., 0].real, turn, slopes, found[..., 1] * turn, -1j * energy * turn
        )

    def log_gradient(self, points: Floats, t: Floats) -> Complexes:
        return self._logarithm(points, t)[..., 2:]

    def potential(self, points: Floats, t: Floats | float = 0.0) -> Floats:
        return self._potential_tape.evaluate(events(points, t))[..., 0]

    # Starts.

    def read_starts(self, name: str, value: Any, t: float = 0.0) -> Floats:
        starts, outer = self.space.read_starts(name, value), self.equation.mesh.outer
        if starts.shape[-1:] == (3,) and np.any(starts[..., 0] >= outer):
            raise ValueError(
                f"{checks.shown(name, value)} is beyond the mesh of {self.name}, which ends at "
                f"r = {outer:.4g}: start further in, or give drive a larger radius"
            )
        return starts

    def draw(self, seed: int, first: int, count: int, t: float = 0.0) -> Floats:
        """Draw s and θ from |r ψ|² dr/ds, and keep each draw with the chance sin θ."""
        if t == 0:
            return self.atom.sampler.draw(seed, first, count)
        mesh, order, (radial, polar) = self.equation.mesh, abs(self.equation.m), self.source.axes
        harmonics = self.source.factors[1] * np.sin(polar.nodes()) ** order
        values = np.einsum("lr,la->ra", self.waves(t) * mesh.spacings, harmonics)
        axes = radial, polar._replace(kind="midpoint" if order % 2 else "cosine")
        sampler, blocks = Sampler(axes, values[None]), []
        for block in range(first // _BLOCK, -(-(first + count) // _BLOCK)):
            stream, kept = np.random.Philox(key=seed, counter=[0, 0, block, 1]), np.empty((0, 3))
            number = block * 2**20 * _BLOCK
            while len(kept) < _BLOCK:
                index, theta = sampler.draw(seed, number, _BLOCK).T
                chance, turn = portable.unit(stream.random_raw((2, _BLOCK)))
                found = np.column_stack([mesh.radius_at(index), theta, math.tau * turn])
                kept, number = np.vstack([kept, found[chance < np.sin(theta)]]), number + _BLOCK
            blocks.append(kept[:_BLOCK])
        return np.vstack([np.empty((0, 3)), *blocks])[first % _BLOCK :][:count]

    # Exact values.

    def waves(self, t: float) -> Complexes:
        """Return the partial waves at a time."""
        self.require_times(t)
        return self.source.waves_at(t)

    @cached_property
    def expectations(self) -> Expectations:
        """The integrals over partial waves."""
        return Expectations(self.equation)

    def _moments(self, t: float) -> Floats:
        return self.expectations.moments(self.waves(t), float(self.field(t)))

    @cached_property
    def _history(self) -> History:
        last = len(self.source.times) - 1
        frames = np.linspace(0, last, max(last // _HISTORY_STRIDE, min(last, 64)) + 1)
        times = self.source.times[np.round(frames).astype(int)]
        return History(times, lambda index: self._moments(times[index]))

    @property
    def _always(self) -> Window:
        return Window(2**40, self.equation.duration / 2**40)

    def means(self, when: float | Window | None = None) -> dict[str, float]:
        if when is None or isinstance(when, Window):
            return self.means_over([when or self._always])[0]
        return self.expectations.means(self._moments(when))

    def means_over(self, windows: list[Window]) -> list[dict[str, float]]:
        return [*map(self.expectations.means, self._history.means(windows))] if windows else []

    def survival(self, windows: list[Window]) -> Floats:
        return self._history.means(windows)[:, 0] if windows else np.empty(0)

    def marginal(self, coordinate: str, values: Floats, t: float) -> Floats:
        return self.expectations.density(self._moments(t), coordinate, values)

    def masses(self, axis: Axis, windows: list[Window]) -> Floats:
        rows = list(self._history.means(windows)) if windows else []
        found = [self.expectations.masses(row, axis.name, axis.edges()) for row in rows]
        return np.reshape(found, (len(windows), axis.bins))

    def axes(self, conditions: RunConditions) -> tuple[Axis, ...]:
        mesh = self.equation.mesh
        bins = min(60 * math.ceil(mesh.outer * self.wavenumber / 10), 1200)
        return spherical_axes(mesh.outer, max(bins, 120), 90, 72)

    @cached_property
    def size(self) -> float:
        return self.atom.sampler.size

    def radius_holding(self, fraction: float) -> float:
        """Return the radius that holds this share of the probability, over the whole duration."""
        edges, (moments,) = self.equation.mesh.radii, self._history.means([self._always])
        inside = np.cumsum(self.expectations.masses(moments, "r", edges))
        return float(np.interp(fraction * inside[-1], inside, edges[1:]))
