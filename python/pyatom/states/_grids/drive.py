"""Posing and solving the problem of an atom in an electric field."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pyatom import units
from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._solvers.partial_waves.discretisation import Given, Problem, Term, discretise
from pyatom._solvers.partial_waves.field import Field, read_field
from pyatom._solvers.refinement import TOLERANCE, read_tolerance
from pyatom.states._atoms.atom import Atom
from pyatom.states._atoms.orbital import Orbital, Tabulated
from pyatom.states._atoms.orbitals import Orbitals
from pyatom.states._atoms.superposition import StateLike
from pyatom.states._grids.driven import DrivenAtom, read_atom
from pyatom.states._grids.pulse import Pulse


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


def _radial(orbital: Orbital, r: Floats) -> Floats:
    return orbital.core.radial(r)[::2]


def _problem(atom: Atom, field: Field, duration: float) -> Problem:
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


def _read_settings(atom: Atom, duration: float, given: Given) -> Given:
    fewest = max(2, *(term.l - abs(term.m) + 1 for term in atom.orbitals.terms))
    readers: dict[str, Callable[..., Any]] = {
        "points": partial(checks.integer, low=32, high=10**7),
        "partial_waves": partial(checks.integer, low=fewest, high=10**4),
        "dt": lambda name, value: min(units.read(name, value, "time", positive=True), duration),
        "radius": partial(units.read, kind="length", positive=True),
        "absorber": partial(units.read, kind="length", positive=True),
    }
    found = Given(*(x if x is None else readers[key](key, x) for key, x in given._asdict().items()))
    if found.radius is not None and found.radius < (least := atom.sampler.radius_holding(0.99)):
        raise ValueError(
            f"{checks.shown('radius', given.radius)} cuts into {atom.name}, which reaches "
            f"r = {least:.3g}: use several times that"
        )
    return found


def drive(
    state: StateLike,
    field: Callable[[Any], Any] | units.Quantity,
    duration: units.Quantity | None = None,
    *,
    points: int | None = None,
    partial_waves: int | None = None,
    dt: units.Quantity | None = None,
    radius: units.Quantity | None = None,
    absorber: units.Quantity | None = None,
    tolerance: float = TOLERANCE,
) -> DrivenAtom:
    """Solve for an atom in an electric field along z, whose potential is V(r) + field(t) z.

    The equation is solved once here, to measure its errors. Settings that are left out are chosen
    from the atom and the field, and refined until they meet the tolerance.

    Parameters
    ----------
    state : State or str
        The state at t = 0: one of hydrogen's, a `CentralState`, or a sum of them with one m.
    field : callable, float, str or quantity
        NumPy code of t that gives the field in atomic units, a `pulse`, or a constant such as
        0.05 or "25 V/nm". The charge is −1, so a positive field pushes towards negative z.
    duration : float, str or quantity
        In atomic units or with a unit. By default, that of a pulse.
    points : int, optional
        The number of radii in the mesh.
    partial_waves : int, optional
        The number of values of l, from ``abs(m)`` up.
    dt : float, str or quantity, optional
        The solver's longest step. Paths take steps of their own.
    radius, absorber : float, str or quantity, optional
        The radius at which the absorber begins, and its width, in Bohr radii or with a unit.
    tolerance : float
        The largest error: absolute in any probability, and relative in the energy. The errors are
        usually far smaller.

    Returns
    -------
    DrivenAtom
        A state for `simulate`, with `populations`.

    Raises
    ------
    ValueError
        If the tolerance cannot be met, or the solution would take more than an hour.

    Warns
    -----
    AccuracyWarning
        If a setting that you gave leaves a larger error. The warning names it.

    Examples
    --------
    >>> atom = drive("1s", pulse(peak=0.02, frequency=0.375, duration=420))
    >>> round(dict(atom.populations().rows())["2p"], 3)
    0.983
    """
    atom = read_atom(state)
    if duration is None and not isinstance(field, Pulse):
        raise TypeError("drive needs a duration, unless the field is a pulse")
    length = field.duration if isinstance(field, Pulse) and duration is None else duration
    length = units.read("duration", length, "time", positive=True)
    given = _read_settings(atom, length, Given._make([points, partial_waves, dt, radius, absorber]))
    problem = _problem(atom, read_field(field, length), length)
    return DrivenAtom(atom, discretise(problem, given, read_tolerance(tolerance)))
