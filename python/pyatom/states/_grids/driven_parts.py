"""The parts of an atom in a field along z: its flow, its draws and its exact values."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._base.quadrature import gauss
from pyatom._expressions import Complex, Node, real
from pyatom._expressions.lookup import spline
from pyatom._solvers.partial_waves.means import Force, WaveIntegrals
from pyatom._solvers.refinement import one_blas_thread
from pyatom.states._grids.sampler import spline_proposal
from pyatom.states._grids.sourced import History, SourcedEvaluator, SourcedReference, require_times
from pyatom.states._parts.evaluator import events
from pyatom.states._parts.flow import Flow
from pyatom.states._parts.sampler import Proposal, Sampler
from pyatom.states._parts.spherical import SphericalPoint, spherical_axes
from pyatom.states._parts.values import Axis, RunConditions, Window

if TYPE_CHECKING:
    from pyatom.states._grids.driven import DrivenAtom

# The first points of the mesh feel its inner boundary, so the look-up stays clear of them.
_INNER_CELLS = 20
# Means over time are taken from one frame in so many.
_HISTORY_STRIDE = 3


class DrivenFlow:
    """Expressions at one point and time, from the source's g. `PartialWaveSource` defines that."""

    def __init__(self, state: "DrivenAtom", point: Sequence[Node], t: Node) -> None:
        self.state, self.frame, self.t = state, SphericalPoint(point), t
        mesh = state.source.mesh
        innermost = float(mesh.radii[min(_INNER_CELLS, mesh.points // 8)])
        # The radius and the place on the grid at which g is looked up.
        self.r = real.minimum(real.maximum(self.frame.r, innermost), float(mesh.radii[-1]))
        self.place = mesh.index(self.r, real), real.atan2(self.frame.rho, self.frame.z)
        slope = spline(t, self.place, derivative=(1, 0)) * mesh.density(self.r, real)
        # Further in, g goes on straight along each ray. That is exact for a + b r + c z, which is
        # the cusp of the s wave and the start of the p wave.
        self.g = spline(t, self.place) + slope * real.minimum(self.frame.r - innermost, 0)
        # 1/g, but 0 at 0, and that times the derivatives of g in r and θ.
        self.inverse: Complex = self.g.conj() * (1 / (self.g.norm() + 1e-300))
        self.radial: Complex = slope * self.inverse
        self.polar = self._relative(0, 1)

    def _relative(self, *orders: int) -> Complex:
        return spline(self.t, self.place, derivative=orders) * self.inverse

    def _gradient(self) -> list[Complex]:
        """Return ∇ψ/ψ."""
        frame, m, zero = self.frame, self.state.source.m, self.t.graph.zero
        across = self.polar * (1 / self.r)
        re = frame.to_cartesian([self.radial.re, across.re, zero])
        im = frame.to_cartesian([self.radial.im, across.im, zero])
        # ∇ log (x ± iy)^|m|.
        x, y = frame.x * frame.inverse_planar, frame.y * frame.inverse_planar
        turning = [Complex(abs(m) * x, -m * y), Complex(abs(m) * y, m * x), Complex(zero, zero)]
        return [Complex(*own) + more for *own, more in zip(re, im, turning, strict=True)]

    def laplacian(self) -> Complex:
        """Return Δψ/ψ, from the second derivatives of the spline."""
        mesh, order, r = self.state.source.mesh, abs(self.state.source.m), self.r
        density, around = mesh.density(r, real), self._relative(0, 2)
        stretch: Node = mesh.density_slope(r, real) / density + 2 * (order + 1) / r
        # On the axis, cot θ ∂g/∂θ tends to the second derivative.
        slanted = self.polar * (self.frame.cos / self.frame.sin)
        pairs = ((around.re, slanted.re), (around.im, slanted.im))
        slanted = Complex(*(real.where(self.frame.sin < 1e-5, *pair) for pair in pairs))
        angular = (around + slanted * (2 * order + 1)) * (1 / (r * r))
        squared: Node = density * density
        return angular + self._relative(2, 0) * squared + self.radial * stretch

    def _binding(self) -> Node:
        """Return V without the field."""
        from scipy.interpolate import PchipInterpolator

        if (charge := self.state.atom.orbitals.charge) is not None:
            return -charge * self.frame.inverse_r
        # r V is smooth at a Coulomb core, and a monotone cubic does not overshoot a step.
        radii = self.state.source.mesh.radii
        curve = PchipInterpolator(radii, radii * self.state.source.hamiltonian.potential)
        r = real.minimum(real.maximum(self.frame.r, float(radii[0])), float(radii[-1]))
        return real.piecewise(radii, curve.c, r) / r

    def flow(self) -> Flow:
        """Return the flow. Its Δψ/ψ only sets the steps, and for that the field-free one serves."""
        source, field, mass = self.state.source, self.state.field_spline, self.state.space.mass
        frame, t, gradient, binding = self.frame, self.t, self._gradient(), self._binding()
        axial = real.log(frame.rho / source.size)
        return Flow(
            log_density=2 * (0.5 * real.log(self.g.norm()) + abs(source.m) * axial),
            velocity=[part.im / mass for part in gradient],
            potential=binding + real.piecewise(field.x, field.c, t) * frame.z,
            absorption=2 * source.mesh.absorption(frame.r, mass, real),
            averages={"z": frame.z},
            phase=self.g.angle() + source.m * real.atan2(frame.y, frame.x) - source.energy * t,
            osmotic=[part.re / mass for part in gradient],
            steepness=real.total((part.norm() for part in gradient), t.graph.zero),
            laplacian=Complex(2 * mass * (binding - source.energy), t.graph.zero),
        )


class DrivenEvaluator(SourcedEvaluator):
    """Values at points. Beyond the mesh ψ is zero, and has no derivatives."""

    state: "DrivenAtom"
    cost = 4.0

    def flow(self, point: Sequence[Node], t: Node) -> Flow:
        local = DrivenFlow(self.state, point, t)
        return local.flow()._replace(laplacian=local.laplacian())

    def outside(self, points: Floats) -> Any:
        return np.linalg.norm(points, axis=-1) > self.state.source.mesh.outer

    def potential(self, points: Floats, t: Floats | float = 0.0) -> Floats:
        """Evaluate V, which needs no frame of ψ."""
        return self._potential.evaluate(events(points, t))[..., 0]


class DrivenSampler(Sampler):
    """Its size, and its draws at t = 0, are the atom's."""

    state: "DrivenAtom"

    def draw(self, seed: int, first: int, count: int, t: float = 0.0) -> Floats:
        draw = super().draw if t else self.state.atom.sampler.draw
        return draw(seed, first, count, t)

    def proposal(self, t: float) -> Proposal:
        """Draw the mesh's index s and θ from |r ψ|² dr/ds, and keep them with the chance sin θ."""
        require_times(self.state, t)
        source, mesh = self.state.source, self.state.source.mesh
        order, (radial, polar) = abs(source.m), source.axes
        harmonics = source.factors[1] * np.sin(polar.nodes()) ** order
        values = np.einsum("lr,la->ra", source.waves_at(t) * mesh.spacings, harmonics)
        axes = radial, polar._replace(kind="midpoint" if order % 2 else "cosine")
        planar = spline_proposal(axes, values[None])

        def trial(unit: Floats) -> tuple[Floats, Any]:
            points, kept = planar.trial(unit[:, 2:])
            index, theta = points.T
            starts = np.column_stack([mesh.radius_at(index), theta, math.tau * unit[:, 0]])
            return starts, kept & (unit[:, 1] < np.sin(theta))

        return Proposal(trial, planar.uniforms + 2, planar.acceptance / 2)

    def read_starts(self, name: str, value: Any, t: float = 0.0) -> Floats:
        starts, outer = self.space.read_starts(name, value), self.state.source.mesh.outer
        if starts.shape[-1:] == (3,) and np.any(starts[..., 0] >= outer):
            raise ValueError(
                f"{checks.shown(name, value)} is beyond the mesh of {self.state.name}, which ends "
                f"at r = {outer:.4g}: start further in, or give drive a larger radius"
            )
        return starts

    def axes(self, conditions: RunConditions) -> tuple[Axis, ...]:
        outer = self.state.source.mesh.outer
        bins = min(60 * math.ceil(outer * self.state.scales.wavenumber / 10), 1200)
        return spherical_axes(outer, max(bins, 120), 90, 72)

    @property
    def size(self) -> float:
        return self.state.atom.sampler.size

    def radius_holding(self, fraction: float) -> float:
        return self.state.atom.sampler.radius_holding(fraction)


class DrivenReference(SourcedReference):
    """Integrals over the partial waves. Its `moments` end with what gives both marginals."""

    state: "DrivenAtom"
    quantities = ("r", "theta", "z", "T", "V", "E")

    def __init__(self, state: "DrivenAtom") -> None:
        super().__init__(state)
        source, last = state.source, len(state.source.times) - 1
        frames = np.linspace(0, last, max(last // _HISTORY_STRIDE, min(last, 64)) + 1)
        self.history = History(source.times[np.round(frames).astype(int)], self.moments)
        self._integrals, self._measured = WaveIntegrals(source), dict[int, Floats]()

    @property
    def energy(self) -> float:
        """The mean energy of the atom before the field acts."""
        return self.state.atom.energy

    def _in_field(self, integrals: Floats, t: Floats | float) -> Floats:
        """Turn the source's integrals, [integral, ...], into those of the `quantities`."""
        *first, z, kinetic, binding = integrals
        potential = binding + self.state.field_spline(t) * z
        return np.array([*first, z, kinetic, potential, kinetic + potential])

    def moments(self, t: float) -> Floats:
        require_times(self.state, t)
        u = self.state.source.waves_at(t)
        return np.concatenate([self._in_field(self._integrals(u), t), self._integrals.marginals(u)])

    @cached_property
    def _force(self) -> Force:
        return Force(self.state.source)

    def _at_frames(self, frames: list[int]) -> Floats:
        """Return the atom's force and then the source's integrals, as [number, frame]."""
        if missing := [frame for frame in frames if frame not in self._measured]:
            # Threads would only wait for each other, over matrices this small.
            with one_blas_thread():
                for frame in missing:
                    u = self.state.source.waves(frame)
                    self._measured[frame] = np.append(self._force(u, frame), self._integrals(u))
        return np.reshape([self._measured[frame] for frame in frames], (-1, 7)).T

    def exact(self, names: Sequence[str]) -> dict[str, float]:
        from scipy.integrate import simpson

        times = self.state.source.times
        total = simpson(self.exact_at(names, times)["acceleration"], x=times)
        return super().exact(names) | {"acceleration": float(total / times[-1])}

    def exact_at(self, names: Sequence[str], times: Floats) -> dict[str, Floats]:
        """Measure the frames about the times, each only once, and interpolate."""
        require_times(self.state, times)
        source = self.state.source
        near, weights, bends = source.stencils(times)
        frames = np.unique(near)
        forces, *measured = self._at_frames(frames.tolist())
        near = frames.searchsorted(near)
        between = np.array([np.sum(own[near] * weights, axis=1) for own in measured])
        left, *integrals = self._in_field(between, times)
        means = dict(
            zip(self.quantities, integrals / np.where(left > 0, left, np.nan), strict=True)
        )
        # The second term undoes the smoothing of the force over two steps.
        force = np.sum(forces[near] * (weights - source.dt**2 / 12 * bends), axis=1)
        # What has been absorbed is far away and feels only the field, so it still counts.
        acceleration = (force - self.state.field_spline(times)) / self.space.mass
        return {name: means[name] for name in names} | {"acceleration": acceleration}

    def _densities(self, moments: Floats, coordinate: str, x: Floats) -> Floats:
        """Return a marginal density as [value, row], for the moments in each row."""
        from scipy.interpolate import make_interp_spline

        mesh, count = self.state.source.mesh, len(orders := self._integrals.orders)
        if coordinate == "r":
            radial = np.pad(moments[:, 1 + len(self.quantities) : -count].T, [(0, 1), (0, 0)])
            curve = make_interp_spline(np.arange(len(radial)), radial, 5)
            r = np.clip(x, mesh.inner, mesh.outer)
            found = curve(mesh.index(r)) * (mesh.density(r) * (r == x))[:, None]
        elif coordinate == "theta":
            theta = np.where((x >= 0) & (x <= math.pi), x, 0)
            found = np.sin(np.outer(theta, orders)) @ moments[:, -count:].T
        else:
            found = np.tile(moments[:, 0] / math.tau, (len(x), 1))
        return np.asarray(np.maximum(found, 0))

    def marginal(self, coordinate: str, values: Floats, t: float) -> Floats:
        return self._densities(self.moments(t)[None], coordinate, values)[:, 0]

    def masses(self, axis: Axis, windows: list[Window]) -> Floats:
        if not windows:
            return np.empty((0, axis.bins))
        points, weights = gauss(axis.edges())
        densities = self._densities(self.history.means(windows), axis.name, points.ravel())
        return np.asarray(np.einsum("bp,bpw->wb", weights, densities.reshape(*points.shape, -1)))
