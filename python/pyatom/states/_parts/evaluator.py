"""The values of a state at points, from its flow."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pyatom._base.checks import Floats
from pyatom.states._formula.analysis import Analysis
from pyatom.states._formula.expression import Expression, events
from pyatom.states._formula.flow_expression import FlowExpression
from pyatom.states._parts.lowered import Event
from pyatom.states._parts.values import Complexes, Derivatives

if TYPE_CHECKING:
    from pyatom.states._state import State

__all__ = ["Evaluator", "events"]

# The instructions that take as long as a step in hydrogen's 1s.
OPERATIONS_IN_A_STEP = 100


class Evaluator:
    """ψ, its derivatives and V at points (..., axis) and times (...)."""

    def __init__(self, state: "State") -> None:
        self.state, self.space = state, state.space

    @cached_property
    def expression(self) -> Expression:
        """The flow, compiled to tapes."""
        at = Event(len(self.space.axes))
        return FlowExpression.compile(self.state.flow(at.point, at.t), at, self.space.masses)

    @cached_property
    def analysis(self) -> Analysis:
        """The results of a numerical search of the density."""
        return Analysis(self.expression, self.space)

    @cached_property
    def cost(self) -> float:
        """The work of a step, beside that in hydrogen's 1s."""
        return max(1, self.expression.operations / OPERATIONS_IN_A_STEP)

    @cached_property
    def has_phase(self) -> bool:
        """Whether `derivatives` knows the phase of ψ. If not, it gives ψ as √ρ."""
        at = Event(len(self.space.axes))
        flow = self.state.flow(at.point, at.t)
        return flow.phase is not None or all(at.graph.node(v).equals(0) for v in flow.velocity)

    def derivatives(self, points: Floats, t: Floats) -> Derivatives:
        """Evaluate ψ and its derivatives, normalised if that is possible."""
        born, outside = self.analysis.born, self.space.past_walls(points)
        local = (born or self).expression.local(self.space.wrap(points), t)
        log_norm = self.analysis.marginals.log_norms(t) if born else 0.0
        turn = np.exp(1j * np.nan_to_num(local.phase))
        factor = np.where(outside, np.nan, turn)
        with np.errstate(all="ignore"):
            parts = (
                local.gradient * factor[..., None],
                local.laplacian * factor,
                local.rate * factor,
            )
        log_scale = np.where(outside, -np.inf, (local.log_density - log_norm) / 2)
        return Derivatives(log_scale, turn, *parts)

    def components(self, points: Floats, t: Floats) -> Complexes:
        """Evaluate ψ, as (..., component). A state that has several must override this."""
        if not self.has_phase:
            raise ValueError(f"{self.state.name} has no single ψ: use density and drift")
        found = self.derivatives(points, t)
        return np.asarray(found.psi * np.exp(found.log_scale))[..., None]

    def spin(self, points: Floats, t: Floats) -> Floats:
        """Evaluate the local spin ψ†σψ/2ρ of a state with spin, as (..., direction)."""
        psi = self.components(points, t)
        # Dirac's four components are two such pairs.
        up, down = psi[..., 0::2], psi[..., 1::2]
        across, upper, lower = (
            np.sum(a.conj() * b, axis=-1) for a, b in ((up, down), (up, up), (down, down))
        )
        parts = np.stack([across, -1j * across, (upper - lower) / 2], axis=-1).real
        return np.asarray(parts / np.maximum((upper + lower).real, 1e-300)[..., None])

    def log_gradient(self, points: Floats, t: Floats) -> Complexes:
        """Evaluate ∇ψ/ψ = mass (u + iv), which is huge but finite on a node."""
        points = self.space.wrap(points)
        found = self.expression.log_gradient(points, t)
        # The second is for formulas that round to zero about a node, as √(1 − cos²θ) does.
        for factor in (1, 1e6):
            if (singular := ~np.isfinite(found).all(axis=-1)).any():
                beside = points[singular] + factor * self.nudges(points[singular])
                found[singular] = self.expression.log_gradient(beside, t[singular])
        return np.where(self.space.past_walls(points)[..., None], np.nan, found)

    def nudges(self, points: Floats) -> Floats:
        """Return tiny moves, along no line on which a node is likely to lie."""
        slant = np.sqrt(np.arange(len(self.space.axes)) + np.e)
        return np.asarray(1e-13 * slant * (np.abs(points) + self.state.scales.finest))

    def potential(self, points: Floats, t: Floats | float = 0.0) -> Floats:
        """Evaluate V, which is NaN if the flow has none."""
        if self.expression.potential is None:
            return np.full(points.shape[:-1], np.nan)
        return self.expression.potential_at(self.space.wrap(points), t)
