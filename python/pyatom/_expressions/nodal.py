"""The zeros of ψ that can be seen in its factors, and that a Nelson path cannot cross.

Where ψ ~ |u|^p, the distance from u = 0 is a Bessel process of dimension 2p + 1, which never
reaches 0 if p ≥ ½.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import NamedTuple

from . import real
from .graph import Node, ancestors
from .scaled import NOTHING

# A long product within a sum is left whole, or the time would grow as the square of their length.
_MAX_FACTORS = 128
_LEAST_ORDER = 0.5 - 1e-12
_HIDING = {"where", "minimum", "maximum", "lookup", "floor", "lt", "le", "log1p"}


class _Power(NamedTuple):
    """The power of a factor u in a product: |u|^order, times its sign if `odd`."""

    order: float
    odd: bool


# A factor is named by the nodes whose signs multiply to its own.
_Factors = dict[frozenset[Node], _Power]


def _product(powers: Iterable[tuple[_Factors, float, bool]]) -> _Factors:
    """Return the factors of a product of |b|^power, each with the sign of b if that is wanted."""
    result: _Factors = {}
    for factors, power, signed in powers:
        for key, (order, odd) in factors.items():
            before = result.get(key, _Power(0, False))
            result[key] = _Power(before.order + power * order, before.odd != (odd and signed))
    return result


def _times(a: _Factors, b: _Factors, power: float = 1.0, *, signed: bool = True) -> _Factors:
    """Return the factors of a × |b|^power, with the sign of b if `signed`."""
    return _product([(a, 1, True), (b, power, signed)])


def _common(a: _Factors, b: _Factors) -> _Factors:
    """Return the factors that can be taken out of a sum."""
    shared = (key for key in a if key in b and (a[key] == b[key] or a[key].order != b[key].order))
    return {key: min(a[key], b[key]) for key in shared}


def _odd(factors: _Factors) -> frozenset[Node]:
    keys = (key for key, power in factors.items() if power.odd)
    return reduce(frozenset.symmetric_difference, keys, frozenset())


def _factorise(roots: Sequence[Node]) -> tuple[dict[Node, _Factors], dict[Node, _Factors]]:
    """Return the factors of each node, and those of the exponential of each."""
    of: dict[Node, _Factors] = {}
    of_exp: dict[Node, _Factors] = {}
    for node in ancestors(roots):
        own, found, logs = [of[arg] for arg in node.args], {}, {}
        match node.op:
            case "mul" | "div":
                found = _times(own[0], own[1], 1 if node.op == "mul" else -1)
                if node.op == "mul" and node.args[0].op == "constant":
                    logs = _times({}, of_exp[node.args[1]], node.args[0].value)
            case "abs" | "sqrt":
                found = _times({}, own[0], 1 if node.op == "abs" else 0.5, signed=False)
            case "log":
                logs = _times({}, own[0], signed=False)
            case "exp":
                found = of_exp[node.args[0]]
            case "where" if (signed := real.signed_by(node)) is not None:
                found = {key: _Power(0, power.odd) for key, power in of[signed].items()}
            case "where" if node.args[1].equals(NOTHING):
                logs = of_exp[node.args[2]]
            case "where" if node.varies and any(arg.equals(0) for arg in node.args[1:]):
                found = own[1] | own[2]
            case "constant" | "table":
                pass
            case _:
                if node.op in ("add", "sub"):
                    found = _common(*own)
                    first, second = (of_exp[arg] for arg in node.args)
                    logs = _times(first, second, 1 if node.op == "add" else -1)
                if rest := _odd(found) ^ frozenset(() if node.never_negative else (node,)):
                    found = found | {rest: _Power(1 if node.varies else 0, True)}
        of[node] = found if len(found) <= _MAX_FACTORS else {frozenset({node}): _Power(1, True)}
        of_exp[node] = logs if len(logs) <= _MAX_FACTORS else {}
    return of, of_exp


def _operands(root: Node, weights: Callable[[Node], Sequence[float]]) -> dict[Node, float]:
    """Take a long sum or product apart, given the weights of an operation's own operands."""
    found = {root: 1.0}
    for node in reversed(ancestors([root], operands=lambda own: own.args * bool(weights(own)))):
        if weights(node):
            outer = found.pop(node)
            for arg, weight in zip(node.args, weights(node), strict=True):
                found[arg] = found.get(arg, 0) + outer * weight
    return found


def _powers(node: Node) -> Sequence[float]:
    return {"mul": (1, 1), "div": (1, -1)}.get(node.op, ())


def _multiples(node: Node) -> Sequence[float]:
    if node.op == "mul" and node.args[0].op == "constant":
        return 0, node.args[0].value
    return {"add": (1, 1), "sub": (1, -1)}.get(node.op, ())


def _changes_sign_only_at_zeros(key: frozenset[Node], mask: int) -> bool:
    continuous = not any(node.op in ("floor", "where", "atan2") for node in ancestors(key))
    return continuous and any(node.varies & mask for node in key)


def _factors_of(parts: Sequence[Node], exponent: Node) -> _Factors:
    products, terms = [_operands(own, _powers) for own in parts], _operands(exponent, _multiples)
    of, of_exp = _factorise([node for own in (*products, terms) for node in own])
    whole = (_product((of[x], p, p % 2 == 1) for x, p in own.items()) for own in products)
    logs = ((of_exp[term], multiple, True) for term, multiple in terms.items())
    return _product([(reduce(_common, whole), 1, True), *logs])


def nodal_factor(
    components: Sequence[tuple[Sequence[Node], Node]], coordinates: Sequence[Node]
) -> Node:
    """Return a real expression that changes sign at the visible nodes that all components share.

    Each is its real factor alone or the real and imaginary parts of its mantissa, and its real
    exponent.
    """
    factors = reduce(_common, (_factors_of(*own) for own in components))
    parts = [*dict.fromkeys(part for own, _ in components for part in own)]
    mask = sum(x.varies for x in coordinates)
    # A pole counts too, since it can only be there to cancel a zero, as in sin(x)/x.
    even = [
        key
        for key, (order, odd) in factors.items()
        if not odd and abs(order) >= _LEAST_ORDER and _changes_sign_only_at_zeros(key, mask)
    ]
    if len(parts) == 1 and not even:
        return parts[0]
    # A bare sign, as in sign(x) |x|^p, would undo the change.
    flips = {key: _Power(1, key in even or (p.odd and p.order != 0)) for key, p in factors.items()}
    product = parts[0].graph.one
    for node in sorted(_odd(flips), key=lambda node: node.index):
        product = product * real.unit_sign(node)
    return product


def may_hide_zeros(parts: Sequence[Node]) -> bool:
    """Say whether ψ may be zero or undefined where its derivatives do not show it."""
    nodes = ancestors(parts, operands=lambda n: n.args if (x := real.signed_by(n)) is None else [x])
    return any(
        not node.args[0].never_negative if node.op == "log" else node.op in _HIDING
        for node in nodes
        if real.signed_by(node) is None
    )
