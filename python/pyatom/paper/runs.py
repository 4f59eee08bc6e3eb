"""The simulations behind the figures, each made once and kept."""

import dataclasses
import functools
import math
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from pyatom import units
from pyatom._base.unit_systems import Units
from pyatom._engine import signals
from pyatom._engine.executors import Resources
from pyatom._jobs.load import resume_stored
from pyatom._jobs.scan_cutoff import scan_cutoff
from pyatom._jobs.simulate import simulate
from pyatom._storage.folder import has_result

# The runs and scans, by name.
Results = dict[str, Any]

# Those of the paper's figures, with lengths and energies in atomic units.
UNITS = Units("ps c")
SHORT_SCAN, FULL_SCAN, FULL_LIMIT = "0.1 ps", "20 ps", "1 ps"
CIRCULATING = ("2p+1-5zs", "2p0-5zs", "2p-1-5zs")
# Caps at which the adaptive method gives 2p0 in the limit of a vanishing step. It does not cap the
# geometric terms of the paper's step, which matter below these.
LIMITS = {f"2p0-limit-{cap}c": f"{cap} c" for cap in (0.03, 0.1, 0.3, 1, 2, 5)}
_STARTS = {
    "1s": (10, math.pi / 2, 0),
    "2s": (3 + math.sqrt(5), math.pi / 2, 0),
    "2p": (4, math.pi / 3, 0),
}
_PLACE, _TURNS = ["r", "theta", "phi"], {"dt": "5 zs", "every": 2000, "columns": ["phi_unwrapped"]}


def _path(state: str, duration: str, seed: int, **settings: Any) -> dict[str, Any]:
    usual = {"start": _STARTS[state[:2]], "method": "euler", "every": None}
    return {"state": state, "duration": duration, "seed": seed} | usual | settings


def _paths(count: int, state: str, duration: str, seed: int, **settings: Any) -> dict[str, Any]:
    return _path(state, duration, seed, trajectories=count, start="born", snapshots=2, **settings)


# The longest come early, so that the cores finish together, and so do those that are slow to draw.
# Seeds simply count up; a cloud shares its seed with the long run, and so is its beginning.
RUNS = {
    "2p0": _path("2p0", "10 ps", 1),
    "sphere": _path(
        "1s", "500 as", 7, start=(1, math.pi / 2, 0), radial_noise=False, every=1, columns=_PLACE
    ),
    "2s-cloud": _path("2s", "0.5 ps", 2, every=50, columns=_PLACE),
    "2p0-cloud": _path("2p0", "2 ps", 1, every=200, columns=_PLACE),
    "2s": _path("2s", "10 ps", 2, every=1000, columns=["r"]),
    "2p0-5zs": _path("2p0", "1 ps", 4, **_TURNS),
    "2p+1-5zs": _path("2p+1", "1 ps", 3, **_TURNS),
    "2p-1-5zs": _path("2p-1", "1 ps", 5, **_TURNS),
    "1s": _path("1s", "1 ps", 6),
    "2p0-tail": _paths(2000, "2p0", "2 fs", 8, every=200, columns=["T_theta"]),
    "2s-tail": _paths(2000, "2s", "2 fs", 9, every=200, columns=["T_r"]),
    "2p0-metropolis": _paths(256, "2p0", "20 ps", 10, method="metropolis"),
    "2s-metropolis": _paths(256, "2s", "20 ps", 11, method="metropolis"),
    # Like the caps of a scan, these share a seed.
    **{x: _paths(96, "2p0", SHORT_SCAN, 14, method="adaptive", v_max=LIMITS[x]) for x in LIMITS},
}
_SCANS = {"2s-scan": ("2s", 12), "2p0-scan": ("2p0", 13)}


def _make_one(name: str, parent: Path, full: bool, resources: Resources) -> Any:
    longer = full and name in (*_SCANS, *LIMITS)
    out, how = parent / (name + "-full" * longer), vars(resources)
    if has_result(out):
        return resume_stored(out, None, resources)
    if name in _SCANS:
        (state, seed), duration = _SCANS[name], FULL_SCAN if full else SHORT_SCAN
        return scan_cutoff(state, duration=duration, seed=seed, out=out, **how)
    settings: dict[str, Any] = RUNS[name] | ({"duration": FULL_LIMIT} if longer else {})
    # Enough snapshots to catch one visit to a lobe, and to fill a logarithmic axis.
    end = units.time(settings["duration"])
    times = [*np.linspace(0, end, 1001)[1:], *np.geomspace(end / 1e5, end, 150)]
    settings.setdefault("snapshots", times)
    return simulate(**settings, out=out, **how)


def make(
    names: Collection[str], into: Results, folder: Path, full: bool, resources: Resources
) -> None:
    """Simulate, finish or open the named runs: single paths side by side, ensembles in turn."""

    def add(name: str, resources: Resources) -> None:
        into[name] = _make_one(name, folder, full, resources)

    singles = [name for name in RUNS if name in names and "trajectories" not in RUNS[name]]
    alone = dataclasses.replace(resources, threads=1)
    jobs = [functools.partial(add, name, alone) for name in singles]
    signals.in_threads(jobs, resources.threads if resources.executor is None else len(RUNS))
    for name in (*RUNS, *_SCANS):
        if name in names and name not in singles:
            add(name, resources)
