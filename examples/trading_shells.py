"""Beryllium's electrons of one spin never trade shells with one determinant, and do with CAS(2,4).

One determinant has nodes at r₁ = r₂ and r₃ = r₄, which no path crosses. With 2p² mixed in, the
pairs of both spins can trade shells together. That is rare, about once in 5,000 atomic units of
time, so the picture shows the path that has spent longest traded. The time belongs to this trial
function and its nodes. This needs the extra `molecules`.
"""

import matplotlib.pyplot as plt
import numpy as np
from pyscf import gto, mcscf, scf

import pyatom

hartree_fock = scf.RHF(gto.M(atom="Be", basis="cc-pVDZ", verbose=0)).run()
cas = mcscf.CASSCF(hartree_fock, 4, 2).run()
cases = [("One determinant", hartree_fock, 8), ("CAS(2,4)", cas, 32)]
# Electrons 1 and 2 have spin up, and 3 and 4 spin down. The first of each pair starts in the core.
start = [(0.3, 0, 0), (0, 2.5, 0), (-0.3, 0, 0), (0, -2.5, 0)]
clock = {"traded": lambda r1, r2: r1 > r2}

fig, axes = plt.subplots(2, 2, figsize=(11, 5), sharex=True, sharey=True, layout="constrained")
for column, (name, calculation, count) in zip(axes.T, cases, strict=True):
    atom = pyatom.Molecule(calculation, jastrow=False)
    run = pyatom.simulate(
        atom, 400, dt=0.5, trajectories=count, start=start, observables=clock, seed=1
    )
    traded = run.outcomes["traded"]
    print(f"{name}: electron 1 is the outer one for up to {traded.max():.0f} ħ/Eh")

    path = run.trajectory.filter(trajectory=traded.arg_max())
    for ax, spin, electrons in zip(column, ("up", "down"), ("12", "34"), strict=True):
        for electron, colour in zip(electrons, ("C0", "C1"), strict=True):
            r = np.linalg.norm(path.select(axis + electron for axis in "xyz"), axis=1)
            ax.plot(path["t"], r, color=colour, linewidth=0.6, label=f"electron {electron}")
        ax.set(title=f"{name}, spin {spin}", xlim=(0, 400))
for ax in axes[:, 1]:
    ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
fig.supxlabel("$t$ (ħ/$E_h$)", fontsize="medium")
fig.supylabel("$r$ ($a_0$)", fontsize="medium")
fig.savefig("trading_shells.png")
