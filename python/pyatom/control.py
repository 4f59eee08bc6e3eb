"""The fields of the control problem whose optimal feedback is the drift, and its two equations.

Every derivative is taken of ψ itself, analytically; none comes from the equation being checked.
"""

import numpy as np
import polars as pl

from pyatom import states
from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom.states._parts.positions import Amounts, Points
from pyatom.states._state import read_events

__all__ = ["fields", "residuals"]


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.asarray(np.sum(a * b, axis=-1))


class _Logarithm:
    """w = log ψ = ½ log P + iS and its derivatives at some events, with the potential there."""

    def __init__(self, state: states.State, xyz: Points, t: Amounts | None) -> None:
        self.space = space = state.space
        evaluator = state.evaluator
        points, times = read_events(space, xyz, t)
        points, times = points.reshape(-1, len(space.axes)), times.ravel()
        self._events = dict(zip(space.axes, points.T, strict=True)) | {"t": times}
        outside, points = evaluator.outside(points), space.wrap(points)
        local, self.potential = evaluator.local(points, times), evaluator.potential(points, times)
        log_density = state.sampler.normalised(local.log_density, points, times)
        self.log_density = np.where(outside, -np.inf, log_density)
        self.phase = np.angle(np.exp(1j * np.nan_to_num(local.phase)))
        # Beyond its ends a state has no derivatives.
        self.rate, ratio = local.rate, local.gradient
        self.rate[outside] = ratio[outside] = complex(np.nan, np.nan)
        if not evaluator.has_phase:
            self.phase[:] = self.rate.imag = np.nan
        # On a node the fields diverge. Keeping their squares finite spares the caller a NaN.
        self.gradient = ratio.real.clip(-1e150, 1e150) + 1j * ratio.imag.clip(-1e150, 1e150)
        self.laplacian = local.laplacian - _dot(self.gradient, self.gradient)
        if space.components > 1 or len(set(space.masses)) > 1:
            # The control problem is posed for one component and one mass.
            self.laplacian[:] = complex(np.nan, np.nan)
        # P, and Δ√P / √P.
        self.density = np.exp(self.log_density)
        self.curvature = self.laplacian.real + _dot(self.gradient.real, self.gradient.real)

    def frame(self, columns: dict[str, Floats]) -> pl.DataFrame:
        return pl.DataFrame(self._events | columns)


def fields(state: states.StateLike, xyz: Points, t: Amounts | None = None) -> pl.DataFrame:
    """Evaluate the fields of the control problem.

    Parameters
    ----------
    state : State or str
    xyz : array_like of shape (..., 3), or frame
        Cartesian points, in Bohr radii or with a unit. A frame has x, y, z or r, theta, phi.
        For a `Wavefunction`, its own coordinates take the place of x, y and z throughout.
    t : float, str, quantity or array_like, optional
        Time, in atomic units or with a unit. By default a frame's column t or time, or else 0.

    Returns
    -------
    polars.DataFrame
        A row for each point, in atomic units: x, y, z, t; the density P; the phase S, in (−π, π];
        the local value U = −S; J = U − ½ log P; the forward drift b, backward drift b_minus,
        current velocity v, osmotic velocity u and current j, each as _x, _y and _z; V;
        running_cost, ½m b·b₋ − V; and quantum_potential, −Δ√P/(2m√P). V is NaN for a
        `Wavefunction` with no potential. So are S, U and J with spin, and the quantum potential
        with spin or several masses.
    """
    w = _Logarithm(states.state(state), xyz, t)
    mass, phase = w.space.mass, w.phase
    u, v = w.gradient.real / mass, w.gradient.imag / mass
    columns = {"P": w.density, "S": phase, "U": -phase, "J": -phase - w.log_density / 2}
    vectors = {"b": v + u, "b_minus": v - u, "v": v, "u": u, "j": w.density[:, None] * v}
    for name, vector in vectors.items():
        columns |= {f"{name}_{axis}": vector[:, i] for i, axis in enumerate(w.space.axes)}
    columns["V"] = w.potential
    columns["running_cost"] = 0.5 * _dot((v + u) * w.space.masses, v - u) - w.potential
    return w.frame(columns | {"quantum_potential": -0.5 * w.curvature / mass})


def residuals(
    state: states.StateLike, xyz: Points, t: Amounts | None = None, kappa: float = -1
) -> pl.DataFrame:
    """Evaluate what is left over in the Hamilton–Jacobi–Bellman and Fokker–Planck equations.

    Parameters
    ----------
    state : State or str
    xyz : array_like of shape (..., 3), or frame
        Cartesian points, in Bohr radii or with a unit. A frame has x, y, z or r, theta, phi.
        For a `Wavefunction`, its own coordinates take the place of x, y and z throughout.
    t : float, str, quantity or array_like, optional
        Time, in atomic units or with a unit. By default a frame's column t or time, or else 0.
    kappa : float
        The weight of u² in the kinetic cost ½m(v² + κu²). Only −1 makes `hjb` vanish.

    Returns
    -------
    polars.DataFrame
        A row for each point, in atomic units: x, y, z, t;
        hjb = ∂ₜJ − V + (ΔJ − |∇J|² + (1 − κ) Δ√P/√P)/2m;
        fokker_planck = ∂ₜP − (∇·(P∇J) + ½ΔP)/m;
        and hjb_scale and fokker_planck_scale, the summed sizes of their terms, to divide by.
    """
    kappa, w = checks.number("kappa", kappa, -1e6, 1e6), _Logarithm(states.state(state), xyz, t)
    u, mass = w.gradient.real, w.space.mass
    # The derivatives of J.
    rate, slope, bend = (-part.real - part.imag for part in (w.rate, w.gradient, w.laplacian))
    # Each term with two derivatives in space is divided by the mass.
    kinetic = np.array([-_dot(slope, slope), bend, (1 - kappa) * w.curvature]) / (2 * mass)
    outflow = np.array([2 * _dot(u, slope), bend, w.laplacian.real, 2 * _dot(u, u)]) / mass
    equations = {
        "hjb": np.vstack([rate, -w.potential, kinetic]),
        "fokker_planck": w.density * np.vstack([2 * w.rate.real, -outflow]),
    }
    sums = {name: terms.sum(axis=0) for name, terms in equations.items()}
    return w.frame(sums | {f"{name}_scale": abs(x).sum(axis=0) for name, x in equations.items()})
