"""The warning that an adaptive run will take very long, and its likely cause."""

import math
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from pyatom._engine.driver import Resources
from pyatom._engine.methods import METHODS, adaptive
from pyatom._engine.settings import Settings
from pyatom.states._parts.lowered import USUAL_TOLERANCE

# An inner step of hydrogen's 1s. Fewer paths than so many leave a core's lanes idle.
_SECONDS_A_STEP, _FEWEST_LANES = 3e-8, 4
# In seconds: a run gets a warning if it has an evident cause, gets one anyway, or is refused if so.
_LONG, _VERY_LONG, _HOPELESS = 30.0, 3600.0, 3e5
# In Bohr radii: a state so small was probably written in centimetres or metres.
_TINY = 1e-5
# A state's size over its wavelength, and the steps that a feature takes over the usual ones.
_STIFF, _NARROW = 300.0, 1e3
_SAMPLE = 256
_SECONDS_BETWEEN_MEASUREMENTS = 10.0


def _span_text(seconds: float) -> str:
    for name, length in (("years", 3.2e7), ("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{float(f'{seconds / length:.1g}'):g} {name}"
    return "a minute"


def _steps_to_return(settings: Settings, span: float) -> float:
    """Return the mean steps that paths take to come down the tail from their starts."""
    state, t0 = settings.state, settings.timeline.t0
    if isinstance(settings.start, str) or not settings.diffusion or not state.sampler.normalisable:
        return 0.0
    starts = np.atleast_2d(settings.start)
    points = state.space.to_points(starts[:: 1 + len(starts) // _SAMPLE])
    middle = state.space.to_points(state.sampler.draw(0, 0, 8, t0)).mean(axis=0)
    distance = np.linalg.norm(points - middle, axis=1)
    far = distance > 10 * state.sampler.size
    if not far.any():
        return 0.0
    slope = np.linalg.norm(
        state.evaluator.log_gradient(points[far], np.full(far.sum(), t0)).real, axis=1
    )
    # Each step raises log |ψ| by the tolerance.
    travelled = np.minimum(distance[far] / 2, span * settings.diffusion * slope / state.space.mass)
    return float(np.nansum(slope * travelled)) / len(points) / USUAL_TOLERANCE


@np.errstate(all="ignore")
def estimate(settings: Settings, span: float) -> tuple[float, str]:
    """Return the inner steps of one path in this time, and any evident reason for so many."""
    state = settings.state
    speedup = settings.diffusion if state.stationary and settings.diffusion else 1.0
    usual, narrow = (
        speedup * span * own for own in adaptive.steps_per_time(state, settings.timeline)
    )
    tail, cause = _steps_to_return(settings, span), ""
    if tail > usual + narrow:
        cause = (
            "The start lies far out in the tail of ψ, where the drift is strong and steps are "
            "short: check its unit, or start nearer."
        )
    elif state.sampler.size < _TINY and usual > 1e7:
        cause = (
            f"ψ is only {state.sampler.size:.2g} Bohr radii wide, as if its lengths were in centimetres or "
            "metres: write them in Bohr radii, or shorten the duration."
        )
    elif narrow > _NARROW * usual:
        cause = "ψ has a very narrow feature, which every step near it must resolve: widen it."
    elif state.sampler.size * state.scales.wavenumber > _STIFF and not state.scales.smooth:
        cause = (
            f"ψ is stiff: in some direction it varies within {1 / state.scales.wavenumber:.1g} Bohr radii, "
            f"and it is {state.sampler.size:.2g} wide. Leave that direction out, or shorten the duration."
        )
    return settings.refine * (usual + narrow + tail), cause


def seconds_for(steps: float, settings: Settings, resources: Resources) -> float:
    """Estimate the time in which every path takes so many inner steps."""
    lanes = max(settings.trajectories / resources.threads, _FEWEST_LANES)
    return steps * lanes * settings.state.evaluator.cost * _SECONDS_A_STEP


def announce(
    settings: Settings, resources: Resources, span: float, *, refuse: bool = False
) -> None:
    """Warn the caller's caller if following the paths for this time will take very long.

    With `refuse`, raise instead if it would take days for an evident reason.
    """
    if not METHODS[settings.method].refines:
        return
    steps, cause = estimate(settings, span)
    seconds = seconds_for(steps, settings, resources)
    if seconds > (_LONG if cause else _VERY_LONG):
        text = (
            f"Each path may take about {steps:.0e} inner steps, and all of them "
            f"{_span_text(seconds)} on {resources.threads} of this machine's cores. "
            f"{cause or 'If that is not meant, shorten the duration or use fewer trajectories.'}"
        )
        if refuse and cause and seconds > _HOPELESS and resources.executor is None:
            raise ValueError(text)
        warnings.warn(text, stacklevel=3)


def watching(settings: Settings, advanced: Callable[[int], Any], left: int) -> Callable[[int], Any]:
    """Wrap a run's progress callback, to warn once if its measured speed falls tenfold.

    `left` and the callback count the records of all trajectories.
    """
    if not METHODS[settings.method].refines:
        return advanced
    since, done, fastest = time.monotonic(), 0, 0.0

    def measure(records: int) -> None:
        nonlocal since, done, fastest, left
        advanced(records)
        done, left, seconds = done + records, left - records, time.monotonic() - since
        if not done or seconds < (_SECONDS_BETWEEN_MEASUREMENTS if fastest else 0.1):
            return
        speed, since, done = done / seconds, since + seconds, 0
        if speed < 0.1 * fastest < math.inf and left > 10 * _LONG * speed:
            warnings.warn(
                f"The run has slowed {fastest / speed:.0f} times, and would now need "
                f"{_span_text(left / speed)} more. ψ may be growing steeper with time, or the "
                "paths may have been carried into its tail: shorten the duration.",
                stacklevel=1,
            )
            fastest = math.inf
        fastest = max(fastest, speed)

    return measure
