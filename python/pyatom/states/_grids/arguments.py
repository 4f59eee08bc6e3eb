"""Reading the arguments of a state on a grid: its coordinates, its box, and arrays of ψ or V.

An array's dimensions may have names and points, as xarray's have, though xarray is never imported.
The last point of a ring may be its first again, as ``np.linspace`` makes it by default.
"""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyatom import units
from pyatom._base import checks, columns, dimensioned, limits
from pyatom._base.checks import Floats
from pyatom._expressions import TraceError
from pyatom._solvers.grid.box import BYTES, Line
from pyatom._solvers.grid.fields import HUGE
from pyatom.states._parts import parameters, particles, traces
from pyatom.states._parts.parameters import for_each
from pyatom.states._parts.space import MOST_COMPONENTS, Space

AXES = ("x", "y", "z")
# A box in plain numbers is refused if it is under so many Bohr radii wide, which for an electron is
# far below its Compton wavelength. A heavier particle may be confined as closely as in a nucleus.
_NARROWEST, _NUCLEAR_MASS = 3e-5, 30
# What people call a dimension that holds components.
_COMPONENTS = re.compile(r"(comp|spin|level|state|channel|band|surface).*", re.IGNORECASE)
FEWEST_POINTS = 8
# How far a point may lie from its even place, in spacings. Single precision needs about this.
UNEVEN = 2e-3


def names_taken(role: str, function: Any) -> tuple[str, ...]:
    """Return the parameters of a function that are coordinates."""
    return tuple(name for name in parameters.read_function(role, function).names if name != "t")


def _share_a_line(names: tuple[str, ...]) -> bool:
    """Say whether the coordinates are those of several particles in one direction."""
    return len(names) > 1 and len(Space(names).directions) == 1


def coordinate_names(extent: Any, **given: Any) -> tuple[str, ...]:
    """Return the names from a mapping of ranges, a fitting function or an xarray, or x, y, z."""
    if isinstance(extent, Mapping):
        return tuple(map(str, extent))
    count = max(units.read_array("extent", extent, "length").size // 2, 1)
    if count > len(AXES):
        raise ValueError(f"extent has {count} ranges, but a grid has one to three coordinates")
    offered = [names_taken(role, own) for role, own in given.items() if callable(own)]
    for dims in map(long_dimensions, filter(is_labelled, given.values())):
        # xarray calls a dimension with no name dim_0.
        if all(columns.is_free_for_length(x) and not x.startswith("dim_") for x in dims):
            offered.append(tuple(dims))
    fitting = (own for own in offered if len(own) == count or (count == 1 and _share_a_line(own)))
    return next(fitting, AXES[:count])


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
    if _share_a_line(names):
        extent = particles.extent_of_axes(extent, names)
        boundary = particles.for_each_axis("boundary", boundary, names)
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
    # Too many are refused here, before any function is called on them.
    shape = " × ".join(f"{count:,}" for count in counts)
    limits.require_memory(BYTES * math.prod(counts), f"a grid of {shape} points", "give fewer")
    return counts


def is_labelled(values: Any) -> bool:
    """Say whether the value is an array with named dimensions."""
    return hasattr(values, "dims") and hasattr(values, "dtype")


def is_time(name: object) -> bool:
    """Say whether a dimension of this name is the time."""
    return name in ("t", "time", "times", "Time")


def _is_cartesian(dim: Any) -> bool:
    return is_time(dim) or columns.direction_and_number(str(dim).lower())[0] in AXES


def _holds_components(values: Any, dim: Any) -> bool:
    """Say whether a dimension may: by its length, its name, its labels, or its place at the end."""

    def labels(own: Any) -> str:
        """Return the kind of a short dimension's labels, with integers for none."""
        if values.sizes[own] > MOST_COMPONENTS or _is_cartesian(own):
            return "f"
        return str(values[own].dtype.kind) if own in getattr(values, "coords", values) else "i"

    if values.sizes[dim] <= 2 or labels(dim) in "OSUT" or _COMPONENTS.fullmatch(str(dim)):
        return bool(values.sizes[dim] <= MOST_COMPONENTS)
    place = (dims := list(values.sizes)).index(dim)
    return place > 0 and all(labels(own) != "f" or values.sizes[own] <= 2 for own in dims[place:])


def long_dimensions(values: Any) -> list[str]:
    """Return the dimensions that may be coordinates: in order, but t, x, y and z in theirs."""
    dims = [str(dim) for dim in values.sizes if not _holds_components(values, dim)]
    parts = {dim: columns.direction_and_number(dim.lower()) for dim in dims}
    if all(map(_is_cartesian, dims)):
        dims.sort(key=lambda dim: parts[dim][::-1])
    return dims


def in_order(values: Any, names: Sequence[str], *, spins: bool = True) -> Any:
    """Transpose an array to these coordinates, with any components last and all points ascending.

    A dimension goes to the coordinate of its name, and the rest keep their order, but that spins
    go by the numbers of their particles. It is a view.
    """

    def key(name: object) -> str:
        return "t" if is_time(name) else str(name).lower()

    named = {key(dim): dim for dim in values.dims} | {dim: dim for dim in values.dims}
    found = [named.get(name, named.get(key(name))) for name in names]
    rest = [dim for dim in values.dims if dim not in found]
    if len(values.dims) > len(names):
        rest.sort(
            key=lambda dim: (values.sizes[dim] < FEWEST_POINTS) + _holds_components(values, dim)
        )
    order = [rest.pop(0) if dim is None else dim for dim in found if dim is not None or rest]
    numbered = {dim: columns.direction_and_number(str(dim)) for dim in rest}
    if spins and len({stem for stem, _ in numbered.values()}) == 1:
        rest.sort(key=lambda dim: int(numbered[dim][1] or 0))
    falling = (dim for dim in order if dim in values.coords and values[dim][0] > values[dim][-1])
    return values.transpose(*order, *rest).isel(dict.fromkeys(falling, slice(None, None, -1)))


def _unit_size(role: str, values: Any, kind: units.Kind) -> float:
    """Return, in atomic units, the unit that an array names in ``attrs["units"]``, or else 1."""
    unit = values.attrs.get("units") if is_labelled(values) else None
    if unit is None or str(unit).strip() in ("", "1") or dimensioned.has_unit(values.data):
        return 1.0
    return units.read(f"the unit of {role}", f"1 {unit}", kind)


def read_array(role: str, values: Any, kind: units.Kind) -> Floats:
    """Return `units.read_array` of any array, with the unit that it names."""
    size = _unit_size(role, values, kind)
    return size * units.read_array(role, values.data if is_labelled(values) else values, kind)


def _roughness(values: NDArray[Any]) -> float:
    return float(np.abs(np.diff(values, 4, axis=0)).max())


def _joint_roughness(values: NDArray[Any]) -> float:
    """Return the largest fourth difference across the joint of a ring, which is the first axis."""
    return _roughness(np.concatenate([values[-4:], values[:4]]))


def joins_up(values: NDArray[Any]) -> bool:
    """Say whether values are about as smooth across the joint as anywhere else."""
    return _joint_roughness(values) <= 10 * _roughness(values) + 1e-3 * float(np.abs(values).max())


def is_seamless(values: NDArray[Any]) -> bool:
    """Say whether values are as smooth across the joint as they are just beside it."""
    return _joint_roughness(values) <= 2 * max(_roughness(values[:6]), _roughness(values[-6:]))


def repeats_first(values: NDArray[Any]) -> bool | None:
    """Say whether the last point along the first axis repeats the first. None if nothing shows."""
    gap = np.abs(values[0] - values[-1]).max()
    step = min(np.abs(values[1] - values[0]).max(), np.abs(values[-1] - values[-2]).max())
    size = np.abs(values).max()
    # Flat ends look the same either way, and tails that may be rounding count only if they match.
    if not gap < (0.1 if step > 1e-12 * size else 1e-6) * step:
        return False if gap > 1e-5 * size else None
    # At the centres of cells, an even function has equal ends too. It is then smooth as it stands.
    return is_seamless(values[:-1]) or not is_seamless(values)


def is_array(value: Any) -> bool:
    """Say whether an argument surely holds values at points, as a small square matrix may not."""
    if not checks.is_list(value):
        return False
    rows, *others = np.shape(value)
    if others != [rows] or rows > MOST_COMPONENTS:
        return True
    return is_labelled(value) and any(map(_is_cartesian, value.dims))


def require_components(role: str, shape: tuple[int, ...], names: Sequence[str]) -> None:
    """Refuse an array or a state whose ψ has this shape at a point, unless those are components."""
    if math.prod(shape) > MOST_COMPONENTS:
        raise ValueError(
            f"{role} has {' × '.join(map(str, shape))} components at each point of "
            f"{', '.join(names)}, past the limit of {MOST_COMPONENTS}: check that it has an axis "
            "for each coordinate, and then any components"
        )
    try:
        traces.require_components(shape, names)
    except TraceError as error:
        raise ValueError(f"{role}: {error}") from None


def read_numbers(role: str, values: Any, dimension: int) -> NDArray[Any]:
    """Return the numbers of an array, with no copy. ψ may have any norm, and so any unit.

    Further axes of length 1 are dropped, such as those that make every vector of MATLAB a matrix.
    """
    if np.ma.is_masked(values):
        raise ValueError(f"{role} holds masked values: fill them, as with 0 where there is no ψ")
    try:
        array = np.asarray(dimensioned.numbers(values) if dimensioned.unit_of(values) else values)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind not in ("iufc" if role == "values" else "biufc"):
        kind = "an array" if role == "values" else "a function or an array"
        raise TypeError(f"{checks.shown(role, values)} must be {kind} of real or complex numbers")
    return array.squeeze() if array.ndim > dimension else array


def read_values(role: str, values: Any, dimension: int) -> NDArray[Any]:
    """Return ψ, or V in hartree, with an axis for each coordinate and then any of its entries."""
    unit = _unit_size(role, values, "energy") if role == "potential" else 1.0
    values = values.data if is_labelled(values) else values
    values = units.magnitude(role, values, "energy") if role == "potential" else values
    array = read_numbers(role, values, dimension)
    # Components that come first, as in np.array([up, down]), are too few to be points.
    if (extra := array.ndim - dimension) > 0 and max(array.shape[:extra]) < FEWEST_POINTS:
        array = np.moveaxis(array, range(extra), range(-extra, 0))
    if array.ndim < dimension or min(array.shape[:dimension]) < FEWEST_POINTS:
        raise ValueError(
            f"{role} has the shape {array.shape}, but needs {FEWEST_POINTS} or more points along "
            f"each of the {dimension} coordinates of extent"
        )
    if np.isnan(array).any() or (role != "potential" and np.isinf(array).any()):
        raise ValueError(f"{role} holds NaN or infinity: give finite numbers")
    array = array.astype(complex if array.dtype.kind == "c" else float)
    return array if unit == 1 else array * unit


def require_even(role: str, x: Floats) -> None:
    """Refuse the points of an axis unless they ascend evenly."""
    if (np.diff(x) <= 0).any():
        raise ValueError(
            f"{role} is not sorted: its points must ascend with no repeats, so sort them, and "
            "the values along with them"
        )
    off = np.abs(x - np.linspace(x[0], x[-1], len(x))).max() * (len(x) - 1) / (x[-1] - x[0])
    if off > UNEVEN:
        raise ValueError(
            f"{role} is uneven: a point lies {off:.2g} spacings from its place. Resample the "
            "values onto evenly spaced points, as with scipy.interpolate.make_interp_spline"
        )


def _require_same_order(potential: tuple[int, ...], psi: tuple[int, ...]) -> None:
    if potential != psi and sorted(potential) == sorted(psi):
        raise ValueError(
            f"potential has the shape {potential}, and ψ {psi}, so one has its axes in another "
            'order: transpose it, or use np.meshgrid(..., indexing="ij")'
        )


def ring_repeats(array: NDArray[Any], axis: int, line: Line) -> bool | None:
    """Say whether an axis is a ring whose last point repeats the first. None if nothing shows."""
    finite = np.moveaxis(np.nan_to_num(array, posinf=HUGE, neginf=-HUGE), axis, 0)
    return line.boundary == "periodic" and repeats_first(finite)


def beside_psi(
    potential: Any, lines: Sequence[Line], shape: tuple[int, ...], repeats: list[bool | None]
) -> tuple[Any, tuple[slice, ...]]:
    """Return V without the last point of any ring that repeats its first, and what to keep of ψ.

    ψ has this `shape`, and `repeats` is what it shows. A packet shows nothing, nor does a V that
    is flat at the ends. So on the same points, either speaks for both.
    """
    if is_array(potential) and not is_labelled(potential):
        potential = read_values("potential", potential, len(lines))
        _require_same_order(potential.shape[: len(lines)], shape)
        for axis, line in enumerate(lines):
            if potential.shape[axis] == shape[axis] and repeats[axis] is not False:
                repeats[axis] = repeats[axis] or ring_repeats(potential, axis, line)
                potential = np.delete(potential, -1, axis) if repeats[axis] else potential
    return potential, tuple(slice(-1 if own else None) for own in repeats)


def matched(psi0: Any, potential: Any, lines: Sequence[Line]) -> tuple[Any, Any]:
    """Return ψ and V such that they are read alike, if both are arrays over the extent."""
    count, named = len(lines), [*filter(is_labelled, (psi0, potential))]
    if not (checks.is_list(psi0) and is_array(potential)):
        return psi0, potential
    if len(named) == 2:
        # The row and the column of a matrix keep their order, whatever ψ calls its components.
        own = in_order(psi0, [line.name for line in lines]).dims[:count]
        return psi0, potential.transpose(
            *(x for x in psi0.dims if x in own), ..., missing_dims="ignore"
        )
    if named:
        dims = in_order(named[0], [line.name for line in lines]).dims[:count]
        if dims != tuple(dim for dim in named[0].dims if dim in dims):
            raise ValueError(
                f"of psi0 and potential, one has the dimensions {named[0].dims} and the other has "
                "no names, so its order is unclear: name both"
            )
        given = (own.transpose(*dims, ...) if own is named[0] else own for own in (potential, psi0))
        _require_same_order(*(np.shape(own)[:count] for own in given))
        return psi0, potential
    psi0 = read_values("psi0", psi0, count)
    repeats = [ring_repeats(psi0, axis, line) for axis, line in enumerate(lines)]
    potential, kept = beside_psi(potential, lines, psi0.shape[:count], repeats)
    return psi0[kept], potential
