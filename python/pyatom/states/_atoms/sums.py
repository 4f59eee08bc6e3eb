"""Sums of named states, as they are printed and typed: "0.5 1s - 0.866i 2p0"."""

import cmath
import itertools
import re
from collections.abc import Iterable, Iterator

from pyatom.states._atoms import names

# Below this share of the largest, a coefficient is rounding: cos 90°, or 2p−1 in px + i·py.
NEGLIGIBLE = 1e-14
_LONGEST, _DEEPEST = 10_000, 16

_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?"
_REAL = (
    rf"(?P<root>sqrt|√)?\s*(?:(?P<plain>{_NUMBER})(?=[\s*/(ij√]|$)"
    rf"|\(\s*(?P<over>{_NUMBER})\s*(?:/\s*(?P<under>{_NUMBER})\s*)?\))"
)
_COMPLEX = rf"\((?P<complex>\s*[+-]?\s*(?:{_NUMBER}\s*(?:[+-]\s*)?)?(?:{_NUMBER})?\s*[ij]?\s*)\)"
_FACTOR = re.compile(rf"(?:{_REAL}|(?P<imaginary>[ij])|{_COMPLEX})\s*(?P<then>[*/]?)\s*")
_DIVISOR = re.compile(rf"/\s*{_REAL}$")
# A sign joins two terms, unless it is in an exponent, before an m, or in x²−y².
_MARK = re.compile(r"[()]|(?<![\d.]e)[+-](?!\s*\d+\s*(?:$|[-+)])|\s*y)")
_SYMBOLS = str.maketrans("[{|]}⟩〉>×·⋅", "((()))))***")


def _real(match: re.Match[str]) -> float:
    value = float(match["plain"] or match["over"]) / float(match["under"] or 1)
    return float(value**0.5) if match["root"] else value


def _factor(match: re.Match[str]) -> complex:
    if match["complex"] is None:
        return 1j if match["imaginary"] else _real(match)
    try:
        return complex(re.sub(r"\s*([-+ij])\s*", r"\1", match["complex"]).replace("i", "j"))
    except ValueError:
        raise ValueError(f"({match['complex']}) is not a number such as (1+2i)") from None


def _split(text: str) -> Iterator[tuple[int, str]]:
    """Yield the sign and the text of each term outside all brackets."""
    depth, start, sign = 0, 0, 1
    for mark in _MARK.finditer(text):
        depth += {"(": 1, ")": -1}.get(mark[0], 0)
        if depth < 0 or depth > _DEEPEST:
            break
        if depth == 0 and mark[0] in "+-":
            if term := text[start : mark.start()].strip():
                yield sign, term
                sign = 1
            start, sign = mark.end(), sign * (-1 if mark[0] == "-" else 1)
    if depth:
        raise ValueError("its brackets do not match, or go too deep")
    yield sign, text[start:].strip()


def _is_bracketed(text: str) -> bool:
    depths = list(itertools.accumulate({"(": 1, ")": -1}.get(mark, 0) for mark in text))
    return text.endswith(")") and depths[-1] == 0 and all(depths[:-1])


def _term(text: str) -> list[tuple[str, complex]]:
    whole, factor, then = text, complex(1), "*"
    if divisor := _DIVISOR.search(text):
        text, factor = text[: divisor.start()].strip(), factor / _real(divisor)
    while then != "/" or not text:
        if re.match(r"(?!1\b)\d+[\s(]+sp", text):
            raise ValueError(f"{text!r} may hold a shell or a factor: write 3sp3 or 3*sp3")
        if _is_bracketed(text):
            inner = text[1:-1].strip()
            found = [(inner, 1 + 0j)] if names.parse(inner) else _sum(inner)
            return [(name, factor * c) for name, c in found]
        if names.parse(text) and not re.match(r"1[\s(]+sp|\(", text):
            return [(text, factor)]
        # Two numbers side by side, as in "1 000", are no product.
        if not (match := _FACTOR.match(text)) or (match["plain"] and not (then or match["root"])):
            break
        factor, text, then = factor * _factor(match), text[match.end() :], match["then"]
        while then == "/" and (match := _FACTOR.match(text)):
            factor, text, then = factor / _factor(match), text[match.end() :], match["then"]
    raise LookupError(whole)


def _sum(text: str) -> list[tuple[str, complex]]:
    return [(name, sign * c) for sign, term in _split(text) for name, c in _term(term)]


def parse(text: str) -> dict[str, complex]:
    """Return the coefficient of each name in a sum. Brackets are arithmetic: none normalises."""
    names.refuse_dirac(text)
    if len(text) > _LONGEST:
        raise ValueError(f"it is past the limit of {_LONGEST:,} characters")
    if text.startswith("a sum of"):
        raise ValueError("it only counts the terms: write them out, or use Superposition")
    terms: dict[str, complex] = {}
    try:
        for name, c in _sum(text.translate(_SYMBOLS)):
            terms[name] = terms.get(name, 0) + c
    except ZeroDivisionError:
        raise ValueError("it divides by zero") from None
    except LookupError as error:
        part = "it" if error.args[0] in ("", text) else repr(error.args[0][:40])
        raise ValueError(
            f'{part} is not the name of a state: write "1s", "2p+1", "3dxy", "2,1,1" or a sum '
            'such as "0.5 1s - i 2p0". The atoms "H" to "Ar", "H2", "LiH", "N2", "H2O", "NH3", '
            '"CH4" and "C2H4" are ready-made, and pyatom.Molecule takes any other'
        ) from None
    if not all(map(cmath.isfinite, terms.values())):
        raise ValueError("a coefficient is not finite")
    return terms


def short(c: complex) -> str:
    """Write a coefficient to three digits, as Python reads it."""
    real, imaginary = (part if abs(part) > NEGLIGIBLE * abs(c) else 0 for part in (c.real, c.imag))
    if imaginary == 0:
        return f"{real:.3g}"
    return f"{imaginary:.3g}j" if real == 0 else f"({c:.3g})"


def write(terms: Iterable[tuple[str, complex]]) -> str:
    """Write names and their coefficients as `parse` reads them, scaled by the largest."""
    listed = list(terms)
    largest, texts = max(abs(c) for _, c in listed), []
    for name, c in listed:
        if abs(c) > NEGLIGIBLE * largest:
            number = short(c / largest).replace("j", "i")
            factor = {"1": "", "-1": "-", "1i": "i ", "-1i": "-i "}.get(number, f"{number} ")
            texts.append(factor + (f"({name})" if " " in name else name))
    return " + ".join(texts).replace("+ -", "- ")
