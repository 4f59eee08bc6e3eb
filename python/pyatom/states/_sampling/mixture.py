"""A mixture of Student's t distributions, as a proposal for sampling any density."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from pyatom._base.checks import Floats
from pyatom._expressions import Graph, Tape, real
from pyatom.states._parts import portable
from pyatom.states._sampling.peaks import Indices, Peaks

_FREEDOM = 6
# The share of the wide component: as a rule, and if the density has a heavy tail.
_WIDE_SHARE, _HEAVY_SHARE = 0.04, 0.7
_FIRST_COMPONENTS = 24


@cache
def _variates(dimension: int, tail: float | None) -> Tape:
    """Compile the Box–Muller transform, and the factors that turn its normals into each law.

    The first input is left for the choice of a component.
    """
    unit = Graph().inputs(*map(str, range(4 + 2 * math.ceil(dimension / 2))))
    normals = []
    for size, turn in zip(unit[1:-3:2], unit[2:-3:2], strict=True):
        radius = real.sqrt(-2 * real.log(size))
        normals += [radius * real.cos(math.tau * turn), radius * real.sin(math.tau * turn)]
    normals, (a, b, c) = normals[:dimension], unit[-3:]
    student = real.sqrt(-0.5 * _FREEDOM / real.log(a * b * c))
    wide = 1 / (real.sqrt(-2 * real.log(a)) * real.cos(math.pi / 2 * b))
    if tail:
        far = real.minimum(-real.log(a) / tail, 300)
        distance = real.exp(far + real.log(1 - real.exp(-dimension * far)) / dimension)
        wide = distance / real.sqrt(real.dot(normals, normals))
    return Tape.compile(unit, [*normals, student, wide])


@cache
def _burr(dimension: int, tail: float) -> Tape:
    """Compile the density of Burr's law, of the squared distance."""
    sphere = portable.rounded(2 * math.pi ** (dimension / 2) / math.gamma(dimension / 2), 11)
    square = Graph().input("square")
    volume = real.exp(dimension / 2 * real.log(square))
    density = tail / sphere * real.exp(-(1 + tail / dimension) * real.log(1 + volume))
    return Tape.compile([square], [density])


def _inverse(matrices: Floats) -> Floats:
    """Invert by Gauss–Jordan elimination. A matrix that is not positive gives NaN."""
    count = matrices.shape[1]
    rows = np.concatenate([matrices, np.broadcast_to(np.eye(count), matrices.shape)], axis=2)
    for k in range(count):
        pivot = rows[:, k] / np.where(rows[:, k, [k]] > 0, rows[:, k, [k]], np.nan)
        rows = rows - rows[:, :, [k]] * pivot[:, None]
        rows[:, k] = pivot
    return rows[:, :, count:]


def _groups(peaks: Peaks) -> Indices:
    """Group the peaks by farthest-point clustering, with distances counted in widths."""
    group, distance = np.zeros(len(peaks.owner), np.intp), np.full(len(peaks.owner), np.inf)
    leader = int(peaks.log_mass.argmax())
    for number in range(_FIRST_COMPONENTS):
        width, own = peaks.width, peaks.width[leader]
        apart = np.abs(peaks.centre - peaks.centre[leader]) + np.abs(width - own)
        gap = (apart / np.minimum(width, own)).max(axis=1)
        group, distance = np.where(gap < distance, number, group), np.minimum(gap, distance)
        if distance[leader := int(distance.argmax())] == 0:
            break
    return group


class Mixture:
    """Components with shares of any total, centres [component, axis] and scale matrices.

    One more is added, which is wide and whose tail outlasts the density's. It has Cauchy's law, or
    with a `tail` α Burr's: in d coordinates, the probability beyond r is (1 + r^d)^(−α/d).
    """

    def __init__(
        self, shares: Floats, centres: Floats, matrices: Floats, tail: float | None
    ) -> None:
        # No component may starve, or a light packet would have too few points to be weighed.
        shares = shares / shares.sum() + 0.08 / len(shares)
        self.shares = shares = shares / shares.sum()
        self.centres, self.matrices, self.tail = centres, matrices, tail
        self.dimension = centres.shape[1]
        self.variates = _variates(self.dimension, tail)

        middle = (shares[:, None] * centres).sum(axis=0)
        sizes = np.square(centres - middle) + np.diagonal(matrices, axis1=1, axis2=2)
        wide = 2 * (shares[:, None] * sizes).sum(axis=0) * np.eye(self.dimension)
        share = _HEAVY_SHARE if tail else _WIDE_SHARE
        # These have the wide component last.
        self._shares = np.append((1 - share) * shares, share)
        self._centres = np.vstack([centres, middle])
        self._factors = portable.cholesky(np.concatenate([matrices, wide[None]]))

    @staticmethod
    def about(peaks: Peaks, tail: float | None) -> "Mixture":
        """Return a first mixture, with a component for each group of peaks."""
        mass, group = portable.exp(peaks.log_mass - peaks.log_mass.max()), _groups(peaks)
        shares = np.asarray(np.bincount(group, mass), float)

        def means(values: Floats) -> Floats:
            return np.stack([np.bincount(group, mass * v) / shares for v in values.T], axis=-1)

        centres = means(peaks.centre)
        spread = means(np.square(peaks.width) + np.square(peaks.centre - centres[group]))
        return Mixture(shares, centres, spread[:, None] * np.eye(centres.shape[1]), tail)

    def tilted(self, slope: Callable[[Floats], Floats], peaks: Peaks) -> "Mixture":
        """Shape each component by Laplace's approximation at a peak, where that is a top."""
        gaps = np.abs(peaks.centre - self.centres[:, None]) / peaks.width
        chosen = peaks.select(gaps.max(axis=2).argmin(axis=1))
        moves = chosen.width[:, :, None] * np.eye(self.dimension) / 8
        before, after = (slope(chosen.centre[:, None] + way * moves) for way in (-1, 1))
        with np.errstate(all="ignore"):
            bends = (before - after) * 4 / chosen.width[:, :, None]
            matrices = _inverse((bends + bends.transpose(0, 2, 1)) / 2)
            sizes = np.diagonal(matrices, axis1=1, axis2=2) / np.square(chosen.width)
            top = np.max(sizes, axis=1, keepdims=True) < 1e13
        centres = np.where(top, chosen.centre, self.centres)
        matrices = np.where(top[..., None], matrices, self.matrices)
        return Mixture(self.shares, centres, matrices, self.tail)

    def points(self, unit: Floats) -> Floats:
        """Turn uniform numbers [point, input of `variates`] into points [axis, point]."""
        which = np.searchsorted(np.cumsum(self._shares)[:-1], unit[:, 0])
        *normals, student, wide = self.variates.evaluate(unit).T
        moves = [
            sum(self._factors[:, row, k][which] * normals[k] for k in range(row + 1))
            for row in range(self.dimension)
        ]
        stretch = np.where(which == len(self.shares), wide, student)
        return np.asarray(self._centres.T.take(which, axis=1) + stretch * np.array(moves))

    def _component(self, number: int, points: Floats) -> tuple[Floats, Floats]:
        """Return a component's part of the density, and 1 / (1 + distance² / freedom)."""
        share, freedom = self._shares[number], _FREEDOM if number < len(self.shares) else 1
        lower, white = self._factors[number], points - self._centres[number, :, None]
        # Forward substitution gives the offsets in units of the component's widths.
        for row, values in enumerate(white):
            for k in range(row):
                values -= lower[row, k] * white[k]
            values *= 1 / lower[row, row]
        closeness = np.asarray(freedom / sum((z * z for z in white), float(freedom)))
        power, volume = freedom + self.dimension, math.prod(lower.diagonal().tolist())
        if self.tail and number == len(self.shares):
            burr = _burr(self.dimension, self.tail).evaluate((white * white).sum(axis=0)[:, None])
            return share / volume * burr[:, 0], closeness
        norm = math.gamma(power / 2) / math.gamma(freedom / 2)
        norm = portable.rounded(norm / (freedom * math.pi) ** (self.dimension / 2), 11)
        part = share * norm / volume * (np.sqrt(closeness) if power % 2 else closeness)
        for _ in range((power - 1) // 2):
            part *= closeness
        return part, closeness

    def density(self, points: Floats) -> Floats:
        """Return the density at points [axis, point]."""
        return np.asarray(sum(self._component(k, points)[0] for k in range(len(self._shares))))

    def nearest(self, points: Floats) -> Floats:
        """Return the matrix of the component that accounts best for each point."""
        parts = [self._component(k, points)[0] for k in range(len(self.shares))]
        return np.asarray(self.matrices[np.argmax(parts, axis=0)])

    def refitted(self, points: Floats, weights: Floats) -> "Mixture":
        """Take one step of expectation–maximisation towards weighted points."""
        # A few large weights would make the components collapse on them.
        weights = np.minimum(weights, weights.sum() / math.sqrt(len(weights)))
        parts = [self._component(k, points) for k in range(len(self.shares))]
        weights = weights / (sum(part for part, _ in parts) + 1e-300)
        shares, centres, matrices = self.shares * 0, self.centres.copy(), self.matrices.copy()
        for number, (part, closeness) in enumerate(parts):
            own = weights * part
            shares[number] = own.sum()
            if shares[number] < 1e-100:
                continue
            own = own / shares[number]
            trust = 1 / (1 + 8 * self.dimension * np.square(own).sum())
            pull = own * closeness
            pull = pull / pull.sum()
            offsets = points - centres[number, :, None]
            shift = trust * (offsets * pull).sum(axis=1)
            centres[number], offsets = centres[number] + shift, offsets - shift[:, None]
            found = np.array([(offsets * (row * pull)).sum(axis=1) for row in offsets])
            # A little too wide costs less than a little too narrow.
            matrices[number] += trust * (1.1 * found - matrices[number])
        return Mixture(shares, centres, matrices, self.tail)

    def with_one_more(self, centre: Floats, matrix: Floats) -> "Mixture":
        """Return the mixture with a further component."""
        centres, matrices = np.vstack([self.centres, centre]), np.vstack([self.matrices, [matrix]])
        return Mixture(np.append(self.shares, 0.04), centres, matrices, self.tail)
