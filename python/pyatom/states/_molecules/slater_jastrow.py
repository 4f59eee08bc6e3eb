"""A whole wavefunction: as the arrays that are stored, and as the table that the core reads."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyatom._base.checks import Floats
from pyatom._expressions import Node, molecular
from pyatom._expressions.molecular import Sequel
from pyatom.states._molecules.basis import Basis, Shell
from pyatom.states._molecules.cusps import Cusps
from pyatom.states._molecules.determinants import Centres, Determinants, Orbitals
from pyatom.states._molecules.jastrow import Jastrow, elements_of
from pyatom.states._parts.values import prefixed, unprefixed

_PARTS = {"centres": Centres, "basis": Basis, "up": Orbitals, "down": Orbitals}


@dataclass(frozen=True, eq=False)
class SlaterJastrow:
    """Ψ = exp(J) Σ c D↑ D↓."""

    determinants: Determinants
    cusps: Cusps
    jastrow: Jastrow | None = None

    def to_arrays(self) -> dict[str, Any]:
        """Return all of it as named arrays."""
        parts = {name: getattr(self.determinants, name) for name in _PARTS}
        parts |= {"cusps": self.cusps} | ({"jastrow": self.jastrow} if self.jastrow else {})
        arrays = prefixed(**{name: own._asdict() for name, own in parts.items()})
        arrays |= {"terms": self.determinants.terms, "weights": self.determinants.weights}
        return {name: np.asarray(own) for name, own in arrays.items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> "SlaterJastrow":
        """Undo `to_arrays`."""
        parts = {name: kind(**unprefixed(arrays, name)) for name, kind in _PARTS.items()}
        determinants = Determinants(**parts, terms=arrays["terms"], weights=arrays["weights"])
        cusps, jastrow = Cusps(**unprefixed(arrays, "cusps")), unprefixed(arrays, "jastrow")
        return cls(determinants, cusps, Jastrow(**jastrow) if jastrow else None)

    @property
    def axes(self) -> int:
        """The number of coordinates."""
        return 3 * sum(self.determinants.electrons)

    @cached_property
    def repulsion(self) -> float:
        """That of the nuclei, in hartree."""
        centres = self.determinants.centres
        charges, places = (own[centres.charges > 0] for own in (centres.charges, centres.positions))
        one, other = np.triu_indices(len(charges), 1)
        distances = np.sqrt(np.square(places[one] - places[other]).sum(axis=1))
        return math.fsum(charges[one] * charges[other] / distances)

    def node(self, entries: Sequence[Node], sequel: Sequel = Sequel.NOTHING) -> Node:
        """Return the expression from which `molecular.results` reads."""
        return molecular.molecule(entries[0].graph.table(self.table), entries, sequel)

    @cached_property
    def table(self) -> Floats:
        """The numbers that `Molecule::new` in the core reads. None of them is rounded here."""
        return np.concatenate([np.ravel(own) for own in self._numbers()], dtype=float)

    def _numbers(self) -> Iterator[ArrayLike]:
        centres, basis, up, down, terms, weights = self.determinants
        shells = [*zip(basis.shells(), self.cusps.polynomials, strict=True)]
        shells.sort(key=lambda own: own[0].centre)
        yield len(centres.charges)
        for number, radius in enumerate(self.cusps.radii):
            yield [*centres.positions[number], centres.charges[number], radius]
            yield from _of_centre([own for own in shells if own[0].centre == number], radius > 0)
        for coefficients, strings in (up, down):
            yield strings.shape[1], coefficients.shape[1]
            yield from (coefficients[shell.functions] for shell, _ in shells)
            yield from (len(strings), strings)
        yield from (len(terms), np.column_stack([terms, weights]), self.jastrow is not None)
        if self.jastrow:
            pairs, others = self.jastrow.split()
            yield from (self.jastrow.length, pairs, len(others), others)
            nuclei = np.column_stack(elements_of(centres))
            yield from (len(nuclei), nuclei)


def _of_centre(shells: list[tuple[Shell, Floats]], has_cusp: bool) -> Iterator[ArrayLike]:
    exponents = np.unique(np.concatenate([[], *(shell.exponents for shell, _ in shells)]))
    yield from (len(exponents), exponents, len(shells))
    for shell, cusp in shells:
        numbers = np.searchsorted(exponents, shell.exponents)
        yield shell.degree, len(numbers)
        yield np.column_stack([numbers, shell.contractions])[np.argsort(numbers, kind="stable")]
        yield [1, *cusp] if has_cusp and shell.degree == 0 else 0
