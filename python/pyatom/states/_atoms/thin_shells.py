"""The barriers and wells of a central potential that lie between the radii of the solver's grid."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pyatom._base.checks import Floats
from pyatom._expressions import Graph, Tape, TraceError, trace_real
from pyatom._expressions.intervals import Enclosure
from pyatom._solvers.radial.potential import COARSE_BITS, octave_grid

# From well inside a nucleus to the size of a trap, in Bohr radii.
_RANGE = (2.0**-20, 2.0**24)
_HALVINGS = 40
# Terms that cancel make bounds loose. Past so many intervals at once, the outermost are followed.
_MOST_INTERVALS = 4096
# A shell lower than this share of 1/(mass r²), and thinner than a cell, moves no energy.
_LOWEST = 1e-3


def resolving_radii(potential: Callable[[Any], Any], mass: float) -> Floats:
    """Return the radii that a grid needs to see each thin shell, by bisection with interval bounds.

    They only guide the solver, so a function that cannot be traced simply has none.
    """
    r, left, right, low, high = Graph().inputs("r", "left", "right", "low", "high")
    try:
        traced = trace_real(potential, [r])
    except TraceError:
        return np.empty(0)
    value = Tape.compile([r], [traced])
    leaves = Enclosure({r: (left, right)}).may_hold((traced < low) | (traced > high))
    may_leave = Tape.compile([left, right, low, high], [leaves])

    edges = octave_grid(*_RANGE, COARSE_BITS)
    with np.errstate(all="ignore"):
        # A smooth extremum overshoots its own cell by less than V changes in the next.
        change = np.pad(np.abs(np.diff(value.evaluate(edges[:, None])[:, 0])), 1, "edge")
        margins = change[:-2] + change[1:-1] + change[2:] + _LOWEST / (mass * edges[1:] ** 2)
        ends, cells = np.column_stack([edges[:-1], edges[1:]]), np.arange(len(margins))
        radii, owners, has_shell = [], [], np.zeros(len(margins), bool)
        for _ in range(_HALVINGS):
            values = value.evaluate(ends[..., None])[..., 0]
            least, most = values.min(axis=1) - margins[cells], values.max(axis=1) + margins[cells]
            suspect = may_leave.evaluate(np.column_stack([ends, least, most]))[:, 0] > 0
            chosen = np.flatnonzero(suspect & np.isfinite(most - least))[-_MOST_INTERVALS:]
            ends, cells, middles = ends[chosen], cells[chosen], ends[chosen].mean(axis=1)
            found = value.evaluate(middles[:, None])[:, 0]
            has_shell[cells[(found < least[chosen]) | (found > most[chosen])]] = True
            radii.append(middles)
            owners.append(cells)
            if not len(chosen):
                break
            ends = np.column_stack([ends[:, 0], middles, middles, ends[:, 1]]).reshape(-1, 2)
            cells = cells.repeat(2)
    needed = np.unique(np.concatenate(radii)[has_shell[np.concatenate(owners)]])
    # The last intervals are only as fine as the shell itself.
    return np.unique([needed[:-1] + share * np.diff(needed) for share in np.linspace(0, 1, 9)])
