"""The samples in a user's array or frame, and which of its rows are independent."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from pyatom import units
from pyatom._base import checks, dimensioned, tabular
from pyatom._base.checks import Floats
from pyatom.states._atoms.atom import REPORT as ATOM

_LABELS = ("trajectory", "step", "t", "elapsed")
_TALLIES = ("capped", "crossings", "acceptance", "inner_steps")
_OF_AVERAGES, _OF_ROWS = {*ATOM.quantities, *_TALLIES}, {"step", *ATOM.columns}
# An atom has these in its rows alone, but a formula has them in its averages too.
_CARTESIAN = {"x", "y", "z"}
_OF_ATOMS = {*ATOM.quantities, *ATOM.columns} - {*_CARTESIAN, "V", "E"}
# The threshold of an autocorrelation, in standard errors. Chance passes it
# at one of a million lags about once in a million frames.
_SIGMAS = 7
_REMEDY = "keep the trajectory and step columns of run.trajectory, or all of run.running"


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


def present(samples: Floats) -> Floats:
    """Return the samples that are not missing."""
    return samples[~np.isnan(samples)]


def _varies(series: Floats) -> bool:
    return len(series) > 3 and bool(np.ptp(series) > 1e-9 * np.abs(series).max())


def _is_correlated(series: Floats, *, more_than_neighbours: bool = False) -> bool:
    """Say whether the autocorrelation at some lag is plainly above zero, or above that at lag 1."""
    if not _varies(series):
        return False
    x, size = (series - series.mean()) / np.ptp(series), 1 << (2 * len(series)).bit_length()
    # The second row gives the variance that the first would have if x were white noise.
    power = np.abs(np.fft.rfft([x, x * x], size)) ** 2
    products, variance = np.fft.irfft(power, size)[:, 1 : len(x) // 2 + 1]
    level = max(products[0], 0) if more_than_neighbours else 0
    return bool(np.any(products - level > _SIGMAS * np.sqrt(np.maximum(variance, 1e-9))))


class Samples(NamedTuple):
    """The columns of a frame that matter to its statistics."""

    columns: dict[str, Floats]
    conditions: set[str]  # the columns that were booleans
    path: np.ndarray | None  # each row's trajectory, counted from 0
    time: Floats | None  # its step, or else its time
    weights: Floats  # the time that each average covers, or else 1
    kind: str | None  # "rows" or "averages", if the names of the columns say so
    likely_kind: str | None  # for when the values do not say either

    def _order(self) -> np.ndarray:
        keys = [key for key in (self.time, self.path) if key is not None]
        return np.lexsort(keys) if keys else np.arange(len(self.weights))

    def _inferred_kind(self) -> str | None:
        """Tell rows from running averages at several times, by their values if not their names."""
        if self.kind is not None or self.time is None or not np.ptp(self.time):
            return self.kind
        # An average over no steps is null.
        if any(np.isfinite(values[self.time == 0]).any() for values in self.columns.values()):
            return "rows"
        gaps = np.diff(times := np.unique(self.time))
        even = np.mean(np.isclose(gaps, gaps.min(), rtol=1e-6, atol=0)) > 0.5
        if not even or (len(times) < 6 and np.isclose(times[0], gaps[0], rtol=1e-6, atol=0)):
            return "averages"
        converges = self.path is not None and self._converges(self.path, self.time)
        return "averages" if converges else self.likely_kind

    def _converges(self, path: np.ndarray, time: Floats) -> bool:
        """Say whether the values change ever less with time, as running averages do."""
        same = np.diff(path[order := self._order()]) == 0
        if len(times := time[order][1:][same]) < 2:
            return False
        early, late = times <= np.quantile(times, 1 / 3), times >= np.quantile(times, 2 / 3)
        ratio = np.median(times[late]) / np.median(times[early])
        varying = (values for values in self.columns.values() if _varies(present(values)))
        moves = (np.nan_to_num(np.abs(np.diff(values[order]))[same]) for values in varying)
        shrinking = (np.median(own[early]) > ratio**0.4 * np.median(own[late]) for own in moves)
        return bool(ratio >= 1.5 and all(shrinking))

    def independent_paths(self) -> tuple[np.ndarray, Any, Any]:
        """Number each row's path, and choose the rows of the whole and of its first half."""
        path, time, kind = self.path, self.time, self._inferred_kind()
        times = np.empty(0) if time is None else np.unique(time)
        each = np.arange(len(self.weights))
        if len(times) == 1 or (path is not None and np.bincount(path).max() == 1):
            return each, True, False
        if kind == "rows" and path is not None:
            return path, True, time is not None and time <= _middle(times, times[0])
        if time is None:
            series = [present(values[self._order()]) for values in self.columns.values()]
            # Sorting makes independent values look correlated.
            is_sorted = any(len({*np.sign(np.diff(own))} - {0}) == 1 for own in series)
            if not is_sorted and any(map(_is_correlated, series)):
                raise ValueError(f"frame has rows that are not independent: {_REMEDY}")
            return each, True, False
        if kind != "averages":
            what = (
                "rows of unknown trajectories" if kind else "what may be rows or running averages"
            )
            raise ValueError(f"frame holds {what}: {_REMEDY}")
        if path is not None and len(np.unique(path[time == times[-1]])) <= path.max():
            raise ValueError("frame has trajectories that end at different times: give one run")
        return each, time == times[-1], time == _middle(times, 0)

    def series(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the order that makes a series in time for each path, and the paths in it."""
        order = self._order()
        path = np.zeros(len(order), int) if self.path is None else self.path[order]
        if not (same := np.diff(path) == 0).any():
            return order, path
        if self._inferred_kind() == "averages":
            raise ValueError(
                "frame seems to hold averages, which are no series in time: use "
                "across_trajectories, or give run.trajectory with its step column"
            )
        if self.time is not None:
            if np.any(same & (np.diff(self.time[order]) == 0)):
                remedy = _REMEDY if self.path is None else "number each run's trajectories apart"
                raise ValueError(f"frame has several rows at one time: {remedy}")
        elif self.path is not None:
            # By step or by trajectory, the labels rise; shuffled, they fall at every other row.
            rounds = np.count_nonzero(np.diff(self.path) < 0) + 1
            if rounds > np.bincount(self.path).max() and rounds > self.path.max() + 1:
                raise ValueError(f"frame has rows in an unknown order: {_REMEDY}")
        elif any(
            _is_correlated(present(own), more_than_neighbours=True) for own in self.columns.values()
        ):
            raise ValueError(f"frame seems to mix the rows of several trajectories: {_REMEDY}")
        return order, path


def _middle(times: Floats, start: float) -> float:
    return float(times[np.abs(times[:-1] - (start + times[-1]) / 2).argmin()])


def _column_name(name: object, names: list[Any]) -> str:
    """Return the column that is meant. Only pyatom's own names are case-insensitive."""
    if isinstance(name, str):
        own = {known.lower(): known for known in _OF_AVERAGES | _OF_ROWS}
        for candidate in (name, own.get(checks.plain_text(name), name)):
            if candidate in names:
                return candidate
    options = checks.some([*map(str, names)], 40)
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


def read_frame(frame: Any, quantities: Sequence[str] | None) -> Samples:
    """Return the chosen columns of a frame, with the trajectory and time of each row."""
    if (table := tabular.table("frame", frame)) is None:
        raise ValueError("frame must be a polars or pandas frame with at least one row")
    of_atom = "T" not in table.names and not _OF_ATOMS.isdisjoint(table.names)
    if quantities is not None:
        names = [_column_name(name, table.names) for name in checks.listed(quantities)]
    elif of_atom or {"trajectory", "step", "T", *_CARTESIAN}.isdisjoint(table.names):
        names = [name for name in ATOM.quantities if name in table.names]
    else:  # a formula's coordinates may have any names
        names = [n for n in table.names if isinstance(n, str) and n not in (*_LABELS, *_TALLIES)]

    labels = [name for name in _LABELS if name in table.names]
    wanted = list(dict.fromkeys((*labels, *names)))
    fetched, columns = dict(zip(wanted, table.fetch(wanted), strict=True)), {}
    for name in names:
        try:
            columns[name] = read(f"frame[{name!r}]", fetched[name])
        except (TypeError, ValueError):
            # A column that nobody asked for may hold anything, such as text.
            if quantities is not None or name in (*ATOM.quantities, *_CARTESIAN, "T"):
                raise
    if not columns:
        raise ValueError("frame has no column to average: name some in quantities=")
    found = {name: _label(name, fetched[name]) for name in labels}
    shapes = {values.shape for values in (*columns.values(), *found.values())}
    if len(shapes) > 1 or len(shape := shapes.pop()) != 1 or shape == (0,):
        raise ValueError("frame must have at least one row, and one number in each row of a column")
    conditions = {n for n in columns if "bool" in str(getattr(fetched[n], "dtype", "")).lower()}

    time, weights = found.get("step", found.get("t")), np.ones(shape)
    telling = set(table.names) if of_atom else {"step", *_TALLIES}.intersection(table.names)
    votes = len(_OF_ROWS & telling) - len(_OF_AVERAGES & telling)
    likely = None if _CARTESIAN.isdisjoint(table.names) else "rows"
    kind = "rows" if votes > 0 else "averages" if votes else likely if time is None else None
    if "elapsed" in found and "inner_steps" in table.names:
        kind, weights = "averages", found["elapsed"]
        if time is not None:  # counted from the start, at any t0 and in either direction
            first, last = (weights[time == end].max() for end in (time.min(), time.max()))
            time = time - time.min() + first if first <= last else time.max() - time + last
    return Samples(columns, conditions, found.get("trajectory"), time, weights, kind, likely)
