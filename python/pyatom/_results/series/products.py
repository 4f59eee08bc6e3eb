"""Means of a(t)·b(t + lag) for many lags, by Fourier transforms over a bounded number of rows."""

from collections.abc import Iterator

import numpy as np

from pyatom._base import limits
from pyatom._base.checks import Floats
from pyatom._engine.settings import FEW_TRAJECTORIES
from pyatom._results.series.means import STRETCHES
from pyatom._results.series.observable import Observable
from pyatom.stats._estimator import deviations

# An ensemble is pooled into so many independent groups, which know an error to 3%.
_GROUPS = 512
# The values held from one piece to the next. A larger ensemble is read in several passes.
HELD_VALUES = 2**24
_TRANSFORMED_VALUES = 2**19


def _lagged(early: Floats, late: Floats, lags: int) -> Floats:
    """Return Σ early[i − lag]·late[i] as [trajectory, lag]. Both end at the same time."""
    from scipy import fft

    size, lead = fft.next_fast_len(len(late) + lags, real=True), len(early) - len(late)
    spectrum = fft.rfft(early.T, size) * fft.rfft(late.T, size).conj()
    found = fft.irfft(spectrum, size)[:, (lead - np.arange(lags + 1)) % size]
    return np.asarray(found * (np.arange(lags + 1) < len(early)))


def _sums_and_counts(early: Floats, late: Floats, lags: int) -> Floats:
    """Return the lagged sums and the number of pairs in each, as [trajectory, lag, 2]."""
    masks = [~np.isnan(early), ~np.isnan(late)]
    if masks[0].all() and masks[1].all():
        counts = np.clip(len(early) - np.arange(lags + 1), 0, len(late))[None]
    else:
        counts = np.rint(_lagged(masks[0].astype(float), masks[1].astype(float), lags))
        early, late = np.nan_to_num(early), np.nan_to_num(late)
    return np.stack(np.broadcast_arrays(_lagged(early, late, lags), counts), axis=-1)


def _centred(own: Observable, mean: float, paths: slice, ends: list[int]) -> Iterator[Floats]:
    """Yield the values of some paths about the mean, in blocks that end at the given times."""
    source, held = own.blocks(), list[Floats]()
    for length in np.diff(ends, prepend=0):
        while sum(map(len, held)) < length:
            held.append(next(source)[:, paths] - mean)
        joined = held[0] if len(held) == 1 else np.concatenate(held)
        yield joined[:length]
        held = [joined[length:]]


def correlate(
    pair: tuple[Observable, Observable], means: tuple[float, float], lags: int
) -> tuple[Floats, Floats]:
    """Return the mean products about the means, and their `deviations` as [stretch, group, lag].

    A few trajectories are cut into stretches by the later time of each product. Many are not cut.
    """
    data = pair[0].data
    times, count = data.times_kept, data.settings.trajectories
    stretches = min(times, STRETCHES) if count < FEW_TRAJECTORIES else 1
    groups = min(count, _GROUPS)
    limits.require_memory(
        80 * stretches * groups * lags, f"a correlation at {lags:,} lags", "lower max_lag"
    )
    totals = np.zeros((stretches, groups, lags + 1, 2))
    width = min(count, max(1, HELD_VALUES // min(times, 3 * lags + 1)))
    length = max(lags, _TRANSFORMED_VALUES // width, 1)
    edges = -(-np.arange(1, stretches + 1) * times // stretches)
    ends = sorted({*edges.tolist(), *range(length, times, length)})
    for low in range(0, count, width):
        paths = slice(low, min(count, low + width))
        early = np.zeros((0, paths.stop - low))
        firsts = _centred(pair[0], means[0], paths, ends)
        seconds = None if pair[1] is pair[0] else _centred(pair[1], means[1], paths, ends)
        for end, block in zip(ends, firsts, strict=True):
            early = np.concatenate([early[max(0, len(early) - lags) :], block])
            late = block if seconds is None else next(seconds)
            into = totals[(end - 1) * stretches // times]
            batch = max(1, _TRANSFORMED_VALUES // (len(late) + lags))
            for first in range(0, late.shape[1], batch):
                some = slice(first, first + batch)
                found = _sums_and_counts(early[:, some], late[:, some], lags)
                group = (low + first + np.arange(len(found))) * groups // count
                starts = np.flatnonzero(np.diff(group, prepend=-1))
                into[group[starts]] += np.add.reduceat(found, starts)
    return deviations(totals[..., 0], totals[..., 1])
