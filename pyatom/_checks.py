"""Checks of arguments, whose errors name the argument, its value and the remedy."""

import importlib.util
import math
import numbers
import reprlib
import secrets
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from pyatom import limits

Floats = NDArray[np.float64]

_DASHES = str.maketrans(dict.fromkeys("−–—‐‑‒", "-"))
_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 60


def shown(name: str, value: object) -> str:
    """Write ``name=value`` on one short line."""
    plain = value.item() if isinstance(value, np.generic) else value
    return f"{name}={' '.join(_SHORT.repr(plain).split())}"


def plain_text(text: str) -> str:
    """Undo what word processors and keyboards do: odd spaces, dashes, subscripts and capitals."""
    return unicodedata.normalize("NFKC", text).translate(_DASHES).strip().lower()


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """Return a finite real number within ``[low, high]``."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{shown(name, value)} must be a real number")
    if not -1e300 <= cast(float, value) <= 1e300:
        raise ValueError(f"{shown(name, value)} must be a finite number")
    if float(value) < low:
        raise ValueError(f"{shown(name, value)} must be at least {low:g}")
    if float(value) > high:
        raise ValueError(f"{shown(name, value)} is past the limit of {high:g}")
    return float(value)


def integer(name: str, value: Any, low: float = 0, high: float = math.inf) -> int:
    """Return a whole number within ``[low, high]``; 2.0 and 1e6 count as whole."""
    if not number(name, value, low, high).is_integer():
        raise ValueError(f"{shown(name, value)} must be a whole number")
    if int(value) > high:
        raise ValueError(f"{shown(name, value)} is past the limit of {high}")
    return int(value)


def flag(name: str, value: object) -> bool:
    """Return True or False, and refuse strings such as "no" that would count as true."""
    if not isinstance(value, int | np.bool_ | np.integer) or value not in (0, 1):
        raise TypeError(f"{shown(name, value)} must be True or False")
    return bool(value)


def choice(name: str, value: object, options: Collection[str]) -> str:
    """Return the option that is meant, whatever its capitals."""
    if isinstance(value, str):
        for option in options:
            if plain_text(value) == option.lower():
                return option
    raise ValueError(f"{shown(name, value)} is not known: choose from {', '.join(options)}")


def is_word(value: object, word: str) -> bool:
    """Say whether the value is this word; safe for arrays."""
    return isinstance(value, str) and plain_text(value) == word


def listed(value: Any) -> list[Any]:
    """Return the items of a list or array, or a list of the one value."""
    lone = isinstance(value, str | bytes | Mapping) or getattr(value, "ndim", 1) == 0
    return list(value) if isinstance(value, Iterable) and not lone else [value]


def array(name: str, value: Any) -> Floats:
    """Return an array of finite real numbers."""
    try:
        values = np.asarray(value)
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
