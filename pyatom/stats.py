"""Standard errors: across trajectories, and by blocking along a few."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from pyatom import _checks
from pyatom._checks import Floats
from pyatom.states.base import AVERAGES

__all__ = ["across_trajectories", "blocking", "blocking_stderr", "bootstrap_stderr"]

_FEWEST_BLOCKS = 8


def student_factor(samples: int) -> float:
    """Return how much to widen an error estimated from few samples, so that ±2 of it covers 95%.

    It is the expansion of Student's quantile in the degrees of freedom, divided by the normal's.
    """
    freedom = samples - 1
    return 1 + 5 / (4 * freedom) + 49 / (32 * freedom**2) + 183 / (128 * freedom**3)


def bootstrap_stderr(values: ArrayLike) -> float | None:
    """Return the bootstrap standard error of the mean of independent values.

    For a mean, the limit of endless resampling has a closed form, so no random numbers are drawn.

    Parameters
    ----------
    values : array_like

    Returns
    -------
    float or None
        In the unit of the values; None if there are fewer than two.
    """
    samples = _checks.array("values", values).ravel()
    return float(samples.std() / np.sqrt(samples.size)) if samples.size > 1 else None


def blocking_stderr(series: ArrayLike) -> float | None:
    """Return the standard error of the mean of correlated samples.

    Neighbours are averaged into ever longer blocks, until the length B satisfies B³ > 2Ng², where N
    counts the samples and g is how much blocking has raised the variance of the mean (Lee et al.,
    Phys. Rev. E 83, 066706).

    Parameters
    ----------
    series : array_like, shape (samples,) or (trajectories, samples)
        Evenly spaced in time.

    Returns
    -------
    float or None
        In the unit of the values; None if no such length leaves eight blocks.
    """
    blocks: Floats = np.atleast_2d(_checks.array("series", series))
    if blocks.ndim != 2:
        raise ValueError(
            f"series has shape {blocks.shape}: give (samples,) or (trajectories, samples)"
        )
    samples, length = blocks.size, 1
    if samples < _FEWEST_BLOCKS:
        return None
    naive = blocks.var(ddof=1) / samples
    if naive == 0:
        return 0.0
    while blocks.size >= _FEWEST_BLOCKS:
        # An odd block at the end is left out of the variance, but it is part of the mean.
        variance = blocks.var(ddof=1) * length / samples
        if length**3 > 2 * samples * max(1.0, variance / naive) ** 2:
            return float(np.sqrt(variance) * student_factor(blocks.size))
        pairs = blocks.shape[1] // 2
        blocks = blocks[:, : 2 * pairs].reshape(len(blocks), pairs, 2).mean(axis=2)
        length *= 2
    return None


def _quantities(frame: pl.DataFrame, quantities: Sequence[str] | None) -> list[str]:
    if not isinstance(frame, pl.DataFrame) or frame.is_empty():
        raise ValueError("frame must be a polars DataFrame with at least one row")
    if quantities is None:
        return [name for name in AVERAGES if name in frame.columns]
    return [
        _checks.choice("quantities", name, frame.columns) for name in _checks.listed(quantities)
    ]


def across_trajectories(
    frame: pl.DataFrame, quantities: Sequence[str] | None = None
) -> pl.DataFrame:
    """Summarise the averages of independent trajectories.

    Parameters
    ----------
    frame : polars.DataFrame
        ``run.running``, or ``run.averages``, which has no first half.
    quantities : list of str, optional
        By default, every average.

    Returns
    -------
    polars.DataFrame
        quantity, estimate, stderr (bootstrap), median, and first_half: the mean at the snapshot
        nearest half time. In the frame's units.
    """
    names, whole, half = _quantities(frame, quantities), frame, frame.clear()
    if "t" in frame.columns:
        times = frame["t"].unique().sort().to_numpy()
        whole = frame.filter(pl.col("t") == times[-1])
        if len(times) > 1:
            half = frame.filter(pl.col("t") == times[np.abs(times[:-1] - times[-1] / 2).argmin()])
    rows = [
        (
            name,
            whole[name].mean(),
            bootstrap_stderr(whole[name].drop_nulls()),
            whole[name].median(),
            half[name].mean(),
        )
        for name in names
    ]
    numbers = dict.fromkeys(("estimate", "stderr", "median", "first_half"), pl.Float64)
    return pl.DataFrame(rows, schema={"quantity": pl.String, **numbers}, orient="row")


def blocking(frame: pl.DataFrame, quantities: Sequence[str] | None = None) -> pl.DataFrame:
    """Average the rows of one or a few trajectories, allowing for their autocorrelation.

    This sees only the rows. Unlike `Run.summary`, it cannot know of a lobe they never visited.

    Parameters
    ----------
    frame : polars.DataFrame
        ``run.trajectory``, with any columns of your own.
    quantities : list of str, optional
        By default, the energies, r and b_phi.

    Returns
    -------
    polars.DataFrame
        quantity, estimate and stderr, null where the rows are too few. In the frame's units.
    """
    names = _quantities(frame, quantities)
    paths = frame.partition_by("trajectory") if "trajectory" in frame.columns else [frame]
    if len({path.height for path in paths}) > 1:
        raise ValueError("frame has trajectories of different lengths: give each the same steps")
    rows = [
        (name, frame[name].mean(), blocking_stderr([path[name].to_numpy() for path in paths]))
        for name in names
    ]
    schema = {"quantity": pl.String, "estimate": pl.Float64, "stderr": pl.Float64}
    return pl.DataFrame(rows, schema=schema, orient="row")
