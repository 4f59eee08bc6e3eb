"""A flow's norm, marginals and means: by cubature in few coordinates, and from points in many."""

from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from pyatom._base.checks import Floats
from pyatom.states._parts import portable
from pyatom.states._parts.values import Window
from pyatom.states._sampling.born import Born
from pyatom.states._sampling.cubature import ORDERS, Cubature
from pyatom.states._sampling.peaks import Indices
from pyatom.states._sampling.rejection import WeightedSample

# By the number of coordinates: the tolerance at one time and at each of many, for the density and
# for the means; and how many times there may be.
_FOR_DENSITY = {1: (1e-12, 1e-7), 2: (1e-9, 1e-5), 3: (1e-7, 1e-3)}
_FOR_MEANS = {1: (1e-11, 5e-8), 2: (1e-8, 5e-7), 3: (1e-6, 5e-6)}
_TIMES, _FEWEST_TIMES = {1: 1024, 2: 128, 3: 32}, 24
# The largest estimate of the relative error with which a mean still counts as exact.
_EXACT = 1e-5


class _Sampled:
    """Marginals from an importance sample at each time, with the members of a `Cubature`."""

    def __init__(self, times: Floats, samples: list[WeightedSample]) -> None:
        self._rows = [np.flatnonzero(times == sample.time) for sample in samples]
        self._samples, self.log_norms = samples, np.full(len(times), np.nan)
        for rows, sample in zip(self._rows, samples, strict=True):
            self.log_norms[rows] = sample.log_norm

    def masses(self, axis: int, edges: Floats) -> Floats:
        """Return the probability between the edges, as [time, bin]."""
        masses = np.full((len(self.log_norms), len(edges) + 1), np.nan)
        for rows, (_, points, weights, _) in zip(self._rows, self._samples, strict=True):
            masses[rows] = np.bincount(edges.searchsorted(points[:, axis]), weights, len(edges) + 1)
        return masses[:, 1:-1]

    def density(self, axis: int, values: Floats) -> Floats:
        """Return a coordinate's marginal density at the only time."""
        (sample,), shares = self._samples, 0.5 + 0.499_999 * np.tanh(np.linspace(-6, 6, 201))
        edges = np.unique(sample.quantiles(sample.points[:, axis], shares.tolist()))
        heights = self.masses(axis, edges)[0] / np.diff(edges)
        return np.asarray(np.interp(values, (edges[1:] + edges[:-1]) / 2, heights, 0, 0))


class Integrals:
    """Integrals over a Born law, which do not depend on what was asked before.

    If the flow `absorbs`, marginals hold the probability that is left, and that weighs each time.
    """

    def __init__(self, born: Born, *, stationary: bool, keeps_norm: bool, absorbs: bool) -> None:
        self._absorbs = absorbs and not stationary
        self._born, self._stationary, self._keeps_norm = born, stationary, keeps_norm
        self._dimension = len(born.spreads)
        # The share of the usual number of points that this flow can afford.
        self._effort = min(1.0, 600 / (300 + sum(born.evaluator.first_derivatives.operations)))
        self._most_times = int(_TIMES.get(self._dimension, 0) * self._effort)
        self._at, self._series = lru_cache(4)(self._density_at), lru_cache(4)(self._fit)

    def _cubature(self, times: Floats, *, energies: bool) -> Cubature | None:
        """Integrate at these times, unless that cannot be done or trusted."""
        if self._dimension not in ORDERS:
            return None
        born, region = self._born, self._born.region(float(times.max()))
        tolerance = (_FOR_MEANS if energies else _FOR_DENSITY)[self._dimension][len(times) > 1]
        rule = tolerance, 6e6 * self._effort, energies
        if not times.any():
            found = Cubature(region, times, born.peaks, born.width_factor, *rule)
            # Two unrelated ways of integrating must give the same norm.
            noise = np.sqrt(np.square(born.sample.weights).sum())
            agrees = abs(found.log_norms[0] - born.sample.log_norm) < 4 * noise
            return found if agrees and found.errors[0, 0] < 1e-3 else None
        # The second search is for when some of the probability is missing.
        for scattered, most in ((8, 12), (96, 48)):
            peaks = region.follow(times, born.peaks, scattered, most)
            found = Cubature(region, times, peaks, 2 * born.width_factor, *rule)
            if not self._missing(found, 1e-5 + 10 * tolerance).any():
                break
        return found

    def _missing(self, found: Cubature | _Sampled, tolerance: float) -> NDArray[np.bool_]:
        """Say at which times the norm shows that a part of the state was overlooked."""
        gaps = np.abs(found.log_norms - self._log_norm)
        return np.asarray(~(gaps < (tolerance if self._keeps_norm else np.inf)))

    # The norm and the marginals.

    def _density_at(self, listed: tuple[float, ...]) -> Cubature | _Sampled:
        times, born = np.array(listed), self._born
        if found := self._cubature(times, energies=False):
            return found
        if not times.any():
            return _Sampled(times, [born.sampler.sample(2**19)])
        return _Sampled(times, born.samples(times, max(2**14, 2**18 // len(times))))

    @cached_property
    def _log_norm(self) -> float:
        return float(self._at((0.0,)).log_norms[0])

    def log_norms(self, times: Floats) -> Floats | float:
        """Return log ∫|ψ|² for ψ as it is written, which changes if ψ lacks a factor in t."""
        if self._keeps_norm or not np.size(times):
            return self._log_norm
        from scipy.interpolate import make_interp_spline

        if len(known := np.unique(times)) > _FEWEST_TIMES:
            known = np.linspace(known[0], known[-1], _TIMES.get(self._dimension, _FEWEST_TIMES))
        found = np.nan_to_num(self._at(tuple(known.tolist())).log_norms, nan=self._log_norm)
        if len(known) == 1:
            return float(found[0])
        return np.asarray(make_interp_spline(known, found, min(3, len(known) - 1))(times))

    def _left(self, found: Cubature | _Sampled) -> Floats:
        """Return the probability that no absorber has taken, at the times of some integrals."""
        logs = found.log_norms
        return np.exp(logs - self._log_norm) if self._absorbs else np.ones(len(logs))

    def left_at(self, t: float) -> float:
        """Return the probability that no absorber has taken by a time."""
        return float(self._left(self._at((t,)))[0]) if t and self._absorbs else 1.0

    def density(self, axis: int, values: Floats, t: float) -> Floats:
        """Return a coordinate's Born density."""
        found = self._at((0.0 if self._stationary else t,))
        if self._missing(found, 0.05).any():
            raise ValueError(f"the probability could not be followed as far as t={t:g}")
        ascending, places = np.unique(values, return_inverse=True)
        return np.asarray(found.density(axis, ascending)[places] * self._left(found))

    def _chosen(self, samples: int) -> Indices:
        """Choose among so many times: unevenly, lest they fall in step with a period."""
        if samples <= (most := max(_FEWEST_TIMES, self._most_times)):
            return np.arange(samples)
        count = 3 * most // 4
        spaced = (np.arange(count) + portable.qmc(count, 1)[:, 0]) * (samples / count)
        early = np.geomspace(1, 4 * samples / count, most // 4)
        return np.unique(np.concatenate([[0, samples - 1], spaced, early]).astype(np.intp))

    def masses(self, axis: int, edges: Floats, windows: list[Window]) -> Floats:
        """Return the probability between the edges, as [window, bin]. They share a spacing."""
        return self._averaged(lambda found: found.masses(axis, edges), windows)

    def survival(self, windows: list[Window]) -> Floats:
        """Return the mean of the probability that is left, in windows that share a spacing."""
        return self._averaged(lambda found: np.ones((len(found.log_norms), 1)), windows)[:, 0]

    def _averaged(
        self, shares: Callable[[Cubature | _Sampled], Floats], windows: list[Window]
    ) -> Floats:
        """Return the mean in each window of some shares [time, share] of what is left."""
        counts = np.array([1 if self._stationary else max(1, w.samples) for w in windows])
        chosen = self._chosen(int(counts.max()))
        found = self._at(tuple((chosen * abs(windows[0].spacing)).tolist()))
        rows = shares(found) * self._left(found)[:, None]
        rows[self._missing(found, 0.05)] = np.nan
        # Sums over every time, with straight lines between those that were chosen.
        gaps = np.append(np.diff(chosen), 1)[:, None]
        slopes = np.diff(rows, axis=0, append=rows[-1:]) / gaps
        pieces = gaps * rows + gaps * (gaps - 1) / 2 * slopes
        before = np.vstack([np.zeros(rows.shape[1]), np.cumsum(pieces, axis=0)])
        last = chosen.searchsorted(counts) - 1
        more = (counts - chosen[last])[:, None]
        sums = before[last] + more * rows[last] + more * (more - 1) / 2 * slopes[last]
        return np.asarray(sums / counts[:, None])

    # The means of the coordinates, T, V and T + V, on the last axis. NaN means unknown.

    def means(self, times: Floats) -> Floats:
        """Return the means at each time."""
        return self._means_and_left(times)[:, :-1]

    def _means_and_left(self, times: Floats) -> Floats:
        whole = self._born.cut_off <= _EXACT / 10
        if not (found := self._cubature(times, energies=True) if whole else None):
            return np.full((len(times), self._dimension + 4), np.nan)
        lost = ~(found.errors[:, 0] < _EXACT) | (times.any() and self._missing(found, _EXACT))
        centres, errors = found.centres()
        sure = ~lost[:, None] & (np.hstack([errors, found.errors[:, 1:]]) < _EXACT)
        means = np.where(sure, np.hstack([centres, found.means[:, 1:]]), np.nan)
        return np.column_stack([means, means[:, -2:].sum(axis=1), self._left(found)])

    def _fit(self, duration: float) -> Floats:
        """Return Chebyshev series in time, doubling their length until they have converged.

        They are of each mean times the probability that is left, and then of that itself.
        """

        def at(turns: Floats) -> Floats:
            found = self._means_and_left(duration * (1 + np.cos(np.pi * turns)) / 2)
            found[:, :-1] *= found[:, -1:]
            return found

        # Nine points could all fall on crests.
        count, values = 16, at(np.arange(17) / 16)
        while True:
            series = np.fft.rfft(np.vstack([values, values[-2:0:-1]]), axis=0).real / count
            series[[0, -1]] /= 2
            size = np.nan_to_num(np.abs(values).max(axis=0))
            size = np.r_[size[:-4] + self._born.spreads, [size[-4:-1].max()] * 3, size[-1]]
            rough = np.abs(series[-count // 4 - 1 :]).max(axis=0) > _EXACT / 10 * size
            if not rough.any() or 2 * count > self._most_times:
                return np.where(rough, np.nan, series)
            between = at((np.arange(count) + 0.5) / count)
            values, count = np.insert(values, np.arange(1, count + 1), between, axis=0), 2 * count

    def means_until(self, ends: Floats) -> Floats:
        """Return the means over the times from 0 to each end, of which some is not 0."""
        duration = float(ends.max())
        integral = chebyshev.chebint(self._series(duration), lbnd=-1) * duration / 2
        sums = chebyshev.chebval(2 * ends / duration - 1, integral).T
        lived = sums[:, -1] if self._absorbs else ends
        return np.asarray(sums[:, :-1] / np.where(ends > 0, lived, np.nan)[:, None])
