"""The state of a wavefunction on a Cartesian grid."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

from numpy import ndarray

from pyatom._base.checks import Floats
from pyatom._expressions import Node
from pyatom._solvers.grid import ArraySource, GridAxis, Hamiltonian, Source
from pyatom._solvers.split_operator.source import SplitSource
from pyatom.states._grids.flow import GridEvaluator
from pyatom.states._grids.reference import GridReference
from pyatom.states._grids.sampler import GridSampler
from pyatom.states._grids.sourced import SourcedState
from pyatom.states._parts import portable
from pyatom.states._parts.flow import Flow, Scales
from pyatom.states._parts.space import Boundary, Space
from pyatom.states._parts.values import Description, Scene, joined, part_of

# Who reads back each kind of source.
SOURCES: dict[str, Callable[[Mapping[str, Any], Mapping[str, Any]], Source]] = {
    "array": ArraySource.read,
    "split operator": SplitSource.read,
}
_BOUNDARIES: dict[str, Boundary] = {"absorbing": "open", "wall": "wall", "periodic": "periodic"}


class GriddedState(SourcedState):
    """A wavefunction that is known on a grid, and between its points by quintic splines."""

    evaluator = cached_property(GridEvaluator)
    sampler = cached_property(GridSampler)
    reference = cached_property(GridReference)
    scene = Scene(shows_potential=True)
    # Whether a run that its frames would lead astray is refused.
    strict = True

    def __init__(
        self,
        source: Source,
        hamiltonian: Hamiltonian,
        name: str,
        is_real: bool = False,
        energies: Sequence[float] = (),
        scales: Scales | None = None,
    ) -> None:
        # `is_real` says that ψ is real once the source's phase is taken out. With `energies`, the
        # source holds a φₖ for each, and ψ is Σ φₖ exp(−iEₖt).
        self.source, self.hamiltonian, self.name, self.is_real = source, hamiltonian, name, is_real
        self.energies = tuple(energies)
        self.beats = tuple(energy - energies[0] for energy in energies) or (0.0,)
        self.stationary = len(source.times) == len(self.beats) == 1
        boundary = tuple(_BOUNDARIES[word] for word in hamiltonian.boundary)
        box = hamiltonian.names, hamiltonian.masses, hamiltonian.extent, boundary
        self.space = Space(*box, components=source.components // len(self.beats))
        tables = (x for x in (hamiltonian.potential, hamiltonian.walls) if isinstance(x, ndarray))
        self.sources = (source, *(_static_source(own, source.axes) for own in tables))
        # A level may be only a term of a sum, so its scales wait until they are needed.
        if scales or not energies:
            self.scales = scales._replace(smooth=True) if scales else self._measured_scales()

    @cached_property
    def scales(self) -> Scales:
        return self._measured_scales()

    def flow(self, point: Sequence[Node], t: Node) -> Flow:
        return self.evaluator.flow(point, t)

    def _measured_scales(self) -> Scales:
        """Take ψ to vanish at every wall. No step is longer than the time between frames."""
        source, space, moves = self.source, self.space, len(self.source.times) > 1
        kinetic = self.reference.means(source.lifetime[0] if moves else None)["T"]
        longest = max(high - low for low, high in self.hamiltonian.extent)
        wavenumber = portable.rounded(math.sqrt(max(2 * space.mass * kinetic, longest**-2)), 3)
        cells = tuple(axis.spacing for axis in source.axes)
        walled = (place for place, word in enumerate(space.boundary) if word == "wall")
        walls = tuple((place, end) for place in walled for end in source.axes[place][:2])
        # A grid that resolves ψ hides no feature between its points.
        scales = Scales(wavenumber, min(cells), planes=walls, smooth=True)
        if not moves:
            return scales
        frequency = portable.rounded(scales.tolerance / source.usual_interval, 3)
        first, last = source.lifetime
        return scales._replace(frequency=frequency, duration=last - first, cells=cells)

    def _identity(self) -> tuple[object, ...]:
        return *super()._identity(), self.energies, self.hamiltonian

    def describe(self) -> Description:
        own = {"kind": "gridded", "name": self.name, "real": self.is_real}
        parts, data = joined(source=self.source.describe(), hamiltonian=self.hamiltonian.describe())
        return own | parts | {"scales": self.scales.to_json(), "screen": self.scene.screen}, data

    @property
    def coordinates(self) -> tuple[str, ...]:
        """The names of the coordinates, in the order that points have them."""
        return self.space.axes

    @property
    def grid(self) -> dict[str, Floats]:
        """The points of the grid along each coordinate, in Bohr radii."""
        return {x: axis.nodes() for x, axis in zip(self.space.axes, self.source.axes, strict=True)}

    @property
    def dt(self) -> float | None:
        """The time step with which ψ is solved, in atomic units. None if it is not stepped."""
        return self.source.dt

    def __repr__(self) -> str:
        return f"<{self.name} on {' × '.join(map(str, self.source.shape[1:]))} points>"


def _static_source(entries: Floats, like: Sequence[GridAxis]) -> ArraySource:
    """Return the source of some entries (entry, *point) on a grid with the ends of another."""
    axes = (axis._replace(points=n) for axis, n in zip(like, entries.shape[1:], strict=True))
    # V does not vanish at a wall as ψ does, so its own grid ends at its last points.
    return ArraySource(entries[None], (x if x.kind == "periodic" else x.closed() for x in axes))


def restore(
    kind: type[GriddedState], described: Mapping[str, Any], arrays: Mapping[str, Any]
) -> GriddedState:
    """Undo `describe`, for a state of this kind."""
    if (read := SOURCES.get(described["source"]["kind"])) is None:
        raise ValueError(f"unknown kind of source {described['source']['kind']!r}")
    GriddedState.__init__(
        state := object.__new__(kind),
        read(*part_of(described, arrays, "source")),
        Hamiltonian.read(*part_of(described, arrays, "hamiltonian")),
        str(described["name"]),
        described["real"] is True,
        [*map(float, described.get("energies", ()))],
        Scales.from_json(described["scales"]),
    )
    state.strict = described.get("strict") is True
    state.scene = state.scene._replace(screen=(x := described["screen"]) and float(x))
    return state
