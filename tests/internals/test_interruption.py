"""Ctrl-C, SIGTERM, kill -9 and lost workers, each at a chosen moment of a run."""

import asyncio
import itertools
import json
import os
import signal
import sys
import threading
import time

import numpy as np
import polars as pl
import pytest
from distributed import Client, get_worker
from engine.engine_helpers import SHORT, assert_resumes, threaded_cluster
from helpers import (
    assert_same,
    press_ctrl_c,
    python,
)
from jobs.passage_helpers import far
from platforms import NO_SIGNALS, WINDOWS, sends_signals
from waiting import PATIENCE, wait_until

import pyatom
from pyatom._engine import driver, signals, task
from pyatom._engine.ensemble import Ensemble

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
def ctrl_c_in_third_slice(before_third_slice):
    if WINDOWS:
        pytest.skip(NO_SIGNALS)
    before_third_slice(lambda: os.kill(os.getpid(), signal.SIGINT))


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
    note = f"The rows at 0.004 ħ/Eh cover only {step * 0.004:.4g} ħ/Eh."
    assert note in pyatom.load(tmp_path).notes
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
@sends_signals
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


@pytest.fixture
def before_third_slice(monkeypatch):
    """Have something happen once the starts and one slice are done."""

    def arrange(event):
        run, calls = driver.Resources.run, []

        def counted(*arguments):
            calls.append(None)
            if len(calls) == 3:
                event()
            return run(*arguments)

        monkeypatch.setattr(driver.Resources, "run", counted)

    return arrange


@pytest.fixture
def spy_on_tasks(monkeypatch):
    """Call a function before each task that a worker in this process runs."""

    def arrange(spy):
        original = task.Task.run

        def run(self):
            if threading.current_thread() is not threading.main_thread():
                spy(self)
            return original(self)

        monkeypatch.setattr(task.Task, "run", run)

    return arrange


def test_the_executor_of_a_client_is_sized_by_the_cluster(spy_on_tasks):
    first_slice = []
    spy_on_tasks(lambda given: given.step or first_slice.append(len(given.walkers)))
    settings = SHORT | {"trajectories": 42, "steps": 100}
    with threaded_cluster(2, threads=7) as cluster, Client(cluster) as client:
        one = list(client.nthreads())[:1]
        for options, sizes in (({}, [3] * 14), ({"workers": one}, [6] * 7)):
            first_slice.clear()
            run = pyatom.simulate(**settings, executor=client.get_executor(**options))
            assert first_slice == sizes
            assert_same(run, pyatom.simulate(**settings))


def test_a_run_says_when_it_waits_for_workers(monkeypatch, before_third_slice):
    said = []
    with threaded_cluster(0) as cluster, Client(cluster) as client:

        class Listener:
            def write(self, text):
                if "Waiting" in text:
                    said.append(client.nthreads())
                    cluster.scale(1)

            def isatty(self):
                return False

            def flush(self):
                pass

        def lose_all():
            # After the slice was sized, so only a count made while it waits can notice.
            cluster.scale(0)
            wait_until(lambda: not client.nthreads())

        before_third_slice(lose_all)
        monkeypatch.setattr(sys, "stderr", Listener())
        run = pyatom.simulate(**SHORT, executor=client, progress=False)
    assert said == [{}, {}]
    assert_same(run, pyatom.simulate(**SHORT))


def test_a_task_whose_workers_keep_dying(tmp_path, spy_on_tasks):
    deaths = []
    with threaded_cluster(4) as cluster, Client(cluster) as client:

        async def drop(address):
            await cluster.scheduler.remove_worker(address, stimulus_id="died", close=False)

        def die(given):
            if given.step and not given.first_trajectory:
                deaths.append(get_worker().address)
                asyncio.run_coroutine_threadsafe(drop(deaths[-1]), loop).result()

        loop = cluster.loop.asyncio_loop
        spy_on_tasks(die)
        with pytest.raises(OSError, match="workers kept dying") as raised:
            pyatom.simulate(**SHORT, executor=client, out=tmp_path / "it's a run")
    assert len(set(deaths)) == 4
    assert_resumes(raised.value, tmp_path / "it's a run")


def test_a_long_record_hears_ctrl_c(monkeypatch):
    monkeypatch.setattr(signals, "poll_here", press_ctrl_c)
    with pytest.raises(KeyboardInterrupt):
        pyatom.simulate("1s", method="adaptive", steps=1, dt=1e11, seed=1, every=None, threads=1)
    assert pyatom.interrupted().steps_done == 0


@pytest.mark.parametrize("name", ["SIGKILL", "SIGTERM"])
def test_a_killed_passage_resumes_to_the_same_times(name, scripts, tmp_path):
    number = signal.Signals[name]
    script = """if True:
        import sys, time, pyatom
        from pyatom._engine import driver, signals
        from pyatom._engine.task import Task
        from pyatom._storage import checkpoint
        driver.task_seconds = lambda _, work: 2e-8 * work
        checkpoint.CHECKPOINT_SECONDS, usual = float(sys.argv[2]), Task.run
        def run(task):
            if task.step >= 4:
                ready()
                for _ in range(30_000):
                    signals.poll_here()
                    time.sleep(0.01)
            return usual(task)
        Task.run = run
        pyatom.first_passage("1s", lambda r: r > 4, trajectories=300, seed=1, out=sys.argv[1])
    """
    pause = "0" if number == signal.SIGKILL else "1e9"
    scripts.start(script, tmp_path, pause)
    wait_until(lambda: number == signal.SIGTERM or pyatom.load(tmp_path).followed)
    scripts.end(number)
    kept = pyatom.load(tmp_path)
    assert not kept.complete
    assert kept.times["time"].count() > 0
    assert pyatom.resume(tmp_path).outcomes.equals(far().outcomes)


PACKET = pyatom.Wavefunction(lambda x, t: (1 + 1j * t) ** -0.5 * np.exp(-(x**2) / (2 + 2j * t)))
NARROW = pyatom.Wavefunction(lambda x: np.exp(-(x**2)))


@pytest.fixture(scope="module", params=[{}, {"precision": 0.01, "start": NARROW}])
def unbroken(request):
    return request.param, pyatom.simulate(PACKET, 1, seed=1, **request.param)


@pytest.mark.parametrize("where", ["tasks", "begin"])
def test_resume_goes_on_to_the_precision(where, unbroken, tmp_path, monkeypatch):
    """The first round is cut short, or else the second never begins."""
    given, whole = unbroken
    usual, calls = getattr(Ensemble, where), itertools.count()

    def interrupted(*arguments):
        if next(calls) == 1:
            raise KeyboardInterrupt
        return usual(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Ensemble, where, interrupted)
        with pytest.raises(KeyboardInterrupt):
            pyatom.simulate(PACKET, 1, seed=1, out=tmp_path / "run", **given)
    first = pyatom.load(tmp_path / "run")
    assert (first.complete, first.settings.trajectories) == (False, 1000)
    assert not json.loads((tmp_path / "run" / "run.json").read_text())["complete"]
    assert whole.complete
    assert whole.settings.trajectories > 1000
    for folder in (first.save(tmp_path / "copy"), tmp_path / "run"):
        assert_same(pyatom.resume(folder), whole)
        assert_same(pyatom.load(folder), whole)
