"""The electron in an atom as a Brownian path: Nelson's stochastic mechanics.

Numbers are in Hartree atomic units. A time, speed or length may also be a string such as "1 ps".
"""

import importlib
from typing import TYPE_CHECKING, Any

from pyatom import _core, control, stats, systems, units
from pyatom._base.notes import AccuracyWarning
from pyatom._engine.executors import build_info
from pyatom._engine.settings import Settings
from pyatom._engine.task import ExecutorError
from pyatom._jobs.first_passage import first_passage
from pyatom._jobs.job import interrupted
from pyatom._jobs.load import load
from pyatom._jobs.observables import first_time, last_time, lyapunov
from pyatom._jobs.scan_cutoff import scan_cutoff
from pyatom._jobs.simulate import simulate, stream
from pyatom._results.passage import Passage
from pyatom._results.run import Run
from pyatom._results.scan import Plateau, Scan
from pyatom._resume import resume
from pyatom._storage.folder import StorageError
from pyatom.states import (
    CentralState,
    Dirac,
    Grid,
    Hydrogen,
    Molecule,
    State,
    Superposition,
    Wavefunction,
    drive,
    eigenstates,
    evolve,
    pulse,
    state,
)
from pyatom.units import to_si

if TYPE_CHECKING:
    from pyatom import paper, plot
    from pyatom.plot._view import View, view

__version__ = _core.VERSION
__all__ = [
    "AccuracyWarning",
    "CentralState",
    "Dirac",
    "ExecutorError",
    "Grid",
    "Hydrogen",
    "Molecule",
    "Passage",
    "Plateau",
    "Run",
    "Scan",
    "Settings",
    "State",
    "StorageError",
    "Superposition",
    "View",
    "Wavefunction",
    "build_info",
    "control",
    "drive",
    "eigenstates",
    "evolve",
    "first_passage",
    "first_time",
    "interrupted",
    "last_time",
    "load",
    "lyapunov",
    "paper",
    "plot",
    "pulse",
    "resume",
    "scan_cutoff",
    "simulate",
    "state",
    "stats",
    "stream",
    "systems",
    "to_si",
    "units",
    "view",
]


def __getattr__(name: str) -> Any:
    # These import matplotlib, which takes longer than many runs.
    if name in ("paper", "plot"):
        return importlib.import_module(f"pyatom.{name}")
    if name in ("View", "view"):
        return getattr(importlib.import_module("pyatom.plot._view"), name)
    raise AttributeError(f"module 'pyatom' has no attribute {name!r}")
