"""The lowest eigenstates of a potential on a grid."""

from pyatom._solvers.eigen.search import solve as solve
from pyatom._solvers.eigen.spectrum import Spectrum as Spectrum
