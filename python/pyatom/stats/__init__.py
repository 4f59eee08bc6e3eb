"""Standard errors: across trajectories, and by blocking along a few."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from pyatom._base.advice import Advice
from pyatom._base.checks import Floats
from pyatom._base.notes import warn
from pyatom.stats import _frames
from pyatom.stats._estimator import Estimate, deviations, estimate

__all__ = ["across_trajectories", "blocking", "blocking_stderr", "bootstrap_stderr"]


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
    samples = _frames.present(_frames.read("values", values))[None]
    parts = deviations(samples, np.ones_like(samples))[1]
    return float(np.linalg.norm(parts)) if samples.size > 1 else None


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
        In the unit of the values; None if no such length leaves eight blocks. An `AccuracyWarning`
        gives any other reason for None.
    """
    rows: Floats = np.atleast_2d(_frames.read("series", series))
    if rows.ndim != 2:
        raise ValueError(
            f"series has shape {rows.shape}: give (samples,) or (trajectories, samples)"
        )
    error = _blocked("series", rows.ravel(), np.arange(len(rows)).repeat(rows.shape[1]))
    return None if np.isnan(error) else error


def _error(name: str, found: Estimate) -> float:
    """Return an error. That there are too few rows for one needs no warning."""
    if found.flaw in ("rare", "heavy tail"):
        warn(next(found.notes(name, Advice())).text)
    return float(found.error)


def _blocked(name: str, values: Floats, path: np.ndarray) -> float:
    """Return the blocking error of rows in order. Paths of unequal lengths are joined into one."""
    lengths = [length for length in np.bincount(path[~np.isnan(values)]) if length]
    paths = _frames.present(values).reshape(len(lengths) if len(set(lengths)) == 1 else 1, -1)
    if paths.shape[1] < 2:
        return np.nan
    return _error(name, estimate(paths.T, np.ones_like(paths.T)))


def _table(rows: list[tuple[Any, ...]], *more: str) -> pl.DataFrame:
    schema = {"quantity": pl.String, **dict.fromkeys(("estimate", "stderr", *more), pl.Float64)}
    # Polars' own fill_nan would hang in a forked process.
    cells = [[None if cell != cell else cell for cell in row] for row in rows]
    return pl.DataFrame(cells, schema=schema, orient="row")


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
        to the time nearest half way. In the frame's units. The error is made as in `Run.summary`,
        and an `AccuracyWarning` says why it is null where it would be falsely small.
    """
    found, rows = _frames.read_frame(frame, quantities), []
    path, whole, half = found.independent_paths()
    for name, values in found.columns.items():
        weights = np.where(np.isnan(values), 0, found.weights)
        terms = np.where(weights > 0, values, 0) * weights
        sums, counts = (np.bincount(path, x * whole)[None].astype(float) for x in (terms, weights))
        known = {"is_condition": name in found.conditions, "mean_exists": found.kind == "averages"}
        late = estimate(sums, counts, fewest=2, **known)
        median = pl.Series(sums[counts > 0] / counts[counts > 0]).median()
        early = terms.sum(where=half) / (weights.sum(where=half) or np.nan)
        rows.append((name, late.mean, _error(name, late), median, early))
    return _table(rows, "median", "first_half")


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
    found = _frames.read_frame(frame, quantities)
    order, path = found.series()
    rows = [
        (name, pl.Series(_frames.present(values)).mean(), _blocked(name, values[order], path))
        for name, values in found.columns.items()
    ]
    return _table(rows)
