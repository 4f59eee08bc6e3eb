"""The atoms and molecules that ship with pyatom. scripts/make_molecules.py makes their files."""

import functools
from importlib import resources

import numpy as np

from pyatom._base import checks
from pyatom.states._molecules.elements import READY_MADE
from pyatom.states._molecules.molecule import Molecule, assembled
from pyatom.states._molecules.slater_jastrow import SlaterJastrow


@functools.cache
def _load(name: str) -> Molecule:
    path = resources.files(__package__) / "data" / f"{name}.npz"
    with path.open("rb") as file, np.load(file) as arrays:
        return assembled(name, SlaterJastrow.from_arrays(arrays), arrays["energy"])


def parse(text: str, Z: float | None = None, mass: object = None) -> Molecule | None:
    """Return the one that a text names, if any."""
    plain = checks.cased_text(text).replace("_", "")
    # A small letter alone is more likely to mean an orbital, as s, p and f do.
    name = next((own for own in READY_MADE if own.lower() == plain.lower()), None)
    if name is None or (len(name) == 1 and plain != name):
        return None
    for key, value in {"Z": Z, "mass": None if mass == 1 else mass}.items():
        if value is not None:
            raise ValueError(f"{name} takes no {key}: leave out {checks.shown(key, value)}")
    return _load(name)
