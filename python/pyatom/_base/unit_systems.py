"""Systems of units, such as "nm fs meV", in which atomic numbers are shown or converted."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

from pyatom._base import checks
from pyatom._base.unit_names import ATOMIC, ELECTRONVOLT, HBAR, METRIC, SYMBOLS, Kind, size_of

# The kinds of which a system names a unit. Without a speed of its own it has a length over a time.
BASIC: tuple[Kind, ...] = ("length", "time", "energy", "speed")
_ATOMIC_SYMBOLS: dict[Kind, str] = {"length": "a0", "time": "ħ/Eh", "energy": "Eh"}
_SYSTEMS = {"au": " ".join(_ATOMIC_SYMBOLS.values()), "si": "m s J"}
# For each other dimension: its atomic unit, how it is written in others, and its powers of length
# and of time.
_DERIVED = {
    "": ("", "", 0, 0),
    "angle": ("rad", "rad", 0, 0),
    "speed": ("a0 Eh/ħ", "{l}/{t}", 1, -1),
    "acceleration": ("a0 Eh²/ħ²", "{l}/{t}²", 1, -2),
    "action": ("ħ", "ħ", 0, 0),
    "dipole": ("e a0", "e {l}", 1, 0),
    "angular rate": ("rad Eh/ħ", "rad/{t}", 0, -1),
    "rate": ("Eh/ħ", "1/{t}", 0, -1),
    "density": ("1/a0³", "1/{l}³", -3, 0),
    "current": ("Eh/(ħ a0²)", "1/({l}² {t})", -2, -1),
}
DIMENSIONS = (*_ATOMIC_SYMBOLS, *_DERIVED)
# Outside this range a number reads better with another metric prefix.
_READABLE = (1e-2, 1e4)


class Unit(NamedTuple):
    """A unit's symbol, and its size in atomic units."""

    name: str
    size: float


def _unit(kind: Kind, symbol: str) -> Unit:
    return Unit(symbol, SYMBOLS[kind][symbol] / ATOMIC[kind])


def symbol_of(kind: Kind, size: float) -> str | None:
    """Return the symbol of the unit that has this size in SI, if it has one."""
    close = (name for name, own in SYMBOLS[kind].items() if abs(own / size - 1) < 1e-7)
    return next(close, None)


def with_prefix(kind: Kind, symbol: str, value: float) -> str:
    """Return the unit with the metric prefix that puts a value from 1 to 1000, if it takes one."""
    family = next((own for own in METRIC[kind] if symbol in own), None)
    if not (family and value):
        return symbol
    reached = [own for own in family if abs(value) >= 0.9995 * _unit(kind, own).size]
    return reached[-1] if reached else next(iter(family))


def _symbols(text: str) -> dict[Kind, str]:
    found: dict[Kind, str] = {}
    for word in re.findall(r"[^\s,;]+", _SYSTEMS.get(text.strip().lower(), text)):
        # Within a list, "au" could be of any kind.
        kinds = () if word.lower() in ("au", "a.u.") else BASIC
        sizes = {kind: size_of(checks.cased_text(word), kind) for kind in kinds}
        known = ((kind, symbol_of(kind, size)) for kind, size in sizes.items() if size)
        kind, symbol = next(known, ("length", None))
        if not symbol:
            raise ValueError(f"{word!r} is no known unit of length, time, energy or speed")
        if found.setdefault(kind, symbol) != symbol:
            raise ValueError(f"{found[kind]} and {symbol} are both units of {kind}")
    if not found:
        raise ValueError("it names no unit")
    return found


class Units(str):
    """A system of units, written as "au", "si" or a list. The kinds that it omits are atomic."""

    _symbols: dict[Kind, str]
    # The kinds whose unit was asked for, and so never takes another prefix.
    _fixed: frozenset[Kind] = frozenset()

    def __new__(cls, text: str = "au") -> Self:
        """Read a system."""
        units = super().__new__(cls, text)
        units._symbols = _symbols(text)
        return units

    @classmethod
    def read(cls, value: object) -> Self:
        """Return the system that a user's `units` argument names, as text or as a list of texts."""
        words: Any = value if isinstance(value, list | tuple) else [value]
        ways = 'give "au", "si", or a list such as "nm fs meV"'
        if not all(isinstance(word, str) for word in words):
            raise TypeError(f"units={value!r} is not text: {ways}")
        try:
            return cls(" ".join(words))
        except ValueError as cause:
            raise ValueError(f"units={value!r}: {cause}. To name a system, {ways}") from None

    def naming(self, symbols: Mapping[Kind, str]) -> "Units":
        """Return the system with these units in place of its own."""
        every = self._symbols | dict(symbols)
        if "speed" not in symbols and symbols.keys() >= {"length", "time"}:
            every.pop("speed", None)
        own = [every[x] for x in BASIC if every.get(x) not in (None, _ATOMIC_SYMBOLS.get(x))]
        return Units(" ".join(own) or "au")

    def symbols(self, *kinds: Kind) -> dict[Kind, str]:
        """Return the symbols that it names, among those of these kinds."""
        return {kind: self._symbols[kind] for kind in kinds if kind in self._symbols}

    def showing(self, asked: object) -> "Units":
        """Return the units of a picture that was asked for some, or for None."""
        if asked is None:
            return self
        symbols = Units.read(asked).symbols(*BASIC)
        units = self.naming(symbols)
        units._fixed = frozenset(symbols)  # noqa: SLF001
        return units

    def _basic(self) -> dict[str, Unit]:
        return {kind: _unit(kind, own) for kind, own in (_ATOMIC_SYMBOLS | self._symbols).items()}

    def of(self, dimension: str) -> Unit:
        """Return the unit of one of the `DIMENSIONS`."""
        basic = self._basic()
        if dimension in basic:
            return basic[dimension]
        length, time, energy = basic["length"], basic["time"], basic["energy"]
        if energy.name == "J" and dimension == "action":
            return Unit("J s", 1 / HBAR)
        if energy.name == "J" and dimension == "dipole":
            return Unit("C m", 1 / (ELECTRONVOLT * ATOMIC["length"]))
        atomic, pattern, of_length, of_time = _DERIVED[dimension]
        size = length.size**of_length * time.size**of_time
        over = f"({time.name})" if "/" in time.name else time.name
        return Unit(atomic if size == 1 else pattern.format(l=length.name, t=over), size)

    def fitting(self, dimension: str, largest: float) -> Unit:
        """Return `of`, with another metric prefix if the largest value would be hard to read."""
        unit, (low, high) = self.of(dimension), _READABLE
        for kind in self._symbols.keys() - self._fixed:
            if dimension == kind and not low <= abs(largest) / unit.size < high:
                return _unit(kind, with_prefix(kind, unit.name, largest))
        return unit

    def text(self, value: float, dimension: str, digits: int = 4) -> str:
        """Write a value in atomic units for people, as in "1.5 ps" or "40 ħ/Eh"."""
        name, size = self.fitting(dimension, value)
        return f"{float(f'{value / size:.{digits}g}'):.{max(digits, 6)}g} {name}".rstrip()


ATOMIC_UNITS = Units()
