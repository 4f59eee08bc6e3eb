"""A formula's norm and marginals: by cubature in few coordinates, and from points in many."""

from functools import cached_property, lru_cache

import numpy as np

from pyatom._base.checks import Floats
from pyatom.states._formula.born import Born
from pyatom.states._formula.cubature import ORDERS, Cubature
from pyatom.states._formula.peaks import Indices
from pyatom.states._formula.rejection import WeightedSample
from pyatom.states._parts import portable
from pyatom.states._parts.values import Window

# By the number of coordinates: the tolerance at one time, and at each of many; and how many.
_FINE = {1: 1e-12, 2: 1e-9, 3: 1e-7}
_COARSE = {1: 1e-7, 2: 1e-5, 3: 1e-3}
_TIMES = {1: 1024, 2: 128, 3: 32}
_FEWEST_TIMES = 24


class Sampled:
    """Marginals from an importance sample at each time, with the members of a `Cubature`."""

    def __init__(self, times: Floats, samples: list[WeightedSample]) -> None:
        found = {sample.time: sample for sample in samples}
        self._samples = [found.get(time) for time in times.tolist()]
        self.log_norms = np.array([own.log_norm if own else np.nan for own in self._samples])

    def masses(self, axis: int, edges: Floats) -> Floats:
        """Return the probability between the edges, as [time, bin]."""
        masses = np.full((len(self._samples), len(edges) + 1), np.nan)
        for row, sample in zip(masses, self._samples, strict=True):
            if sample:
                row[:] = np.bincount(
                    edges.searchsorted(sample.points[:, axis]), sample.weights, len(row)
                )
        return masses[:, 1:-1]

    def density(self, axis: int, values: Floats) -> Floats:
        """Return a coordinate's marginal density, as [time, value]."""
        rows = np.full((len(self._samples), len(values)), np.nan)
        for number, sample in enumerate(self._samples):
            if sample:
                shares = 0.5 + 0.499_999 * np.tanh(np.linspace(-6, 6, 201))
                edges = np.unique(sample.quantiles(sample.points[:, axis], shares.tolist()))
                heights = self.masses(axis, edges)[number] / np.diff(edges)
                rows[number] = np.interp(values, (edges[1:] + edges[:-1]) / 2, heights, 0, 0)
        return rows


class Marginals:
    """The norm and the marginal densities, which do not depend on what was asked before."""

    def __init__(self, born: Born, *, stationary: bool, keeps_norm: bool) -> None:
        self._born, self._stationary, self._keeps_norm = born, stationary, keeps_norm
        self._dimension = born.expression.dimension
        self._at = lru_cache(4)(self._compute)

    @property
    def effort(self) -> float:
        """The share of the usual number of points that this formula can afford."""
        return min(1.0, 600 / (300 + self._born.expression.operations))

    def cubature(self, times: Floats, tolerance: float, *, energies: bool) -> Cubature:
        """Integrate at these times, and look harder if some of the probability is missing."""
        born, region = self._born, self._born.region(float(times.max()))
        for scattered, most in ((8, 12), (96, 48)):
            peaks = born.peaks
            if times.any():
                peaks = born.usable(region.follow(times, peaks, scattered, most))
            found = Cubature(
                region,
                times,
                peaks,
                born.width_factor * (2 if times.any() else 1),
                energies=energies,
                tolerance=tolerance,
                most_points=6e6 * self.effort,
            )
            if not times.any() or not self.missing(found.log_norms, 1e-5 + 10 * tolerance).any():
                break
        return found

    def missing(self, log_norms: Floats, tolerance: float) -> np.ndarray:
        """Say at which times the norm shows that a part of the state was overlooked."""
        gaps = np.abs(log_norms - self.log_norm)
        return np.asarray(~(gaps < (tolerance if self._keeps_norm else np.inf)))

    @cached_property
    def dense(self) -> WeightedSample:
        """A large importance sample at t = 0."""
        return self._born.sampler.sample(2**19)

    def _compute(self, listed: tuple[float, ...]) -> Cubature | Sampled:
        times, born = np.array(listed), self._born
        if self._dimension in ORDERS:
            tolerance = (_FINE if len(times) == 1 else _COARSE)[self._dimension]
            found = self.cubature(times, tolerance, energies=False)
            if times.any() or agrees(found, born.sample):
                return found
        if not times.any():
            return Sampled(times, [self.dense])
        return Sampled(times, born.samples(times, max(2**14, 2**18 // len(times))))

    @cached_property
    def log_norm(self) -> float:
        """The logarithm of ∫|ψ|² at t = 0, for ψ as it is written."""
        return float(self._at((0.0,)).log_norms[0])

    def log_norms(self, times: Floats) -> Floats | float:
        """Return `log_norm` at any times, which differs if ψ lacks a factor in t."""
        if self._keeps_norm or not np.size(times):
            return self.log_norm
        from scipy.interpolate import make_interp_spline

        known = np.unique(times)
        if len(known) > _FEWEST_TIMES:
            known = np.linspace(
                known[0], known[-1], max(_FEWEST_TIMES, _TIMES.get(self._dimension, 0))
            )
        found = np.nan_to_num(self._at(tuple(known.tolist())).log_norms, nan=self.log_norm)
        if len(known) == 1:
            return float(found[0])
        return np.asarray(make_interp_spline(known, found, min(3, len(known) - 1))(times))

    def density(self, axis: int, values: Floats, t: float) -> Floats:
        """Return a coordinate's Born density."""
        found = self._at((0.0 if self._stationary else t,))
        if self.missing(found.log_norms, 0.05).any():
            raise ValueError(f"the probability could not be followed as far as t={t:g}")
        ascending, places = np.unique(values, return_inverse=True)
        return np.asarray(found.density(axis, ascending)[0, places])

    def _chosen(self, samples: int) -> Indices:
        """Choose among so many times: unevenly, lest they fall in step with a period."""
        most = max(_FEWEST_TIMES, int(_TIMES.get(self._dimension, 0) * self.effort))
        if samples <= most:
            return np.arange(samples)
        count = 3 * most // 4
        spaced = (np.arange(count) + portable.qmc(count, 1)[:, 0]) * (samples / count)
        early = np.geomspace(1, 4 * samples / count, most // 4)
        return np.unique(np.concatenate([[0, samples - 1], spaced, early]).astype(np.intp))

    def masses(self, axis: int, edges: Floats, windows: list[Window]) -> Floats:
        """Return the probability between the edges, as [window, bin]. They share a spacing."""
        counts = np.array([1 if self._stationary else max(1, w.samples) for w in windows])
        chosen = self._chosen(int(counts.max()))
        found = self._at(tuple((chosen * windows[0].spacing).tolist()))
        rows = found.masses(axis, edges)
        rows[self.missing(found.log_norms, 0.05)] = np.nan
        # Sums over every time, with straight lines between those that were chosen.
        gaps = np.append(np.diff(chosen), 1)[:, None]
        slopes = np.diff(rows, axis=0, append=rows[-1:]) / gaps
        pieces = gaps * rows + gaps * (gaps - 1) / 2 * slopes
        before = np.vstack([np.zeros(rows.shape[1]), np.cumsum(pieces, axis=0)])
        last = chosen.searchsorted(counts) - 1
        more = (counts - chosen[last])[:, None]
        sums = before[last] + more * rows[last] + more * (more - 1) / 2 * slopes[last]
        return np.asarray(sums / counts[:, None])


def agrees(found: Cubature, sample: WeightedSample) -> bool:
    """Say whether two unrelated ways of integrating at one time give the same norm."""
    noise = float(np.sqrt(np.square(sample.weights).sum()))
    return bool(abs(found.log_norms[0] - sample.log_norm) < 4 * noise and found.errors[0, 0] < 1e-3)
