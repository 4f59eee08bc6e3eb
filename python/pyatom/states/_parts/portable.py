"""Functions and points that have the same bits on every machine."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pyatom._base.checks import Floats
from pyatom._expressions import Graph, Node, Tape, real


def compiled(function: Callable[..., Sequence[Node]], inputs: int = 1) -> Tape:
    """Return the tape of a function of so many expressions."""
    nodes = Graph().inputs(*map(str, range(inputs)))
    return Tape.compile(nodes, function(*nodes))


@cache
def _tape(function: Callable[[Node], Node]) -> Tape:
    return compiled(lambda x: [function(x)])


def exp(values: ArrayLike) -> Floats:
    """Return the exponential."""
    return _tape(real.exp).evaluate(np.expand_dims(values, -1))[..., 0]


def log(values: ArrayLike) -> Floats:
    """Return the natural logarithm."""
    return _tape(real.log).evaluate(np.expand_dims(values, -1))[..., 0]


def rounded(value: float, digits: int) -> float:
    """Keep so many decimal digits."""
    return float(f"{value:.{digits}g}")


def unit(bits: NDArray[np.uint64]) -> Floats:
    """Turn 64 bits into a number strictly between 0 and 1."""
    return ((bits >> np.uint64(12)).view(np.int64) + 0.5) * 2.0**-52


@cache
def _strides(count: int) -> NDArray[np.uint64]:
    """Return the fractional parts of the roots of the first primes, in 64 bits."""
    primes = (n for n in itertools.count(2) if all(n % k for k in range(2, math.isqrt(n) + 1)))
    return np.fromiter((math.isqrt(prime << 128) % 2**64 for prime in primes), np.uint64, count)


def qmc(count: int, dimension: int, first: int = 0) -> Floats:
    """Return quasi-Monte Carlo points in the unit cube, from Richtmyer's sequence."""
    index = np.arange(first + 1, first + count + 1, dtype=np.uint64)
    return unit(index[:, None] * _strides(dimension))


def powers_of_two(exponents: ArrayLike) -> Floats:
    """Return 2 to the power of the whole part of each."""
    return np.ldexp(1.0, np.floor(exponents).astype(np.int32))


def matmul(left: Floats, right: Floats) -> Floats:
    """Multiply matrices to about six digits, with each row of the result from its own row alone.

    The factors are rounded to so few bits that every sum is exact, in whatever order BLAS takes it.
    """
    bits = (53 - left.shape[1].bit_length()) // 2

    def whole(values: Floats, axis: int) -> tuple[Floats, Floats]:
        last_bit = np.ldexp(1.0, np.frexp(np.abs(values).max(axis, keepdims=True))[1] - bits)
        return np.rint(values / last_bit), last_bit

    (rows, row_bit), (columns, column_bit) = whole(left, 1), whole(right, 0)
    return np.asarray(rows @ columns * row_bit * column_bit)


def cholesky(matrices: Floats) -> Floats:
    """Return the Cholesky factors of matrices (..., row, column), with a floor on each pivot."""
    lower, taken = np.zeros(matrices.shape), np.zeros(matrices.shape)
    for k in range(matrices.shape[-1]):
        rest = matrices[..., k:, k] - taken[..., k:, k]
        pivot = np.sqrt(np.maximum(rest[..., :1], 1e-12 * matrices[..., k, [k]]))
        lower[..., k:, k] = column = np.concatenate([pivot, rest[..., 1:] / pivot], axis=-1)
        taken[..., k:, k:] += column[..., None] * column[..., None, :]
    return lower


def principal_axis(rows: Floats) -> tuple[Floats, float]:
    """Return the unit vector along which rows have the largest mean square, and that square.

    It is the power method, which comes near both.
    """
    direction = qmc(1, rows.shape[1])[0]
    for _ in range(12):
        direction = (rows * (rows * direction).sum(axis=1, keepdims=True)).mean(axis=0)
        length = math.sqrt(np.square(direction).sum())
        direction = direction / (length or 1)
    return direction, length
