"""The rounds of a run at a precision: the paths of the first, and after each, those of the next.

The verdict goes by the stored settings and walkers alone, so it does not depend on the machine, and
a resumed run ends where an unbroken one would.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from pyatom._base import limits
from pyatom._base.advice import enough
from pyatom._base.checks import Floats
from pyatom._base.columns import dimension_of
from pyatom._base.notes import Note
from pyatom._engine import work
from pyatom._engine.ensemble import Ensemble
from pyatom._engine.settings import Settings
from pyatom._results import outcomes
from pyatom._results.averages import EXACTLY, Averages, natural_size
from pyatom._results.diagnostics import MENDED_BY_MORE_PATHS
from pyatom._results.table import withheld
from pyatom.stats._estimator import FEWEST_OUTCOMES, of_values

# What one round of a run at a precision may take: by default, and if the precision was given.
USUAL_WORK, MOST_WORK = 5e8, 1e10
MOST_TRAJECTORIES = 2_000_000
# The first round has the most of these paths that take a small share of the usual work.
_FIRST_TRAJECTORIES, _FIRST_SHARE = (1000, 250, 64, 32), 0.05
# The errors of one round are themselves uncertain, so the next has more paths than they ask for.
_MARGIN = 1.25
# Where too few paths withhold an error, nothing says how many more it takes.
_BLIND_GROWTH = 8
# A round that cannot reach the precision is made only if it has so many times the paths.
_WORTHWHILE_GROWTH = 2
# A mean below this share of the scatter between paths counts as zero.
_NEAR_ZERO = 0.5


def first_trajectories(settings: Settings, *, may_be_long: bool) -> int:
    """Return the paths of the first round of a run at a precision."""
    steps, cause = work.estimate(settings, settings.duration)
    for count in _FIRST_TRAJECTORIES:
        if work.work(settings, steps, count) <= _FIRST_SHARE * USUAL_WORK:
            return count
    if work.may_end_early(settings) or work.work(settings, steps, count) <= MOST_WORK:
        return count
    if may_be_long:
        return 1
    length = settings.units.text(settings.duration, "time")
    raise ValueError(
        f"a path of {length} takes about {steps:.0e} inner steps, so "
        f"that {count} are past the {MOST_WORK:.0e} steps of hydrogen's cost that pyatom spends on "
        f"a precision: shorten the duration, or give trajectories and no precision. {cause}".strip()
    )


def _relative(
    mean: float, error: float, values: Floats, natural: float = 0.0, *, is_energy: bool = False
) -> float:
    """Return an error over its mean, or over the size of the values if their signs cancel.

    The scatter of an energy says nothing of its size, since rare paths near a nucleus dominate it.
    """
    scatter = error * math.sqrt(len(values))
    size = natural if is_energy else max(scatter, natural)
    small = abs(mean) < max(_NEAR_ZERO * min(scatter, size), 4 * error)
    if (small and values.min() < 0 < values.max()) or abs(mean) < EXACTLY * natural:
        return error / size
    return error and error / abs(mean)


def _relative_errors(
    averages: Averages, table: pl.DataFrame, notes: Sequence[Note]
) -> Iterator[tuple[str, float]]:
    """Yield those of the averages, the observables and the time until a stop.

    A missing one is infinite if more paths may give it, and else NaN.
    """
    settings, ensemble, state = averages.settings, averages.ensemble, averages.state
    for name, mean, error in table.select("quantity", "estimate", "stderr").rows():
        if error is None:
            reasons = {note.code for note in notes if note.withholds and name in note.quantities}
            # From any other start it is time that is lacking.
            paths_help = averages.born_start and reasons <= MENDED_BY_MORE_PATHS
            yield name, math.inf if paths_help else math.nan
        else:
            is_energy = dimension_of(name, state.report.dimensions) == "energy"
            sums, natural = averages.totals[name][-1], natural_size(state, name)
            yield name, _relative(mean, error, sums, natural, is_energy=is_energy)
    if names := [*settings.observables, *["t_end"] * bool(settings.stop)]:
        ends = outcomes.table(settings, ensemble)
        unreliable = withheld(outcomes.unreliable(settings, ensemble))
        for name in names:
            values = ends.get_column(name).drop_nulls().to_numpy()
            if unreliable or not len(values) or not np.isfinite(values).all():
                yield name, math.nan
            else:
                found = of_values(values, fewest=FEWEST_OUTCOMES)
                yield name, math.inf if found.flaw else _relative(found.mean, found.error, values)


def _round_down(count: float) -> int:
    """Keep two digits."""
    unit = 10 ** max(0, math.floor(math.log10(max(count, 1))) - 1)
    return int(count // unit * unit)


def _affordable(settings: Settings, ensemble: Ensemble, needed: float, most: float) -> int:
    """Return the paths of the next round, or 0 if none is worth making."""
    steps, count = float(ensemble.slot("inner_steps").mean()), settings.trajectories
    each = work.work(settings, steps, MOST_TRAJECTORIES) / MOST_TRAJECTORIES
    if needed <= min(most / each, MOST_TRAJECTORIES):
        return max(count + 1, _round_down(needed))
    # What is out of reach gets only the work of a bare call.
    following = _round_down(min(USUAL_WORK / each, MOST_TRAJECTORIES))
    return following if following >= _WORTHWHILE_GROWTH * count else 0


def judge(
    averages: Averages, table: pl.DataFrame, notes: Sequence[Note]
) -> tuple[int, Note | None]:
    """Return the paths of the next round or else 0, and a note unless all is well."""
    settings, ensemble = averages.settings, averages.ensemble
    if not ((wanted := settings.goal) and ensemble.complete):
        return 0, None
    count, most_work = settings.trajectories, MOST_WORK if wanted.given else USUAL_WORK
    errors = dict(_relative_errors(averages, table, notes))
    missing = [name for name, error in errors.items() if not math.isfinite(error)]
    largest, worst = max(((e, n) for n, e in errors.items() if n not in missing), default=(0, ""))
    problems, following = [f"{', '.join(missing)} got no error"] * bool(missing), 0
    if math.inf in errors.values():
        following = _affordable(settings, ensemble, _BLIND_GROWTH * count, USUAL_WORK)
    if largest > wanted.precision:
        needed = count * _MARGIN * (largest / wanted.precision) ** 2
        length = settings.units.text(settings.duration, "time")
        following = max(following, _affordable(settings, ensemble, needed, most_work))
        problems.append(
            f"{worst} has an error of {100 * largest:.2g}%, and {100 * wanted.precision:g}% would "
            f"take about {enough(needed):,} trajectories of {length}"
        )
    if not problems:
        return 0, None

    listed = isinstance(settings.start, np.ndarray) and wanted.start is None
    if following and not listed:
        text = f"The run is incomplete: {'; '.join(problems)}. Resume it, to go on to more paths."
        return following, Note("more rounds", text)
    text = f"The precision was not reached: {'; '.join(problems)}. It stopped at {count:,} paths"
    if listed:
        text += ", as start lists no more."
    elif largest > wanted.precision:
        text += f", as it allows itself {most_work:.0e} steps and {MOST_TRAJECTORIES:,} paths."
        if enough(needed) <= limits.TRAJECTORIES:
            also = f" and precision={wanted.precision:g}" * (not wanted.given)
            text += f" For more, give trajectories={enough(needed)}{also}."
    else:
        text += ", for the reason in the other notes."
    return 0, Note("precision not reached", text, warn=False)
