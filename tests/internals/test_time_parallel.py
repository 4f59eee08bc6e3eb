"""One path taken in many stretches at once is the path that stepping in order gives."""

import hashlib
import os
import shutil
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
import pytest
from helpers import DATA, assert_same, central
from platforms import AS_RECORDED, recorded_bits, sends_signals
from polars.testing import assert_frame_equal

import pyatom
from pyatom import _core
from pyatom._base import limits
from pyatom._engine import signals, time_parallel
from pyatom._engine.methods.hand_tuned import AtomModel
from pyatom._engine.task import Task

BLOCK = _core.BLOCK_STEPS
# Long steps, so that paths merge within a block or two. In 2p0 and 2s they often change lobes.
MODELS = {
    "1s": {"state": "1s", "dt": 0.01},
    "2p0": {"state": "2p0", "dt": 0.02},
    "2s": {"state": "2s", "dt": 0.02},
    "ion": {"state": pyatom.Hydrogen(2, 1, -1, Z=3), "dt": 0.003},
    "muon": {"state": pyatom.Hydrogen(1, mass=200), "dt": 5e-5, "v_max": 100},
    "tabulated": {"state": central(0, 1, 1), "dt": 0.03},
    "sum": {"state": "2px", "dt": 0.1},
    "metropolis": {"state": "2p+1", "method": "metropolis", "dt": 0.1},
}
SETTINGS = {"steps": 1_000_003, "seed": 3, "every": 37, "threads": 2}


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    """Even with one lane, as on a processor without vectors, there is then something to gain."""
    monkeypatch.setattr(limits, "cores", lambda: 2)


@pytest.fixture
def parallel(monkeypatch):
    """The first step, the last step and the verdict of each parallel slice."""
    run, found = Task.run, []

    def noting(task):
        result = run(task)
        if task.merging is not None:
            found.append((task.step, task.stops[-1], result.gained))
        return result

    monkeypatch.setattr(Task, "run", noting)
    return found


def in_order(**settings):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(time_parallel.TimeParallel, "next_slice", lambda *_: None)
        return pyatom.simulate(**settings)


# Made by the last release, whose kernel 2 took every step in order, and kept no sum in blocks.
RELEASED = {
    "1s": ("d1b18e49bf10", -984.2393837484783, -0.5218747849340742),
    "2p0": ("24c176b59feb", 2348.8853006332974, -0.00030825260626810756),
    "2s": ("89298f4ff480", 1026.8403560216284, -0.06040469370661915),
    "ion": ("989bd508246d", -3628.740674789841, -1.0352102807671633),
    "sum": ("96a3d6b50aaa", 0.5882090451429476, 0.32683365316937607),
    "metropolis": ("2f61622a3a89", 12323.704750023811, -0.12176602200505916),
}


def assert_released(run, digest, phi, energy):
    rows = run.trajectory.select("r", "theta").to_numpy().tobytes(order="C")
    assert hashlib.sha256(rows).hexdigest()[:12] == digest
    assert run.trajectory.select(pl.last("phi_unwrapped")).item() == pytest.approx(phi, rel=1e-11)
    assert run.averages["E"].item() == pytest.approx(energy, rel=1e-11)


@pytest.mark.parametrize("name", MODELS)
def test_rows_sums_and_histograms_keep_every_bit(name, parallel):
    settings = MODELS[name] | SETTINGS
    run = pyatom.simulate(**settings)
    assert sum(last - first for first, last, _ in parallel) > 0.95 * run.steps_done
    expected = in_order(**settings)
    assert_same(run, expected)
    assert run.summary().equals(expected.summary())
    if name in RELEASED and AS_RECORDED:
        assert_released(run, *RELEASED[name])


def test_so_do_several_paths_on_any_width_and_on_workers(parallel, monkeypatch):
    settings = MODELS["1s"] | SETTINGS | {"trajectories": 2, "steps": 600_000}
    expected = in_order(**settings)
    with ThreadPoolExecutor(2) as pool:
        assert_same(pyatom.simulate(**settings, executor=pool), expected)
    assert len(parallel) == 2
    for name in pyatom.build_info()["simd_available"]:
        monkeypatch.setenv("PYATOM_SIMD", name)
        assert_same(pyatom.simulate(**settings), expected)


def test_the_histogram_of_phi_counts_the_rows_own_angles(parallel):
    run = pyatom.simulate("1s", dt=0.01, steps=600_000, seed=1, every=16, snapshots=None)
    counts = run.histograms.filter(coordinate="phi")["count"].to_numpy()
    expected, _ = np.histogram(run.trajectory["phi"][:-1], len(counts), (0, 2 * np.pi))
    assert parallel
    assert counts.tolist() == expected.tolist()


def test_stretches_that_do_not_merge_cost_time_but_no_bit(parallel, monkeypatch):
    """The probe is made to promise what paths of n = 6 cannot keep."""
    monkeypatch.setattr(AtomModel, "merging", lambda *_: 1)
    monkeypatch.setattr(time_parallel, "_STEPS_A_THREAD", 8 * BLOCK)
    settings = {"state": "6,4,1", **SETTINGS}
    assert_same(pyatom.simulate(**settings), in_order(**settings))
    assert [gained for *_, gained in parallel] == [False]


@pytest.mark.parametrize(
    "settings",
    [
        {"state": "2p+1"},
        {"state": "1s", "dt": 0.01, "diffusion": 0},
        {"state": "1s", "dt": 0.01, "trajectories": 64, "steps": 200_000},
        {"state": pyatom.Superposition({"1s": 1, "2p0": 1}), "dt": 0.01},
    ],
    ids=["too short", "no noise", "no spare lanes", "moving"],
)
def test_a_run_that_cannot_gain_does_not_try(settings, parallel):
    pyatom.simulate(**SETTINGS | {"every": None} | settings)
    assert not parallel


def test_a_path_that_starts_far_out_runs_in_parallel_once_it_has_come_in(parallel, monkeypatch):
    monkeypatch.setattr(time_parallel, "_STEPS_A_THREAD", 12 * BLOCK)
    pyatom.simulate("1s", dt=0.01, steps=5e6, start=(900, 1, 0), seed=1, every=None)
    assert parallel[0][0] > 90_000


def test_pauses_inside_and_between_blocks(parallel, tmp_path):
    settings = MODELS["1s"] | SETTINGS | {"steps": 1_500_000, "snapshots": None}
    pyatom.simulate(**settings | {"steps": 30 * BLOCK}, out=tmp_path)
    for steps in (1_000_003, 1_500_000):
        run = pyatom.resume(tmp_path, steps * settings["dt"])
    expected = in_order(**settings)
    assert len(parallel) == 3
    assert_same(run, expected, ("trajectory", "averages"))
    bins = expected.histograms.height
    assert run.histograms.tail(bins)["count"].equals(expected.histograms["count"])


@pytest.mark.parametrize("sample", ["format-1/unfinished-run", "format-2/run"])
@recorded_bits
def test_what_kernel_2_stored_goes_on_over_the_ends_of_blocks(sample, tmp_path):
    folder = shutil.copytree(DATA / sample, tmp_path / "run")
    run = pyatom.resume(folder, 3 * BLOCK * pyatom.load(folder).settings.dt)
    fresh = pyatom.simulate(**dict(run.settings) | {"duration": None})
    assert run.trajectory.select("r", "theta").equals(fresh.trajectory.select("r", "theta"))
    assert_frame_equal(run.trajectory, fresh.trajectory, rel_tol=1e-11, abs_tol=1e-12)
    assert_frame_equal(run.averages, fresh.averages, rel_tol=1e-11, abs_tol=1e-12)


def test_killed_among_parallel_slices_and_resumed(scripts, tmp_path):
    settings = MODELS["1s"] | SETTINGS | {"steps": 8_000_000, "every": 9973}
    code = f"""
import signal, sys, pyatom
from pyatom._engine import task, time_parallel
from pyatom._storage import checkpoint
checkpoint.CHECKPOINT_SECONDS, time_parallel._STEPS_A_THREAD = 0, 2**19
run = task.Task.run
def run_or_wait(own):
    if own.merging and own.step > 6e6:
        ready()
        signal.pause()
    return run(own)
task.Task.run = run_or_wait
pyatom.simulate(**{settings}, out=sys.argv[1])
"""
    scripts.start(code, tmp_path)
    assert scripts.end() == -signal.SIGKILL
    assert pyatom.load(tmp_path).steps_done > 1e6
    assert_same(pyatom.resume(tmp_path), in_order(**settings))


@pytest.mark.parametrize("beside", [False, True], ids=["main thread", "other thread"])
@sends_signals
def test_ctrl_c_ends_a_parallel_slice_midway(beside, parallel, monkeypatch):
    sent = []

    def interrupting():
        """The kernel polls from within such a slice, and only there."""
        if not sent:
            sent.append(os.kill(os.getpid(), signal.SIGINT))
        signals.poll_here()

    def job():
        pyatom.simulate("1s", steps=2**33, seed=1, every=10**4)

    monkeypatch.setattr("pyatom._engine.methods.hand_tuned.poll_here", interrupting)
    monkeypatch.setattr(time_parallel, "_STEPS_A_THREAD", 2**30)
    with pytest.raises(KeyboardInterrupt):
        signals.in_threads([job], 1) if beside else job()
    kept = pyatom.interrupted()
    assert (parallel, kept.steps_done) == ([], BLOCK)
    assert kept.trajectory.equals(
        pyatom.simulate("1s", steps=BLOCK, seed=1, every=10**4).trajectory
    )
