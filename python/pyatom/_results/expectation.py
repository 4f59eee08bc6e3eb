"""Means over the paths of their outcomes, with the reasons not to trust them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from pyatom import stats, units
from pyatom._base import checks, fork
from pyatom._base.checks import Floats
from pyatom._base.notes import Note
from pyatom._engine.ensemble import Ensemble
from pyatom._engine.settings import Settings
from pyatom._results import outcomes, passage_summary
from pyatom._results.series import observable
from pyatom._results.series.reliability import Statistic, withheld

_SCHEMA = {"quantity": pl.String, "estimate": pl.Float64, "stderr": pl.Float64, "count": pl.Int64}


class Values(NamedTuple):
    """An expression's value for each path."""

    name: str
    series: pl.Series  # with no name, which polars might read as a pattern
    sources: list[str]  # the columns that it reads
    row_by_row: bool = True


def _evaluate(table: pl.DataFrame, expression: pl.Expr) -> list[pl.Series]:
    with observable.explained(text := observable.text_of(expression)):
        found = table.select(expression)
        # A comparison with a stop's name is null where nothing stopped the path, yet has an answer.
        if "stopped" in expression.meta.root_names() and found.height == table.height:
            named = table.with_columns(pl.col("stopped").fill_null("")).select(expression)
            pairs = zip(found.get_columns(), named.get_columns(), strict=True)
            found = pl.DataFrame([own.zip_with(own.is_not_null(), other) for own, other in pairs])
    if found.height != table.height:
        raise ValueError(
            f"{text} does not give one value for each path: leave out the aggregate, and select "
            "paths with given="
        )
    return found.get_columns()


def read(table: pl.DataFrame, argument: str, value: object) -> list[Values]:
    """Evaluate a column's name, which is never a pattern, or an expression of the outcomes."""
    known = ", ".join(table.columns)
    if isinstance(value, str):
        if value not in table.columns:
            raise ValueError(f"{checks.shown(argument, value)} is not known: choose from {known}")
        if value == "stopped":
            raise TypeError('stopped holds names: compare it, as in pl.col("stopped") == "left"')
        return [Values(value, table.get_column(value).alias(""), [value])]
    if not isinstance(value, pl.Expr):
        raise TypeError(
            f"{checks.shown(argument, value)} must be a column's name or a polars expression, "
            'such as pl.col("t_end") < 1'
        )
    roots = [*dict.fromkeys(value.meta.root_names())]
    if unknown := [name for name in roots if name not in table.columns]:
        text = observable.text_of(value)
        raise ValueError(f"{text} reads {unknown[0]!r}, which is not among {known}")
    found = _evaluate(table, value)
    schema = pl.Schema({own.name: own.dtype for own in found})
    row_by_row = observable.is_row_by_row(pl.LazyFrame(schema=table.schema), value, "trajectory")
    pairs = zip(observable.outputs(value, schema), found, strict=True)
    return [
        Values(name, own.alias(""), roots or [own.name], row_by_row) for (name, _), own in pairs
    ]


def read_one(table: pl.DataFrame, argument: str, value: object) -> Values:
    """Evaluate an argument that stands for one column."""
    if len(found := read(table, argument, value)) != 1:
        raise ValueError(f"{argument} stands for {len(found)} columns: give one")
    return found[0]


def _undefined(table: pl.DataFrame, values: Values, chosen: pl.Series) -> Iterator[Note]:
    """Say if an observable that an expression reads is NaN, which polars takes for the largest."""
    for name in values.sources:
        column = table.get_column(name, default=pl.Series([], dtype=pl.Int8)).alias("")
        if column.dtype.is_float() and (count := column.filter(chosen).is_nan().sum()):
            text = (
                f"{name} is NaN for {count:,} paths, which went where its function is undefined: "
                "define it there, or leave them out with given=."
            )
            yield Note("undefined", text, ())


def read_given(table: pl.DataFrame, given: object) -> tuple[pl.Series, list[Note]]:
    """Return which paths a condition selects."""
    every = pl.repeat(True, table.height, eager=True)
    if given is None:
        return every, []
    condition = read_one(table, "given", given)
    if condition.series.dtype != pl.Boolean:
        raise TypeError(
            f'given must be a condition, such as pl.col("t_end") < 1, not {condition.name}'
        )
    chosen = condition.series.fill_null(False)
    notes = [*_undefined(table, condition, chosen)]
    if unknown := condition.series.null_count():
        text = (
            f"{condition.name} is null for {unknown:,} of {table.height:,} paths, as where a clock "
            "never started, and they are left out."
        )
        notes.append(Note("read given", text, ()))
    return chosen, notes


def _of_run(settings: Settings, ensemble: Ensemble) -> Iterator[Note]:
    """Yield the notes that hold for any mean over the paths."""
    if not ensemble.complete:
        yield Note(
            "of run",
            "The run is incomplete, so its paths have not been followed to their ends.",
            (),
        )
    elif settings.stop and (waiting := len(ensemble.live)):
        text = (
            f"{waiting:,} of {settings.trajectories:,} paths ran out of time after "
            f"{units.time_text(ensemble.lived.max())}, so means leave out what they would do "
            "later. Their `stopped` is null: follow them for longer if they can still arrive."
        )
        yield Note("of run", text, ())
    yield from outcomes.unreliable(settings, ensemble, ())


def _error(name: str, numbers: Floats, *, is_share: bool) -> tuple[float, list[Note]]:
    count = len(numbers)
    if count < passage_summary.FEWEST:
        text = (
            f"Too few paths for an honest error: the mean of {name} rests on {count}, and needs "
            f"{passage_summary.FEWEST}."
        )
        return math.nan, [Note("error", text, (), withholds=True)]
    if is_share:
        return float(stats.share_stderr(numbers.mean(), count)), []
    if passage_summary.heavy_tailed(numbers):
        text = (
            f"A few paths hold most of the variance of {name}, so its tail is too heavy for an "
            "honest error, and the mean may not exist: use a median, or more trajectories."
        )
        return math.nan, [Note("error", text, (), withholds=True)]
    return float(numbers.std(ddof=1) * stats.student_factor(count) / math.sqrt(count)), []


def _mean(values: Values, chosen: pl.Series) -> tuple[float, float, int, list[Note]]:
    """Return the mean, its error, the count and the notes. NaN stands for no number."""
    name, series, notes = values.name, values.series.filter(chosen), []
    is_share = series.dtype == pl.Boolean
    if nulls := series.null_count():
        fate = "It counts as false for them." if is_share else "The mean is over the others."
        text = f"{name} is null for {nulls:,} of {len(series):,} paths"
        notes.append(Note("mean", f"{text}, as where a clock never started. {fate}", ()))
    series = series.fill_null(False) if is_share else series.drop_nulls()
    numbers = series.cast(pl.Float64).to_numpy()
    if not len(numbers):
        return (
            math.nan,
            math.nan,
            0,
            [*notes, Note("mean", f"No path is left for a mean of {name}.", ())],
        )
    if lost := np.count_nonzero(~(np.abs(numbers) < 1e150)):
        text = f"{name} has no mean, since it is NaN or infinite for {lost:,} of the paths."
        return math.nan, math.nan, len(numbers), [*notes, Note("mean", text, ())]
    if not values.row_by_row:
        text = f"{name} mixes the outcomes of different paths, so no error is given."
        notes.append(Note("mean", text, (), withholds=True))
    error, doubts = _error(name, numbers, is_share=is_share)
    return float(numbers.mean()), error, len(numbers), notes + doubts


def expect(
    settings: Settings, ensemble: Ensemble, table: pl.DataFrame, expression: object, given: object
) -> Statistic:
    """Average each expression over the paths that a condition selects."""
    fork.refuse_if_unsafe()
    if not (listed := checks.listed(expression)):
        raise ValueError("expression is empty: give at least one")
    wanted = [values for item in listed for values in read(table, "expression", item)]
    chosen, notes = read_given(table, given)
    shared, rows = [*_of_run(settings, ensemble)], []
    for values in wanted:
        mean, error, count, own = _mean(values, chosen)
        rows.append((values.name, mean, math.nan if withheld(shared + own) else error, count))
        notes += [*own, *_undefined(table, values, chosen)]
    found = pl.DataFrame(rows, schema=_SCHEMA, orient="row").fill_nan(None)
    return Statistic(found, shared + notes)
