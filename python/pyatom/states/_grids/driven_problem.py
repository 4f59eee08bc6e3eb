"""An atom and a field, as the problem that the partial-wave solver takes."""

from collections.abc import Callable
from functools import partial

import numpy as np

from pyatom._base.checks import Floats
from pyatom._solvers.partial_waves.discretisation import Problem, Term
from pyatom._solvers.partial_waves.field import Field
from pyatom.states._atoms import superposition
from pyatom.states._atoms.atom import Atom
from pyatom.states._atoms.orbital import Orbital, Tabulated
from pyatom.states._atoms.orbitals import Orbitals


def _continued(orbitals: Orbitals) -> Callable[[Floats], Floats]:
    """Return V, continued past the end of its table as a constant plus a power of r.

    That is exact for Coulomb's potential and the oscillator's, and close for a screened tail.
    """
    potential = orbitals.potential
    if not len(edges := orbitals.outer.cell_edges):
        return potential
    end, ratio = 0.99 * edges[-1], 1.1
    values = potential(end / ratio ** np.array([2.0, 1.0, 0.0]))
    earlier, later = np.diff(values)
    if earlier * later <= 0:
        return lambda r: potential(np.minimum(r, end))
    # Each further factor of `ratio` in r adds `growth` times what the last one added.
    growth = min(later / earlier, ratio**12) + 1e-12

    def continued(r: Floats) -> Floats:
        factors = np.log(np.maximum(r, end) / end) / np.log(ratio)
        beyond = later * growth * np.expm1(factors * np.log(growth)) / (growth - 1)
        return np.asarray(potential(np.minimum(r, end)) + beyond)

    return continued


def _potential(orbitals: Orbitals) -> Callable[[Floats], Floats]:
    """Return V, from the user's function for as far as that was known."""
    from scipy.interpolate import PchipInterpolator

    guess = _continued(orbitals)
    if not isinstance(orbitals.outer, Tabulated) or (beyond := orbitals.outer.beyond) is None:
        return guess
    known = PchipInterpolator(beyond[0], beyond[1], extrapolate=False)
    return lambda r: np.where(np.isnan(values := known(r)), guess(r), values)


def read_atom(given: superposition.StateLike) -> Atom:
    """Return the state that is to be driven: a sum of orbitals that share one m."""
    if not isinstance(atom := superposition.state(given), Atom):
        raise ValueError(
            f"drive needs a hydrogen state, a CentralState or a sum of them, which {atom.name} is "
            "not: for other states, use evolve"
        )
    if len(orders := sorted({term.m for term in atom.orbitals.terms})) > 1:
        raise ValueError(
            f"{atom.name} holds m = {', '.join(map(str, orders))}, and drive takes one m: a field "
            "along z does not mix them, so drive each part by itself"
        )
    return atom


def _radial(orbital: Orbital, r: Floats) -> Floats:
    return orbital.core.radial(r)[::2]


def problem_of(atom: Atom, field: Field, duration: float) -> Problem:
    """Pose the problem of an atom whose terms share one m."""
    orbitals = atom.orbitals
    terms = [
        Term(c, own.l, own.energy, Orbitals({own: 1}).integrals.wavenumber, partial(_radial, own))
        for own, c in orbitals.terms.items()
    ]
    return Problem(
        terms=terms,
        m=next(iter(orbitals.terms)).m,
        mass=atom.space.mass,
        potential=_potential(orbitals),
        length=atom.scales.finest,
        size=min(own.size for own in orbitals.terms),
        extent=orbitals.integrals.extent,
        field=field,
        duration=duration,
    )
