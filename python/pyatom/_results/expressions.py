"""A user's column name or polars expression, checked against the table that it is to read."""

import contextlib
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

import numpy as np
import polars as pl

from pyatom._base import checks

Expression: TypeAlias = str | pl.Expr
T = TypeVar("T")

_LONGEST_TEXT = 200
_TIDYING = ((r'col\("(\w+)"\)', r"\1"), (r"dyn \w+: ", ""), (r"(?<![\w])\(([\w.-]+)\)", r"\1"))


@dataclass(frozen=True, eq=False)
class Quantity:
    """One result of an expression, which is a number or a boolean for each row."""

    name: str
    expression: Expression
    sources: tuple[str, ...]  # the columns that it reads
    kind: pl.DataType
    output: int = 0  # which of the expression's results it is
    row_by_row: bool = True

    @property
    def column(self) -> str | None:
        """The name of the column, if the expression is no more than one."""
        own = self.expression
        plain = isinstance(own, str) or own.meta.undo_aliases().meta.is_column()
        return self.sources[0] if plain else None

    def evaluate(self, table: pl.DataFrame, row: str, selection: str) -> pl.Series:
        """Return the values under no name, since polars reads some names as patterns."""
        if isinstance(self.expression, str):
            return table.get_column(self.expression).alias("")
        with _explained(self.name):
            series = table.select(self.expression).to_series(self.output).alias("")
        if len(series) == 1 and self.row_by_row:
            return series.new_from_index(0, table.height)
        if len(series) != table.height:
            raise ValueError(
                f"{self.name} does not give one value for each {row}: leave out the aggregate, and "
                f"select {row}s with {selection}"
            )
        return series


@contextlib.contextmanager
def _explained(name: str) -> Iterator[None]:
    """Turn an error of polars into one that names the expression."""
    try:
        yield
    except pl.exceptions.PolarsError as error:
        raise ValueError(f"{name} cannot be evaluated: {str(error).splitlines()[0]}") from error


def _text_of(expression: pl.Expr) -> str:
    """Write an expression as people would."""
    text = " ".join(str(expression).split())
    for pattern, plain in _TIDYING:
        text = re.sub(pattern, plain, text)
    text = re.sub(r"\.pow\(\[([\w.-]+)\]\)", r"^\1", text).replace("[", "(").replace("]", ")")
    # The outer brackets go, if they are a pair.
    depths = np.cumsum([(mark == "(") - (mark == ")") for mark in text])
    text = text[1:-1] if text[0] == "(" and depths[:-1].all() else text
    # A sum over many particles names every one of them.
    return text if len(text) <= _LONGEST_TEXT else f"{text[:50]} … {text[-30:]}"


def _is_row_by_row(schema: pl.Schema, expression: pl.Expr) -> bool:
    """Ask the optimiser, which filters before an expression only if rows do not see each other."""
    # The filter is on a column of its own, since one on the key of a window could pass the window.
    empty = pl.LazyFrame(schema={**schema, " ": pl.Float64})
    query = empty.with_columns(expression.name.prefix("new ")).filter(pl.col(" ") == 0)
    return query.explain().lstrip().startswith("WITH_COLUMNS")


def read(argument: str, value: object, schema: pl.Schema) -> Iterator[Quantity]:
    """Yield the results of a name or an expression, and refuse any that cannot be averaged."""
    if isinstance(value, str):
        name = checks.choice(argument, value, schema.names())
        yield Quantity(name, name, (name,), schema[name])
        return
    if not isinstance(value, pl.Expr):
        raise TypeError(
            f"{checks.shown(argument, value)} must be a column's name or a polars expression, "
            'such as pl.col("x") ** 2'
        )
    text, roots = _text_of(value), tuple(dict.fromkeys(value.meta.root_names()))
    if unknown := [name for name in roots if name not in schema]:
        known = checks.some(schema.names(), 40)
        raise ValueError(f"{text} reads {unknown[0]!r}, which is not among {known}")
    with _explained(text):
        results = pl.LazyFrame(schema=schema).select(value).collect_schema()
        row_by_row = _is_row_by_row(schema, value)
    # Polars calls r² "r", which would pass for a length.
    named = value.meta.is_column_selection() or not value.meta.undo_aliases().meta.eq(value)
    for output, (name, kind) in enumerate(results.items()):
        if not (kind.is_numeric() or kind == pl.Boolean):
            raise TypeError(f"{text} gives {kind}: it must give numbers or booleans")
        label = name if named else text if len(results) == 1 else f"{text}: {name}"
        sources = roots or (name,) * (name in schema)
        yield Quantity(label, value, sources, kind, output, row_by_row)


def listed(expression: object) -> list[object]:
    """Return one expression or several as a list."""
    if not (found := checks.listed(expression)):
        raise ValueError("expression is empty: give at least one")
    return found


def dimensions(quantities: Iterable[Quantity], of_column: Callable[[str], str]) -> dict[str, str]:
    """Return what each quantity measures, if it is a condition or no more than a known column."""
    return {
        own.name: kind
        for own in quantities
        if (kind := of_column(own.column) if own.column else "") or own.kind == pl.Boolean
    }


def only(argument: str, found: Sequence[T]) -> T:
    """Return the result of an argument that must have just one."""
    if len(found) != 1:
        raise ValueError(f"{argument} stands for {len(found)} columns: give one")
    return found[0]
