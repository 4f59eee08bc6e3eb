"""The names of hydrogen states: "2p+1", "2,1,1", "3dxy" and "sp3"."""

import math
import re

from pyatom import _checks
from pyatom.states.hydrogen import LETTERS, Hydrogen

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


def parse(name: str, charge: float) -> Terms:
    """Return the eigenstates that a name stands for, and their coefficients."""
    given, text = _checks.shown("state", name), _checks.plain_text(name)
    try:
        if triple := _TRIPLE.fullmatch(text):
            return {Hydrogen(float(triple[1]), float(triple[2]), float(triple[3]), charge): 1}
        text = re.sub(r"[_^(){}]|(?<!\d)\s|\s(?!\d)", "", text)
        if hybrid := re.fullmatch(r"(\d{0,9})sp([23]?)", text):
            return _hybrid(int(hybrid[1] or 2), hybrid[2], charge)
        if named := re.fullmatch(rf"(\d{{1,9}})([{LETTERS}])(.*)", text):
            n, letter, rest = int(named[1]), named[2], named[3]
            l = Hydrogen(n, LETTERS.index(letter), 0, charge).l
            if rest in _REAL.get(letter, ()):
                return _real(n, l, _REAL[letter][rest], charge)
            if re.fullmatch(r"[+-]?\d{1,9}", rest) or (not rest and l == 0):
                return {Hydrogen(n, l, int(rest or 0), charge): 1}
            if not rest:
                options = ", ".join(Hydrogen(n, l, m).name for m in range(-l, l + 1))
                raise ValueError(f"it does not say which m: choose from {options}")
    except ValueError as error:
        raise ValueError(f"{given}: {error}") from None
    raise ValueError(f'{given} is not the name of a state: write "1s", "2p+1", "3dxy" or "2,1,1"')
