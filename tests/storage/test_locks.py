"""One writer at a time, also on a file system without locks, which a mock of flock stands for."""

import errno
import os
import re
import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import pytest
from helpers import assert_same, before_task
from waiting import PATIENCE

import pyatom
from pyatom import StorageError

fcntl = pytest.importorskip("fcntl")

SETTINGS = {"state": "1s", "steps": 100, "seed": 1}
KILLED = """
import errno, fcntl, os, signal, socket, sys
os.environ["SLURM_JOB_ID"] = "4711"
def flock(*_):
    raise OSError(errno.ENOSYS, "Function not implemented")
if sys.argv[2] == "without":
    fcntl.flock = flock
if sys.argv[3:]:
    socket.gethostname = lambda: sys.argv[3]
import pyatom
from concurrent.futures import Executor
class Stuck(Executor):
    def submit(self, task):
        ready()
        signal.pause()
pyatom.resume(sys.argv[1], "2 as", executor=Stuck())
"""


def remove_flock(monkeypatch, code=errno.ENOSYS):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)


def kill_a_writer(scripts, folder, locks, *host):
    pyatom.simulate(**SETTINGS, out=folder)
    scripts.start(KILLED, folder, locks, *host)
    assert scripts.end() == -signal.SIGKILL


@pytest.mark.filterwarnings("error::UserWarning", "ignore::pyatom.AccuracyWarning")
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_without_locks_one_run_writes_and_a_second_is_refused(code, tmp_path, monkeypatch):
    remove_flock(monkeypatch, code)
    assert_same(pyatom.simulate(**SETTINGS, out=tmp_path), pyatom.simulate(**SETTINGS))

    def second():
        with pytest.raises(StorageError, match=f"process {os.getpid()} on"):
            pyatom.resume(tmp_path, "2 as")

    with before_task(second) as executor:
        pyatom.resume(tmp_path, "1.5 as", executor=executor)
    assert pyatom.resume(tmp_path, "2 as").steps_done == 200


def test_a_job_requeued_on_another_node_is_told_how_to_go_on(scripts, tmp_path, monkeypatch):
    remove_flock(monkeypatch)
    kill_a_writer(scripts, tmp_path, "without", "node17")
    with pytest.raises(StorageError, match="on node17, SLURM job 4711, since 2") as refusal:
        pyatom.resume(tmp_path, "2 as")
    assert pyatom.load(tmp_path).steps_done == 100
    (tmp_path / re.search("delete (.*) and try again", str(refusal.value))[1]).unlink()
    assert pyatom.resume(tmp_path, "2 as").steps_done == 200


@pytest.mark.parametrize(("locks", "host"), [("without", ()), ("with", ("node17",))])
def test_a_writer_that_is_known_to_be_dead_holds_nothing(
    locks, host, scripts, tmp_path, monkeypatch
):
    if locks == "without":
        remove_flock(monkeypatch)
    kill_a_writer(scripts, tmp_path, locks, *host)
    assert pyatom.resume(tmp_path, "2 as").steps_done == 200


@pytest.mark.parametrize("first_has_locks", [True, False])
def test_nodes_with_and_without_locks_exclude_each_other(first_has_locks, tmp_path, monkeypatch):
    flock = fcntl.flock
    if not first_has_locks:
        remove_flock(monkeypatch)

    def on_another_node():
        with monkeypatch.context() as other_node:
            other_node.setattr(socket, "gethostname", lambda: "node17")
            other_node.setattr(fcntl, "flock", flock)
            if first_has_locks:
                remove_flock(other_node)
            with pytest.raises(StorageError, match="being written"):
                pyatom.simulate(**SETTINGS, out=tmp_path, overwrite=True)

    with before_task(on_another_node) as executor:
        pyatom.simulate(**SETTINGS, out=tmp_path, executor=executor)


def test_of_many_that_start_together_one_writes(tmp_path, monkeypatch):
    remove_flock(monkeypatch, errno.ENOLCK)
    together = Barrier(6, timeout=PATIENCE)

    pyatom.simulate(**SETTINGS, out=tmp_path)

    def write(duration):
        together.wait()
        try:
            with before_task(together.wait) as executor:
                return pyatom.resume(tmp_path, duration, executor=executor).complete
        except StorageError as error:
            together.wait()
            if "being written" not in str(error):
                raise
            return False

    with ThreadPoolExecutor(6) as pool:
        assert [sum(pool.map(write, [f"{n} as"] * 6)) for n in range(2, 22)] == [1] * 20


@pytest.mark.parametrize("name", [".writer", ".writer.partial"])
def test_a_marker_that_makes_no_sense_is_named(name, tmp_path, monkeypatch):
    remove_flock(monkeypatch)
    (tmp_path / name).write_text("")
    with pytest.raises(StorageError, match=f"delete .*{name} and"):
        pyatom.simulate(**SETTINGS, out=tmp_path)
    (tmp_path / name).unlink()
    assert pyatom.simulate(**SETTINGS, out=tmp_path).complete
