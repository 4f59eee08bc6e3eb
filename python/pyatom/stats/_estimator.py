"""The one estimator behind every error bar: a mean, and its error from independent parts.

A part is a whole path. If paths are few, they are cut into stretches, which are then merged into
blocks that are longer than a path's memory. Arrays are indexed as [stretch, path], and any further
axes hold further means.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pyatom._base.advice import Advice, either
from pyatom._base.checks import Floats
from pyatom._base.notes import Note

FEWEST_PARTS = 8
# A single value for each path, such as a passage time, is far more skewed than an average over
# time. Two errors of an exponential sample need this many to cover 92%.
FEWEST_OUTCOMES = 50
# No sum of many steps is known better than this, relative to its size.
ROUNDING = 1e-10
_FEWEST_EVENTS = 5
# An exponential sample of this size seldom has half of its variance in one value.
_FEWEST_FOR_A_TAIL = 200
# From so many values on, Hill's estimate of the tail's exponent can show that it is below this.
_FEWEST_FOR_HILL, _HEAVY_TAIL = 1000, 1.8

FLAWS = {
    "too short": "Too short for an honest error: the run spans too few correlation times.",
    "too few": "Too few paths for an honest error of {name}: it takes {fewest} of them.",
    "rare": "Too short for an honest error: {name} varies in fewer than five paths or stretches.",
    "heavy tail": "A few values hold most of the variance of {name}, so its tail is too heavy for "
    "an honest error, and the mean may not exist.",
}
ONLY_AN_ENSEMBLE = "Too few paths for an honest error: no one path shows the whole of this state."


def flaw_note(
    code: str, name: str, advice: Advice, fewest: int = FEWEST_PARTS, factor: float = 4
) -> Note:
    """Return the note that withholds the error of a mean with one of the `FLAWS`.

    A run that is too short would have to be about `factor` times as long.
    """
    remedies = {
        "too short": (advice.longer(factor), advice.more_paths(fewest)),
        "rare": (advice.longer(), advice.more_paths()),
        "heavy tail": ("take a median", advice.more_paths()),
    }
    reason = FLAWS[code].format(name=name, fewest=fewest)
    if code == "too short" and not advice.longer():
        reason = ONLY_AN_ENSEMBLE
    return Note(code, reason + either(*remedies.get(code, ())), (name,), withholds=True)


class Estimate(NamedTuple):
    """A mean or an array of them. NaN stands for no number."""

    mean: Any
    # The standard error that the parts give, which is falsely small if there is a flaw.
    raw_error: Any
    flaws: Any  # [flaw, ...]: which of the `FLAWS` apply, in their order
    fewest: int = FEWEST_PARTS

    @property
    def flaw(self) -> str:
        """The first flaw of a single mean, or ""."""
        return next(itertools.compress(FLAWS, self.flaws), "")

    @property
    def error(self) -> Any:
        """The standard error, unless it is withheld."""
        return np.where(self.flaws.any(axis=0), np.nan, self.raw_error)[()]

    def notes(self, name: str, advice: Advice) -> Iterator[Note]:
        """Say why errors are withheld. An array is taken for the means at several times."""
        explained = np.isnan(self.mean)
        for code, flawed in zip(FLAWS, self.flaws, strict=True):
            count, explained = np.count_nonzero(flawed & ~explained), explained | flawed
            if count:
                when = f" at {count:,} of {self.mean.size:,} times" if self.mean.ndim else ""
                yield flaw_note(code, name + when, advice, self.fewest)


def deviations(sums: Floats, counts: Floats) -> tuple[Any, Floats]:
    """Return Σ sums / Σ counts, and what each stretch adds to its deviation (the delta method)."""
    total = counts.sum(axis=(0, 1))
    total = np.where(total > 0, total, np.nan)
    mean = sums.sum(axis=(0, 1)) / total
    return mean, (sums - mean * counts) / total


def standard_error(parts: Floats, count: Any = None) -> Any:
    """Return the error from the deviations of independent parts, widened so that ±2 covers 95%."""
    count = len(parts) if count is None else count
    x = 1 / np.where(count > 1, count - 1, np.nan)
    # Fisher's expansion of Student's quantile over the normal's, in 1 / the degrees of freedom.
    student = 1 + x * (5 / 4 + x * (49 / 32 + x * 183 / 128))
    return np.sqrt(np.einsum("i...,i...->...", parts, parts) * count * x) * student


def independent_parts(stretches: Floats, tested: Any = ...) -> tuple[Floats, bool]:
    """Return the `deviations` of paths or blocks, and whether those are independent and enough.

    This is the blocking method of Flyvbjerg and Petersen (J. Chem. Phys. 91, 461), with the block
    length of Lee et al. (Phys. Rev. E 83, 066706). The `tested` means decide one length for all, so
    that the errors of a curve are given or withheld together.
    """
    if len(stretches) == 1:
        return stretches[0], stretches.shape[1] >= FEWEST_PARTS
    paths, length = stretches.shape[1], 1
    samples, naive = len(stretches) * paths, np.nansum(stretches**2, axis=(0, 1))[tested]
    while True:
        count = len(stretches) * paths
        blocks = stretches.reshape(count, *stretches.shape[2:])
        variance = np.nansum(blocks**2, axis=0)[tested] * count / max(1, count - 1)
        growth = np.max(variance / np.where(naive > 0, naive, 1), initial=1)
        if count >= FEWEST_PARTS and length**3 > 2 * samples * growth**2:
            return blocks, True
        if len(stretches) // 2 * paths < FEWEST_PARTS:
            return blocks, False
        # An odd block at the end joins the last pair.
        stretches = np.add.reduceat(stretches, np.arange(0, len(stretches) - 1, 2))
        length *= 2


def is_power_tail(largest: Floats) -> bool:
    """Say by Hill's estimator whether the largest sizes, ascending, have no finite variance."""
    return bool(np.log(largest / largest[0]).mean() > 1 / _HEAVY_TAIL)


def _heavy_tails(parts: Floats, present: Any) -> Any:
    """Say for each mean whether so few parts hold its variance that this may be infinite."""
    if len(parts) < _FEWEST_FOR_A_TAIL:
        return False
    squares = parts**2
    share = squares.max(axis=0) / np.maximum(squares.sum(axis=0), 1e-300)
    count = present.sum(axis=0)
    heavy = np.array((count >= _FEWEST_FOR_A_TAIL) & (share > 0.5))
    for mean in np.argwhere((count >= _FEWEST_FOR_HILL) & (share >= 0.05) & ~heavy):
        own = parts[:, *mean][present[:, *mean]]
        sizes = np.abs(own - np.median(own))
        if len(sizes := np.sort(sizes[sizes > 0])) >= _FEWEST_FOR_HILL:
            heavy[*mean] = is_power_tail(sizes[-math.isqrt(len(sizes)) :])
    return heavy


def _seldom_varies(sums: Floats, counts: Floats, samples: Any) -> Any:
    """Say for each mean whether all but a few stretches have one and the same value."""
    means = np.sort((sums / np.where(counts > 0, counts, np.nan)).reshape(-1, *sums.shape[2:]), 0)
    median = np.take_along_axis(means, np.asarray(samples // 2)[None], axis=0)
    events = np.sum(np.abs(means - median) > 1e-9 * np.abs(median), axis=0)
    return events < np.minimum(_FEWEST_EVENTS, samples - 1)


def estimate(
    sums: Floats,
    counts: Floats,
    *,
    fewest: int = FEWEST_PARTS,
    is_condition: bool = False,
    may_be_constant: bool = True,
    mean_exists: bool = False,
) -> Estimate:
    """Return the mean of values, from their sums and numbers in each stretch of each path.

    A number that never changes is a constant, but a condition may only not have been met yet.
    If the mean is known to exist, an outlier widens the error in step, and the tail is not judged.
    """
    blocked, samples = len(sums) > 1, np.count_nonzero(counts, axis=(0, 1))
    mean, stretches = deviations(sums, counts)
    short, heavy = blocked & (samples < fewest), np.False_
    weight = counts.max() if is_condition and not blocked else 0
    if weight and all(np.all((own == 0) | (own == weight)) for own in (sums, counts)):
        # Each path gives one answer, and all weigh the same. The error of such a share is Agresti
        # and Coull's, since what no path did is not known to be impossible.
        centre = (mean * samples + 2) / (samples + 4)
        error = np.sqrt(centre * (1 - centre) / (samples + 4))
        rare = weight > 1 and _seldom_varies(sums, counts, samples)
    else:
        parts, independent = independent_parts(stretches)
        error = standard_error(parts, len(parts) if blocked else samples)
        varies = error > ROUNDING * np.abs(mean)
        short |= varies & (blocked and not independent)
        rare = _seldom_varies(sums, counts, samples)
        rare &= varies | (is_condition or not may_be_constant)
        present = np.ones(parts.shape, bool) if blocked else counts[0] > 0
        heavy = varies & (not mean_exists and _heavy_tails(parts, present))
    flaws = np.array(np.broadcast_arrays(short, samples < fewest, rare, heavy))
    return Estimate(mean, error, flaws, fewest)


def of_values(values: Floats, **options: Any) -> Estimate:
    """Return the `estimate` from one value for each path, as [path, ...]. NaN stands for none."""
    present = ~np.isnan(values[None])
    return estimate(np.where(present, values, 0.0), present.astype(float), **options)
