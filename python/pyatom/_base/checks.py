"""Checks of arguments, whose errors name the argument, its value and the remedy."""

import importlib.util
import math
import numbers
import re
import reprlib
import secrets
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyatom._base import dimensioned, limits

Floats = NDArray[np.float64]

_DASHES = str.maketrans(dict.fromkeys("−–—‐‑‒", "-"))
_RAISED = re.compile(r"(?<=[\d.])(?=[⁺⁻⁰¹²³⁴-⁹])")
_POWER_OF_TEN = re.compile(
    r"(?:(?<=[\d.])(\s*[×xX*·⋅]\s*)|(?<![\w.]))10\s*(?:\^|\*\*)\s*"
    r"(?:([+-]?\d+)|[({]([+-]?\d+)[)}])"
)
_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 60


def shown(name: str, value: object) -> str:
    """Write ``name=value`` on one short line."""
    plain = value.item() if isinstance(value, np.generic) and value.dtype.kind != "m" else value
    return f"{name}={' '.join(_SHORT.repr(plain).split())}"


def cased_text(text: str) -> str:
    """Normalise the odd spaces, dashes and superscripts that word processors put in text.

    A power of ten, as in 2×10³ or 10^3, becomes 2e3 or 1e3. Any other power keeps a caret.
    """
    plain = unicodedata.normalize("NFKC", _RAISED.sub("^", text)).translate(_DASHES).strip()
    return _POWER_OF_TEN.sub(lambda m: f"{'' if m[1] else 1}e{m[2] or m[3]}", plain)


def plain_text(text: str) -> str:
    """Return `cased_text` in lower case."""
    return cased_text(text).lower()


def pure(name: str, value: Any) -> Any:
    """Return a dimensionless quantity's numbers, refuse any other, and leave the rest as it is."""
    if not dimensioned.has_unit(value):
        return value
    try:
        return dimensioned.in_atomic_units(value, "pure")
    except ValueError as cause:
        raise TypeError(f"{shown(name, value)} must be a pure number, but {cause}") from None


def _require_unmasked(name: str, value: object) -> None:
    if isinstance(value, np.ndarray) and np.any(getattr(value, "mask", False)):
        raise ValueError(f"{name} holds masked values: fill them or leave them out")


def _real(name: str, value: Any, low: float, high: float) -> Any:
    """Return one of Python's own numbers, which compare exactly whatever their size."""
    value = pure(name, value)
    _require_unmasked(name, value)
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{shown(name, value)} must be a real number")
    real: Any = value
    if not -1e300 <= real <= 1e300:
        raise ValueError(f"{shown(name, real)} must be a finite number")
    if real < low:
        raise ValueError(f"{shown(name, real)} must be at least {low:g}")
    if real > high:
        limit = high if high > 2**53 and isinstance(high, int) else f"{high:g}"
        raise ValueError(f"{shown(name, real)} is past the limit of {limit}")
    return real


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """Return a finite real number within ``[low, high]``."""
    return float(_real(name, value, low, high))


def integer(name: str, value: Any, low: float = 0, high: float = math.inf) -> int:
    """Return a whole number within ``[low, high]``; 2.0 and 1e6 count as whole."""
    real = _real(name, value, low, high)
    if real != int(real):
        raise ValueError(f"{shown(name, value)} must be a whole number")
    return int(real)


def threads(value: Any) -> int | None:
    """Return a number of threads, if one is given."""
    return None if value is None else integer("threads", value, 1, limits.THREADS)


def flag(name: str, value: object) -> bool:
    """Return True or False, and refuse strings such as "no" that would count as true."""
    plain = isinstance(value, int | np.bool_ | np.integer) and not dimensioned.has_unit(value)
    if not plain or value not in (0, 1):
        raise TypeError(f"{shown(name, value)} must be True or False")
    return bool(value)


def choice(name: str, value: object, options: Collection[str]) -> str:
    """Return the option that is meant, whatever its capitals."""
    if isinstance(value, str):
        if value in options:
            return str(value)
        for option in options:
            if plain_text(value) == option.lower():
                return option
    raise ValueError(f"{shown(name, value)} is not known: choose from {some([*options], 40)}")


def name(value: object) -> str:
    """Return a state's name, on one line."""
    if not isinstance(value, str) or not value.strip():
        raise TypeError(f"{shown('name', value)} must be some text")
    return " ".join(value.split())


def is_word(value: object, word: str) -> bool:
    """Say whether the value is this word; safe for arrays."""
    return isinstance(value, str) and plain_text(value) == word


def some(names: Sequence[str], most: int = 12) -> str:
    """List names for a message, without the middle of a long list."""
    return ", ".join(names if len(names) <= most else [*names[: most // 2], "…", *names[-3:]])


def point(values: Any) -> str:
    """Write numbers, or pairs of them, as a tuple without the middle of a long one."""
    items = [str(tuple(own) if is_list(own) else own) for own in np.asarray(values).tolist()]
    return f"({some(items)}{',' * (len(items) == 1)})"


def is_list(value: object) -> bool:
    """Say whether the value holds several items, as text and scalar quantities do not."""
    lone = isinstance(value, str | bytes | Mapping) or getattr(value, "ndim", 1) == 0
    return isinstance(value, Iterable) and not lone


def listed(value: Any) -> list[Any]:
    """Return the items of a list or array, with their units, or a list of the one value."""
    return list(dimensioned.iterable(value)) if is_list(value) else [value]


def each(value: Any, read: Callable[[Any], Any]) -> Any:
    """Apply `read` throughout nested lists, since NumPy would drop the units of their items."""
    if isinstance(value, list | tuple):
        plain = {*map(type, value)} <= {float, int, np.float64}
        return value if plain else [each(item, read) for item in value]
    # A NumPy array or a column of a frame may hold text or quantities too.
    foreign = hasattr(type(value), "__array__") and not dimensioned.has_unit(value)
    if foreign and not isinstance(value, np.generic):
        value = np.asanyarray(value)
        if value.dtype.kind in "OUT":
            _require_unmasked("an array", value)
            return each(value.tolist(), read)
    return read(value)


def array(name: str, value: Any) -> Floats:
    """Return an array of finite real numbers."""

    def bare(item: Any) -> Any:
        item = pure(name, item)
        _require_unmasked(name, item)
        return item

    items = each(value, bare)
    try:
        values = np.asarray(items)
    except ValueError:
        values = np.asarray(None)
    if values.dtype.kind not in "iuf":
        raise TypeError(f"{shown(name, value)} must be an array of real numbers")
    if not np.isfinite(values).all():
        raise ValueError(f"{name} holds NaN or infinity: give finite numbers")
    return np.asarray(values, dtype=np.float64, order="C")


def seed(value: Any) -> int:
    """Return the seed, or draw one short enough to type and to survive any JSON reader."""
    return secrets.randbits(48) if value is None else integer("seed", value, 0, limits.SEED)


def require_extra(module: str, extra: str, purpose: str) -> None:
    """Refuse what needs an extra that is not installed."""
    if importlib.util.find_spec(module) is None:
        raise ValueError(
            f'{purpose} needs the {extra} extra: run pip install ".[{extra}]" in a clone of pyatom'
        )
