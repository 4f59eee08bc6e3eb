"""The simulations behind the figures, each made once and kept."""

import dataclasses
import functools
import math
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from pyatom import units
from pyatom._engine import signals
from pyatom._engine.driver import Resources
from pyatom._jobs.load import resume_stored
from pyatom._jobs.scan_cutoff import scan_cutoff
from pyatom._jobs.simulate import simulate

SHORT_SCAN = "0.1 ps"
FULL_SCAN = "20 ps"

_STARTS = {
    "1s": (10, math.pi / 2, 0),
    "2s": (3 + math.sqrt(5), math.pi / 2, 0),
    "2p": (4, math.pi / 3, 0),
}
# Caps, in c, at which the adaptive method gives 2p0 in the limit of a vanishing step. It does not
# cap the geometric terms of the paper's step, which matter below these.
LIMITS = {f"2p0-limit-{cap}c": cap for cap in (0.03, 0.1, 0.3, 1, 2, 5)}
FULL_LIMIT = "1 ps"
_POSITION = ["r", "theta", "phi"]


def _single(state: str, duration: str, seed: int, **settings: Any) -> dict[str, Any]:
    return {
        "state": state,
        "duration": duration,
        "seed": seed,
        "start": _STARTS[state[:2]],
        "method": "euler",
        **settings,
    }


def _circulating(state: str, seed: int) -> dict[str, Any]:
    return _single(state, "1 ps", seed, dt="5 zs", every=2000, columns=["phi_unwrapped"])


def _ensemble(state: str, seed: int, **settings: Any) -> dict[str, Any]:
    return {"state": state, "seed": seed, "snapshots": 2, "method": "euler", **settings}


# The longest come early, so that the cores finish together, and so do those that are slow to draw.
# Seeds simply count up; a cloud shares its seed with the long run, and so is its beginning.
RUNS: dict[str, dict[str, Any]] = {
    "2p0": _single("2p0", "10 ps", 1, every=None),
    "sphere": _single(
        "1s", "500 as", 7, start=(1, math.pi / 2, 0), radial_noise=False, every=1, columns=_POSITION
    ),
    "2s-cloud": _single("2s", "0.5 ps", 2, every=50, columns=_POSITION),
    "2p0-cloud": _single("2p0", "2 ps", 1, every=200, columns=_POSITION),
    "2s": _single("2s", "10 ps", 2, every=1000, columns=["r"]),
    "2p0-5zs": _circulating("2p0", 4),
    "2p+1-5zs": _circulating("2p+1", 3),
    "2p-1-5zs": _circulating("2p-1", 5),
    "1s": _single("1s", "1 ps", 6, every=None),
    "2p0-tail": _ensemble(
        "2p0", 8, duration="2 fs", trajectories=2000, every=200, columns=["T_theta"]
    ),
    "2s-tail": _ensemble("2s", 9, duration="2 fs", trajectories=2000, every=200, columns=["T_r"]),
    "2p0-metropolis": _ensemble(
        "2p0", 10, duration="20 ps", trajectories=256, every=None, method="metropolis"
    ),
    "2s-metropolis": _ensemble(
        "2s", 11, duration="20 ps", trajectories=256, every=None, method="metropolis"
    ),
    # Like the caps of a scan, these share a seed.
    **{
        name: _ensemble(
            "2p0",
            14,
            duration=SHORT_SCAN,
            trajectories=96,
            every=None,
            method="adaptive",
            v_max=f"{cap} c",
        )
        for name, cap in LIMITS.items()
    },
}
SCANS: dict[str, dict[str, Any]] = {
    "2s-scan": {"state": "2s", "seed": 12},
    "2p0-scan": {"state": "2p0", "seed": 13},
}


def _snapshots(duration: str) -> list[float]:
    """Return enough snapshots to catch one visit to a lobe, and to fill a logarithmic axis."""
    end = units.time(duration)
    return [*np.linspace(0, end, 1001)[1:], *np.geomspace(end / 1e5, end, 150)]


@dataclasses.dataclass
class Library:
    """The stored runs of one folder."""

    folder: Path
    full: bool
    _results: dict[str, Any] = dataclasses.field(default_factory=dict)

    def __getitem__(self, name: str) -> Any:
        return self._results[name]

    def __contains__(self, name: str) -> bool:
        return name in self._results

    def _make_one(self, name: str, resources: Resources) -> None:
        longer = self.full and name in (*SCANS, *LIMITS)
        folder = self.folder / (name + "-full" * longer)
        how: dict[str, Any] = vars(resources)
        if (folder / "run.json").exists() or (folder / "scan.json").exists():
            self._results[name] = resume_stored(folder, None, resources)
        elif name in SCANS:
            duration = FULL_SCAN if self.full else SHORT_SCAN
            self._results[name] = scan_cutoff(duration=duration, out=folder, **SCANS[name], **how)
        else:
            settings: dict[str, Any] = RUNS[name] | ({"duration": FULL_LIMIT} if longer else {})
            settings.setdefault("snapshots", _snapshots(settings["duration"]))
            self._results[name] = simulate(**settings, out=folder, **how)

    def make(self, names: Collection[str], resources: Resources) -> None:
        """Simulate, finish or open the named runs: single paths side by side, ensembles in turn."""
        singles = [name for name in RUNS if name in names and "trajectories" not in RUNS[name]]
        alone = dataclasses.replace(resources, threads=1)
        jobs = [functools.partial(self._make_one, name, alone) for name in singles]
        signals.in_threads(jobs, resources.threads if resources.executor is None else len(RUNS))
        for name in (*RUNS, *SCANS):
            if name in names and name not in singles:
                self._make_one(name, resources)
