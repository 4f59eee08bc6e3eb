"""Scans of an average over the cap and the step, as in the paper's Figure 12."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from pyatom import states, stats, units
from pyatom._base import checks, fork
from pyatom._base.checks import Floats
from pyatom._base.notes import Note, warn
from pyatom._engine.ensemble import Ensemble, kernel_note
from pyatom._engine.settings import FEW_TRAJECTORIES
from pyatom._results import frames, lobes
from pyatom._results.plateau import Plateau, Point, find

_NUMBERS = ("estimate", "stderr", "first_half", "median", "capped", "crossing_rate")
_SCHEMA = {"dt": float, "v_max": float, "quantity": str, **dict.fromkeys(_NUMBERS, float)}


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
    """Each trajectory's average and its share of capped steps, unless only the table is known."""

    samples: dict[Point, Floats] = field(default_factory=dict)
    capped: dict[Point, Floats] = field(default_factory=dict)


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
    notes : list of str
        The notes and warnings on the table, in plain words.
    """

    def __init__(self, table: pl.DataFrame) -> None:
        if not isinstance(table, pl.DataFrame) or {"dt", "v_max", "estimate"} - {*table.columns}:
            raise ValueError("table must be a polars DataFrame with dt, v_max and estimate")
        self.table, self.complete, self.notes = table, True, list[str]()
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
        found, note = find_plateau(self, checks.number("tolerance", tolerance, 0, 1))
        if note:
            warn(note.text)
        return found

    def __repr__(self) -> str:
        settings = self.settings
        what = f" of {settings.quantity} in {settings.state.label}" if settings else ""
        return f"<Scan{what}: {self.table.height} points{'' if self.complete else ', incomplete'}>"


def find_plateau(scan: Scan, tolerance: float = 0.03) -> tuple[Plateau | None, Note | None]:
    """Return the plateau and its caveat, or the reason why there is none, without a warning."""
    fork.refuse_if_unsafe()
    return find(scan.table, scan.data.samples, tolerance)


def _notes(scan: Scan, settings: ScanSettings, legs: Sequence[Ensemble]) -> Iterator[str]:
    if not scan.complete:
        yield "The scan is incomplete."
    for leg in (leg for leg in legs if leg.step and not leg.complete):
        step, reached = (units.time_text(count * leg.plan.model.dt) for count in (1, leg.step))
        yield f"The rows at {step} cover only {reached}."
    if scan.table.height:
        reference, count = settings.state.reference, settings.trajectories
        crossings = scan.table["crossing_rate"].to_numpy().min() * settings.duration
        rarest = min((own.weights.min() for own in reference.lobes), default=np.inf)
        visits = count * (rarest + crossings / (2 * reference.node_count or 1))
        if count < FEW_TRAJECTORIES or visits < lobes.FEWEST_VISITS:
            yield "Too few trajectories or node crossings: the errors may be falsely small."
    if kernels := kernel_note(legs):
        yield kernels


def scan_of(settings: ScanSettings, legs: Sequence[Ensemble]) -> Scan:
    """Return the scan that its legs, one for each step, make so far."""
    rows, data, name = [], ScanData(), settings.quantity
    for leg in (leg for leg in legs if leg.step):
        dt, record = leg.plan.model.dt, leg.at([step for old in leg.history for step in old.steps])
        half = min(record.steps[:-1], key=lambda step: abs(step - leg.step / 2), default=-1) * dt
        for cap, v_max in enumerate(settings.v_max):
            running = frames.running(leg.plan, record._replace(totals=record.totals[:, :, cap:]))
            whole = running.tail(settings.trajectories)
            data.samples[dt, v_max] = samples = whole[name].to_numpy()
            data.capped[dt, v_max] = whole["capped"].to_numpy()
            # It is the paper's error, which is never withheld: a note says if it is in doubt.
            error = stats.bootstrap_stderr(samples)
            means = whole[name].mean(), error, running.filter(t=half)[name].mean()
            rate = whole["crossings"].to_numpy().mean() / (leg.step * dt)
            rows.append((dt, v_max, name, *means, np.median(samples), whole["capped"].mean(), rate))
    scan = Scan(pl.DataFrame(rows, schema=_SCHEMA, orient="row").fill_nan(None))
    scan.settings, scan.data = settings, data
    scan.complete = len(legs) == len(settings.dt) and all(leg.complete for leg in legs)
    scan.notes = [*_notes(scan, settings, legs)]
    return scan
