"""The bound states of the Dirac equation about a point nucleus."""

import re
from dataclasses import asdict, dataclass
from fractions import Fraction
from typing import Any

from pyatom._base import checks, limits
from pyatom.states._atoms.dirac_orbital import DiracOrbital
from pyatom.states._atoms.dirac_wave import DiracAtom
from pyatom.states._atoms.orbital import LETTERS
from pyatom.states._former import WaveState

# The largest is that of the heaviest element. Beyond it, ⟨V²⟩ diverges at a point nucleus.
_CHARGES = (0.01, 118)
_HALF = r"\d{1,3}[/⁄]2"
_NAME = re.compile(rf"(\d{{1,9}})([{LETTERS}])({_HALF})(?:,?(?:m_?j?=)?([+-]?{_HALF}))?")


def _half_integer(name: str, value: Any) -> float:
    if isinstance(value, str) and re.fullmatch(rf"[+-]?{_HALF}", text := checks.plain_text(value)):
        value = int(text[:-2]) / 2
    number = checks.number(name, float(value) if isinstance(value, Fraction) else value)
    if number % 1 != 0.5:
        raise ValueError(
            f"{name}={number:g} is impossible: it must be half an odd number, like 1/2"
        )
    return number


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Dirac(WaveState):
    """The bound state (n, ℓ, j, m) of the Dirac equation, for one electron about a point nucleus.

    The density is ψ†ψ and the current cψ†αψ. Starts are (r, θ, φ), and E is less the rest energy.
    `psi` gives the four components, the large pair first. Bohm's paths (``diffusion=0``) are
    Lorentz covariant. The diffusion about them keeps the Born law, but is not covariant.

    Parameters
    ----------
    n : int
        Principal quantum number, from 1 to 100.
    l : int
        Orbital quantum number of the large components, below `n`.
    j : float or str
        Total angular momentum ℓ ± ½, such as 1.5 or "3/2".
    m : float or str
        Its component along z, from −j to j.
    Z : float
        Nuclear charge, in elementary charges, up to 118.

    Attributes
    ----------
    n, l, j, m, Z
        As given.

    Examples
    --------
    >>> state = Dirac(2, 1, 3 / 2, -1 / 2)
    >>> state.name, round(state.energy, 9)
    ('2p3/2 m=-1/2', -0.125000416)
    """

    n: int
    l: int
    j: float
    m: float
    Z: float

    def __init__(self, n: float, l: float, j: float | str, m: float | str, Z: float = 1) -> None:
        n, l = checks.integer("n", n, 1, limits.N), checks.integer("l", l)
        total, along = _half_integer("j", j), _half_integer("m", m)
        if l >= n:
            raise ValueError(f"l={l} is impossible with n={n}: l must be less than n")
        if total < 0 or abs(total - l) != 0.5:
            allowed = " or ".join(f"{k}/2" for k in (2 * l - 1, 2 * l + 1) if k > 0)
            raise ValueError(f"j={Fraction(total)} is impossible with l={l}: j must be {allowed}")
        if abs(along) > total:
            raise ValueError(
                f"m={Fraction(along)} is impossible with j={Fraction(total)}: |m| must not exceed j"
            )
        orbital = DiracOrbital(n, l, total, along, checks.number("Z", Z, *_CHARGES))
        vars(self).update(asdict(orbital), wave=DiracAtom(orbital))

    def __repr__(self) -> str:
        charge = "" if self.Z == 1 else f", Z={self.Z:g}"
        return f"Dirac(n={self.n}, l={self.l}, j={self.j}, m={self.m}{charge})"


def parse(text: str, charge: float, mass: float) -> Dirac | None:
    """Return the state that text such as "2p3/2" or "2p3/2 m=-1/2" names. By default m = j."""
    if not (named := _NAME.fullmatch(re.sub(r"[\s_^(){}]", "", text))):
        return None
    if mass != 1:
        raise ValueError("the Dirac equation has no reduced mass: leave out mass")
    n, letter, j, m = named.groups()
    return Dirac(int(n), LETTERS.index(letter), j, m or j, charge)


def refuse_sum(text: str) -> None:
    """Refuse a sum with a term that can only be Dirac's. In a sum, 2p1/2 is half of 2p+1."""
    for named in _NAME.finditer(text):
        if int(named[3][:-2]) == 2 * LETTERS.index(named[2]) + 1:
            raise ValueError(
                f"{named[0]} is one of Dirac's states, which cannot be summed. To give its m, "
                'write as in "2p3/2 m=-1/2"'
            )
