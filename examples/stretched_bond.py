"""The electrons of H₂ change places ever more slowly as the bond stretches.

One determinant lets both sit at one proton half of the time. CAS(2,2) keeps them apart, so they
must pass each other in the middle: at 5 Bohr radii that takes about four times as long. These times
belong to the trial functions, which here have no Jastrow factor. Bohm's electrons would stand
still. This needs the extra `molecules`.
"""

import matplotlib.pyplot as plt
import polars as pl
from pyscf import gto, mcscf, scf

import pyatom


def time_to_swap(calculation: object, R: float) -> pl.DataFrame:
    """Start an electron at each proton, and wait until z₁ − z₂ has gone from R to −R."""
    molecule = pyatom.Molecule(calculation, jastrow=False)
    start = [(0.1, 0, R / 2), (0.1, 0, -R / 2)]
    passage = pyatom.first_passage(
        molecule, lambda z1, z2: z1 - z2 <= -R, start=start, trajectories=128, seed=1
    )
    return passage.expect("t_end")


distances, found = (1.4, 2, 3, 5), {"one determinant": [], "CAS(2,2)": []}
for R in distances:
    protons = [("H", (0, 0, R / 2)), ("H", (0, 0, -R / 2))]
    hartree_fock = scf.RHF(gto.M(atom=protons, basis="cc-pVDZ", unit="bohr", verbose=0)).run()
    found["one determinant"].append(time_to_swap(hartree_fock, R))
    found["CAS(2,2)"].append(time_to_swap(mcscf.CASSCF(hartree_fock, 2, 2).run(), R))

fig, ax = plt.subplots(figsize=(6, 4), layout="constrained")
for name, rows in found.items():
    times = pl.concat(rows)
    ax.errorbar(distances, times["estimate"], 2 * times["stderr"], fmt="o-", label=name)
ax.set(xlabel="bond length $R$ ($a_0$)", ylabel="mean time to change places (ħ/$E_h$)")
ax.set_yscale("log")
ax.legend(frameon=False)
fig.savefig("stretched_bond.png")
