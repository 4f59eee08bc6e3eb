"""A mixture of Student's t distributions, as a proposal for sampling any density."""

import math
from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike

from pyatom._base.checks import Floats
from pyatom._expressions import Graph, Tape, real
from pyatom.states._formula.peaks import Indices, Peaks
from pyatom.states._parts import portable

_FREEDOM = 6
# The last component is wide, and its tail outlasts ψ's: Cauchy's law, or else a heavier one.
_WIDE_SHARE, _HEAVY_SHARE = 0.04, 0.7
_FIRST_COMPONENTS = 24


def uniforms(dimension: int) -> int:
    """Return how many uniform numbers make one point."""
    return 2 * ((dimension + 1) // 2) + 1 + _FREEDOM // 2


@cache
def _variates(dimension: int, tail: float | None) -> Tape:
    """Compile the Box–Muller transform, and the factors that turn its normals into each law."""
    unit = Graph().inputs(*map(str, range(uniforms(dimension))))
    normals = []
    for size, turn in zip(unit[1:-3:2], unit[2:-3:2], strict=True):
        radius = real.sqrt(-2 * real.log(size))
        normals += [radius * real.cos(math.tau * turn), radius * real.sin(math.tau * turn)]
    a, b, c = unit[-3:]
    student = real.sqrt(-0.5 * _FREEDOM / real.log(a * b * c))
    normals = normals[:dimension]
    wide = 1 / (real.sqrt(-2 * real.log(a)) * real.cos(math.pi / 2 * b))
    if tail:
        far = real.minimum(-real.log(a) / tail, 300)
        distance = real.exp(far + real.log(1 - real.exp(-dimension * far)) / dimension)
        wide = distance / real.sqrt(real.dot(normals, normals))
    return Tape.compile(unit, [*normals, student, wide])


def _burr(squares: ArrayLike, dimension: int, tail: float) -> Floats:
    """Return the density of Burr's law at these squared distances."""
    sphere = portable.rounded(2 * math.pi ** (dimension / 2) / math.gamma(dimension / 2), 11)
    volumes = portable.exp(dimension / 2 * portable.log(squares))
    return tail / sphere * portable.exp(-(1 + tail / dimension) * portable.log(1 + volumes))


def _cholesky(matrices: Floats) -> Floats:
    """Return Cholesky factors [component, axis, axis], with the same bits on every machine."""
    lower = np.zeros(matrices.shape)
    for row in range(matrices.shape[1]):
        for column in range(row + 1):
            rest = matrices[:, row, column] - sum(
                lower[:, row, k] * lower[:, column, k] for k in range(column)
            )
            if column < row:
                lower[:, row, column] = rest / lower[:, column, column]
            else:
                lower[:, row, row] = np.sqrt(np.maximum(rest, 1e-12 * matrices[:, row, row]))
    return lower


def _inverse(matrices: Floats) -> Floats:
    """Invert by Gauss–Jordan elimination. A matrix that is not positive gives NaN."""
    count = matrices.shape[1]
    rows = np.concatenate([matrices, np.broadcast_to(np.eye(count), matrices.shape)], axis=2)
    for k in range(count):
        pivot = rows[:, k] / np.where(rows[:, k, [k]] > 0, rows[:, k, [k]], np.nan)
        rows = rows - rows[:, :, [k]] * pivot[:, None]
        rows[:, k] = pivot
    return rows[:, :, count:]


def _representatives(peaks: Peaks) -> Indices:
    """Group the peaks by farthest-point clustering, with distances counted in widths."""
    group, distance = np.zeros(len(peaks.owner), np.intp), np.full(len(peaks.owner), np.inf)
    leader = int(peaks.log_mass.argmax())
    for number in range(min(_FIRST_COMPONENTS, len(group))):
        width, own = peaks.width, peaks.width[leader]
        apart = np.abs(peaks.centre - peaks.centre[leader]) + np.abs(width - own)
        gap = (apart / np.minimum(width, own)).max(axis=1)
        group, distance = np.where(gap < distance, number, group), np.minimum(gap, distance)
        if distance[leader := int(distance.argmax())] == 0:
            break
    return group


class Mixture:
    """Components with shares of any total, centres [component, axis] and scale matrices.

    With a `tail` α, the wide component has Burr's law: in d coordinates, the probability beyond
    a distance r is (1 + r^d)^(−α/d).
    """

    def __init__(
        self, shares: Floats, centres: Floats, matrices: Floats, tail: float | None
    ) -> None:
        # No component may starve, or a light packet would have too few points to be weighed.
        shares = shares / shares.sum() + 0.08 / len(shares)
        shares = shares / shares.sum()
        self.shares, self.centres, self.matrices = shares, centres, matrices
        self.dimension, self.tail = centres.shape[1], tail

    @staticmethod
    def about(peaks: Peaks, tail: float | None) -> "Mixture":
        """Return a first mixture, with a component for each group of peaks."""
        mass, group = portable.exp(peaks.log_mass - peaks.log_mass.max()), _representatives(peaks)
        shares = np.asarray(np.bincount(group, mass), float)

        def means(values: Floats) -> Floats:
            return np.stack([np.bincount(group, mass * v) / shares for v in values.T], axis=-1)

        centres = means(peaks.centre)
        spread = means(np.square(peaks.width) + np.square(peaks.centre - centres[group]))
        return Mixture(shares, centres, spread[:, None] * np.eye(centres.shape[1]), tail)

    def tilted(self, slope: Callable[[Floats], Floats], peaks: Peaks) -> "Mixture":
        """Shape each component by the curvature of log |ψ|² at a peak, where that is a top."""
        gaps = np.abs(peaks.centre - self.centres[:, None]) / peaks.width
        chosen = peaks.select(gaps.max(axis=2).argmin(axis=1))
        moves = chosen.width[:, :, None] * np.eye(self.dimension) / 8
        before, after = (slope(chosen.centre[:, None] + way * moves) for way in (-1, 1))
        with np.errstate(all="ignore"):
            bends = (before - after) * 4 / chosen.width[:, :, None]
            matrices = _inverse((bends + bends.transpose(0, 2, 1)) / 2)
            sizes = np.diagonal(matrices, axis1=1, axis2=2) / np.square(chosen.width)
            top = np.max(sizes, axis=1, keepdims=True) < 1e13
        return Mixture(
            self.shares,
            np.where(top, chosen.centre, self.centres),
            np.where(top[..., None], matrices, self.matrices),
            self.tail,
        )

    @cached_property
    def _all(self) -> tuple[Floats, Floats, Floats]:
        """The shares, centres and Cholesky factors, with the wide component last."""
        shares = self.shares[:, None]
        middle = (shares * self.centres).sum(axis=0)
        sizes = np.square(self.centres - middle) + np.diagonal(self.matrices, axis1=1, axis2=2)
        wide = 2 * (shares * sizes).sum(axis=0) * np.eye(self.dimension)
        share = _HEAVY_SHARE if self.tail else _WIDE_SHARE
        return (
            np.append((1 - share) * self.shares, share),
            np.vstack([self.centres, middle]),
            _cholesky(np.concatenate([self.matrices, wide[None]])),
        )

    def points(self, unit: Floats) -> Floats:
        """Turn uniform numbers [point, `uniforms`] into points [axis, point]."""
        shares, centres, factors = self._all
        which = np.searchsorted(np.cumsum(shares)[:-1], unit[:, 0])
        *normals, student, wide = _variates(self.dimension, self.tail).evaluate(unit).T
        stretch = np.where(which == len(self.shares), wide, student)
        return np.array(
            [
                centres[:, row][which]
                + stretch * sum(factors[:, row, k][which] * normals[k] for k in range(row + 1))
                for row in range(self.dimension)
            ]
        )

    def _component(self, number: int, points: Floats) -> tuple[Floats, Floats]:
        """Return a component's part of the density, and 1 / (1 + distance² / freedom)."""
        shares, centres, factors = self._all
        lower, freedom = factors[number], _FREEDOM if number < len(self.shares) else 1
        white: list[Floats] = []
        for row, values in enumerate(points):
            rest = values - centres[number, row]
            for k, earlier in enumerate(white):
                rest -= lower[row, k] * earlier
            white.append(rest * (1 / lower[row, row]))
        closeness = np.asarray(freedom / sum((z * z for z in white), float(freedom)))
        if self.tail and number == len(self.shares):
            burr = _burr(sum(z * z for z in white), self.dimension, self.tail)
            return shares[number] / math.prod(lower.diagonal().tolist()) * burr, closeness
        power = freedom + self.dimension
        norm = math.gamma(power / 2) / math.gamma(freedom / 2)
        norm = portable.rounded(norm / (freedom * math.pi) ** (self.dimension / 2), 11)
        part = shares[number] * norm / math.prod(lower.diagonal().tolist())
        part = part * (np.sqrt(closeness) if power % 2 else closeness)
        for _ in range((power - 1) // 2):
            part *= closeness
        return part, closeness

    def density(self, points: Floats) -> Floats:
        """Return the density at points [axis, point]."""
        return np.asarray(sum(self._component(k, points)[0] for k in range(len(self.shares) + 1)))

    def nearest(self, points: Floats) -> Indices:
        """Return the component that accounts best for each point."""
        parts = [self._component(k, points)[0] for k in range(len(self.shares))]
        return np.asarray(np.argmax(parts, axis=0))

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
            offsets = offsets - shift[:, None]
            found = np.array([(offsets * (row * pull)).sum(axis=1) for row in offsets])
            centres[number] += shift
            # A little too wide costs less than a little too narrow.
            matrices[number] += trust * (1.1 * found - matrices[number])
        return Mixture(shares, centres, matrices, self.tail)

    def with_more(self, centres: Floats, matrices: Floats) -> "Mixture":
        """Return the mixture with further components."""
        return Mixture(
            np.append(self.shares, np.full(len(centres), 0.04)),
            np.vstack([self.centres, centres]),
            np.concatenate([self.matrices, matrices]),
            self.tail,
        )
