"""Sums of eigenstates, and `state`, which turns any name into a state."""

import cmath
import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any, TypeAlias

import numpy as np

from pyatom import units
from pyatom._base import checks, limits
from pyatom._base.quadrature import gauss
from pyatom.states import _systems
from pyatom.states._atoms import names, sums
from pyatom.states._atoms.atom import Atom
from pyatom.states._atoms.dirac import Dirac
from pyatom.states._atoms.eigenstate import CentralState, Hydrogen
from pyatom.states._atoms.orbital import LETTERS, Coulomb, Orbital, Tabulated
from pyatom.states._atoms.orbitals import Orbitals
from pyatom.states._linear import Parts, combined, require_summable
from pyatom.states._molecules import ready_made
from pyatom.states._state import State

StateLike: TypeAlias = State | str | Sequence[float]

# The solver's levels are good to this, relative to their size or to that of 1/(mass r²).
_DEGENERATE = 1e-8
# How far an orbital's own V may differ from the sum's, relative to ⟨T⟩: on most of its probability,
# and in the mean. The first leaves room for the cells at a jump, which two tables fit differently.
_MOSTLY, _IN_THE_MEAN = 1e-5, 2e-3


class Superposition(Atom):
    """A sum of hydrogen states, or of states of one central potential, each with its own energy.

    Adding or scaling such states makes one too, as in ``Hydrogen(1) + 1j * Hydrogen(2, 1)``.

    Parameters
    ----------
    terms : mapping
        States, or their names, and their complex coefficients at t = 0. Any norm will do, and
        a term whose coefficient is zero is left out. States from `pyatom.eigenstates` will do too.
    Z : float, optional
        The nuclear charge of the states given by name, in elementary charges; by default 1.
    mass : float or str, optional
        Their reduced mass, in electron masses or with a unit; by default 1.

    Examples
    --------
    >>> Superposition({"1s": 1, "2p0": 1j}).energy
    -0.3125
    """

    def __new__(
        cls, terms: Any, Z: float | None = None, *, mass: units.Quantity | None = None
    ) -> Any:
        """Leave a sum of states from `pyatom.eigenstates` to their own kind."""
        keys = terms if isinstance(terms, Mapping) else ()
        if keys and all(isinstance(key, State) and not key.orbitals for key in keys):
            return state(combined([(key, _coefficient(key, c)) for key, c in terms.items()]))
        return super().__new__(cls)

    def __getnewargs__(self) -> tuple[None]:
        return (None,)

    def __init__(
        self,
        terms: Mapping[Any, complex],
        Z: float | None = None,
        *,
        mass: units.Quantity | None = None,
    ) -> None:
        if not isinstance(terms, Mapping):
            raise TypeError(f'{checks.shown("terms", terms)} must be like {{"1s": 1, "2p0": 1j}}')
        if not terms:
            raise ValueError("terms is empty: give at least one state and its coefficient")
        coefficients = [_coefficient(key, value) for key, value in terms.items()]
        parts = [_term(key, Z, mass) for key in terms]
        require_summable(parts)
        weighed = [(own, c * own.norm) for own, c in zip(parts, coefficients, strict=True)]
        super().__init__(_normalised(weighed)[0])
        self.units = parts[0].units

    @property
    def coefficients(self) -> Mapping[State, complex]:
        """The normalised coefficient of each eigenstate at t = 0."""
        return MappingProxyType({of_terms({own: 1}): c for own, c in self.orbitals.terms.items()})

    @property
    def Z(self) -> float | None:
        """The nuclear charge, in elementary charges; None in any other potential."""
        return self.orbitals.charge

    def __repr__(self) -> str:
        terms = (f"{own.name!r}: {sums.short(c)}" for own, c in self.orbitals.terms.items())
        return f"Superposition({{{', '.join(terms)}}}{self._keywords})"


def of_terms(terms: Mapping[Orbital, complex], name: str | None = None) -> Atom:
    """Return a named sum or else an eigenstate, with nothing solved or normalised again."""
    orbitals = Orbitals(terms, name)
    atom = object.__new__(Superposition if name else Hydrogen if orbitals.charge else CentralState)
    Atom.__init__(atom, orbitals)
    return atom


def _term(key: Any, Z: float | None, mass: units.Quantity | None) -> State:
    """Return the state of a key, which unlike any other argument may have been scaled to zero."""
    return key if isinstance(key, State) and not key.norm else state(key, Z, mass=mass)


def _normalised(parts: Parts) -> tuple[Orbitals, float]:
    """Return a sum of atoms as named orbitals, and the norm that it had."""
    largest = max(abs(c) for _, c in parts)
    summed: dict[Orbital, complex] = {}
    named: list[tuple[str, complex]] = []
    for part, coefficient in parts:
        share = coefficient / (largest or 1)
        for orbital, inner in part.orbitals.terms.items():
            summed[orbital] = summed.get(orbital, 0) + inner * share
        # A sum within a sum is written out, since brackets would hide its norm.
        if names.parse(part.name):
            named.append((part.name, share))
        else:
            named += [(own.name, inner * share) for own, inner in part.orbitals.terms.items()]
    summed = _in_one_potential(summed)
    if largest == 0:
        raise ValueError("terms has only zero coefficients: at least one must not be zero")
    summed = {orbital: c for orbital, c in summed.items() if abs(c) > sums.NEGLIGIBLE}
    if not summed:
        raise ValueError("the terms cancel to zero: there is no state left to normalise")
    if (count := len(summed)) > limits.TERMS:
        raise ValueError(f"the sum has {count} eigenstates, past the limit of {limits.TERMS}")
    norm = math.hypot(*map(abs, summed.values()))
    # Where terms largely cancel, three digits of each would not give the state back.
    if norm < 0.5:
        named = [(orbital.name, c) for orbital, c in summed.items()]
    return Orbitals({own: c / norm for own, c in summed.items()}, sums.write(named)), norm * largest


def _sum_of(parts: Parts) -> Atom:
    """Return a sum of atoms that remembers its norm."""
    orbitals, norm = _normalised(parts)
    total = of_terms(orbitals.terms, orbitals.name)
    total.norm, total.units = norm, parts[0][0].units
    return total


# A sum of atoms is a `Superposition`, which their own modules cannot import.
Atom.summed = staticmethod(_sum_of)  # type: ignore[method-assign]


def _coefficient(key: object, value: Any) -> complex:
    given, value = checks.shown(f"terms[{key!r}]", value), checks.pure(f"terms[{key!r}]", value)
    if isinstance(value, np.ndarray) and value.ndim == 0 and not np.ma.is_masked(value):
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Complex):
        raise TypeError(f"{given} must be a real or complex coefficient")
    if not cmath.isfinite(value):
        raise ValueError(f"{given} must be a finite coefficient")
    return complex(value)


def _was_solved_in(shared: Orbitals, orbital: Orbital) -> bool:
    r, dr = map(np.ravel, gauss(orbital.cell_edges[1:], 2))
    weights, own = (r * orbital.core.radial(r)[::2]) ** 2 * dr, orbital.potential(r)
    kinetic, excess = abs(orbital.energy - weights @ own), shared.potential(r) - own
    differs = np.abs(excess) > _MOSTLY * (kinetic + np.abs(own - orbital.energy))
    return bool(weights[differs].sum() < 0.1 and abs(weights @ excess) < _IN_THE_MEAN * kinetic)


def _in_one_potential(terms: dict[Orbital, complex]) -> dict[Orbital, complex]:
    """Refuse orbitals of different systems, and give degenerate ones exactly one energy."""
    if len(masses := sorted({own.mass for own in terms})) > 1:
        raise ValueError(f"the sum mixes mass={masses}: all must belong to the same particle")
    if len(charges := sorted({own.Z for own in terms if isinstance(own, Coulomb)})) > 1:
        raise ValueError(f"the sum mixes Z={charges}: all must belong to the same nucleus")
    if not (tables := [own for own in terms if isinstance(own, Tabulated)]):
        return terms
    if charges:
        raise TypeError(
            "the sum mixes hydrogen states with a CentralState: solve all in the same potential"
        )
    shared, labels = Orbitals(terms), {(len(own.radial_nodes), own.l, own.m) for own in tables}
    if len(labels) < len(tables) or not all(_was_solved_in(shared, own) for own in tables):
        raise ValueError("the sum holds states of different potentials: solve all in the same one")

    def level(own: Orbital) -> float:
        doubt = _DEGENERATE * (abs(own.energy) + 1 / (own.mass * own.size**2))
        return next(other.energy for other in tables if abs(other.energy - own.energy) <= doubt)

    return {replace(own, energy=level(own)): terms[own] for own in tables}


def _from_text(text: str, Z: float, mass: float) -> State:
    if dirac := names.parse_dirac(text):
        if mass != 1:
            raise ValueError("the Dirac equation has no reduced mass: leave out mass")
        return Dirac(*dirac, Z)
    if not (terms := names.parse(text)):
        return Superposition(sums.parse(text), Z, mass=mass)
    summed: dict[Orbital, complex] = {}
    for (n, l, m), c in terms.items():
        own = Hydrogen(n, l, m or 0, Z, mass=mass)
        if m is None and own.l:
            options = ", ".join(Hydrogen(n, l, order).name for order in range(-own.l, own.l + 1))
            raise ValueError(f"{n}{LETTERS[own.l]} does not say which m: choose from {options}")
        summed |= dict.fromkeys(own.orbitals.terms, c)
    return own if len(summed) == 1 else of_terms(summed, text)


def state(name: StateLike, Z: float | None = None, *, mass: units.Quantity | None = None) -> State:
    """Return the state of that name.

    Parameters
    ----------
    name : str, tuple or State
        An eigenstate ("1s", "2p+1", "3d-2", "2,1,1" or ``(2, 1, 1)``), a real orbital ("2px",
        "3dxy", "3dz2"), a hybrid ("sp", "sp2", "sp3") or a sum of those ("1s + i 2p0",
        "0.5 1s - 0.866i 2p0"), which is normalised. Or one of `pyatom.systems` ("helium",
        "kepler(30, 0.6)"), or a `Dirac` state ("2p3/2", "2p3/2 m=-1/2"), whose m is j by default.
        Or an atom from "H" to "Ar", or "H2", "LiH", "N2", "H2O", "NH3", "CH4" or "C2H4".
        A state is returned as it is.
    Z : float, optional
        Nuclear charge, in elementary charges; by default 1.
    mass : float or str, optional
        The reduced mass, in electron masses or with a unit; by default 1.

    Returns
    -------
    Hydrogen, Superposition, Dirac, Wavefunction or Molecule
    """
    if isinstance(name, State):
        if not name.norm:
            raise ValueError(f"{name.name} was multiplied by zero, so there is no state left")
        if Z is not None and getattr(name, "Z", None) != Z:
            raise ValueError(f"{checks.shown('Z', Z)} contradicts {name!r}: give only one charge")
        if mass is not None and name.space.mass != units.read_mass(mass):
            raise ValueError(f"{checks.shown('mass', mass)} contradicts {name!r}: give only one")
        return name
    if isinstance(name, str) and (
        system := ready_made.parse(name, Z, mass) or _systems.parse(name, Z, mass)
    ):
        return system
    charge = 1.0 if Z is None else checks.number("Z", Z, *limits.CHARGE)
    reduced = 1.0 if mass is None else units.read_mass(mass)
    if isinstance(name, str):
        try:
            return _from_text(checks.plain_text(name), charge, reduced)
        except ValueError as error:
            raise ValueError(f"{checks.shown('state', name)}: {error}") from None
    if isinstance(name, tuple | list | np.ndarray) and len(checks.listed(name)) == 3:
        return Hydrogen(name[0], name[1], name[2], charge, mass=reduced)
    raise TypeError(f'{checks.shown("state", name)} must be a state, or a name such as "2p+1"')
