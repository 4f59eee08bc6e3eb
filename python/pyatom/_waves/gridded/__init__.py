"""States whose ψ is looked up on a grid."""

from pyatom._waves.gridded.imported import ImportedWave
from pyatom._waves.gridded.levels import LevelSum
from pyatom._waves.gridded.sourced import SourcedWave
from pyatom._waves.gridded.wave import GriddedWave

__all__ = ["GriddedWave", "ImportedWave", "LevelSum", "SourcedWave"]
