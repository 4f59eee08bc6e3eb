"""Scans of an average over the cap and the step, as in the paper's Figure 12."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field

import polars as pl

from pyatom import states, stats, units
from pyatom._base import checks, fork
from pyatom._base.checks import Floats
from pyatom._base.notes import AccuracyWarning
from pyatom._engine.ensemble import Ensemble, kernel_note
from pyatom._engine.settings import FEW_TRAJECTORIES
from pyatom._results.analysis import crossings, frames
from pyatom._results.analysis.plateau import Plateau, Point, caveat, find

_NUMBERS = ("estimate", "stderr", "first_half", "median", "capped", "crossing_rate")
_SCHEMA = {
    "dt": pl.Float64,
    "v_max": pl.Float64,
    "quantity": pl.String,
    **dict.fromkeys(_NUMBERS, pl.Float64),
}


@dataclass(frozen=True)
class ScanSettings:
    """The arguments of `scan_cutoff` that decide its result, in atomic units."""

    state: states.State
    v_max: tuple[float, ...]
    dt: tuple[float, ...]
    duration: float
    trajectories: int
    seed: int
    quantity: str


@dataclass
class ScanData:
    """The samples behind a scan's table. A scan made from a table alone has none."""

    # Each trajectory's average, and its fraction of capped steps.
    samples: dict[Point, Floats] = field(default_factory=dict)
    capped: dict[Point, Floats] = field(default_factory=dict)
    # The time reached at each step that has begun but not ended.
    unfinished: dict[float, float] = field(default_factory=dict)
    kernel_note: str | None = None


class Scan:
    """One average at each cap and step.

    Parameters
    ----------
    table : polars.DataFrame
        With dt, v_max and estimate, and if known stderr and capped; in atomic units.
        `pyatom.scan_cutoff` makes it for you.

    Attributes
    ----------
    table : polars.DataFrame
        dt, v_max, quantity, estimate, stderr, first_half, median, capped and crossing_rate.
    settings : object or None
        With state, v_max, dt, duration, trajectories, seed and quantity, in atomic units. None for
        a scan made from a table.
    complete : bool
        Whether every point has run for the whole duration.
    """

    def __init__(self, table: pl.DataFrame) -> None:
        if not isinstance(table, pl.DataFrame) or not {"dt", "v_max", "estimate"} <= set(
            table.columns
        ):
            raise ValueError("table must be a polars DataFrame with dt, v_max and estimate")
        self.table, self.complete = table, True
        self.settings: ScanSettings | None = None
        # Not public: what the rest of pyatom reads.
        self.data = ScanData()

    def plateau(self, tolerance: float = 0.03) -> Plateau | None:
        """Find where the estimate depends on neither the cap nor the step. No exact value is used.

        Parameters
        ----------
        tolerance : float
            Estimates agree if they differ by less than this fraction, or by two standard errors.

        Returns
        -------
        Plateau or None
            In atomic units. None comes with an `AccuracyWarning` that gives the reason, and so
            does a plateau that is flat only within its errors.
        """
        found = find_plateau(self, checks.number("tolerance", tolerance, 0, 1))
        if isinstance(found, str):
            warnings.warn(f"No plateau: {found}.", AccuracyWarning, stacklevel=2)
            return None
        if doubt := caveat(found):
            warnings.warn(doubt, AccuracyWarning, stacklevel=2)
        return found

    @property
    def notes(self) -> list[str]:
        """The notes and warnings on the table, in plain words."""
        notes = [] if self.complete else ["The scan is incomplete."]
        notes += [
            f"The rows at {units.time_text(dt)} cover only {units.time_text(reached)}."
            for dt, reached in self.data.unfinished.items()
        ]
        if self.settings is not None and not self.table.is_empty():
            settings = self.settings
            fewest = (
                self.table["crossing_rate"].to_numpy().min()
                * settings.duration
                * settings.trajectories
            )
            if settings.trajectories < FEW_TRAJECTORIES or crossings.too_few_visits(
                settings.state, settings.trajectories, fewest
            ):
                notes.append(
                    "Too few trajectories or node crossings: the errors may be falsely small."
                )
        return [*notes, self.data.kernel_note] if self.data.kernel_note else notes

    def __repr__(self) -> str:
        what = (
            ""
            if self.settings is None
            else f" of {self.settings.quantity} in {self.settings.state.label}"
        )
        return f"<Scan{what}: {self.table.height} points{'' if self.complete else ', incomplete'}>"


def find_plateau(scan: Scan, tolerance: float = 0.03) -> Plateau | str:
    """Return the plateau, or the reason why there is none, without a warning."""
    fork.refuse_if_unsafe()
    return find(scan.table, scan.data.samples, tolerance)


def scan_of(settings: ScanSettings, legs: Sequence[Ensemble]) -> Scan:
    """Return the scan that its legs, one for each step, make so far."""
    rows, samples, capped = [], {}, {}
    for leg in (leg for leg in legs if leg.step):
        record, dt = (
            leg.at([step for old in leg.history for step in old.steps]),
            leg.plan.model.dt,
        )
        for cap, v_max in enumerate(settings.v_max):
            running = frames.running(
                leg.plan, record._replace(totals=record.totals[:, :, cap : cap + 1])
            )
            found = stats.across_trajectories(running, [settings.quantity]).row(0, named=True)
            whole = running.tail(settings.trajectories)
            rate = whole["crossings"].to_numpy().mean() / (leg.step * dt)
            rows.append(
                found
                | {
                    "dt": dt,
                    "v_max": v_max,
                    "capped": whole["capped"].mean(),
                    "crossing_rate": rate,
                }
            )
            samples[dt, v_max] = whole[settings.quantity].to_numpy()
            capped[dt, v_max] = whole["capped"].to_numpy()
    scan = Scan(pl.DataFrame(rows, schema=_SCHEMA))
    scan.settings = settings
    scan.complete = len(legs) == len(settings.dt) and all(leg.complete for leg in legs)
    unfinished = {
        leg.plan.model.dt: leg.step * leg.plan.model.dt
        for leg in legs
        if leg.step and not leg.complete
    }
    scan.data = ScanData(samples, capped, unfinished, kernel_note(legs))
    return scan
