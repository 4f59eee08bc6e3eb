"""Sums and multiples of states, written with +, −, * and /."""

import cmath
import copy
import numbers
from collections.abc import Sequence
from typing import Any, NoReturn

from pyatom._base import checks

# Each state of a sum, with its coefficient.
Parts = Sequence[tuple[Any, complex]]


class Linear:
    """The arithmetic of states. A kind whose sums solve the same equation gives `summed`.

    A state is always normalised. It remembers the `norm` that it has as a vector, so that
    ``a + b + c`` weighs all three alike.
    """

    name: str
    # Not public.
    norm = 1.0
    # NumPy's scalars then leave `np.float64(2) * state` to the methods below.
    __array_ufunc__ = None

    @staticmethod
    def summed(parts: Parts) -> Any:
        """Return the sum of states of this kind. A coefficient includes its state's norm."""
        raise NotImplementedError

    def __add__(self, other: object) -> Any:
        # `sum` begins with 0.
        if isinstance(other, int) and other == 0:
            return self
        return combined([(self, 1), (_require_state(other), 1)])

    def __sub__(self, other: object) -> Any:
        return combined([(self, 1), (_require_state(other), -1)])

    def __mul__(self, factor: object) -> Any:
        if isinstance(factor, bool) or not isinstance(factor, numbers.Complex):
            return NotImplemented
        if not cmath.isfinite(factor):
            raise ValueError(f"{checks.shown('coefficient', factor)} must be finite")
        return combined([(self, complex(factor))])

    def __truediv__(self, divisor: complex) -> Any:
        return self * (1 / divisor) if isinstance(divisor, numbers.Complex) else NotImplemented

    def __neg__(self) -> Any:
        return self * -1

    __radd__ = __add__
    __rmul__ = __mul__


def _require_state(value: object) -> Linear:
    if not isinstance(value, Linear):
        remedy = ": turn a name into one with pyatom.state" * isinstance(value, str)
        raise TypeError(f"a state can be added only to a state, not {type(value).__name__}{remedy}")
    return value


def _refuse(state: Linear) -> NoReturn:
    raise TypeError(
        f"{state.name} cannot be summed or scaled. Hydrogen's states without spin, a CentralState "
        "and the levels of eigenstates can. Formulas, packets and arrays can be added before they "
        "are given to Wavefunction, evolve or Grid"
    )


def require_summable(states: Sequence[Linear]) -> None:
    """Refuse states that are not all of one kind that has sums."""
    for state in states:
        if state.summed is Linear.summed:
            _refuse(state)
        if state.summed is not states[0].summed:
            raise TypeError(
                f"{states[0].name} and {state.name} cannot be summed, since one is a state about a "
                "centre and the other is on a grid: solve for both in the same way"
            )


def combined(parts: Parts) -> Any:
    """Return the sum of some states, each with its coefficient."""
    first = parts[0][0]
    require_summable([state for state, _ in parts])
    if not (weighed := [(own, c * own.norm) for own, c in parts if c and own.norm]):
        # It is no state, but may yet be added to others.
        zero = copy.copy(first)
        zero.norm = 0.0
        return zero
    return first.summed(weighed)
