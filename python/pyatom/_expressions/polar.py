"""Polar angles, which lose their digits beside their axis and have no derivative on it."""

from collections.abc import Sequence

from . import real, rules
from .graph import Node, ancestors
from .scaled import Scaled
from .tape import Tape

# How far from the axis derivatives are taken, as a share of the distance from the origin: where
# the angles are accurate, and where their sine still comes from a difference such as 1 − cos²θ.
_OFFSET, _COARSE_OFFSET = 1e-9, 3e-5


def _terms(a: Node, weight: float = 1.0, depth: int = 12) -> list[tuple[float, Node]]:
    """Return the terms of a sum, each as a coefficient and an expression."""
    weight, a = weight * a.factor, a.core
    if a.op not in ("add", "sub") or not depth:
        return [(weight, a)]
    second = weight if a.op == "add" else -weight
    return _terms(a.args[0], weight, depth - 1) + _terms(a.args[1], second, depth - 1)


def _sine_squared(height_squared: Node, radius_squared: Node) -> Node | None:
    """Return 1 − z²/r² as (x² + y²)/r², if z² is one of the terms of r²."""
    terms, own = _terms(radius_squared), (height_squared.factor, height_squared.core)
    if own not in terms or not radius_squared.never_negative:
        return None
    terms.remove(own)
    return sum((c * term for c, term in terms), own[1].graph.zero) / radius_squared


def sine_squared(cosine: Node) -> Node | None:
    """Return 1 − cosine² with no cancellation, if the cosine has the form z/√(x² + y² + z²)."""
    # Clipping it to [−1, 1] only guards against rounding.
    while cosine.op in ("minimum", "maximum"):
        if not cosine.args[1].equals(1 if cosine.op == "minimum" else -1):
            return None
        cosine = cosine.args[0]
    if cosine.core.op != "div" or cosine.core.args[1].op != "sqrt":
        return None
    height, radius = cosine.factor * cosine.core.args[0], cosine.core.args[1]
    return _sine_squared(height * height, radius * radius)


def without_cancellation(a: Node) -> Node:
    """Return an expression unchanged, or rewritten by `sine_squared` if it is 1 − (z/r)²."""
    if a.op != "add" or not a.args[0].equals(1):
        return a
    square, found = -a.args[1], None
    if square.op == "mul" and square.args[0] is square.args[1]:
        found = sine_squared(square.args[0])
    elif square.op == "div":
        found = _sine_squared(*square.args)
    return a if found is None else found


def sine(angle: Node) -> Node:
    """Return the sine, which for a polar angle keeps its digits near π."""
    if angle.op == "atan2" and angle.args[0].op == "sqrt":
        across, along = angle.args
        return across * real.inverse(real.sqrt(across * across + along * along))
    return real.sin(angle)


def off_axis(psi: Scaled, coordinates: Sequence[Node]) -> Scaled:
    """Return ψ evaluated just beside any axis of its angles, at points on that axis.

    A smooth ψ has derivatives there, but the chain rule through its angles cannot find them.
    """
    nodes, mask = ancestors(psi.parts()), sum(x.varies for x in coordinates)
    spatial = [node for node in nodes if (node.varies & mask).bit_count() > 1]
    distances = []
    # An angle that is part of a complex logarithm has a singularity of ψ on its axis.
    logarithms = {frozenset(x.core for x in rules.modulus_of(node)) for node in spatial}
    for a, b in (node.args for node in spatial if node.op == "atan2"):
        if frozenset((a.core, b.core)) in logarithms:
            continue
        roots = [side for side in (a, b) if side.core.op == "sqrt"]
        if "constant" not in (a.op, b.op):
            distances += [abs(a) + abs(b), *roots]
        elif a.core.op == "div":
            distances += map(abs, a.core.args[1:] if a.core.args[0].varies else ())
    if not distances:
        return psi
    coarse = any(node.op == "sqrt" and not node.args[0].never_negative for node in spatial)
    radius = sum(map(abs, coordinates), psi.graph.zero)
    offset = (_COARSE_OFFSET if coarse else _OFFSET) * real.where(radius > 0, radius, 1e-3)
    near = psi.graph.zero
    for distance in dict.fromkeys(distances):
        near = near | (distance < 0.1 * offset)
    # The move is held fixed in derivatives, and lies along no line that is likely to be an axis.
    move = real.peak(real.where(near, offset, 0), 0)
    moved = {x: x + move / (1.3 + k * k) for k, x in enumerate(coordinates)}
    inputs = [node for node in nodes if node.op == "input"]
    return Scaled.from_parts(Tape.compile(inputs, psi.parts())(*(moved.get(x, x) for x in inputs)))
