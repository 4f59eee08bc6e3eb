"""A run at a precision: rounds of ever more trajectories, until every error is small enough.

Paths that start from the Born law are independent, so their spread gives honest errors however
short they are. Each round is an ordinary run, whose errors say how many paths the next one needs.
"""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

from pyatom import units
from pyatom._base import checks
from pyatom._engine import goal
from pyatom._engine.goal import Goal, RoundSettings
from pyatom._engine.settings import Settings
from pyatom._jobs import arguments, workload
from pyatom._jobs.start import other_state, read_start

# The first round has the most of these paths that take a small share of the work allowed.
_FIRST_TRAJECTORIES, _FIRST_SHARE = (1000, 250, 64, 32), 0.05
# The records of a state that has no duration of its own, by the probability of its rarest lobe. The
# most are some ten correlation times. With a rare lobe the starts decide the errors, so more paths
# serve better than longer ones, and a path that does start in it takes very many steps.
_RECORDS = {1e-2: 100, 1e-4: 10, 0.0: 2}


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


def is_wanted(given: Mapping[str, Any]) -> bool:
    """Say whether a call gives a precision, or leaves the method, steps and paths to pyatom."""
    named = ("method", "steps", "dt", "noise", "radial_noise", "trajectories")
    return given["precision"] is not None or (
        all(given[name] is None for name in named)
        and checks.is_word(given["start"], "born")
        and arguments.default_method(given) == "adaptive"
    )


def _first_count(settings: Settings, *, may_be_long: bool) -> int:
    """Return the paths of the first round, whose work is known only from an estimate."""
    state, (steps, cause) = settings.state, workload.estimate(settings, settings.duration)
    for count in _FIRST_TRAJECTORIES:
        if goal.work(state, steps, count) <= _FIRST_SHARE * goal.USUAL_WORK:
            return count
    # Paths that can stop may end long before the duration.
    if settings.stop or goal.work(state, steps, count) <= goal.MOST_WORK:
        return count
    if may_be_long:
        return 1
    raise ValueError(
        f"a path of {units.time_text(settings.duration)} takes about {steps:.0e} inner steps, so "
        f"that {count} are past the {goal.MOST_WORK:.0e} steps of hydrogen's cost that pyatom "
        "spends on a precision: shorten the duration, or give trajectories and no precision. "
        f"{cause}".rstrip()
    )


def first_round(given: Mapping[str, Any]) -> RoundSettings:
    """Check the arguments of `simulate` that decide the result, and choose those left open."""
    asked = given["precision"] is not None
    precision = read_precision(given["precision"]) if asked else goal.DEFAULT_PRECISION
    if given["noise"] is not None:
        raise ValueError("precision chooses the number of paths, so it cannot take noise=")
    if given["method"] is not None and not checks.is_word(given["method"], "adaptive"):
        raise ValueError(
            f"precision uses the adaptive method, whose bias is known to be small, and not "
            f"{checks.shown('method', given['method'])}: leave method out"
        )
    state, chosen = given["state"], {"method": "adaptive", "seed": checks.seed(given["seed"])}
    timed = given["duration"] is not None or given["steps"] is not None
    if not (timed or given["stop"] or state.duration):
        rarest = min((own.weights.min() for own in state.reference.lobes), default=1.0)
        chosen["steps"] = next(steps for least, steps in _RECORDS.items() if rarest >= least)
    settings = arguments.read_settings({**given, **chosen})
    automatic = tuple(
        name for name in ("every", "snapshots") if checks.is_word(given[name], "auto")
    )
    wanted = Goal(precision, asked, automatic, other_state(given["start"], state))
    fields = {field.name: settings[field.name] for field in dataclasses.fields(settings)}
    first = RoundSettings(**fields, goal=wanted)
    if first.trajectories > 1:
        return first
    # A run that is stored may be meant to take days, and can be stopped at any time.
    may_be_long = not asked and given["out"] is not None
    return with_paths(first, _first_count(first, may_be_long=may_be_long))


def with_paths(settings: RoundSettings, count: int) -> RoundSettings:
    """Return the settings of a round with so many trajectories."""
    wanted = settings.goal
    changes = {name: arguments.AUTOMATIC[name](settings, count) for name in wanted.automatic}
    if wanted.start is not None:
        changes["start"] = read_start(
            wanted.start, settings.state, count, settings.seed, settings.t0
        )
    return dataclasses.replace(settings, trajectories=count, **changes)
