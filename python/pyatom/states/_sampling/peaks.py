"""The packets and lobes of |ψ|², at many times at once.

They are found by multi-start ascent of log |ψ|², which has a slope even where ψ underflows.
Some ascents start from guesses that are read from the constants and the terms of the flow.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pyatom._base.checks import Floats
from pyatom._expressions import Graph, Node, Tape, gradient, real
from pyatom._expressions.graph import ancestors
from pyatom.states._parts import portable
from pyatom.states._parts.evaluator import Evaluator, events, masked
from pyatom.states._parts.parameters import FARTHEST, FINEST

Indices = NDArray[np.intp]
_CLIMBS = 150
_RUNGS = 12
_MOST_TERMS, _MOST_PLACES, _MOST_TIMES = 512, 256, 32
# A peak holds nothing if its probability, or its height, is this many e-folds below the best.
_LIGHT, _LOW = 28, 120


def _places(nodes: Iterable[Node]) -> Iterator[tuple[Node, float]]:
    """Yield expressions with the value at which something happens, such as x and 3 for x − 3."""
    for node in nodes:
        if node.op == "search":
            table, argument = node.args
            breaks = node.graph.tables[table]
            for value in breaks[:: len(breaks) // 64 + 1].tolist():
                yield argument, value / argument.factor
        elif node.op in ("add", "sub", "lt", "le", "minimum", "maximum"):
            for known, other in (node.args, node.args[::-1]):
                if known.op == "constant":
                    yield other, (-1 if node.op == "add" else 1) * known.value / other.factor


def named_times(evaluator: Evaluator) -> Floats:
    """Return the times at which a flow may change fast, such as 3 for t − 3 or t < 3."""
    own, places = evaluator.symbols, _places(evaluator.motion)
    found = [(other.core, value) for other, value in places if other.varies == own.t.varies]
    if not found:
        return np.empty(0)
    # Each is solved for t as if it were linear, as nearly all are.
    cores, values = zip(*found, strict=True)
    at_zero, at_one = own.compile(cores).evaluate(events(np.zeros((2, len(own.x))), [0, 1]))
    with np.errstate(all="ignore"):
        times = (values - at_zero) / (at_one - at_zero)
    times = np.unique(times[np.abs(times) < 1e13])
    return np.asarray(times[:: len(times) // _MOST_TIMES + 1])


def _named_values(evaluator: Evaluator) -> list[Floats]:
    """Return the numbers that each coordinate is compared with at t = 0, and those between."""
    own, graph = evaluator.symbols, Graph()
    point = graph.inputs(*map(str, range(len(own.x))))
    found = {x.varies: {0.0} for x in point}
    for other, value in _places(ancestors(own.compile(evaluator.form)(*point, graph.zero))):
        # Within anything more than a multiple of x, the number is only a guess.
        guesses = (value,) if other.core.op == "input" else (value, -value)
        found.get(other.varies, set()).update(guesses)
    ordered = (np.array(sorted(v for v in values if abs(v) < 1e12)) for values in found.values())
    few = (values[:: len(values) // _MOST_PLACES + 1] for values in ordered)
    return [np.append(values, (values[1:] + values[:-1]) / 2) for values in few]


def _combinations(values: list[Floats], count: int) -> Floats:
    """Return so many points made of each coordinate's values, or all if there are no more."""
    sizes = [*map(len, values)]
    if math.prod(sizes) <= count:
        return np.array([*itertools.product(*values)])
    picks = (portable.qmc(count, len(sizes)) * sizes).astype(int).T
    return np.stack([own[pick] for own, pick in zip(values, picks, strict=True)], axis=-1)


def exponents_of_terms(evaluator: Evaluator) -> list[Node]:
    """Return the real exponent of each term of the sums in ψ."""
    own = evaluator.symbols
    # A sum is scaled by the largest of its exponents, outside the logarithm of what is left.
    outer = ancestors(
        [own.flow.log_density], operands=lambda node: () if node.op == "log" else node.args
    )
    scales = (arg for node in outer if node.op == "peak" for arg in node.args if arg.varies)
    return [*dict.fromkeys(scales)]


def _terms(evaluator: Evaluator) -> tuple[int, Tape]:
    """Return how many terms ψ has, and a tape of one's exponent and gradient, by its number."""
    own, exponents = evaluator.symbols, exponents_of_terms(evaluator)[:_MOST_TERMS]
    chosen, which = own.t.graph.zero, own.t.graph.input("term")
    for number, exponent in enumerate(exponents):
        chosen = real.where(real.equal(which, number), exponent, chosen)
    return len(exponents), Tape.compile([*own.x, own.t, which], [chosen, *gradient(chosen, own.x)])


class Peaks(NamedTuple):
    """Maxima of |ψ|². Each belongs to one of a list of times, and they are in that order."""

    owner: Indices
    centre: Floats  # [peak, axis]
    width: Floats  # [peak, axis]; about a standard deviation
    log_mass: Floats  # roughly, for ψ as it is written

    def select(self, chosen: NDArray[np.bool_] | Indices) -> "Peaks":
        """Return some of the peaks."""
        return Peaks._make(field[chosen] for field in self)

    def bounded(self) -> "Peaks":
        """Leave out the times at which |ψ|² does not fall off."""
        lost = ~((np.abs(self.centre) + self.width).max(axis=1) < FARTHEST / 4)
        return self.select(~np.isin(self.owner, self.owner[lost | ~np.isfinite(self.log_mass)]))

    def bounds(self, count: int, widths: float = 1) -> tuple[Floats, Floats]:
        """Return the corners [time, axis] of boxes that hold so many widths of every peak."""
        low = np.full((count, self.centre.shape[1]), np.inf)
        high = -low
        np.minimum.at(low, self.owner, self.centre - widths * self.width)
        np.maximum.at(high, self.owner, self.centre + widths * self.width)
        return low, high

    def best(self, count: int) -> Floats:
        """Return the largest `log_mass` at each time."""
        best = np.full(count, -np.inf)
        np.maximum.at(best, self.owner, self.log_mass)
        return best


@dataclass(frozen=True)
class Region:
    """log |ψ|² within a box, outside which ψ counts as zero.

    Attributes
    ----------
    values, terms
        Guesses from the formula's constants and terms, for a packet that chance would miss.
    tail
        If the probability beyond r falls more slowly than 1/r, the α of its r^−α.
    moving
        Ascending times and the corners [time, end, axis] of a smaller box that moves, if any.
    """

    evaluator: Evaluator
    values: list[Floats]
    terms: tuple[int, Tape]
    low: Floats
    high: Floats
    tail: float | None = None
    moving: tuple[Floats, Floats] | None = None

    @staticmethod
    def of(evaluator: Evaluator) -> "Region":
        """Return the extent of a flow, or else all that can be searched."""
        extent = evaluator.space.extent or [(-FARTHEST, FARTHEST)] * len(evaluator.space.axes)
        guesses = _named_values(evaluator), _terms(evaluator)
        return Region(evaluator, *guesses, *np.array(extent).T)

    def corners(self, t: ArrayLike) -> tuple[Floats, Floats]:
        """Return the lower and the upper corner of the box at these times, as (..., axis)."""
        if self.moving is None:
            return self.low, self.high
        times, boxes = self.moving
        found = boxes[times[:-1].searchsorted(np.asarray(t))]
        return found[..., 0, :], found[..., 1, :]

    def _outside(self, points: Floats, t: ArrayLike) -> NDArray[np.bool_]:
        low, high = self.corners(t)
        return np.asarray(((points < low) | (points > high)).any(axis=-1))

    def log_density(self, points: Floats, t: ArrayLike) -> Floats:
        """Return log |ψ|² at points (..., axis)."""
        return np.where(self._outside(points, t), -np.inf, self.evaluator.log_density(points, t))

    def climb(
        self, slope: Callable[[Floats, Indices], Floats], starts: Floats, steps: Floats
    ) -> tuple[Floats, Floats]:
        """Ascend by Rprop, which follows the gradient's signs and so suits any scale."""
        ends = np.clip(starts, self.low, self.high)
        found = slope(ends, np.arange(len(ends)))
        heights = masked(found[:, 0])
        lanes = np.flatnonzero(np.isfinite(heights))
        x, step, rise = ends[lanes], steps[lanes], np.nan_to_num(found[lanes, 1:])
        turned = np.zeros(x.shape, bool)
        for _ in range(_CLIMBS):
            if not lanes.size:
                break
            trial = np.clip(x + np.sign(rise) * step, self.low, self.high)
            found = slope(trial, lanes)
            better = (found[:, 0] >= heights[lanes])[:, None]
            onward = (np.sign(found[:, 1:]) * np.sign(rise) > 0) & (np.abs(trial) < FARTHEST)
            onward &= (trial > self.low) & (trial < self.high)
            # A fall with no turn on any axis has jumped a node or a wall.
            onward &= better | ~(onward | (rise == 0)).all(axis=1, keepdims=True)
            step = step * np.where(onward, np.where(better, 1.7, 0.8), 0.45)
            x = np.where(better, trial, x)
            rise = np.where(better, np.nan_to_num(found[:, 1:]), rise)
            ends[lanes], heights[lanes] = x, np.fmax(heights[lanes], found[:, 0])
            turned |= ~onward
            going = ~(turned & (np.abs(rise) * step < 3e-3)).all(axis=1)
            lanes, turned = lanes[going], turned[going]
            x, step, rise = x[going], step[going], rise[going]
        return ends, heights

    def term_tops(self, times: Floats, start: Floats) -> Floats:
        """Return where each term of a sum is largest, as [time, term, axis]."""
        count, tape = self.terms
        when, which = np.repeat(times, count), np.tile(np.arange(count), len(times))
        starts = np.tile(start, (len(when), 1))
        ends, _ = self.climb(
            lambda x, lanes: tape.evaluate(events(x, when[lanes], which[lanes])),
            starts,
            np.ones(starts.shape),
        )
        return ends.reshape(len(times), count, len(start))

    def _widths(self, centres: Floats, times: Floats, finest: float) -> Floats:
        """Return the distance on each axis at which distance × density first falls."""
        count, dimension = centres.shape
        directions = np.tile(np.vstack([np.eye(dimension), -np.eye(dimension)]), (count, 1))
        peak = np.arange(count).repeat(2 * dimension)
        widths, lanes, rung = np.full(len(directions), np.inf), np.arange(len(directions)), finest
        while lanes.size and rung < FARTHEST:
            rungs = rung * portable.powers_of_two(np.arange(_RUNGS + 1))
            points = centres[peak[lanes], None] + directions[lanes, None] * rungs[:, None]
            heights = self.log_density(points, times[peak[lanes], None])
            falls = ~(np.diff(heights) > -0.7)
            fell = falls.any(axis=1)
            widths[lanes[fell]] = rungs[falls[fell].argmax(axis=1)]
            lanes, rung = lanes[~fell], rungs[-1]
        return np.asarray(widths.reshape(count, 2, dimension).max(axis=1))

    def peaks(
        self, times: Floats, starts: Floats, steps: Floats, most: int, finest: float = FINEST
    ) -> Peaks:
        """Climb at each time from these points, and from the top of each term. Drop repeats."""
        with np.errstate(all="ignore"):
            tops = self.term_tops(times, starts[0])
            shape = (len(times), *starts.shape)
            points = np.concatenate([tops, np.broadcast_to(starts, shape)], axis=1)
            first = np.concatenate([np.full(tops.shape, finest), np.broadcast_to(steps, shape)], 1)
            when = np.repeat(times, points.shape[1])
            ends, heights = self.climb(
                lambda x, lanes: self.evaluator.slope(x, when[lanes]),
                points.reshape(len(when), -1),
                first.reshape(len(when), -1),
            )
            heights[self._outside(ends, when)] = -np.inf
            ends, heights = ends.reshape(points.shape), heights.reshape(len(times), -1)
            found = self._distinct(times, ends, heights, most, finest)
            return found.select(found.log_mass >= found.best(len(times))[found.owner] - _LIGHT)

    def _distinct(
        self, times: Floats, ends: Floats, heights: Floats, most: int, finest: float
    ) -> Peaks:
        heights[heights < heights.max(axis=1, keepdims=True) - _LOW] = -np.inf
        nowhere = ends[:0, 0]
        found = [Peaks(np.empty(0, np.intp), nowhere, nowhere, np.empty(0))]
        while len(found) <= most and (live := np.flatnonzero(heights.max(axis=1) > -np.inf)).size:
            top = heights[live].argmax(axis=1)
            centre, height = ends[live, top], heights[live, top]
            width = self._widths(centre, times[live], finest)
            found.append(Peaks(live, centre, width, height + portable.log(width).sum(axis=1)))
            near = (np.abs(ends[live] - centre[:, None]) <= 1.5 * width[:, None]).all(axis=2)
            heights[live] = np.where(near, -np.inf, heights[live])
        joined = Peaks(*map(np.concatenate, zip(*found, strict=True)))
        return joined.select(np.argsort(joined.owner, kind="stable"))

    def search(self, count: int = 600, most: int = 160) -> Peaks:
        """Find the peaks at t = 0, from every scale about the origin, the box and the guesses."""
        dimension = len(self.low)
        unit = portable.qmc(count, dimension + 1)
        # Most start at the scale of atoms, where a state may have many lobes.
        octaves = np.where(np.arange(count) < count / 2, 14 * unit[:, 0] - 4, 54 * unit[:, 0] - 22)
        spread = portable.powers_of_two(octaves)[:, None] * (2 * unit[:, 1:] - 1)
        guesses = _combinations(self.values, min(count, 512))
        # Slightly off, since a guess may be a node or a wall.
        nudges = 1e-9 * (1 + np.abs(guesses)) * (portable.qmc(len(guesses), dimension) - 0.4)
        starts, steps = [guesses + nudges, spread], [10 * np.abs(nudges), np.abs(spread) / 16]
        if np.all(self.high < FARTHEST):
            starts.append(self.low + (self.high - self.low) * unit[:, 1:])
            steps.append(np.tile((self.high - self.low) / 1000, (len(unit), 1)))
        return self.peaks(np.zeros(1), np.vstack(starts), np.vstack(steps), most)

    def beside_poles(self, peaks: Peaks) -> Peaks:
        """Move peaks off integrable poles at t = 0, as far as passes next to no probability."""
        offsets = peaks.width[:, None] * portable.powers_of_two(-np.arange(64))[:, None]
        points, each = peaks.centre[:, None] + offsets, np.arange(len(offsets))
        heights = self.log_density(points, 0.0)
        masses = heights + portable.log(offsets).sum(axis=2)
        near = (masses < masses[:, :1] - 14).argmax(axis=1)
        pole = (near > 0) & (self.log_density(peaks.centre, 0.0) > heights[each, near] + 1)
        pole &= heights[each, near] < heights[each, np.minimum(near + 4, 63)]
        return peaks._replace(
            centre=np.where(pole[:, None], points[each, near], peaks.centre),
            log_mass=np.where(pole, masses[:, 0], peaks.log_mass),
        )

    def follow(self, times: Floats, known: Peaks, scattered: int = 8, most: int = 12) -> Peaks:
        """Look for what has become of these peaks at other times."""
        low, high = (corner[0] for corner in known.bounds(1, 2))
        unit = portable.qmc(scattered, len(low) + 1)
        sizes = portable.powers_of_two(unit[:, :1] * unit[:, :1] * 12) * (high - low)
        some = known.select(np.argsort(-known.log_mass, kind="stable")[:most])
        starts = np.vstack(
            [some.centre + some.width / 9, (low + high) / 2 + sizes * (unit[:, 1:] - 0.5)]
        )
        steps = np.vstack([some.width / 2, sizes / 8])
        finest = max(FINEST, known.width.min() / 1024)
        return self.peaks(times, starts, steps, most, finest).bounded()
