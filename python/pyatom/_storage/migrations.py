"""All that is known of older formats. Every other reader knows only the present one."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from pyatom._base.checks import Floats

Json = dict[str, Any]

# Format 1 stored no names, and always these orders, whether or not a stepper used a slot.
_SUMS = (
    *("start_phi", "twice_T_r", "twice_T_theta", "twice_T_phi", "V", "sum_r", "b_phi"),
    *("swept", "capped", "crossings", "accepted"),
)
_SPHERICAL = ("r", "theta", "phi", "recent_twice_T_r", "recent_twice_T_theta", *_SUMS)
_CARTESIAN = ("x", "y", "z", "turned", "turns", *_SUMS)
_TOTALS = (
    *("T_r", "T_theta", "T_phi", "V", "r", "b_phi", "L_z", "winding_rate"),
    *("capped", "crossings", "acceptance"),
)
# How the names begin of the slots that older kernels lacked. They start from zero.
_LATER_SLOTS = ("recent_", "aliased")
# Format 3 stored a solution's errors in place of its warnings. Past these it warned.
_SOLVER_LIMITS = {
    "grid": (3e-3, "The grid is too coarse"),
    "sharp": (1e-2, "The potential has a wall or a peak that is too thin for the grid"),
    "step": (1e-2, "The solver's time step is too long"),
    "frames": (1e-2, "The frames are too far apart"),
    "trapped": (2e-2, "The box is too small, and absorbs what the potential would turn back"),
    "reflected": (2e-2, "The box is too small, and its absorbing edge reflects"),
}


def upgrade(index: Json, folder: Path) -> None:
    """Bring the index of a folder to the present format. Its "format" stays as it was written."""
    if index["format"] == 1:
        _from_format_1(index, folder)
    if index["format"] <= 3 and "settings" in index:
        _upgrade_state(index["settings"]["state"])
        if "id" in index:
            index["settings"] = {"stop": [], "observables": []} | index["settings"]
    if has_only_times(index):
        index.update(id="", step=0, kernels=[])


def has_only_times(index: Json) -> bool:
    """Say whether it is a passage from format 2, or a copy of one, and so kept no walkers."""
    return "followed" in index


def _from_format_1(index: Json, folder: Path) -> None:
    # A checksum that was taken later would prove nothing.
    index["checksums"] = {}
    if "step" in index:
        stretch = {"kernel": index["kernel"], "first_step": 1, "last_step": index["step"]}
        index["kernels"] = [stretch] if index["step"] else []
    else:  # a scan, which did not list its table
        index["files"] = {path.name: path.stat().st_size for path in folder.glob("table.parquet")}
    if "bins" in index:
        radius, counts = index.pop("bins")
        ends = zip(("r", "theta", "phi"), (radius, math.pi, math.tau), counts, strict=True)
        index["axes"] = [[name, 0.0, high, bins] for name, high, bins in ends]


def _upgrade_state(state: Json) -> None:
    """Fill in what formats 1 to 3 left out. A state that ran then is not strict, so it resumes."""
    state.setdefault("units", "au")
    match state["kind"]:
        case "hydrogen" | "superposition":
            state.setdefault("mass", 1.0)
        case "central":
            state.update({"mass": 1.0, "name": None} | state)
        case "central sum":
            for term, *_ in state["terms"]:
                _upgrade_state(term)
        case "formula":
            state.update({"strict": False, "boundary": None} | state)
            state["facts"] = {"screen": None, "plates": []} | state["facts"]
            state["scales"]["duration"] = state["facts"]["duration"] or state["scales"]["duration"]
        case "gridded":
            state.update({"strict": False, "screen": None} | state)
            if state["source"]["kind"] == "split operator":
                _upgrade_solution(state["source"])
        case "driven":
            _upgrade_state(state["atom"])
    if "scales" in state:
        state["scales"].setdefault("cells", [])


def _upgrade_solution(source: Json) -> None:
    errors = source.pop("errors")
    for name, (limit, cause) in _SOLVER_LIMITS.items():
        if (error := np.max(errors[name])) > limit:
            source["cautions"].append(f"{cause}, for an error of about {min(error, 1):.1g}.")
    source.update(kinked=False, centres=[])


def slots(arrays: Mapping[str, Any], kind: str, wanted: Sequence[str]) -> dict[str, Floats]:
    """Return the numbers of a file by name. The `kind` is "walker" or "total".

    A folder keeps its old files when it is resumed, so each file is judged by itself.
    """
    values = np.moveaxis(arrays[f"{kind}s"], -1, 0)
    if f"{kind}_names" in arrays:
        found = dict(zip(map(str, arrays[f"{kind}_names"]), values, strict=True))
    else:
        names = _TOTALS if kind == "total" else _CARTESIAN if "x" in wanted else _SPHERICAL
        found = {name: own for name, own in zip(names, values, strict=True) if name in wanted}
    later = (name for name in wanted if name.startswith(_LATER_SLOTS))
    return dict.fromkeys(later, np.zeros(values.shape[1:])) | found


def born_starts(rows: Iterable[pl.DataFrame], coordinates: Sequence[str], count: int) -> Floats:
    """Return the starts that format 2 drew and did not keep: the first rows, or else NaN."""
    wanted = {"step", *coordinates}
    first = [*itertools.takewhile(lambda own: wanted <= {*own.columns} and 0 in own["step"], rows)]
    if not first:
        return np.full((count, len(coordinates)), np.nan)
    return pl.concat(first).filter(step=0).select(coordinates).to_numpy(order="c")
