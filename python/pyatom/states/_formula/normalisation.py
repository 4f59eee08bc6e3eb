"""The choice of the region over which a formula is normalised."""

import dataclasses
from collections.abc import Collection

from pyatom._expressions import Node, Scaled
from pyatom._expressions.graph import ancestors
from pyatom._expressions.scaled import choose
from pyatom.states._formula import discontinuities
from pyatom.states._formula.born import Born, Extent, NoBornLawError
from pyatom.states._formula.expression import Expression
from pyatom.states._parts.space import Space

# The density on a face of the extent, times the state's width, that shows it is too small.
_MOST_CUT_OFF = 0.1
# The largest |ψ| at the end of a table, beside a typical one.
_AT_THE_END = 1e-4


def _within_tables(expression: Expression) -> Expression | None:
    """Return ψ as zero past the ends of its splines, if it has any."""
    own = expression.symbols()
    inside: Node = own.t.graph.one
    for node in ancestors(own.psi.parts()):
        if node.op == "search" and node.args[1].varies != own.t.varies:
            # The table holds the inner breaks only.
            breaks, x = node.graph.tables[node.args[0]].tolist(), node.args[1]
            if len(breaks) > 1:
                inside &= x <= 2 * breaks[-1] - breaks[-2]
                inside &= x >= (0 if x.never_negative else 2 * breaks[0] - breaks[1])
    if inside.op == "constant":
        return None
    zero = Scaled.of(0, inside.graph)
    psi = [choose(inside, part, zero) for part in expression.components(own.x, own.t)]
    return dataclasses.replace(expression, psi=own.compile([x for p in psi for x in p.parts()]))


def _in_extent(expression: Expression, extent: Extent, fixed: Collection[int]) -> Born:
    born = Born(expression, extent, fixed)
    if (wider := born.wider_extent()) != extent:
        born = Born(expression, wider, fixed)
    if born.cut_off > _MOST_CUT_OFF:
        raise NoBornLawError("|ψ|² does not fall off, within its extent or beyond")
    return born


def normalise(expression: Expression, space: Space) -> Born:
    """Return the Born law, or raise `NoBornLawError`."""
    if space.extent:
        return _in_extent(expression, space.extent, space.bounded)
    try:
        return Born(expression, None)
    except NoBornLawError:
        # A spline's last piece grows without end.
        if tabulated := _within_tables(expression):
            born = Born(tabulated, None)
            if discontinuities.edge_height(tabulated, born.sample) < _AT_THE_END:
                return born
        raise
