"""Make the files of the ready-made atoms and molecules, with PySCF.

    python scripts/make_molecules.py [--effort N] [NAME ...]

With no names it makes those that are missing, so it goes on from where it was stopped.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from pyscf import gto, scf

import pyatom
from pyatom.states._molecules import cusps, fit, ready_made, sources
from pyatom.states._molecules.elements import ATOMS, READY_MADE
from pyatom.states._molecules.molecule import assembled
from pyatom.states._molecules.slater_jastrow import SlaterJastrow

FOLDER = Path(ready_made.__file__).parent / "data"
ANGSTROM = 1 / 0.529177210903
# The unpaired electrons in the ground state of each atom, from H to Ar.
UNPAIRED = dict(zip(ATOMS, (1, 0, *(1, 0, 1, 2, 3, 2, 1, 0) * 2), strict=True))
Atoms = list[tuple[str, Any]]


def fan(count: int, length: float, angle: float, z: float = 0.0) -> Atoms:
    """Return hydrogens evenly about the z axis, at a distance from a point on it.

    Neighbours make the angle there, in degrees. They lie below the point unless it is above 0.
    """
    sine = np.sin(np.radians(angle) / 2) / np.sin(np.pi / count)
    height = z + (1 if z > 0 else -1) * length * np.sqrt(1 - sine**2)
    turns = 2 * np.pi * np.arange(count) / count
    places = np.column_stack([length * sine * np.sin(turns), length * sine * np.cos(turns)])
    return [("H", (*place.round(12), height)) for place in places]


def geometry(name: str) -> Atoms:
    """Return the nuclei at their measured equilibrium, in Bohr radii."""
    origin, carbon, tetrahedral = (0, 0, 0), 1.339 * ANGSTROM / 2, np.degrees(np.arccos(-1 / 3))
    ends = -carbon, carbon
    molecules: dict[str, Atoms] = {
        "H2": [("H", (0, 0, z)) for z in (-0.7005, 0.7005)],
        "LiH": [("Li", origin), ("H", (0, 0, 3.015))],
        "N2": [("N", (0, 0, z)) for z in (-1.037, 1.037)],
        "H2O": [("O", origin), *fan(2, 0.9572 * ANGSTROM, 104.52)],
        "NH3": [("N", origin), *fan(3, 1.0124 * ANGSTROM, 106.67)],
        "CH4": [
            ("C", origin),
            ("H", (0, 0, 1.087 * ANGSTROM)),
            *fan(3, 1.087 * ANGSTROM, tetrahedral),
        ],
        "C2H4": [
            *(("C", (0, 0, z)) for z in ends),
            *(own for z in ends for own in fan(2, 1.086 * ANGSTROM, 117.6, z)),
        ],
    }
    return molecules.get(name, [(name, origin)])


def hartree_fock(name: str) -> Any:
    """Solve in a large basis, without the shells of high degree, which cost much and add little."""
    atoms, is_atom = geometry(name), name in UNPAIRED

    def shells(symbol: str) -> list[Any]:
        highest = 1 if is_atom or (symbol == "H" and name != "H2") else 2
        every = gto.basis.load("cc-pV5Z" if is_atom else "cc-pVQZ", symbol)
        return [shell for shell in every if shell[0] <= highest]

    basis = {symbol: shells(symbol) for symbol, _ in atoms}
    # The symmetry puts an atom's p orbitals along the axes.
    kind = {"spin": UNPAIRED[name], "symmetry": "D2h"} if is_atom else {}
    return scf.RHF(gto.M(atom=atoms, unit="bohr", basis=basis, verbose=0, **kind)).run(
        conv_tol=1e-11
    )


def make(name: str, effort: int) -> None:
    """Fit and store one state."""
    calculation = hartree_fock(name)
    bare = SlaterJastrow(*cusps.correct(sources.read(calculation)))
    wave, *_ = fit.fit(bare, 0, lambda: None, effort)
    long: dict[str, Any] = {
        "steps": 500 * effort,
        "trajectories": 1024,
        "every": None,
        "snapshots": None,
    }
    run = pyatom.simulate(assembled(name, wave, None), method="metropolis", seed=0, **long)
    energy, error = run.summary().filter(quantity="E").select("estimate", "stderr").row(0)
    print(f"{name}: {calculation.e_tot:.5f}, then {energy:.5f} ± {error:.5f} Eh", flush=True)
    if not energy < calculation.e_tot + 4 * error:
        raise SystemExit(f"the fit of {name} did not lower the energy")
    np.savez_compressed(FOLDER / f"{name}.npz", **wave.to_arrays(), energy=[energy, error])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--effort", type=int, default=6, help="times the samples of a usual fit")
    arguments = parser.parse_args()
    missing = [name for name in READY_MADE if not (FOLDER / f"{name}.npz").exists()]
    for own in arguments.names or missing:
        make(own, arguments.effort)
