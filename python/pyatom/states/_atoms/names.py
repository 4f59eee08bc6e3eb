"""The names of hydrogen states: "2p+1", "2,1,1", "3dxy" and "sp3"."""

import math
import re
from collections.abc import Callable
from functools import partial

from pyatom.states._atoms.hydrogen import Hydrogen
from pyatom.states._atoms.orbital import LETTERS

Terms = dict[Hydrogen, complex]

# The order of each real orbital: positive for cos(mφ), negative for sin(|m|φ).
_REAL = {
    "p": {"z": 0, "x": 1, "y": -1},
    "d": {"z2": 0, "xz": 1, "zx": 1, "yz": -1, "zy": -1, "x2-y2": 2, "x2y2": 2, "xy": -2},
    "f": {"z3": 0, "xz2": 1, "yz2": -1, "zx2-y2": 2, "xyz": -2, "xx2-3y2": 3, "y3x2-y2": -3},
}
# The share of s in each hybrid, and the p orbitals that make up the rest equally.
_HYBRIDS = {"": (1 / 2, "z"), "2": (1 / 3, "x"), "3": (1 / 4, "xyz")}
_NUMBER = r"([+-]?\d{1,9}(?:\.\d*)?)"
_TRIPLE = re.compile(rf"[(\[]?\s*{_NUMBER}[\s,;]+{_NUMBER}[\s,;]+{_NUMBER}\s*[)\]]?")


def _real(n: int, l: int, order: int, charge: float) -> Terms:
    """Return a real orbital that is positive along its axes near the nucleus."""
    if order == 0:
        return {Hydrogen(n, l, 0, charge): 1}
    m, weight = abs(order), math.sqrt(0.5)
    plus, minus = Hydrogen(n, l, m, charge), Hydrogen(n, l, -m, charge)
    if order > 0:
        return {plus: (-1) ** m * weight, minus: weight}
    return {plus: -1j * (-1) ** m * weight, minus: 1j * weight}


def _hybrid(n: int, kind: str, charge: float) -> Terms:
    share, axes = _HYBRIDS[kind]
    # s has one radial node more than p. The minus sign puts the large lobe on the positive side.
    terms: Terms = {Hydrogen(n, 0, 0, charge): -math.sqrt(share)}
    for axis in axes:
        for state, c in _real(n, 1, _REAL["p"][axis], charge).items():
            terms[state] = terms.get(state, 0) + c * math.sqrt((1 - share) / len(axes))
    return terms


def _reader(text: str) -> Callable[[float], Terms] | None:
    """Return what builds the terms for a charge, if the text has the form of a single name."""
    if triple := _TRIPLE.fullmatch(text):
        n, l, m = map(float, triple.groups())
        return lambda charge: {Hydrogen(n, l, m, charge): 1}
    # "2 (1s)" is not 21s.
    if re.search(r"\d[\s_^(){}]+\d", text):
        return None
    text = re.sub(r"[\s_^(){}]", "", text)
    if hybrid := re.fullmatch(r"(\d{0,9})sp([23]?)", text):
        return partial(_hybrid, int(hybrid[1] or 2), hybrid[2])
    if named := re.fullmatch(rf"(\d{{1,9}})([{LETTERS}])(.*)", text):
        shell, letter, rest = (int(named[1]), LETTERS.index(named[2])), named[2], named[3]
        if rest in _REAL.get(letter, ()):
            return partial(_real, *shell, _REAL[letter][rest])
        if re.fullmatch(r"(?:[+-]?\d{1,9})?", rest):
            return partial(_eigenstate, *shell, int(rest) if rest else None)
    return None


def _eigenstate(n: int, l: int, m: int | None, charge: float) -> Terms:
    found = Hydrogen(n, l, m or 0, charge)
    if m is None and l > 0:
        options = ", ".join(Hydrogen(n, l, order).name for order in range(-l, l + 1))
        raise ValueError(f"{n}{LETTERS[l]} does not say which m: choose from {options}")
    return {found: 1}


def is_name(text: str) -> bool:
    """Say whether plain text has the form of a single name, be its numbers possible or not."""
    return _reader(text) is not None


def is_triple(text: str) -> bool:
    """Say whether plain text is three numbers."""
    return _TRIPLE.fullmatch(text) is not None


def parse(text: str, charge: float) -> Terms | None:
    """Return the eigenstates that a single name stands for, and their coefficients."""
    reader = _reader(text)
    return reader(charge) if reader else None
