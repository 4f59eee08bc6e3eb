"""How long to follow the paths of a picture, so that they move visibly and take seconds to make."""

import itertools
import math

import numpy as np

from pyatom._base import notes
from pyatom._base.unit_systems import Units
from pyatom._engine.methods.step_size import steps_at_a_precision, steps_per_time
from pyatom._engine.timeline import read_timeline, time_left
from pyatom._jobs.simulate import simulate
from pyatom._results.run import Run
from pyatom.plot._camera import Sample
from pyatom.plot._stage import Stage
from pyatom.states import State
from pyatom.states._atoms.orbitals import Orbitals

# The share of their wandering time in which the particles of a crowd can each be followed.
WATCHED = 1 / 3
# One path fills only one lane. It gets so many inner steps, of the cost of those in 1s.
_PATH_WORK = 1e7
# In this time a molecule's outer electrons move about a bond's length, which is worth more work.
_VALENCE_TIME, _PATIENCE = 1.0, 10
# A state's own duration brings the centre of its packet to the screen, and this the rest.
_PAST_SCREEN = 1.3


def _period(orbitals: Orbitals) -> float:
    """Return the period of the strongest interference between two of the terms."""
    pairs = itertools.combinations(orbitals.terms.items(), 2)
    beats = [(abs(c * d), abs(a.energy - b.energy)) for (a, c), (b, d) in pairs]
    return math.tau / min((-weight, gap) for weight, gap in beats if gap)[1]


def usual(state: State, units: Units, wanderings: float = 1) -> float:
    """Return the time to play: in an atom, two periods; or else time to move or spread visibly."""
    if state.stationary:
        wanted = wanderings * Sample.of_state(state).wandering_time
    elif state.orbitals:
        wanted = 2 * _period(state.orbitals)
    elif state.duration:
        wanted = state.duration * (1 if state.scene.screen is None else _PAST_SCREEN)
    else:
        stage, wavenumber = Stage(state), state.scales.wavenumber
        wavenumber /= math.sqrt(len(stage.particles)) if stage.crowd else 1
        wanted = 2 * Sample.of_state(state).reach * state.space.mass / wavenumber
    wanted = min(wanted, time_left(state, read_timeline(None, False, state)))
    longest = _PATH_WORK / (sum(steps_per_time(state)) * state.evaluator.cost)
    # A crowd is always costly, and is still worth watching for a part of its time.
    enough = wanted / (10 if Stage(state).crowd else 1)
    if Stage(state).elements:
        enough = min(wanted, _VALENCE_TIME)
        longest = float(np.clip(enough, longest, _PATIENCE * longest))
    if enough > longest:
        finest = units.text(1 / state.scales.wavenumber, "length", 1)
        cause = f"ψ is stiff: it varies within {finest} or less, and steps must resolve that"
        played, whole = (units.text(own, "time") for own in (longest, wanted))
        cause = "Steps of so many particles are short and costly" if Stage(state).crowd else cause
        notes.warn(
            f"The view plays only {played} of the {whole} in which ψ is explored. {cause}. "
            "Give duration= to wait for more.",
            UserWarning,
        )
    return min(wanted, longest)


def watched(run: Run, frames: int) -> float:
    """Return how much of a run to film, so that its particles can be followed by eye."""
    state, until = run.state, run.data.elapsed
    if not state.stationary:
        # A beat needs some frames for each period.
        enough = max(3, frames / 8) * _period(state.orbitals) if state.orbitals else until
    elif Stage(state).crowd and len(state.space.directions) <= 3:
        enough = Sample.of_run(run, until).wandering_time * WATCHED
    else:
        enough = 3 * math.tau * state.sampler.size**1.5 * math.sqrt(state.space.mass)
    return min(until, max(enough, frames * (run.settings.every or 1) * run.settings.dt))


def followed_on(run: Run, count: int, duration: float | None = None) -> Run:
    """Return the run, or its first paths for longer if it is a molecule's and was given no length.

    Such a run has many paths for the sake of its averages, too short for an electron to be seen
    moving. With the same seed, step and starts, the longer paths begin as those do.
    """
    state, settings = run.state, run.settings
    chosen = state.scene.elements and settings.goal and not settings.stop
    if not (chosen and count and settings.steps == steps_at_a_precision(state)):
        return run
    if (
        steps := round((duration or usual(state, run.units, WATCHED)) / settings.dt)
    ) <= settings.steps:
        return run
    starts = run.outcomes.select(f"{x}_start" for x in state.space.axes).head(count).to_numpy()
    same = {key: settings[key] for key in ("dt", "seed", "v_max", "refine", "diffusion")}
    same |= settings.timeline._asdict()
    return simulate(state, steps=steps, trajectories=len(starts), start=starts, snapshots=1, **same)
