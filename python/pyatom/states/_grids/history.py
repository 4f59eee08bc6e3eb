"""Means over time of numbers that are known at the frames."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from pyatom._base.checks import Floats
from pyatom.states._parts.values import Window

# Past so many samples, a window's mean is taken as an integral.
_DENSE = 4096


class History:
    """Some numbers at each frame. They are measured once, in order, as far as is needed."""

    def __init__(self, times: Floats, measure: Callable[[int], Floats]) -> None:
        self._times, self._measure = times, measure
        self._found: list[Floats] = []

    def means(self, windows: Sequence[Window]) -> Floats:
        """Return their mean over each window's times, as [window, number], by a quintic spline."""
        from scipy.interpolate import make_interp_spline

        ends = [window.start + window.samples * window.spacing for window in windows]
        latest = max(*ends, *(window.start for window in windows))
        count = min(len(self._times), max(6, int(self._times.searchsorted(latest)) + 3))
        self._found += map(self._measure, range(len(self._found), count))
        values = np.array(self._found[:count])
        if count == 1:
            return np.repeat(values, len(windows), axis=0)
        unknown = ~np.isfinite(values).all(axis=0)
        values[:, unknown] = 0
        curve = make_interp_spline(self._times[:count], values, 5 if count > 5 else 3)
        integral = curve.antiderivative()

        def mean(window: Window, end: float) -> Floats:
            start, spacing = window.start, window.spacing
            if window.samples <= _DENSE or not spacing:
                steps = np.arange(min(max(window.samples, 1), _DENSE))
                return np.asarray(curve(start + spacing * steps).mean(axis=0))
            # The first term of the Euler–Maclaurin formula turns the integral into the sum.
            whole = integral(end) - integral(start) + spacing * (curve(start) - curve(end)) / 2
            return np.asarray(whole / (end - start))

        return np.where(unknown, math.nan, [*map(mean, windows, ends)])
