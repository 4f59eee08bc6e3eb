"""Paths and Markov chains of molecules: their averages, nodes, clocks, bits and storage."""

import copy
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import polars as pl
import pytest
from helpers import SIGMAS, assert_same, python, sigmas
from molecule_helpers import BERYLLIUM, REFERENCE, WATER, bare, places, solved
from pyscf import scf

import pyatom
from pyatom import _core

SYSTEMS = {
    "Li ROHF cc-pVTZ": lambda: solved("Li", "cc-pVTZ", spin=1),
    "Be RHF cc-pVTZ": lambda: solved("Be", "cc-pVTZ"),
    "Be CASSCF(2,4) cc-pVTZ": lambda: solved("Be", "cc-pVTZ", active=(4, 2)),
    "N UHF cc-pVTZ": lambda: solved("N", "cc-pVTZ", scf.UHF, spin=3),
    "Ne RHF cc-pVTZ": lambda: solved("Ne", "cc-pVTZ"),
    f"RHF cc-pVDZ, in bohr: {WATER}": lambda: solved(WATER),
}
METHODS = {"adaptive": {"steps": 150}, "metropolis": {"steps": 600}}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("system", SYSTEMS)
def test_bare_determinants_give_the_values_of_their_integrals(system, method):
    state = bare(SYSTEMS[system]())
    run = pyatom.simulate(
        state, trajectories=512, method=method, every=30, seed=1, **METHODS[method]
    )
    points = places(run).reshape(-1, 512, sum(state.electrons), 3)
    found = {name: run.averages[name] for name in ("T", "E")}
    found["sum of r^2"] = (points**2).sum(axis=(2, 3)).mean(axis=0)
    found["sum of z"] = state.nuclei["charge"].dot(state.nuclei["z"]) - run.averages["dipole_z"]
    expected = dict(
        REFERENCE.filter(system=system, method="PySCF's integrals")
        .select("quantity", "value")
        .rows()
    )
    for name, value in expected.items():
        assert sigmas(found[name], value) < SIGMAS, name
    assert sigmas(found["E"], 1.02 * expected["E"]) > SIGMAS
    assert run.summary()["stderr"].null_count() == 0


def test_the_passage_time_of_beryllium():
    state = bare(solved("Be", "cc-pVTZ"))
    passage = pyatom.first_passage(
        state, lambda r1, r2: (r1 <= 1.5) & (r2 <= 1.5), start=BERYLLIUM, trajectories=2000, seed=1
    )
    mean, error = passage.summary().select("estimate", "stderr").row(0)
    (exact,) = REFERENCE.filter(pl.col("quantity").str.contains("spin-up"))["value"]
    assert abs(mean - exact) < SIGMAS * error < abs(mean - 1.25 * exact)


@pytest.mark.parametrize(
    ("active", "method", "trades"),
    [(None, "adaptive", False), (None, "metropolis", True), ((4, 2), "adaptive", True)],
)
def test_true_paths_keep_to_their_nodal_cell(active, method, trades):
    state = bare(solved("Be", "cc-pVTZ", active=active) if active else solved("Be", "cc-pVTZ"))
    run = pyatom.simulate(
        state, 30, start=BERYLLIUM, trajectories=96, method=method, seed=1, every=1
    )
    inner, outer = np.linalg.norm(places(run, slice(2)), axis=2).T
    assert (inner > outer).any() == trades
    crossed = np.ptp(np.sign(state.psi(places(run)).real)) > 0
    assert crossed == (run.averages["crossings"].sum() > 0) == (method == "metropolis")


def test_bohms_electrons_stand_still():
    run = pyatom.simulate("LiH", 5, diffusion=0, trajectories=3, seed=1)
    assert np.ptp(places(run).reshape(-1, 3, 12), axis=0).max() == 0


def test_clocks_take_one_electron_or_all():
    clocks = {
        "all": lambda r: np.sum(r < 1),
        "first": lambda r1: r1 < 1,
        "second": lambda r2: r2 < 1,
    }
    clocks |= {"down": lambda r: np.sum(r[2:] < 1)}
    found = pyatom.simulate("Be", 1, trajectories=200, observables=clocks, seed=1).outcomes
    np.testing.assert_allclose(found["all"], found["first"] + found["second"] + found["down"], 1e-6)
    inside = (
        np.linalg.norm(pyatom.state("Be").sample(4000, seed=2).reshape(-1, 4, 3), axis=2) < 1
    ).sum(1)
    error = inside.std() / np.sqrt(len(inside))
    assert sigmas(found["all"], inside.mean(), error) < SIGMAS < sigmas(found["all"], 2.2, error)


@pytest.mark.parametrize(("active", "ionic"), [(None, 0.5), ((2, 2), 0.0)])
def test_starts_weigh_atoms_that_lie_far_apart(active, ionic):
    state = bare(solved("H 0 0 -7; H 0 0 7", symmetry=True, active=active))
    up, down = state.sample(3000, seed=1)[:, 2::3].T > 0
    assert sigmas(up, 0.5) < SIGMAS
    assert sigmas(up == down, ionic, 1e-4) < SIGMAS < sigmas(up == down, ionic + 0.06, 1e-4)
    with pytest.warns(pyatom.AccuracyWarning, match="separate regions"):
        pyatom.simulate(state, steps=2000, method="metropolis", seed=1).summary()


@pytest.mark.parametrize(("atom", "occupations"), [("He", [0, 0, 1]), ("Li", [2, 0, 0, 0, 0, 1])])
def test_one_path_gets_no_errors_where_nodal_cells_differ(atom, occupations):
    """These are 2p of He⁺, and 1s² 3s of lithium."""
    ground = solved(
        atom, "aug-cc-pVDZ" if atom == "Li" else "cc-pVDZ", spin=1, charge=int(atom == "He")
    )
    excited = ground.copy()
    excited.mo_occ = np.pad(occupations, (0, len(ground.mo_occ) - len(occupations)))
    run = pyatom.simulate(pyatom.Molecule(excited, jastrow=False), trajectories=1, seed=1)
    with pytest.warns(pyatom.AccuracyWarning, match="separate regions"):
        assert run.summary()["stderr"].null_count() == 6
    run = pyatom.simulate(pyatom.Molecule(ground, jastrow=False), trajectories=1, seed=1)
    assert run.summary()["stderr"].null_count() < 6


def test_a_bare_nucleus_far_away_gets_no_electron():
    state = bare(solved("He 0 0 0; H 0 0 200", charge=1))
    assert np.abs(state.sample(500, seed=1)).max() < 10


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("start", [np.zeros((4, 3)), [(0, 0, 0), (1, 0, 0), (1, 0, 0), (0, 30, 0)]])
def test_paths_leave_a_nucleus_a_node_and_each_other(start, method):
    run = pyatom.simulate("Be", 30, start=start, trajectories=8, method=method, seed=1)
    assert np.isfinite(run.averages.to_numpy()).all()
    assert abs(run.trajectory.tail(400)["E"].median() - run.state.energy) < 0.3


def test_true_paths_have_correlations_and_sweeps_have_none():
    run = pyatom.simulate("He", steps=50, dt=1e-4, trajectories=8, method="metropolis")
    with pytest.raises(ValueError, match="a sweep of Metropolis has no physical time"):
        run.correlation("x1")
    calculation = solved("He")
    table = pyatom.simulate(bare(calculation), 10, trajectories=200, seed=1).correlation("x1")
    variance = np.sum(calculation.make_rdm1() * calculation.mol.intor("int1e_r2")) / 6
    (first, error), (last, last_error) = (table["estimate", "stderr"].row(k) for k in (0, -1))
    assert abs(first - variance) < SIGMAS * error < first
    assert abs(last) < SIGMAS * last_error < variance


@pytest.mark.parametrize("method", METHODS)
def test_a_seed_gives_the_same_bits_however_the_work_is_done(method, monkeypatch, tmp_path):
    def run(steps=12, **options):
        return pyatom.simulate(
            "NH3", steps=steps, trajectories=37, method=method, seed=1, **options
        )

    expected = run(threads=1, snapshots=None)
    with ProcessPoolExecutor(2) as pool:
        assert_same(run(executor=pool, snapshots=None), expected)
    run(5, out=tmp_path, snapshots=None, every=1)
    assert pyatom.resume(tmp_path, expected.settings.duration).trajectory.equals(
        expected.trajectory
    )
    monkeypatch.setenv("PYATOM_JIT", "0")
    for simd in _core.available_simd():
        monkeypatch.setenv("PYATOM_SIMD", simd)
        assert_same(run(snapshots=None), expected)


def test_a_stored_run_and_a_ready_made_state_need_neither_library(tmp_path):
    state = pyatom.Molecule(solved("Be", "cc-pVTZ", active=(4, 2)), jastrow=False)
    options = {"trajectories": 3, "seed": 1, "every": 1}
    first = pyatom.simulate(copy.deepcopy(state), steps=4, out=tmp_path, **options)
    code = (
        "import sys; sys.modules.update(pyscf=None, iodata=None); import pyatom\n"
        f"pyatom.resume(sys.argv[1], {2 * first.settings.duration})\n"
        "print(pyatom.state('H2O').electrons)"
    )
    assert python(code, tmp_path).stdout == "(5, 5)\n"
    stored = pyatom.load(tmp_path)
    assert stored.state == state != bare(solved("Be", "cc-pVTZ", active=(4, 2)))
    assert stored.state.nuclei.equals(state.nuclei)
    assert stored.trajectory.equals(pyatom.simulate(state, steps=8, **options).trajectory)


def test_64_electrons_run():
    calculation = solved(
        "; ".join(f"He {2.5 * x} {2.5 * y} {2.5 * z}" for x, y, z in np.ndindex(4, 4, 2)), "sto-3g"
    )
    start = np.tile(calculation.mol.atom_coords(), (2, 1)) + np.random.default_rng(1).normal(
        0, 0.4, (64, 3)
    )
    state = bare(calculation)
    run = pyatom.simulate(
        state, steps=150, start=start, trajectories=16, method="metropolis", seed=1
    )
    late = run.trajectory.filter(pl.col("step") > 30).group_by("trajectory").agg(pl.mean("E"))["E"]
    assert sigmas(late, calculation.e_tot) < SIGMAS < sigmas(late, 1.05 * calculation.e_tot)
    paths = pyatom.simulate(state, steps=3, trajectories=2, seed=1)
    assert len({*np.sign(state.psi(places(paths)[::2]).real)}) == 1
