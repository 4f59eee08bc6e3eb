"""Paths through a driven atom. benches/driven.py repeats these with more paths, and at length."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner
from helpers import DATA, SIGMAS, UNLIKELY, assert_same, sigmas, spherical
from scipy import stats

import pyatom
from pyatom import cli, drive, pulse

TABLE = pl.read_csv(DATA / "waves.csv")


@pytest.fixture(scope="module")
def jumping():
    """A strong resonant pulse of two cycles."""
    return drive("1s", pulse(peak=0.12, frequency=0.375, cycles=2))


def survival(atom, t):
    r = np.linspace(0, atom.settings["radius"] + atom.settings["absorber"], 4001)
    return np.trapezoid(atom.marginal("r", r, t), r)


def worst_dipole_miss(run, factor=1):
    rows = run.ensemble("z").rows()
    return max(abs(z - factor * run.state.exact(t)["z"]) / error for t, z, error in rows)


@pytest.mark.parametrize("diffusion", [1, 0])
def test_paths_follow_the_jump(jumping, diffusion):
    run = pyatom.simulate(jumping, trajectories=1500, dt=4, every=1, diffusion=diffusion, seed=1)
    assert worst_dipole_miss(run) < SIGMAS < worst_dipole_miss(run, 0.7)
    table = run.relaxation(cells=4)
    assert 0.7 < table["H"].mean() / table["floor"].mean() < 1.3
    exact = dict(run.summary()["quantity", "exact"].rows())
    for name in ("r", "theta", "z", "V", "E"):
        assert sigmas(run.averages[name], exact[name]) < SIGMAS, name


def test_h_tells_paths_that_began_elsewhere(jumping):
    options = {"trajectories": 1500, "dt": 1, "every": 1, "diffusion": 0, "seed": 1}
    table = pyatom.simulate(jumping, 1, start="1s + 2p0", **options).relaxation(cells=4)
    assert table["H"].min() > 10 * table["floor"].max()


def test_paths_leave_a_static_field_at_the_known_rate():
    known = TABLE.filter(system="H 1s in a static field of 0.1", quantity="rate of ionisation")
    field, rate = lambda t: 0.1 * np.sin(np.pi / 80 * np.minimum(t, 40)) ** 2, known["value"][0]
    atom = drive("1s", field, 120, radius=20, absorber=15)
    left = survival(atom, 80), survival(atom, 120)
    assert np.log(left[0] / left[1]) / 40 == pytest.approx(rate, rel=0.003)

    ends = pyatom.simulate(atom, t0=80, trajectories=1500, every=None, seed=1).outcomes
    gone = (ends["stopped"] == "absorbed").fill_null(False)
    assert sigmas(gone, 1 - np.exp(-40 * rate)) < SIGMAS < sigmas(gone, 1 - np.exp(-60 * rate))
    lost = ends.filter(gone)
    assert lost["r_end"].min() > 20
    assert lost["z_end"].max() < 0


@pytest.mark.parametrize("name", ["1s", "2p-1", "2p0 + i 3d0"])
def test_with_no_field_bohms_paths_are_hydrogens(name):
    options = {"trajectories": 30, "dt": 5, "every": 1, "diffusion": 0, "seed": 1, "refine": 3}
    options |= {"method": "adaptive", "columns": ["x", "y", "z", "V", "E"]}
    ours, theirs = (pyatom.simulate(own, 20, **options) for own in (drive(name, 0, 20), name))
    assert ours.trajectory.to_numpy() == pytest.approx(theirs.trajectory.to_numpy(), abs=1e-3)


def test_with_no_field_nelsons_paths_take_hydrogens_time():
    options = {"start": (2, 0, 0), "trajectories": 1500, "seed": 1}
    ours, theirs = (
        pyatom.first_passage(own, lambda r: r <= 1, **options).times["time"].to_numpy()
        for own in (drive("1s", 0, 100), "1s")
    )
    assert stats.ks_2samp(ours, theirs).pvalue > UNLIKELY
    assert stats.ks_2samp(ours, 1.4 * theirs).pvalue < UNLIKELY


@pytest.mark.parametrize("start", [(0, 0, 0), (1, 0, 0), (2, np.pi, 0)])
@pytest.mark.parametrize("name", ["1s", "2p+1"])
def test_paths_can_start_on_the_nucleus_and_the_axis(name, start):
    run = pyatom.simulate(drive(name, 0.02, 2), trajectories=8, start=start, seed=1)
    assert np.isfinite(run.trajectory["x", "y", "z"].to_numpy()).all()
    assert run.outcomes["r_end"].is_between(0.01, 15).all()


def test_a_start_beyond_the_mesh_is_refused(jumping):
    with pytest.raises(ValueError, match="beyond the mesh"):
        pyatom.simulate(jumping, start=(500, 1, 0))
    assert jumping.density([0, 0, 500], 3) == 0


@pytest.mark.parametrize("name", ["1s", "2p+1"])
def test_draws_follow_the_density_at_any_time(name):
    atom, t = drive(name, lambda t: 0.04 * np.sin(0.3 * t), 12), 9.33
    points = atom.sample(8000, 1, t)
    for coordinate, values in zip(("r", "theta", "phi"), spherical(points), strict=True):
        grid = np.linspace(0, 1.1 * values.max() if coordinate != "phi" else 2 * np.pi, 4001)
        for time, fits in ((t, True), (0, coordinate == "phi")):
            density = atom.marginal(coordinate, grid, time)
            below = np.append(0, np.cumsum(density[1:] + density[:-1]) * grid[1] / 2)
            chance = stats.kstest(np.interp(values, grid, below), "uniform").pvalue
            assert (chance > UNLIKELY) == fits or (coordinate, time) == ("r", 0)
    assert np.array_equal(
        atom.sampler.draw(1, 4000, 200, t), atom.sampler.draw(1, 0, 4200, t)[4000:]
    )
    assert np.array_equal(atom.sample(5, seed=1), pyatom.state(name).sample(5, seed=1))


def test_threads_workers_and_resuming_change_no_bit(jumping, tmp_path):
    options = {"trajectories": 40, "dt": 0.5, "every": 4, "snapshots": [10], "seed": 2}
    options |= {"observables": {"out": lambda r: r > 3}, "stop": {"far": lambda r: r > 8}}
    whole, kept = pyatom.simulate(jumping, 30, threads=1, **options), ("trajectory", "outcomes")
    assert whole.outcomes["stopped"].null_count() < 40
    with ThreadPoolExecutor(2) as pool:
        copy = pickle.loads(pickle.dumps(jumping))
        assert_same(whole, pyatom.simulate(copy, 30, executor=pool, **options), kept)

    pyatom.simulate(jumping, 20, out=tmp_path, **options)
    # A new thread holds no frames.
    with ThreadPoolExecutor(1) as pool:
        resumed = pool.submit(pyatom.resume, tmp_path, 30).result()
    assert_same(whole, resumed, kept)
    assert resumed.state == jumping
    assert resumed.state.populations().equals(jumping.populations())


def test_a_driven_central_state_is_stored_and_drawn(tmp_path):
    atom = drive(pyatom.CentralState(lambda r: r**2 / 2, l=1, m=1), lambda t: 0.3 * np.sin(t), 3)
    pyatom.simulate(atom, trajectories=50, seed=1, out=tmp_path)
    run = pyatom.load(tmp_path)
    rows = run.trajectory
    potential = rows["r"] ** 2 / 2 + 0.3 * rows["t"].sin() * rows["z"]
    assert rows["V"].to_numpy() == pytest.approx(potential.to_numpy(), abs=1e-3)
    for name in ("cloud", "distributions"):
        assert getattr(pyatom.plot, name)(run) is not None


def test_the_command(tmp_path):
    words = "drive 1s --intensity 8.773625e13W/cm2 --frequency 0.8 --duration 80au --trajectories 4"
    done = CliRunner().invoke(cli.commands, [*words.split(), "--out", str(tmp_path)])
    assert done.exit_code == 0, done.output
    assert "ionised  0.0323" in done.output
    assert pyatom.load(tmp_path).state.duration == 80
    static = "drive 2p+1 --field -1V/nm --duration 5au --trajectories 4 --partial-waves 2"
    printed = CliRunner().invoke(cli.commands, [*static.split(), "--tolerance", "0.01"]).output
    assert "raise partial_waves from 2" in " ".join(printed.split())
    assert "needs --field" in str(CliRunner().invoke(cli.commands, ["drive", "1s"]).exception)
