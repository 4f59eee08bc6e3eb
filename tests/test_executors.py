"""Other processes give the same trajectories. Everything here stays on loopback."""

import multiprocessing
import os
import signal
from concurrent.futures import ProcessPoolExecutor

import pytest
from distributed import Client, LocalCluster
from helpers import assert_same, central, python

import pyatom
from pyatom._engine import signals

SETTINGS = {"state": "2p0", "steps": 300_000, "trajectories": 37, "seed": 1, "every": 1001}
SCAN = {"state": "2s", "v_max": [10, 100], "dt": [0.002], "duration": 20, "trajectories": 9}


def test_a_spawned_pool(tmp_path):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for settings in (SETTINGS, SETTINGS | {"state": central(1, 1, 1), "steps": 3000}):
            assert_same(
                pyatom.simulate(**settings, executor=pool, out=tmp_path, overwrite=True),
                pyatom.simulate(**settings),
            )
        assert pyatom.scan_cutoff(**SCAN, executor=pool).table.equals(
            pyatom.scan_cutoff(**SCAN).table
        )


def test_a_dask_cluster_that_loses_a_worker(monkeypatch):
    expected = pyatom.simulate(**SETTINGS)
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        silence_logs=50,
    )
    with cluster, Client(cluster) as client:
        assert_same(pyatom.simulate(**SETTINGS, executor=client), expected)
        command = ["run", "2p0", "--steps", "2000", "--trajectories", "9", "--seed", "1"]
        cli = "from pyatom.cli import main; main()"
        assert (
            python(cli, *command, "--scheduler", cluster.scheduler_address).stdout
            == python(cli, *command).stdout
            != ""
        )

        victims, wait, calls = list(client.run(os.getpid).values())[:1], signals.wait, []

        def kill_once_under_way(*arguments):
            calls.append(None)
            if len(calls) == 3:
                os.kill(victims.pop(), signal.SIGKILL)
            return wait(*arguments)

        monkeypatch.setattr(signals, "wait", kill_once_under_way)
        assert_same(pyatom.simulate(**SETTINGS, executor=client), expected)
        assert not victims


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_works_or_raises():
    code = """
import multiprocessing, pyatom
from concurrent.futures import ProcessPoolExecutor

def energy(executor=None):
    run = pyatom.simulate("2p0", steps=50_000, trajectories=16, seed=1, executor=executor)
    return run.summary()["estimate"][4]

def in_child():
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        try:
            return pool.submit(energy).result()
        except RuntimeError as error:
            return error

print(in_child(), energy(), in_child(), sep="\\n")
with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
    print(energy(pool))
"""
    before, parent, after, as_executor = python(code).stdout.splitlines()
    assert before == parent or "spawn" in before
    assert "spawn" in after
    assert as_executor == parent
