"""Ctrl-C, SIGTERM and kill -9."""

import json
import os
import signal
import time

import numpy as np
import polars as pl
import pytest
from helpers import assert_same, python
from waiting import PATIENCE, wait_until

import pyatom
from pyatom._engine import driver, signals

SETTINGS = {"state": "2p0", "trajectories": 3, "seed": 1, "every": 997, "steps": 20_000_001}
# Slices that end inside ChaCha blocks, and checkpoints so frequent that kills land within them.
# However fast it is, a writer waits for its signal after 17 slices, so twenty never reach the end.
WRITER = f"""
import sys, time, pyatom
from pyatom._engine import driver, signals, time_parallel
from pyatom._storage import checkpoint
checkpoint.CHECKPOINT_SECONDS, checkpoint.PART_ROWS = 0, 200
slices = iter(range(17))

def next_slice(ensemble, *_):
    while next(slices, None) is None:
        signals.poll_here()
        time.sleep(0.01)
    return ensemble.step + 50_003, 3

driver._next_slice = next_slice
time_parallel.TimeParallel.next_slice = lambda *_: None
drive = pyatom._jobs.job.drive
pyatom._jobs.job.drive = lambda *given: (ready(), drive(*given))
if sys.argv[2] == "start":
    pyatom.simulate(**{SETTINGS}, out=sys.argv[1])
else:
    pyatom.resume(sys.argv[1])
"""


@pytest.fixture(scope="module")
def uninterrupted():
    return pyatom.simulate(**SETTINGS)


def assert_prefix(run, whole):
    assert not run.complete
    if run.steps_done:
        assert run.trajectory.equals(whole.trajectory.filter(pl.col("step") <= run.steps_done))


def test_killed_twenty_times_and_resumed(scripts, tmp_path, uninterrupted):
    reached = []
    for round_, delay in enumerate(np.random.default_rng(1).uniform(0, 0.06, 20)):
        scripts.start(WRITER, tmp_path, "resume" if round_ else "start")
        # However loaded the machine, some kills come after a checkpoint that is not the first.
        if round_ == 10:
            wait_until(lambda: pyatom.load(tmp_path).steps_done)
        time.sleep(delay)
        assert scripts.end() == -signal.SIGKILL
        assert_prefix(kept := pyatom.load(tmp_path), uninterrupted)
        reached.append(kept.steps_done)
    assert reached == sorted(reached)
    assert any(step % 16 for step in reached)
    assert_same(pyatom.resume(tmp_path), uninterrupted)
    assert pl.read_parquet(tmp_path / "trajectory" / "*").equals(uninterrupted.trajectory)


@pytest.mark.parametrize(
    ("number", "status"), [(signal.SIGTERM, 143), (signal.SIGINT, -signal.SIGINT)]
)
def test_a_signal_leaves_a_checkpoint_that_was_readable_all_along(
    number, status, scripts, tmp_path, uninterrupted
):
    scripts.start(WRITER, tmp_path, "start")
    seen = wait_until(lambda: (run := pyatom.load(tmp_path)).steps_done >= 200_000 and run)
    assert scripts.end(number) == status
    assert_prefix(seen, uninterrupted)
    assert_prefix(pyatom.load(tmp_path), uninterrupted)
    assert pl.read_parquet(tmp_path / "averages.parquet").equals(pyatom.load(tmp_path).averages)


@pytest.fixture
def ctrl_c_in_third_slice(monkeypatch):
    run, calls = driver.Resources.run, []

    def interrupting(*arguments):
        calls.append(None)
        if len(calls) == 3:
            os.kill(os.getpid(), signal.SIGINT)
        return run(*arguments)

    monkeypatch.setattr(driver.Resources, "run", interrupting)


@pytest.mark.usefixtures("ctrl_c_in_third_slice")
def test_ctrl_c_keeps_what_was_computed(tmp_path, uninterrupted):
    with pytest.raises(KeyboardInterrupt) as raised:
        pyatom.simulate(**SETTINGS)
    run = pyatom.interrupted()
    assert run is raised.value.run
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert_prefix(run, uninterrupted)
    assert "incomplete" in repr(run)
    assert "incomplete" in run.notes[0]
    assert run.averages.equals(pyatom.simulate(**SETTINGS | {"steps": run.steps_done}).averages)
    assert_same(pyatom.resume(run.save(tmp_path)), uninterrupted)


@pytest.mark.usefixtures("ctrl_c_in_third_slice")
def test_a_run_resumed_to_less_than_its_plan_uses_the_blocks_it_has(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        pyatom.simulate("1s", steps=2**21, dt=0.01, seed=1, every=1, columns=["r"], out=tmp_path)
    run = pyatom.resume(tmp_path, 2**19 * 0.01)
    blocks = run.trajectory["r"][:-1].to_numpy().reshape(-1, 2**12).mean(axis=1)
    error = run.summary().filter(quantity="r")["stderr"].item()
    assert error == pytest.approx(pyatom.stats.blocking_stderr(blocks))


@pytest.mark.usefixtures("ctrl_c_in_third_slice")
def test_an_interrupted_scan_resumes(tmp_path):
    settings = {
        "state": "2s",
        "v_max": [10, 100],
        "dt": [0.002, 0.004],
        "duration": 400,
        "trajectories": 9,
    }
    with pytest.raises(KeyboardInterrupt):
        pyatom.scan_cutoff(**settings, out=tmp_path)
    assert not pyatom.load(tmp_path).complete
    step = json.loads((tmp_path / "dt-1" / "run.json").read_text())["step"]
    reached = pyatom.units.time_text(step * 0.004)
    assert f"The rows at 96.76 zs cover only {reached}." in pyatom.load(tmp_path).notes
    assert pyatom.load(tmp_path).table.equals(pyatom.interrupted().table)
    assert pyatom.resume(tmp_path).table.equals(pyatom.scan_cutoff(**settings).table)


@pytest.mark.usefixtures("ctrl_c_in_third_slice")
def test_ctrl_c_stops_runs_in_other_threads(tmp_path):
    jobs = [
        lambda name=name: pyatom.simulate("1s", "1 ns", every=None, out=tmp_path / name)
        for name in "ab"
    ]
    with pytest.raises(KeyboardInterrupt):
        signals.in_threads(jobs, 2)
    assert not pyatom.load(tmp_path / "a").complete


@pytest.mark.parametrize("first", ["import polars; polars.select(a=1)", "import pyatom"])
def test_ctrl_c_still_stops_a_polars_query_afterwards(first, tmp_path):
    code = f"""
{first}
import contextlib, os, signal, sys, threading, time, polars as pl, pyatom
from pyatom._engine import driver

run = driver.Resources.run
driver.Resources.run = lambda *given: (os.kill(os.getpid(), signal.SIGINT), run(*given))[1]
try:
    pyatom.simulate("1s", "1 ns", out=sys.argv[1])
except KeyboardInterrupt:
    driver.Resources.run = run
pyatom.simulate("1s", steps=100)

def signal_once_under_way(began):
    while time.process_time() < began + 0.3:
        time.sleep(0.01)
    os.kill(os.getpid(), signal.SIGINT)

# Hours of work in little memory, none of it in Python.
side = pl.LazyFrame({{"a": pl.int_range(2_000_000, eager=True)}})
query = side.join(side, how="cross").select((pl.col("a") * pl.col("a_right")).sin().sum())
threading.Thread(target=signal_once_under_way, args=[time.process_time()]).start()
signal.alarm({PATIENCE})
try:
    # polars raises, and then Python does for the same signal.
    with contextlib.suppress(KeyboardInterrupt):
        query.collect(engine="streaming")
    time.sleep(0.01)
    raise KeyboardInterrupt
except KeyboardInterrupt:
    print("stopped", flush=True)
    os._exit(0)
"""
    ended = python(code, tmp_path)
    assert ended.stdout == "stopped\n", ended.stderr
