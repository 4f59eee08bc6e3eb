"""Runs as the arguments of pictures, and what titles and time axes say of them.

Pictures choose rows by the time that has elapsed in a run, and label them by the state's time t.
"""

import math
from typing import Any

from matplotlib.axes import Axes

from pyatom import units
from pyatom._base import checks, fork, notes
from pyatom._results import lobes
from pyatom._results.run import Run
from pyatom.plot import _style
from pyatom.states._parts.values import FROM_ZERO


def require(name: str, result: object, kind: Any, wanted: str) -> None:
    """Refuse an argument that is not a result of this kind."""
    if not isinstance(result, kind):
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


def read_time(run: Run, name: str, t: units.Quantity) -> float:
    """Return the time that has elapsed at an argument t, which is negative before the start."""
    timeline = run.settings.timeline
    return float(timeline.elapsed(units.read(name, t, "time", signed=timeline != FROM_ZERO)))


def read_until(run: Run, until: units.Quantity | None) -> float:
    """Return the length of the stretch to draw, which ends at the time `until`."""
    whole = run.data.elapsed
    length = whole if until is None else read_time(run, "until", until)
    if until is not None and length <= 0:
        within = f"lie within the run, from {moment(run, 0)} to {moment(run, whole)}"
        needed = "be positive" if run.settings.timeline == FROM_ZERO else within
        raise ValueError(f"{checks.shown('until', until)} must {needed}")
    return min(whole, length)


def moment(run: Run, elapsed: float) -> str:
    """Write the time t after so much of a run."""
    return units.time_text(run.settings.timeline.at(elapsed))


def time_axis(ax: Axes, run: Run, until: float = math.inf) -> float:
    """Label the horizontal axis as a run's time t, and return the size of its unit."""
    end = run.settings.timeline.at(min(until, run.data.elapsed))
    return _style.time_axis(ax, max(abs(run.settings.t0), abs(end)))


def sweeps(run: Run) -> bool:
    """Say whether a step moves each particle in turn, and so keeps no true time."""
    return run.settings.method == "metropolis" and bool(run.state.sampler.sweep_dt)


def heading(run: Run, until: float = math.inf, details: str = "") -> str:
    """Name the state, add details, and say below if the paths are sweeps or miss part of it."""
    how = lobes.confined(run.settings, run.data.ensemble, min(until, run.data.elapsed))
    if sweeps(run):
        how = f"Metropolis sweeps, each counted as {units.time_text(run.settings.dt)}"
    return run.state.label + f", {details}" * bool(details) + f"\n({how})" * bool(how)


def describe(run: Run, until: float = math.inf) -> str:
    """Say what was run, for a title."""
    count, span = run.settings.trajectories, units.time_text(min(until, run.data.elapsed))
    if run.settings.timeline != FROM_ZERO:
        span += f"{' backward' * run.settings.backward} from {moment(run, 0)}"
    details = f"{count:,} × " * (count > 1) + span + " (incomplete)" * (not run.complete)
    return heading(run, until, details)
