"""Runs as the arguments of pictures, and what titles and time axes say of them.

Pictures choose rows by the time that has elapsed in a run, and label them by the state's time t.
"""

import math
import re
from typing import Any

from matplotlib.axes import Axes

from pyatom._base import checks, fork, notes
from pyatom._base.unit_systems import Units
from pyatom._results import lobes
from pyatom._results.run import Run
from pyatom.plot import _style
from pyatom.states import State
from pyatom.states._parts.values import FROM_ZERO
from pyatom.states._systems import SYSTEMS
from pyatom.units import Quantity
from pyatom.units import read as read_quantity

_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def require(name: str, result: object, cls: Any, wanted: str) -> None:
    """Refuse an argument that is not a result of this class."""
    if not isinstance(result, cls):
        raise TypeError(f"{checks.shown(name, result)} must be a {wanted}")
    fork.refuse_if_unsafe()


def read(run: Run, *, stepped: bool = True) -> Run:
    """Return a run that has something to show, and warn if that is only part of its state."""
    require("run", run, Run, "Run, from pyatom.simulate or pyatom.load")
    if stepped and not run.data.elapsed:
        raise ValueError("the run has taken no steps, so there is nothing to draw")
    if how := lobes.confined(run.settings, run.data.ensemble):
        notes.warn(lobes.confined_note(run.settings, how).text)
    return run


def require_exact(run: Run, name: str, purpose: str, instead: str) -> Run:
    """Return a run of one electron about a centre, whose state knows this exact mean."""
    if not run.state.space.spherical:
        problem = f"needs an orbital of one electron, such as 2p+1, which {run.state.name} is not"
    elif name not in run.state.reference.means(0.0):
        problem = f"cannot be drawn for {run.state.name}"
    else:
        return run
    raise ValueError(f"{purpose} {problem}: use {instead}")


def read_time(run: Run, name: str, t: Quantity) -> float:
    """Return the time that has elapsed at an argument t, which is negative before the start."""
    timeline = run.settings.timeline
    return float(timeline.elapsed(read_quantity(name, t, "time", signed=timeline != FROM_ZERO)))


def read_until(run: Run, until: Quantity | None) -> float:
    """Return the length of the stretch to draw, which ends at the time `until`."""
    whole = run.data.elapsed
    length = whole if until is None else read_time(run, "until", until)
    if until is not None and length <= 0:
        first, last = (moment(run, run.units, elapsed) for elapsed in (0, whole))
        within = f"lie within the run, from {first} to {last}"
        needed = "be positive" if run.settings.timeline == FROM_ZERO else within
        raise ValueError(f"{checks.shown('until', until)} must {needed}")
    return min(whole, length)


def moment(run: Run, units: Units, elapsed: float) -> str:
    """Write the time t after so much of a run."""
    return units.text(run.settings.timeline.at(elapsed), "time")


def time_axis(ax: Axes, run: Run, units: Units, until: float = math.inf) -> float:
    """Label the horizontal axis as a run's time t, and return the size of its unit."""
    end = run.settings.timeline.at(min(until, run.data.elapsed))
    return _style.time_axis(ax, units, max(abs(run.settings.t0), abs(end)))


def sweeps(run: Run) -> bool:
    """Say whether a step moves each particle in turn, and so keeps no true time."""
    return run.settings.method == "metropolis" and bool(run.state.sampler.sweep_dt)


def name(state: State) -> str:
    """Return a state's label, or nothing if it only repeats the call that made the state."""
    calls = "|".join(["ψ", "(driven )?central ", *SYSTEMS])
    label = "" if re.fullmatch(rf"({calls})\([^()]*\)", state.name) else state.label
    return re.sub(r"(?<=ψ)\d+", lambda level: level[0].translate(_SUBSCRIPTS), label)


def theory(diffusion: float) -> str:
    """Name the paths that have this diffusion."""
    named = {0.0: "Bohmian paths", 1.0: "Nelson's paths"}
    return named.get(diffusion, f"Paths with diffusion {diffusion:g}")


def kind(run: Run) -> str:
    """Name a run's paths. Those of Metropolis keep |ψ|², but follow neither theory."""
    if run.settings.method == "metropolis":
        return "Metropolis sweeps" if sweeps(run) else "Metropolis paths"
    return theory(run.settings.diffusion)


def joined(*parts: str) -> str:
    """Join the parts of a title that are not empty."""
    return ", ".join(filter(None, parts))


def caption(state: State, first: str, caveats: str, details: object, *numbers: str) -> str:
    """Put below a title's first line any caveats and, if `details` are wanted, the numbers."""
    # A name that the first line left out is a detail.
    more = [state.label * (not name(state)), joined(*numbers)] * checks.flag("details", details)
    lines = first, f"({caveats})" * bool(caveats), *more
    return "\n".join(filter(None, lines))


def counted(total: int, shown: int | None = None) -> str:
    """Say how many paths there are, and how many of them are shown if not all."""
    part = "" if shown is None or shown >= total else f"{shown:,} of "
    return f"{part}{total:,} path{'s' * (total != 1)}"


def caveats(run: Run, units: Units, until: float = math.inf) -> str:
    """Say what would mislead a reader who was not told, such as paths that miss part of ψ."""
    how = lobes.confined(run.settings, run.data.ensemble, min(until, run.data.elapsed))
    if sweeps(run):
        how = f"each counted as {units.text(run.settings.dt, 'time')}"
    return joined(how or "", "incomplete" * (not run.complete))


def title(
    run: Run,
    units: Units,
    details: bool = False,
    until: float = math.inf,
    when: str = "",
    shown: int | None = None,
) -> str:
    """Name the paths and the state, for a picture of the first `shown` paths up to `until`."""
    settings = run.settings
    first = joined(kind(run) + " backward in time" * settings.backward, name(run.state), when)
    span = units.text(min(until, run.data.elapsed), "time")
    span += f" from {moment(run, units, 0)}" * (settings.timeline != FROM_ZERO)
    numbers = counted(settings.trajectories, shown), span, f"diffusion {settings.diffusion:g}"
    warned = caveats(run, units, until)
    return caption(run.state, first, warned, details, *numbers, f"seed {settings.seed}")
