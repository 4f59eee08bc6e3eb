"""Sums of eigenstates, and `state`, which turns any name into a state."""

import cmath
import math
import numbers
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, TypeAlias

import numpy as np

from pyatom import units
from pyatom._base import checks, limits
from pyatom.states import _systems
from pyatom.states._atoms import dirac as _dirac
from pyatom.states._atoms import names as _names
from pyatom.states._atoms import sums as _sums
from pyatom.states._atoms.atom import Atom
from pyatom.states._atoms.central import of_orbital
from pyatom.states._atoms.compatibility import Terms, of_one_system
from pyatom.states._atoms.hydrogen import Hydrogen, keywords, of_coulomb
from pyatom.states._atoms.orbital import Coulomb, Orbital, Tabulated
from pyatom.states._former import Eigenstate, WaveState, from_wave
from pyatom.states._grids.eigenstates import Level, combined
from pyatom.states._state import State

StateLike: TypeAlias = State | str | Sequence[float]


class Superposition(WaveState):
    """A sum of hydrogen states, or of states of one central potential, each with its own energy.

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

    wave: Atom

    def __new__(
        cls,
        terms: Mapping[Any, complex],
        Z: float | None = None,
        *,
        mass: units.Quantity | None = None,
    ) -> Any:
        """Leave a sum of states from `pyatom.eigenstates` to their own kind."""
        if isinstance(terms, Mapping) and terms and all(isinstance(key, Level) for key in terms):
            return combined([(key, _coefficient(key, value)) for key, value in terms.items()])
        return super().__new__(cls)

    def __reduce__(self) -> tuple[Any, ...]:
        return from_wave, (Superposition, self.wave)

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
        largest = max(map(abs, coefficients))
        summed: Terms = {}
        named: list[tuple[str, complex]] = []
        for key, coefficient in zip(terms, coefficients, strict=True):
            part, share = state(key, Z, mass=mass), coefficient / (largest or 1)
            if isinstance(part, _dirac.Dirac):
                raise TypeError(f"terms holds {part!r}: Dirac's states cannot be summed")
            if not part.wave.terms:
                raise TypeError(
                    f"terms holds {part!r}: only states about a centre can be summed, so add "
                    "formulas within one Wavefunction"
                )
            for orbital, inner in part.wave.terms.items():
                summed[orbital] = summed.get(orbital, 0) + inner * share
            # A sum within a sum is written out, since brackets would hide its norm.
            if _names.is_name(part.name):
                named.append((part.name, share))
            else:
                named += [(own.name, inner * share) for own, inner in part.wave.terms.items()]
        summed = of_one_system(summed)
        if largest == 0:
            raise ValueError("terms has only zero coefficients: at least one must not be zero")
        summed = {eigenstate: c for eigenstate, c in summed.items() if abs(c) > _sums.NEGLIGIBLE}
        if not summed:
            raise ValueError("terms cancel to zero: there is no state left to normalise")
        if len(summed) > limits.TERMS:
            raise ValueError(
                f"terms has {len(summed)} eigenstates, past the limit of {limits.TERMS}"
            )
        norm = math.hypot(*map(abs, summed.values()))
        # Where terms largely cancel, three digits of each would not give the state back.
        if norm < 0.5:
            named = [(eigenstate.name, c) for eigenstate, c in summed.items()]
        normalised = {eigenstate: c / norm for eigenstate, c in summed.items()}
        self.wave = Atom(normalised, _sums.write(named))

    @property
    def coefficients(self) -> Mapping[Eigenstate, complex]:
        """The normalised coefficient of each eigenstate at t = 0."""
        return MappingProxyType({_eigenstate(term): c for term, c in self.wave.terms.items()})

    @property
    def Z(self) -> float | None:
        """The nuclear charge, in elementary charges; None in any other potential."""
        return self.wave.charge

    def __repr__(self) -> str:
        terms = ", ".join(f"{term.name!r}: {_sums.short(c)}" for term, c in self.wave.terms.items())
        return f"Superposition({{{terms}}}{keywords(self.wave)})"


def _eigenstate(orbital: Orbital) -> Eigenstate:
    if isinstance(orbital, Tabulated):
        return of_orbital(orbital)
    assert isinstance(orbital, Coulomb)
    return of_coulomb(orbital)


def of_normalised(coefficients: Mapping[Orbital, complex], name: str) -> Superposition:
    """Build a sum from normalised coefficients, whose last bits must not change."""
    terms = {orbital: complex(c) for orbital, c in coefficients.items()}
    return from_wave(Superposition, Atom(terms, name))


def _coefficient(key: object, value: Any) -> complex:
    given, value = checks.shown(f"terms[{key!r}]", value), checks.pure(f"terms[{key!r}]", value)
    if isinstance(value, np.ndarray) and value.ndim == 0 and not np.ma.is_masked(value):
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Complex):
        raise TypeError(f"{given} must be a real or complex coefficient")
    if not cmath.isfinite(value):
        raise ValueError(f"{given} must be a finite coefficient")
    return complex(value)


def _from_text(text: str, charge: float, mass: float) -> State:
    if dirac := _dirac.parse(text, charge, mass):
        return dirac
    if (terms := _names.parse(text, charge)) is None:
        _dirac.refuse_sum(text)
        return Superposition(_sums.parse(text), charge, mass=mass)
    states = {Hydrogen(own.n, own.l, own.m, charge, mass=mass): c for own, c in terms.items()}
    if len(states) == 1:
        return next(iter(states))
    return of_normalised({next(iter(own.wave.terms)): c for own, c in states.items()}, text)


def state(name: StateLike, Z: float | None = None, *, mass: units.Quantity | None = None) -> State:
    """Return the state of that name.

    Parameters
    ----------
    name : str, tuple or State
        An eigenstate ("1s", "2p+1", "3d-2", "2,1,1" or ``(2, 1, 1)``), a real orbital ("2px",
        "3dxy", "3dz2"), a hybrid ("sp", "sp2", "sp3") or a sum of those ("1s + i 2p0",
        "0.5 1s - 0.866i 2p0"), which is normalised. Or one of `pyatom.systems` ("helium",
        "kepler(30, 0.6)"), or a `Dirac` state ("2p3/2", "2p3/2 m=-1/2"), whose m is j by default.
        A state is returned as it is.
    Z : float, optional
        Nuclear charge, in elementary charges; by default 1.
    mass : float or str, optional
        The reduced mass, in electron masses or with a unit; by default 1.

    Returns
    -------
    Hydrogen, Superposition, Dirac or Wavefunction
    """
    if isinstance(name, State):
        if Z is not None and getattr(name, "Z", None) != Z:
            raise ValueError(f"{checks.shown('Z', Z)} contradicts {name!r}: give only one charge")
        if mass is not None and name.wave.mass != units.read_mass(mass):
            raise ValueError(f"{checks.shown('mass', mass)} contradicts {name!r}: give only one")
        return name
    if isinstance(name, str) and (system := _systems.parse(name, Z, mass)):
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
