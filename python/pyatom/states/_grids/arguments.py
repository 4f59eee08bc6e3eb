"""Reading the coordinates and the box of a state on a grid."""

from collections.abc import Mapping, Sequence
from typing import Any

from pyatom import units
from pyatom._base import checks, dimensioned
from pyatom._base.checks import Floats
from pyatom._expressions import Tape
from pyatom._solvers.grid.box import Line
from pyatom._solvers.grid.hamiltonian import BOUNDARIES, Hamiltonian
from pyatom.states._grids.arrays import FEWEST_POINTS, names_of
from pyatom.states._parts.entries import for_each
from pyatom.states._parts.parameters import Named, read_coordinates, read_extent

_AXES = ("x", "y", "z")
# A box in plain numbers is refused if it is under so many Bohr radii wide, which for an electron is
# far below its Compton wavelength. A heavier particle may be confined as closely as in a nucleus.
_NARROWEST, _NUCLEAR_MASS = 3e-5, 30


def coordinate_names(
    extent: Any, *functions: Named | None, arrays: Sequence[Any] = ()
) -> tuple[str, ...]:
    """Return the names from a mapping of ranges, a fitting function or an xarray, or x, y, z."""
    if isinstance(extent, Mapping):
        names = tuple(map(str, extent))
    else:
        count = max(units.read_array("extent", extent, "length").size // 2, 1)
        named = (tuple(n for n in own.names if n != "t") for own in functions if own is not None)
        usual = names_of(count, *arrays) or _AXES[:count]
        names = next((own for own in named if len(own) == count), usual)
        if count > len(_AXES):
            raise ValueError(f"extent has {count} ranges, but a grid has one to three coordinates")
    return require_names(names)


def require_names(names: tuple[str, ...]) -> tuple[str, ...]:
    """Refuse coordinates that are too many for a grid, or whose names are taken."""
    if "t" in names:
        raise ValueError(
            "t is the time, so it cannot be a coordinate of the grid: rename that axis"
        )
    if not 1 <= len(names) <= len(_AXES):
        raise ValueError(
            f"a grid has one to three coordinates, not {len(names)}: each parameter of a function "
            "is one, unless it is called t or has a default"
        )
    return read_coordinates(Named(print, names, 0))


def _is_plain(extent: Any) -> bool:
    """Say whether some ranges are numbers with no unit."""
    if isinstance(extent, Mapping):
        return all(map(_is_plain, extent.values()))
    if isinstance(extent, str) or dimensioned.has_unit(extent):
        return False
    return not checks.is_list(extent) or all(map(_is_plain, checks.listed(extent)))


def read_lines(names: tuple[str, ...], extent: Any, boundary: Any, mass: Any) -> tuple[Line, ...]:
    """Return each coordinate's range, kind of edge and mass."""
    ranges = read_extent(extent, names)
    if ranges is None:
        raise TypeError(f"extent must be a (low, high) for each of {', '.join(names)}")
    edges = [
        checks.choice("boundary", own, BOUNDARIES) for own in for_each("boundary", boundary, names)
    ]
    masses = map(units.read_mass, for_each("mass", mass, names))
    lines = tuple(
        Line(name, low, high, edge, own)
        for name, (low, high), edge, own in zip(names, ranges, edges, masses, strict=True)
    )
    for line in lines:
        width = line.high - line.low
        if width * min(max(line.mass, 1), _NUCLEAR_MASS) < _NARROWEST and _is_plain(extent):
            raise ValueError(
                f"the box is {width:.2g} Bohr radii wide along {line.name}, as if it were given in "
                f'metres. Plain numbers are atomic units: write a unit, as in "{line.high:g} m", '
                f'or "{line.high:g} a0" if that is meant'
            )
    return lines


def read_closed_lines(
    names: tuple[str, ...], extent: Any, boundary: Any, mass: Any
) -> tuple[Line, ...]:
    """Return `read_lines` for a state that can have no absorber."""
    for own in for_each("boundary", boundary, names):
        checks.choice("boundary", own, ("wall", "periodic"))
    return read_lines(names, extent, boundary, mass)


def hamiltonian_of(
    lines: Sequence[Line],
    potential: Tape | Floats | None,
    vector_potential: Tape | None,
    spin_current: bool,
    absorption: Tape | None = None,
    walls: Floats | None = None,
) -> Hamiltonian:
    """Return the Hamiltonian with these terms, in the box of these lines."""
    return Hamiltonian(
        tuple(line.name for line in lines),
        tuple(line.mass for line in lines),
        tuple((line.low, line.high) for line in lines),
        tuple(line.boundary for line in lines),
        potential,
        absorption,
        vector_potential,
        spin_current,
        walls if walls is not None and walls.any() else None,
    )


def read_points(points: Any, names: Sequence[str]) -> tuple[int, ...] | None:
    """Return the number of points along each coordinate, if it is given."""
    if points is None:
        return None
    counts = for_each("points", points, names)
    return tuple(checks.integer("points", count, FEWEST_POINTS, 2**40) for count in counts)
