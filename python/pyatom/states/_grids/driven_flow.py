"""The flow of an atom in a field along z, and its values at any points."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pyatom._base.checks import Floats
from pyatom._expressions import Complex, Node, real
from pyatom._expressions.lookup import spline
from pyatom.states._atoms.local import SphericalPoint
from pyatom.states._grids.sourced import SourcedEvaluator
from pyatom.states._parts.evaluator import events
from pyatom.states._parts.flow import Flow

if TYPE_CHECKING:
    from pyatom.states._grids.driven import DrivenAtom

# The first points of the mesh feel its inner boundary, so the look-up stays clear of them.
_INNER_CELLS = 20


class DrivenFlow:
    """Expressions at one point and time, from the source's g. `PartialWaveSource` defines that."""

    def __init__(self, state: "DrivenAtom", point: Sequence[Node], t: Node) -> None:
        self.state, self.frame, self.t = state, SphericalPoint(point), t
        mesh = state.equation.mesh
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
        frame, m, zero = self.frame, self.state.equation.m, self.t.graph.zero
        across = self.polar * (1 / self.r)
        re = frame.to_cartesian([self.radial.re, across.re, zero])
        im = frame.to_cartesian([self.radial.im, across.im, zero])
        # ∇ log (x ± iy)^|m|.
        x, y = frame.x * frame.inverse_planar, frame.y * frame.inverse_planar
        turning = [Complex(abs(m) * x, -m * y), Complex(abs(m) * y, m * x), Complex(zero, zero)]
        return [Complex(*own) + more for *own, more in zip(re, im, turning, strict=True)]

    def laplacian(self) -> Complex:
        """Return Δψ/ψ, from the second derivatives of the spline."""
        mesh, order, r = self.state.equation.mesh, abs(self.state.equation.m), self.r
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
        radii = self.state.equation.mesh.radii
        curve = PchipInterpolator(radii, radii * self.state.equation.hamiltonian.potential)
        r = real.minimum(real.maximum(self.frame.r, float(radii[0])), float(radii[-1]))
        return real.piecewise(radii, curve.c, r) / r

    def flow(self) -> Flow:
        """Return the flow. Its Δψ/ψ only sets the steps, and for that the field-free one serves."""
        equation, field, mass = self.state.equation, self.state.field_spline, self.state.space.mass
        frame, t, gradient, binding = self.frame, self.t, self._gradient(), self._binding()
        axial = real.log(frame.rho / self.state.source.size)
        return Flow(
            log_density=2 * (0.5 * real.log(self.g.norm()) + abs(equation.m) * axial),
            velocity=[part.im / mass for part in gradient],
            potential=binding + real.piecewise(field.x, field.c, t) * frame.z,
            absorption=2 * equation.mesh.absorption(frame.r, mass, real),
            averages={"z": frame.z},
            phase=self.g.angle() + equation.m * real.atan2(frame.y, frame.x) - equation.energy * t,
            osmotic=[part.re / mass for part in gradient],
            steepness=real.total((part.norm() for part in gradient), t.graph.zero),
            laplacian=Complex(2 * mass * (binding - equation.energy), t.graph.zero),
        )


class DrivenEvaluator(SourcedEvaluator):
    """Values at points. Beyond the mesh ψ is zero, and has no derivatives."""

    state: "DrivenAtom"
    cost = 4.0

    def flow(self, point: Sequence[Node], t: Node) -> Flow:
        local = DrivenFlow(self.state, point, t)
        return local.flow()._replace(laplacian=local.laplacian())

    def outside(self, points: Floats) -> Any:
        return np.linalg.norm(points, axis=-1) > self.state.equation.mesh.outer

    def potential(self, points: Floats, t: Floats | float = 0.0) -> Floats:
        """Evaluate V, which needs no frame of ψ."""
        return self._potential.evaluate(events(points, t))[..., 0]
