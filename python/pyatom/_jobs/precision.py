"""`simulate(precision=...)`: ever more trajectories, until every average has the error asked for.

Paths that start from the Born law are independent, so their spread gives honest errors however
short they are. Each round is an ordinary run, whose errors say how many paths the next one needs.
"""

import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

from pyatom import states, units
from pyatom._analysis.run_stats import enough, natural_size
from pyatom._base import checks, limits
from pyatom._base.errors import AccuracyWarning
from pyatom._results.run import Run
from pyatom._waves.values import Note

# In steps of hydrogen's cost: about a minute on two cores.
MOST_WORK = 1e10
_FIRST_TRAJECTORIES = 1000
# The records of a state that has no duration of its own: some ten correlation times.
_RECORDS = 100
# The errors of one round are themselves uncertain, so the next has more paths than they ask for.
_MARGIN = 1.25
# If an error is withheld, more paths are tried for as long as that is cheap.
_BLIND_GROWTH, _MOST_BLIND_WORK = 8, MOST_WORK / 30
_MOST_TRAJECTORIES = 2e6


def read_precision(value: Any) -> float:
    """Return a relative error, given as 0.01 or "1%"."""
    text = checks.plain_text(value).strip() if isinstance(value, str) else ""
    try:
        given = float(text[:-1]) / 100 if text.endswith("%") else value
    except ValueError:
        given = value
    if isinstance(given, str) or not 0 < checks.number("precision", given, -math.inf) < 1:
        raise ValueError(
            f"{checks.shown('precision', value)} must be a relative error between 0 and 1, such as "
            '0.01 or "1%"'
        )
    return float(given)


def _relative_errors(run: Run) -> dict[str, float]:
    """Return each error over its average, or its natural size if that is zero. NaN if withheld."""
    errors, wave = {}, run.state.wave
    table = run.data.summary.table.select("quantity", "estimate", "stderr", "exact")
    for name, estimate, error, exact in table.filter(
        table["quantity"].is_in(wave.quantities)
    ).rows():
        if error is None:
            errors[name] = math.nan
            continue
        natural = natural_size(wave, name)
        is_zero = abs(estimate) <= 4 * error if exact is None else abs(exact) < 1e-3 * natural
        errors[name] = error / (natural if is_zero else abs(estimate))
    return errors


def _work(run: Run) -> float:
    return float(run.data.ensemble.slot("inner_steps").sum() * run.state.wave.cost)


def _first_round(given: Mapping[str, Any]) -> dict[str, Any]:
    state = states.state(given["state"])
    if given["noise"] is not None:
        raise ValueError("precision chooses the number of paths, so it cannot take noise=")
    if given["method"] is not None and not checks.is_word(given["method"], "adaptive"):
        raise ValueError(
            f"precision uses the adaptive method, whose bias is known to be small, and not "
            f"{checks.shown('method', given['method'])}: leave method out"
        )
    least = checks.integer("trajectories", given["trajectories"], 1, limits.TRAJECTORIES)
    chosen = {"state": state, "method": "adaptive", "seed": checks.seed(given["seed"])}
    chosen["trajectories"] = _FIRST_TRAJECTORIES if least == 1 else least
    if given["duration"] is None and given["steps"] is None and not state.wave.duration:
        chosen["steps"] = _RECORDS
    return {**given, **chosen}


def to_precision(given: Mapping[str, Any], simulate: Callable[[Mapping[str, Any]], Run]) -> Run:
    """Make runs with the arguments of `simulate`, and return the first that is precise enough."""
    precision, arguments = read_precision(given["precision"]), _first_round(given)
    while True:
        run, count = simulate(arguments), arguments["trajectories"]
        errors, work = _relative_errors(run), _work(run)
        withheld = [name for name, error in errors.items() if math.isnan(error)]
        worst = max(errors, key=lambda name: -1 if name in withheld else errors[name])
        factor = _MARGIN * (errors[worst] / precision) ** 2
        if not withheld and errors[worst] <= precision:
            return run
        if withheld:
            factor, most = _BLIND_GROWTH, _MOST_BLIND_WORK
            problem = f"{', '.join(withheld)} got no error, for the reason in the notes"
        else:
            most = MOST_WORK
            problem = (
                f"{worst} has an error of {100 * errors[worst]:.2g}%, and {100 * precision:g}% "
                f"would take about {enough(factor * count)} trajectories of "
                f"{units.time_text(run.settings.duration)}"
            )
        # Starts that were listed one by one cannot be added to.
        fixed = not isinstance(run.settings.start, str | tuple) and not isinstance(
            given["start"], str | states.State
        )
        needed = max(count + 1, float(f"{factor * count:.2g}"))
        if fixed or factor * work > most or needed > _MOST_TRAJECTORIES:
            limit = f"it allows itself {most:.0e} steps and {_MOST_TRAJECTORIES:,.0f} paths"
            limit = "start lists no more" if fixed else limit
            text = (
                f"precision was not reached: {problem}. It stopped at {count:,} paths, as {limit}."
            )
            warnings.warn(text, AccuracyWarning, stacklevel=3)
            run.data.summary.notes.append(Note(text, (), warn=False))
            return run
        arguments |= {"trajectories": int(needed), "overwrite": True}
