"""The region of a cutoff scan where the estimate depends on neither the cap nor the step."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from pyatom import stats
from pyatom._base.checks import Floats
from pyatom._base.notes import Note

Point = tuple[float, float]  # dt and v_max

# Caps closer than this agree whether or not the curve is flat.
_NARROWEST_RATIO = 1.99
# A cap that acts on more steps than this is shaping the motion, however well curves agree.
_MOST_CAPPED = 1e-3
_SIGMAS = 2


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


def find(
    table: pl.DataFrame, samples: Mapping[Point, Floats], tolerance: float
) -> tuple[Plateau | None, Note | None]:
    """Return the plateau and its caveat, or why there is none. `samples` are per trajectory."""
    rows = {(row["dt"], row["v_max"]): row for row in table.drop_nulls("estimate").to_dicts()}
    steps, caps = (sorted({point[axis] for point in rows}) for axis in (0, 1))
    usable = {point for point, row in rows.items() if (row.get("capped") or 0) <= _MOST_CAPPED}
    if len(steps) < 2 or len(caps) < 2:
        text = "No plateau: it takes at least two steps and two caps to show that neither matters."
        return None, Note("no plateau", text)

    def error(point: Point) -> float:
        return float(rows[point].get("stderr") or 0.0)

    def agree(a: Point, b: Point) -> bool:
        noise = math.hypot(error(a), error(b))
        if a[0] == b[0] and a in samples:
            # Caps at one step share their noise, so they are compared trajectory by trajectory.
            noise = stats.bootstrap_stderr(samples[a] - samples[b]) or 0.0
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
