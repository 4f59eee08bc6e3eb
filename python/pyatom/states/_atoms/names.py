"""The names of hydrogen's states: "2p+1", "2,1,1", "3dxy", "sp3" and Dirac's "2p3/2".

Only their form is read here. Whether the numbers are possible is for the states to say.
"""

import math
import re

from pyatom.states._atoms.orbital import LETTERS

# The coefficient of each (n, ℓ, m). A name may leave m out.
Terms = dict[tuple[float, float, float | None], complex]

# The order of each real orbital: positive for cos(mφ), negative for sin(|m|φ).
_REAL = {
    "p": {"z": 0, "x": 1, "y": -1},
    "d": {"z2": 0, "xz": 1, "zx": 1, "yz": -1, "zy": -1, "x2-y2": 2, "x2y2": 2, "xy": -2},
    "f": {"z3": 0, "xz2": 1, "yz2": -1, "zx2-y2": 2, "xyz": -2, "xx2-3y2": 3, "y3x2-y2": -3},
}
# The share of s in each hybrid, and the p orbitals that make up the rest equally.
_HYBRIDS = {"": (1 / 2, "z"), "2": (1 / 3, "x"), "3": (1 / 4, "xyz")}
_NUMBER, _SHELL, HALF = r"([+-]?\d{1,9}(?:\.\d*)?)", rf"(\d{{1,9}})([{LETTERS}])", r"\d{1,3}[/⁄]2"
_TRIPLE = re.compile(rf"[(\[]?\s*{_NUMBER}[\s,;]+{_NUMBER}[\s,;]+{_NUMBER}\s*[)\]]?")
_DIRAC = re.compile(rf"{_SHELL}({HALF})(?:,?(?:m_?j?=)?([+-]?{HALF}))?")
_TYPESETTING = r"[\s_^(){}]"


def _real(n: int, l: int, order: int) -> Terms:
    """Return a real orbital that is positive along its axes near the nucleus."""
    m, weight = abs(order), math.sqrt(0.5)
    if order > 0:
        return {(n, l, m): (-1) ** m * weight, (n, l, -m): weight}
    return {(n, l, m): -1j * (-1) ** m * weight, (n, l, -m): 1j * weight} if m else {(n, l, 0): 1}


def _hybrid(n: int, share: float, axes: str) -> Terms:
    # s has one radial node more than p. The minus sign puts the large lobe on the positive side.
    terms: Terms = {(n, 0, 0): -math.sqrt(share)}
    for axis in axes:
        for numbers, c in _real(n, 1, _REAL["p"][axis]).items():
            terms[numbers] = terms.get(numbers, 0) + c * math.sqrt((1 - share) / len(axes))
    return terms


def is_triple(text: str) -> bool:
    """Say whether plain text is three numbers."""
    return _TRIPLE.fullmatch(text) is not None


def parse(text: str) -> Terms:
    """Return the terms that plain text stands for. There are none unless it is a single name."""
    if triple := _TRIPLE.fullmatch(text):
        return {(float(triple[1]), float(triple[2]), float(triple[3])): 1}
    # "2 (1s)" is not 21s.
    if re.search(rf"\d{_TYPESETTING}+\d", text):
        return {}
    text = re.sub(_TYPESETTING, "", text)
    if hybrid := re.fullmatch(r"(\d{0,9})sp([23]?)", text):
        return _hybrid(int(hybrid[1] or 2), *_HYBRIDS[hybrid[2]])
    if named := re.fullmatch(f"{_SHELL}(.*)", text):
        n, l, rest = int(named[1]), LETTERS.index(named[2]), named[3]
        if rest in _REAL.get(named[2], ()):
            return _real(n, l, _REAL[named[2]][rest])
        if re.fullmatch(r"(?:[+-]?\d{1,9})?", rest):
            return {(n, l, int(rest) if rest else None): 1}
    return {}


def parse_dirac(text: str) -> tuple[int, int, str, str] | None:
    """Return n, ℓ, j and m, if plain text is such as "2p3/2 m=-1/2". By default m = j."""
    named = _DIRAC.fullmatch(re.sub(_TYPESETTING, "", text))
    return named and (int(named[1]), LETTERS.index(named[2]), named[3], named[4] or named[3])


def refuse_dirac(text: str) -> None:
    """Refuse a sum with a term that can only be Dirac's. In a sum, 2p1/2 is half of 2p+1."""
    for named in _DIRAC.finditer(text):
        if int(named[3][:-2]) == 2 * LETTERS.index(named[2]) + 1:
            raise ValueError(
                f"{named[0]} is one of Dirac's states, which cannot be summed. To give its m, "
                'write as in "2p3/2 m=-1/2"'
            )
