"""Reading the coordinates and the box of a state on a grid."""

from collections.abc import Mapping, Sequence
from typing import Any

from pyatom import units
from pyatom._base import checks, dimensioned
from pyatom._base.checks import Floats
from pyatom._base.columns import is_free_for_length
from pyatom._expressions import Tape
from pyatom._solvers.grid import Hamiltonian
from pyatom._solvers.grid.box import Line, absorption, require_memory
from pyatom.states._grids import labelled
from pyatom.states._grids.arrays import FEWEST_POINTS
from pyatom.states._parts import parameters
from pyatom.states._parts.parameters import for_each

AXES = ("x", "y", "z")
# A box in plain numbers is refused if it is under so many Bohr radii wide, which for an electron is
# far below its Compton wavelength. A heavier particle may be confined as closely as in a nucleus.
_NARROWEST, _NUCLEAR_MASS = 3e-5, 30


def names_taken(role: str, function: Any) -> tuple[str, ...]:
    """Return the parameters of a function that are coordinates."""
    return tuple(name for name in parameters.read_function(role, function).names if name != "t")


def coordinate_names(extent: Any, **given: Any) -> tuple[str, ...]:
    """Return the names from a mapping of ranges, a fitting function or an xarray, or x, y, z."""
    if isinstance(extent, Mapping):
        return tuple(map(str, extent))
    count = max(units.read_array("extent", extent, "length").size // 2, 1)
    if count > len(AXES):
        raise ValueError(f"extent has {count} ranges, but a grid has one to three coordinates")
    offered = [names_taken(role, own) for role, own in given.items() if callable(own)]
    for dims in map(labelled.long_dimensions, filter(labelled.is_labelled, given.values())):
        # xarray calls a dimension with no name dim_0.
        if all(is_free_for_length(x) and not x.startswith("dim_") for x in dims):
            offered.append(tuple(dims))
    return next((own for own in offered if len(own) == count), AXES[:count])


def require_names(names: tuple[str, ...]) -> None:
    """Refuse coordinates that are too many for a grid, or whose names are taken."""
    if "t" in names:
        raise ValueError("t is the time, so it cannot be a coordinate: rename that axis")
    if not 1 <= len(names) <= len(AXES):
        raise ValueError(
            f"a grid has one to three coordinates, not {len(names)}: each parameter of a function "
            "is one, unless it is called t or has a default"
        )
    parameters.require_names(names)


def _has_unit(extent: Any) -> bool:
    if isinstance(extent, Mapping):
        return any(map(_has_unit, extent.values()))
    if isinstance(extent, str) or dimensioned.has_unit(extent):
        return True
    return checks.is_list(extent) and any(map(_has_unit, checks.listed(extent)))


def read_lines(
    names: tuple[str, ...],
    extent: Any,
    boundary: Any,
    mass: Any,
    edges: Sequence[str] = ("wall", "periodic"),
) -> tuple[Line, ...]:
    """Return each coordinate's range, mass and boundary, which is one of the `edges`."""
    require_names(names)
    if (ranges := parameters.read_extent(extent, names)) is None:
        raise TypeError(f"extent must be a (low, high) for each of {', '.join(names)}")
    words = [checks.choice("boundary", own, edges) for own in for_each("boundary", boundary, names)]
    masses = map(units.read_mass, for_each("mass", mass, names))
    lines = tuple(map(Line, names, *zip(*ranges, strict=True), words, masses))
    for line in lines:
        width = line.high - line.low
        if width * min(max(line.mass, 1), _NUCLEAR_MASS) < _NARROWEST and not _has_unit(extent):
            raise ValueError(
                f"the box is {width:.2g} Bohr radii wide along {line.name}, as if it were given in "
                f'metres. Plain numbers are atomic units: write a unit, as in "{line.high:g} m", '
                f'or "{line.high:g} a0" if that is meant'
            )
    return lines


def read_points(points: Any, lines: Sequence[Line]) -> tuple[int, ...] | None:
    """Return the number of points along each coordinate, if it is given."""
    if points is None:
        return None
    given = for_each("points", points, [line.name for line in lines])
    counts = tuple(checks.integer("points", count, FEWEST_POINTS, 2**40) for count in given)
    require_memory(counts)
    return counts


def hamiltonian_of(
    lines: Sequence[Line],
    potential: Tape | Floats | None,
    vector_potential: Tape | None,
    spin_current: bool,
    walls: Floats | None = None,
) -> Hamiltonian:
    """Return the Hamiltonian with these terms, in the box of these lines and with its absorbers."""
    names, lows, highs, boundary, masses, *_ = zip(*lines, strict=True)
    box = names, masses, tuple(zip(lows, highs, strict=True)), boundary
    walls = walls if walls is not None and walls.any() else None
    return Hamiltonian(*box, potential, absorption(lines), vector_potential, spin_current, walls)
