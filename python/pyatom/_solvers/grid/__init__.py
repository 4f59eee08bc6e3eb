"""Wavefunctions on grids: where their frames come from, and the few of them that are in memory."""

from pyatom._solvers.grid.axis import GridAxis
from pyatom._solvers.grid.frames import Frames, frames_of
from pyatom._solvers.grid.hamiltonian import Hamiltonian
from pyatom._solvers.grid.source import ArraySource, Snapshot, Solver, Source

__all__ = [
    "ArraySource",
    "Frames",
    "GridAxis",
    "Hamiltonian",
    "Snapshot",
    "Solver",
    "Source",
    "frames_of",
]
