"""Full disks, held files and other systems. Windows and macOS are mocks, from their manuals."""

import collections
import errno
import os
import pathlib
import shutil
import sys
import types

import numpy as np
import polars as pl
import pytest
from helpers import assert_same, python
from jobs.passage_helpers import far, inward

import pyatom
from pyatom import StorageError
from pyatom._base import limits
from pyatom._engine import driver
from pyatom._jobs import job
from pyatom._storage import checkpoint, files, manifest
from pyatom._storage import folder as disk

SETTINGS = {"state": "2p+1", "steps": 300, "trajectories": 3, "seed": 1, "every": 7}
F_FULLFSYNC = 51


@pytest.fixture
def many_checkpoints(monkeypatch):
    monkeypatch.setattr(checkpoint, "CHECKPOINT_SECONDS", 0)
    monkeypatch.setattr(
        driver, "_next_slice", lambda ensemble, *_: (min(ensemble.step + 100, 300), 3)
    )


def pretend(monkeypatch, platform, patience=30):
    """Change the system for pyatom's files alone: other libraries would load its modules."""
    monkeypatch.setattr(files, "sys", types.SimpleNamespace(platform=platform))
    monkeypatch.setattr(files, "PATIENCE_SECONDS", patience)


def hold(monkeypatch, method, pattern, tries):
    """Fail as Windows does while a reader holds a file. Return the refusals for each file."""
    original, refusals = getattr(pathlib.Path, method), collections.Counter()

    def held(path, *arguments, **options):
        target = arguments[0] if method == "replace" else path
        if target.match(pattern) and target.exists() and refusals[target] < tries:
            refusals[target] += 1
            raise PermissionError(errno.EACCES, "Access is denied")
        return original(path, *arguments, **options)

    monkeypatch.setattr(pathlib.Path, method, held)
    return refusals


@pytest.mark.usefixtures("many_checkpoints")
def test_a_reader_on_windows_does_not_stop_the_writer(tmp_path, monkeypatch):
    pretend(monkeypatch, "win32")
    index = hold(monkeypatch, "replace", "run.json", 3)
    walkers = hold(monkeypatch, "unlink", "walkers-0.npz", 2)
    assert_same(pyatom.simulate(**SETTINGS, out=tmp_path), pyatom.simulate(**SETTINGS))
    assert (index.total(), walkers.total()) == (3, 2)
    assert [path.name for path in tmp_path.glob("state/walkers*")] == ["walkers-300.npz"]


@pytest.mark.usefixtures("many_checkpoints")
def test_old_walkers_that_are_never_let_go_do_no_harm(tmp_path, monkeypatch):
    pretend(monkeypatch, "win32")
    hold(monkeypatch, "unlink", "walkers-*", float("inf"))
    pyatom.simulate(**SETTINGS, out=tmp_path)
    assert_same(pyatom.load(tmp_path), pyatom.simulate(**SETTINGS))


@pytest.mark.usefixtures("many_checkpoints")
def test_a_writer_on_windows_does_not_stop_the_reader(tmp_path, monkeypatch):
    run = pyatom.simulate(**SETTINGS, out=tmp_path)
    pretend(monkeypatch, "win32")
    refusals = hold(monkeypatch, "open", "*", 2)
    assert_same(pyatom.load(tmp_path), run)
    assert refusals[tmp_path / "run.json"] == 2


@pytest.mark.parametrize(("method", "name"), [("replace", "run.json"), ("unlink", "averages.*")])
@pytest.mark.usefixtures("many_checkpoints")
def test_a_file_held_for_good_is_named_and_nothing_is_lost(method, name, tmp_path, monkeypatch):
    first = pyatom.simulate(**SETTINGS | {"steps": 100}, out=tmp_path)
    with monkeypatch.context() as windows:
        pretend(windows, "win32", patience=0.01)
        hold(windows, method, name, float("inf"))
        with pytest.raises(StorageError, match=f"{name}.*close the program that has it open"):
            pyatom.resume(tmp_path, 3 * first.settings.duration)
    resumed = pyatom.resume(tmp_path, 3 * first.settings.duration)
    assert_same(resumed, pyatom.simulate(**SETTINGS), ("trajectory", "averages"))


@pytest.mark.parametrize("supported", [True, False])
@pytest.mark.usefixtures("many_checkpoints")
def test_macos_flushes_the_drive_before_each_rename(supported, tmp_path, monkeypatch):
    fcntl, flushed, early = pytest.importorskip("fcntl"), set(), []
    replace = pathlib.Path.replace

    def flush(descriptor):
        flushed.add(os.fstat(descriptor).st_ino)

    def full_flush(descriptor, command):
        if not supported or command != F_FULLFSYNC:
            raise OSError(errno.ENOTSUP, "Operation not supported")
        flush(descriptor)

    def rename(path, target):
        early.extend([] if path.stat().st_ino in flushed else [path])
        flushed.discard(path.stat().st_ino)
        return replace(path, target)

    pretend(monkeypatch, "darwin")
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", F_FULLFSYNC, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", full_flush)
    monkeypatch.setattr(os, "fsync", (lambda _: None) if supported else flush)
    monkeypatch.setattr(pathlib.Path, "replace", rename)
    folder = pyatom.simulate(**SETTINGS, out=tmp_path / "run").folder
    assert not early
    directories = (tmp_path, folder, folder / "state", folder / "trajectory")
    assert flushed == {directory.stat().st_ino for directory in directories}


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
@pytest.mark.usefixtures("many_checkpoints")
def test_a_folder_whose_name_is_not_utf_8(tmp_path):
    folder, expected = tmp_path / os.fsdecode(b"caf\xe9"), pyatom.simulate(**SETTINGS)
    pyatom.simulate(**SETTINGS, out=folder / "run")
    run = pyatom.load(folder / "run")
    assert len(list(folder.glob("run/trajectory/*"))) > 2
    assert_same(run, expected)
    assert_same(pyatom.load(run.save(folder / "copy")), expected)
    for query in (
        lambda rows: rows,
        lambda rows: rows.select(pl.len()),
        lambda rows: rows.head(50),
        lambda rows: rows.head(0),
        lambda rows: rows.tail(50).select("theta", "r"),
        lambda rows: rows.filter(pl.col("step") > 90).select("r").head(20),
        lambda rows: rows.head(60).filter(trajectory=1).select("E"),
    ):
        assert query(run.lazy()).collect().equals(query(expected.lazy()).collect())


class Began(Exception):
    pass


@pytest.fixture
def vast_machine(monkeypatch):
    """Room for anything, and work that stops as soon as it begins."""

    def begin(*_):
        raise Began

    monkeypatch.setattr(shutil, "disk_usage", lambda _: types.SimpleNamespace(free=1e15))
    monkeypatch.setattr(limits, "memory", lambda: 1e15)
    monkeypatch.setattr(pl, "get_index_type", lambda: pl.UInt32)
    monkeypatch.setattr(job, "drive", begin)


@pytest.mark.usefixtures("vast_machine")
def test_more_rows_than_polars_counts_are_announced_before_the_work(tmp_path):
    many = {"state": "1s", "steps": 2**32 - 1, "every": 1}
    with pytest.raises(ValueError, match=r"4,294,967,296 rows.*polars\[rt64\].*raise every"):
        pyatom.simulate(**many)
    with pytest.warns(UserWarning, match=r"polars\[rt64\]"), pytest.raises(Began):
        pyatom.simulate(**many, out=tmp_path)
    with pytest.warns(UserWarning, match=r"polars\[rt64\]"), pytest.raises(Began):
        pyatom.resume(tmp_path)


@pytest.mark.usefixtures("vast_machine")
@pytest.mark.parametrize(("rows", "index"), [(2**32 - 1, pl.UInt32), (2**32, pl.UInt64)])
def test_rows_that_polars_counts_are_not(rows, index, monkeypatch):
    monkeypatch.setattr(pl, "get_index_type", lambda: index)
    with pytest.raises(Began):
        pyatom.simulate("1s", steps=rows - 1, every=1)


@pytest.mark.usefixtures("many_checkpoints")
def test_rows_that_polars_would_miscount_are_not_handed_to_it(tmp_path, monkeypatch):
    run = pyatom.simulate(**SETTINGS, out=tmp_path)
    assert run.data.row_counts.sum() == run.trajectory.height
    monkeypatch.setitem(vars(run.data), "row_counts", np.array([2**32]))
    monkeypatch.setattr(pl, "get_index_type", lambda: pl.UInt32)
    with pytest.raises(ValueError, match=r"polars\[rt64\].*DuckDB"):
        run.lazy()


@pytest.mark.parametrize("failing", ["write_frame", "write_file"])
def test_a_full_disk_loses_neither_the_new_result_nor_the_old(failing, monkeypatch, tmp_path):
    old = inward(out=tmp_path)

    def full(path, *_, **__):
        raise pyatom.StorageError(f"{path} cannot be written (No space left on device)")

    with monkeypatch.context() as patch:
        patch.setattr(disk, failing, full)
        for write in (
            lambda: pyatom.simulate("1s", steps=9, out=tmp_path, overwrite=True),
            lambda: far().save(tmp_path, overwrite=True),
            lambda: far(out=tmp_path, overwrite=True),
        ):
            with pytest.raises(pyatom.StorageError, match="No space"):
                write()
            assert pyatom.load(tmp_path, verify=True).times.equals(old.times)
    if failing == "write_frame":
        assert pyatom.interrupted().times.equals(far().times)
    far(out=tmp_path, overwrite=True)
    assert not (tmp_path / ".replaced").exists()


@pytest.mark.filterwarnings("error::UserWarning", "ignore::pyatom.AccuracyWarning")
@pytest.mark.parametrize("kind", ["run", "scan"])
def test_a_file_that_a_live_writer_drops_is_not_damage(kind, tmp_path, monkeypatch):
    stored = tmp_path
    if kind == "run":
        pyatom.simulate("2p+1", steps=30, seed=1, start=[(1, 2, 3)], out=stored)
    else:
        pyatom.scan_cutoff("2s", [1, 10], [0.01, 0.02], 1.0, 2, out=stored)
    check, longer = manifest.Entry.require_size, 2 * pyatom.load(stored).settings.duration

    def write_meanwhile(*arguments):
        monkeypatch.undo()
        check(*arguments)
        pyatom.resume(stored, longer)

    monkeypatch.setattr(manifest.Entry, "require_size", write_meanwhile)
    assert manifest.verify(stored).matching
    assert pyatom.load(stored).settings.duration == longer


def test_a_full_disk_loses_nothing(tmp_path):
    """A limit on the size of files makes writes fail as a full disk does."""
    pytest.importorskip("resource", reason="Windows has no limit on the size of files")
    settings = SETTINGS | {"steps": 200_000, "every": 4}
    code = f"""
import resource, sys, pyatom
pyatom._storage.checkpoint.CHECKPOINT_SECONDS = 0
resource.setrlimit(resource.RLIMIT_FSIZE, (2_000_000, 2_000_000))
pyatom.simulate(**{settings}, out=sys.argv[1])
"""
    last_line = python(code, tmp_path).stderr.splitlines()[-1]
    assert "StorageError: could not write" in last_line
    assert ".parquet" in last_line
    assert "then resume" in last_line
    assert not pyatom.load(tmp_path).complete
    assert_same(pyatom.resume(tmp_path), pyatom.simulate(**settings))
