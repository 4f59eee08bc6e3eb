"""The rules for `np.linalg.det` and `slogdet`."""

from functools import reduce
from operator import or_
from typing import Any

import numpy as np

from pyatom import _core

from .arithmetic import kind_of
from .arrays import traced_array
from .complex import Complex
from .factors import Factors
from .quantities import in_atomic_units
from .refusals import refusal
from .scaled import Scaled, common_exponent
from .traced import Traced, boxed, broadcast

# So few rows are expanded in fewer operations, and are then exact where the matrix is singular.
_MOST_EXPANDED = 3


def _expanded(rows: list[list[Traced]]) -> Any:
    """Return a determinant by Laplace's expansion along the first row."""
    minors = ([row[:k] + row[k + 1 :] for row in rows[1:]] for k in range(len(rows)))
    terms = ((-1) ** k * rows[0][k] * _expanded(minor) for k, minor in enumerate(minors))
    return sum(terms) if rows else 1


def _inputs_by_row(rows: Any) -> int:
    """Count the inputs of each row, and add them up."""
    masks = ((x.varies for entry in row for x in entry.scaled.parts()) for row in rows)
    return sum(reduce(or_, own).bit_count() for own in masks)


def _of_matrix(matrix: Any) -> Any:
    if all(entry.scaled.number() is not None for entry in matrix.flat):
        numbers = np.reshape([entry.scaled.number() for entry in matrix.flat], matrix.shape)
        return np.linalg.det(numbers if kind_of(*matrix.flat) == "complex" else numbers.real)
    if len(matrix) <= _MOST_EXPANDED:
        return _expanded(matrix.tolist())
    graph, rows = matrix[0, 0].graph, []
    exponent = Complex.of(0, graph)
    # With a particle in each row, the row's exponent keeps it in range wherever that particle is.
    for row in min(matrix, matrix.T, key=_inputs_by_row):
        exponents = dict.fromkeys(own for entry in row for own in entry.scaled.terms)
        scale = common_exponent(exponents, graph)
        rows.append([entry.scaled.over(scale) for entry in row])
        exponent += scale
    sign, logarithm = Factors.of(rows).determinant()
    return Traced(Scaled(Complex.of(sign, graph), exponent + logarithm), kind_of(*matrix.flat))


def det(a: Any, *_: Any, **__: Any) -> Any:
    """Return the determinant of a matrix, or of each in a stack."""
    stack = boxed(broadcast(Traced.copy, boxed(in_atomic_units(a))))
    if stack.ndim < 2 or not stack.shape[-2] == stack.shape[-1] <= _core.Tape.MAX_ROWS:
        raise refusal(
            f"The determinant of an array of shape {stack.shape}",
            f"give a square matrix of at most {_core.Tape.MAX_ROWS} rows",
        )
    result = np.empty(stack.shape[:-2], object)
    for place in np.ndindex(result.shape):
        result[place] = _of_matrix(stack[place])
    return traced_array(result)


def slogdet(a: Any) -> Any:
    """Return the sign and the logarithm of the size of a determinant."""
    value = det(a)
    return type(np.linalg.slogdet(np.eye(1)))(np.sign(value), np.log(abs(value)))
