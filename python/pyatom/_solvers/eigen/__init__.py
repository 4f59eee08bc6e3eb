"""The lowest eigenstates of a potential, on the same grid Hamiltonian that `_solver` steps."""

from pyatom._solvers.eigen.operator import Equation
from pyatom._solvers.eigen.refinement import Spectrum, felt_walls, require_memory, solve
from pyatom._solvers.eigen.tails import Refiner

__all__ = ["Equation", "Refiner", "Spectrum", "felt_walls", "require_memory", "solve"]
