"""The atom's Hamiltonian on a radial mesh, by compact finite differences of eighth order.

With ψ = Σ χ_ℓ Y_ℓm / r, the unknown is u = χ √(ds/dr), whose equation in the mesh's index s has no
first derivative. Its norm is Σ (dr/ds)² |u|². As in Numerov's method, u″ is taken as M⁻¹D u. Both M
and D are polynomials in the second difference, so they commute and the operator is symmetric.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray
from scipy import fft, linalg, sparse
from scipy.sparse.linalg import LinearOperator, eigsh, splu

from pyatom._base import limits
from pyatom._base.checks import Floats
from pyatom._solvers.grid.source import Complexes

# Manolopoulos's constant, for which a wave as long as the absorber is wide reflects 1%.
_ABSORPTION = 12.5
# The coefficients of D and M: the (2, 2) Padé approximant of d²/ds² in the second difference.
_D, _M = (0.0, 1.0, 31 / 252), (1.0, 13 / 63, 23 / 3780)
# The elements of M⁻¹D fall to 1e-15 within so many points of its diagonal.
_REACH = 28


@dataclass(frozen=True)
class Mesh:
    """The radii at which s = a ln r + b √(r + core) + c r goes up by one, from `inner`.

    The three terms follow the power law at the nucleus, the Coulomb wavelength and a free wave.
    The absorber begins at `radius`, and ends at a wall just past the last point. A method with
    the argument `xp` takes arrays, or else expressions if that is `_expressions.real`.
    """

    a: float
    b: float
    c: float
    core: float
    inner: float
    radius: float
    absorber: float

    @property
    def outer(self) -> float:
        """The radius at which the absorber ends."""
        return self.radius + self.absorber

    @cached_property
    def points(self) -> int:
        """The number of radii."""
        return round(float(self.index(self.outer)))

    def with_points(self, points: int) -> "Mesh":
        """Return the mesh of the same shape with another number of radii."""
        factor = points / float(self.index(self.outer))
        return replace(self, a=self.a * factor, b=self.b * factor, c=self.c * factor)

    def index(self, r: Any, xp: Any = np) -> Any:
        """Return s, counted from the first point."""
        rise = xp.sqrt(r + self.core) - (self.inner + self.core) ** 0.5
        return self.a * xp.log(r / self.inner) + self.b * rise + self.c * (r - self.inner)

    def density(self, r: Any, xp: Any = np) -> Any:
        """Return ds/dr, the points per unit length."""
        return self.a / r + 0.5 * self.b / xp.sqrt(r + self.core) + self.c

    def density_slope(self, r: Any, xp: Any = np) -> Any:
        """Return d²s/dr²."""
        return -self.a / (r * r) - 0.25 * self.b / ((r + self.core) * xp.sqrt(r + self.core))

    def radius_at(self, index: Floats) -> Floats:
        """Invert `index` by Newton's method in ln r, in which it is convex."""
        r = np.full(np.shape(index), 2 * self.outer)
        for _ in range(200):
            step = (self.index(r) - index) / (r * self.density(r))
            r = r * np.exp(-step)
            if np.abs(step).max(initial=0) < 1e-13:
                break
        return r

    @cached_property
    def radii(self) -> Floats:
        """The points."""
        return self.radius_at(np.arange(self.points, dtype=float))

    @cached_property
    def spacings(self) -> Floats:
        """The value of dr/ds at each point."""
        return np.asarray(1 / self.density(self.radii))

    @cached_property
    def schwarzian(self) -> Floats:
        """The Schwarzian derivative of s(r), which Liouville's transformation adds to V."""
        r, second = self.radii, self.density_slope(self.radii)
        third = 2 * self.a / r**3 + 0.375 * self.b / (r + self.core) ** 2.5
        return np.asarray(third * self.spacings - 1.5 * (second * self.spacings) ** 2)

    def absorption(self, r: Any, mass: float, xp: Any = np) -> Any:
        """Return W of Manolopoulos's absorber −iW, which grows without bound to stop fast waves.

        It is held constant over the last spacing.
        """
        last = max(1 - 1 / (float(self.density(self.outer)) * self.absorber), 0.5)
        depth = xp.minimum(xp.maximum((r - self.radius) / self.absorber, 0.0), last)
        square = depth * depth
        # This is 1/(1 − x)² + 1/(1 + x)² − 2.
        shape = 2 * square * (3 - square) / ((1 - square) * (1 - square))
        return _ABSORPTION / (mass * self.absorber**2) * shape


def _polynomial(coefficients: tuple[float, float, float], points: int, ghost: float) -> Floats:
    """Return the five bands of each row, where u is `ghost` × u₀ before the mesh and 0 after it."""
    zeroth, first, second = coefficients
    diagonal, neighbours = np.full(points, -2.0), np.full(points, 2.0)
    diagonal[0] += ghost
    neighbours[[0, -1]] = 1
    rows = np.zeros((points, 5))
    rows[:, 2] = zeroth + first * diagonal + second * (diagonal**2 + neighbours)
    rows[1:, 1] = rows[:-1, 3] = first + second * (diagonal[1:] + diagonal[:-1])
    rows[2:, 0] = rows[:-2, 4] = second
    return rows


def _around(values: NDArray[Any]) -> NDArray[Any]:
    """Return the five values about each point."""
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(2, 2)])
    return np.lib.stride_tricks.sliding_window_view(padded, 5, axis=-1)


def _sparse(rows: NDArray[Any]) -> Any:
    """Return the matrix of some bands. Its `data` has LAPACK's layout."""
    diagonals = np.array([np.roll(rows[:, 2 + offset], offset) for offset in range(2, -3, -1)])
    return sparse.dia_array((diagonals, range(2, -3, -1)), (len(rows), len(rows)))


@dataclass(frozen=True, eq=False)
class RadialHamiltonian:
    """The field-free Hamiltonian of each partial wave. `potential` is V at the mesh's radii."""

    mesh: Mesh
    potential: Floats
    mass: float

    @cached_property
    def weights(self) -> Floats:
        """The weight of each point in the norm of u."""
        return self.mesh.spacings**2

    def _ghost(self, l: int) -> float:
        """Return u one point before the mesh over u at its first, from Frobenius's series."""
        mesh, (first, second) = self.mesh, self.mesh.radii[:2]
        # Near the nucleus, 2 μ r² V = constant + slope × r.
        near = 2 * self.mass * mesh.radii[:2] ** 2 * self.potential[:2]
        slope = (near[1] - near[0]) / (second - first)
        power = 0.5 + np.sqrt(max((l + 0.5) ** 2 + near[0] - slope * first, 0))
        before = self._before
        exponent = power * np.log(before / first) + slope * (before - first) / (2 * power)
        stretch = np.sqrt(mesh.density(before) / mesh.density(first))
        return float(min(stretch * np.exp(min(exponent, 0)), 1))

    @cached_property
    def _before(self) -> float:
        return float(self.mesh.radius_at(np.array(-1.0)))

    def _effective(self, l: int) -> Floats:
        barrier = l * (l + 1) / self.mesh.radii**2 + self.mesh.schwarzian / 2
        return self.potential + barrier / (2 * self.mass)

    def matrices(self, l: int, added: Any = 0.0) -> tuple[NDArray[Any], Floats]:
        """Return the bands of H and S in H u = E S u, with a number or an array added to V."""
        points, ghost = self.mesh.points, self._ghost(l)
        overlap = _polynomial(_M, points, ghost) * _around(self.weights)
        kinetic = _polynomial(_D, points, ghost) / (-2 * self.mass)
        return kinetic + overlap * _around(self._effective(l) + added), overlap

    def kinetic_energy(self, lowest: int) -> Callable[[Complexes], float]:
        """Return ⟨u|T|u⟩ as a function of consecutive partial waves, given as [wave, point].

        All take the inner boundary of the lowest, since the others vanish faster there. Away from
        both ends M⁻¹D is a convolution, which an FFT takes much faster than a banded solver.
        """
        mesh, points, ghost = self.mesh, self.mesh.points, self._ghost(lowest)
        size = fft.next_fast_len(points + _REACH)
        second = -4 * np.sin(np.pi * np.arange(size) / size) ** 2
        symbol = polyval(second, _D) / polyval(second, _M)
        ends = np.union1d(np.arange(_REACH), points - 1 - np.arange(_REACH))
        d, m = (_sparse(_polynomial(terms, points, ghost)) for terms in (_D, _M))
        exact = linalg.solve_banded((2, 2), m.data, d.tocsc()[:, ends].toarray())[ends]
        at_ends = exact - fft.ifft(symbol).real[ends[:, None] - ends]
        radial = np.array([mesh.radii**-2, mesh.schwarzian / 2]) * self.weights
        symbol, radial = np.repeat(symbol / size, 2), np.repeat(radial, 2, axis=1)

        def energy(u: Complexes) -> float:
            spectrum, near = fft.fft(u, size).view(np.float64), u.T[ends].view(np.float64)
            bends = np.square(spectrum, out=spectrum).sum(axis=0) @ symbol
            bends += np.vdot(near @ near.T, at_ends)
            barrier, liouville = radial @ np.square(u.view(np.float64)).T
            l = lowest + np.arange(len(u))
            return float((l * (l + 1)) @ barrier + liouville.sum() - bends) / (2 * self.mass)

        return energy

    def eigenstate(self, l: int, energy: float, guess: Floats) -> Floats:
        """Return the mesh's own eigenvector near a guess, by inverse iteration."""
        shifted, overlap = map(_sparse, self.matrices(l, -energy * (1 + 1e-9)))
        u = guess
        for _ in range(2):
            u = linalg.solve_banded((2, 2), shifted.data, overlap @ u, check_finite=False)
            u = u / np.abs(u).max()
        return np.asarray(u / np.copysign(np.sqrt(self.weights @ u**2), self.weights @ (u * guess)))

    @cached_property
    def threshold(self) -> float:
        """The energy of ionisation: V far away, if it goes on as a constant plus c/r."""
        r, values = self.mesh.radii[-2:], self.potential[-2:]
        return float(np.diff(r * values)[0] / np.diff(r)[0])

    def most_levels(self, l: int) -> int:
        """Return how many levels have few enough nodes for the mesh to resolve them."""
        return min(max(limits.N - l, 0), self.mesh.points // 8)

    def bound_states(self, l: int) -> Floats:
        """Return the eigenvectors below the threshold as rows, from the lowest up to the most."""
        # Plain second differences give energies that are a little low, so they miss no level.
        roots, points, effective = self.mesh.spacings, self.mesh.points, self._effective(l)
        if effective.min() >= self.threshold:
            return np.empty((0, points))
        diagonal = effective + 1 / (self.mass * self.weights)
        diagonal[0] -= self._ghost(l) / (2 * self.mass * self.weights[0])
        rough = linalg.eigvalsh_tridiagonal(
            diagonal,
            -1 / (2 * self.mass * roots[1:] * roots[:-1]),
            select="v",
            select_range=(effective.min(), self.threshold),
            tol=1e-9 / (self.mass * self.mesh.radius**2),
        )[: self.most_levels(l)]
        if not len(rough):
            return np.empty((0, points))
        # Lanczos's method on the inverse is not upset by the huge energies at the nucleus.
        shift = rough[0] - 0.5 * (np.append(rough, self.threshold)[1] - rough[0])
        shifted, overlap = map(_sparse, self.matrices(l, -shift))
        solve = splu(shifted.tocsc(), "NATURAL").solve
        inverse = LinearOperator(
            (points, points), lambda v: roots * solve(overlap @ (v.ravel() / roots)), dtype=float
        )
        values, vectors = eigsh(inverse, len(rough), which="LA", v0=roots, tol=1e-10)
        bound = shift + 1 / values < self.threshold
        return np.asarray((vectors.T / roots)[bound][::-1])
