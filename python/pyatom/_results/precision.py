"""Whether a finished round has the precision that was asked for, and if not, what follows.

The verdict goes by the stored settings and walkers alone, so it does not depend on the machine, and
a resumed run ends where an unbroken one would.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from pyatom import stats, units
from pyatom._analysis import frames, goal
from pyatom._analysis.goal import RoundSettings
from pyatom._analysis.run_stats import ROUNDING, TOO_SHORT, enough, natural_size
from pyatom._engine.ensemble import Ensemble
from pyatom._results import outcomes, passage_summary
from pyatom._waves.values import Note

# The errors of one round are themselves uncertain, so the next has more paths than they ask for.
_MARGIN = 1.25
# Where too few paths withhold an error, nothing says how many more it takes.
_BLIND_GROWTH = 8
# A round that cannot reach the precision is made only if it has so many times the paths.
_WORTHWHILE_GROWTH = 2
# A mean below this share of the scatter between paths counts as zero.
_NEAR_ZERO = 0.5


class Verdict(NamedTuple):
    """The trajectories of the next round, if there is one, and a note unless all is well."""

    trajectories: int | None
    note: Note | None


def _relative(
    mean: float, error: float, values: pl.Series, natural: float = 0.0, *, is_energy: bool = False
) -> float:
    """Return an error over its mean, or over the size of the values if their signs cancel.

    The scatter of an energy says nothing of its size, since rare paths near a nucleus dominate it.
    """
    numbers = values.drop_nulls().to_numpy()
    scatter = error * math.sqrt(len(numbers))
    size = natural if is_energy else max(scatter, natural)
    small = abs(mean) < max(_NEAR_ZERO * min(scatter, size), 4 * error)
    if (small and numbers.min() < 0 < numbers.max()) or abs(mean) < ROUNDING * natural:
        return error / size
    return error and error / abs(mean)


def _of_averages(
    ensemble: Ensemble, table: pl.DataFrame, notes: Sequence[Note]
) -> Iterator[tuple[str, float]]:
    """Yield the relative errors: infinite if more paths may give one, and none if they cannot."""
    wave, each = ensemble.plan.model.wave, frames.running(ensemble.plan, ensemble.now)
    for name, mean, error in table.select("quantity", "estimate", "stderr").rows():
        reasons = [note.text for note in notes if note.withholds and name in note.quantities]
        if error is not None:
            natural, dimension = natural_size(wave, name), units.dimension_of(name, wave.dimensions)
            yield name, _relative(mean, error, each[name], natural, is_energy=dimension == "energy")
        elif all(text.startswith(TOO_SHORT) for text in reasons):
            yield name, math.inf


def _of_outcomes(settings: RoundSettings, ensemble: Ensemble) -> Iterator[tuple[str, float]]:
    """Yield the relative errors of the observables and of the time until a stop."""
    names = [*settings.observables, *["t_end"] * bool(settings.stop)]
    if not names or any(note.withholds for note in outcomes.unreliable(settings, ensemble, ())):
        return
    table = outcomes.table(settings, ensemble)
    for name in names:
        values = table.get_column(name).drop_nulls()
        numbers = values.to_numpy()
        # No number of paths mends a clock that never starts, or an integral that is undefined.
        if not len(numbers) or not np.isfinite(numbers).all():
            continue
        if len(numbers) < passage_summary.FEWEST or passage_summary.heavy_tailed(numbers):
            yield name, math.inf
        else:
            error = numbers.std(ddof=1) * stats.student_factor(len(numbers)) / len(numbers) ** 0.5
            yield name, _relative(numbers.mean(), error, values)


def _round_down(count: float) -> int:
    """Keep two digits."""
    unit = 10 ** max(0, math.floor(math.log10(max(count, 1))) - 1)
    return int(count // unit * unit)


def judge(
    settings: RoundSettings, ensemble: Ensemble, table: pl.DataFrame, notes: Sequence[Note]
) -> Verdict:
    """Judge a finished round by the table and the notes of its summary."""
    wanted, count = settings.goal, settings.trajectories
    errors = dict([*_of_averages(ensemble, table, notes), *_of_outcomes(settings, ensemble)])
    worst = max(errors, key=errors.__getitem__, default="")
    if errors.get(worst, 0) <= wanted.precision:
        return Verdict(None, None)

    missing = [name for name, error in errors.items() if error == math.inf]
    largest = max((error for error in errors.values() if error < math.inf), default=0)
    needed = count * max(_MARGIN * (largest / wanted.precision) ** 2, _BLIND_GROWTH * bool(missing))
    steps = float(ensemble.slot("inner_steps").mean())
    each = goal.work(settings.state.wave, steps, goal.MOST_TRAJECTORIES) / goal.MOST_TRAJECTORIES
    if needed <= min(wanted.most_work / each, goal.MOST_TRAJECTORIES):
        following = max(count + 1, _round_down(needed))
    else:
        # What is out of reach gets only the work of a bare call.
        following = _round_down(min(goal.USUAL_WORK / each, goal.MOST_TRAJECTORIES))
        following *= following >= _WORTHWHILE_GROWTH * count
    listed = isinstance(settings.start, np.ndarray) and wanted.start is None

    percent = f"{100 * wanted.precision:g}%"
    problem = (
        f"{', '.join(missing)} got no error"
        if missing
        else f"{worst} has an error of {100 * largest:.2g}%, and {percent} would take about "
        f"{enough(needed)} trajectories of {units.time_text(settings.duration)}"
    )
    if following and not listed:
        text = f"The run is incomplete: {problem}. Resume it to go on with {following:,} paths."
        return Verdict(following, Note(text, ()))
    limit = (
        "start lists no more"
        if listed
        else f"it allows itself {wanted.most_work:.0e} steps and {goal.MOST_TRAJECTORIES:,} paths: "
        f"for more, give {'trajectories' if wanted.given else 'a precision or trajectories'}"
    )
    text = f"The precision was not reached: {problem}. It stopped at {count:,} paths, as {limit}."
    return Verdict(None, Note(text, (), warn=False))
