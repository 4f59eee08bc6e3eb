"""The distribution of a kinetic energy, heavy-tailed at a node: its laws and its samples."""

import math
from typing import cast

import numpy as np
import polars as pl

from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._results.averages import histogram
from pyatom._results.run import Run
from pyatom.states import Eigenstate, State
from pyatom.stats._estimator import of_values

QUANTITIES = ("T_r", "T_theta")
EXPONENT = -2.5
_GRID = 200_000


def read_quantity(state: State, quantity: str | None) -> tuple[Eigenstate, str]:
    """Return the eigenstate, and the energy asked for or else the one with a tail."""
    if not (orbital := state.orbitals and state.orbitals.eigenstate):
        raise ValueError(
            f"the laws of the kinetic energy are known for eigenstates, and {state.name} is none: "
            "plot.energies takes any state"
        )
    if quantity is None:
        quantity = "T_r" if len(orbital.radial_nodes) or orbital.l == 0 else "T_theta"
    return cast(Eigenstate, state), checks.choice("quantity", quantity, QUANTITIES)


def prefactor(state: Eigenstate, quantity: str) -> float:
    """Return A in the limit A·T^(−5/2) of the density, which is zero if there is no node.

    At a distance ε from a node the probability is wε² and T = 1/2με², so A = Σw / (2μ)^(3/2).
    """
    orbital = next(iter(state.orbitals.terms)).core
    if quantity == "T_r":
        nodes = state.radial_nodes
        weight = np.sum((nodes * orbital.radial(nodes)[1::2]) ** 2)
    else:
        nodes = state.polar_nodes
        weight = np.sum(2 * np.pi * np.sin(nodes) * orbital.polar(nodes)[1::2] ** 2)
        weight *= state.reference.means()["r^-3"]
    return float(weight / (2 * math.sqrt(2)) / state.space.mass**1.5)


def born_law(state: Eigenstate, quantity: str, edges: Floats) -> Floats:
    """Return the mean density between the edges that the Born law gives, with no cap."""
    orbital, unit = next(iter(state.orbitals.terms)).core, (np.arange(_GRID) + 0.5) / _GRID
    if quantity == "T_r":
        r = orbital.extent() * unit**2
        value, slope = orbital.radial(r).reshape(-1, 2).T
        weights, radii, shares = unit * (r * value) ** 2, np.ones(1), np.ones(1)
    else:
        value, slope = orbital.polar(np.pi * unit).reshape(-1, 2).T
        weights = np.sin(np.pi * unit) * value**2
        radii = orbital.extent() * unit[_GRID // 4000 :: _GRID // 2000] ** 2
        shares = np.sqrt(radii) * state.marginal("r", radii)
    present = weights > 0
    energies = 0.5 * (slope[present] / value[present]) ** 2 / state.space.mass
    order = np.argsort(energies)
    below = np.cumsum(weights[present][order]) / weights.sum()
    # T_θ is a function of θ over r², so each radius shifts the same law.
    cumulative = np.interp(np.outer(radii**2, edges), energies[order], below, left=0)
    return np.asarray(np.diff(shares @ cumulative / shares.sum()) / np.diff(edges))


def table(run: Run, quantity: str | None = None) -> pl.DataFrame:
    """Return a histogram of the kept rows on a logarithmic axis, beside both laws."""
    state, quantity = read_quantity(run.state, quantity)
    run.data.require_rows(quantity)
    typical = state.energy - state.exact()["V"]
    edges = np.geomspace(1e-2 * typical, 3e4 * typical, 53)
    counts, rows = np.zeros(len(edges) - 1, np.int64), 0
    for piece in run.data.pieces([quantity]):
        counts, rows = counts + np.histogram(piece[quantity], edges)[0], rows + piece.height
    asymptote = prefactor(state, quantity) * np.diff(edges ** (EXPONENT + 1)) / (EXPONENT + 1)
    born = born_law(state, quantity, edges) * np.diff(edges)
    bins = histogram(quantity, edges, np.zeros(1), counts[None], rows, born)
    return bins.drop("t").with_columns(asymptote=asymptote / np.diff(edges))


def measure(run: Run, low: float, high: float) -> dict[str, tuple[float, float]]:
    """Return the tail's exponent and prefactor between two energies, each with its error.

    They come from the rows in the lower and upper half of the range; errors from the spread over
    trajectories, which are independent where rows are not.
    """
    _, quantity = read_quantity(run.state, None)
    middle, energy = math.sqrt(low * high), pl.col(quantity)
    halves = {"lower": (low, middle), "upper": (middle, high)}
    within = {name: energy.is_between(*ends, "left").mean() for name, ends in halves.items()}
    shares = run.lazy().group_by("trajectory").agg(**within).sort("trajectory")
    lower, upper = shares.select(*halves).collect().to_numpy().T
    if not (lower.any() and upper.any()):
        raise ValueError(f"no rows have {quantity} on both sides of {middle:g}: run longer")
    span = math.log(middle / low)
    integral = (high ** (EXPONENT + 1) - low ** (EXPONENT + 1)) / (EXPONENT + 1)
    log_ratio = of_values(upper / upper.mean() - lower / lower.mean())
    exponent, total = math.log(upper.mean() / lower.mean()) / span - 1, of_values(lower + upper)
    return {
        "exponent": (exponent, float(log_ratio.raw_error / span)),
        "prefactor": (float(total.mean / integral), float(total.raw_error / integral)),
    }
