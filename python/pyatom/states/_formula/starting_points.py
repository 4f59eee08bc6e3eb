"""Starting points for the search for peaks, read from a formula's constants and terms."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from pyatom._base.checks import Floats
from pyatom._expressions import Node, Tape, gradient, real
from pyatom._expressions.graph import ancestors
from pyatom.states._formula.expression import Expression, events
from pyatom.states._parts import portable

_MOST_TERMS = 512
_MOST_PLACES = 256
_MOST_TIMES = 32


def _places(node: Node) -> Iterator[tuple[Node, float]]:
    """Yield expressions with the value at which something happens, such as x and 3 for x − 3."""
    if node.op == "search":
        table, argument = node.args
        breaks = node.graph.tables[table]
        for value in breaks[:: len(breaks) // 64 + 1].tolist():
            yield argument, value / argument.factor
    elif node.op in ("add", "sub", "lt", "le", "minimum", "maximum"):
        for known, other in (node.args, node.args[::-1]):
            if known.op == "constant":
                yield other, (-1 if node.op == "add" else 1) * known.value / other.factor


def _exponents(node: Node) -> list[Node]:
    """Return the exponents of the terms of every sum within this exponent."""
    outer = ancestors([node], operands=lambda inner: () if inner.op == "log" else inner.args)
    terms = (arg for inner in outer if inner.op == "peak" for arg in inner.args)
    return list(dict.fromkeys(term for term in terms if term.varies))[:_MOST_TERMS]


def named_times(expression: Expression) -> Floats:
    """Return the times at which a formula may change fast, such as 3 for t − 3 or t < 3."""
    own = expression.structure
    places = (place for node in ancestors(own.psi.parts()) for place in _places(node))
    found = [(other.core, value) for other, value in places if other.varies == own.t.varies]
    if not found:
        return np.empty(0)
    # Each is solved for t as if it were linear, as nearly all are.
    cores, values = zip(*found, strict=True)
    at_zero, at_one = own.compile(cores).evaluate(events(np.zeros((2, len(own.x))), [0, 1]))
    with np.errstate(all="ignore"):
        times = (values - at_zero) / (at_one - at_zero)
    times = np.unique(times[np.abs(times) < 1e13])
    return np.asarray(times[:: len(times) // _MOST_TIMES + 1])


class StartingPoints:
    """Guesses at peaks, for a narrow packet whose basin is too small to be found by chance."""

    def __init__(self, expression: Expression) -> None:
        self._expression = expression

    @cached_property
    def values(self) -> list[Floats]:
        """For each coordinate, the numbers that it is compared with, and those half way between."""
        own = self._expression.symbols(0.0)
        found: list[set[float]] = [{0.0} for _ in own.x]
        for node in ancestors(own.psi.parts()):
            for other, value in _places(node):
                for x, values in zip(own.x, found, strict=True):
                    # Within anything more than a multiple of x, the number is only a guess.
                    if other.core is x or other.varies == x.varies:
                        values.update((value,) if other.core is x else (value, -value))
        ordered = (np.array(sorted(v for v in values if abs(v) < 1e12)) for values in found)
        few = (values[:: len(values) // _MOST_PLACES + 1] for values in ordered)
        return [np.append(values, (values[1:] + values[:-1]) / 2) for values in few]

    def points(self, count: int) -> Floats:
        """Return points made of the `values`: every combination, if there are few enough."""
        sizes = [len(values) for values in self.values]
        if np.prod(sizes, dtype=float) <= count:
            return np.stack(np.meshgrid(*self.values), axis=-1).reshape(-1, len(sizes))
        picks = (portable.qmc(count, len(sizes)) * sizes).astype(int).T
        return np.stack([v[pick] for v, pick in zip(self.values, picks, strict=True)], axis=-1)

    @cached_property
    def terms(self) -> tuple[int, Tape]:
        """How many terms ψ has, and a tape of one's exponent and gradient, by its number."""
        own = self._expression.symbols()
        exponents, which = _exponents(own.psi.exponent.re), own.t.graph.input("term")
        chosen = own.t.graph.zero
        for number, exponent in enumerate(exponents):
            chosen = real.where(real.equal(which, number), exponent, chosen)
        outputs = [chosen, *gradient(chosen, own.x)]
        return len(exponents), Tape.compile([*own.x, own.t, which], outputs)
