"""What adaptive steps cannot follow: a fault of the state, or a feature that is too sharp."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

from pyatom._base.notes import Note
from pyatom._engine.ensemble import Ensemble
from pyatom._engine.methods.features import Singularity
from pyatom._engine.settings import Settings
from pyatom.states._formula.misplacement import LEAST_MISPLACED

# Of all paths' time. In a short run it must also be more than a few steps beside a node explain.
_MOST_UNRESOLVED, _FEWEST_STEPS = 1e-4, 2
# Fewer findings of one power are segments that passed very close to a vortex.
_FEWEST_FINDINGS = 3
# Where |ψ| goes as the distance to a lower power than these, T is infinite, its mean converges too
# slowly, and paths come as near as the shortest step.
_FINITE_ENERGY, _CONVERGENT_ENERGY, _OUT_OF_REACH = 0.505, 0.85, 1.25


def time_followed(ensemble: Ensemble) -> float:
    """Return the longest time for which any path has been followed."""
    model = ensemble.plan.model
    return float(ensemble.slot("ended").max()) if model.may_end else ensemble.step * model.dt


def require_sound(settings: Settings, duration: float) -> None:
    """Refuse a strict state whose paths would leave the Born law within this time."""
    state = settings.state
    if not state.reference.strict or settings.method != "adaptive":
        return
    if fault := state.reference.fault(duration, settings.timeline, settings.diffusion):
        raise ValueError(
            f"{fault} If {state.name} is knowingly approximate, make it with strict=False: it then "
            "runs, and gives no errors."
        )


def of_state(settings: Settings, ensemble: Ensemble) -> Iterator[Note]:
    """Withhold errors if the state has led its paths away from the Born law."""
    state = settings.state
    # Four standard errors of a share of the paths.
    noticeable = max(2 / math.sqrt(settings.trajectories), LEAST_MISPLACED)
    followed = time_followed(ensemble)
    if fault := state.reference.fault(followed, settings.timeline, settings.diffusion, noticeable):
        yield Note(
            "of state", f"{fault} No error is given.", state.report.quantities, withholds=True
        )


def of_steps(settings: Settings, unresolved: float, elapsed: float, step: float) -> Iterator[Note]:
    """Withhold errors if much of the time that all paths have run was unresolved."""
    if unresolved > max(_MOST_UNRESOLVED * elapsed, _FEWEST_STEPS * step):
        share = unresolved / max(elapsed, unresolved)
        text = (
            f"For {share:.2%} of the time the paths were at a singularity or a "
            "sharp feature of ψ that their steps did not resolve, so no error is given: start "
            "them further from it, or make ψ smoother."
        )
        yield Note("of steps", text, settings.state.report.quantities, withholds=True)


def of_singularities(settings: Settings, found: Sequence[Singularity]) -> Iterator[Note]:
    """Name each kind of jump, zero or pole of ψ that no step is short enough for."""
    state, counts = settings.state, Counter((own.power, own.signed) for own in found)
    energies = tuple(
        name for name in (*state.report.kinetic, "E") if name in state.report.quantities
    )
    for point, power, signed in {(own.power, own.signed): own for own in found[::-1]}.values():
        # Without noise no path runs into a zero, and a cap keeps the drift finite there.
        harmless = not settings.diffusion or (power and settings.v_max is not None)
        if harmless or counts[power, signed] < _FEWEST_FINDINGS:
            continue
        values = (
            round(value / state.sampler.size, 6) * state.sampler.size + 0.0 for value in point
        )
        place = ", ".join(f"{x} = {v:.3g}" for x, v in zip(state.space.axes, values, strict=True))
        law = f"Near {place}, |ψ| goes as the distance to the power {power:g}"
        remedy = "Write it as a factor that changes sign, or as np.abs of one."
        if not power:
            text = f"ψ jumps at {place}, and paths feel only its slope, so no error is given."
            yield Note(
                "of singularities",
                f"{text} Make it continuous.",
                state.report.quantities,
                withholds=True,
            )
        elif power < _FINITE_ENERGY:
            text = f"{law}. The kinetic energy is infinite, and no step resolves that place"
            yield Note(
                "of singularities",
                f"{text}, so no error is given.",
                state.report.quantities,
                withholds=True,
            )
        elif power < _CONVERGENT_ENERGY and not signed:
            text = f"{law}. Steps cross this zero, which true paths do not, so no error is given."
            yield Note(
                "of singularities", f"{text} {remedy}", state.report.quantities, withholds=True
            )
        elif power < _CONVERGENT_ENERGY:
            text = f"{law}. Much of the kinetic energy lies nearer to it than any step resolves"
            yield Note(
                "of singularities", f"{text}, so no error is given.", energies, withholds=True
            )
        elif power < _OUT_OF_REACH and not signed and state.stationary:
            text = f"{law}. Now and then a step crosses this zero, which true paths do not."
            yield Note("of singularities", f"{text} {remedy}", state.report.quantities)
