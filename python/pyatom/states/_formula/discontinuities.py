"""The kinks and jumps of a formula, and the nodal planes that its form hides."""

from typing import NamedTuple

import numpy as np

from pyatom._base.checks import Floats
from pyatom._expressions import Node, rules
from pyatom._expressions.graph import ancestors
from pyatom.states._formula.expression import Expression, events
from pyatom.states._formula.rejection import WeightedSample
from pyatom.states._parts import portable
from pyatom.states._parts.space import Space

# A jump in |ψ|, beside a typical value, that paths would show.
_JUMP = 0.03
# Each is an axis, and the value of that coordinate.
Planes = tuple[tuple[int, float], ...]


class Discontinuities(NamedTuple):
    """Whether ψ has a kink or a jump where its pieces meet and it does not vanish."""

    kink: bool  # Δψ has a delta function, which its formula does not show
    jump: bool  # in |ψ|, or in the current that crosses from one piece to the other


def _side(node: Node) -> Node | None:
    """Return what tells the pieces on the two sides of an operation apart, if it has any."""
    if node.op in rules.BRANCHES:
        return rules.branches(node)[0]
    return (
        node.args[0] < 0 if node.op == "abs" else node if node.op in ("floor", "search") else None
    )


def _bisect(expression: Expression, pairs: Floats) -> tuple[Floats, Floats]:
    """Bisect each pair of events [end, pair, input] whose ends lie in different pieces."""
    own = expression.structure
    parts = ancestors(own.psi.parts(), operands=lambda node: () if node.op == "peak" else node.args)
    sides = [side for node in parts if (side := _side(node)) is not None]
    sides.append(own.log.log_modulus > -1e99)
    codes = portable.qmc(len(sides), 1)[:, 0].tolist()
    piece = own.compile([sum(code * side for code, side in zip(codes, sides, strict=True))])
    first, last = np.nan_to_num(piece.evaluate(pairs))
    differ = (first != last)[:, 0]
    (a, b), first = pairs[:, differ], first[differ]
    for _ in range(44 if len(a) else 0):
        middle = (a + b) / 2
        same = piece.evaluate(middle) == first
        a, b = np.where(same, middle, a), np.where(same, b, middle)
    return a, b


def _pairs(sample: WeightedSample, reach: float) -> Floats:
    """Pair typical points with others about so many widths away."""
    typical = sample.typical(512)
    moves = np.roll(typical, 211, axis=0) - np.roll(typical, 97, axis=0)
    return np.array([typical, typical + reach * moves])


def _amplitudes(expression: Expression, sample: WeightedSample, points: Floats) -> Floats:
    """Return |ψ| beside a typical value."""
    level = np.median(expression.log_density(sample.typical(512), sample.time))
    with np.errstate(all="ignore"):
        return portable.exp((expression.log_density(points, sample.time) - level) / 2)


def edge_height(expression: Expression, sample: WeightedSample) -> float:
    """Return the largest |ψ| where the formula ends, beside a typical value."""
    inner, outer = _pairs(sample, 1e6)
    leaves = ~np.isfinite(expression.log_density(outer, sample.time))
    inner, outer = inner[leaves], outer[leaves]
    for _ in range(64):
        middle = (inner + outer) / 2
        inside = np.isfinite(expression.log_density(middle, sample.time))[:, None]
        inner, outer = np.where(inside, middle, inner), np.where(inside, outer, middle)
    return float(_amplitudes(expression, sample, inner).max(initial=0))


def find_discontinuities(
    expression: Expression, sample: WeightedSample, space: Space
) -> Discontinuities:
    """Compare ψ on the two sides of each boundary between pieces, and of its domain."""
    pairs = _pairs(sample, 2.0)
    pairs = events(space.clip(pairs, 1e-9 * np.ptp(pairs[0], axis=0)), sample.time)
    left, right = (side[:, :-1] for side in _bisect(expression, pairs))
    here, there = (_amplitudes(expression, sample, side) for side in (left, right))
    slopes = [
        expression.log_gradient(x, sample.time).view(float)
        for x in (sample.typical(512), left, right)
    ]
    with np.errstate(all="ignore"):
        bends = (here * there)[:, None] * np.abs(np.nan_to_num(slopes[1] - slopes[2]))
        typical = np.median(np.nan_to_num(np.abs(slopes[0]).max(axis=-1)))
        jump = (np.abs(here - there) > _JUMP).any()
        # Without spin or A, the velocity along a boundary is as continuous as ψ is.
        if expression.tapes.keys() <= {"psi", "potential"} and expression.component_count == 1:
            jump |= (bends[:, 1::2] > _JUMP * typical).any()
        return Discontinuities(bool((bends > 1e-5 * typical).any()), bool(jump))


def first_jump(expression: Expression, pairs: Floats, level: float) -> float | None:
    """Return the first time at which |ψ| jumps between the ends of some pairs of events.

    The pairs are [end, pair, input], and `level` is a typical log |ψ|².
    """
    sides = _bisect(expression, pairs)
    here, there = (expression.log_density(side[:, :-1], side[:, -1]) for side in sides)
    with np.errstate(all="ignore"):
        top = np.maximum(np.maximum(here, there), level)
        gaps = np.abs(portable.exp((here - top) / 2) - portable.exp((there - top) / 2))
    return float(times.min()) if len(times := sides[1][gaps > _JUMP, -1]) else None


def hidden_planes(
    expression: Expression, sample: WeightedSample, values: list[Floats], times: Floats
) -> Planes:
    """Return those of these values of each coordinate at which ψ always has a node.

    In a sum of complex terms no factor need show it, and a step could then jump it unseen.
    """
    points, found = sample.typical(8), []
    for axis, own in enumerate(values):
        gap = 1e-4 * np.ptp(sample.typical(64)[:, axis])
        places = own[:, None] + gap * np.array([-1, 0, 1])
        moved = np.where(np.arange(len(values)) == axis, places[..., None, None], points)
        local = expression.local(moved, np.resize(times, len(points)))
        below, on, above = np.moveaxis(local.log_density, 1, 0)
        unseen = (local.nodal_factor[:, 0] < 0) == (local.nodal_factor[:, 2] < 0)
        nodes = ((on < np.minimum(below, above) - 30) & unseen).all(axis=1)
        found += [(axis, value) for value in np.unique(own[nodes]).tolist()]
    return tuple(found)
