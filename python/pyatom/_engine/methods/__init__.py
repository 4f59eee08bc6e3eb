"""The three ways to take a step: what each can do, and the plan of a run that uses it.

"euler" is the paper's Euler–Maruyama step, with a cap on each drift term. "metropolis" is the
Metropolis-adjusted Langevin algorithm: the Born law at any step, but no physical time. "adaptive"
cuts each `dt` into stochastic Heun or Runge–Kutta steps that follow the local scale of ψ.
"""

import math

import numpy as np

from pyatom._engine.ensemble import Plan
from pyatom._engine.methods.hand_tuned import AtomModel, hand_tuned
from pyatom._engine.methods.tapes import TapeModel
from pyatom._engine.settings import FEW_TRAJECTORIES, Settings, block_steps, snapshot_steps
from pyatom._engine.task import Model, Tally
from pyatom._expressions.graph import collection_paused
from pyatom.states import State
from pyatom.states._parts.lowered import Event
from pyatom.states._parts.values import Axis

_SHARED = Tally("capped"), Tally("crossings", averaged=False)
# The methods, and what each counts.
TALLIES = {
    "euler": _SHARED,
    "metropolis": (*_SHARED, Tally("acceptance", summarised=True)),
    "adaptive": (*_SHARED, Tally("inner_steps", averaged=False)),
}


def _unfit_for_metropolis(state: State, *, noise: bool) -> str | None:
    atom, name = hand_tuned(state), state.name
    others = "use method='adaptive'" + " or method='euler'" * bool(atom)
    if not state.stationary:
        return (
            f"needs a stationary state, but {name} mixes energies, so its density moves: {others}"
        )
    if atom and not atom.is_real:
        return (
            f"can follow only a current that turns about z, and that of {name} does not: {others}"
        )
    if not (atom or state.lower(Event(len(state.space.axes)), 1, None).currentless):
        return f"needs a real ψ, and {name} is not: {others}"
    return f"cannot take noise= for {name}: give a seed" if noise and not atom else None


def require_fits(method: str, state: State, *, radial_noise: bool, noise: bool) -> None:
    """Refuse what a method cannot do, and say what can. `noise` says whether any is given."""
    atom = hand_tuned(state)
    if method == "euler" and not atom:
        raise ValueError(
            "method='euler' takes eigenstates of a central potential and sums of hydrogen's, and "
            f"{state.name} is neither: use method='adaptive'"
        )
    if method == "metropolis" and (reason := _unfit_for_metropolis(state, noise=noise)):
        raise ValueError(f"method='metropolis' {reason}")
    if not (radial_noise or (method == "euler" and atom and atom.eigenstate)):
        raise ValueError(
            "radial_noise=False needs the spherical step: use an eigenstate and method='euler'"
        )
    if method == "adaptive" and noise:
        raise ValueError(
            "method='adaptive' cannot take noise=, since each path chooses its own steps as it "
            "goes: give a seed, or use method='euler'"
        )


def _model(settings: Settings) -> Model:
    state, method, caps = settings.state, settings.method, (settings.v_max or math.inf,)
    if method == "adaptive" or not hand_tuned(state):
        return TapeModel.compile(settings, TALLIES[method])
    stepper = "metropolis" if method == "metropolis" else "spherical"
    process = stepper, settings.diffusion, settings.radial_noise
    return AtomModel.build(state, settings.dt, caps, TALLIES[method], *process)


@collection_paused()
def plan(settings: Settings, axes: tuple[Axis, ...] = ()) -> Plan:
    """Return the plan of a run. With no snapshots, it keeps no record of its averages."""
    few = settings.snapshots and settings.trajectories < FEW_TRAJECTORIES
    return Plan(
        _model(settings),
        settings.seed,
        settings.trajectories,
        settings.steps,
        tuple(sorted({*snapshot_steps(settings), *(block_steps(settings.steps) if few else ())})),
        axes,
        settings.every,
        settings.columns,
        None if isinstance(settings.start, str) else np.asarray(settings.start),
        settings.noise,
    )
