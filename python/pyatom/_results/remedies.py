"""Which remedies a run's state and starts leave open."""

import numpy as np

from pyatom._base import limits
from pyatom._base.advice import Advice
from pyatom._engine.settings import Settings
from pyatom._engine.timeline import time_left


def open_to(settings: Settings) -> Advice:
    """Return what can be advised for a run.

    More time gives a better average only if paths wander for good in a density that stands still.
    In a state that moves, or has no Born law, it gives the average of something else.
    """
    state, goal, room = settings.state, settings.goal, 1.0
    has_law = state.sampler.normalisable
    if state.stationary and has_law and settings.diffusion and not state.report.absorbs:
        longest = min(time_left(state, settings.timeline) / settings.dt, limits.STEPS)
        room = longest / max(settings.steps, 1)
    listed = isinstance(settings.start, np.ndarray) and not (goal and goal.start)
    several = listed and settings.trajectories > 1
    return Advice(room, several, has_law and not isinstance(settings.start, str))
