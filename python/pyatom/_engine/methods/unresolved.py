"""What adaptive steps cannot follow: a fault of the state, or a feature that is too sharp."""

from pyatom._engine.ensemble import Ensemble
from pyatom._engine.settings import Settings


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
