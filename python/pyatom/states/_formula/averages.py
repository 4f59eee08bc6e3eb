"""A formula's mean coordinates, T and V by adaptive cubature, or NaN if its error is too large."""

from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from pyatom._base.checks import Floats
from pyatom.states._formula.born import Born
from pyatom.states._formula.cubature import ORDERS
from pyatom.states._formula.marginals import Marginals, agrees

# The largest estimate of the relative error with which a value still counts as exact.
_EXACT = 1e-5
# By the number of coordinates: the tolerance at t = 0, and the most intervals in time.
_FINE = {1: 1e-11, 2: 1e-8, 3: 1e-6}
_INTERVALS = {1: 1024, 2: 128, 3: 32}


class Averages:
    """Expectation values, with the coordinates, T, V and T + V on the last axis."""

    def __init__(self, born: Born, marginals: Marginals, *, steady: bool) -> None:
        self._born, self._marginals, self._steady = born, marginals, steady
        self._dimension = born.expression.dimension
        self._series = lru_cache(4)(self._fit)

    def _integrate(self, times: Floats) -> Floats:
        if self._dimension not in ORDERS or self._born.cut_off > _EXACT / 10:
            return np.full((len(times), self._dimension + 3), np.nan)
        tolerance = (
            _FINE[self._dimension] if len(times) == 1 else _EXACT / 10 ** (3 - self._dimension) / 2
        )
        found = self._marginals.cubature(times, tolerance, energies=True)
        if times.any():
            lost = self._marginals.missing(found.log_norms, _EXACT)
        else:
            lost = np.array([not agrees(found, self._born.sample)])
        centres, errors = found.centres()
        lost = lost | ~(found.errors[:, 0] < _EXACT)
        sure = ~lost[:, None] & (np.hstack([errors, found.errors[:, 1:]]) < _EXACT)
        means = np.where(sure, np.hstack([centres, found.means[:, 1:]]), np.nan)
        return np.column_stack([means, means[:, -2:].sum(axis=1)])

    @cached_property
    def initial(self) -> Floats:
        """The expectation values at t = 0."""
        return self._integrate(np.zeros(1)).ravel()

    def at(self, times: Floats) -> Floats:
        """Return the expectation values at each time."""
        if self._steady or not times.any():
            return np.tile(self.initial, (len(times), 1))
        return self._integrate(times)

    def forever(self) -> Floats | None:
        """Return the means over all time, which are known only for a steady state."""
        return self.initial if self._steady else None

    def _fit(self, duration: float) -> Floats:
        """Return Chebyshev series in time, doubling their length until they have converged."""
        count, most = 8, max(16, _INTERVALS.get(self._dimension, 0) * self._marginals.effort)

        def at(turns: Floats) -> Floats:
            return self.at(duration * (1 + np.cos(np.pi * turns)) / 2)

        values = at(np.arange(count + 1) / count)
        while True:
            series = np.fft.rfft(np.vstack([values, values[-2:0:-1]]), axis=0).real / count
            series[[0, -1]] /= 2
            size = np.nan_to_num(np.abs(values).max(axis=0))
            size = np.append(size[:-3] + self._born.spreads, [size[-3:].max()] * 3)
            rough = np.abs(series[-count // 4 - 1 :]).max(axis=0) > _EXACT / 10 * size
            # Nine points can all fall on crests.
            if (count > 8 and not rough.any()) or 2 * count > most or np.isnan(series).all():
                return np.where(rough, np.nan, series)
            between = at((np.arange(count) + 0.5) / count)
            values, count = np.insert(values, np.arange(1, count + 1), between, axis=0), 2 * count

    def until(self, ends: Floats) -> Floats:
        """Return the means over the times from 0 to each end."""
        duration = float(ends.max())
        if self._steady or not duration:
            return self.at(0 * ends)
        integral = chebyshev.chebint(self._series(duration), lbnd=-1) * duration / 2
        sums = chebyshev.chebval(2 * ends / duration - 1, integral).T
        return np.asarray(sums / np.where(ends > 0, ends, np.nan)[:, None])
