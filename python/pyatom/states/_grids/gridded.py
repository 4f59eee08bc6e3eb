"""What the public states on Cartesian grids share, and reading them back."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from pyatom._base.checks import Floats
from pyatom._solvers.grid import ArraySource, Hamiltonian, Source
from pyatom._solvers.split_operator.source import SplitSource
from pyatom.states._former import WaveState
from pyatom.states._grids import GriddedWave, LevelSum
from pyatom.states._parts.flow import Scales
from pyatom.states._parts.values import part_of

# Who reads back each kind of source.
SOURCES: dict[str, Callable[[Mapping[str, Any], Mapping[str, Any]], Source]] = {
    "array": ArraySource.read,
    "split operator": SplitSource.read,
}


class GriddedState(WaveState):
    """A wavefunction that is known on a grid, and between its points by quintic splines."""

    wave: GriddedWave

    def __init__(self, wave: GriddedWave) -> None:
        self.wave = wave

    @property
    def coordinates(self) -> tuple[str, ...]:
        """The names of the coordinates, in the order that points have them."""
        return self.wave.coordinates

    @property
    def grid(self) -> dict[str, Floats]:
        """The points of the grid along each coordinate, in Bohr radii."""
        axes = self.wave.source.axes
        return {name: axis.nodes() for name, axis in zip(self.coordinates, axes, strict=True)}

    @property
    def duration(self) -> float | None:
        """The length of a run unless another is given, in atomic units. None if ψ stands still."""
        return self.wave.duration

    @property
    def dt(self) -> float | None:
        """The time step with which ψ is solved, in atomic units. None if it is not stepped."""
        return self.wave.source.dt

    def __repr__(self) -> str:
        points = " × ".join(str(axis.points) for axis in self.wave.source.axes)
        return f"<{self.name} on {points} points>"


def restore_wave(described: Mapping[str, Any], arrays: Mapping[str, Any]) -> GriddedWave:
    """Undo `GriddedWave.describe`."""
    part = partial(part_of, described, arrays)
    if (kind := described["source"]["kind"]) not in SOURCES:
        raise ValueError(f"unknown kind of source {kind!r}")
    source, hamiltonian = SOURCES[kind](*part("source")), Hamiltonian.read(*part("hamiltonian"))
    is_real, scales = described["real"] is True, Scales.from_json(described["scales"])
    name = str(described["name"])
    if "energies" in described and isinstance(source, ArraySource):
        energies = [*map(float, described["energies"])]
        return LevelSum(source, hamiltonian, name, energies, is_real=is_real, scales=scales)
    wave = GriddedWave(source, hamiltonian, name, is_real=is_real, scales=scales)
    wave.screen = described.get("screen") and float(described["screen"])
    return wave
