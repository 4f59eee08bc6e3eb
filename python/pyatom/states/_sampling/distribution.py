"""The distribution of one coordinate, integrated and inverted with the same bits everywhere."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from pyatom._base.checks import Floats
from pyatom._expressions import Graph, Node, Tape
from pyatom.states._parts import portable

# The Gauss–Legendre rule of three points on the unit interval.
_NODES = 0.5 + 0.5 * math.sqrt(0.6) * np.array([-1, 0, 1])
_WEIGHTS = (5 / 18, 8 / 18, 5 / 18)
_NEWTON_STEPS = 4

Function = Callable[[Node], Sequence[Node]]


def _compile(function: Function) -> Tape:
    x = Graph().input("x")
    return Tape.compile([x], function(x))


class Distribution:
    """A density with any norm, which is nearly a polynomial between neighbouring edges."""

    def __init__(self, log_density: Callable[[Node], Node], edges: Floats) -> None:
        self.edges, self._tape = edges, _compile(lambda x: [log_density(x)])
        self._level = float(np.nanmax(self._tape.evaluate(edges[1:, None])))
        cumulative = np.append(0, np.cumsum(self._integral(self._scaled, edges[:-1], edges[1:])))
        self._total, self._cumulative = float(cumulative[-1]), cumulative / cumulative[-1]
        self.log_norm = self._level + math.log(self._total)

    def _scaled(self, x: Floats) -> Floats:
        return portable.exp(self._tape.evaluate(x[..., None])[..., 0] - self._level)

    @staticmethod
    def _integral(function: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
        values = (function(low + node * (high - low)) for node in _NODES)
        return np.asarray((high - low) * sum(w * f for w, f in zip(_WEIGHTS, values, strict=True)))

    def density(self, x: Floats) -> Floats:
        """Return the normalised density, which is 0 where its formula is not defined."""
        return np.nan_to_num(self._scaled(x)) / self._total

    def below(self, x: Floats) -> Floats:
        """Return the probability of values up to x."""
        x = np.clip(x, self.edges[0], self.edges[-1])
        panel = self.edges.searchsorted(x, "right") - 1
        before: Floats = self._cumulative[panel]
        return before + self._integral(self.density, self.edges[panel], x)

    def quantiles(self, shares: Floats) -> Floats:
        """Invert `below` by Newton's method, within the panel that holds each answer."""
        panel = np.clip(self._cumulative.searchsorted(shares), 1, len(self.edges) - 1)
        low, high = self.edges[panel - 1], self.edges[panel]
        first, last = self._cumulative[panel - 1], self._cumulative[panel]
        x = low + (high - low) * (shares - first) / np.maximum(last - first, 1e-300)
        for _ in range(_NEWTON_STEPS):
            excess = first + self._integral(self.density, low, x) - shares
            step = excess / np.maximum(self.density(x), 1e-300)
            x = np.clip(x - step, (low + x) / 2, (high + x) / 2)
        return np.asarray(x)

    def integrals(self, function: Function) -> Floats:
        """Return the integrals of the density times some functions, as [function, panel]."""
        tape = _compile(function)
        return self._integral(
            lambda x: tape.evaluate(x[:, None]).T * self.density(x), self.edges[:-1], self.edges[1:]
        )
