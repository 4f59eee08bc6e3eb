"""`State`, the public base class, and `Eigenstate`."""

from typing import TypeVar

import numpy as np
import polars as pl

from pyatom import units
from pyatom._base import checks, fork, limits
from pyatom._base.checks import Floats
from pyatom.states._atoms.atom import Atom
from pyatom.states._atoms.orbital import Orbital
from pyatom.states._parts import positions
from pyatom.states._parts.positions import Amounts, Points
from pyatom.states._parts.values import Complexes
from pyatom.states._parts.wave import Wave


def read_events(wave: Wave, xyz: Points, t: Amounts | None) -> tuple[Floats, Floats]:
    """Return points (..., axis) and times (...), broadcast together."""
    if isinstance(xyz, pl.LazyFrame):
        # Two queries could give their rows in different orders.
        fork.refuse_if_unsafe()
        xyz = xyz.collect()
    points, axes = wave.space.read_points("xyz", xyz), wave.cartesian
    if points.shape[-1:] != (len(axes),):
        raise ValueError(f"xyz has shape {points.shape}: its last axis must hold {', '.join(axes)}")
    if np.abs(points).max(initial=0) > 1e30:
        raise ValueError("xyz is out of range: keep within 1e30 Bohr radii")
    times = positions.times_of("xyz", xyz) if t is None else units.read_array("t", t, "time")
    times = np.zeros(()) if times is None else times
    try:
        shape = np.broadcast_shapes(points.shape[:-1], times.shape)
    except ValueError:
        raise ValueError(
            f"t has shape {times.shape}, which does not fit xyz's {points.shape}"
        ) from None
    return np.broadcast_to(points, (*shape, len(axes))), np.broadcast_to(times, shape)


class State:
    """A wavefunction. Lengths are in Bohr radii and energies in hartree."""

    # Not public: what the rest of pyatom reads.
    wave: Wave

    @property
    def name(self) -> str:
        """A short name, such as "2p+1"."""
        return self.wave.name

    @property
    def label(self) -> str:
        """The name, followed by the nuclear charge if that is not 1, as in "1s (Z = 10)"."""
        return self.wave.label

    @property
    def energy(self) -> float:
        """The mean energy, in hartree. It is NaN for a `Wavefunction` whose energy is not known."""
        return self.wave.energy

    @property
    def mass(self) -> float | tuple[float, ...]:
        """The mass in electron masses, or that of each coordinate if they differ."""
        masses = self.wave.space.masses
        return masses if len(set(masses)) > 1 else self.wave.mass

    @property
    def stationary(self) -> bool:
        """Whether |ψ|² is constant in time."""
        return self.wave.stationary

    def __eq__(self, other: object) -> bool:
        return isinstance(other, State) and self.wave == other.wave

    def __hash__(self) -> int:
        return hash(self.wave)

    def psi(self, xyz: Points, t: Amounts | None = None) -> Complexes:
        """Evaluate the wavefunction.

        Parameters
        ----------
        xyz : array_like of shape (..., 3), or frame
            Cartesian points, in Bohr radii or with a unit. A frame has x, y, z or r, theta, phi.
            A `Wavefunction` takes its own coordinates instead, however many they are.
        t : float, str, quantity or array_like, optional
            Time, in atomic units or with a unit. By default a frame's column t or time, or else 0.

        Returns
        -------
        numpy.ndarray, shape (...)
            Complex ψ, in a0^(-3/2) for three coordinates. It is normalised, if it can be.
            With spin, a further last axis holds the components.
        """
        found = self.wave.components(*read_events(self.wave, xyz, t))
        return found if self.wave.spin_components > 1 else found[..., 0][()]

    def density(self, xyz: Points, t: Amounts | None = None) -> Floats:
        """Evaluate the Born density.

        Parameters
        ----------
        xyz : array_like of shape (..., 3), or frame
            Cartesian points, in Bohr radii or with a unit. A frame has x, y, z or r, theta, phi.
            A `Wavefunction` takes its own coordinates instead, however many they are.
        t : float, str, quantity or array_like, optional
            Time, in atomic units or with a unit. By default a frame's column t or time, or else 0.

        Returns
        -------
        numpy.ndarray, shape (...)
            |ψ|², in a0^(-3) for three coordinates.
        """
        found = self.wave.derivatives(*read_events(self.wave, xyz, t))
        return np.abs(found.psi * np.exp(found.log_scale)) ** 2

    def drift(self, xyz: Points, t: Amounts | None = None) -> Floats:
        """Evaluate Nelson's forward drift, (Re ∇ψ/ψ + Im ∇ψ/ψ)/mass, with no cap.

        With spin or a vector potential, the second term is the whole current over the density.

        Parameters
        ----------
        xyz : array_like of shape (..., 3), or frame
            Cartesian points, in Bohr radii or with a unit. A frame has x, y, z or r, theta, phi.
            A `Wavefunction` takes its own coordinates instead, however many they are.
            On a node the drift is huge, but finite. Outside a box it is NaN.
        t : float, str, quantity or array_like, optional
            Time, in atomic units or with a unit. By default a frame's column t or time, or else 0.

        Returns
        -------
        numpy.ndarray, shape (..., 3)
            Cartesian components, in atomic units of speed.
        """
        ratio = self.wave.log_gradient(*read_events(self.wave, xyz, t))
        return np.asarray((ratio.real + ratio.imag) / self.wave.mass)

    def marginal(self, coordinate: str, values: Amounts, t: units.Quantity = 0) -> Floats:
        """Evaluate the Born density of one coordinate.

        Parameters
        ----------
        coordinate : {"r", "theta", "phi"}
            Or one of a `Wavefunction`'s own.
        values : array_like
            Bohr radii or radians, or with a unit. The density is zero for r < 0 and θ outside
            [0, π].
        t : float or str
            Time, in atomic units or with a unit.

        Returns
        -------
        numpy.ndarray
            Probability per Bohr radius or per radian, in the shape of `values`. It is NaN if the
            state does not know its marginals.
        """
        coordinate = checks.choice("coordinate", coordinate, self.wave.coordinates)
        points = units.read_array("values", values, positions.kind_of(coordinate))
        found = self.wave.marginal(coordinate, points.ravel(), units.read("t", t, "time"))
        return found.reshape(points.shape)

    def exact(self, t: units.Quantity | None = None) -> dict[str, float]:
        """Return the quantum value of each average that a run reports.

        Parameters
        ----------
        t : float or str, optional
            The time of the expectation values. By default, their mean over all time.

        Returns
        -------
        dict
            T_r, T_theta, T_phi, V, E, r, b_phi, L_z and winding_rate, in atomic units. For a
            `Wavefunction`, its coordinates, T, V and E, each NaN unless it is known to 1e-5.
        """
        means = self.wave.means(None if t is None else units.read("t", t, "time"))
        return {name: means[name] for name in self.wave.quantities}

    def sample(
        self, count: int, seed: int | None = None, t: units.Quantity | None = None
    ) -> Floats:
        """Draw independent points from |ψ|², exactly.

        Parameters
        ----------
        count : int
        seed : int, optional
            Point i is where trajectory i of a run with this seed starts.
        t : float or str, optional
            Time, in atomic units or with a unit. By default 0, or that of a `Grid`'s first frame.

        Returns
        -------
        numpy.ndarray, shape (count, 3)
            Cartesian points in Bohr radii, or those of a `Wavefunction`'s own coordinates.
        """
        count = checks.integer("count", count)
        limits.require_memory(count * 80, checks.shown("count", count), "draw fewer points")
        when = () if t is None else (units.read("t", t, "time", signed=True),)
        return self.wave.to_points(self.wave.draw(checks.seed(seed), 0, count, *when))


class Eigenstate(State):
    """A state of definite energy, L² and L_z."""

    wave: Atom
    l: int
    m: int

    @property
    def _orbital(self) -> Orbital:
        return next(iter(self.wave.terms))

    @property
    def radial_nodes(self) -> Floats:
        """The radii at which ψ vanishes, in Bohr radii, ascending."""
        return self._orbital.radial_nodes

    @property
    def polar_nodes(self) -> Floats:
        """The polar angles between the poles at which ψ vanishes, in radians, ascending."""
        return self._orbital.polar_nodes


Kind = TypeVar("Kind", bound=State)


def from_wave(kind: type[Kind], wave: Wave) -> Kind:
    """Return a state of this class that has exactly this wave, with nothing solved or rescaled."""
    state = object.__new__(kind)
    state.wave = wave
    return state
