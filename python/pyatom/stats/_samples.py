"""Samples for `pyatom.stats`: what is missing from them, and what kind of frame holds them."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import polars as pl

from pyatom import units
from pyatom._base import checks, dimensioned, tabular
from pyatom._base.checks import Floats
from pyatom.states._atoms.atom import REPORT

_LABELS = ("trajectory", "step", "t", "elapsed")
_TALLIES = ("capped", "crossings", "acceptance", "inner_steps")
_OF_AVERAGES = {*REPORT.quantities, *_TALLIES}
_OF_ROWS = {"step", *REPORT.columns}
# An atom has these in its rows alone, but a formula has them in its averages too.
_CARTESIAN = {"x", "y", "z"}
_OF_ATOMS = {*REPORT.quantities, *REPORT.columns} - {*_CARTESIAN, "V", "E"}
# The threshold of an autocorrelation, in standard errors. Chance passes it
# at one of a million lags about once in a million frames.
_SIGMAS = 7


def read(name: str, value: Any) -> Floats:
    """Return samples as floats, with NaN for each that is null or masked, and booleans as 0 or 1.

    Quantities keep their numbers, so they must all have one unit.
    """
    found_units = set()

    def floats(item: Any) -> Any:
        if item is None or item is np.ma.masked:
            return np.nan
        if isinstance(item, list | tuple) and not {*map(type, item)} <= {float, int, bool}:
            return [floats(inner) for inner in item]
        found_units.add(str(unit := dimensioned.unit_of(item)))
        item = item if unit is None else dimensioned.numbers(item)
        values = np.asarray(item)
        if isinstance(item, pl.Series):
            missing = item.is_null().to_numpy()
        elif hasattr(item, "isna"):  # pandas, where NaN is how a value is missing
            missing = np.asarray(item.isna())
        else:
            missing = np.broadcast_to(getattr(item, "mask", False), values.shape)
        if values.dtype.kind == "O" and values.ndim:
            return floats(np.where(missing, np.array(None), values).tolist())
        kept = values[~missing]
        samples = np.full(values.shape, np.nan)
        if kept.dtype.kind not in "biuf":
            raise TypeError(f"{checks.shown(name, value)} must be an array of real numbers")
        samples[~missing] = checks.array(name, kept.astype(float))
        return samples

    nested = floats(value)
    if len(found_units) > 1:
        raise ValueError(f"{name} mixes units: convert all its values to one")
    try:
        return np.asarray(nested, dtype=float)
    except ValueError:
        raise TypeError(f"{name} has rows of different lengths: give an array") from None


def _lagged_products(series: Floats) -> tuple[Floats, Floats]:
    """Return Σ x[i]·x[i + lag] about the mean for lags from 1, and its variance if x is white."""
    x, size = series - series.mean(), 1 << (2 * len(series)).bit_length()
    x = x / np.abs(x).max()
    power = np.abs(np.fft.rfft([x, x * x], size)) ** 2
    products, variance = np.fft.irfft(power, size)[:, 1 : len(x) // 2 + 1]
    return products, np.maximum(variance, 1e-9)


def _varies(series: Floats) -> bool:
    return len(series) > 3 and bool(np.ptp(series) > 1e-9 * np.abs(series).max())


def is_correlated(series: Floats) -> bool:
    """Say whether values plainly depend on earlier ones, and not just because they were sorted."""
    if not _varies(series):
        return False
    products, variance = _lagged_products(series)
    return bool(np.any(products > _SIGMAS * np.sqrt(variance)))


def is_interleaved(series: Floats) -> bool:
    """Say whether values resemble a later one more than their neighbour, as mixed paths do."""
    if not _varies(series):
        return False
    products, variance = _lagged_products(series)
    return bool(np.any(products - max(products[0], 0) > _SIGMAS * np.sqrt(variance)))


class Samples(NamedTuple):
    """The columns of a frame that matter to its statistics."""

    columns: dict[str, Floats]
    path: np.ndarray | None  # each row's trajectory, counted from 0
    time: Floats | None  # its step, or else its time
    kind: Literal["rows", "averages"] | None  # None where the names do not say
    likely_kind: Literal["rows"] | None  # for when the values do not say either
    conditions: frozenset[str]  # the columns that were booleans
    weights: Floats | None = None  # the time that each average covers

    def order(self) -> np.ndarray:
        """Return the indices of the rows, by trajectory and then by time."""
        count = len(next(iter(self.columns.values())))
        keys = [key for key in (self.time, self.path) if key is not None]
        return np.lexsort(keys) if keys else np.arange(count)

    def infer_kind(self) -> Literal["rows", "averages"] | None:
        """Tell rows from running averages at several times, by their values if not their names."""
        if self.kind is not None or self.time is None:
            return self.kind
        start = self.time == 0
        # An average over no steps is null.
        if any(np.isfinite(values[start]).any() for values in self.columns.values()):
            return "rows"
        times = np.unique(self.time)
        gaps = np.diff(times)
        even = np.mean(np.isclose(gaps, gaps.min(), rtol=1e-6, atol=0)) > 0.5
        if not even or (len(times) < 6 and np.isclose(times[0], gaps[0], rtol=1e-6, atol=0)):
            return "averages"
        return "averages" if self.path is not None and self._converges() else self.likely_kind

    def _converges(self) -> bool:
        """Say whether the values change ever less with time, as running averages do."""
        assert self.time is not None
        assert self.path is not None
        order = self.order()
        same = np.diff(self.path[order]) == 0
        times = self.time[order][1:][same]
        if len(times) < 2:
            return False
        early, late = times <= np.quantile(times, 1 / 3), times >= np.quantile(times, 2 / 3)
        expected, shrinking = np.median(times[late]) / np.median(times[early]), []
        for values in self.columns.values():
            if _varies(values[np.isfinite(values)]):
                moves = np.nan_to_num(np.abs(np.diff(values[order]))[same])
                shrinking.append(np.median(moves[early]) > expected**0.4 * np.median(moves[late]))
        return bool(expected >= 1.5 and all(shrinking))


def _column_name(name: object, names: list[Any]) -> str:
    """Return the column that is meant. Only pyatom's own names are case-insensitive."""
    if isinstance(name, str):
        if name in names:
            return name
        for own in (_OF_AVERAGES | _OF_ROWS).intersection(names):
            if own.lower() == checks.plain_text(name):
                return str(own)
    options = ", ".join(map(str, names))
    raise ValueError(f"{checks.shown('quantities', name)} is not known: choose from {options}")


def _label(name: str, column: Any) -> np.ndarray:
    if name != "trajectory":
        return units.read_array(f"frame[{name!r}]", column, "time")
    try:
        labels = np.asarray(column)
        if np.any(labels != labels):
            raise TypeError
        return np.unique(labels, return_inverse=True)[1]
    except TypeError:
        raise ValueError("frame has rows with no trajectory: leave them out") from None


def _time_passed(t: Floats, elapsed: Floats) -> Floats:
    """Return the time since the start, for running averages from any t0 and in either direction."""
    first, last = (elapsed[t == end].max() for end in (t.min(), t.max()))
    return np.asarray(t - t.min() + first if first <= last else t.max() - t + last)


def read_frame(frame: Any, quantities: Sequence[str] | None) -> Samples:
    """Return the chosen columns of a frame, with the trajectory and time of each row."""
    if (table := tabular.table("frame", frame)) is None:
        raise ValueError("frame must be a polars or pandas frame with at least one row")
    of_atom = "T" not in table.names and not _OF_ATOMS.isdisjoint(table.names)
    if quantities is not None:
        names = [_column_name(name, table.names) for name in checks.listed(quantities)]
    elif of_atom or {"trajectory", "step", "T", *_CARTESIAN}.isdisjoint(table.names):
        names = [name for name in REPORT.quantities if name in table.names]
    else:  # a formula's coordinates may have any names
        names = [n for n in table.names if isinstance(n, str) and n not in (*_LABELS, *_TALLIES)]
    telling_names = set(table.names) if of_atom else {"step", *_TALLIES}.intersection(table.names)
    of_rows = len((_OF_ROWS - _OF_AVERAGES) & telling_names)
    of_averages = len((_OF_AVERAGES - _OF_ROWS) & telling_names)
    kind: Any = None if of_rows == of_averages else "rows" if of_rows > of_averages else "averages"
    likely_kind: Any = None if _CARTESIAN.isdisjoint(table.names) else "rows"

    labels = [name for name in _LABELS if name in table.names]
    wanted = list(dict.fromkeys((*labels, *names)))
    fetched = dict(zip(wanted, table.fetch(wanted), strict=True))
    columns = {}
    for name in names:
        try:
            columns[name] = read(f"frame[{name!r}]", fetched[name])
        except (TypeError, ValueError):
            # A column that nobody asked for may hold anything, such as text.
            if quantities is not None or name in (*REPORT.quantities, *_CARTESIAN, "T"):
                raise
    if not columns:
        raise ValueError("frame has no column to average: name some in quantities=")
    found = {name: _label(name, fetched[name]) for name in labels}
    shapes = {values.shape for values in (*columns.values(), *found.values())}
    if len(shapes) > 1 or len(shape := shapes.pop()) != 1 or shape == (0,):
        raise ValueError("frame must have at least one row, and one number in each row of a column")
    conditions = frozenset(
        name for name in columns if "bool" in str(getattr(fetched[name], "dtype", "")).lower()
    )
    time = found.get("step", found.get("t"))
    if time is None:
        kind = kind or likely_kind
    if (elapsed := found.get("elapsed")) is not None and "inner_steps" in table.names:
        time = None if time is None else _time_passed(time, elapsed)
        return Samples(
            columns, found.get("trajectory"), time, "averages", None, conditions, elapsed
        )
    return Samples(columns, found.get("trajectory"), time, kind, likely_kind, conditions)
