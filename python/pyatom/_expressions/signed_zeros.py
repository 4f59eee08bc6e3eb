"""The signs of zeros in complex arithmetic, as IEEE 754 and NumPy give them.

They choose the side of a branch cut: `sqrt(-4 + 0j)` is 2j, and `sqrt(-(4 + 0j))` is −2j.
"""

from collections.abc import Callable

from .graph import Node
from .traced import SignBits, Traced

Bits = tuple[Node, Node]
# A longer chain of operations forgets its signs, or finding them would exhaust the stack.
_MAX_DEPTH = 64


def sign_bits(a: Traced) -> Bits:
    """Return the conditions that the real and imaginary parts have a minus sign."""
    z, zero = a.scaled.polar()[0], a.scaled.graph.zero
    re, im = a.sign_bits.find() if a.sign_bits else (zero, zero)
    return re if z.re.equals(0) else z.re < 0, im if z.im.equals(0) else z.im < 0


def _xor(p: Node, q: Node) -> Node:
    return (p & ~q) | (q & ~p)


def _product(a: Bits, b: Bits) -> Bits:
    return _xor(a[0], b[0]) & ~_xor(a[1], b[1]), _xor(a[0], b[1]) & _xor(a[1], b[0])


def _quotient(a: Bits, b: Bits) -> Bits:
    """Return the signs that Smith's algorithm gives, for a divisor on the real axis."""
    ratio = _xor(*b)
    return _xor(a[0] & _xor(a[1], ratio), b[0]), _xor(a[1] & ~_xor(a[0], ratio), b[0])


# A sum of zeros is −0 only if both are.
RULES: dict[str, Callable[..., Bits]] = {
    "add": lambda a, b: (a[0] & b[0], a[1] & b[1]),
    "subtract": lambda a, b: (a[0] & ~b[0], a[1] & ~b[1]),
    "multiply": _product,
    "divide": _quotient,
    "negative": lambda a: (~a[0], ~a[1]),
    "conjugate": lambda a: (a[0], ~a[1]),
    "square": lambda a: _product(a, a),
}


def tracking(rule: Callable[..., Traced], signs: Callable[..., Bits]) -> Callable[..., Traced]:
    """Return an arithmetic rule that also records the signs of a complex result."""

    def tracked(*values: Traced) -> Traced:
        result = rule(*values)
        if result.kind == "complex":
            depth = 1 + max(v.sign_bits.depth if v.sign_bits else 0 for v in values)
            if depth <= _MAX_DEPTH:
                frozen = [value.copy() for value in values]
                result.sign_bits = SignBits(lambda: signs(*map(sign_bits, frozen)), depth)
        return result

    return tracked
