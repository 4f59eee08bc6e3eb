"""What a run and a passage have in common."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from pyatom._base import checks, fork
from pyatom._base.columns import Dimensions, Frame, convert_columns, dimension_of
from pyatom._base.console import printable
from pyatom._base.unit_systems import Units
from pyatom._engine.path_function import dimensions
from pyatom._results import outcomes
from pyatom._results.expressions import Expression
from pyatom._results.run_data import RunData
from pyatom._results.scan import Scan, layout_of
from pyatom._results.summary import Summary
from pyatom._storage import folder as disk
from pyatom.states import State


class Result:
    """Paths that were followed. Frames are in atomic units."""

    settings: Any
    # Not public: what the rest of pyatom reads.
    data: RunData

    @property
    def _summary(self) -> Summary:
        return self.data.summary

    @property
    def state(self) -> State:
        """The state that was simulated."""
        state: State = self.settings.state
        return state

    @property
    def units(self) -> Units:
        """The units in which it was given, such as "nm fs meV". Its text and pictures use them."""
        return self.data.settings.units

    @property
    def outcomes(self) -> pl.DataFrame:
        """A row for each path, with its start, its end, what stopped it, and its observables.

        The columns are trajectory, t_end, stopped, x_start, x_end and their like, and then the
        observables. A velocity or Q that the columns or a function named has its start and end too,
        such as v_x_end. `stopped` is a stop's name, "absorbed", or null. A clock that never started
        is null.
        """
        return self.data.outcomes

    def expect(
        self, expression: Expression | Sequence[Expression], given: Expression | None = None
    ) -> pl.DataFrame:
        """Average an expression of the `outcomes` over the paths.

        An `AccuracyWarning` says if paths ran out of time, if any are left out because a clock
        never started, and why `stderr` is null where it would be falsely small.

        Parameters
        ----------
        expression : str, polars.Expr, or a list of them
            A column's name, or an expression of the columns. A condition gives its share.
        given : polars.Expr, optional
            A condition that selects the paths, such as ``pl.col("stopped") == "through"``.

        Returns
        -------
        polars.DataFrame
            quantity, estimate and stderr in atomic units, and the count of paths in the mean.
        """
        fork.refuse_if_unsafe()
        table, of_column = self.outcomes, partial(dimension_of_outcome, self)
        settings, ensemble = self.data.settings, self.data.ensemble
        return outcomes.expect(table, settings, ensemble, expression, given, of_column)

    @property
    def notes(self) -> list[str]:
        """The notes and warnings on the summary, in plain words."""
        return [note.text for note in self._summary.notes]

    def convert(self, frame: Frame, units: str | None = None) -> Frame:
        """Convert one of this result's tables from atomic units.

        Unlike `pyatom.units.convert`, this knows the names of its own coordinates and observables.

        Parameters
        ----------
        frame : polars.DataFrame or polars.LazyFrame
            Such as `trajectory`, `times`, `outcomes` or what `expect` returns, or a part of one.
        units : str, optional
            "au", "si", or a list such as "nm fs meV". The kinds that a list omits stay atomic.
            By default they are the result's own `units`.

        Returns
        -------
        polars.DataFrame or polars.LazyFrame
            The same columns, converted.

        Raises
        ------
        ValueError
            If a column's unit is not known, as that of the integral of a number is not.
        """
        own, system = self.state.report.dimensions, self.units if units is None else units
        return convert_columns(frame, system, own, outcome_dimensions(self))

    def to_si(self, frame: Frame) -> Frame:
        """Convert one of this result's tables to seconds, metres and joules, as `convert` does.

        Parameters
        ----------
        frame : polars.DataFrame or polars.LazyFrame
            In atomic units.

        Returns
        -------
        polars.DataFrame or polars.LazyFrame
            The same columns in SI.
        """
        return self.convert(frame, "si")

    def save(self, folder: disk.PathLike, *, overwrite: bool = False) -> Path:
        """Store the result, so that `pyatom.load` and `pyatom.resume` can open it.

        Parameters
        ----------
        folder : path
            New or empty.
        overwrite : bool
            Replace a result that the folder already holds.

        Returns
        -------
        pathlib.Path
            The folder.
        """
        fork.refuse_if_unsafe()
        self._save(target := disk.resolve("folder", folder), checks.flag("overwrite", overwrite))
        return target

    def _save(self, folder: Path, overwrite: bool) -> None:
        self.data.save(folder, overwrite)

    def __str__(self) -> str:
        return printable(repr(self))

    def _repr_html_(self) -> str:
        return self._summary.layout(self, self.units).html()


def summary_of(result: Result) -> Summary:
    """Return the summary and its notes, without a warning."""
    return result._summary  # noqa: SLF001


def result_text(result: Result | Scan, asked: str | None) -> str:
    """Return a summary for a terminal, with its notes numbered below."""
    if isinstance(result, Scan):
        return layout_of(result, asked).text()
    return summary_of(result).layout(result, result.units.showing(asked), shell=True).text()


def outcome_dimensions(result: Result) -> Dimensions:
    """Return what the columns of a result's outcomes measure."""
    # A passage from format 2 has only its times.
    if not hasattr(result, "data"):
        return dimensions(result.state, {}, ())
    return dimensions(result.state, result.data.settings.observables, result.data.settings.fields)


def dimension_of_outcome(result: Result, column: str) -> str:
    """Return what one column of the outcomes measures, or nothing if that is not known."""
    return outcome_dimensions(result).get(column, dimension_of(column))
