"""Spherical coordinates as expressions of a Cartesian point, and what an atom is like there."""

from collections.abc import Sequence
from typing import NamedTuple

from pyatom._expressions import Complex, Node, real

# Added to x, so that on the axis and at the nucleus every pole is huge, but finite.
_OFF_AXIS = 1e-40


class Frame:
    """The distances and directions at a point."""

    def __init__(self, point: Sequence[Node]) -> None:
        self.point = point
        self.x, self.y, self.z = point[0] + _OFF_AXIS, point[1], point[2]
        self.planar = self.x * self.x + self.y * self.y
        self.r, self.rho = real.sqrt(self.planar + self.z * self.z), real.sqrt(self.planar)
        self.inverse_r, self.inverse_planar = 1 / self.r, 1 / self.planar
        self.inverse_rho = self.rho * self.inverse_planar
        self.cos, self.sin = self.z * self.inverse_r, self.rho * self.inverse_r
        self._turn = Complex(self.x * self.inverse_rho, self.y * self.inverse_rho)

    def to_cartesian(self, vector: Sequence[Node]) -> list[Node]:
        """Return the x, y and z components of a vector given along r, θ and φ."""
        radial, polar, azimuthal = vector
        planar = Complex(radial * self.sin + polar * self.cos, azimuthal) * self._turn
        return [planar.re, planar.im, radial * self.cos - polar * self.sin]

    def to_spherical(self, vector: Sequence[Node]) -> list[Node]:
        """Return the r, θ and φ components of a vector given along x, y and z."""
        x, y, z = vector
        planar = Complex(x, y) * self._turn.conj()
        return [planar.re * self.sin + z * self.cos, planar.re * self.cos - z * self.sin, planar.im]


class Local(NamedTuple):
    """An atom's velocities and energies at a point. `Lowered` explains the shared fields."""

    gradient: list[Complex]  # ∇ψ/ψ along x, y and z
    osmotic: list[Node]  # its real part along r, θ and φ
    current: list[Node]  # and its imaginary part
    # Along r, θ and φ: these have the kinetic energy's mean, and only a simple pole at a node.
    kinetic: list[Node]
    potential: Node
    steepness: Node
    curvature: Node
    side: Node
    log_density: Node | None = None


def nonzero(value: Node) -> Node:
    """Move a factor of ψ off zero, so that exactly on its node its reciprocal is finite."""
    return real.where(real.equal(value, 0), 1e-100, value)
