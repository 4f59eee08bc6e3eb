"""The state of an atom in an electric field that changes in time."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from pyatom import units
from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._expressions import Node
from pyatom._solvers.partial_waves.discretisation import Given
from pyatom._solvers.partial_waves.expectations import QUANTITIES, Expectations
from pyatom._solvers.partial_waves.source import PartialWaveSource
from pyatom.states._atoms import superposition
from pyatom.states._atoms.atom import Atom
from pyatom.states._atoms.orbital import LETTERS
from pyatom.states._atoms.superposition import StateLike
from pyatom.states._grids.driven_flow import DrivenEvaluator, DrivenFlow
from pyatom.states._grids.sampler import spline_proposal
from pyatom.states._grids.sourced import History, SourcedReference, SourcedState, require_times
from pyatom.states._parts import portable
from pyatom.states._parts.flow import Flow, Scales
from pyatom.states._parts.lowered import USUAL_TOLERANCE
from pyatom.states._parts.positions import Amounts
from pyatom.states._parts.sampler import Proposal, Sampler
from pyatom.states._parts.spherical import spherical_axes
from pyatom.states._parts.values import (
    Axis,
    Description,
    RunConditions,
    Scene,
    Window,
    joined,
    part_of,
)
from pyatom.states._state import State

# Means over time are taken from one frame in so many.
_HISTORY_STRIDE = 3


class _Sampler(Sampler):
    """Its size, and its draws at t = 0, are the atom's."""

    state: "DrivenAtom"

    def draw(self, seed: int, first: int, count: int, t: float = 0.0) -> Floats:
        draw = super().draw if t else self.state.atom.sampler.draw
        return draw(seed, first, count, t)

    def proposal(self, t: float) -> Proposal:
        """Draw the mesh's index s and θ from |r ψ|² dr/ds, and keep them with the chance sin θ."""
        require_times(self.state, t)
        source, mesh = self.state.source, self.state.equation.mesh
        order, (radial, polar) = abs(source.equation.m), source.axes
        harmonics = source.factors[1] * np.sin(polar.nodes()) ** order
        values = np.einsum("lr,la->ra", source.waves_at(t) * mesh.spacings, harmonics)
        axes = radial, polar._replace(kind="midpoint" if order % 2 else "cosine")
        planar = spline_proposal(axes, values[None])

        def trial(unit: Floats) -> tuple[Floats, Any]:
            points, kept = planar.trial(unit[:, 2:])
            index, theta = points.T
            starts = np.column_stack([mesh.radius_at(index), theta, math.tau * unit[:, 0]])
            return starts, kept & (unit[:, 1] < np.sin(theta))

        return Proposal(trial, planar.uniforms + 2, planar.acceptance / 2)

    def read_starts(self, name: str, value: Any, t: float = 0.0) -> Floats:
        starts, outer = self.space.read_starts(name, value), self.state.equation.mesh.outer
        if starts.shape[-1:] == (3,) and np.any(starts[..., 0] >= outer):
            raise ValueError(
                f"{checks.shown(name, value)} is beyond the mesh of {self.state.name}, which ends "
                f"at r = {outer:.4g}: start further in, or give drive a larger radius"
            )
        return starts

    def axes(self, conditions: RunConditions) -> tuple[Axis, ...]:
        outer = self.state.equation.mesh.outer
        bins = min(60 * math.ceil(outer * self.state.scales.wavenumber / 10), 1200)
        return spherical_axes(outer, max(bins, 120), 90, 72)

    @property
    def size(self) -> float:
        return self.state.atom.sampler.size

    def radius_holding(self, fraction: float) -> float:
        return self.state.atom.sampler.radius_holding(fraction)


class _Reference(SourcedReference):
    """Integrals over the partial waves."""

    state: "DrivenAtom"
    quantities = QUANTITIES

    def __init__(self, state: "DrivenAtom") -> None:
        super().__init__(state)
        self.expectations, last = Expectations(state.equation), len(state.source.times) - 1
        frames = np.linspace(0, last, max(last // _HISTORY_STRIDE, min(last, 64)) + 1)
        self.history = History(state.source.times[np.round(frames).astype(int)], self.moments)

    @property
    def energy(self) -> float:
        """The mean energy of the atom before the field acts."""
        return self.state.atom.energy

    def moments(self, t: float) -> Floats:
        require_times(state := self.state, t)
        return self.expectations.moments(state.source.waves_at(t), float(state.field_spline(t)))

    def marginal(self, coordinate: str, values: Floats, t: float) -> Floats:
        return self.expectations.density(self.moments(t), coordinate, values)

    def masses(self, axis: Axis, windows: list[Window]) -> Floats:
        rows = self.history.means(windows)
        found = [self.expectations.masses(row, axis.name, axis.edges()) for row in rows]
        return np.reshape(found, (len(windows), axis.bins))


class DrivenAtom(SourcedState):
    """An atom in a field along z, as `drive` gives it. Its `energy` is that before the field."""

    evaluator = cached_property(DrivenEvaluator)
    sampler = cached_property(_Sampler)
    reference = cached_property(_Reference)

    def __init__(self, atom: Atom, source: PartialWaveSource, scales: Scales | None = None) -> None:
        from scipy.interpolate import CubicSpline

        self.atom, self.name, self.space = atom, f"driven {atom.name}", atom.space
        self.source, self.sources, self.equation = source, (source,), source.equation
        fields, self.stationary = self.equation.fields, False
        self.field_spline = CubicSpline(np.linspace(0, self.duration, len(fields)), fields)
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


def read_atom(given: StateLike) -> Atom:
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


def restore(atom: State, described: Mapping[str, Any], arrays: Mapping[str, Floats]) -> DrivenAtom:
    """Undo `DrivenAtom.describe`, given the atom that it describes."""
    source = PartialWaveSource.read(*part_of(described, arrays, "source"))
    return DrivenAtom(read_atom(atom), source, Scales.from_json(described["scales"]))
