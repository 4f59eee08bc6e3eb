"""The fields of the control problem whose optimal feedback is the drift, and its two equations.

Every derivative is taken of ψ itself, analytically; none comes from the equation being checked.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from pyatom import states
from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom.states._parts.positions import Amounts, Points
from pyatom.states._parts.values import Complexes, nonzero
from pyatom.states._state import read_events

__all__ = ["fields", "residuals"]


class _Logarithm(NamedTuple):
    """w = log ψ = ½ log P + iS and its derivatives at some events, with the potential there."""

    axes: tuple[str, ...]
    events: Floats
    value: Complexes
    gradient: Complexes
    laplacian: Complexes
    rate: Complexes
    potential: Floats
    mass: float
    masses: tuple[float, ...]

    @property
    def curvature(self) -> Floats:
        """Δ√P / √P."""
        return np.asarray(self.laplacian.real + _dot(self.gradient.real, self.gradient.real))

    def frame(self, columns: dict[str, Floats]) -> pl.DataFrame:
        return pl.DataFrame(dict(zip((*self.axes, "t"), self.events.T, strict=True)) | columns)


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.asarray(np.sum(a * b, axis=-1))


def _logarithm(state: states.StateLike, xyz: Points, t: Amounts | None) -> _Logarithm:
    wave = states.state(state)
    points, times = read_events(wave.space, xyz, t)
    events = np.column_stack([points.reshape(-1, len(wave.space.axes)), times.ravel()])
    found = wave.evaluator.derivatives(events[:, :-1], events[:, -1])
    psi = nonzero(found.psi)
    # On a node the fields diverge. Keeping their squares finite spares the caller a NaN.
    gradient = found.gradient / psi[:, None]
    gradient = np.clip(gradient.real, -1e150, 1e150) + 1j * np.clip(gradient.imag, -1e150, 1e150)
    value, rate = np.asarray(np.log(psi) + found.log_scale, complex), found.rate / psi
    if not wave.evaluator.has_phase:
        value.imag = rate.imag = np.nan
    laplacian = found.laplacian / psi - _dot(gradient, gradient)
    if wave.space.components > 1 or len(set(wave.space.masses)) > 1:
        # The control problem is posed for one component and one mass.
        laplacian = np.full_like(laplacian, complex(np.nan, np.nan))
    return _Logarithm(
        wave.space.axes,
        events,
        value,
        gradient,
        laplacian,
        rate,
        wave.evaluator.potential(events[:, :-1], events[:, -1]),
        wave.space.mass,
        wave.space.masses,
    )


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
    w = _logarithm(state, xyz, t)
    u, v = w.gradient.real / w.mass, w.gradient.imag / w.mass
    density = np.exp(2 * w.value.real)
    vectors = {"b": v + u, "b_minus": v - u, "v": v, "u": u, "j": density[:, None] * v}
    return w.frame(
        {
            "P": density,
            "S": w.value.imag,
            "U": -w.value.imag,
            "J": -w.value.imag - w.value.real,
            **{
                f"{name}_{axis}": vector[:, i]
                for name, vector in vectors.items()
                for i, axis in enumerate(w.axes)
            },
            "V": w.potential,
            "running_cost": 0.5 * _dot((v + u) * w.masses, v - u) - w.potential,
            "quantum_potential": -0.5 * w.curvature / w.mass,
        }
    )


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
    kappa, w = checks.number("kappa", kappa, -1e6, 1e6), _logarithm(state, xyz, t)
    u, density = w.gradient.real, np.exp(2 * w.value.real)
    j_rate, j_gradient, j_laplacian = (
        -part.real - part.imag for part in (w.rate, w.gradient, w.laplacian)
    )
    hjb = np.array(
        [
            j_rate,
            -w.potential,
            -0.5 * _dot(j_gradient, j_gradient),
            0.5 * j_laplacian,
            0.5 * (1 - kappa) * w.curvature,
        ]
    )
    flow = density * np.array(
        [
            2 * w.rate.real,
            -2 * _dot(u, j_gradient),
            -j_laplacian,
            -w.laplacian.real,
            -2 * _dot(u, u),
        ]
    )
    # Each term with two derivatives in space is divided by the mass.
    hjb[2:] /= w.mass
    flow[1:] /= w.mass
    return w.frame(
        {
            "hjb": hjb.sum(axis=0),
            "fokker_planck": flow.sum(axis=0),
            "hjb_scale": np.abs(hjb).sum(axis=0),
            "fokker_planck_scale": np.abs(flow).sum(axis=0),
        }
    )
