"""The coefficients of a Jastrow factor exp(J). `molecule/jastrow.rs` in the core gives J's form."""

from itertools import product
from typing import NamedTuple

import numpy as np

from pyatom._base.checks import Floats
from pyatom.states._molecules.basis import Integers
from pyatom.states._molecules.determinants import Centres

# The core has the same: the number of coefficients of u and of χ, and the powers in f and g.
_TERMS, _POWERS = 7, (2, 3, 4)
# The slopes of J where two electrons meet, with opposite spins and with the same.
_CUSPS = (0.5, 0.25)


def elements_of(centres: Centres) -> tuple[Integers, Integers]:
    """Return the number of each nucleus among the centres, and that of its element among theirs."""
    nuclei = np.flatnonzero(centres.charges > 0)
    return nuclei, np.unique(centres.numbers[nuclei], return_inverse=True)[1]


class Jastrow(NamedTuple):
    """The nuclei of an element share their terms."""

    # In Bohr radii: the distance that is scaled to ½.
    length: float
    # Both u, and then for each element χ, f and g.
    coefficients: Floats

    @classmethod
    def of_cusps(cls, centres: Centres, length: float) -> "Jastrow":
        """Return the simplest factor that has the cusps between electrons."""
        elements = elements_of(centres)[1].max() + 1
        coefficients = np.zeros(len(_terms(elements)))
        coefficients[[1, _TERMS + 1]] = np.multiply(_CUSPS, length)
        return cls(length, coefficients)

    def split(self) -> tuple[Floats, Floats]:
        """Return the coefficients of both u, and those of the elements as [element, term]."""
        pairs, others = np.split(self.coefficients, [2 * _TERMS])
        return pairs, others.reshape(-1, len(_terms(1)) - len(pairs))

    def freedoms(self) -> Floats:
        """Return the ways in which a fit may change the coefficients, as [coefficient, way].

        They keep the cusps and the symmetry, and none repeats another.
        """
        terms = _terms(len(self.split()[1]))
        group, s, a, b = terms.T
        mirrored = terms[:, [0, 1, 3, 2]]
        free = np.where(group < 2, s > 1, (a > 1) & (a >= b))
        same = (terms[:, None] == terms[free]).all(axis=2)
        return np.asarray(same | (mirrored[:, None] == terms[free]).all(axis=2), float)

    def shifted(self, constant: float, centres: Centres, electrons: int) -> "Jastrow":
        """Return the factor whose J is greater by a constant."""
        coefficients, first = self.coefficients.copy(), elements_of(centres)[1] == 0
        coefficients[2 * _TERMS] += constant / (electrons * first.sum())
        return self._replace(coefficients=coefficients)


def _terms(elements: int) -> Integers:
    """Return each coefficient's kind of pair or its element, and then its powers of s, a and b."""
    terms = [(alike, k, 0, 0) for alike in (0, 1) for k in range(_TERMS)]
    for own in range(2, 2 + elements):
        terms += [(own, 0, l, 0) for l in range(_TERMS)]
        terms += [(own, 0, l, m) for l, m in product(_POWERS, repeat=2)]
        terms += [(own, 2, l, m) for l, m in product((0, *_POWERS), repeat=2)]
    return np.array(terms)
