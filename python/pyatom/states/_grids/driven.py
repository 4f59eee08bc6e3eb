"""An atom in an electric field that changes in time."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import polars as pl

from pyatom import units
from pyatom._base import checks, given_units, limits
from pyatom._base.checks import Floats
from pyatom._expressions import Node
from pyatom._solvers.partial_waves.choice import Problem, Term
from pyatom._solvers.partial_waves.source import PartialWaveSource
from pyatom._solvers.refinement import TOLERANCE, read_tolerance
from pyatom.states._atoms import superposition
from pyatom.states._atoms.atom import Atom
from pyatom.states._atoms.orbital import LETTERS, Tabulated
from pyatom.states._atoms.orbitals import Orbitals
from pyatom.states._atoms.superposition import StateLike
from pyatom.states._grids.driven_parts import (
    DrivenEvaluator,
    DrivenFlow,
    DrivenReference,
    DrivenSampler,
)
from pyatom.states._grids.pulse import Pulse, read_field
from pyatom.states._grids.sourced import SourcedState, require_times
from pyatom.states._parts import portable
from pyatom.states._parts.flow import Flow, Scales
from pyatom.states._parts.lowered import USUAL_TOLERANCE
from pyatom.states._parts.positions import Amounts
from pyatom.states._parts.values import Description, Scene, joined, part_of
from pyatom.states._state import State


class DrivenAtom(SourcedState):
    """An atom in a field along z, as `drive` gives it. Its `energy` is that before the field."""

    evaluator = cached_property(DrivenEvaluator)
    sampler = cached_property(DrivenSampler)
    reference = cached_property(DrivenReference)

    def __init__(self, atom: Atom, source: PartialWaveSource, scales: Scales | None = None) -> None:
        from scipy.interpolate import CubicSpline

        self.atom, self.name, self.space = atom, f"driven {atom.name}", atom.space
        self.source, self.sources, self.stationary = source, (source,), False
        times = np.linspace(0, source.duration, len(source.fields))
        self.field_spline = CubicSpline(times, source.fields)
        self.scene = Scene(nuclei=((0.0, 0.0, 0.0),), field=self.field_spline)
        self.report = self.report._replace(default_columns=self.report.columns)
        # No step is longer than the time between frames. T comes from the gradient, since the
        # second derivatives of a spline would cost as much again.
        wavenumber = portable.rounded(atom.scales.wavenumber, 3)
        frequency = portable.rounded(USUAL_TOLERANCE / source.times[1], 3)
        own = Scales(wavenumber, atom.scales.finest, frequency, kinked=True, duration=self.duration)
        self.scales = (scales or own)._replace(smooth=True)

    def flow(self, point: Sequence[Node], t: Node) -> Flow:
        return DrivenFlow(self, point, t).flow()

    def describe(self) -> Description:
        parts, arrays = joined(atom=self.atom.describe(), source=self.source.describe())
        return {"kind": "driven", "scales": self.scales.to_json(), **parts}, arrays

    @property
    def label(self) -> str:
        return f"driven {self.atom.label}"

    @property
    def duration(self) -> float:
        """The time for which it is solved, in atomic units."""
        return self.source.duration

    @property
    def settings(self) -> dict[str, float]:
        """The points, partial_waves, dt, radius and absorber in use, as `drive` takes them."""
        return self.source.settings

    def field(self, t: Amounts) -> Floats:
        """Evaluate the electric field, between the solver's steps by a cubic spline.

        Parameters
        ----------
        t : float, str, quantity or array_like
            Times within the duration, in atomic units or with a unit.

        Returns
        -------
        numpy.ndarray
            The field in atomic units, in the shape of `t`.
        """
        require_times(self, times := units.read_array("t", t, "time"))
        return np.asarray(self.field_spline(times))

    def populations(self, t: Amounts | None = None) -> pl.DataFrame:
        """Return the share of the probability in each level, and the share that is ionised.

        The levels are those of the atom with no field. While a strong field is on they are not
        the atom's own, and part of what then counts as ionised comes back.

        Parameters
        ----------
        t : float, str, quantity or a list of them, optional
            The time, in atomic units or with a unit. By default, the end.

        Returns
        -------
        polars.DataFrame
            The columns ``level`` ("1s", "2s", "2p", ..., and last "ionised") and ``share``. A list
            of times adds the column ``t``. For a `CentralState`, a level's number is nodes + l + 1.
        """
        times = units.read_array("t", self.duration if t is None else t, "time")
        require_times(self, times)
        rows = []
        for time in times.ravel().tolist():
            shares = self.source.populations(self.source.waves_at(time))
            rows += [(time, _level_name(*level), share) for level, share in shares.items()]
            rows.append((time, "ionised", max(1 - sum(shares.values()), 0.0)))
        schema = {"t": pl.Float64, "level": pl.String, "share": pl.Float64}
        table = pl.DataFrame(rows, schema, orient="row")
        return table if times.ndim else table.drop("t")

    def __repr__(self) -> str:
        return f"<{self.label}, for {self.units.text(self.duration, 'time')}>"


def _level_name(n: int, l: int) -> str:
    return f"{n}{LETTERS[l]}" if l < len(LETTERS) else f"({n},{l})"


def _read_atom(given: StateLike) -> Atom:
    """Return the state that is to be driven: a sum of orbitals that share one m."""
    if not isinstance(atom := superposition.state(given), Atom):
        remedy = "for a potential of your own in up to three coordinates, use evolve"
        if len(atom.space.particles) > 1:
            remedy = "to drive an outer electron, give a CentralState in a model of the core"
        elif atom.name == "H":
            remedy = 'that name is the atom in a Gaussian basis, so write "1s"'
        raise ValueError(
            "drive needs one electron without spin about a centre: a hydrogen state, a "
            f"CentralState or a sum of them. It cannot take {atom.name}: {remedy}"
        )
    if len(orders := sorted({term.m for term in atom.orbitals.terms})) > 1:
        raise ValueError(
            f"{atom.name} holds m = {', '.join(map(str, orders))}, and drive takes one m: a field "
            "along z does not mix them, so drive each part by itself"
        )
    return atom


def restore(atom: State, described: Mapping[str, Any], arrays: Mapping[str, Floats]) -> DrivenAtom:
    """Undo `DrivenAtom.describe`, given the atom that it describes."""
    source = PartialWaveSource.read(*part_of(described, arrays, "source"))
    return DrivenAtom(_read_atom(atom), source, Scales.from_json(described["scales"]))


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


def _read_settings(atom: Atom, duration: float, **given: Any) -> dict[str, Any]:
    """Return the settings that the user has fixed."""
    fewest = max(2, *(term.l - abs(term.m) + 1 for term in atom.orbitals.terms))
    readers: dict[str, Callable[..., Any]] = {
        "points": partial(checks.integer, low=32, high=10**7),
        "partial_waves": partial(checks.integer, low=fewest, high=10**4),
        "dt": lambda name, value: min(units.read(name, value, "time", positive=True), duration),
        "radius": partial(units.read, kind="length", positive=True),
        "absorber": partial(units.read, kind="length", positive=True),
    }
    found = {name: readers[name](name, value) for name, value in given.items() if value is not None}
    if "radius" in found and found["radius"] < (least := atom.sampler.radius_holding(0.99)):
        raise ValueError(
            f"{checks.shown('radius', given['radius'])} cuts into {atom.name}, which reaches "
            f"r = {given_units.text(least, 'length', 3)}: use several times that"
        )
    return found


@given_units.noting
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
    threads: int | None = None,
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
    threads : int, optional
        The most threads that the solver may use: by default, all cores. It changes no result.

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
    atom, threads = _read_atom(state), checks.threads(threads)
    if duration is None and not isinstance(field, Pulse):
        raise TypeError("drive needs a duration, unless the field is a pulse")
    length = field.duration if isinstance(field, Pulse) and duration is None else duration
    length = units.read("duration", length, "time", positive=True)
    mesh = {"points": points, "radius": radius, "absorber": absorber}
    given = _read_settings(atom, length, partial_waves=partial_waves, dt=dt, **mesh)
    orbitals = atom.orbitals
    problem = Problem(
        terms=[
            Term(c, own.l, own.energy, Orbitals({own: 1}).integrals.wavenumber, own.core)
            for own, c in orbitals.terms.items()
        ],
        m=next(iter(orbitals.terms)).m,
        mass=atom.space.mass,
        potential=_potential(orbitals),
        smooth=orbitals.charge is not None,
        length=atom.scales.finest,
        size=min(own.size for own in orbitals.terms),
        extent=orbitals.integrals.extent,
        field=read_field(field, length),
        duration=length,
        given=given,
        tolerance=read_tolerance(tolerance),
    )
    with limits.on_threads(threads):
        source = problem.solve()
    source.threads, driven = threads, DrivenAtom(atom, source)
    of_pulse = field.units.symbols("time", "energy") if isinstance(field, Pulse) else {}
    driven.units = given_units.so_far().over(atom.units.naming(of_pulse))
    return driven
