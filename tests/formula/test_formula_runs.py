"""Paths in formulas: their physics, their bits, and their storage."""

import os
import pickle
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from formula_helpers import (
    bits,
    cumulative,
    free,
    gaussian,
    helium,
    packet,
    slits,
    sloshing,
    vortex,
)
from helpers import (
    DATA,
    SIGMAS,
    UNLIKELY,
    assert_same,
    index_of,
    last_rows,
    python,
    rewrite_state,
    sigmas,
    worst_miss,
)
from numpy import exp, pi, sqrt
from scipy import special, stats

import pyatom
from pyatom import StorageError, Wavefunction

QUICK = {"seed": 1, "threads": 1}


@pytest.mark.parametrize("diffusion", [1, 0.3, 0])
def test_a_free_packet_keeps_its_born_law(diffusion):
    run = pyatom.simulate(free(), 3, dt=1, trajectories=10_000, diffusion=diffusion, **QUICK)
    x = last_rows(run)["x"].to_numpy()
    assert stats.kstest(x / sqrt(5), "norm").pvalue > UNLIKELY
    assert stats.kstest(x / sqrt(3.5), "norm").pvalue < UNLIKELY
    assert run.deviation()["deviation"][-1] < 0.05


@pytest.mark.parametrize("diffusion", [1, 0.3, 0])
def test_its_mean_path_from_a_point(diffusion):
    settings = {"start": (2,), "trajectories": 10_000, "diffusion": diffusion}
    run = pyatom.simulate(free(), 3, dt=1, **settings, **QUICK)
    x, t = run.trajectory["x"].to_numpy().reshape(4, -1)[1:].T, np.arange(1, 4)
    right, wrong = (
        2 * sqrt(1 + t * t) * exp(-nu * np.arctan(t)) for nu in (diffusion, diffusion + 0.1)
    )
    assert sigmas(x, right, 1e-6).max() < SIGMAS < sigmas(x, wrong, 1e-6).min()


def test_two_slits_give_their_fringes():
    run = pyatom.simulate(slits(), 6, dt=3, trajectories=6000, **QUICK)
    y, one, other = last_rows(run)["y"], *(lambda y, a=a: packet(y, 6, a) for a in (3, -3))
    fringes = cumulative(lambda y: abs(one(y) + other(y)) ** 2, -40, 40)
    none = cumulative(lambda y: abs(one(y)) ** 2 + abs(other(y)) ** 2, -40, 40)
    assert stats.kstest(y, fringes).pvalue > UNLIKELY > stats.kstest(y, none).pvalue
    counts = run.histograms.filter(t=6, coordinate="y")["count"].sum()
    assert counts >= 0.9999 * 2 * 6000


@pytest.mark.parametrize("method", ["adaptive", "metropolis"])
def test_helium_has_its_energy(method):
    table = pl.read_csv(DATA / "paths.csv")
    energy = table.filter(pl.col("system").str.contains("0.15"), quantity="E")["value"].item()
    run = pyatom.simulate(helium(), 100, trajectories=256, method=method, every=None, **QUICK)
    assert sigmas(run.averages["E"], energy) < SIGMAS < sigmas(run.averages["E"], -2.903724)


def test_a_morse_well_with_a_molecules_mass():
    mass, depth, a = 918.0, 0.1745, 1.03
    size = sqrt(2 * mass * depth) / a
    state = Wavefunction(
        lambda R: exp(-size * exp(-a * (R - 1.4)) - (size - 0.5) * a * (R - 1.4)),
        lambda R: depth * (1 - exp(-a * (R - 1.4))) ** 2,
        mass=mass,
    )
    mean = 1.4 + (np.log(2 * size) - special.digamma(2 * size - 1)) / a
    assert state.energy == pytest.approx(depth * (1 - (1 - 0.5 / size) ** 2), rel=1e-12)
    run = pyatom.simulate(state, "50 fs", trajectories=256, **QUICK)
    assert worst_miss(run, {"R": mean, "V": depth / (2 * size)})[0] < SIGMAS
    assert worst_miss(run, {"R": 1.4})[0] > SIGMAS
    assert run.summary("si").row(0)[3:5] == (
        pytest.approx(mean * 5.29177e-11, rel=1e-5, abs=0),
        "m",
    )
    assert run.to_si(run.trajectory)["R"].max() < 1e-9


def test_a_kink_counts_in_the_kinetic_energy():
    run = pyatom.simulate(Wavefunction(lambda x: exp(-abs(x))), 5, trajectories=16, **QUICK)
    assert run.averages["T"].to_numpy() == pytest.approx(0.5)
    assert "kink" in " ".join(run.notes)
    assert "by-parts" not in " ".join(run.notes)


def test_the_vortex_has_the_documented_frames():
    run = pyatom.simulate(vortex(), 10, trajectories=500, start=(1, 0), **QUICK)
    assert run.settings.method == "adaptive"
    assert run.trajectory.columns == ["trajectory", "step", "t", "x", "y", "T", "V", "E"]
    assert run.trajectory.row(0) == (0, 0, 0, 1, 0, 0.5, 0.5, 1)
    assert run.summary()["quantity"].to_list() == ["x", "y", "T", "V", "E"]
    assert run.averages["E"].to_numpy() == pytest.approx(2)
    assert "local energy, so E is little test" in " ".join(run.notes)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Wavefunction(lambda x, t: np.where(abs(x - 0.5) < 0.5, sloshing(x, t), 0)),
        lambda: Wavefunction(sloshing, extent=(0, 1)),
    ],
)
def test_no_path_leaves_a_box(make):
    # Steps so long that they often aim past a wall.
    run = pyatom.simulate(make(), 6, dt=0.05, refine=0.25, trajectories=500, **QUICK)
    x = run.trajectory["x"]
    assert 0 < x.min() < x.max() < 1
    assert sigmas(run.averages["T"], 5 * pi**2 / 4, 0.1) < SIGMAS


def test_paths_keep_to_their_lobes_unless_capped():
    state = Wavefunction(lambda x: x * gaussian(x))
    settings = {"start": 1, "trajectories": 50} | QUICK
    closed, capped = (pyatom.simulate(state, 20, v_max=cap, **settings) for cap in (None, 1))
    assert closed.trajectory["x"].min() > 0 > capped.trajectory["x"].min()
    assert "never left one lobe" in " ".join(closed.notes)


def test_a_fast_drive_is_followed():
    def shaken(x, t):
        return gaussian(x, 1, 0.01 * np.sin(300 * t)) * exp(3j * x * np.cos(300 * t))

    run = pyatom.simulate(Wavefunction(shaken), 1, dt=1, start=0.5, diffusion=0, **QUICK)
    assert last_rows(run)["x"].item() == pytest.approx(0.5 + 0.01 * np.sin(300), abs=1e-6)


@pytest.mark.parametrize("method", ["adaptive", "metropolis"])
@pytest.mark.parametrize("power", [1, 2])
def test_a_path_that_starts_on_the_nucleus_moves_on(power, method):
    state = Wavefunction(
        lambda x, y, z: exp(-(sqrt(x * x + y * y + z * z) ** power)),
        lambda x, y, z: -1 / sqrt(x * x + y * y + z * z),
    )
    run = pyatom.simulate(state, 400, start=(0, 0, 0), trajectories=50, method=method, **QUICK)
    assert not np.isnan(run.trajectory.to_numpy()).any()
    assert sigmas(run.averages["V"], [-1, -sqrt(8 / pi)][power - 1]) < SIGMAS


@pytest.mark.parametrize("method", ["adaptive", "metropolis"])
def test_and_so_does_one_on_a_node(method):
    state = Wavefunction(lambda x, y: x * gaussian(x) * gaussian(y))
    run = pyatom.simulate(state, 100, start=(0, 0), trajectories=50, method=method, **QUICK)
    assert run.trajectory["T"][0] == np.inf
    assert sigmas(run.averages["T"], 1) < SIGMAS < sigmas(run.averages["T"], 1.2)


def test_starts():
    box = Wavefunction(lambda x, y, z: np.maximum(2500 - x * x - y * y - z * z, 0))
    rows = pyatom.simulate(box, steps=0, start="1s", trajectories=9, **QUICK).trajectory
    assert rows.select("x", "y", "z").to_numpy() == pytest.approx(pyatom.state("1s").sample(9, 1))
    for start in ((60, 0, 0), (50, 0, 0)):
        with pytest.raises(ValueError, match="zero or undefined"):
            pyatom.simulate(box, 1, start=start)
    rows = pyatom.simulate(free(), steps=0, start=[1, 2, 3], trajectories=3).trajectory
    assert rows["x"].to_list() == [1, 2, 3]


def test_the_function_is_not_called_again():
    calls = []
    state = Wavefunction(lambda x: calls.append(x) or gaussian(x))
    calls.clear()
    pyatom.simulate(state, 1, trajectories=8).summary()
    assert not calls


def test_threads_and_workers_change_no_bit():
    settings = {"duration": 1, "trajectories": 70, "seed": 1}
    alone = pyatom.simulate(slits(), threads=1, **settings)
    assert_same(alone, pyatom.simulate(slits(), threads=3, **settings))
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert_same(alone, pyatom.simulate(slits(), executor=pool, **settings))


def test_the_processor_changes_no_bit():
    paths = [str(Path(__file__).parent), str(Path(pyatom.__file__).parent.parent)]
    features = " ".join(np.show_config("dicts")["SIMD Extensions"].get("found", []))
    plain = {"PYATOM_SIMD": "scalar", "NPY_DISABLE_CPU_FEATURES": features}
    env = os.environ | plain | {"PYTHONPATH": os.pathsep.join(paths)}
    code = "import formula_helpers; print(formula_helpers.bits())"
    assert python(code, env=env).stdout.strip() == bits()


def test_a_stored_run_resumes_without_the_function(tmp_path):
    state = Wavefunction(
        lambda u, w, t: packet(u, t) * packet(w, t / 1), "1 eV", name="a $name", nuclei=(0, 1)
    )
    state.scene = state.scene._replace(guide=((0.0, 0.0), (1.0, 1.0)), screen=3.0)
    state.known, state.scales = {"T": 0.75}, state.scales._replace(duration=2.0)
    settings = {"dt": 0.25, "trajectories": 9, "every": 1, "snapshots": None} | QUICK
    pyatom.simulate(state, 1, out=tmp_path / "run", **settings)
    resumed, whole = pyatom.resume(tmp_path / "run", duration=2), pyatom.simulate(state, **settings)
    assert_same(resumed, whole, ("trajectory", "averages"))
    for copy in (resumed.state, pickle.loads(pickle.dumps(state))):
        assert copy == state != free()
        assert (copy.name, copy.scene, copy.exact()["T"]) == ("a $name", state.scene, 0.75)


def swapped(arrays):
    return {key: arrays[key.replace("psi", "potential")] for key in arrays}


@pytest.mark.parametrize(
    "damage",
    [
        lambda arrays: arrays | {"psi_constants": arrays["psi_constants"] * 2},
        swapped,
        lambda arrays: {},
    ],
)
def test_a_damaged_tape_is_refused_though_its_checksums_match(damage, tmp_path):
    state = pyatom.simulate(vortex(), 1, trajectories=1, out=tmp_path).state
    rewrite_state(tmp_path, "state/inputs.npz", dict)
    assert pyatom.load(tmp_path).state == state
    rewrite_state(tmp_path, "state/inputs.npz", damage)
    with pytest.raises(StorageError, match="tape is damaged"):
        pyatom.load(tmp_path)


def test_so_is_an_index_that_names_another_tape(tmp_path):
    pyatom.simulate(vortex(), 1, trajectories=1, out=tmp_path)
    index, digest = tmp_path / "run.json", index_of(tmp_path)["settings"]["state"]["tapes"]["psi"]
    index.write_text(index.read_text().replace(digest, "0" * 64))
    with pytest.raises(StorageError):
        pyatom.resume(tmp_path, duration=2)
