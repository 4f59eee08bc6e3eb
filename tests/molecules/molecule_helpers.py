"""The calculations that tests of molecules share."""

import functools

import numpy as np
import polars as pl
from helpers import DATA
from pyscf import gto, mcscf, scf

import pyatom

WATER = "O 0 0 0.2217; H 0 1.4309 -0.8867; H 0 -1.4309 -0.8867"
REFERENCE = pl.read_csv(DATA / "particles.csv")
BERYLLIUM = np.array([(0.3, 0, 0), (0, 3, 0), (0, 0, 0.4), (2, 1, 0)])


@functools.cache
def solved(atoms, basis="cc-pVDZ", kind=scf.RHF, active=None, **options):
    found = kind(gto.M(atom=atoms, unit="bohr", basis=basis, verbose=0, **options))
    found.run(conv_tol=1e-12)
    return mcscf.CASSCF(found, *active).run() if active else found


@functools.cache
def bare(calculation):
    return pyatom.Molecule(calculation, cusp=False, jastrow=False)


def local_energy(state, points):
    """From the rows of a run that takes no step."""
    points = np.reshape(points, (-1, 3 * sum(state.electrons)))
    run = pyatom.simulate(state, steps=0, start=points, trajectories=len(points), every=1)
    return run.trajectory["E"].to_numpy()


def places(run, electrons=slice(None)):
    """As [row, electron, direction]."""
    return (
        run.trajectory.select(r"^[xyz]\d+$")
        .to_numpy()
        .reshape(run.trajectory.height, -1, 3)[:, electrons]
    )
