"""What a quantum chemistry program gives: nuclei, orbitals, and a sum of determinants of them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyatom._base.checks import Floats
from pyatom.states._molecules.basis import Basis, Integers

MOST_ELECTRONS, MOST_CENTRES = 128, 256
MOST_DETERMINANTS, MOST_STRINGS = 100_000, 500


class Centres(NamedTuple):
    """The places that hold a nucleus, basis functions or both."""

    # The atomic number, which is 0 for a ghost atom.
    numbers: Integers
    # The charge that the electrons feel, which a pseudopotential's core lessens.
    charges: Floats
    has_pseudopotential: NDArray[np.bool_]
    # As [centre, axis], in Bohr radii.
    positions: Floats


class Orbitals(NamedTuple):
    """The orthonormal orbitals of one spin, and the ways in which its electrons fill them."""

    # As [function of the basis, orbital].
    coefficients: Floats
    # As [string, electron]: the orbitals that are the columns of each determinant. A spin with no
    # electrons has one empty string.
    strings: Integers


class Determinants(NamedTuple):
    """Ψ = Σ weight × D↑ × D↓, where D is the determinant of φⱼ(rᵢ) over the electrons of a spin."""

    centres: Centres
    basis: Basis
    up: Orbitals
    down: Orbitals
    # As [term, spin]: the numbers of the two strings. The squares of the weights add up to 1.
    terms: Integers
    weights: Floats

    @property
    def electrons(self) -> tuple[int, int]:
        """The numbers of electrons with spin up and with spin down."""
        return self.up.strings.shape[1], self.down.strings.shape[1]
