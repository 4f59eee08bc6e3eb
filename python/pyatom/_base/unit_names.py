"""The physical constants, the size of each unit in SI, and how people and libraries write it."""

import math
import re
from typing import Literal

Kind = Literal[
    "time", "speed", "length", "angle", "energy", "mass", "field", "intensity", "magnetic field"
]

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
    "magnetic field": 2.35051757077e5,
}
LIGHT = 299792458.0
ELECTRONVOLT = 1.602176634e-19
PLANCK = 6.62607015e-34
HBAR = PLANCK / (2 * math.pi)
_BOLTZMANN, _AVOGADRO = 1.380649e-23, 6.02214076e23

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
    "magnetic field": {"kg": 1, "s": -2, "A": -1},
}
# For messages: an example of each kind, and its units.
_HINTS = {
    "time": ("1 ps", "s, ms, μs, ns, ps, fs, as, zs, ys, au"),
    "speed": ("0.1 c", "c, m/s, km/s, any length over a time, au"),
    "length": ("4 a0", "m, nm, pm, fm, Å, a0, au"),
    "angle": ("90 deg", "rad, deg"),
    "energy": ("1 eV", "eV, meV, J, Ry, Eh, Hz, K, cm-1, kJ/mol, kcal/mol, au"),
    "mass": ("1.008 u", "me, u, Da, kg, au"),
    "field": ("1 V/nm", "V, kV, MV or GV over a length, au"),
    "intensity": ("1e14 W/cm2", "W, kW, MW, GW, TW or PW over a length squared, au"),
    "magnetic field": ("1 T", "T, mT, μT, nT, G, mG, kG, au"),
}
_LARGE = {prefix: 1000.0**k for k, prefix in enumerate(("m", "", *"kMGTPE"), -1)}
_SMALL = ("", "milli", "micro", "nano", "pico", "femto", "atto", "zepto", "yocto")
_PREFIXES = {name: 1000.0**-k for k, name in enumerate(_SMALL)}
_ENERGIES = {"electronvolt": ELECTRONVOLT, "hertz": PLANCK, "kelvin": _BOLTZMANN}
_METRES = _PREFIXES | {"centi": 1e-2, "kilo": 1e3, "mega": 1e6}


def _prefixed(symbol: str, size: float, prefixes: str) -> dict[str, float]:
    """Return a unit with each of some metric prefixes. A dot stands for none."""
    powers = {prefix: 3 * k for k, prefix in enumerate("yzafpnμm.kMGTPE", -8)}
    return {x.strip(".") + symbol: size * float(f"1e{powers[x]}") for x in prefixes}


# The units that differ by powers of 1000, from the least up. A frequency f stands for the energy
# hf, and a temperature T for kT.
METRIC: dict[Kind, tuple[dict[str, float], ...]] = {
    "length": (_prefixed("m", 1.0, "fpnμm.kM"),),
    "time": (_prefixed("s", 1.0, "yzafpnμm."),),
    "energy": (
        _prefixed("eV", ELECTRONVOLT, "fpnμm.kMG"),
        _prefixed("Hz", PLANCK, "m.kMGTPE"),
        _prefixed("K", _BOLTZMANN, "pnμm."),
    ),
    "speed": (_prefixed("m/s", 1.0, "μm.k"),),
}
_OTHER_SYMBOLS = {
    "length": {"a0": ATOMIC["length"], "Å": 1e-10, "cm": 1e-2},
    "time": {"ħ/Eh": ATOMIC["time"]},
    "energy": {"Eh": ATOMIC["energy"], "mEh": ATOMIC["energy"] / 1000, "Ry": ATOMIC["energy"] / 2}
    | {"J": 1.0, "cm⁻¹": 100 * PLANCK * LIGHT}
    | {"kJ/mol": 1000 / _AVOGADRO, "kcal/mol": 4184 / _AVOGADRO},
    "speed": {"c": LIGHT, "cm/s": 1e-2},
}
# The units in which a result can be shown, each under its one symbol.
SYMBOLS = {
    kind: {x: size for own in (*families, _OTHER_SYMBOLS[kind]) for x, size in own.items()}
    for kind, families in METRIC.items()
}


def _all(size: float, spellings: str) -> dict[str, float]:
    return dict.fromkeys(spellings.split(), size)


# Read in any capitals, so "MS" and "Ms" are milliseconds.
_FOLDED: dict[str, dict[str, float]] = {
    "time": {f"{prefix}second": size for prefix, size in _PREFIXES.items()}
    | {f"{p}s": size for p, size in zip(("", *"mμnpfazy"), _PREFIXES.values(), strict=True)}
    | {"us": 1e-6, "sec": 1.0}
    | _all(ATOMIC["time"], "ħ/eh hbar/eh a_u_time atomic_unit_of_time"),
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
    | _all(ATOMIC["energy"], "eh e_h ha hartree")
    | _all(ATOMIC["energy"] / 1000, "meh mha millihartree")
    | _all(SYMBOLS["energy"]["cm⁻¹"], "cm-1 cm^-1 1/cm /cm")
    | {name.lower(): SYMBOLS["energy"][name] for name in ("kJ/mol", "kcal/mol")}
    | _all(HBAR, "rad/s radian/second")
    | {
        prefix + name: factor * size
        for prefix, factor in (_METRES | {"giga": 1e9, "tera": 1e12, "peta": 1e15}).items()
        for name, size in _ENERGIES.items()
    },
    "magnetic field": {f"{prefix}tesla": size for prefix, size in _PREFIXES.items()}
    | {"gauss": 1e-4},
    "mass": _all(ATOMIC["mass"], "me m_e electron_mass")
    | _all(1.66053906892e-27, "u amu da dalton unified_atomic_mass_unit")
    | _all(1.0, "kg kilogram"),
}
# Told apart by their capitals alone.
_CASED = {
    "length": {"mm": 1e-3, "Mm": 1e6},
    "energy": SYMBOLS["energy"],
    "magnetic field": _prefixed("T", 1.0, "pnμm.") | _prefixed("G", 1e-4, "μm.k"),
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
    cased = _CASED.get(kind, {}).get(re.sub("^u", "μ", word))
    return cased or names.get(folded) or names.get(singular)


def size_of(unit: str, kind: Kind) -> float | None:
    """Return the size in SI of a unit as people write it, if it is one of this kind."""
    if unit.lower() in ("au", "a.u.") and kind != "angle":
        return ATOMIC[kind]
    if kind in _RATIOS:
        above, below, power = _RATIOS[kind]
        over = r"(?: ?/ ?| per )(\w+)" + f"{_RAISED}{power}" * (power > 1)
        pattern = rf"(\w+)(?:{over}|[ *·.]+(\w+){_RAISED}-{power})"
        if ratio := re.fullmatch(pattern, unit, re.IGNORECASE):
            top, bottom = _named_size(ratio[1], above), _named_size(ratio[2] or ratio[3], below)
            return top / bottom**power if top and bottom else None
    return _named_size(unit.replace(" ", ""), kind)


def known_size(size: float, kind: Kind) -> float:
    """Return our size of a library's unit, whose own may be rounded or from an older CODATA."""
    known = (ATOMIC[kind], *_FOLDED.get(kind, {}).values(), *SYMBOLS.get(kind, {}).values())
    return next((ours for ours in known if math.isclose(ours, size, rel_tol=1e-7)), size)


def scaled(amount: float, size: float, kind: Kind) -> float:
    """Return in atomic units an amount of a unit whose size is given in SI."""
    if size == ATOMIC[kind] or kind == "angle":
        return amount * (size / ATOMIC[kind])
    # Rounding to 15 digits in SI makes "10 zs" and "1e-20 s" the same number.
    return float(f"{amount * size:.15g}") / ATOMIC[kind]


def parse(given: str, text: str, kind: Kind) -> tuple[float, float]:
    """Return a written quantity in atomic units, and its unit in SI. Errors begin with `given`."""
    example, listed = _HINTS[kind]
    if kind == "speed" and (fraction := _OF_LIGHT.fullmatch(text)):
        return scaled(1 / float(fraction[1] or 1), LIGHT, kind), LIGHT
    if re.search(r"\d,\d", text):
        raise ValueError(f"{given} has a comma: write a decimal point, and no thousands separator")
    if not (match := _QUANTITY.fullmatch(text)):
        raise ValueError(f'{given} is not {a(kind)}: write a number and a unit, as in "{example}"')
    if not match[2]:
        atomic = "rad" if kind == "angle" else "au"
        raise ValueError(f'{given} needs a unit, as in "{example}" or "{match[1]} {atomic}"')
    if (size := size_of(match[2], kind)) is None:
        raise ValueError(f"{given} has no known unit of {kind}: use {listed}")
    return scaled(float(match[1]), size, kind), size


def constant(text: str, kind: Kind) -> float:
    """Return one of pyatom's own quantities in atomic units. It says nothing of a user's units."""
    return parse(text, text, kind)[0]


def a(kind: str) -> str:
    """Write a kind with its article."""
    return f"{'an' if kind[0] in 'aei' else 'a'} {kind}"
