"""The physical constants, the size of each unit in SI, and how people and libraries write it."""

import math
import re
from typing import Literal

Kind = Literal["time", "speed", "length", "angle", "energy", "mass", "field", "intensity"]

# CODATA 2022, in SI. They are fixed here because a time such as "10 zs" decides what a seed gives.
ATOMIC: dict[Kind, float] = {
    "time": 2.4188843265864e-17,
    "length": 5.29177210544e-11,
    "speed": 2.18769126216e6,
    "energy": 4.3597447222060e-18,
    "angle": 1.0,
    "mass": 9.1093837139e-31,
    "field": 5.14220675112e11,
    # The mean intensity of a wave whose peak field is one atomic unit.
    "intensity": 3.50944552773e20,
}
LIGHT = 299792458.0
ELECTRONVOLT = 1.602176634e-19
HBAR = 6.62607015e-34 / (2 * math.pi)

# One atomic unit of each base quantity, in the SI unit that names it.
ATOMIC_BASES = {
    "m": ATOMIC["length"],
    "kg": ATOMIC["mass"],
    "s": ATOMIC["time"],
    "A": ELECTRONVOLT / ATOMIC["time"],
    "rad": 1.0,
}

# Each kind as powers of those.
DIMENSIONS: dict[Kind, dict[str, int]] = {
    "time": {"s": 1},
    "length": {"m": 1},
    "speed": {"m": 1, "s": -1},
    "energy": {"kg": 1, "m": 2, "s": -2},
    "angle": {"rad": 1},
    "mass": {"kg": 1},
    "field": {"kg": 1, "m": 1, "s": -3, "A": -1},
    "intensity": {"kg": 1, "s": -3},
}
# For messages: an example of each kind, and its units.
_HINTS = {
    "time": ("1 ps", "s, ms, μs, ns, ps, fs, as, zs, ys, au"),
    "speed": ("0.1 c", "c, m/s, km/s, any length over a time, au"),
    "length": ("4 a0", "m, nm, pm, fm, Å, a0, au"),
    "angle": ("90 deg", "rad, deg"),
    "energy": ("1 eV", "eV, J, Ry, Eh, au"),
    "mass": ("1.008 u", "me, u, Da, kg, au"),
    "field": ("1 V/nm", "V, kV, MV or GV over a length, au"),
    "intensity": ("1e14 W/cm2", "W, kW, MW, GW, TW or PW over a length squared, au"),
}
_LARGE = {prefix: 1000.0**k for k, prefix in enumerate(("m", "", *"kMGTPE"), -1)}
_SMALL = ("", "milli", "micro", "nano", "pico", "femto", "atto", "zepto", "yocto")
_PREFIXES = {name: 1000.0**-k for k, name in enumerate(_SMALL)}
_METRES = _PREFIXES | {"centi": 1e-2, "kilo": 1e3, "mega": 1e6}


def _all(size: float, spellings: str) -> dict[str, float]:
    return dict.fromkeys(spellings.split(), size)


# Read in any capitals, so "MS" and "Ms" are milliseconds.
_FOLDED: dict[str, dict[str, float]] = {
    "time": {f"{prefix}second": size for prefix, size in _PREFIXES.items()}
    | {f"{p}s": size for p, size in zip(("", *"mμnpfazy"), _PREFIXES.values(), strict=True)}
    | {"us": 1e-6, "sec": 1.0}
    | _all(ATOMIC["time"], "a_u_time atomic_unit_of_time"),
    "length": {f"{p}{name}": size for p, size in _METRES.items() for name in ("meter", "metre")}
    | {"km": 1e3, "m": 1.0, "cm": 1e-2, "nm": 1e-9, "pm": 1e-12, "fm": 1e-15, "fermi": 1e-15}
    | _all(1e-6, "um μm micron")
    | _all(1e-10, "å angstrom ångström aa")
    | _all(ATOMIC["length"], "a0 a_0 bohr bohr_radius a_u_length atomic_unit_of_length"),
    "speed": _all(LIGHT, "c speed_of_light"),
    "angle": _all(1.0, "rad radian") | _all(math.pi / 180, "° deg degree"),
    "energy": _all(1.0, "j joule")
    | _all(ELECTRONVOLT, "ev electronvolt electron_volt")
    | _all(ATOMIC["energy"] / 2, "ry rydberg")
    | _all(ATOMIC["energy"], "eh e_h ha hartree"),
    "mass": _all(ATOMIC["mass"], "me m_e electron_mass")
    | _all(1.66053906892e-27, "u amu da dalton unified_atomic_mass_unit")
    | _all(1.0, "kg kilogram"),
}
# Told apart by their capitals alone.
_CASED = {
    "length": {"mm": 1e-3, "Mm": 1e6},
    "voltage": {prefix + volt: size for prefix, size in _LARGE.items() for volt in "Vv"},
    "power": {prefix + watt: size for prefix, size in _LARGE.items() for watt in "Ww"},
}
# The kinds that are written as one unit over a power of another, as in W/cm2 or W cm^-2.
_RATIOS = {
    "speed": ("length", "time", 1),
    "field": ("voltage", "length", 1),
    "intensity": ("power", "length", 2),
}
_RAISED = r" ?(?:\^|\*\*)? ?"
_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*[*×·]?\s*([^\d\s.,].*)?")
_OF_LIGHT = re.compile(r"c(?: ?/ ?([1-9]\d{0,20}(?:\.\d*)?))?", re.IGNORECASE)


def _named_size(word: str, kind: str) -> float | None:
    folded, names = word.lower(), _FOLDED.get(kind, {})
    singular = folded.removesuffix("s") if len(folded) > 4 else folded
    return _CASED.get(kind, {}).get(word) or names.get(folded) or names.get(singular)


def _size(unit: str, kind: Kind) -> float | None:
    if unit.lower() in ("au", "a.u.") and kind != "angle":
        return ATOMIC[kind]
    if kind in _RATIOS:
        above, below, power = _RATIOS[kind]
        over = r"(?: ?/ ?| per )(\w+)" + f"{_RAISED}{power}" * (power > 1)
        pattern = rf"(\w+)(?:{over}|[ *·.]+(\w+){_RAISED}-{power})"
        if ratio := re.fullmatch(pattern, unit, re.IGNORECASE):
            top, bottom = _named_size(ratio[1], above), _named_size(ratio[2] or ratio[3], below)
            return top / bottom**power if top and bottom else None
    return _named_size(unit, kind)


def known_size(size: float, kind: Kind) -> float:
    """Return our size of a library's unit, whose own may be rounded or from an older CODATA."""
    known = (ATOMIC[kind], *_FOLDED.get(kind, {}).values())
    return next((ours for ours in known if math.isclose(ours, size, rel_tol=1e-7)), size)


def scaled(amount: float, size: float, kind: Kind) -> float:
    """Return in atomic units an amount of a unit whose size is given in SI."""
    if size == ATOMIC[kind] or kind == "angle":
        return amount * (size / ATOMIC[kind])
    # Rounding to 15 digits in SI makes "10 zs" and "1e-20 s" the same number.
    return float(f"{amount * size:.15g}") / ATOMIC[kind]


def parse(given: str, text: str, kind: Kind) -> float:
    """Return a number written with its unit, in atomic units. Errors begin with `given`."""
    example, listed = _HINTS[kind]
    if kind == "speed" and (fraction := _OF_LIGHT.fullmatch(text)):
        return scaled(1 / float(fraction[1] or 1), LIGHT, kind)
    if re.search(r"\d,\d", text):
        raise ValueError(f"{given} has a comma: write a decimal point, and no thousands separator")
    if not (match := _QUANTITY.fullmatch(text)):
        raise ValueError(f'{given} is not {a(kind)}: write a number and a unit, as in "{example}"')
    if not match[2]:
        atomic = "rad" if kind == "angle" else "au"
        raise ValueError(f'{given} needs a unit, as in "{example}" or "{match[1]} {atomic}"')
    if (size := _size(match[2], kind)) is None:
        raise ValueError(f"{given} has no known unit of {kind}: use {listed}")
    return scaled(float(match[1]), size, kind)


def a(kind: str) -> str:
    """Write a kind with its article."""
    return f"{'an' if kind[0] in 'aei' else 'a'} {kind}"
