"""An expression, evaluated on a run's rows as a table of times and trajectories."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from pyatom._base import checks, fork, limits
from pyatom._base.checks import Floats
from pyatom._engine.settings import LABELS
from pyatom._results import expressions
from pyatom._results.run_data import RunData
from pyatom.states._parts import madelung

# The error of a correlation takes fourth powers.
_LARGEST = 1e70
_BLOCK_VALUES = 2**18


@dataclass(frozen=True, eq=False)
class Observable(expressions.Quantity):
    """A quantity in the rows of one run."""

    data: RunData = field(kw_only=True)

    def blocks(self) -> Iterator[Floats]:
        """Yield the values as [time, trajectory], some times at once. NaN stands for null."""
        if not self.row_by_row:
            return whole_times([self._whole[0]], self.data)
        pieces = self.data.selected(self.sources or ["step"])
        return whole_times(map(self._evaluate, pieces), self.data)

    @property
    def mixes_trajectories(self) -> bool:
        """Whether a trajectory's values depend on the others, so that they are not independent."""
        return not self.row_by_row and self._whole[1]

    @cached_property
    def _whole(self) -> tuple[Floats, bool]:
        """Evaluate on all rows at once, and see whether single trajectories give the same."""
        count = self.data.settings.trajectories
        columns = [*dict.fromkeys((*self.sources, "trajectory"))]
        limits.require_memory(
            8 * int(self.data.row_counts.sum()) * (len(columns) + 4),
            f"{self.name} is not computed row by row, so it cannot be read in pieces, and",
            "work out its aggregates first and put them in as numbers, or use run.lazy()",
        )
        rows = pl.concat(self.data.selected(columns))
        values = self._evaluate(rows)
        if count == 1:
            return values, False
        close = {"rtol": 1e-9, "atol": 1e-12 * np.nanmax(np.abs(values), initial=0)}
        for path in (0, count // 2, count - 1):
            own = rows["trajectory"] == path
            try:
                alone = self._evaluate(rows.filter(own))
            except ValueError:
                return values, True
            if not np.allclose(alone, values[own.to_numpy()], equal_nan=True, **close):
                return values, True
        return values, False

    def _evaluate(self, rows: pl.DataFrame) -> Floats:
        series = self.evaluate(rows, "row", "pl.when(condition).then(value)").cast(pl.Float64)
        if not (series.abs() <= _LARGEST).all():
            raise ValueError(
                f"{self.name} holds NaN, infinity or a number past {_LARGEST:g}: make those rows "
                "null with .fill_nan(None) or pl.when(condition).then(value)"
            )
        return series.to_numpy()


def whole_times(pieces: Iterable[Floats], data: RunData) -> Iterator[Floats]:
    """Regroup consecutive rows as [time, trajectory, ...], with NaN after the end of a path.

    A piece may end within a time.
    """
    lengths, held, done = data.row_counts, list[Floats](), 0
    ordered = np.sort(lengths)
    for piece in pieces:
        held.append(piece)
        most = max(1, limits.rows_of(_BLOCK_VALUES, math.prod(piece.shape[1:])) // len(lengths))
        while done < data.times_kept:
            times = np.arange(done, min(done + most, data.times_kept))
            ends = np.cumsum(len(lengths) - ordered.searchsorted(times, "right"))
            if not (whole := int(ends.searchsorted(sum(map(len, held)), "right"))):
                break
            joined = held[0] if len(held) == 1 else np.concatenate(held)
            rows, held, done = joined[: ends[whole - 1]], [joined[ends[whole - 1] :]], done + whole
            shape = whole, len(lengths), *rows.shape[1:]
            if len(rows) == whole * len(lengths):
                yield rows.reshape(shape)
            else:
                block = np.full(shape, np.nan)
                block[times[:whole, None] < lengths] = rows
                yield block


def read(data: RunData, argument: str, value: object) -> list[Observable]:
    """Check a column's name or an expression, which may stand for several columns."""
    fork.refuse_if_unsafe()
    state, available = data.settings.state, data.available()
    known = (*LABELS, *state.report.columns, *madelung.names(state.space))
    if isinstance(value, str):
        value = pl.col(checks.choice(argument, value, known))
    everything: dict[str, Any] = {}
    if isinstance(value, pl.Expr):
        # This refuses columns that were not kept, and reads nothing yet.
        data.selected([name for name in value.meta.root_names() if name in known])
        # A selector does not say which columns it reads.
        if value.meta.has_multiple_outputs() or "cs." in str(value):
            everything = {"sources": available}
    kinds = dict.fromkeys(available, float) | {"trajectory": int, "step": int}
    found = expressions.read(argument, value, pl.Schema(kinds))
    return [Observable(**vars(own) | everything, data=data) for own in found]


def read_one(data: RunData, argument: str, value: object) -> Observable:
    """Check an argument that stands for one column."""
    return expressions.only(argument, read(data, argument, value))
