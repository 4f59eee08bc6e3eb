"""States whose ψ is looked up on a grid."""

from pyatom.states._grids.imported import ImportedWave
from pyatom.states._grids.levels import LevelSum
from pyatom.states._grids.sourced import SourcedWave
from pyatom.states._grids.wave import GriddedWave

__all__ = ["GriddedWave", "ImportedWave", "LevelSum", "SourcedWave"]
