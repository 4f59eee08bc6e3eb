"""The statistics of passage times, with the reasons for those that cannot be given."""

import math
from collections.abc import Iterator

import numpy as np

from pyatom import stats
from pyatom._base.checks import Floats
from pyatom._base.notes import Note

QUANTITIES = ("mean", "std", "median", "arrived")
Estimate = tuple[float | None, float | None]

# Passage times are about exponential, and so skewed that two errors need this many to cover 92%.
FEWEST, _FEWEST_FOR_SPREAD = 50, 1000
# An exponential sample of this size seldom has half of its variance in one value.
FEWEST_TO_JUDGE_A_TAIL = 200
# From so many values on, Hill's estimate of the tail's exponent can show that it is below this.
_FEWEST_FOR_HILL, _HEAVY_TAIL = 1000, 1.8


def _median(times: Floats, reached: float) -> Estimate:
    """Take the error from the ranks that lie two of their own errors from the middle."""
    ordered, count = np.sort(np.nan_to_num(times, nan=np.inf)), len(times)
    # Past the time that all were followed for, a path that is still out could take any rank.
    if not np.isfinite(ordered[-1]):
        ordered[ordered > reached] = np.inf
    middle = float(ordered[(count - 1) // 2] + ordered[count // 2]) / 2
    reach = math.ceil(math.sqrt(count))
    low, high = ordered[np.clip([(count - 1) // 2 - reach, count // 2 + reach], 0, count - 1)]
    if not math.isfinite(middle):
        return None, None
    ranks = 2 * reach + 1 - count % 2
    return middle, float((high - low) * math.sqrt(count) / (2 * ranks)) if high < np.inf else None


def estimates(times: Floats, reached: float) -> dict[str, Estimate]:
    """Return each quantity with its error. Times are NaN for paths that have not arrived."""
    count, share = len(times), float(np.mean(~np.isnan(times)))
    found: dict[str, Estimate] = dict.fromkeys(QUANTITIES, (None, None))
    found["arrived"] = share, float(stats.share_stderr(share, count))
    found["median"] = _median(times, reached)
    if share == 1:
        found["mean"] = float(times.mean()), None
    if share == 1 and count > 1:
        spread, squares = float(times.std(ddof=1)), (times - times.mean()) ** 2
        found["mean"] = float(times.mean()), spread * stats.student_factor(count) / math.sqrt(count)
        found["std"] = spread, float(squares.std() / (2 * (spread or 1) * math.sqrt(count)))
    return found


def heavy_tailed(values: Floats) -> bool:
    """Say whether a few values hold so much of the variance that it may be infinite."""
    squares, sizes = (values - values.mean()) ** 2, np.abs(values - np.median(values))
    # Values that differ only by rounding have no tail.
    if len(values) < FEWEST_TO_JUDGE_A_TAIL or sizes.max() <= 1e-9 * np.abs(values).max():
        return False
    share, sizes = squares.max() / squares.sum(), sizes[sizes > 0]
    if share < 0.05 or share > 0.5 or len(sizes) < _FEWEST_FOR_HILL:
        return bool(share > 0.5)
    largest = np.sort(sizes)[-math.isqrt(len(sizes)) :]
    return bool(np.log(largest / largest[0]).mean() > 1 / _HEAVY_TAIL)


def doubts(times: Floats) -> Iterator[Note]:
    """Yield the reasons why errors would be too small."""
    count = len(times)
    if count < FEWEST:
        text = f"Too few paths for an honest error: use at least {FEWEST} trajectories."
        yield Note("doubts", text, QUANTITIES, withholds=True)
    if np.isnan(times).any():
        return
    if heavy_tailed(times):
        text = (
            "A few paths hold most of the variance, so the tail is too heavy for an honest "
            "error, and the mean may not exist: use the median, or more trajectories."
        )
        yield Note("doubts", text, ("mean", "std"), withholds=True)
    elif FEWEST <= count < _FEWEST_FOR_SPREAD:
        text = f"An honest error of the spread takes {_FEWEST_FOR_SPREAD:,} trajectories."
        yield Note("doubts", text, ("std",), withholds=True, warn=False)
