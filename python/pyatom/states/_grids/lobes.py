"""The regions between the nodes of a real ψ on a grid."""

from collections.abc import Mapping

import numpy as np

from pyatom._base.checks import Floats
from pyatom.states._parts.values import Lobes

# A region with less of the probability is taken for rounding noise.
_LIGHTEST = 1e-6


def find(
    names: tuple[str, ...],
    points: Floats,
    psi: Floats,
    shares: Floats,
    values: Mapping[str, Floats],
) -> tuple[Lobes, ...]:
    """Return every lobe on a line. In more coordinates, all lobes of one sign count as one.

    The points ascend. Each has its share of the probability, and the values of the averages.
    """
    label, coordinate, edges = (psi < 0).astype(np.intp), "", np.empty(0)
    if len(names) == 1:
        x, changes = points[:, 0], np.flatnonzero(np.diff(label))
        below = np.cumsum(shares)[changes]
        apart = np.diff(below, prepend=0) > _LIGHTEST
        changes = changes[apart & (below < 1 - _LIGHTEST)]
        before, after = psi[changes], psi[changes + 1]
        nodes = x[changes] + np.diff(x)[changes] * before / (before - after)
        label, coordinate, edges = nodes.searchsorted(x), names[0], np.r_[x[0], nodes, x[-1]]
    weights = np.asarray(np.bincount(label, shares), float)
    if len(weights) < 2 or weights.min() < _LIGHTEST:
        return ()
    pulls = {}
    for name, value in values.items():
        terms = shares * (value - shares @ value)
        pull = np.bincount(label, terms)
        # Lobes that mirror each other differ only by the points on the node.
        pulls[name] = np.where(np.abs(pull) > 1e-3 * np.abs(terms).sum(), pull, 0)
    return (Lobes(coordinate, edges, weights, pulls, ()),)
