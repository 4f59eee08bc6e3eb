"""Molecules: ``python benches/molecules.py [energies] [values] [passage]``.

``values`` and ``passage`` take some minutes each.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import iodata
import numpy as np
import polars as pl
from pyscf import gto, mcscf, scf
from tables import print_tables

import pyatom

REFERENCE = pl.read_csv(Path(__file__).parents[1] / "tests" / "data" / "particles.csv")
WATER = "O 0 0 0.2217; H 0 1.4309 -0.8867; H 0 -1.4309 -0.8867"
# The Hartree–Fock limit and the exact energy. docs/appendix/accuracy.md says where they are from.
LIMITS = {
    "He": (-2.86168, -2.90372),
    "Li": (-7.43273, -7.47806),
    "Be": (-14.57302, -14.66736),
    "B": (-24.52906, -24.65391),
    "C": (-37.68862, -37.8450),
    "N": (-54.40093, -54.5892),
    "O": (-74.80940, -75.0673),
    "F": (-99.40935, -99.7339),
    "Ne": (-128.54710, -128.9376),
    "Na": (-161.8589, -162.2546),
    "Mg": (-199.6146, -200.053),
    "Al": (-241.8767, -242.346),
    "Si": (-288.8544, -289.359),
    "P": (-340.7188, -341.259),
    "S": (-397.5049, -398.110),
    "Cl": (-459.4821, -460.148),
    "Ar": (-526.8175, -527.540),
    "H2": (-1.13362, -1.17448),
    "LiH": (-7.98737, -8.07055),
    "N2": (-108.993, -109.5423),
    "H2O": (-76.067, -76.438),
}
WALKERS = 1024


def solved(atoms: Any, basis: str = "cc-pVDZ", spin: int = 0, kind: Any = scf.RHF) -> Any:
    return kind(gto.M(atom=atoms, unit="bohr", basis=basis, spin=spin, verbose=0)).run()


def energies() -> Iterator[list[str]]:
    yield ["State", "E", "Exact", "Correlation energy"]
    for name, (plain, exact) in LIMITS.items():
        state = pyatom.state(name)
        share, error = (
            100 * x / (plain - exact) for x in (plain - state.energy, state.energy_error)
        )
        energy = f"{state.energy:.4f} ± {state.energy_error:.4f}"
        yield [name, energy, f"{exact}", f"{share:.1f} ± {error:.1f}%"]


def bare(system: str) -> pyatom.Molecule:
    if system.endswith(("molden", "fchk")):
        source = Path(iodata.__file__).parent / "test" / "data" / system
    elif "bohr" in system:
        source = solved(WATER)
    else:
        atom, kind, basis = system.split()
        spin = {"Li": 1, "N": 3}.get(atom, 0)
        source = solved(atom, basis, spin, scf.UHF if kind == "UHF" else scf.RHF)
        source = mcscf.CASSCF(source, 4, 2).run() if "CAS" in kind else source
    return pyatom.Molecule(source, cusp=False, jastrow=False)


def values() -> Iterator[list[str]]:
    yield ["Bare determinants", "Quantity", "Miss of adaptive paths", "Miss of Metropolis"]
    table = REFERENCE.filter(pl.col("quantity").is_in(["E", "T", "sum of r^2", "sum of z"]))
    for (system,), rows in table.group_by("system", maintain_order=True):
        state, found = bare(system), []
        # The paths outlast the core's memory, but only their number averages the valence shell.
        paths = {
            "duration": 16 / state.scales.rate,
            "trajectories": min(400_000, int(6e6 / state.evaluator.cost)),
        }
        chains = {"steps": int(3e5 / state.evaluator.cost), "trajectories": 2 * WALKERS}
        for given in (paths, chains | {"method": "metropolis"}):
            run = pyatom.simulate(state, seed=1, snapshots=None, **given)
            sums = pl.sum_horizontal(pl.col(r"^[xyz]\d+$") ** 2), pl.sum_horizontal(r"^z\d+$")
            means = run.mean([sums[0].alias("sum of r^2"), sums[1].alias("sum of z")])
            found.append({row[0]: row[1:3] for own in (run.summary(), means) for row in own.rows()})
        for quantity, value in rows.select("quantity", "value").rows():
            misses = (100 * (np.array(own[quantity]) - [value, 0]) / value for own in found)
            yield [
                system,
                quantity,
                *(f"{miss:+.2f} ± {abs(error):.2f}%" for miss, error in misses),
            ]


def passage() -> Iterator[list[str]]:
    yield ["Paths", "Mean time", "Miss"]
    (exact,) = REFERENCE.filter(pl.col("quantity").str.contains("spin-up"))["value"]
    start, count = [(0.3, 0, 0), (0, 3, 0), (0, 0, 0.4), (2, 1, 0)], 400_000
    found = pyatom.first_passage(
        bare("Be RHF cc-pVTZ"),
        lambda r1, r2: (r1 <= 1.5) & (r2 <= 1.5),
        start=start,
        trajectories=count,
        seed=1,
    )
    mean, error = found.summary().select("estimate", "stderr").row(0)
    miss = f"{100 * (mean / exact - 1):+.2f} ± {100 * error / exact:.2f}%"
    yield [f"{count:,}", f"{mean:.4f} ± {error:.4f}", miss]


if __name__ == "__main__":
    print_tables(energies, values, passage)
