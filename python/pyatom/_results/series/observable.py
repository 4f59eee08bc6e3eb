"""A user's polars expression, evaluated on a run's rows as a table of times and trajectories."""

import contextlib
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import polars as pl

from pyatom._base import checks, fork, limits
from pyatom._base.checks import Floats
from pyatom._engine.settings import LABELS
from pyatom._results.run_data import RunData

Expression: TypeAlias = str | pl.Expr

# The error of a correlation takes fourth powers.
_LARGEST = 1e70
_BLOCK_VALUES = 2**18
_TIDYING = ((r'col\("(\w+)"\)', r"\1"), (r"dyn \w+: ", ""), (r"(?<![\w])\(([\w.-]+)\)", r"\1"))


@dataclass(frozen=True, eq=False)
class Observable:
    """An expression that gives one number for each row."""

    data: RunData
    name: str
    expression: pl.Expr
    sources: tuple[str, ...]  # the columns that it reads
    output: int  # which of the expression's results it is
    kind: pl.DataType
    row_by_row: bool

    @property
    def column(self) -> str | None:
        """The name of the column, if the expression is no more than one."""
        plain = self.expression.meta.undo_aliases().meta.is_column()
        return self.sources[0] if plain else None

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
        with explained(self.name):
            series = rows.select(self.expression).to_series(self.output)
        if len(series) == 1 and self.row_by_row:
            series = series.new_from_index(0, rows.height)
        if len(series) != rows.height:
            raise ValueError(
                f"{self.name} does not give one value for each row: leave out the aggregate, and "
                "select rows with pl.when(condition).then(value)"
            )
        series = series.cast(pl.Float64)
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
    ordered, most = np.sort(lengths), max(1, _BLOCK_VALUES // len(lengths))
    for piece in pieces:
        held.append(piece)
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


@contextlib.contextmanager
def explained(name: str) -> Iterator[None]:
    """Turn an error of polars into one that names the expression."""
    try:
        yield
    except pl.exceptions.PolarsError as error:
        raise ValueError(f"{name} cannot be evaluated: {str(error).splitlines()[0]}") from error


def text_of(expression: pl.Expr) -> str:
    """Write an expression as people would."""
    text = " ".join(str(expression).split())
    for pattern, plain in _TIDYING:
        text = re.sub(pattern, plain, text)
    text = re.sub(r"\.pow\(\[([\w.-]+)\]\)", r"^\1", text).replace("[", "(").replace("]", ")")
    # The outer brackets go, if they are a pair.
    depths = np.cumsum([(mark == "(") - (mark == ")") for mark in text])
    return text[1:-1] if text[0] == "(" and depths[:-1].all() else text


def is_row_by_row(empty: pl.LazyFrame, expression: pl.Expr, probe: str = "step") -> bool:
    """Ask the optimiser, which filters before an expression only if rows do not see each other."""
    named = expression.name.prefix("new ")
    query = empty.with_columns(named).filter(pl.col(probe) == 0)
    return query.explain().lstrip().startswith("WITH_COLUMNS")


def outputs(expression: pl.Expr, schema: pl.Schema) -> Iterator[tuple[str, pl.DataType]]:
    """Yield the name and the type of each result, and refuse any that cannot be averaged."""
    text, meta = text_of(expression), expression.meta
    # Polars calls r² "r", which would pass for a length.
    named = meta.is_column_selection() or not meta.undo_aliases().meta.eq(expression)
    for name, kind in schema.items():
        if not (kind.is_numeric() or kind == pl.Boolean):
            raise TypeError(f"{text} gives {kind}: it must give numbers or booleans")
        yield name if named else text if len(schema) == 1 else f"{text}: {name}", kind


def read(data: RunData, argument: str, value: object) -> list[Observable]:
    """Check a column's name or an expression, which may stand for several columns."""
    fork.refuse_if_unsafe()
    data.require_rows()
    known = (*LABELS, *data.settings.state.report.columns)
    if isinstance(value, str):
        value = pl.col(checks.choice(argument, value, known))
    if not isinstance(value, pl.Expr):
        raise TypeError(
            f"{checks.shown(argument, value)} must be a column's name or a polars expression, "
            'such as pl.col("r") ** 2'
        )
    text, roots = text_of(value), tuple(dict.fromkeys(value.meta.root_names()))
    if unknown := [name for name in roots if name not in known]:
        raise ValueError(f"{text} reads {unknown[0]!r}, which is not among {', '.join(known)}")
    data.recipes(roots)
    selects = value.meta.has_multiple_outputs() or "cs." in str(value)
    sources = data.available() if selects else roots
    whole_numbers = {"trajectory": pl.Int64, "step": pl.Int64}
    empty = pl.LazyFrame(schema=dict.fromkeys(data.available(), pl.Float64) | whole_numbers)
    with explained(text):
        schema = empty.select(value).collect_schema()
        row_by_row = is_row_by_row(empty, value)
    return [
        Observable(data, name, value, sources, output, kind, row_by_row)
        for output, (name, kind) in enumerate(outputs(value, schema))
    ]


def read_one(data: RunData, argument: str, value: object) -> Observable:
    """Check an argument that stands for one column."""
    if len(found := read(data, argument, value)) != 1:
        raise ValueError(f"{argument} stands for {len(found)} columns: give one")
    return found[0]
