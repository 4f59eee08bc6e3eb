"""The three ways to take a step: what each can do, and the plan of a run that uses it.

"euler" is the paper's Euler–Maruyama step, with a cap on each drift term. "metropolis" is the
Metropolis-adjusted Langevin algorithm: the Born law at any step, but no physical time. "adaptive"
cuts each `dt` into stochastic Heun or Runge–Kutta steps that follow the local scale of ψ.
"""

import math
from typing import NoReturn

import numpy as np

from pyatom._engine.ensemble import Plan
from pyatom._engine.methods.giving_up import hopeless
from pyatom._engine.methods.hand_tuned import AtomModel, tuned_orbitals
from pyatom._engine.methods.tapes import TapeModel
from pyatom._engine.settings import (
    FEW_TRAJECTORIES,
    PassageRunSettings,
    Settings,
    block_steps,
    snapshot_steps,
)
from pyatom._engine.task import Model
from pyatom._expressions.graph import collection_paused
from pyatom.states import State
from pyatom.states._parts.lowered import Event
from pyatom.states._parts.values import Axis

METHODS = ("euler", "metropolis", "adaptive")


def require_fits(method: str, state: State, *, radial_noise: bool, noise: bool) -> None:
    """Refuse what a method cannot do, and say what can. `noise` says whether any is given."""
    atom, name, others = tuned_orbitals(state), state.name, "use method='adaptive'"

    def refuse(reason: str) -> NoReturn:
        raise ValueError(f"method={method!r} {reason}")

    if method == "euler" and not atom:
        takes = "takes eigenstates of a central potential and sums of hydrogen's"
        refuse(f"{takes}, and {name} is neither: {others}")
    if method == "metropolis":
        others += " or method='euler'" if atom else ""
        if not state.stationary:
            refuse(f"needs a stationary state, but {name} mixes energies, so it moves: {others}")
        if atom and not atom.is_real:
            refuse(f"can follow only a current that turns about z, unlike {name}'s: {others}")
        if not (atom or state.lower(Event(len(state.space.axes)), 1, None).currentless):
            refuse(f"needs a real ψ, and {name} is not: {others}")
        if noise and not atom:
            refuse(f"cannot take noise= for {name}: give a seed")
    if not (radial_noise or (method == "euler" and atom and atom.eigenstate)):
        raise ValueError(
            "radial_noise=False needs the spherical step: use an eigenstate and method='euler'"
        )
    if method == "adaptive" and noise:
        remedy = "give a seed, or use method='euler'"
        refuse(f"cannot take noise=, since each path chooses its own steps as it goes: {remedy}")


def _model(settings: Settings) -> Model:
    if settings.method == "adaptive" or not tuned_orbitals(settings.state):
        return TapeModel(settings)
    stepper = "metropolis" if settings.method == "metropolis" else "spherical"
    process = stepper, settings.diffusion, settings.radial_noise, settings.columns
    return AtomModel(settings.state, settings.dt, (settings.v_max or math.inf,), *process)


@collection_paused()
def plan(settings: Settings, axes: tuple[Axis, ...] = ()) -> Plan:
    """Return the plan of a run. With no snapshots, it keeps no record of its averages."""
    endless = isinstance(settings, PassageRunSettings) and settings.limit is None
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
        gives_up=hopeless if endless else None,
    )
