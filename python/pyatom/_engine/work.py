"""The estimate of the work of adaptive paths, and the warnings that a run will be long.

Work is counted in inner steps of hydrogen's 1s, so no result depends on the machine.
"""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from pyatom._base.notes import warn
from pyatom._engine import methods
from pyatom._engine.driver import drive
from pyatom._engine.ensemble import Ensemble
from pyatom._engine.executors import Resources
from pyatom._engine.methods.step_size import FEWEST_PATHS, steps_per_time
from pyatom._engine.path_function import has_lyapunov
from pyatom._engine.settings import PassageRunSettings, Settings
from pyatom.states._parts.evaluator import OPERATIONS_IN_A_STEP
from pyatom.states._parts.lowered import USUAL_TOLERANCE

_SECONDS_A_STEP = 3e-8
# Drawing a start and keeping its sums take as long as this many steps.
_STEPS_FOR_A_START = 300
# A step that looks ψ up in frames takes so many times as long as its arithmetic alone.
_LOOKING_UP = 4

# In seconds: a run gets a warning if it has an evident cause, gets one anyway, or is refused if so.
_LONG, _VERY_LONG, _HOPELESS = 30.0, 3600.0, 3e5
# In Bohr radii: a state so small was probably written in centimetres or metres.
_TINY = 1e-5
# A state's size over its wavelength, and the steps that a feature takes over the usual ones.
_STIFF, _NARROW = 300.0, 1e3
_SAMPLE = 256
PILOT_PATHS, _SECONDS_OF_A_PILOT = 32, 1.0
_SECONDS_BETWEEN_MEASUREMENTS = 10.0


def work(settings: Settings, inner_steps: float, trajectories: float) -> float:
    """Return the work of paths that each take so many inner steps, with that of any chains."""
    state = settings.state
    cost = state.evaluator.cost * (_LOOKING_UP if state.sources else 1)
    chain = state.sampler.work / OPERATIONS_IN_A_STEP if isinstance(settings.start, str) else 0.0
    start = _STEPS_FOR_A_START * (1 if state.sampler.sweep_dt else cost) + chain
    # The tangent takes each step again, from either side along every axis.
    cost *= 1 + 2 * len(state.space.axes) * has_lyapunov(settings.observables)
    return (inner_steps * cost + start) * max(trajectories, FEWEST_PATHS)


def seconds(settings: Settings, inner_steps: float, threads: int) -> float:
    """Estimate the time in which every path takes so many inner steps."""
    return _SECONDS_A_STEP * work(settings, inner_steps, settings.trajectories / threads)


def _steps_to_return(settings: Settings, span: float) -> float:
    """Return the mean steps that paths take to come down the tail from their starts."""
    state, t0 = settings.state, settings.t0
    if isinstance(settings.start, str) or not settings.diffusion or not state.sampler.normalisable:
        return 0.0
    starts = np.atleast_2d(settings.start)
    points = state.space.to_points(starts[:: 1 + len(starts) // _SAMPLE])
    middle = state.sampler.typical(8, t0).mean(axis=0)
    distance = np.linalg.norm(points - middle, axis=1)
    far = distance > 10 * state.sampler.size * math.sqrt(len(state.space.particles))
    if not far.any():
        return 0.0
    gradient = state.evaluator.log_gradient(points[far], np.full(far.sum(), t0))
    slope = np.linalg.norm(gradient.real, axis=1)
    # Each step raises log |ψ| by the tolerance.
    travelled = np.minimum(distance[far] / 2, span * settings.diffusion * slope / state.space.mass)
    return float(np.nansum(slope * travelled)) / len(points) / USUAL_TOLERANCE


def _shorten(settings: Settings) -> str:
    if not isinstance(settings, PassageRunSettings):
        return "shorten the duration"
    return "give a limit" if settings.limit is None else "lower the limit"


@np.errstate(all="ignore")
def estimate(settings: Settings, span: float) -> tuple[float, str]:
    """Return the inner steps of one path in this time, and any evident reason for so many."""
    state = settings.state
    size, length = state.sampler.size, partial(settings.units.text, dimension="length", digits=2)
    wavenumber = state.scales.wavenumber / math.sqrt(len(state.space.particles))
    speedup = settings.diffusion if state.stationary and settings.diffusion else 1.0
    rates = steps_per_time(state, settings.timeline, settings.diffusion)
    usual, narrow = (speedup * span * own for own in rates)
    tail, cause = _steps_to_return(settings, span), ""
    if tail > usual + narrow:
        cause = (
            "The start lies far out in the tail of ψ, where the drift is strong and steps are "
            "short: check its unit, or start nearer."
        )
    elif size < _TINY and usual > 1e7:
        cause = (
            f"ψ is only {size:.2g} Bohr radii wide, as if its lengths were in centimetres or "
            f"metres: write them in Bohr radii, or {_shorten(settings)}."
        )
    elif narrow > _NARROW * usual:
        cause = "ψ has a very narrow feature, which every step near it must resolve: widen it."
    elif size * wavenumber > _STIFF and not state.scales.smooth:
        cause = (
            f"ψ is stiff: in some direction it varies within {length(1 / wavenumber)}, and it is "
            f"{length(size)} wide. Leave that direction out, or {_shorten(settings)}."
        )
    return settings.refine * (usual + narrow + tail), cause


def _span_text(seconds: float) -> str:
    for name, length in (("years", 3.2e7), ("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{float(f'{seconds / length:.1g}'):g} {name}"
    return "a minute" if seconds >= 60 else "half a minute"


def may_end_early(settings: Settings) -> bool:
    """Say whether a stop or an absorber may end the paths long before their time is up."""
    return bool(settings.stop) or (settings.state.report.absorbs and not settings.backward)


def pilot(settings: Settings, span: float, threads: int) -> Ensemble:
    """Follow a few of the paths for a time, or until they end, and keep no averages."""
    count, start = min(settings.trajectories, PILOT_PATHS), settings.start
    if isinstance(start, np.ndarray):
        start = start[:: len(start) // count][:count]
    few = replace(settings, trajectories=count, start=start, every=None, snapshots=(), goal=None)
    plan = methods.plan(PassageRunSettings(**vars(few)).until(span))
    drive(ensemble := Ensemble.begin(plan), Resources(threads))
    return ensemble


def _brief_pilot(settings: Settings, span: float, threads: int) -> Ensemble:
    """Return a pilot that is cut short where it would take more than about a second."""
    count, allowed = min(settings.trajectories, PILOT_PATHS), _SECONDS_OF_A_PILOT / _SECONDS_A_STEP
    allowed += work(settings, 0, count)
    while work(settings, estimate(settings, span)[0], count) > allowed:
        span /= 2
    return pilot(settings, span, threads)


def announce(settings: Settings, resources: Resources, span: float, *, refuse: bool) -> None:
    """Warn if following the paths for this time will take very long.

    With `refuse`, raise instead if it would take days for an evident reason. When paths will end
    cannot be guessed, so for those that may end early only what a pilot measures counts.
    """
    steps, cause = estimate(settings, span)
    needed, bearable = seconds(settings, steps, resources.threads), _LONG if cause else _VERY_LONG
    about = "about"
    if needed > bearable and may_end_early(settings):
        few, guess, refuse = _brief_pilot(settings, span, resources.threads), needed, False
        steps = float(few.slot("inner_steps").mean())
        needed = seconds(settings, steps, resources.threads)
        if len(few.live):
            about, bearable = "over", _LONG
        # With few paths the pilot proves no long wait, but its cause is still worth knowing.
        if cause and guess > _VERY_LONG and needed <= bearable and not few.causes.any():
            warn(f"No path ended in the first {steps:.0e} inner steps. {cause}", UserWarning)
    if needed <= bearable:
        return
    fewer = ", or use fewer trajectories" * (settings.trajectories > FEWEST_PATHS)
    text = (
        f"Each path may take {about} {steps:.0e} inner steps, and all of them {about} "
        f"{_span_text(needed)} on {resources.threads} of this machine's cores. "
    )
    text += cause or f"If that is not meant, {_shorten(settings)}{fewer}."
    if refuse and cause and needed > _HOPELESS and resources.executor is None:
        raise ValueError(text)
    warn(text, UserWarning)


def speed_watch(done: int, total: int) -> Callable[[int], None]:
    """Return a function that takes the steps done, and warns once if their speed falls tenfold."""
    since, fastest = time.monotonic(), 0.0

    def measure(now: int) -> None:
        nonlocal since, done, fastest
        passed = time.monotonic() - since
        if now == done or passed < (_SECONDS_BETWEEN_MEASUREMENTS if fastest else 0.1):
            return
        speed, since, done = (now - done) / passed, since + passed, now
        if speed < 0.1 * fastest < math.inf and total - done > 10 * _LONG * speed:
            text = (
                f"The run has slowed {fastest / speed:.0f} times, and would now need "
                f"{_span_text((total - done) / speed)} more. ψ may be growing steeper with time, "
                "or the paths may have been carried into its tail: shorten the duration."
            )
            warn(text, UserWarning)
            fastest = math.inf
        fastest = max(fastest, speed)

    return measure
