"""The correlation of two expressions along the paths, by Fourier transforms over bounded blocks."""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np
import polars as pl

from pyatom import units
from pyatom._base import checks, limits
from pyatom._base.advice import either
from pyatom._base.checks import Floats
from pyatom._base.notes import Note, warn
from pyatom._engine.settings import FEW_TRAJECTORIES, nearest_step
from pyatom._results import remedies
from pyatom._results.run_data import RunData
from pyatom._results.series import means
from pyatom._results.series.observable import Observable
from pyatom._results.table import warn_of, withheld
from pyatom.stats._estimator import deviations, flaw_note, independent_parts, standard_error

# A correlation, and each part's share in its deviation, as [stretch, group, lag].
_Curve = tuple[Floats, Floats]

# An ensemble is pooled into so many independent groups, which know an error to 3%.
_GROUPS = 512
# The values held from one piece to the next. A larger ensemble is read in several passes.
HELD_VALUES = 2**24
_TRANSFORMED_VALUES = 2**19
_FIRST_LAGS = 256
_MOST_LAGS = 16_384
_NOISE_SIGMAS = 3
_SIGNAL_SIGMAS = 5
# The third difference of a decay that loses 1/e from one row to the next.
_UNRESOLVED = 0.25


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


def _correlate(
    pair: tuple[Observable, Observable], centres: tuple[float, float], lags: int
) -> _Curve:
    """Return the mean products about the means, and their `deviations` as [stretch, group, lag].

    A few trajectories are cut into stretches by the later time of each product. Many are not cut.
    """
    data = pair[0].data
    times, count = data.times_kept, data.settings.trajectories
    stretches = min(times, means.STRETCHES) if count < FEW_TRAJECTORIES else 1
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
        firsts = _centred(pair[0], centres[0], paths, ends)
        seconds = None if pair[1] is pair[0] else _centred(pair[1], centres[1], paths, ends)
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


def integral(values: Floats, spacing: float) -> Floats:
    """Integrate along the last axis from 0, by the trapezoid rule with its ends corrected.

    The plain rule would be 0.5% high for z in 1s at a spacing of 0.5.
    """
    found = np.cumsum(values, axis=-1) - (values + values[..., :1]) / 2
    if values.shape[-1] > 2:
        slopes = np.gradient(values, axis=-1, edge_order=2)
        found -= (slopes - slopes[..., :1]) / 12
    return np.asarray(found * spacing)


def _require_physical(data: RunData) -> None:
    state = data.settings.state
    if not state.stationary:
        raise ValueError(
            f"{state.name} moves, so its correlations depend on both times and not on the lag "
            "alone: use run.ensemble, or a stationary state"
        )
    if problem := means.unphysical_time(data):
        raise ValueError(f"a correlation needs true paths, but {problem}")
    if data.times_kept < 2:
        raise ValueError("the run kept only its starts: run longer, or lower every")


def _span_text(data: RunData, rows: int) -> str:
    return data.settings.units.text(float(data.spans(rows)), "time")


def _read_lags(data: RunData, max_lag: units.Quantity) -> int:
    spacing, given = float(data.spans(1)), checks.shown("max_lag", max_lag)
    time = units.read("max_lag", max_lag, "time")
    if (lags := nearest_step(time, spacing)) >= data.times_kept:
        span = _span_text(data, data.times_kept - 1)
        raise ValueError(f"{given} is longer than the {span} that the rows span")
    if time and not lags:
        raise ValueError(f"{given} is shorter than the {_span_text(data, 1)} between rows")
    return lags


def _died_away(values: Floats, shares: Floats, *, silent_is_dead: bool) -> int | None:
    """Return twice the lag from which the correlation is lost in its noise, if it gets there.

    An exponential's tail beyond that is as far below the noise as the noise is below its peak.
    """
    sizes = np.abs(np.nan_to_num(values))
    noise = np.nan_to_num(standard_error(independent_parts(shares, [0])[0]))
    peak = int(sizes.argmax())
    if sizes[peak] <= _SIGNAL_SIGMAS * noise[peak] and peak:
        return len(sizes) - 1 if silent_is_dead else None
    loud = np.cumsum(sizes > _NOISE_SIGMAS * noise)
    lags = np.arange(max(2, peak + 1), (len(sizes) + 1) // 2)
    quiet = lags[loud[2 * lags] == loud[lags - 1]]
    return 2 * int(quiet[0]) if len(quiet) else None


def _to_its_end(data: RunData, measure: Callable[[int], _Curve]) -> _Curve:
    """Measure at ever more lags, until the correlation has died away."""
    share = 10 if data.settings.trajectories < FEW_TRAJECTORIES else 2
    most, lags = min(_MOST_LAGS, max(1, (data.times_kept - 1) // share)), _FIRST_LAGS
    while True:
        values, shares = measure(min(lags, most))
        if end := _died_away(values, shares, silent_is_dead=lags >= most):
            return values[: end + 1], shares[..., : end + 1]
        if lags >= most:
            further = (
                "raise every" if most == _MOST_LAGS else remedies.open_to(data.settings).longer()
            )
            warn(
                f"The correlation is not seen to die away within {_span_text(data, most)}, so its "
                f"integral may be incomplete.{either(further, 'set max_lag')}"
            )
            return values, shares
        lags *= 8


def _covariance_of_means(pair: list[means.Sums]) -> float:
    """Return what subtracting the run's own means takes from the correlation at every lag."""
    stretches = np.stack([deviations(own.sums, own.counts)[1] for own in pair], axis=-1)
    parts = independent_parts(stretches)[0]
    return float(parts[:, 0] @ parts[:, 1] * len(parts) / max(1, len(parts) - 1))


def _bias_of_rows(values: Floats, spacing: float) -> float:
    """Estimate the error of the rule in `integral`. It is infinite if the rows miss the decay."""
    order, peak = min(3, len(values) - 1), np.nanmax(np.abs(values), initial=0)
    difference = abs(np.diff(values[: order + 1], order)[0]) if order else 0.0
    # The first term that the rule leaves out is 19/720 of the third difference, and the later
    # ones add to it.
    return math.inf if difference > _UNRESOLVED * peak else float(0.04 * difference * spacing)


def correlation(
    first: Observable, second: Observable, max_lag: units.Quantity | None
) -> pl.DataFrame:
    """Return ⟨first(0) second(lag)⟩ about the means."""
    data, settings, spacing = first.data, first.data.settings, float(first.data.spans(1))
    # The rows of a backward run come from later to earlier.
    pair = first, second = (second, first) if settings.backward else (first, second)
    _require_physical(data)
    lags = None if max_lag is None else _read_lags(data, max_lag)
    sums = {observable: means.summed(observable) for observable in dict.fromkeys(pair)}
    notes = [note for own in sums.values() for note in own.notes]
    if reason := data.ensemble.departure:
        text = f"{reason}, so this is not the correlation of the state."
        notes.append(Note("not the born law", text))
    centres = (np.nan_to_num(sums[first].mean), np.nan_to_num(sums[second].mean))
    measure = functools.partial(_correlate, pair, centres)
    values, shares = _to_its_end(data, measure) if lags is None else measure(lags)
    values += np.nan_to_num(_covariance_of_means([sums[first], sums[second]]))

    both = np.concatenate([shares, integral(shares, spacing)], axis=-1)
    parts, independent = independent_parts(both, [0, len(values) - 1, -1])
    errors = standard_error(parts).reshape(2, -1)
    advice = remedies.open_to(settings)
    if not independent and not withheld(notes):
        notes.append(flaw_note("too short", "", advice))
    if withheld(notes):
        errors[:] = np.nan
    # A few paths get errors only if they are so long that their start weighs less than those.
    elif advice.could_be_born and settings.trajectories >= FEW_TRAJECTORIES:
        text = (
            "The paths did not start from the Born law, so the correlation includes their "
            "relaxation, which its errors do not: use start='born'."
        )
        notes.append(Note("fixed start", text))
    area, bias = integral(values, spacing), _bias_of_rows(values, spacing)
    errors[1, 1:] = np.hypot(errors[1, 1:], bias)
    if math.isinf(bias):
        area[1:] = errors[1, 1:] = np.nan
        text = (
            f"The rows are {_span_text(data, 1)} apart, too far to follow the correlation, so "
            "it has no integral: lower every or dt."
        )
        notes.append(Note("rows too far apart", text))
    columns = {
        "lag": data.spans(np.arange(len(values))),
        "estimate": values,
        "stderr": errors[0],
        "integral": area,
        "integral_stderr": errors[1],
    }
    warn_of(notes)
    return pl.DataFrame(columns, nan_to_null=True)
