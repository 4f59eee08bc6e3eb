"""The steps in a state on a grid, as far as its potential foretells them.

A grid hides no narrow feature, but the step still changes suddenly where V does. V alone shows
where, so no frame of ψ need be computed for the search.
"""

import numpy as np

from pyatom._base.checks import Floats
from pyatom._engine.methods.features.probe import KICK, Probe
from pyatom._expressions.graph import ancestors
from pyatom.states import State
from pyatom.states._parts.lowered import USUAL_TOLERANCE
from pyatom.states._parts.values import Timeline

# Paths hardly enter a wall: a V of so many mean kinetic energies, so many decay lengths thick.
_WALL, _THICK = 400.0, 2.0
_DIRECTIONS = 16


class GridProbe(Probe):
    """A probe whose kick is a little shorter than that of a typical ψ in this potential."""

    def __init__(self, state: State, least_rate: float, timeline: Timeline) -> None:
        super().__init__(state, least_rate, timeline)
        self._state, self._timeline = state, timeline
        self._stretches = np.array(state.space.stretches)
        potential = self.at.graph.node(self.state.integrands["V"])
        tabulated = any(node.op == "locate" for node in ancestors([potential]))
        self.formulas = [] if tabulated else [potential]
        self._usual = np.median(self._potential(self.typical))
        self._around = self.directions(_DIRECTIONS)[:, None]

    def _potential(self, events: Floats) -> Floats:
        points, times = events[..., :-1] / self._stretches, self._timeline.at(events[..., -1])
        return self._state.evaluator.potential(points, times)

    def _excess(self, events: Floats) -> Floats:
        """Return 2m(V − its usual value), the square of the rate at which ψ decays."""
        return np.asarray(2 * self.mass * (self._potential(events) - self._usual))

    def everywhere(self, count: int) -> Floats:
        """Return events spread evenly over the grid, and over the time for which it has frames."""
        low, high = np.transpose(self._state.space.extent or ()) * self._stretches
        first, last = self._state.sources[0].lifetime
        span = abs((first if self._timeline.backward else last) - self._timeline.t0)
        times = self.uniforms(count) * (span if span < np.inf else 0.0)
        return np.column_stack([low + (high - low) * self.uniforms(count, self.axes), times])

    def _in_wall(self, events: Floats, excess: Floats) -> np.ndarray:
        """Say where V is very high, and is so a few decay lengths away too."""
        wall = excess > (
            high := _WALL * self._state.scales.wavenumber * self._state.scales.wavenumber
        )
        reach = _THICK / np.sqrt(excess[wall])[:, None]
        wall[wall] = (self._excess(events[wall] + reach * self._around) > high).any(axis=0)
        return wall

    def evaluate(self, events: Floats) -> Floats:
        """Return a log |ψ| of zero, and the kick, which is undefined in a wall."""
        excess, wavenumber = self._excess(events), self._state.scales.wavenumber
        # |∇ψ/ψ|² and |Δψ/ψ| are each about so large.
        rate = 2 * (np.abs(excess) + wavenumber * wavenumber)
        kicks = 1 / np.sqrt(rate / USUAL_TOLERANCE + 1 / (self.length * self.length))
        values = np.zeros((*rate.shape, 2))
        values[..., KICK] = np.where(self._in_wall(events, excess), np.nan, kicks)
        return values
