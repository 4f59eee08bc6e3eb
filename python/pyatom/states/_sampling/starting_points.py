"""Guesses at where and when something happens in a flow, read from its constants and terms."""

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np

from pyatom._base.checks import Floats
from pyatom._expressions import Graph, Node, Tape, gradient, real
from pyatom._expressions.graph import ancestors
from pyatom.states._parts import portable
from pyatom.states._parts.evaluator import Evaluator, events

_MOST_TERMS, _MOST_PLACES, _MOST_TIMES = 512, 256, 32


def _places(nodes: Iterable[Node]) -> Iterator[tuple[Node, float]]:
    """Yield expressions with the value at which something happens, such as x and 3 for x − 3."""
    for node in nodes:
        if node.op == "search":
            table, argument = node.args
            breaks = node.graph.tables[table]
            for value in breaks[:: len(breaks) // 64 + 1].tolist():
                yield argument, value / argument.factor
        elif node.op in ("add", "sub", "lt", "le", "minimum", "maximum"):
            for known, other in (node.args, node.args[::-1]):
                if known.op == "constant":
                    yield other, (-1 if node.op == "add" else 1) * known.value / other.factor


def named_times(evaluator: Evaluator) -> Floats:
    """Return the times at which a flow may change fast, such as 3 for t − 3 or t < 3."""
    own, places = evaluator.symbols, _places(evaluator.motion)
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


def named_values(evaluator: Evaluator) -> list[Floats]:
    """Return the numbers that each coordinate is compared with at t = 0, and those between."""
    own, graph = evaluator.symbols, Graph()
    point = graph.inputs(*map(str, range(len(own.x))))
    found = {x.varies: {0.0} for x in point}
    for other, value in _places(ancestors(own.compile(evaluator.form)(*point, graph.zero))):
        # Within anything more than a multiple of x, the number is only a guess.
        guesses = (value,) if other.core.op == "input" else (value, -value)
        found.get(other.varies, set()).update(guesses)
    ordered = (np.array(sorted(v for v in values if abs(v) < 1e12)) for values in found.values())
    few = (values[:: len(values) // _MOST_PLACES + 1] for values in ordered)
    return [np.append(values, (values[1:] + values[:-1]) / 2) for values in few]


def combinations(values: list[Floats], count: int) -> Floats:
    """Return so many points made of each coordinate's values, or all if there are no more."""
    sizes = [*map(len, values)]
    if math.prod(sizes) <= count:
        return np.array([*itertools.product(*values)])
    picks = (portable.qmc(count, len(sizes)) * sizes).astype(int).T
    return np.stack([own[pick] for own, pick in zip(values, picks, strict=True)], axis=-1)


def terms(evaluator: Evaluator) -> tuple[int, Tape]:
    """Return how many terms ψ has, and a tape of one's exponent and gradient, by its number."""
    own = evaluator.symbols
    # A sum is scaled by the largest of its exponents, outside the logarithm of what is left.
    outer = ancestors(
        [own.flow.log_density], operands=lambda node: () if node.op == "log" else node.args
    )
    scales = (arg for node in outer if node.op == "peak" for arg in node.args if arg.varies)
    exponents = [*dict.fromkeys(scales)][:_MOST_TERMS]
    chosen, which = own.t.graph.zero, own.t.graph.input("term")
    for number, exponent in enumerate(exponents):
        chosen = real.where(real.equal(which, number), exponent, chosen)
    return len(exponents), Tape.compile([*own.x, own.t, which], [chosen, *gradient(chosen, own.x)])
