"""Standard errors: across trajectories, and by blocking along a few."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from pyatom._base.checks import Floats
from pyatom.stats import _samples
from pyatom.stats._blocking import FEWEST_BLOCKS, reblock

__all__ = ["across_trajectories", "blocking", "blocking_stderr", "bootstrap_stderr"]

_REMEDY = "keep the trajectory and step columns of run.trajectory, or all of run.running"


def student_factor(samples: int) -> float:
    """Return how much to widen an error estimated from few samples, so that ±2 of it covers 95%.

    It is Fisher's expansion of Student's quantile in the degrees of freedom, over the normal's.
    """
    freedom = samples - 1
    return 1 + 5 / (4 * freedom) + 49 / (32 * freedom**2) + 183 / (128 * freedom**3)


def share_stderr(share: Any, count: Any) -> Any:
    """Return the error of the share of some independent paths for which a condition holds.

    It is Agresti and Coull's, since what no path did is not known to be impossible.
    """
    centre = (share * count + 2) / (count + 4)
    return np.sqrt(centre * (1 - centre) / (count + 4))


def _drop_nan(samples: Floats) -> Floats:
    return samples[~np.isnan(samples)]


def bootstrap_stderr(values: ArrayLike) -> float | None:
    """Return the bootstrap standard error of the mean of independent values.

    For a mean, the limit of endless resampling has a closed form, so no random numbers are drawn.

    Parameters
    ----------
    values : array_like
        Numbers or booleans. Null and masked values are left out.

    Returns
    -------
    float or None
        In the unit of the values; None if there are fewer than two.
    """
    samples = _drop_nan(_samples.read("values", values))
    return float(samples.std() / np.sqrt(samples.size)) if samples.size > 1 else None


def blocking_stderr(series: ArrayLike) -> float | None:
    """Return the standard error of the mean of correlated samples.

    This is the blocking method of Flyvbjerg and Petersen. Neighbours are averaged into ever longer
    blocks, until the length B satisfies B³ > 2Ng², where N counts the samples and g is how much
    blocking has raised the variance of the mean (Lee et al., Phys. Rev. E 83, 066706).

    Parameters
    ----------
    series : array_like, shape (samples,) or (trajectories, samples)
        Numbers or booleans, evenly spaced in time. Null and masked values are left out.

    Returns
    -------
    float or None
        In the unit of the values; None if no such length leaves eight blocks.
    """
    blocks: Floats = np.atleast_2d(_samples.read("series", series))
    if blocks.ndim != 2:
        raise ValueError(
            f"series has shape {blocks.shape}: give (samples,) or (trajectories, samples)"
        )
    return _blocked(_as_paths(blocks.ravel(), np.arange(len(blocks)).repeat(blocks.shape[1])))


def _as_paths(values: Floats, path: np.ndarray) -> Floats:
    """Return a row for each path. Paths of unequal lengths are joined end to end, into one."""
    present = ~np.isnan(values)
    lengths = np.unique(path[present], return_counts=True)[1]
    kept = values[present]
    return kept.reshape(len(lengths), -1) if len(set(lengths)) == 1 else kept[None]


def _blocked(paths: Floats) -> float | None:
    """Return the blocking error of the mean of [trajectory, time]."""
    if paths.size < FEWEST_BLOCKS:
        return None
    if np.ptp(paths) == 0:
        return 0.0
    blocks, independent = reblock((paths - paths.mean()).T[..., None] / paths.size, [0])
    error = np.sqrt(len(blocks) * blocks.var(ddof=1)) * student_factor(len(blocks))
    return float(error) if independent else None


def _series(values: Floats) -> pl.Series:
    return pl.Series(_drop_nan(values))


def _weighted(values: Floats, weights: Floats | None) -> pl.Series:
    """Return values with the mean and the error of the weighted mean, by the delta method."""
    if weights is None or not (weights := weights[~np.isnan(values)]).any():
        return _series(values)
    mean = np.average(values := _drop_nan(values), weights=weights)
    return pl.Series(mean + (values - mean) * weights / weights.mean())


def _summarise_averages(
    found: _samples.Samples, whole: Any = slice(None), half: Any = slice(0)
) -> list[tuple[Any, ...]]:
    """Summarise two choices of rows, each of one average for each trajectory."""
    rows = []
    for name, values in found.columns.items():
        late, early = (
            _weighted(values[own], None if found.weights is None else found.weights[own])
            for own in (whole, half)
        )
        median = _series(values[whole]).median()
        error = bootstrap_stderr(late)
        if error is not None and name in found.conditions and found.weights is None:
            error = share_stderr(late.mean(), len(late))
        rows.append((late.mean(), error, median, early.mean()))
    return rows


def _summarise_rows(values: Floats, path: np.ndarray, half: Floats) -> tuple[Any, ...]:
    """Pool the rows, and take the error from the trajectories, each weighted by its rows."""
    present = ~np.isnan(values)
    counts = np.bincount(path[present])
    totals = np.bincount(path[present], values[present])[counts > 0]
    counts, mean, error = counts[counts > 0], _series(values).mean(), None
    if len(counts) > 1:
        error = np.linalg.norm(totals - counts * totals.sum() / counts.sum()) / counts.sum()
    return mean, error, _series(totals / counts).median(), _series(half).mean()


def _require_independent(found: _samples.Samples) -> None:
    """Refuse a frame with no times if its rows are not one for each trajectory."""
    order = found.order()
    series = [_drop_nan(values[order]) for values in found.columns.values()]
    is_sorted = any(
        np.ptp(values) > 0 and (np.all(np.diff(values) >= 0) or np.all(np.diff(values) <= 0))
        for values in series
        if len(values)
    )
    if not is_sorted and any(map(_samples.is_correlated, series)):
        raise ValueError(f"frame has rows that are not independent: {_REMEDY}")


def across_trajectories(frame: Any, quantities: Sequence[str] | None = None) -> pl.DataFrame:
    """Summarise the averages of independent trajectories.

    Parameters
    ----------
    frame : polars or pandas frame
        ``run.running``; ``run.averages``, which has no first half; or rows of ``run.trajectory``
        or ``run.lazy()``, which are all averaged, and may be filtered or in any order.
        Averages of paths that ended early are weighted by their column ``elapsed``.
    quantities : list of str, optional
        By default, an atom's averages, or every numeric column of a formula's frame but its labels
        and tallies. Booleans give a share, and nulls are left out.

    Returns
    -------
    polars.DataFrame
        quantity, estimate, stderr, median (of the trajectories' means), and first_half: the mean up
        to the time nearest half way. In the frame's units. The error is the bootstrap's, but a
        share of the trajectories has Agresti and Coull's, as in `Run.expect`.
    """
    found = _samples.read_frame(frame, quantities)
    path, time, columns = found.path, found.time, found.columns
    times = np.empty(0) if time is None else np.unique(time)
    kind = found.infer_kind() if len(times) > 1 else found.kind
    if len(times) == 1 or (path is not None and np.bincount(path).max() == 1):
        rows = _summarise_averages(found)
    elif kind == "rows" and path is not None:
        early = np.zeros(len(path), bool)
        if time is not None:
            early = time <= times[np.abs(times[:-1] - (times[0] + times[-1]) / 2).argmin()]
        rows = [_summarise_rows(values, path, values[early]) for values in columns.values()]
    elif time is None:
        _require_independent(found)
        rows = _summarise_averages(found)
    elif kind == "averages":
        last = time == times[-1]
        if path is not None and len(np.unique(path[last])) <= path.max():
            raise ValueError("frame has trajectories that end at different times: give one run")
        half = time == times[np.abs(times[:-1] - times[-1] / 2).argmin()]
        rows = _summarise_averages(found, last, half)
    else:
        what = "rows of unknown trajectories" if kind else "what may be rows or running averages"
        raise ValueError(f"frame holds {what}: {_REMEDY}")
    numbers = dict.fromkeys(("estimate", "stderr", "median", "first_half"), pl.Float64)
    named = [(name, *row) for name, row in zip(columns, rows, strict=True)]
    return pl.DataFrame(named, schema={"quantity": pl.String, **numbers}, orient="row")


def _require_series(found: _samples.Samples, order: np.ndarray, path: np.ndarray) -> None:
    """Refuse a frame whose rows cannot be put into one series in time for each trajectory."""
    same = np.diff(path) == 0
    if not same.any():
        return
    several = found.time is not None and np.ptp(found.time) > 0
    if (found.infer_kind() if several else found.kind) == "averages":
        raise ValueError(
            "frame seems to hold averages, which are no series in time: use across_trajectories, "
            "or give run.trajectory with its step column"
        )
    if found.time is not None:
        if np.any(same & (np.diff(found.time[order]) == 0)):
            remedy = _REMEDY if found.path is None else "number each run's trajectories apart"
            raise ValueError(f"frame has several rows at one time: {remedy}")
    elif found.path is not None:
        # By step or by trajectory, the labels rise; shuffled, they fall at every other row.
        rounds = np.count_nonzero(np.diff(found.path) < 0) + 1
        if rounds > np.bincount(found.path).max() and rounds > found.path.max() + 1:
            raise ValueError(f"frame has rows in an unknown order: {_REMEDY}")
    elif any(_samples.is_interleaved(_drop_nan(values)) for values in found.columns.values()):
        raise ValueError(f"frame seems to mix the rows of several trajectories: {_REMEDY}")


def blocking(frame: Any, quantities: Sequence[str] | None = None) -> pl.DataFrame:
    """Average the rows of one or a few trajectories, allowing for their autocorrelation.

    This sees only the rows. Unlike `Run.summary`, it cannot know of a lobe they never visited.

    Parameters
    ----------
    frame : polars or pandas frame
        ``run.trajectory`` or ``run.lazy()``, with any columns of your own. With its trajectory and
        step columns, it may be filtered or in any order.
    quantities : list of str, optional
        By default, an atom's energies, r and b_phi, or every numeric column of a formula's rows
        but their labels. Booleans give a share, and nulls are left out.

    Returns
    -------
    polars.DataFrame
        quantity, estimate and stderr, null where the rows are too few. In the frame's units.
    """
    found = _samples.read_frame(frame, quantities)
    order = found.order()
    path = np.zeros(len(order), int) if found.path is None else found.path[order]
    _require_series(found, order, path)
    rows = [
        (name, _series(values).mean(), _blocked(_as_paths(values[order], path)))
        for name, values in found.columns.items()
    ]
    schema = {"quantity": pl.String, "estimate": pl.Float64, "stderr": pl.Float64}
    return pl.DataFrame(rows, schema=schema, orient="row")
