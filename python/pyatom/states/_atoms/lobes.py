"""The lobes of an atom's state, and what each holds."""

from collections.abc import Mapping

import numpy as np

from pyatom._base.checks import Floats
from pyatom._base.quadrature import gauss
from pyatom.states._atoms.orbital import Orbital
from pyatom.states._parts.values import Lobes


def _between(coordinate: str, edges: Floats, orbital: Orbital, exact: Mapping[str, float]) -> Lobes:
    cuts = np.append(edges[:-1, None] + np.diff(edges)[:, None] * np.arange(32) / 32, edges[-1])
    x, dx = (part.reshape(len(edges) - 1, -1) for part in gauss(cuts))
    if coordinate == "r":
        value, slope = orbital.core.radial(x).reshape(*x.shape, 2).transpose(2, 0, 1)
        density, kinetic = (x * value) ** 2, "T_r"
        shapes = {
            **dict.fromkeys(("T_theta", "T_phi", "winding_rate"), value**2),
            "T_r": (x * slope) ** 2,
            "r": x * density,
            "b_phi": density / x,
        }
    else:
        value, slope = orbital.core.polar(x).reshape(*x.shape, 2).transpose(2, 0, 1)
        density, kinetic = np.sin(x) * value**2, "T_theta"
        shapes = {
            **dict.fromkeys(("T_phi", "winding_rate"), value**2 / np.sin(x)),
            "T_theta": np.sin(x) * slope**2,
            "b_phi": value**2,
        }

    def shares(integrand: Floats) -> Floats:
        parts = np.sum(integrand * dx, axis=1)
        return np.asarray(parts / parts.sum())

    weights = shares(density)
    pulls = {name: exact[name] * (shares(shape) - weights) for name, shape in shapes.items()}
    if coordinate == "r":
        excess = orbital.potential(x) - exact["V"]
        pulls["V"] = np.sum(excess * density * dx, axis=1)
    return Lobes(coordinate, edges, weights, pulls, (kinetic, "E"))


def of_orbital(orbital: Orbital, exact: Mapping[str, float]) -> tuple[Lobes, ...]:
    """Return the lobes of each coordinate that has nodes, given the exact averages."""
    nodes = (
        ("r", orbital.radial_nodes, orbital.core.extent()),
        ("theta", orbital.polar_nodes, np.pi),
    )
    return tuple(
        _between(coordinate, np.array([0, *zeros, end]), orbital, exact)
        for coordinate, zeros, end in nodes
        if len(zeros)
    )


def of_real_orbital(term: Orbital, exact: Mapping[str, float]) -> tuple[Lobes, ...]:
    """Return the shells of either term, and the rarest of its cones, cut up around the axis."""
    found = of_orbital(term, exact)
    cone = min((own.weights.min() for own in found if own.coordinate == "theta"), default=1.0)
    rarest = Lobes("", np.empty(0), np.array([cone / (2 * abs(term.m))]), {}, tuple(exact))
    return (*(own for own in found if own.coordinate == "r"), rarest)


def of_sum(nodes: int, quantities: tuple[str, ...]) -> tuple[Lobes, ...]:
    """Return the rarest lobe, which is taken to be as rare as the inner shell of 2s."""
    return (Lobes("", np.empty(0), np.array([0.05 / nodes]), {}, quantities),) if nodes else ()
