"""What adaptive steps could not follow, and so spoils every statistic of a run."""

import math
from collections import Counter
from collections.abc import Iterator

from pyatom._base.notes import Note
from pyatom._engine.ensemble import Ensemble
from pyatom._engine.methods.step_size import energy_rate, narrow_features
from pyatom._engine.settings import Settings
from pyatom.states._parts.lowered import USUAL_TOLERANCE
from pyatom.states._sampling.misplacement import LEAST_MISPLACED

# Of all paths' time. In a short run it must also be more than a few steps beside a node explain.
_MOST_UNRESOLVED, _FEWEST_STEPS = 1e-4, 2
# Fewer findings of one power are segments that passed very close to a vortex.
_FEWEST_FINDINGS = 3
# Where |ψ| goes as the distance to a lower power than these, T is infinite, its mean converges too
# slowly, and paths come as near as the shortest step.
_FINITE_ENERGY, _CONVERGENT_ENERGY, _OUT_OF_REACH = 0.505, 0.85, 1.25


def notes(settings: Settings, ensemble: Ensemble) -> Iterator[Note]:
    """Yield the notes on singularities of ψ, on a fault of the state, and on steps too long."""
    if settings.method != "adaptive":
        return
    state, lived, everything = settings.state, ensemble.lived, settings.state.report.quantities
    # Without noise no path runs into a zero.
    if settings.diffusion and not state.scales.smooth:
        yield from _singularities(settings)

    # Four standard errors of a share of the paths.
    noticeable = max(2 / math.sqrt(settings.trajectories), LEAST_MISPLACED)
    course = float(lived.max()), settings.timeline, settings.diffusion
    if fault := state.reference.fault(*course, noticeable):
        yield Note("fault of the state", f"{fault} No error is given.", everything, withholds=True)

    time, usual_step = ensemble.slot("unresolved").sum(), USUAL_TOLERANCE / energy_rate(state)
    if time > max(_MOST_UNRESOLVED * lived.sum(), _FEWEST_STEPS * usual_step):
        text = (
            f"For {time / max(lived.sum(), time):.2%} of the time the paths were at a singularity "
            "or a sharp feature of ψ that their steps did not resolve, so no error is given: start "
            "them further from it, or make ψ smoother."
        )
        yield Note("unresolved", text, everything, withholds=True)


def _singularities(settings: Settings) -> Iterator[Note]:
    """Name each kind of jump, zero or pole of ψ that no step is short enough for."""
    state, size = settings.state, settings.state.sampler.size
    found = narrow_features(state, settings.timeline).singularities
    counts = Counter((own.power, own.signed) for own in found)
    for point, power, signed in {(own.power, own.signed): own for own in found[::-1]}.values():
        # A cap keeps the drift finite at a zero.
        if (power and settings.v_max is not None) or counts[power, signed] < _FEWEST_FINDINGS:
            continue
        values = (round(value / size, 6) * size + 0.0 for value in point)
        place = ", ".join(f"{x} = {v:.3g}" for x, v in zip(state.space.axes, values, strict=True))
        text = f"Near {place}, |ψ| goes as the distance to the power {power:g}. "
        names, lost = state.report.quantities, ", so no error is given."
        remedy = " Write it as a factor that changes sign, or as np.abs of one."
        if not power:
            text = f"ψ jumps at {place}, and paths feel only its slope{lost} Make it continuous."
        elif power < _FINITE_ENERGY:
            text += f"The kinetic energy is infinite, and no step resolves that place{lost}"
        elif power < _CONVERGENT_ENERGY and not signed:
            text += f"Steps cross this zero, which true paths do not{lost}{remedy}"
        elif power < _CONVERGENT_ENERGY:
            text += f"Much of the kinetic energy lies nearer to it than any step resolves{lost}"
            names = tuple(name for name in (*state.report.kinetic, "E") if name in names)
        elif power < _OUT_OF_REACH and not signed and state.stationary:
            text += f"Now and then a step crosses this zero, which true paths do not.{remedy}"
        else:
            continue
        yield Note("singularity", text, names, withholds=power < _CONVERGENT_ENERGY)
