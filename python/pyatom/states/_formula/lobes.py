"""The regions between a formula's nodal surfaces, as far as its sign tells them apart."""

import numpy as np

from pyatom.states._formula import continuity
from pyatom.states._formula.analysis import Analysis
from pyatom.states._formula.discontinuities import Planes
from pyatom.states._parts.values import Lobes

# Beyond this share of the probability, a change of sign is a numerical solution's noise.
_LIGHTEST = 1e-6
_MOST_NODES, _GROUPS = 8, 4


def find(analysis: Analysis, planes: Planes) -> tuple[Lobes, ...]:
    """Return every lobe on a line. In more coordinates, all lobes of one sign count as one."""
    sample, local, names = analysis.sample, analysis.local, analysis.space.axes
    label, coordinate, edges = (local.nodal_factor < 0).astype(np.intp), "", np.empty(0)
    for axis, value in planes:
        label ^= sample.points[:, axis] < value
    if len(names) == 1:
        x = sample.points[:, 0]
        low, high = sample.quantiles(x, [_LIGHTEST, 1 - _LIGHTEST])
        order = np.argsort(x, kind="stable")
        order = order[(low <= x[order]) & (x[order] <= high)]
        nodes = x[order[1:]][np.diff(label[order]) != 0]
        if len(nodes) > _MOST_NODES:
            # So many lobes differ little from their neighbours, and are weighed in groups.
            cuts = sample.quantiles(x, (np.arange(1, _GROUPS) / _GROUPS).tolist())
            nodes = np.unique(nodes[nodes.searchsorted(cuts).clip(max=len(nodes) - 1)])
        label, coordinate, edges = nodes.searchsorted(x, "right"), names[0], np.r_[low, nodes, high]
        if analysis.space.periodic and not all(analysis.first_ends[0].nodal):
            # The first lobe and the last are one.
            label, coordinate, edges = label % max(1, len(nodes)), "", np.empty(0)
    weights = np.asarray(np.bincount(label, sample.weights), float)
    if len(weights) < 2 or (not coordinate and weights.min() < _LIGHTEST):
        return ()
    energy = continuity.local_energy(local, analysis.expression.mass)[0]
    values = dict(zip(names, sample.points.T, strict=True))
    with np.errstate(all="ignore"):
        values |= {"T": energy - local.potential}
        if analysis.expression.potential is not None:
            values |= {"V": local.potential, "E": energy}
        pulls = {}
        for name, value in values.items():
            terms = np.nan_to_num(sample.weights * (value - sample.mean(value)), posinf=0, neginf=0)
            pull, noise = np.bincount(label, terms), np.sqrt(np.bincount(label, terms * terms))
            # Lobes that mirror each other differ only by the points that fell in them.
            pulls[name] = np.where(np.abs(pull) > 3 * noise, pull, 0)
    return (Lobes(coordinate, edges, weights, pulls, ()),)
