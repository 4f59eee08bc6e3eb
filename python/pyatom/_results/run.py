"""The result of a simulation."""

from collections.abc import Sequence
from functools import cached_property, partial
from pathlib import Path

import polars as pl

from pyatom import units as unit_systems
from pyatom._base import fork, limits
from pyatom._base.columns import dimension_of
from pyatom._engine.settings import Settings
from pyatom._results import averages, expressions
from pyatom._results.expressions import Expression
from pyatom._results.result import Result
from pyatom._results.run_data import RunData
from pyatom._results.series import correlation, instants, means, observable
from pyatom._storage import parts


class Run(Result):
    """What `pyatom.simulate`, `pyatom.load` and `pyatom.resume` return. Frames are in atomic units.

    Attributes
    ----------
    settings : Settings
    folder : pathlib.Path or None
        Where the run was streamed to or loaded from.
    """

    settings: Settings

    def __init__(self, data: RunData) -> None:
        self.data, self.settings, self.folder = data, data.settings, data.folder

    @property
    def complete(self) -> bool:
        """Whether every planned step was taken, and no precision still calls for more paths."""
        return self.data.complete

    @property
    def steps_done(self) -> int:
        """The steps that each trajectory has taken."""
        return self.data.ensemble.step

    @cached_property
    def trajectory(self) -> pl.DataFrame:
        """The kept rows, by step and then by trajectory."""
        if self.folder is not None:
            needed = self.data.row_bytes
            limits.require_memory(needed, "run.trajectory", "select what you need from run.lazy()")
        floats = dict.fromkeys(("t", *self.settings.columns), float)
        empty = pl.DataFrame(schema={"trajectory": int, "step": int, **floats})
        return pl.concat([*self.data.pieces()] or [empty], rechunk=False)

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
        """A histogram of each coordinate over all paths, cumulative up to each snapshot.

        With ``particles=`` they are of each direction and of r over all the particles, and of the
        ``pair_distance``. There `born` may come from draws, with a little noise of its own.
        """
        return self.data.histograms

    def summary(self, units: str | None = None) -> pl.DataFrame:
        """Put each average, with its standard error, beside its exact value.

        Where the run is too short for an honest error, `stderr` is null. That, and any bias from
        the cap or the step, is said in the `note` column and in an `AccuracyWarning`.

        Parameters
        ----------
        units : str, optional
            "au", "si", or a list such as "nm fs meV". The kinds that a list omits stay atomic.
            By default the frame holds atomic units, and prints in the run's own `units`.

        Returns
        -------
        polars.DataFrame
            quantity, estimate, stderr, exact, unit and note.
        """
        fork.refuse_if_unsafe()
        return self.data.summary.with_warnings(units, self.units)

    def deviation(self) -> pl.DataFrame:
        """Measure how far each histogram is from the Born law.

        Returns
        -------
        polars.DataFrame
            t (atomic units), coordinate and deviation, which is 0 for a match and 1 for no overlap.
        """
        fork.refuse_if_unsafe()
        return averages.deviation(self.histograms)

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
        read = (observable.read(self.data, "expression", x) for x in expressions.listed(expression))
        quantities = [one for several in read for one in several]
        of_column = partial(dimension_of, own=self.state.report.dimensions)
        known = expressions.dimensions(quantities, of_column)
        return means.mean(quantities).show_in(self.units, known)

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
        return means.ensemble(observable.read_one(self.data, "expression", expression))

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
        return correlation.correlation(first, second, max_lag)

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
        return instants.relaxation(self.data, cells, grid)

    def __repr__(self) -> str:
        settings, text = self.settings, partial(self.units.text, dimension="time")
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
