"""States rebuilt from what `Wave.describe` gave."""

from collections.abc import Mapping
from typing import Any

from pyatom._base.checks import Floats
from pyatom.states._atoms.central import of_orbital
from pyatom.states._atoms.compatibility import Terms
from pyatom.states._atoms.dirac import Dirac
from pyatom.states._atoms.hydrogen import Hydrogen
from pyatom.states._atoms.orbital import Tabulated
from pyatom.states._atoms.superposition import of_normalised
from pyatom.states._former import from_wave
from pyatom.states._formula.formula_wave import Formula
from pyatom.states._formula.wavefunction import Wavefunction
from pyatom.states._grids import ImportedWave, LevelSum
from pyatom.states._grids import driven as _driven
from pyatom.states._grids.eigenstates import Level
from pyatom.states._grids.grid import Grid
from pyatom.states._grids.gridded import GriddedState, restore_wave
from pyatom.states._state import State


def restore(described: Mapping[str, Any], arrays: Mapping[str, Floats]) -> State:
    """Return the state that was described, bit for bit."""
    mass = described.get("mass", 1.0)
    match described["kind"]:
        case "hydrogen":
            return Hydrogen(*(described[key] for key in "nlmZ"), mass=mass)
        case "superposition":
            terms: Terms = {
                next(iter(Hydrogen(n, l, m, described["Z"], mass=mass).wave.terms)): complex(*c)
                for n, l, m, *c in described["terms"]
            }
            return of_normalised(terms, str(described["name"]))
        case "central sum":
            terms = {
                Tabulated.restore(own, arrays, f"_{index}"): complex(*c)
                for index, (own, *c) in enumerate(described["terms"])
            }
            return of_normalised(terms, str(described["name"]))
        case "central":
            return of_orbital(Tabulated.restore(described, arrays))
        case "dirac":
            return Dirac(*(described[key] for key in "nljmZ"))
        case "formula":
            return from_wave(Wavefunction, Formula.restore(described, arrays))
        case "gridded":
            if isinstance(wave := restore_wave(described, arrays), LevelSum):
                return Level(wave)
            if described["source"]["kind"] != "array":
                return from_wave(GriddedState, wave)
            wave = ImportedWave(
                wave.source, wave.hamiltonian, wave.name, is_real=wave.is_real, scales=wave.scales
            )
            # A run that was stored before states were strict must still resume.
            wave.strict = described.get("strict") is True
            return from_wave(Grid, wave)
        case "driven":
            return _driven.restore(described, arrays, restore)
        case unknown:
            raise ValueError(f"unknown kind of state {unknown!r}")
