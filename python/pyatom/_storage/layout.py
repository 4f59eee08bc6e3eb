"""Stored walkers and totals, rearranged by name for the kernel that reads them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pyatom._base.checks import Floats
from pyatom._solvers.grid.frames import Bookmark

_SNAPSHOT = "snapshot_"
# Slots that older kernels lacked, and that begin at zero.
_LATER = ("recent_", "aliased")
# Format 1 stored no names, and always these orders, whether or not a stepper used a slot.
_SUMS = (
    *("start_phi", "twice_T_r", "twice_T_theta", "twice_T_phi", "V", "sum_r", "b_phi"),
    *("swept", "capped", "crossings", "accepted"),
)
_FORMAT_1_SPHERICAL = ("r", "theta", "phi", "recent_twice_T_r", "recent_twice_T_theta", *_SUMS)
_FORMAT_1_CARTESIAN = ("x", "y", "z", "turned", "turns", *_SUMS)
_FORMAT_1_TOTALS = (
    *("T_r", "T_theta", "T_phi", "V", "r", "b_phi", "L_z", "winding_rate"),
    *("capped", "crossings", "acceptance"),
)


def _rearranged(values: Floats, stored: Sequence[str], wanted: Sequence[str]) -> Floats:
    """Put the last axis in the wanted order. A sum's present block, if not stored, is empty."""
    slots = dict(zip(map(str, stored), np.moveaxis(values, -1, 0), strict=True))
    if missing := [name for name in wanted if name not in slots and not name.startswith(_LATER)]:
        raise ValueError(f"it lacks {', '.join(missing)}")
    return np.stack([slots.get(name, np.zeros(values.shape[:-1])) for name in wanted], axis=-1)


def _read(values: Floats, stored: Any, wanted: Sequence[str], in_format_1: Sequence[str]) -> Floats:
    if stored is not None and (strange := [str(name) for name in stored if name not in wanted]):
        raise ValueError(f"it holds {', '.join(strange)}, which this kernel has no place for")
    return _rearranged(values, in_format_1 if stored is None else stored, wanted)


def walkers(arrays: Mapping[str, Any], wanted: Sequence[str]) -> Floats:
    """Return the walkers of a file, with the wanted slots."""
    old = _FORMAT_1_CARTESIAN if "x" in wanted else _FORMAT_1_SPHERICAL
    return _read(arrays["walkers"], arrays.get("walker_names"), wanted, old)


def totals(arrays: Mapping[str, Any], wanted: Sequence[str]) -> Floats:
    """Return the totals of a file, in the wanted order."""
    return _read(arrays["totals"], arrays.get("total_names"), wanted, _FORMAT_1_TOTALS)


def stored_bookmark(bookmark: Bookmark | None) -> dict[str, Any]:
    """Return the arrays that keep a solver's snapshot beside the walkers."""
    if bookmark is None:
        return {}
    arrays = {_SNAPSHOT + name: array for name, array in bookmark.snapshot.items()}
    return {"frame": np.array(bookmark.frame), **arrays}


def bookmark(arrays: Mapping[str, Any]) -> Bookmark | None:
    """Undo `stored_bookmark`."""
    if "frame" not in arrays:
        return None
    names = [name for name in arrays if name.startswith(_SNAPSHOT)]
    return Bookmark(
        int(arrays["frame"]), {name.removeprefix(_SNAPSHOT): arrays[name] for name in names}
    )
