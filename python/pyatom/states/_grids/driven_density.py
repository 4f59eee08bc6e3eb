"""Draws from the density of a driven atom, and integrals over it."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from pyatom._base import checks
from pyatom._base.checks import Floats
from pyatom._solvers.partial_waves.expectations import QUANTITIES, Expectations
from pyatom.states._grids.sampler import spline_proposal
from pyatom.states._grids.sourced import History, SourcedReference, require_times
from pyatom.states._parts.sampler import Proposal, Sampler
from pyatom.states._parts.spherical import spherical_axes
from pyatom.states._parts.values import Axis, RunConditions, Window

if TYPE_CHECKING:
    from pyatom.states._grids.driven import DrivenAtom

# Means over time are taken from one frame in so many.
_HISTORY_STRIDE = 3


class DrivenSampler(Sampler):
    """Its size, and its draws at t = 0, are the atom's."""

    state: "DrivenAtom"

    def draw(self, seed: int, first: int, count: int, t: float = 0.0) -> Floats:
        draw = super().draw if t else self.state.atom.sampler.draw
        return draw(seed, first, count, t)

    def proposal(self, t: float) -> Proposal:
        """Draw the mesh's index s and θ from |r ψ|² dr/ds, and keep them with the chance sin θ."""
        require_times(self.state, t)
        source, mesh, order = (
            self.state.source,
            self.state.equation.mesh,
            abs(self.state.equation.m),
        )
        radial, polar = source.axes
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


class DrivenReference(SourcedReference):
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
