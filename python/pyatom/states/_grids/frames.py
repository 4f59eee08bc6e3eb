"""The arrays that `Grid` takes, as other programs save them."""

import cmath
import itertools
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from pyatom._base import checks, limits
from pyatom._base.checks import Floats
from pyatom._solvers.grid.box import FEWEST_POINTS
from pyatom._solvers.grid.frames import STENCIL
from pyatom._solvers.grid.source import memory_map_of, require_whole_file
from pyatom.states._grids import arguments
from pyatom.states._grids.arguments import AXES
from pyatom.states._parts.values import Complexes

# The summary of a run integrates over every frame, which for so many takes minutes.
_MOST_FRAMES = 500_000
# Two times are one if they differ by this share of the gaps about them, as rounding may make them.
_SAME_TIME = 1e-3
# Two frames are one if they overlap by this much.
_SAME_FRAME = 0.9999


def _named_axes(axes: Any, values: Any) -> dict[str, Any]:
    """Return the points of each coordinate by its name, with those of any time."""
    if axes is None and not arguments.is_labelled(values):
        raise TypeError('Grid needs axes, such as {"x": x}, unless values is an xarray.DataArray')
    axes = values.coords if axes is None else axes
    if isinstance(axes, Mapping) and hasattr(axes, "dims"):
        # Among an xarray's coords are also scalars, and the names of components.
        dims = arguments.long_dimensions(values if arguments.is_labelled(values) else axes)
        if missing := [dim for dim in dims if dim not in list(axes)]:
            raise ValueError(
                f"the dimension {missing[0]} has no points: give axes, as a dict, or call it "
                '"component" if that is what it holds'
            )
        if not arguments.is_labelled(values) and dims != [x for x in axes.dims if x in dims]:
            raise ValueError(
                f"axes has the dimensions {axes.dims}, and values has no names, so its order is "
                "unclear: give the DataArray itself"
            )
        return {dim: axes[dim] for dim in dims}
    if isinstance(axes, Mapping):
        return {str(name): points for name, points in axes.items()}
    if not checks.is_list(axes):
        raise TypeError(f'{checks.shown("axes", axes)} must be like {{"x": x, "y": y}}')
    nested = getattr(axes, "ndim", 2) > 1 and len(axes) and checks.is_list(next(iter(axes)))
    listed = checks.listed(axes) if nested and np.size(next(iter(axes))) > 1 else [axes]
    if all(arguments.is_labelled(own) and own.name in own.dims for own in listed):
        return {str(own.name): own for own in listed}
    return dict(zip((*AXES, *map(str, range(len(listed)))), listed, strict=False))


def _read_vector(role: str, given: Any, kind: Any, fewest: int, advice: str) -> Floats:
    found = arguments.read_array(role, given, kind)
    if found.size != max(found.shape, default=0) or found.size < fewest:
        raise ValueError(f"{role} has the shape {found.shape}: {advice}")
    return found.flatten()


def _read_axis(name: str, given: Any) -> Floats:
    role = f"axes[{name!r}]"
    advice = f"give the {FEWEST_POINTS} or more points along that one axis, as from np.linspace"
    arguments.require_even(role, x := _read_vector(role, given, "length", FEWEST_POINTS, advice))
    return x


def _read_times(times: Any) -> Floats:
    advice = (
        f"give the times of {STENCIL} or more frames, since fewer are too far apart to "
        "interpolate. For a state that stands still, leave times out"
    )
    found = _read_vector("times", times, "time", STENCIL, advice)
    if len(found) > _MOST_FRAMES:
        raise ValueError(
            f"times holds {len(found):,} frames, past the limit of {_MOST_FRAMES:,}: keep one in "
            "every few, as with values[::n] and times[::n]. Neighbours need overlap by only 0.99"
        )
    return found


def _component_axes(shape: tuple[int, ...], sizes: Mapping[str, int], *, timed: bool) -> range:
    """Return the axes that hold components: the last, or else those before the coordinates."""
    expected, extra = tuple(sizes.values()), len(shape) - len(sizes)
    fitting = [
        range(first, first + extra)
        for first in dict.fromkeys((len(sizes), int(timed), 0))
        if shape[:first] + shape[first + extra :] == expected
    ]
    advice = ""
    if not fitting:
        if Counter(expected) <= Counter(shape):
            advice = ': transpose it, or use np.meshgrid(..., indexing="ij")'
        if not timed and shape[1 : 1 + len(expected)] == expected:
            advice = ": if its first axis is the time, give times="
    elif fitting[0].start == len(sizes):
        return fitting[0]
    elif not timed and extra == 1:
        advice = ": if its first axis is the time, give times=, and otherwise move that axis last"
    elif len(fitting) > 1:
        advice = ": either of its first two axes could be the time, so move the components last"
    else:
        return fitting[0]
    raise ValueError(
        f"values has the shape {shape}, but [{', '.join(sizes)}] needs {expected}, and then any "
        f"components{advice}"
    )


def _read_values(values: Any, sizes: Mapping[str, int], *, timed: bool) -> NDArray[Any]:
    """Return the frames as [time, component, *point]: a view of a memory map, or else a copy."""
    array = arguments.read_numbers("values", values, len(sizes))
    axes = _component_axes(array.shape, sizes, timed=timed)
    arguments.require_components("values", array.shape[axes.start : axes.stop], [*sizes][timed:])
    if len(axes) > 1 and not array.flags.c_contiguous:
        remedy = "give the components on one axis, or save it in C order"
        limits.require_memory(array.nbytes, "a copy of values", remedy)
    array = array.reshape(*array.shape[: axes.start], -1, *array.shape[axes.stop :])
    array = np.moveaxis(array, axes.start, 1) if timed else np.moveaxis(array, axes.start, 0)[None]
    limits.require_memory(200.0 * array[0].size, "the splines of these frames", "use fewer points")
    if memory_map_of(array) is not None:
        require_whole_file(array)
        return array
    limits.require_memory(array.nbytes, "a copy of values", "load it with mmap_mode='r'")
    return array.copy()


def scaled(frame: NDArray[Any]) -> Complexes:
    """Return a frame in double precision, divided by its peak so that no square overflows."""
    values = np.array(frame, np.complex128)
    return np.asarray(values / float(np.abs(values).max()))


def _require_usable(frames: NDArray[Any], times: Floats | None) -> None:
    """Refuse frames, [time, component, *point], that are not finite or are zero."""
    for index, frame in enumerate(frames):
        if (finite := np.isfinite(frame)).all() and frame.any():
            continue
        when = "" if times is None else f" in frame {index}, at t={times[index]:g}"
        if finite.all():
            raise ValueError(f"values is zero everywhere{when}: there is no ψ to follow")
        point = tuple(np.argwhere(~finite)[0, 1:].tolist())
        raise ValueError(
            f"values holds NaN or infinity{when}, first at the index {point} of the grid: give "
            "finite numbers"
        )


def overlaps(frames: Iterable[NDArray[Any]]) -> Complexes:
    """Return ⟨ψ|ψ′⟩ of each frame and the next, both normalised."""
    units = (values / np.linalg.norm(values) for values in map(scaled, frames))
    return np.array([np.vdot(*pair) for pair in itertools.pairwise(units)], complex)


def _distinct(array: NDArray[Any], times: Floats) -> NDArray[np.int64]:
    """Return the indices of the frames, less those that repeat one, as after a solver's restart."""
    gaps = np.diff(times)
    repeats = np.abs(gaps) <= _SAME_TIME * maximum_filter1d(gaps, 7)
    for index in np.flatnonzero(repeats):
        repeats[index] = abs(overlaps(array[index : index + 2])[0]) > _SAME_FRAME
        if not repeats[index] and gaps[index] <= 1e-6 * abs(times[index]):
            raise ValueError(
                f"frames {index} and {index + 1} are both at t={times[index]:g}, but differ: keep "
                "one of them, or make a Grid of each part"
            )
    kept = np.flatnonzero(np.append(True, ~repeats))
    if (np.diff(times[kept]) <= 0).any():
        raise ValueError("times is not sorted: the frames' times must ascend")
    _read_times(times[kept])
    return kept


def _require_own_points(values: Any, axes: Mapping[str, Floats]) -> None:
    """Refuse axes that are those of a labelled array, but have been given each other's names."""
    dims = [dim for dim in values.dims if not arguments.is_time(dim)]
    for dim, (name, points) in zip(dims, axes.items(), strict=False):
        owners = [x for x in dims if x in values.coords and np.array_equal(values[x], points)]
        if owners and dim not in owners:
            raise ValueError(
                f"axes[{name!r}] holds the points that values has along {owners[0]}: leave axes out"
            )


def read_frames(values: Any, axes: Any, times: Any) -> tuple[Any, dict[str, Floats], Any, Any]:
    """Check the arguments of `Grid` against each other, and put their dimensions in order.

    Return ψ as [time, component, *point], the points of each coordinate, and the times (or None)
    and the indices of the frames that repeat no other. All are in atomic units.
    """
    given = _named_axes(axes, values)
    if time := next(filter(arguments.is_time, given), None):
        listed = given.pop(time)
        if not given or not (times is None or np.size(times) == np.size(listed)):
            raise ValueError(f"axes[{time!r}] would be the times: give a coordinate another name")
        times = listed if times is None else times
    if arguments.is_labelled(values):
        # The values are put in ascending order, and so are their own points.
        for name, own in given.items():
            if arguments.is_labelled(own) and own.ndim == 1 and own.dims[0] in values.coords:
                given[name] = arguments.in_order(own, own.dims)
    arguments.require_names((*given,))
    points = {name: _read_axis(name, own) for name, own in given.items()}
    if arguments.is_labelled(values):
        time = next(filter(arguments.is_time, values.dims), None)
        timed = times is not None or values.sizes.get(time, 1) > 1
        values = arguments.in_order(values, [*["t"] * timed, *points])
        if timed and times is None and time in values.coords:
            times = values[time]
        _require_own_points(values, points)
        values = values.data
    moments = None if times is None else _read_times(times)
    sizes = {} if moments is None else {"t": len(moments)}
    sizes |= {name: len(x) for name, x in points.items()}
    array = _read_values(values, sizes, timed=moments is not None)
    _require_usable(array, moments)
    if moments is None:
        return array, points, None, [0]
    kept = _distinct(array, moments)
    return array, points, moments[kept], kept


def phase_that_makes_real(frame: NDArray[Any]) -> float | None:
    """Return a θ for which ψ exp(iθ) is real to within its rounding, if there is one."""
    if frame.dtype.kind != "c":
        return 0.0
    values = scaled(frame)
    phase = -cmath.phase(values.flat[np.abs(values).argmax()])
    rounding = 100 * max(float(np.finfo(frame.dtype).eps), 1e-14)
    return phase if np.abs((values * cmath.exp(1j * phase)).imag).max() < rounding else None
