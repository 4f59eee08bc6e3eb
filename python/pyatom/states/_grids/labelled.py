"""Arrays whose dimensions have names and points, as xarray's have. xarray is never imported."""

from collections.abc import Sequence
from typing import Any

from pyatom import units
from pyatom._base import dimensioned
from pyatom._base.checks import Floats
from pyatom._base.columns import direction_and_number

# A dimension of up to so many entries holds components, and is no coordinate.
_MOST_COMPONENTS = 2


def is_labelled(values: Any) -> bool:
    """Say whether the value is an array with named dimensions."""
    return hasattr(values, "dims") and hasattr(values, "dtype")


def is_time(name: object) -> bool:
    """Say whether a dimension of this name is the time."""
    return name in ("t", "time", "times", "Time")


def long_dimensions(values: Any) -> list[str]:
    """Return the dimensions that may be coordinates: in order, but t, x, y and z in theirs."""
    dims = [str(dim) for dim, size in values.sizes.items() if size > _MOST_COMPONENTS]
    parts = {dim: direction_and_number(dim.lower()) for dim in dims}
    if all(parts[dim][0] in ("x", "y", "z") or is_time(dim) for dim in dims):
        dims.sort(key=lambda dim: parts[dim][::-1])
    return dims


def in_order(values: Any, names: Sequence[str]) -> Any:
    """Transpose an array to these coordinates, with any components last and all points ascending.

    A dimension goes to the coordinate of its name, and the rest keep their order. It is a view.
    """

    def key(name: object) -> str:
        return "t" if is_time(name) else str(name).lower()

    named = {key(dim): dim for dim in values.dims} | {dim: dim for dim in values.dims}
    found = [named.get(name, named.get(key(name))) for name in names]
    rest = [dim for dim in values.dims if dim not in found]
    rest.sort(key=lambda dim: values.sizes[dim] <= _MOST_COMPONENTS)
    order = [rest.pop(0) if dim is None else dim for dim in found if dim is not None or rest]
    falling = (dim for dim in order if dim in values.coords and values[dim][0] > values[dim][-1])
    return values.transpose(*order, *rest).isel(dict.fromkeys(falling, slice(None, None, -1)))


def unit_size(role: str, values: Any, kind: units.Kind) -> float:
    """Return, in atomic units, the unit that an array names in ``attrs["units"]``, or else 1."""
    unit = values.attrs.get("units") if is_labelled(values) else None
    if unit is None or str(unit).strip() in ("", "1") or dimensioned.has_unit(values.data):
        return 1.0
    return units.read(f"the unit of {role}", f"1 {unit}", kind)


def read_array(role: str, values: Any, kind: units.Kind) -> Floats:
    """Return `units.read_array` of any array, with the unit that it names."""
    size = unit_size(role, values, kind)
    return size * units.read_array(role, values.data if is_labelled(values) else values, kind)
