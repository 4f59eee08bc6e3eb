"""A forked child works or raises, and has the signal handlers of its parent's program."""

import json
import signal
import sys

import pytest
from helpers import python

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")

# A child that hangs is ended by its alarm, and reported.
PRELUDE = """
import faulthandler, json, os, signal, sys, traceback

def start(job):
    if pid := os.fork():
        return pid
    faulthandler.register(signal.SIGALRM, chain=True)
    signal.alarm(40)
    try:
        job()
        os._exit(0)
    except BaseException as error:
        traceback.print_exc()
        os._exit(2 if isinstance(error, RuntimeError) and "spawn" in str(error) else 1)

def outcome(pid):
    status = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    return {0: "works", 2: "refused", -signal.SIGALRM: "hangs"}.get(status, str(status))
"""


def test_a_child_that_imports_pyatom_itself():
    code = """
def energy():
    import pyatom
    assert pyatom.simulate("2p0", steps=100, seed=1).summary().height

def after_its_own_query():
    pl.DataFrame({"a": [2, 1]}).sort("a")
    energy()

import polars as pl, scipy.special
print(outcome(start(energy)), outcome(start(after_its_own_query)))
pl.DataFrame({"a": [2, 1]}).sort("a")
print(outcome(start(energy)))
"""
    assert python(PRELUDE + code).stdout.split() == ["works", "works", "refused"]


REFUSED = [
    "pyatom.simulate('1s', steps=9)",
    "pyatom.load(folder)",
    "pyatom.resume(folder)",
    "fresh.save(folder + '2')",
    "fresh.trajectory",
    "fresh.averages",
    "fresh.notes",
    "fresh.histograms",
    "stored.trajectory",
    "stored.lazy().collect()",
    "used.summary()",
    "used.deviation()",
    "pyatom.plot.angular_momentum(used)",
    "pyatom.plot.circulation(used)",
    "pyatom.plot.cloud(used)",
    "pyatom.plot.convergence(used)",
    "pyatom.plot.deviation(used)",
    "pyatom.plot.dipole(used)",
    "pyatom.plot.distributions(used)",
    "pyatom.plot.energies(used)",
    "pyatom.plot.paths(used)",
    "pyatom.plot.sphere(used)",
    "pyatom.plot.tails(used)",
    "pyatom.plot.movie(used, folder + '.gif')",
    "pyatom.plot.cutoff_scan(scan)",
    "scan.plateau()",
    "pyatom.to_si(used.averages)",
    "pyatom.stats.blocking(used.trajectory.lazy())",
]
WORKING = [
    "pyatom.stats.blocking(used.trajectory)",
    "pyatom.stats.across_trajectories(used.averages)",
    "pyatom.stats.across_trajectories(used.running)",
    "repr(fresh), fresh.running, used.notes",
    "used.trajectory['r'].mean(), used.averages, used.histograms",
    "pyatom.stats.blocking_stderr(used.trajectory['r'])",
    "pyatom.control.fields('2p0', [[1, 1, 1]])",
]


def test_what_a_child_may_do_with_inherited_results(tmp_path):
    code = """
import pyatom, pyatom.plot
folder, entries = sys.argv[1], json.loads(sys.argv[2])

def simulate(**more):
    return pyatom.simulate("2p+1", steps=2000, trajectories=8, seed=1, every=10, **more)

early = outcome(start(lambda: simulate().summary()))
fresh, used, stored = simulate(), simulate(), simulate(out=folder)
used.trajectory, used.averages, used.running, used.histograms, used.summary()
scan = pyatom.scan_cutoff("2s", [10, 100], [0.002], 2, 9)
children = {entry: start(lambda: eval(entry, globals())) for entry in entries}
print(json.dumps([early, {entry: outcome(pid) for entry, pid in children.items()}]))
"""
    expected = dict.fromkeys(REFUSED, "refused") | dict.fromkeys(WORKING, "works")
    ended = python(PRELUDE + code, tmp_path / "run", json.dumps([*expected]))

    assert json.loads(ended.stdout) == ["works", expected], ended.stderr


def test_a_pool_that_forks_inside_simulate(tmp_path):
    code = """
import multiprocessing, pyatom
from concurrent.futures import ProcessPoolExecutor

def handlers():
    usual = [signal.default_int_handler, signal.SIG_DFL]
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [])
    return [signal.getsignal(n) for n in (signal.SIGINT, signal.SIGTERM)] == usual and not mask

settings = {"state": "2p0", "steps": 5000, "trajectories": 16, "seed": 1}
expected = pyatom.simulate(**settings).averages
pool = ProcessPoolExecutor(1, multiprocessing.get_context("fork"))
print(pyatom.simulate(**settings, executor=pool, out=sys.argv[1]).averages.equals(expected))
print(handlers(), pool.submit(handlers).result())
[worker] = multiprocessing.active_children()
worker.terminate()
multiprocessing.connection.wait([worker.sentinel], 100)
worker.kill()
pool.shutdown()
print(worker.exitcode)
"""
    found = python(PRELUDE + code, tmp_path).stdout.split()
    assert found == ["True", "True", "True", str(-signal.SIGTERM)]


def test_a_signal_at_the_moment_of_the_fork_is_not_lost(tmp_path):
    code = """
# Hooks run in order, so this comes before pyatom's own.
os.register_at_fork(after_in_child=lambda: os.kill(os.getpid(), signal.SIGTERM))
import pyatom
from concurrent.futures import Executor

class Forking(Executor):
    def submit(self, task):
        print(outcome(start(lambda: None)), flush=True)
        os._exit(0)

pyatom.simulate("1s", steps=9, executor=Forking(), out=sys.argv[1])
"""
    assert python(PRELUDE + code, tmp_path).stdout.split() == [str(-signal.SIGTERM)]
