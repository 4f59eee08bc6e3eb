"""Scans of an average over the cap and the step, as in the paper's Figure 12."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from pyatom import states, stats
from pyatom._base import checks, fork
from pyatom._base.checks import Floats
from pyatom._base.columns import unit_of
from pyatom._base.console import printable
from pyatom._base.notes import Note, warn
from pyatom._base.unit_systems import Units
from pyatom._engine.ensemble import Ensemble, kernel_note
from pyatom._engine.settings import FEW_TRAJECTORIES
from pyatom._results import lobes
from pyatom._results.averages import Totals
from pyatom._results.table import Layout, with_error

Point = tuple[float, float]  # dt and v_max

# Caps closer than this agree whether or not the curve is flat.
_NARROWEST_RATIO = 1.99
# A cap that acts on more steps than this is shaping the motion, however well curves agree.
_MOST_CAPPED = 1e-3
_SIGMAS = 2

_NUMBERS = ("estimate", "stderr", "first_half", "median", "capped", "crossing_rate")
_SCHEMA = {"dt": float, "v_max": float, "quantity": str, **dict.fromkeys(_NUMBERS, float)}


@dataclass(frozen=True)
class Plateau:
    """Where a scan has converged, in atomic units.

    Attributes
    ----------
    dt : float
        The largest step that agrees with all finer ones.
    v_max : float
        The middle cap of the range, at which the estimate is read.
    v_max_range : tuple of float
        The lowest and highest cap on the plateau.
    estimate, stderr : float
        The average at that step and cap, and its standard error.
    spread : float
        The highest estimate on the plateau less the lowest: a measure of the bias that is left.
    tolerance : float
        The relative difference that counted as agreement.
    """

    dt: float
    v_max: float
    v_max_range: tuple[float, float]
    estimate: float
    stderr: float
    spread: float
    tolerance: float


def caveat(plateau: Plateau) -> Note | None:
    """Return a warning if only large errors let the plateau's points agree."""
    if plateau.spread <= plateau.tolerance * abs(plateau.estimate):
        return None
    text = (
        "The plateau is flat only within its errors: its estimates differ by more than "
        f"{plateau.tolerance:.1%}, and it may move or vanish in a longer scan."
    )
    return Note("rough plateau", text)


def find_plateau(scan: "Scan", tolerance: float = 0.03) -> tuple[Plateau | None, Note | None]:
    """Return the plateau and its caveat, or the reason why there is none, without a warning."""
    fork.refuse_if_unsafe()
    rows = {(row["dt"], row["v_max"]): row for row in scan.table.drop_nulls("estimate").to_dicts()}
    steps, caps = (sorted({point[axis] for point in rows}) for axis in (0, 1))
    usable = {point for point, row in rows.items() if (row.get("capped") or 0) <= _MOST_CAPPED}
    if len(steps) < 2 or len(caps) < 2:
        text = "No plateau: it takes at least two steps and two caps to show that neither matters."
        return None, Note("no plateau", text)

    def error(point: Point) -> float:
        return float(rows[point].get("stderr") or 0.0)

    def agree(a: Point, b: Point) -> bool:
        noise = math.hypot(error(a), error(b))
        if a[0] == b[0] and a in scan.data:
            # Caps at one step share their noise, so they are compared trajectory by trajectory.
            noise = (
                stats.bootstrap_stderr(scan.data[a]["estimate"] - scan.data[b]["estimate"]) or 0.0
            )
        first, second = rows[a]["estimate"], rows[b]["estimate"]
        allowed = max(_SIGMAS * noise, tolerance * min(abs(first), abs(second)))
        return bool(abs(first - second) <= allowed)

    def flat(points: list[Point]) -> bool:
        pairs = itertools.combinations(points, 2)
        return usable.issuperset(points) and all(itertools.starmap(agree, pairs))

    def plateau(dts: list[float], window: list[float]) -> Plateau:
        chosen = (dts[-1], window[(len(window) - 1) // 2])
        estimates = [rows[point]["estimate"] for point in itertools.product(dts, window)]
        ends, spread = (window[0], window[-1]), float(np.ptp(estimates))
        return Plateau(*chosen, ends, rows[chosen]["estimate"], error(chosen), spread, tolerance)

    for count, size in itertools.product(range(len(steps), 1, -1), range(len(caps), 1, -1)):
        windows = (caps[low : low + size] for low in range(len(caps) - size + 1))
        found = [
            plateau(steps[:count], window)
            for window in windows
            if window[-1] >= _NARROWEST_RATIO * window[0]
            and flat(list(itertools.product(steps[:count], window)))
        ]
        if found:
            # The curve steepens on both sides, as the bias of the cap or of the step takes over.
            flattest = min(found, key=lambda candidate: candidate.spread)
            return flattest, caveat(flattest)
    text = (
        "No plateau: over no factor of two in v_max do two steps agree, within their errors or "
        f"{tolerance:.1%}; try larger caps, finer steps or a longer scan."
    )
    return None, Note("no plateau", text)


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

    @property
    def units(self) -> Units:
        """The units in which the scan was given, which its state keeps."""
        return self.state.units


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
        # Not public: "estimate" and "capped" for each trajectory, unless only the table is known.
        self.data: dict[Point, dict[str, Floats]] = {}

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

    def __str__(self) -> str:
        return printable(repr(self))

    def __repr__(self) -> str:
        settings = self.settings
        what = f" of {settings.quantity} in {settings.state.label}" if settings else ""
        return f"<Scan{what}: {self.table.height} points{'' if self.complete else ', incomplete'}>"


def _notes(scan: Scan, settings: ScanSettings, legs: Sequence[Ensemble]) -> Iterator[str]:
    if not scan.complete:
        yield "The scan is incomplete."
    for leg in (leg for leg in legs if leg.step and not leg.complete):
        step, reached = (settings.units.text(k * leg.plan.model.dt, "time") for k in (1, leg.step))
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
    rows, data, name = [], {}, settings.quantity
    for leg in (leg for leg in legs if leg.step):
        dt, record = leg.plan.model.dt, leg.at([step for old in leg.history for step in old.steps])
        half = min(record.steps[:-1], key=lambda step: abs(step - leg.step / 2), default=-1) * dt
        for cap, v_max in enumerate(settings.v_max):
            running = Totals(leg.plan, record, cap).running()
            whole = running.tail(settings.trajectories)
            samples, capped = whole[name].to_numpy(), whole["capped"].to_numpy()
            data[dt, v_max] = {"estimate": samples, "capped": capped}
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


def layout_of(scan: Scan, asked: str | None) -> Layout:
    """Return the table of a scan, and its plateau."""
    assert scan.settings is not None
    quantity, units = scan.settings.quantity, scan.settings.units.showing(asked)
    (unit, size), rate = unit_of(quantity, units), units.of("rate")
    head = "dt", "v_max", f"{quantity} ({unit})", "first half", "median", "capped"
    rows = [
        (
            units.text(row["dt"], "time"),
            units.text(row["v_max"], "speed"),
            with_error(row["estimate"] / size, row["stderr"] / size),
            "none" if row["first_half"] is None else f"{row['first_half'] / size:.5g}",
            f"{row['median'] / size:.5g}",
            f"{row['capped']:.2g}",
            f"{row['crossing_rate'] / rate.size:.4g}",
        )
        for row in scan.table.iter_rows(named=True)
    ]
    found, note = find_plateau(scan)
    verdict = note.text if note else ""
    if found:
        low, high = (units.text(cap, "speed") for cap in found.v_max_range)
        verdict = (
            f"Plateau: {with_error(found.estimate / size, found.stderr / size)} {unit} at dt "
            f"{units.text(found.dt, 'time')}, for v_max from {low} to {high}; "
            f"its estimates spread over {found.spread / size:.2g}. {verdict}"
        )
    exact = f"Exact: {scan.settings.state.exact()[quantity] / size:.6g} {unit}."
    table = [(*head, f"crossings ({rate.name})"), *rows]
    return Layout(repr(scan)[1:-1], table, [verdict, exact, *scan.notes])
