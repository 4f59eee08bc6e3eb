"""Reading what a quantum chemistry program gives. Nothing here imports one until it is needed."""

import os

import numpy as np

from pyatom._base.checks import shown
from pyatom.states._molecules.determinants import Determinants
from pyatom.states._molecules.sources import calculations, files
from pyatom.states._molecules.sources.validity import check

__all__ = ["check", "read"]


def read(source: object) -> Determinants:
    """Return the checked determinants of a PySCF calculation, or of the file at a path."""
    # The check names numbers that are not finite, so NumPy need not warn of them.
    with np.errstate(all="ignore"):
        if isinstance(source, str | os.PathLike):
            return files.read(source)
        if any(kind.__module__.startswith("pyscf.") for kind in type(source).__mro__):
            return calculations.read(source)
    raise TypeError(
        f"{shown('source', source)} must be a PySCF calculation, or the path of a Molden, fchk, "
        "wfn or wfx file"
    )
