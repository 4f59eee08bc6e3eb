"""The one check of determinants, wherever they were read from."""

import numpy as np

from pyatom._base.checks import Floats
from pyatom.states._molecules import determinants as limits
from pyatom.states._molecules.basis import HIGHEST_DEGREE, Basis, powers
from pyatom.states._molecules.determinants import Determinants

# Files with six decimals are off by up to 3e-5.
_OVERLAP_TOLERANCE = 1e-4


def require_at_most(count: int, most: int, things: str, remedy: str) -> None:
    """Refuse a count that is past its limit."""
    if count > most:
        raise ValueError(f"{count:,} {things} are past the limit of {most:,}: {remedy}")


def require_few_terms(determinants: int, strings: int = 0) -> None:
    """Refuse an expansion that is too long."""
    remedy = "use a smaller active space, or drop small weights with mc.ci[abs(mc.ci) < 1e-3] = 0"
    require_at_most(determinants, limits.MOST_DETERMINANTS, "determinants", remedy)
    require_at_most(strings, limits.MOST_STRINGS, "strings of one spin", remedy)


def check(found: Determinants) -> Determinants:
    """Return determinants that are within the limits and are a wavefunction, or raise the cause."""
    centres, basis, up, down, _, weights = found
    remedy = "use a smaller molecule"
    electrons = sum(found.electrons)
    require_at_most(electrons, limits.MOST_ELECTRONS, "electrons", f"{remedy} or pseudopotentials")
    require_at_most(len(centres.numbers), limits.MOST_CENTRES, "atoms and ghost atoms", remedy)
    require_few_terms(len(weights), max(len(up.strings), len(down.strings)))
    if (basis.degrees > HIGHEST_DEGREE).any():
        raise ValueError(
            f"the orbitals use functions with l = {basis.degrees.max()}, past the limit of "
            f"{HIGHEST_DEGREE}: use a basis that stops at g functions"
        )
    if not electrons:
        raise ValueError("there are no electrons: no orbital is occupied")
    if not all(np.isfinite(own).all() for own in (*centres, *basis, *up, *down, weights)):
        raise ValueError("the nuclei, the basis or the orbitals hold NaN or infinity")
    if not centres.charges.any():
        raise ValueError("there is no nucleus: give at least one atom that is not a ghost")
    if not _is_consistent(found):
        raise ValueError("the nuclei, the basis and the orbitals are damaged, or do not match")
    nuclei = centres.positions[centres.charges > 0]
    if np.triu(np.linalg.norm(nuclei[:, None] - nuclei, axis=2) < 1e-5, 1).any():
        raise ValueError("two nuclei are in one place: remove one, or make it a ghost atom")
    gram = overlaps(basis, centres.positions, np.hstack([up.coefficients, down.coefficients]))
    errors, split = np.abs(gram - np.eye(len(gram))), up.coefficients.shape[1]
    for spin, own in ("up", errors[:split, :split]), ("down", errors[split:, split:]):
        if not (own <= _OVERLAP_TOLERANCE).all():
            raise ValueError(
                f"the orbitals with spin {spin} are not orthonormal: an overlap is off by "
                f"{own.max():.2g}. They are damaged, or belong to another geometry or basis"
            )
    return found


def _is_consistent(found: Determinants) -> bool:
    """Say whether the shapes agree, and every index and number is in its range."""
    centres, basis, up, down, terms, weights = found
    count, functions = len(centres.numbers), ((basis.degrees + 1) * (basis.degrees + 2) // 2).sum()
    indices = [(own.strings, own.coefficients.shape[1]) for own in (up, down)]
    indices += [(basis.centres, count), (basis.degrees, HIGHEST_DEGREE + 1)]
    return bool(
        [own.shape for own in centres] == [(count,)] * 3 + [(count, 3)]
        and basis.centres.shape == basis.degrees.shape == basis.lengths.shape
        and basis.exponents.shape == basis.contractions.shape == (basis.lengths.sum(),)
        and len(up.coefficients) == len(down.coefficients) == functions
        and terms.shape == (len(weights), 2)
        and ((terms >= 0) & (terms < [len(up.strings), len(down.strings)])).all()
        and all(((own >= 0) & (own < end)).all() for own, end in indices)
        and all((own > 0).all() for own in (basis.lengths, basis.exponents))
        and (centres.charges >= 0).all()
        and abs(np.square(weights).sum() - 1) < 1e-9
    )


def overlaps(basis: Basis, positions: Floats, coefficients: Floats) -> Floats:
    """Return the overlaps of orbitals, by Gauss–Hermite quadrature, which is exact for them."""
    nodes, weights = np.polynomial.hermite.hermgauss(HIGHEST_DEGREE + 1)
    owners = np.repeat(basis.centres, basis.lengths)
    ends = np.cumsum(basis.lengths)
    # Each Cartesian function of each primitive: its primitive, its function and its powers.
    table = [
        (primitive, function, *own)
        for shell, end in zip(basis.shells(), ends, strict=True)
        for function, own in enumerate(powers(shell.degree), shell.functions.start)
        for primitive in range(end - len(shell.exponents), end)
    ]
    primitives, functions, *right = np.array(table, np.int64).reshape(-1, 5).T
    expanded = basis.contractions[primitives, None] * coefficients[functions]
    found = np.zeros((coefficients.shape[1],) * 2)
    for shell in basis.shells():
        # As [axis, primitive of this shell, primitive of the basis], and then the node.
        apart = (positions[owners] - positions[shell.centre]).T[:, None]
        sums = shell.exponents[:, None] + basis.exponents
        share = basis.exponents / sums
        x = (share * apart)[..., None] + nodes / np.sqrt(sums)[..., None]
        factors = np.exp(-shell.exponents[:, None] * share * apart**2) / np.sqrt(sums)
        here = np.polynomial.polynomial.polyvander(x, shell.degree) * weights[:, None]
        there = np.polynomial.polynomial.polyvander(x - apart[..., None], HIGHEST_DEGREE)
        along = here.swapaxes(-1, -2) @ there * factors[..., None, None]
        left = powers(shell.degree).T[..., None]
        lines = [along[axis][:, primitives, left[axis], right[axis]] for axis in range(3)]
        rows = np.tensordot(shell.contractions, lines[0] * lines[1] * lines[2], 1)
        found += coefficients[shell.functions].T @ (rows @ expanded)
    return found
