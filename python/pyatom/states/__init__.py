"""Hydrogen eigenstates, their superpositions, those of any central potential, and formulas."""

from pyatom.states._central import CentralState
from pyatom.states._dirac import Dirac
from pyatom.states._driven import drive
from pyatom.states._eigenstates import eigenstates
from pyatom.states._evolve import evolve
from pyatom.states._grid import Grid
from pyatom.states._hydrogen import Hydrogen
from pyatom.states._pulse import pulse
from pyatom.states._state import Eigenstate, State
from pyatom.states._superposition import StateLike, Superposition, state
from pyatom.states._wavefunction import Wavefunction

__all__ = [
    "CentralState",
    "Dirac",
    "Eigenstate",
    "Grid",
    "Hydrogen",
    "State",
    "StateLike",
    "Superposition",
    "Wavefunction",
    "drive",
    "eigenstates",
    "evolve",
    "pulse",
    "state",
]
