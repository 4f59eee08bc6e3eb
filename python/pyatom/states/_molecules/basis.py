"""A basis of Cartesian Gaussians, with no normalisation of its own."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyatom._base.checks import Floats

Integers = NDArray[np.int64]
# That of g functions.
HIGHEST_DEGREE = 4


def powers(degree: int) -> Integers:
    """Return the powers of x, y and z in a shell's functions, as in xx, xy, xz, yy, yz, zz."""
    down = range(degree, -1, -1)
    return np.array([(a, b, degree - a - b) for a in down for b in down if a + b <= degree])


class Shell(NamedTuple):
    """The functions xᵃ yᵇ zᶜ Σ c exp(−α r²) about one centre, for which a + b + c is the degree."""

    centre: int
    degree: int
    exponents: Floats
    contractions: Floats
    # Their place among all the functions of the basis.
    functions: slice


class Basis(NamedTuple):
    """Shells, as flat arrays."""

    # For each shell: the number of its centre, its degree, and how many primitives it has.
    centres: Integers
    degrees: Integers
    lengths: Integers
    # For each primitive of each shell in turn.
    exponents: Floats
    contractions: Floats

    def shells(self) -> Iterator[Shell]:
        """Yield the shells in order."""
        primitive = function = 0
        for centre, degree, length in np.column_stack(self[:3]).tolist():
            own, size = slice(primitive, primitive + length), (degree + 1) * (degree + 2) // 2
            functions = slice(function, function + size)
            yield Shell(centre, degree, self.exponents[own], self.contractions[own], functions)
            primitive, function = own.stop, functions.stop

    def values(self, positions: Floats, points: Floats) -> Floats:
        """Return [point, function], given the positions of the centres."""
        found = []
        for shell in self.shells():
            offsets = points - positions[shell.centre]
            squares = np.square(offsets).sum(axis=1, keepdims=True)
            radial = np.exp(-squares * shell.exponents) @ shell.contractions
            found.append(radial[:, None] * (offsets[:, None] ** powers(shell.degree)).prod(axis=2))
        return np.hstack(found)
