"""The core's instruction set, and its arithmetic on single numbers."""

from functools import cache

import numpy as np

from pyatom import _core

OPERATIONS = _core.Tape.operations()
NUMBERS = {name: number for number, (name, _) in enumerate(OPERATIONS)}
KINDS = dict(OPERATIONS)


@cache
def _program(op: str, arity: int) -> _core.Tape:
    if op in ("sin", "cos"):
        row, output = [NUMBERS["sincos"], 1, 0, 2, 0, 0], 1 if op == "sin" else 2
    else:
        row, output = [NUMBERS[op], arity, *range(arity), *[0] * (4 - arity)], arity
    return _core.Tape(arity, np.array(row, "<u4").tobytes(), b"", [], [(1, [output])])


def fold(op: str, *values: float) -> float:
    """Fold an operation on constants, to the bits it has on a tape: a platform's would vary."""
    point = np.array(values, "<f8").tobytes()
    return float(_program(op, len(values)).evaluate(point, 1, 1, "scalar")[0])
