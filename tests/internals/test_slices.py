"""How work and rows are cut into slices and pieces changes no result."""

import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
import pytest
from clocks.clock_helpers import MANY, PACKET, SIDES, WELLS
from engine.engine_helpers import RUNS, run_of
from helpers import assert_same, central
from jobs.passage_helpers import WELL, passage
from numpy.testing import assert_allclose
from waiting import PATIENCE

import pyatom
from pyatom._engine import driver, signals
from pyatom._engine.task import Task
from pyatom._results import run_data
from pyatom._results.series import correlation, observable


@pytest.mark.parametrize("model", RUNS, ids=str)
def test_slicing(model, monkeypatch):
    """In one slice, snapshots and rows fall on the borders of the kernel's own turns."""
    monkeypatch.setattr(driver, "_next_slice", lambda *_: (6144, 64))
    expected = run_of(*model, steps=6144, every=4, threads=2)
    monkeypatch.setattr(
        driver, "_next_slice", lambda ensemble, *_: (min(ensemble.step + 101, 6144), 5)
    )
    assert_same(run_of(*model, steps=6144, every=4), expected)


CASES = {
    "ensemble": {"state": "2p+1", "trajectories": 37, "steps": 2000},
    "no steps": {"state": "1s", "steps": 0},
    "columns": {
        "state": "2s",
        "duration": "10 as",
        "dt": "5 zs",
        "every": 7,
        "columns": ["z", "r"],
    },
    "sparse rows": {"state": "1s", "trajectories": 64, "steps": 30_000, "every": 29_000},
    "parallel in time": {"state": "1s", "dt": 0.01, "steps": 1e6, "every": 1000},
    "metropolis": {"state": "3dxy", "method": "metropolis", "trajectories": 5, "steps": 999},
    "adaptive": {"state": "2p0", "method": "adaptive", "trajectories": 40, "steps": 200},
    "tabulated": {"state": central(), "steps": 9000, "snapshots": 3, "start": (1, 1, 1)},
    "given noise": {"state": "1s", "noise": np.random.default_rng(1).normal(size=(1, 9000, 3))},
}
ENDLESS = {"state": "1s", "steps": 1e12, "trajectories": 8, "seed": 1}


@pytest.fixture
def small_slices(monkeypatch):
    monkeypatch.setattr(driver, "_SLICE_ROWS", 4096)


def workers():
    return [thread for thread in threading.enumerate() if thread.name.startswith("pyatom_")]


@pytest.mark.usefixtures("small_slices")
@pytest.mark.parametrize("name", CASES)
def test_end_to_end_the_frames_are_the_trajectory(name):
    frames = list(pyatom.stream(**CASES[name], seed=1))
    assert all(frame.height for frame in frames)
    assert pl.concat(frames).equals(
        pyatom.simulate(**{"every": 1} | CASES[name], seed=1).trajectory
    )
    assert not workers()


@pytest.mark.usefixtures("small_slices")
def test_the_kernel_works_one_slice_ahead_and_stops_with_the_loop(monkeypatch):
    run, done = Task.run, threading.Semaphore(0)
    monkeypatch.setattr(Task, "run", lambda task: (run(task), done.release())[0])
    for index, _ in enumerate(pyatom.stream(**ENDLESS)):
        if index == 2:
            assert all(done.acquire(timeout=PATIENCE) for _ in range(4))
            break
    assert not workers()
    assert not done.acquire(blocking=False)


def test_ctrl_c_while_waiting_for_a_frame(monkeypatch):
    frames = pyatom.stream(**ENDLESS, every=10**11)
    next(frames)
    monkeypatch.setattr(signals, "wait", lambda *_: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        next(frames)
    assert not workers()


def test_a_failure_of_the_kernel_reaches_the_loop(monkeypatch):
    monkeypatch.setattr(Task, "run", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        next(pyatom.stream(**ENDLESS))
    assert not workers()


@pytest.mark.usefixtures("small_slices")
def test_with_out_the_run_is_stored_and_can_be_resumed(tmp_path):
    settings = CASES["ensemble"] | {"seed": 1, "every": 1}
    expected = pyatom.simulate(**settings)
    frames = pyatom.stream(**settings, out=tmp_path)
    seen = pl.concat([next(frames) for _ in range(3)])
    frames.close()
    stored = pyatom.load(tmp_path)
    assert not stored.complete
    assert stored.trajectory.head(seen.height).equals(seen)
    assert_same(pyatom.resume(tmp_path), expected)
    with pytest.raises(pyatom.StorageError, match="overwrite"):
        next(pyatom.stream(**settings, out=tmp_path))
    assert pl.concat(pyatom.stream(**settings, out=tmp_path, overwrite=True)).equals(
        expected.trajectory
    )
    assert_same(pyatom.load(tmp_path), expected)


def test_no_task_is_large_enough_for_dask_to_warn(monkeypatch):
    sizes, usual = [], Task.run
    monkeypatch.setattr(Task, "run", lambda task: sizes.append(task.walkers.nbytes) or usual(task))
    with ThreadPoolExecutor(1) as pool:
        passage(WELL, lambda x: x > -9, 300_000, start=(0,), executor=pool)
    assert sum(sizes) > 2 * driver._REMOTE_BYTES >= 2 * max(sizes)


ROWS = {"method": "adaptive", "dt": 0.5, "every": 1, "seed": 1, "threads": 1}


@pytest.mark.parametrize("trajectories", [2, 40])
def test_transforms_give_the_plain_sums(trajectories, monkeypatch):
    monkeypatch.setattr(correlation, "HELD_VALUES", 200)
    run = pyatom.simulate("1s", steps=40_000 // trajectories, trajectories=trajectories, **ROWS)
    a, b = (run.trajectory[name].to_numpy().reshape(-1, trajectories) for name in ("r", "V"))
    a, b = a - a.mean(), b - b.mean()
    plain = np.array([np.mean(a[: len(a) - lag] * b[lag:]) for lag in range(11)])
    gaps = run.correlation("r", "V", max_lag=5)["estimate"].to_numpy() - plain
    # They differ by the covariance of the two means, which is the same at every lag.
    assert np.ptp(gaps) < 1e-12
    assert 0 < gaps[0] < 1e-3


@pytest.mark.parametrize("trajectories", [1, 3, 50])
def test_stored_rows_are_read_in_pieces(trajectories, tmp_path, monkeypatch):
    options = ROWS | {"trajectories": trajectories, "steps": 3001 // trajectories, "every": 2}
    whole = pyatom.simulate("1s", **options)
    calls = [
        lambda run: run.mean(pl.col("z") ** 2).drop("quantity"),
        lambda run: run.ensemble(pl.col("z") ** 2),
        lambda run: run.correlation("z", "r", max_lag=5),
        lambda run: run.relaxation(),
    ]
    expected = [call(whole) for call in calls]
    assert expected[1]["t"].to_list() == whole.trajectory["t"].unique().sort().to_list()
    pyatom.simulate("1s", **options, out=tmp_path / "run")
    monkeypatch.setattr(run_data, "PART_ROWS", 173)
    monkeypatch.setattr(pyatom.Run, "trajectory", None)
    for call, table in zip(calls, expected, strict=True):
        np.testing.assert_allclose(call(pyatom.load(tmp_path / "run")), table, atol=1e-11)


def test_statistics_of_ragged_rows_in_any_pieces(monkeypatch):
    monkeypatch.setattr(run_data, "PART_ROWS", 777)
    monkeypatch.setattr(observable, "_BLOCK_VALUES", 2000)
    stop = {"right": lambda x: x >= 1}
    run = pyatom.simulate(WELLS, 10, trajectories=600, seed=1, dt=0.05, stop=stop)
    rows = run.trajectory
    for expression in (pl.col("x"), pl.col("x").diff().over("trajectory")):
        assert run.mean(expression)["estimate"][0] == pytest.approx(
            rows.select(expression.mean()).item()
        )
    assert_allclose(run.ensemble("x")["estimate"], rows.group_by("t").mean().sort("t")["x"])
    with pytest.warns(pyatom.AccuracyWarning, match="not the correlation of the state"):
        found = run.correlation("x", max_lag=0.1)
    centred = pl.col("x") - pl.col("x").mean()
    lagged = rows.with_columns(x=centred).select(
        pl.col("x") * pl.col("x").shift(2).over("trajectory")
    )
    assert found["estimate"][2] == pytest.approx(lagged["x"].mean(), rel=0.01)
    with pytest.warns(pyatom.AccuracyWarning, match="need not fall"):
        assert run.relaxation(4)["H"][-1] > 0.5


@pytest.mark.parametrize("when", [{}, {"t0": 0.7, "backward": True}])
def test_clocks_and_stops_keep_their_bits_in_any_slices_and_on_executors(when, monkeypatch):
    options = {"observables": MANY, "stop": SIDES, "dt": 0.01, "every": 3, "seed": 1, **when}
    options |= {"trajectories": 100, "snapshots": None}
    whole = pyatom.simulate(PACKET, 1, threads=1, **options)
    monkeypatch.setattr(
        driver, "_next_slice", lambda ensemble, *_: (min(ensemble.step + 7, 100), 9)
    )
    with ThreadPoolExecutor(2) as pool:
        sliced = pyatom.simulate(PACKET, 1, executor=pool, **options)
    assert_same(whole, sliced, ("trajectory", "averages", "outcomes"))
