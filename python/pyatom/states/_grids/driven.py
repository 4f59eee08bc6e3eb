"""An atom in an electric field that changes in time."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from pyatom import units
from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._expressions import Node
from pyatom._solvers.partial_waves.discretisation import Given, discretise
from pyatom._solvers.partial_waves.field import read_field
from pyatom._solvers.partial_waves.source import PartialWaveSource
from pyatom._solvers.refinement import TOLERANCE, read_tolerance
from pyatom.states._atoms.atom import Atom
from pyatom.states._atoms.orbital import LETTERS
from pyatom.states._atoms.superposition import StateLike
from pyatom.states._grids.driven_density import DrivenReference, DrivenSampler
from pyatom.states._grids.driven_flow import DrivenEvaluator, DrivenFlow
from pyatom.states._grids.driven_problem import problem_of, read_atom
from pyatom.states._grids.pulse import Pulse
from pyatom.states._grids.sourced import SourcedState, require_times
from pyatom.states._parts import portable
from pyatom.states._parts.flow import Flow, Scales
from pyatom.states._parts.lowered import USUAL_TOLERANCE
from pyatom.states._parts.positions import Amounts
from pyatom.states._parts.scene import Scene
from pyatom.states._parts.values import Description, joined, part_of
from pyatom.states._state import State


class DrivenAtom(SourcedState):
    """An atom in a field along z, as `drive` gives it. Its `energy` is that before the field."""

    atom: Atom

    def __init__(
        self, atom: State, source: PartialWaveSource, scales: Scales | None = None
    ) -> None:
        from scipy.interpolate import CubicSpline

        self.atom, self.source, self.sources, self.equation = (
            atom,
            source,
            (source,),
            source.equation,
        )
        self.name, self.space, self.stationary = f"driven {atom.name}", atom.space, False
        duration, fields = self.equation.duration, self.equation.fields
        self.field_spline = CubicSpline(np.linspace(0, duration, len(fields)), fields)
        self.scene = Scene(nuclei=((0.0, 0.0, 0.0),), field=self.field_spline)
        self.report = self.report._replace(default_columns=self.report.columns)
        # No step is longer than the time between frames. T comes from the gradient, since the
        # second derivatives of a spline would cost as much again.
        wavenumber, frequency = atom.scales.wavenumber, USUAL_TOLERANCE / source.times[1]
        rounded = (
            portable.rounded(wavenumber, 3),
            atom.scales.finest,
            portable.rounded(frequency, 3),
        )
        self.scales = (scales or Scales(*rounded, True, duration=duration))._replace(smooth=True)

    @cached_property
    def evaluator(self) -> DrivenEvaluator:
        return DrivenEvaluator(self)

    @cached_property
    def sampler(self) -> DrivenSampler:
        return DrivenSampler(self)

    @cached_property
    def reference(self) -> DrivenReference:
        return DrivenReference(self)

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
        return self.equation.duration

    @property
    def settings(self) -> dict[str, float]:
        """The points, partial_waves, dt, radius and absorber in use, as `drive` takes them."""
        mesh, waves = self.equation.mesh, len(self.equation.initial)
        values = mesh.points, waves, self.equation.dt, mesh.radius, mesh.absorber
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
            shares = self.reference.expectations.populations(self.source.waves_at(time))
            rows += [(time, _level_name(*level), share) for level, share in shares.items()]
            rows.append((time, "ionised", max(1 - sum(shares.values()), 0.0)))
        schema = {"t": pl.Float64, "level": pl.String, "share": pl.Float64}
        table = pl.DataFrame(rows, schema, orient="row")
        return table if times.ndim else table.drop("t")

    def __repr__(self) -> str:
        return f"<{self.label}, for {units.time_text(self.duration)}>"


def _level_name(n: int, l: int) -> str:
    return f"{n}{LETTERS[l]}" if l < len(LETTERS) else f"({n},{l})"


def _read_settings(atom: Atom, duration: float, *given: Any) -> Given:
    fewest = max(2, *(term.l - abs(term.m) + 1 for term in atom.orbitals.terms))
    readers: tuple[Callable[[Any], Any], ...] = (
        lambda value: checks.integer("points", value, 32, 10**7),
        lambda value: checks.integer("partial_waves", value, fewest, 10**4),
        lambda value: min(units.read("dt", value, "time", positive=True), duration),
        lambda value: units.read("radius", value, "length", positive=True),
        lambda value: units.read("absorber", value, "length", positive=True),
    )
    found = Given(*(x if x is None else read(x) for read, x in zip(readers, given, strict=True)))
    if found.radius is not None and found.radius < (least := atom.sampler.radius_holding(0.99)):
        raise ValueError(
            f"{checks.shown('radius', Given(*given).radius)} cuts into {atom.name}, which reaches "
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
    given = _read_settings(atom, length, points, partial_waves, dt, radius, absorber)
    problem = problem_of(atom, read_field(field, length), length)
    return DrivenAtom(atom, discretise(problem, given, read_tolerance(tolerance)))


def restore(atom: State, described: Mapping[str, Any], arrays: Mapping[str, Floats]) -> DrivenAtom:
    """Undo `DrivenAtom.describe`, given the atom that it describes."""
    source = PartialWaveSource.read(*part_of(described, arrays, "source"))
    return DrivenAtom(read_atom(atom), source, Scales.from_json(described["scales"]))
