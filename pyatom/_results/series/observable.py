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
        count = self.data.settings.trajectories
        if not self.row_by_row:
            yield self._whole[0].reshape(-1, count)
            return
        pieces = self.data.selected(self.sources or ["step"])
        yield from whole_times(map(self._evaluate, pieces), count)

    @property
    def mixes_trajectories(self) -> bool:
        """Whether a trajectory's values depend on the others, so that they are not independent."""
        return not self.row_by_row and self._whole[1]

    @cached_property
    def _whole(self) -> tuple[Floats, bool]:
        """Evaluate on all rows at once, and see whether single trajectories give the same."""
        count, columns = self.data.settings.trajectories, [*dict.fromkeys((*self.sources, "step"))]
        limits.require_memory(
            8 * self.data.times_kept * count * (len(columns) + 4),
            f"{self.name} is not computed row by row, so it cannot be read in pieces, and",
            "work out its aggregates first and put them in as numbers, or use run.lazy()",
        )
        rows = pl.concat(self.data.selected(columns))
        values = self._evaluate(rows)
        if count == 1:
            return values, False
        close = {"rtol": 1e-9, "atol": 1e-12 * np.nanmax(np.abs(values), initial=0)}
        for path in (0, count // 2, count - 1):
            try:
                alone = self._evaluate(rows.gather_every(count, path))
            except ValueError:
                return values, True
            if not np.allclose(alone, values[path::count], equal_nan=True, **close):
                return values, True
        return values, False

    def _evaluate(self, rows: pl.DataFrame) -> Floats:
        with _explained(self.name):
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


def whole_times(pieces: Iterable[Floats], trajectories: int) -> Iterator[Floats]:
    """Regroup consecutive rows as [time, trajectory, ...]. A piece may end within a time."""
    held: list[Floats] = []
    for piece in pieces:
        held.append(piece)
        if whole := sum(map(len, held)) // trajectories * trajectories:
            rows = np.concatenate(held)
            held = [rows[whole:]]
            yield rows[:whole].reshape(-1, trajectories, *rows.shape[1:])


@contextlib.contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except pl.exceptions.PolarsError as error:
        raise ValueError(f"{name} cannot be evaluated: {str(error).splitlines()[0]}") from error


def _text(expression: pl.Expr) -> str:
    text = " ".join(str(expression).split())
    for pattern, plain in _TIDYING:
        text = re.sub(pattern, plain, text)
    text = re.sub(r"\.pow\(\[([\w.-]+)\]\)", r"^\1", text).replace("[", "(").replace("]", ")")
    # The outer brackets go, if they are a pair.
    depths = np.cumsum([(mark == "(") - (mark == ")") for mark in text])
    return text[1:-1] if text[0] == "(" and depths[:-1].all() else text


def _is_row_by_row(empty: pl.LazyFrame, expression: pl.Expr) -> bool:
    """Ask the optimiser, which filters before an expression only if rows do not see each other."""
    named = expression.name.prefix("new ")
    query = empty.with_columns(named).filter(pl.col("step") == 0)
    return query.explain().lstrip().startswith("WITH_COLUMNS")


def read(data: RunData, argument: str, value: object) -> list[Observable]:
    """Check a column's name or an expression, which may stand for several columns."""
    fork.refuse_if_unsafe()
    data.require_rows()
    known = (*LABELS, *data.settings.state.wave.columns)
    if isinstance(value, str):
        value = pl.col(checks.choice(argument, value, known))
    if not isinstance(value, pl.Expr):
        raise TypeError(
            f"{checks.shown(argument, value)} must be a column's name or a polars expression, "
            'such as pl.col("r") ** 2'
        )
    text, roots = _text(value), tuple(dict.fromkeys(value.meta.root_names()))
    if unknown := [name for name in roots if name not in known]:
        raise ValueError(f"{text} reads {unknown[0]!r}, which is not among {', '.join(known)}")
    data.recipes(roots)
    selects = value.meta.has_multiple_outputs() or "cs." in str(value)
    sources = data.available() if selects else roots
    whole_numbers = {"trajectory": pl.Int64, "step": pl.Int64}
    empty = pl.LazyFrame(schema=dict.fromkeys(data.available(), pl.Float64) | whole_numbers)
    with _explained(text):
        schema = empty.select(value).collect_schema()
        row_by_row = _is_row_by_row(empty, value)
    # Polars calls r² "r", which would pass for a length.
    named = value.meta.is_column_selection() or not value.meta.undo_aliases().meta.eq(value)
    found = []
    for output, (name, kind) in enumerate(schema.items()):
        if not (kind.is_numeric() or kind == pl.Boolean):
            raise TypeError(f"{text} gives {kind}: it must give numbers or booleans")
        if not named:
            name = text if len(schema) == 1 else f"{text}: {name}"
        found.append(Observable(data, name, value, sources, output, kind, row_by_row))
    return found


def read_one(data: RunData, argument: str, value: object) -> Observable:
    """Check an argument that stands for one column."""
    if len(found := read(data, argument, value)) != 1:
        raise ValueError(f"{argument} stands for {len(found)} columns: give one")
    return found[0]
