"""Other processes give the same trajectories, and their failures lose nothing. All on loopback."""

import functools
import multiprocessing
import os
import re
import shlex
import signal
import subprocess
import sys
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool

import pytest
from click.testing import CliRunner
from distributed import Client, LocalCluster
from engine.engine_helpers import LONG, LOOPBACK, SHORT, assert_resumes, threaded_cluster
from helpers import assert_same, before_task, central, python
from platforms import sends_signals
from waiting import PATIENCE, wait_until

import pyatom
from pyatom import cli

SCAN = {"state": "2s", "v_max": [10, 100], "dt": [0.002], "duration": 20, "trajectories": 9}


def test_a_spawned_pool_and_its_end(tmp_path):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for settings in (LONG, LONG | {"state": central(1, 1, 1), "steps": 3000}):
            assert_same(
                pyatom.simulate(**settings, executor=pool, out=tmp_path, overwrite=True),
                pyatom.simulate(**settings),
            )
        assert pyatom.scan_cutoff(**SCAN, executor=pool).table.equals(
            pyatom.scan_cutoff(**SCAN).table
        )

        submit, die = pool.submit, functools.partial(os._exit, 1)
        pool.submit = lambda errand: submit(die if errand.task.step else errand)
        with pytest.raises(BrokenProcessPool, match="a process of the pool died") as raised:
            pyatom.simulate(**SHORT, executor=pool, out=tmp_path, overwrite=True)
    assert isinstance(raised.value, pyatom.ExecutorError)
    assert_resumes(raised.value, tmp_path)


def test_without_a_folder_the_work_is_kept_in_memory(tmp_path):
    pool = ThreadPoolExecutor(2)
    with (
        before_task(pool.shutdown, 3, pool),
        pytest.raises(OSError, match=r"no more tasks.*interrupted\(\)") as raised,
    ):
        pyatom.simulate(**SHORT, executor=pool)
    run = pyatom.interrupted()
    assert run is raised.value.run
    assert 0 < run.steps_done < SHORT["steps"]
    assert_same(pyatom.resume(run.save(tmp_path)), pyatom.simulate(**SHORT))


def test_a_scan_whose_tasks_are_cancelled_resumes(tmp_path):
    class Cancelling(Executor):
        """Leaves futures as shutdown(cancel_futures=True) does."""

        def submit(self, _):
            future = Future()
            future.cancel()
            return future

    advice = re.escape(f"pyatom resume {shlex.quote(str(tmp_path))}")
    with pytest.raises(OSError, match=f"cancelled a task.*{advice}"):
        pyatom.scan_cutoff(**SCAN, executor=Cancelling(), out=tmp_path)
    assert not pyatom.interrupted().complete
    assert pyatom.resume(tmp_path).table.equals(pyatom.scan_cutoff(**SCAN).table)


@sends_signals
def test_a_dask_cluster_that_loses_its_workers(monkeypatch):
    expected = pyatom.simulate(**LONG)
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK)
    with cluster, Client(cluster) as client:
        assert_same(pyatom.simulate(**LONG, executor=client), expected)
        command = ["run", "2p0", "--steps", "2000", "--trajectories", "9", "--seed", "1"]
        there, here = (
            CliRunner().invoke(cli.commands, [*command, *more], catch_exceptions=False)
            for more in (["--scheduler", cluster.scheduler_address], [])
        )
        assert (there.exit_code, there.stdout) == (0, here.stdout)
        assert "estimate" in here.stdout

        first, submit = client.run(os.getpid), client.submit
        alive = dict(first)

        def kill(call, *given, workers=None, **options):
            """Kill one worker as the state is sent to it, and the other in the second slice."""
            if workers and len(alive) == 2:
                os.kill(alive.pop(workers[0]), signal.SIGKILL)
            elif alive and not workers and given[0].task.step:
                os.kill(alive.popitem()[1], signal.SIGKILL)
            return submit(call, *given, **options | ({"workers": workers} if workers else {}))

        monkeypatch.setattr(client, "submit", kill)
        assert_same(pyatom.simulate(**LONG, executor=client), expected)
        assert not alive
        # Dask's own time limit for closing a cluster does not allow for a worker that is starting.
        wait_until(lambda: len(client.nthreads().keys() - first.keys()) == 2)


# Serves one worker's results until told to die, which it does while they are being fetched.
SCHEDULER = """
import asyncio, os, sys
from click.testing import CliRunner
from distributed import Scheduler, Worker

async def main():
    async with Scheduler(host="127.0.0.1", port=0, dashboard_address="127.0.0.1:0") as scheduler:
        gather, calls = scheduler.handlers["gather"], []

        async def gather_or_die(keys, serializers=None):
            calls.append(None)
            if len(calls) == 3:  # after a refusal and one slice
                if sys.argv[1] == "closed":
                    await scheduler.close()
                os._exit(1)
            return await gather(keys, serializers)

        scheduler.handlers["gather"] = gather_or_die
        local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        async with Worker(scheduler.address, nthreads=1, **local):
            print(scheduler.address, flush=True)
            await asyncio.to_thread(sys.stdin.read)

asyncio.run(main())
"""


@pytest.fixture
def doomed_scheduler(request):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    command = [sys.executable, "-c", SCHEDULER, request.param]
    with subprocess.Popen(command, text=True, **pipes) as process:
        try:
            yield process.stdout.readline().strip()
        finally:
            process.kill()


@pytest.mark.parametrize("doomed_scheduler", ["closed"], indirect=True)
def test_a_scheduler_that_shuts_down(doomed_scheduler, tmp_path):
    with Client(doomed_scheduler) as client:
        with pytest.raises(OSError, match="Dask scheduler") as raised:
            pyatom.simulate(**SHORT, executor=client.get_executor(), out=tmp_path)
        with pytest.raises(OSError, match="Dask scheduler"):
            pyatom.simulate(**SHORT, executor=client)
    assert_resumes(raised.value, tmp_path)


@pytest.mark.parametrize("doomed_scheduler", ["killed"], indirect=True)
def test_a_killed_scheduler_ends_the_command_in_one_line(doomed_scheduler, tmp_path):
    options = [f"--{name}={value}" for name, value in SHORT.items() if name != "state"]
    ended = python(
        "from pyatom.cli import main; main()",
        *("run", "2p0", *options, "--out", tmp_path, "--scheduler", doomed_scheduler),
    )
    assert ended.returncode == 2
    [line] = ended.stderr.splitlines()
    assert "Dask scheduler is lost" in line
    assert line.endswith(f"pyatom resume {shlex.quote(str(tmp_path))}")
    assert pyatom.load(tmp_path).steps_done > 0
    assert_same(pyatom.resume(tmp_path), pyatom.simulate(**SHORT))


@sends_signals
def test_ctrl_c_is_heard_while_the_scheduler_is_silent(monkeypatch):
    released = threading.Event()

    def never_answer():
        os.kill(os.getpid(), signal.SIGINT)
        released.wait(PATIENCE)

    with threaded_cluster(0) as cluster, Client(cluster) as client:
        monkeypatch.setattr(client, "nthreads", never_answer)
        try:
            with pytest.raises(KeyboardInterrupt):
                pyatom.simulate(**SHORT, executor=client)
        finally:
            released.set()
