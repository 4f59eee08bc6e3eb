"""A bound on the step that grows with the distance from the nearest narrow feature."""

import math

import numpy as np

from pyatom._base.checks import Floats
from pyatom._engine.methods.features.distances import Distances
from pyatom._engine.methods.features.scan import Narrow
from pyatom._expressions import Node, real

# The growth of the bound with the distance: a feature is at least ten steps away.
SLOPE = 0.1
_MOST_TABLES = 4
# In needed steps: features that lie so close along a distance are bounded together.
_NEIGHBOURHOOD = 32
# Of distances that suit nearly as many features, the cheapest for so many of them is taken.
_AS_MANY, _COMPARED = 0.9, 64


def neighbours(values: Floats, centres: Floats, radii: Floats) -> Floats:
    """Count the values within each radius of its centre."""
    ordered = np.sort(values)
    return np.asarray(ordered.searchsorted(centres + radii) - ordered.searchsorted(centres - radii))


def _cost(typical: Floats, places: Floats, steps: Floats) -> float:
    """Return how many steps a bound along one distance asks for, in proportion.

    Features at one point lie together along every distance. But few paths come near it in r, and
    all cross the plane of its x.
    """
    kicks = np.fmin.reduce(steps + SLOPE * np.abs(typical[:, None] - places), axis=1)
    return math.fsum(np.nan_to_num(1 / (kicks * kicks)))


def _envelope(distance: Node, places: Floats, steps: Floats) -> Node:
    """Return the least of step + SLOPE |distance − place|, through a table of its pieces."""
    order = np.lexsort((steps, places))
    places, steps = places[order], steps[order]
    rising, falling = steps - SLOPE * places, steps + SLOPE * places
    lowest = rising < np.minimum.accumulate(np.r_[np.inf, rising[:-1]])
    lowest &= falling <= np.minimum.accumulate(falling[::-1])[::-1]
    breaks = np.sort((falling[lowest][1:] - rising[lowest][:-1]) / (2 * SLOPE))
    graph = distance.graph
    piece = real.search(graph.table(breaks), distance) if len(breaks) else graph.zero
    step, place = (real.lookup(graph.table(own[lowest]), piece) for own in (steps, places))
    return step + SLOPE * abs(distance - place)


def longest_step(narrow: Narrow, distances: Distances, typical: Floats) -> Node:
    """Return a bound that is the needed step at each feature.

    Any distance would give a sound one. To keep it local, each feature goes to a distance along
    which many others lie beside it, and few of the `typical` events: a greedy set cover.
    """
    places, others = distances.tape.evaluate(narrow.events).T, distances.tape.evaluate(typical).T
    radii, left = _NEIGHBOURHOOD * narrow.steps, np.arange(len(narrow.steps))
    bounds: list[Node] = []
    scores = np.array(
        [
            np.isfinite(own) * neighbours(own, own, radii) / (2 + neighbours(other, own, radii))
            for own, other in zip(places, others, strict=True)
        ]
    )
    scores[~distances.continuous] = 0
    while len(left):
        suits = scores[:, left] >= 0.5 * scores[:, left].max(axis=0)
        # The first distance is a coordinate, which is defined everywhere.
        best = 0
        if len(bounds) < _MOST_TABLES:
            counts, some = suits.sum(axis=1), left[:: 1 + len(left) // _COMPARED]
            best = min(
                np.flatnonzero(counts >= _AS_MANY * counts.max()).tolist(),
                key=lambda k: _cost(others[k], places[k, some], narrow.steps[some]),
            )
        taken = left[suits[best]] if len(bounds) < _MOST_TABLES else left
        bounds.append(_envelope(distances.nodes[best], places[best, taken], narrow.steps[taken]))
        # What this table bounds nearly as well needs no other.
        gaps = np.abs(places[best, left, None] - places[best, taken[:: 1 + len(taken) // 256]])
        reached = narrow.steps[taken[:: 1 + len(taken) // 256]] + SLOPE * gaps
        left = np.setdiff1d(left[~(reached.min(axis=1) <= 1.5 * narrow.steps[left])], taken)
    shortest, *rest = bounds
    for bound in rest:
        shortest = real.where(bound < shortest, bound, shortest)
    return shortest
