"""Hydrogen eigenstates, their superpositions, and those of any central potential."""

from pyatom.states.base import Eigenstate, State
from pyatom.states.central import CentralState
from pyatom.states.hydrogen import Hydrogen
from pyatom.states.superposition import StateLike, Superposition, state

__all__ = ["CentralState", "Eigenstate", "Hydrogen", "State", "StateLike", "Superposition", "state"]
