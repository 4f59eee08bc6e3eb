"""The Metropolis-adjusted Langevin algorithm: the Born law at any step, but no physical time."""

import math
from dataclasses import replace

from pyatom._engine.methods.adaptive import energy_rate
from pyatom._engine.methods.hand_tuned import AtomModel, hand_tuned, is_hand_tuned
from pyatom._engine.methods.method import NEEDS_SPHERICAL_STEP, Method
from pyatom._engine.methods.tapes import Scheme, StepSize, TapeModel
from pyatom._engine.settings import Settings
from pyatom._engine.task import Model, Tally
from pyatom._expressions import real
from pyatom.states import State
from pyatom.states._parts.lowered import Counter, Event

_TALLIES = (
    Tally("capped"),
    Tally("crossings", averaged=False),
    Tally("acceptance", summarised=True),
)
# Umrigar's a, as in the hand-tuned kernel.
_LIMITING = 4
# About as many as hydrogen's 1s takes in 1 ps.
_DEFAULT_STEPS, _FEWEST_STEPS = 40_000, 1000


def _tape_model(settings: Settings) -> Model:
    """Return the Metropolis-adjusted Langevin step on tapes, with Umrigar's limited drift."""
    wave, dt = settings.state, settings.dt
    state = wave.lower(at := Event(len(wave.space.axes)), settings.diffusion, None)
    assert state.log_density is not None
    variance = settings.diffusion / wave.space.mass
    per_variance = 1 / variance if variance else 0.0
    speed = real.dot(state.drift, state.drift)
    limit = 2 / (1 + real.sqrt(1 + 2 * _LIMITING * dt * per_variance * speed))
    drift = [limit * part for part in state.drift]
    back = [
        old - new - dt * part for old, new, part in zip(at.before, at.point, drift, strict=True)
    ]
    reversal = (real.dot(at.kick, at.kick) - real.dot(back, back)) * (0.5 * per_variance / dt)
    # No step is shortened, and every density is resolved.
    size = StepSize(tolerance=1, ceiling=1e290, longest=dt, variance=variance, reach=0)
    # A move through a wall is a reflection, and crosses no node.
    side = state.side * state.wall_side
    scheme = Scheme("metropolis", size, drift, (state.log_density, side, reversal))
    counted = replace(state, counters={**state.counters, "acceptance": Counter(0.0, 1.0)})
    return TapeModel.compile(settings, at, counted, scheme, _TALLIES)


class Metropolis(Method):
    """Metropolis-adjusted Langevin sampling: unbiased static averages of a stationary state."""

    name = "metropolis"

    def require_fits(self, state: State, *, radial_noise: bool) -> None:
        others = "use method='adaptive'" + " or method='euler'" * is_hand_tuned(state)
        if not state.stationary:
            raise ValueError(
                f"method='metropolis' needs a stationary state, but {state.name} mixes energies, "
                f"so its density moves: {others}"
            )
        if (atom := hand_tuned(state)) and not atom.is_real:
            raise ValueError(
                f"method='metropolis' can follow only a current that turns about z, and that of "
                f"{state.name} does not: {others}"
            )
        if not (
            is_hand_tuned(state) or state.lower(Event(len(state.space.axes)), 1, None).currentless
        ):
            raise ValueError(
                f"method='metropolis' needs a real ψ, and {state.name} is not: {others}"
            )
        if not radial_noise:
            raise ValueError(NEEDS_SPHERICAL_STEP)

    def require_takes_noise(self, state: State) -> None:
        if not is_hand_tuned(state):
            raise ValueError(
                f"method='metropolis' cannot take noise= for {state.name}: give a seed"
            )

    def default_dt(self, state: State, diffusion: float) -> float:
        """Return a step whose kick is about a radian of the wavelength: n²/Z² for hydrogen."""
        if not (atom := hand_tuned(state)):
            # A kick's length grows with the coordinates, of which hydrogen has three.
            return float(f"{min(1, 3 / len(state.space.axes)) / energy_rate(state):.3g}")
        exact = state.reference.means()
        # The innermost shell of an s state stays small as n grows; a long step would stick in it.
        sticky = any(term.l == 0 and len(term.radial_nodes) > 1 for term in atom.terms)
        return float(f"{(0.25 if sticky else 0.5) / (exact['E'] - exact['V']):.6g}")

    def default_steps(self, state: State, diffusion: float, dt: float | None) -> int:
        # The paper's 1 ps is next to nothing for a slow state.
        paper = super().default_steps(state, diffusion, dt) if is_hand_tuned(state) else 0
        if state.space.mass == 1 and paper >= _FEWEST_STEPS:
            return paper
        return _DEFAULT_STEPS

    def model(self, settings: Settings) -> Model:
        state, caps = settings.state, (settings.v_max or math.inf,)
        if is_hand_tuned(state):
            return AtomModel(state, settings.dt, caps, _TALLIES, "metropolis", settings.diffusion)
        return _tape_model(settings)
