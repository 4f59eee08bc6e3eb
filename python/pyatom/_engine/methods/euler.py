"""The paper's method: Euler–Maruyama, with a cap on each drift term."""

import math

from pyatom import units
from pyatom._engine.methods.hand_tuned import AtomModel, hand_tuned
from pyatom._engine.methods.method import NEEDS_SPHERICAL_STEP, Method
from pyatom._engine.settings import Settings
from pyatom._engine.task import Model, Tally
from pyatom.states import State
from pyatom.states._atoms.orbitals import Orbitals

_TALLIES = (Tally("capped"), Tally("crossings", averaged=False))


def paper_atom(state: State) -> Orbitals:
    if not (atom := hand_tuned(state)):
        raise ValueError(
            "method='euler' takes eigenstates of a central potential and sums of hydrogen's, and "
            f"{state.name} is neither: use method='adaptive'"
        )
    return atom


def _cap(settings: Settings) -> float:
    return settings.v_max or math.inf


def refined_cap(cap: str, state: State) -> float:
    """Return one of the paper's caps, raised to suit a state."""
    return units.speed(cap) * max(1.0, paper_atom(state).stiffness / state.space.mass)


def refined_time(time: str, state: State) -> float:
    """Return one of the paper's times, shortened to suit a state."""
    return units.time(time) / max(1.0, paper_atom(state).stiffness ** 2 / state.space.mass)


def _stepper(atom: Orbitals, quantity: str | None = None) -> str:
    """Choose the coordinates that move: all, or only those on which a quantity depends."""
    if not atom.eigenstate:
        return "cartesian"
    return {"T_r": "radial", "T_theta": "polar"}.get(quantity or "", "spherical")


def scan_model(state: State, quantity: str, dt: float, caps: tuple[float, ...]) -> Model:
    """Return the model of a scan at one step."""
    return AtomModel(state, dt, caps, _TALLIES, _stepper(paper_atom(state), quantity))


class Euler(Method):
    """The Euler–Maruyama method: physical paths, with a bias from the step and the cap."""

    name = "euler"

    def require_fits(self, state: State, *, radial_noise: bool) -> None:
        if not (paper_atom(state).eigenstate or radial_noise):
            raise ValueError(NEEDS_SPHERICAL_STEP)

    def default_dt(self, state: State, diffusion: float) -> float:
        return refined_time("10 zs", state)

    def default_cap(self, state: State) -> float:
        return refined_cap("1 c", state)

    def model(self, settings: Settings) -> Model:
        atom = paper_atom(settings.state)
        step = (_stepper(atom), settings.diffusion, settings.radial_noise)
        return AtomModel(settings.state, settings.dt, (_cap(settings),), _TALLIES, *step)
