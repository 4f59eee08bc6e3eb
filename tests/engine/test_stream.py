"""`stream` yields the rows of `simulate`, and works no further ahead than one slice."""

import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
import pytest
from helpers import assert_same, central, python
from waiting import PATIENCE

import pyatom
from pyatom._engine import driver, signals
from pyatom._engine.task import Task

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


def test_on_workers_too():
    with ThreadPoolExecutor(3) as pool:
        frames = list(pyatom.stream(**CASES["ensemble"], seed=1, executor=pool))
    assert pl.concat(frames).equals(pl.concat(pyatom.stream(**CASES["ensemble"], seed=1)))


def test_what_is_kept_of_a_frame_is_not_written_over():
    """Memory is used again, and these frames are large enough for that."""
    settings = {"state": "2p+1", "trajectories": 64, "steps": 30_000, "seed": 1, "every": 1}
    settings["columns"] = ["r", "E"]
    views = [frame["r"].to_numpy()[:3] for frame in pyatom.stream(**settings)]
    heads = [frame.head(3) for frame in pyatom.stream(**settings)]
    whole = pyatom.simulate(**settings).trajectory
    assert len(views) > 5
    assert np.isin(np.concatenate(views), whole["r"]).all()
    assert len({view.tobytes() for view in views}) == len(views)
    for head in heads:
        assert head.equals(whole.slice(64 * head["step"][0], 3))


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


def test_a_script_can_end_with_a_stream_half_read(tmp_path):
    code = """
import sys, pyatom
streams = [pyatom.stream("1s", steps=1e9, every=1e6, out=out) for out in (None, sys.argv[1])]
print(*(next(frames).height for frames in streams))
"""
    ended = python(code, tmp_path)
    assert (ended.returncode, ended.stdout, ended.stderr) == (0, "1 1\n", "")
    assert not pyatom.load(tmp_path).complete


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


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"every": None}, ValueError, "nothing to stream"),
        ({"every": 0}, ValueError, "every"),
        ({"columns": ["w"]}, ValueError, "columns"),
        ({"threads": 0}, ValueError, "threads"),
        ({"trajectory": 4}, TypeError, "trajectory"),
    ],
)
def test_bad_input_is_refused_at_the_call(arguments, error, message):
    with pytest.raises(error, match=message):
        pyatom.stream("1s", **arguments)
