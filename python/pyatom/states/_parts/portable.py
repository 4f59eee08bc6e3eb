"""Functions and points that have the same bits on every machine."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pyatom._base.checks import Floats
from pyatom._expressions import Graph, Node, Tape, real

_PRIMES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37)
# The fractional parts of their roots, in 64 bits.
_STRIDES = np.array([math.isqrt(prime << 128) % 2**64 for prime in _PRIMES], np.uint64)


@cache
def _tape(function: Callable[[Node], Node]) -> Tape:
    x = Graph().input("x")
    return Tape.compile([x], [function(x)])


def _apply(function: Callable[[Node], Node], values: ArrayLike) -> Floats:
    return _tape(function).evaluate(np.asarray(values, float)[..., None])[..., 0]


def exp(values: ArrayLike) -> Floats:
    """Return the exponential."""
    return _apply(real.exp, values)


def log(values: ArrayLike) -> Floats:
    """Return the natural logarithm."""
    return _apply(real.log, values)


def rounded(value: float, digits: int) -> float:
    """Keep so many decimal digits."""
    return float(f"{value:.{digits}g}")


def unit(bits: NDArray[np.uint64]) -> Floats:
    """Turn 64 bits into a number strictly between 0 and 1."""
    return ((bits >> np.uint64(12)).view(np.int64) + 0.5) * 2.0**-52


def qmc(count: int, dimension: int, first: int = 0) -> Floats:
    """Return quasi-Monte Carlo points in the unit cube, from Richtmyer's sequence."""
    index = np.arange(first + 1, first + count + 1, dtype=np.uint64)
    return unit(index[:, None] * _STRIDES[:dimension])


def powers_of_two(exponents: ArrayLike) -> Floats:
    """Return 2 to the power of the whole part of each."""
    return np.ldexp(1.0, np.floor(exponents).astype(np.int32))
