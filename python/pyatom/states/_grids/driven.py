"""An atom in an electric field that changes in time."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from pyatom import units
from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._solvers.partial_waves.discretisation import Given, discretise
from pyatom._solvers.partial_waves.field import read_field
from pyatom._solvers.partial_waves.source import PartialWaveSource
from pyatom._solvers.refinement import TOLERANCE, read_tolerance
from pyatom.states._atoms import superposition as _superposition
from pyatom.states._atoms.atom import Atom
from pyatom.states._atoms.orbital import LETTERS
from pyatom.states._atoms.superposition import StateLike
from pyatom.states._former import WaveState, from_wave
from pyatom.states._grids.driven_problem import problem_of
from pyatom.states._grids.driven_wave import DrivenWave
from pyatom.states._grids.pulse import Pulse
from pyatom.states._parts.flow import Scales
from pyatom.states._parts.positions import Amounts
from pyatom.states._parts.values import part_of
from pyatom.states._state import State


class DrivenAtom(WaveState):
    """An atom in a field along z, as `drive` gives it. Its `energy` is that before the field."""

    wave: DrivenWave

    @property
    def duration(self) -> float:
        """The time for which it is solved, in atomic units."""
        return self.wave.equation.duration

    @property
    def settings(self) -> dict[str, float]:
        """The points, partial_waves, dt, radius and absorber in use, as `drive` takes them."""
        equation = self.wave.equation
        mesh, waves = equation.mesh, len(equation.initial)
        values = mesh.points, waves, equation.dt, mesh.radius, mesh.absorber
        return dict(zip(Given._fields, values, strict=True))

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
        self.wave.require_times(times := units.read_array("t", t, "time"))
        return np.asarray(self.wave.field(times))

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
        self.wave.require_times(times)
        rows = []
        for time in times.ravel().tolist():
            shares = self.wave.expectations.populations(self.wave.waves(time))
            rows += [(time, _level_name(*level), share) for level, share in shares.items()]
            rows.append((time, "ionised", max(1 - sum(shares.values()), 0.0)))
        schema = {"t": pl.Float64, "level": pl.String, "share": pl.Float64}
        table = pl.DataFrame(rows, schema, orient="row")
        return table if times.ndim else table.drop("t")

    def __repr__(self) -> str:
        return f"<{self.label}, for {units.time_text(self.duration)}>"


def _level_name(n: int, l: int) -> str:
    return f"{n}{LETTERS[l]}" if l < len(LETTERS) else f"({n},{l})"


def _read_atom(state: StateLike) -> Atom:
    atom = _superposition.state(state)
    if not isinstance(atom, Atom):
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


def _read_given(atom: Atom, duration: float, **given: Any) -> Given:
    fewest = max(2, *(term.l - abs(term.m) + 1 for term in atom.orbitals.terms))
    readers: dict[str, Callable[[Any], Any]] = {
        "points": lambda value: checks.integer("points", value, 32, 10**7),
        "partial_waves": lambda value: checks.integer("partial_waves", value, fewest, 10**4),
        "dt": lambda value: min(units.read("dt", value, "time", positive=True), duration),
        "radius": lambda value: units.read("radius", value, "length", positive=True),
        "absorber": lambda value: units.read("absorber", value, "length", positive=True),
    }
    found = Given(**{key: x if x is None else readers[key](x) for key, x in given.items()})
    if found.radius is not None and found.radius < (least := atom.sampler.radius_holding(0.99)):
        raise ValueError(
            f"{checks.shown('radius', given['radius'])} cuts into {atom.name}, which reaches "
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
    atom = _read_atom(state)
    if duration is None and not isinstance(field, Pulse):
        raise TypeError("drive needs a duration, unless the field is a pulse")
    length = field.duration if isinstance(field, Pulse) and duration is None else duration
    length = units.read("duration", length, "time", positive=True)
    given = _read_given(
        atom,
        length,
        points=points,
        partial_waves=partial_waves,
        dt=dt,
        radius=radius,
        absorber=absorber,
    )
    tolerance = read_tolerance(tolerance)
    solved = discretise(problem_of(atom, read_field(field, length), length), given, tolerance)
    return from_wave(DrivenAtom, DrivenWave(atom, solved))


def restore(
    described: Mapping[str, Any],
    arrays: Mapping[str, Floats],
    restore_atom: Callable[[Mapping[str, Any], Mapping[str, Floats]], State],
) -> DrivenAtom:
    """Undo `DrivenWave.describe`."""
    part = partial(part_of, described, arrays)
    atom, source = _read_atom(restore_atom(*part("atom"))), PartialWaveSource.read(*part("source"))
    return from_wave(DrivenAtom, DrivenWave(atom, source, Scales.from_json(described["scales"])))
