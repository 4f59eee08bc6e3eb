"""From a program's shells and occupations to determinants with as few functions as will do.

Sums here avoid BLAS, so that a file gives the same bits on every machine.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from pyatom._base.checks import Floats
from pyatom.states._molecules.basis import HIGHEST_DEGREE, Basis
from pyatom.states._molecules.determinants import Centres, Determinants, Orbitals
from pyatom.states._molecules.sources.validity import check

# Weights, and parts of orbitals, that are smaller than this are errors of rounding.
ROUNDING = 1e-12
# An SCF's last error leaves this much in the h functions of an atom, which is no cause to refuse.
_CONVERGENCE = 1e-7


class GivenShell(NamedTuple):
    """A shell as a program has it, with contractions for primitives that are not normalised."""

    centre: int
    degree: int
    exponents: Floats
    contractions: Floats
    # As [Cartesian function, the program's function].
    transformation: Floats


def occupied(coefficients: Floats, occupations: Floats) -> Orbitals:
    """Return the one string of a spin whose occupations are all 0 or 1."""
    filled = occupations > 0.5
    if not np.all(np.abs(occupations - filled) < 1e-6):
        raise ValueError(
            "the occupations are fractional, as with smearing or natural orbitals, and so describe "
            "no one wavefunction: give an SCF result with whole ones, or a CAS calculation of PySCF"
        )
    return Orbitals(coefficients, np.flatnonzero(filled)[None])


def high_spin(occupations: Floats) -> tuple[Floats, Floats]:
    """Split the occupations of a restricted open shell into those of the two spins."""
    return np.minimum(occupations, 1), np.maximum(occupations - 1, 0)


def assemble(
    centres: Centres,
    shells: Sequence[GivenShell],
    spins: Iterable[Orbitals],
    weights: Floats | None = None,
    rounding: float = ROUNDING,
) -> Determinants:
    """Return checked determinants, given each spin's string for each term in turn."""
    columns, strings, terms = [], [], []
    for coefficients, given in spins:
        if np.iscomplex(coefficients[:, (used := np.unique(given))]).any():
            raise ValueError("the orbitals are complex: give a calculation with real ones")
        distinct, term = np.unique(np.searchsorted(used, given), axis=0, return_inverse=True)
        columns.append(coefficients[:, used].real)
        strings.append(distinct)
        terms.append(term.ravel())
    basis, both = _compact(shells, np.hstack(columns), rounding)
    up, down = map(np.ascontiguousarray, np.hsplit(both, [columns[0].shape[1]]))
    weights = np.ones(1) if weights is None else weights / np.sqrt(np.square(weights).sum())
    orbitals = Orbitals(up, strings[0]), Orbitals(down, strings[1])
    return check(Determinants(centres, basis, *orbitals, np.column_stack(terms), weights))


def _compact(shells: Sequence[GivenShell], given: Floats, rounding: float) -> tuple[Basis, Floats]:
    """Make the shells Cartesian, drop the unused, and contract those that are used in proportion.

    The last restores the contractions of a wfn file, which lists only primitives.
    """
    ends = np.cumsum([0, *(shell.transformation.shape[1] for shell in shells)])
    if ends[-1] != len(given):
        raise ValueError(f"the basis has {ends[-1]} functions, but the orbitals have {len(given)}")
    kinds: list[tuple[int, int]] = []
    radials: list[dict[float, float]] = []
    blocks: list[Floats] = []
    for shell, rows in zip(shells, np.split(given, ends[1:-1]), strict=False):
        block = (shell.transformation[:, :, None] * rows).sum(axis=1)
        # The greatest value of rˡ exp(−α r²).
        peaks = np.sqrt(shell.degree / (2 * np.e * shell.exponents)) ** shell.degree
        size = np.abs(block).max(initial=0)
        least = ROUNDING if shell.degree <= HIGHEST_DEGREE else _CONVERGENCE
        if size * np.abs(shell.contractions * peaks).sum() < least:
            continue
        ratio = np.nan
        if kinds[-1:] == [shell[:2]]:
            ratio = (block * blocks[-1]).sum() / np.square(blocks[-1]).sum()
        if np.isnan(ratio) or np.abs(block - ratio * blocks[-1]).max() > rounding * size:
            kinds.append(shell[:2])
            radials.append({})
            blocks.append(block / size)
            ratio = size
        for exponent, contraction in zip(shell.exponents, shell.contractions, strict=True):
            if contraction:
                radials[-1][exponent] = radials[-1].get(exponent, 0) + ratio * contraction
    integers = np.array(kinds, np.int64).reshape(-1, 2).T.copy()
    lengths = np.array([len(radial) for radial in radials], np.int64)
    primitives = np.array([item for radial in radials for item in radial.items()]).reshape(-1, 2)
    basis = Basis(integers[0], integers[1], lengths, *primitives.T.copy())
    return basis, np.vstack([given[:0], *blocks])
