"""The correction that gives Gaussian orbitals their cusp at each nucleus.

Within a small sphere, the spherical part of every orbital is replaced by a sum of two solutions of
the radial equation in the bare −Z/r, which meets it with the same value and slope. That is the
matching of the linearised augmented plane wave method. Each solution has the exact cusp and a flat
local energy. The correction is linear and has no search, so it does not depend on the order of the
atoms, or on how degenerate orbitals are mixed.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from pyatom._base.checks import Floats
from pyatom.states._molecules.basis import Basis
from pyatom.states._molecules.determinants import Centres, Determinants, Orbitals

# The coefficients of a polynomial in r. The core has the same number.
TERMS = 7
# The radius of a sphere times Z. Gaussians swing within it, and screening matters beyond it.
_RADIUS = 0.75
# Over Z²: about those of a core electron and of a valence one, less the others' repulsion.
_ENERGIES = (-0.5, -0.25)


class Cusps(NamedTuple):
    """The polynomials that stand for the s shells near their nuclei."""

    # For each centre. It is 0 where nothing is corrected.
    radii: Floats
    # As [shell, power]. Only those of s shells are used.
    polynomials: Floats


def uncorrected(determinants: Determinants) -> Cusps:
    """Return the cusps that change nothing."""
    centres, shells = len(determinants.centres.charges), len(determinants.basis.degrees)
    return Cusps(np.zeros(centres), np.zeros((shells, TERMS)))


def _coulomb_series(charge: float, energy: float) -> list[float]:
    """Return the power series of the s wave that is 1 at the nucleus."""
    c = [1.0, -charge]
    for n in range(1, TERMS - 1):
        c.append(-2 * (charge * c[n] + energy * c[n - 1]) / ((n + 1) * (n + 2)))
    return c


def _matching(charge: float, radius: float) -> Floats:
    """Return the matrix that turns a value and a slope at the radius into the series within."""
    series = np.transpose([_coulomb_series(charge, own * charge**2) for own in _ENERGIES])
    ends = [polynomial.polyval(radius, own) for own in (series, polynomial.polyder(series))]
    return np.asarray(series @ np.linalg.inv(ends))


def _radii(centres: Centres) -> Floats:
    """Return a radius for each bare nucleus, within which no other lies."""
    charged = centres.charges > 0
    apart = np.linalg.norm(centres.positions[:, None] - centres.positions[charged], axis=2)
    nearest = np.where(apart > 0, apart, np.inf).min(axis=1)
    radii = np.minimum(_RADIUS / np.where(charged, centres.charges, 1), nearest / 2)
    return np.where(charged & ~centres.has_pseudopotential, radii, 0.0)


def correct(given: Determinants) -> tuple[Determinants, Cusps]:
    """Return the determinants with one more s shell on each nucleus, and the cusps of all shells.

    The new shell has no Gaussians. It makes the cusp of what the other centres' functions add.
    """
    centres, basis = given.centres, given.basis
    radii = _radii(centres)
    nuclei = np.flatnonzero(radii)
    matching = {own: _matching(centres.charges[own], radii[own]) for own in nuclei.tolist()}
    polynomials = np.zeros((len(basis.degrees) + len(nuclei), TERMS))
    from_others = basis.values(centres.positions, centres.positions)
    for number, shell in enumerate(basis.shells()):
        if shell.degree == 0 and shell.centre in matching:
            radius = radii[shell.centre]
            gaussians = shell.contractions * np.exp(-shell.exponents * radius**2)
            ends = gaussians.sum(), -2 * radius * gaussians @ shell.exponents
            polynomials[number] = matching[shell.centre] @ ends
            from_others[shell.centre, shell.functions] = 0
    for number, own in enumerate(matching, len(basis.degrees)):
        polynomials[number] = matching[own][:, 0] - np.eye(TERMS)[0]

    def extended(own: Orbitals) -> Orbitals:
        added = from_others[nuclei] @ own.coefficients
        return Orbitals(np.vstack([own.coefficients, added]), own.strings)

    degrees, lengths = (np.pad(own, (0, len(nuclei))) for own in (basis.degrees, basis.lengths))
    basis = Basis(np.append(basis.centres, nuclei), degrees, lengths, *basis[3:])
    corrected = given._replace(basis=basis, up=extended(given.up), down=extended(given.down))
    return corrected, Cusps(radii, polynomials)
