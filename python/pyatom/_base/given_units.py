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
_OPERATORS = ("add", "sub", "mul", "truediv", "pow")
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

    def take(self, other: "GivenUnits") -> None:
        """Take in the units that were named elsewhere. Plain numbers there say nothing here."""
        self.laboratory |= other.laboratory
        for kind, (amount, symbol) in other.named.items():
            self.add(kind, amount, symbol)

    def over(self, units: Units) -> Units:
        """Return a system with the units that were named in place of its own."""
        return units.naming({kind: symbol for kind, (_, symbol) in self.named.items()})

    def of_run(self, state: Units, *, has_length: bool) -> Units:
        """Return the units of a run. Only its own length overrules the state, and not a step."""
        kept = state.symbols(*BASIC) if state != "au" else {}
        if has_length and "time" in self.named:
            kept.pop("time", None)
        return ATOMIC_UNITS.naming({kind: own[1] for kind, own in self.named.items()} | kept)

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


def note(kind: Kind | None, amounts: Any, size: float) -> None:
    """Note amounts in atomic units, which were given in a unit of this size in SI."""
    if (given := _CALL.get()) is None or kind in ("mass", "angle"):
        return
    given.laboratory |= not (kind and size == ATOMIC[kind])
    if kind in BASIC and (symbol := symbol_of(kind, size)):
        given.add(kind, float(np.nan_to_num(np.abs(np.asarray(amounts))).max(initial=0)), symbol)


def note_quantity(value: Any, amounts: Any) -> None:
    """Note a quantity of a library, or a time span, whose numbers in atomic units are given."""
    if _CALL.get() is not None:
        kind, size = dimensioned.kind_and_size(value)
        if size is not None:
            note(kind, amounts, size)


def note_argument(own: GivenUnits, kind: Kind, amounts: Any) -> None:
    """Note the units of one argument, or that it had none. Zero is the same in every unit."""
    so_far().take(own)
    if not own.laboratory and np.any(amounts):
        so_far().plain.add(kind)


def so_far() -> GivenUnits:
    """Return what has been noted in the call that is under way."""
    return _CALL.get() or GivenUnits()


def text(value: float, kind: Kind, digits: int = 4, *, quoted: bool = False) -> str:
    """Write a value as the call that is under way would give it: plain, or else with its unit."""
    units = so_far().completed({})
    if units.of(kind).size == 1:
        return f"{value:.{digits}g}"
    units = units.naming(units.symbols("speed") or {"speed": "m/s"})
    return f'"{units.text(value, kind, digits)}"' if quoted else units.text(value, kind, digits)


@contextlib.contextmanager
def apart() -> Iterator[GivenUnits]:
    """Note units afresh, and keep them from any call that is under way."""
    token = _CALL.set(given := GivenUnits())
    try:
        yield given
    finally:
        _CALL.reset(token)


class Converted(float):
    """An atomic number that was read from a quantity, or is arithmetic on such numbers.

    It is a float in every way, but tells its units to any call that it is used in.
    """

    given: GivenUnits

    def __new__(cls, number: float, *sources: GivenUnits) -> "Converted":
        """Return a number that came from arguments in these units."""
        converted = super().__new__(cls, number)
        converted.given = GivenUnits()
        for source in sources:
            converted.given.take(source)
        return converted


def _keeping_units(operator: Callable[..., Any]) -> Callable[..., Any]:
    def operation(*operands: Any) -> Any:
        sources = [own.given for own in operands if isinstance(own, Converted)]
        for source in sources:
            so_far().take(source)
        found = operator(*operands)
        return Converted(found, *sources) if isinstance(found, float) else found

    return operation


for _name in (*_OPERATORS, *(f"r{name}" for name in _OPERATORS), "neg", "abs"):
    setattr(Converted, f"__{_name}__", _keeping_units(getattr(float, f"__{_name}__")))


def plain(value: Any) -> Any:
    """Return a `Converted` number as a float, with its units noted, and anything else unchanged."""
    if not isinstance(value, Converted):
        return value
    so_far().take(value.given)
    return float(value)


def noting(function: Callable[P, R]) -> Callable[P, R]:
    """Make a function note the units of its arguments, for `so_far`.

    A function that calls it learns the units that were named.
    """

    @functools.wraps(function)
    def noted(*args: P.args, **kwargs: P.kwargs) -> R:
        with apart() as given:
            result = function(*args, **kwargs)
        so_far().take(given)
        return result

    return noted
