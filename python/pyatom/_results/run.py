"""The result of a simulation."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import polars as pl

from pyatom import units as unit_systems
from pyatom._base import checks, fork, limits
from pyatom._engine.path_function import dimensions
from pyatom._results import expectation
from pyatom._results.analysis import frames
from pyatom._results.run_data import RunData
from pyatom._results.series import correlation, means, observable, relaxation
from pyatom._results.series.observable import Expression
from pyatom._results.table import Estimates
from pyatom._storage import folder as disk
from pyatom._storage import manifest, parts
from pyatom._storage.checkpoint import Writer
from pyatom._storage.claim import claimed
from pyatom._storage.header import make_header
from pyatom.states import State


class Run:
    """What `pyatom.simulate`, `pyatom.load` and `pyatom.resume` return. Frames are in atomic units.

    Attributes
    ----------
    settings : Settings
    folder : pathlib.Path or None
        Where the run was streamed to or loaded from.
    """

    def __init__(self, data: RunData) -> None:
        self.settings, self.folder = data.settings, data.folder
        # Not public: what the rest of pyatom reads.
        self.data = data

    @property
    def state(self) -> State:
        """The state that was simulated."""
        return self.settings.state

    @property
    def complete(self) -> bool:
        """Whether every planned step was taken, and no precision still calls for more paths."""
        if self.data.ensemble.complete and self.settings.goal:
            return self.data.summary.verdict.trajectories is None
        return self.data.ensemble.complete

    @property
    def steps_done(self) -> int:
        """The steps that each trajectory has taken."""
        return self.data.ensemble.step

    def _empty(self) -> pl.DataFrame:
        floats = dict.fromkeys(("t", *self.settings.columns), pl.Float64)
        return pl.DataFrame(schema={"trajectory": pl.Int64, "step": pl.Int64, **floats})

    @cached_property
    def trajectory(self) -> pl.DataFrame:
        """The kept rows, by step and then by trajectory. Row k is the state after k steps."""
        if self.folder is not None:
            needed = self.data.row_bytes
            limits.require_memory(needed, "run.trajectory", "select what you need from run.lazy()")
        return pl.concat([*self.data.pieces()] or [self._empty()], rechunk=False)

    def lazy(self) -> pl.LazyFrame:
        """Return the kept rows without reading them.

        Returns
        -------
        polars.LazyFrame
            The same as `trajectory`, in atomic units.
        """
        fork.refuse_if_unsafe()
        self.data.require_own_folder()
        if paths := [piece for piece in self.data.rows if isinstance(piece, Path)]:
            return parts.scan(paths, int(self.data.row_counts.sum()))
        return self.trajectory.lazy()

    @property
    def averages(self) -> pl.DataFrame:
        """A row for each trajectory, with its averages over every step until its end."""
        return self.data.averages

    @property
    def running(self) -> pl.DataFrame:
        """The averages from the start up to each snapshot."""
        return self.data.running

    @property
    def histograms(self) -> pl.DataFrame:
        """A histogram of each coordinate, pooled and cumulative up to each snapshot."""
        return self.data.histograms

    @property
    def outcomes(self) -> pl.DataFrame:
        """A row for each path, with its start, its end, what stopped it, and its observables.

        The columns are trajectory, t_end, stopped, x_start, x_end and their like, and then the
        observables. `stopped` is a stop's name, "absorbed", or null. A clock that never started is
        null.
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
        found = expectation.expect(
            self.settings, self.data.ensemble, self.outcomes, expression, given
        )
        return Estimates(found.with_warnings())

    @property
    def notes(self) -> list[str]:
        """The notes and warnings on the summary, in plain words."""
        return [note.text for note in self.data.summary.notes]

    def summary(self, units: str = "au") -> pl.DataFrame:
        """Put each average, with its standard error, beside its exact value.

        Where the run is too short for an honest error, `stderr` is null. That, and any bias from
        the cap or the step, is said in the `note` column and in an `AccuracyWarning`.

        Parameters
        ----------
        units : {"au", "si", "ev"}
            "ev" gives energies in electronvolts and leaves the rest in atomic units.

        Returns
        -------
        polars.DataFrame
            quantity, estimate, stderr, exact, unit and note.
        """
        fork.refuse_if_unsafe()
        return self.data.summary.with_warnings(units)

    def to_si(self, frame: unit_systems.Frame) -> unit_systems.Frame:
        """Convert one of this run's tables from atomic units to seconds, metres and joules.

        Unlike `pyatom.to_si`, this knows the names of the run's own coordinates and observables.

        Parameters
        ----------
        frame : polars.DataFrame or polars.LazyFrame
            Such as `trajectory`, `outcomes` or what `expect` returns, or a part of one.

        Returns
        -------
        polars.DataFrame or polars.LazyFrame
            The same columns in SI.

        Raises
        ------
        ValueError
            If a column's unit is not known, as that of the integral of a number is not.
        """
        state = self.state
        outcomes = dimensions(state, self.settings.observables)
        return unit_systems.convert_columns(frame, "si", state.report.dimensions, outcomes)

    def deviation(self) -> pl.DataFrame:
        """Measure how far each histogram is from the Born law.

        Returns
        -------
        polars.DataFrame
            t (atomic units), coordinate and deviation, which is 0 for a match and 1 for no overlap.
        """
        fork.refuse_if_unsafe()
        return frames.deviation(self.histograms)

    def mean(self, expression: Expression | Sequence[Expression]) -> pl.DataFrame:
        """Average an expression over all kept rows.

        Where `stderr` would be falsely small it is null, and an `AccuracyWarning` says why.

        Parameters
        ----------
        expression : str, polars.Expr, or a list of them
            Of the run's columns; x, y and z need not have been kept. Booleans give a share, and
            nulls are left out. One that looks at other rows, as ``diff`` does, must fit in memory.

        Returns
        -------
        polars.DataFrame
            quantity, estimate and stderr, in atomic units.
        """
        if not (given := checks.listed(expression)):
            raise ValueError("expression is empty: give at least one")
        read = [observable.read(self.data, "expression", item) for item in given]
        return Estimates(means.mean([one for several in read for one in several]).with_warnings())

    def ensemble(self, expression: Expression) -> pl.DataFrame:
        """Average an expression at each kept time, over the trajectories that have not ended.

        Parameters
        ----------
        expression : str or polars.Expr
            As for `mean`.

        Returns
        -------
        polars.DataFrame
            t, estimate and stderr, in atomic units. An error takes eight trajectories.
        """
        return means.ensemble(
            observable.read_one(self.data, "expression", expression)
        ).with_warnings()

    def correlation(
        self,
        expression: Expression,
        other: Expression | None = None,
        max_lag: unit_systems.Quantity | None = None,
    ) -> pl.DataFrame:
        """Measure ⟨a(0) b(lag)⟩ − ⟨a⟩⟨b⟩ along the paths, and its integral from 0 to each lag.

        Parameters
        ----------
        expression : str or polars.Expr
            a, as for `mean`.
        other : str or polars.Expr, optional
            b, which is taken later; by default a.
        max_lag : float or str, optional
            In atomic units or with a unit. By default, until the correlation has died away.

        Returns
        -------
        polars.DataFrame
            lag, estimate, stderr, integral and integral_stderr, in atomic units. The integral is
            null if the rows lie too far apart to follow the correlation.

        Raises
        ------
        ValueError
            If the state moves, or the run is from Metropolis at a large step.
        """
        first = observable.read_one(self.data, "expression", expression)
        second = first if other is None else observable.read_one(self.data, "other", other)
        return correlation.correlation(first, second, max_lag).with_warnings()

    def relaxation(self, cells: int | None = None, grid: str = "quantile") -> pl.DataFrame:
        """Measure the ensemble's distance from the Born law, H = ∫ρ ln(ρ/|ψ|²), at each kept time.

        ρ and |ψ(t)|² are averaged over cells in all of the state's coordinates at once. Where paths
        end early, ρ is that of the survivors, and |ψ|² the probability that is left.

        Parameters
        ----------
        cells : int, optional
            The parts of each coordinate. By default a cell has about 25 trajectories.
        grid : {"quantile", "uniform"}
            "quantile" cuts each coordinate's Born marginal into equal parts, anew at each time.
            "uniform" uses fixed cells of equal size, as the literature on quantum relaxation does.
            They fill the domain, or on an open axis the range of the run's histogram.

        Returns
        -------
        polars.DataFrame
            t (atomic units), H, and floor: the mean H of as many points drawn from |ψ(t)|².
        """
        return relaxation.relaxation(self.data, cells, grid).with_warnings()

    def save(self, folder: disk.PathLike, *, overwrite: bool = False) -> Path:
        """Store the run, so that `pyatom.load` and `pyatom.resume` can open it.

        Parameters
        ----------
        folder : path
            New or empty.
        overwrite : bool
            Replace a run or scan that the folder already holds.

        Returns
        -------
        pathlib.Path
            The folder.
        """
        fork.refuse_if_unsafe()
        target, overwrite = disk.resolve("folder", folder), checks.flag("overwrite", overwrite)
        self.data.require_own_folder()
        if self.folder is not None and target.exists() and target.samefile(self.folder):
            return target
        disk.require_space(target, self.data.row_bytes)
        verified = manifest.rows_verified(self.folder)
        with claimed(target, overwrite=overwrite):
            writer = Writer(
                target, make_header(self.settings, self.data.ensemble.plan.axes), self.data.tables
            )
            writer.save(self.data.ensemble, self.data.pieces(), verified=verified)
        return target

    def _repr_html_(self) -> str:
        return self.data.summary.layout(self).html()

    def __repr__(self) -> str:
        settings, text = self.settings, unit_systems.time_text
        count = f"{settings.trajectories:,} trajector{'y' if settings.trajectories == 1 else 'ies'}"
        span = text(settings.duration)
        if not self.complete:
            span = f"{text(self.steps_done * settings.dt)} (incomplete, of {span})"
        extra = "" if settings.diffusion == 1 else f", diffusion {settings.diffusion:g}"
        if settings.t0 or settings.backward:
            span += f"{' backward' * settings.backward} from {text(settings.t0)}"
        return (
            f"<Run {settings.state.label}: {count} of {span}, dt {text(settings.dt)}, "
            f"{settings.method}{extra}, seed {settings.seed}>"
        )
