"""The units in which a call's arguments are given, noted as they are read."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, ParamSpec, TypeVar

import numpy as np

from pyatom._base import dimensioned
from pyatom._base.unit_names import ATOMIC, Kind
from pyatom._base.unit_systems import ATOMIC_UNITS, BASIC, Units, symbol_of, with_prefix

P = ParamSpec("P")
R = TypeVar("R")
_METRIC: dict[Kind, str] = {"length": "m", "time": "s", "energy": "eV"}


@dataclass
class GivenUnits:
    """What the arguments of one call show of its user's units."""

    # For each kind, the largest amount that had a unit and its symbol. So a duration decides over a
    # step, and an extent over a width, in whatever order they are read.
    named: dict[Kind, tuple[float, str]] = field(default_factory=dict)
    plain: set[Kind] = field(default_factory=set)
    # Whether any quantity but a mass or an angle had a unit of the laboratory.
    laboratory: bool = False

    def add(self, kind: Kind, amount: float, symbol: str) -> None:
        """Take in an amount that had a unit."""
        self.named[kind] = max(self.named.get(kind, (-1.0, "")), (amount, symbol))

    def over(self, units: Units) -> Units:
        """Return a system with the units that were named in place of its own."""
        return units.naming({kind: symbol for kind, (_, symbol) in self.named.items()})

    @property
    def unsaid(self) -> tuple[Kind, ...]:
        """The kinds that were never given, if it is not the atomic units that suit them."""
        _, length = self.named.get("length", (0, "a0" * ("length" in self.plain)))
        kinds = _METRIC if self.laboratory and length != "a0" else ()
        return tuple(kind for kind in kinds if kind not in {*self.named, *self.plain})

    def completed(self, typical: Mapping[Kind, float]) -> Units:
        """Return the units, with metric ones that fit any typical values for those `unsaid`."""
        metric = {x: with_prefix(x, _METRIC[x], typical.get(x, 0)) for x in self.unsaid}
        return self.over(ATOMIC_UNITS.naming(metric))


_CALL = ContextVar[GivenUnits | None]("given units", default=None)


def note(kind: Kind | None, amounts: Any, size: float | None = None) -> None:
    """Note amounts in atomic units, and the size in SI of their unit unless they were plain."""
    if (given := _CALL.get()) is None or kind in ("mass", "angle"):
        return
    numbers = np.asarray(amounts)
    largest = np.nan_to_num(np.abs(numbers)).max(initial=0) if numbers.dtype.kind in "iufc" else 0
    if size is None:
        # Zero is the same in every unit.
        given.plain |= {kind} if kind and largest else set()
        return
    given.laboratory |= not (kind and size == ATOMIC[kind])
    if kind in BASIC and (symbol := symbol_of(kind, size)):
        given.add(kind, float(largest), symbol)


def note_quantity(value: Any, amounts: Any) -> None:
    """Note a quantity of a library, or a time span, whose numbers in atomic units are given."""
    if _CALL.get() is not None:
        kind, size = dimensioned.kind_and_size(value)
        note(kind, amounts, size)


def so_far() -> GivenUnits:
    """Return what has been noted in the call that is under way."""
    return _CALL.get() or GivenUnits()


def text(value: float, kind: Kind, digits: int = 4, *, quoted: bool = False) -> str:
    """Write a value as the call that is under way would give it: plain, or else with its unit."""
    units = so_far().completed({})
    if units.of(kind).size == 1:
        return f"{value:.{digits}g}"
    units = units.naming({"speed": "m/s"} | units.symbols("speed"))
    return f'"{units.text(value, kind, digits)}"' if quoted else units.text(value, kind, digits)


@contextlib.contextmanager
def apart() -> Iterator[GivenUnits]:
    """Note units afresh, and keep them from any call that is under way."""
    token = _CALL.set(given := GivenUnits())
    try:
        yield given
    finally:
        _CALL.reset(token)


def noting(function: Callable[P, R]) -> Callable[P, R]:
    """Make a function note the units of its arguments, for `so_far`.

    A function that calls it learns the units that were named. The plain numbers may be the
    caller's own, and so say nothing.
    """

    @functools.wraps(function)
    def noted(*args: P.args, **kwargs: P.kwargs) -> R:
        with apart() as given:
            result = function(*args, **kwargs)
        caller = so_far()
        caller.laboratory |= given.laboratory
        for kind, (amount, symbol) in given.named.items():
            caller.add(kind, amount, symbol)
        return result

    return noted
