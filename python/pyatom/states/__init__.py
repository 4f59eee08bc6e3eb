"""Hydrogen eigenstates, their superpositions, those of any central potential, and formulas."""

from pyatom.states._atoms.dirac import Dirac
from pyatom.states._atoms.eigenstate import CentralState, Eigenstate, Hydrogen
from pyatom.states._atoms.superposition import StateLike, Superposition, state
from pyatom.states._formula.wavefunction import Wavefunction
from pyatom.states._grids.driven import drive
from pyatom.states._grids.eigenstates import eigenstates
from pyatom.states._grids.evolve import evolve
from pyatom.states._grids.grid import Grid
from pyatom.states._grids.pulse import pulse
from pyatom.states._molecules.molecule import Molecule
from pyatom.states._state import State

__all__ = [
    "CentralState",
    "Dirac",
    "Eigenstate",
    "Grid",
    "Hydrogen",
    "Molecule",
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
