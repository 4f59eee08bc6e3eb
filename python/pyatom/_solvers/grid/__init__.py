"""Wavefunctions and potentials on uniform grids, and the few frames that are in memory."""

from pyatom._solvers.grid.frames import frames_of as frames_of
from pyatom._solvers.grid.source import Source as Source
