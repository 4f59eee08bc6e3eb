"""Kepler's orbits, H₂⁺, helium and the double slit as formulas; a barrier and slits, solved.

A call written as text, such as ``"kepler(30, 0.6)"`` or ``"helium"``, goes wherever a state does.
"""

from pyatom.states import _systems
from pyatom.systems._bound import h2_ion, helium, kepler
from pyatom.systems._scattering import barrier, double_slit, slits

__all__ = ["barrier", "double_slit", "h2_ion", "helium", "kepler", "slits"]

_systems.SYSTEMS.update({name: globals()[name] for name in __all__})
