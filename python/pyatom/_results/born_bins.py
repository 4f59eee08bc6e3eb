"""The Born probability of the bins of any histogram: exact, or else from points drawn from |ψ|²."""

import functools

import numpy as np

from pyatom._base.checks import Floats
from pyatom._engine import histograms
from pyatom.states import State
from pyatom.states._parts.space import Space
from pyatom.states._parts.values import Axis, Window

# The places of particles that are drawn, and the most pairs among them that are measured.
_PLACES, _MOST_VALUES = 2**19, 2**22
# Draws give no curve if their noise would misplace more than this share of the probability.
_MOST_NOISE = 0.05


def _shares(space: Space, axis: Axis, points: Floats) -> Floats:
    """Return the share of each bin among `Sampler.typical` points, or NaN if they are too few."""
    each = histograms.multiplicity(space, axis.name)
    starts = space.to_starts(points[: _MOST_VALUES // each])
    even, odd = (histograms.counts_of(space, axis, starts[half::2]) for half in (0, 1))
    # The two halves are independent, and differ by twice the error of their mean.
    masses, noise = (own / (len(starts) * each) for own in (even + odd, np.abs(even - odd)))
    return masses if noise.sum() / 2 <= _MOST_NOISE else np.full(axis.bins, np.nan)


class BornBins:
    """A state's Born law in bins. NaN means unknown.

    No state knows the law of a distance, nor any marginal in many coordinates. Those are `drawn`
    wherever one time stands for a whole window, unless that is switched off to save its cost.
    """

    def __init__(self, state: State, *, drawn: bool) -> None:
        self._state, self._drawn = state, drawn and state.sampler.normalisable
        # The caches do not refer to this object, so that the state is freed without a cycle.
        count = _PLACES // max(4, len(state.space.particles))
        points = functools.lru_cache(1)(lambda t: state.sampler.typical(count, t))
        self._estimate = functools.cache(lambda axis, t: _shares(state.space, axis, points(t)))

    def masses(self, axis: Axis, windows: list[Window]) -> Floats:
        """Return the probability of each bin, as [window, bin]."""
        state, found = self._state, np.full((len(windows), axis.bins), np.nan)
        if axis.name in state.space.coordinates:
            return state.reference.masses(axis, windows)
        if names := histograms.axes_along(state.space, axis.name):
            each = [state.reference.masses(axis._replace(name=x), windows) for x in names]
            found = np.mean(each, axis=0)
        for row, window in zip(found, windows, strict=True):
            if self._drawn and np.isnan(row).any() and (state.stationary or window.samples == 1):
                row[:] = self._estimate(axis, 0.0 if state.stationary else window.start)
                # Like an exact row, it leaves out what was absorbed.
                row *= state.reference.survival([window])
        return found
