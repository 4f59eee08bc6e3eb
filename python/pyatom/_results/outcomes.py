"""A row for each path, with its start, its end and its observables, and means over those rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from pyatom._base.advice import MORE_PATHS
from pyatom._base.notes import Note
from pyatom._engine.ensemble import Ensemble
from pyatom._engine.methods import lyapunov
from pyatom._engine.methods.clocks import is_clock, slot_names
from pyatom._engine.path_function import ABSORBED, places
from pyatom._engine.settings import Settings
from pyatom._engine.timeline import reaches_the_end
from pyatom._results import diagnostics, expressions
from pyatom._results.table import Estimates, frame_of, warn_of, withheld
from pyatom.states._parts import madelung
from pyatom.stats._estimator import FEWEST_OUTCOMES, of_values

# The share of paths with an undecided step that is taken for chance.
_MOST_UNDECIDED = 1e-3


def table(settings: Settings, ensemble: Ensemble) -> pl.DataFrame:
    """Return the outcomes as far as the run has got."""
    model, count, ends = ensemble.plan.model, settings.trajectories, ensemble.lived
    labels = pl.Series([ABSORBED, None, *settings.stop], dtype=pl.String)
    columns = {
        "trajectory": np.arange(count),
        "t_end": settings.timeline.at(ends),
        "stopped": labels.gather(ensemble.causes.astype(np.int64) + 1),
    }
    first = model.places(model.walkers(ensemble.starts), 0 * ends)
    last = model.places(ensemble.walkers, ends)
    state, names = model.state, (*places(model.state), *settings.fields)
    if settings.fields:
        # In one call, so that a solver runs through its frames once.
        both, times = np.array([first, last]), settings.timeline.at(np.array([0 * ends, ends]))
        points = both[..., : len(state.space.axes)]
        fields = madelung.values(state.evaluator, settings.fields, points, times)
        first, last = np.concatenate([both, fields], axis=-1)
    for index, name in enumerate(names):
        columns[f"{name}_start"] = pl.Series(first[:, index], nan_to_null=True)
        columns[f"{name}_end"] = last[:, index]
    slots = slot_names(settings.observables)
    for name, function in settings.observables.items():
        if function.kind == "lyapunov":
            tangent = np.column_stack([*map(ensemble.slot, lyapunov.slots(state.space))])
            rates = pl.Series(lyapunov.exponents(state.space, tangent, ends))
            columns[name] = rates.scatter(np.flatnonzero(ends == 0), None)
            continue
        # An integral that is undefined stays NaN, which no mean skips.
        columns[name] = values = ensemble.slot(slots[name])
        if is_clock(function):
            times = np.where(values < 0, np.nan, settings.timeline.at(values))
            columns[name] = pl.Series(times, nan_to_null=True)
    return pl.DataFrame(columns)


def arrivals(settings: Settings, ensemble: Ensemble) -> pl.DataFrame:
    """Return when and where each path met a stop, which is null if it has not."""
    ends, arrived = ensemble.lived, ensemble.causes > 0
    where = ensemble.plan.model.places(ensemble.walkers, ends).T
    found = zip(("time", *places(settings.state)), (ends, *where), strict=True)
    columns = {name: np.where(arrived, values, np.nan) for name, values in found}
    if settings.t0 or settings.backward:
        columns["t"] = settings.timeline.at(columns["time"])
    return pl.DataFrame({"trajectory": np.arange(len(ends)), **columns}, nan_to_null=True)


def unreliable(settings: Settings, ensemble: Ensemble) -> Iterator[Note]:
    """Yield the notes on conditions and steps that were not resolved, for any outcome."""
    share = np.mean(ensemble.slot("undecided") > 0) if ensemble.plan.model.has_clocks else 0
    if share > _MOST_UNDECIDED:
        text = (
            f"For {share:.1%} of the paths a condition could be neither found nor ruled out within "
            "some step, so a touch may have been missed and no error is given. That happens if the "
            "region has no thickness, or if terms cancel: write it as a simple comparison."
        )
        yield Note("undecided", text, withholds=True)
    # A note on the energies alone says nothing of where paths go.
    notes = diagnostics.unresolved(settings, ensemble)
    yield from (own for own in notes if own.quantities == settings.state.report.quantities)


@dataclass(frozen=True, eq=False)
class Outcome(expressions.Quantity):
    """A quantity with its value for each path."""

    series: pl.Series = field(kw_only=True)


def _read(table: pl.DataFrame, argument: str, value: object) -> Iterator[Outcome]:
    for own in expressions.read(argument, value, table.schema):
        if own.column == "stopped":
            raise TypeError('stopped holds names: compare it, as in pl.col("stopped") == "left"')
        series = own.evaluate(table, "path", "given=")
        # A comparison with a stop's name is null where nothing stopped the path, yet has an answer.
        if "stopped" in own.sources:
            named = table.with_columns(pl.col("stopped").fill_null(""))
            series = series.zip_with(series.is_not_null(), own.evaluate(named, "path", "given="))
        yield Outcome(**vars(own), series=series)


def read_one(table: pl.DataFrame, argument: str, value: object) -> Outcome:
    """Evaluate an argument that stands for one column."""
    return expressions.only(argument, [*_read(table, argument, value)])


def _undefined(table: pl.DataFrame, outcome: Outcome, chosen: pl.Series) -> Iterator[Note]:
    """Say if an observable that an expression reads is NaN, which polars takes for the largest."""
    for name in outcome.sources:
        column = table.get_column(name).alias("")
        if column.dtype.is_float() and (count := column.filter(chosen).is_nan().sum()):
            text = (
                f"{name} is NaN for {count:,} paths, which went where its function is undefined: "
                "define it there, or leave them out with given=."
            )
            yield Note("undefined", text)


def _nulls(name: str, values: pl.Series, fate: str) -> Iterator[Note]:
    if count := values.null_count():
        text = f"{name} is null for {count:,} of {len(values):,} paths"
        yield Note("null", f"{text}, as where a clock never started. {fate}")


def read_given(table: pl.DataFrame, given: object) -> tuple[pl.Series, list[Note]]:
    """Return which paths a condition selects."""
    own = read_one(table, "given", pl.lit(True) if given is None else given)
    if own.kind != pl.Boolean:
        raise TypeError(f'given must be a condition, such as pl.col("t_end") < 1, not {own.name}')
    chosen = own.series.fill_null(False)
    notes = *_undefined(table, own, chosen), *_nulls(own.name, own.series, "They are left out.")
    return chosen, [*notes]


def _unfinished(settings: Settings, ensemble: Ensemble) -> Iterator[Note]:
    if not ensemble.complete:
        text = "The run is incomplete, so its paths have not been followed to their ends."
        yield Note("incomplete", text)
    elif settings.stop and (waiting := len(ensemble.live)):
        followed = float(ensemble.lived.max())
        text = (
            f"{waiting:,} of {settings.trajectories:,} paths ran out of time after "
            f"{settings.units.text(followed, 'time')}, so means leave out what they would do "
            "later. Their `stopped` is null. "
        )
        if reaches_the_end(settings.state, settings.timeline, followed + settings.dt / 2):
            text += "The state is known no further."
        else:
            text += "Follow them for longer if they can still arrive."
        yield Note("out of time", text)


def _mean(outcome: Outcome, chosen: pl.Series) -> tuple[float, float, int, list[Note]]:
    """Return the mean, its error, the count and the notes. NaN stands for no number."""
    name, series = outcome.name, outcome.series.filter(chosen)
    is_condition = outcome.kind == pl.Boolean
    fate = "It counts as false for them." if is_condition else "The mean is over the others."
    notes = [*_nulls(name, series, fate)]
    series = series.fill_null(False) if is_condition else series.drop_nulls()
    values = series.cast(pl.Float64).to_numpy()
    if (lost := np.count_nonzero(~(np.abs(values) < 1e150))) or not len(values):
        text = f"{name} has no mean, since it is NaN or infinite for {lost:,} of the paths."
        note = Note("no mean", text if lost else f"No path is left for a mean of {name}.")
        return np.nan, np.nan, len(values), [*notes, note]
    if not outcome.row_by_row:
        text = f"{name} mixes the outcomes of different paths, so no error is given."
        notes.append(Note("mixes paths", text, withholds=True))
    found = of_values(values, fewest=FEWEST_OUTCOMES, is_condition=is_condition)
    return found.mean, found.error, len(values), [*notes, *found.notes(name, MORE_PATHS)]


def expect(
    table: pl.DataFrame,
    settings: Settings,
    ensemble: Ensemble,
    expression: object,
    given: object,
    of_column: Callable[[str], str],
) -> Estimates:
    """Average each expression over the paths that a condition selects, and warn of any doubt.

    `of_column` says what a column measures, so that its mean can be printed with a unit.
    """
    items = expressions.listed(expression)
    wanted = [outcome for item in items for outcome in _read(table, "expression", item)]
    chosen, notes = read_given(table, given)
    shared, rows = [*_unfinished(settings, ensemble), *unreliable(settings, ensemble)], []
    for outcome in wanted:
        mean, error, count, own = _mean(outcome, chosen)
        rows.append((outcome.name, mean, np.nan if withheld(shared + own) else error, count))
        notes += [*own, *_undefined(table, outcome, chosen)]
    warn_of(shared + notes)
    known = expressions.dimensions(wanted, of_column)
    return Estimates(frame_of(rows, "count")).show_in(settings.units, known)
