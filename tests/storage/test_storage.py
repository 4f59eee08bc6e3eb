"""Stored runs: whole, readable by others, never overwritten, and clear about damage."""

import json
import shutil

import duckdb
import numpy as np
import pandas
import polars as pl
import pyarrow.parquet
import pytest
from helpers import assert_same, before_task, central
from platforms import WINDOWS

import pyatom
from pyatom import StorageError

SETTINGS = {"state": "2p+1", "steps": 3000, "trajectories": 3, "seed": 1, "every": 7}


@pytest.fixture
def stored(tmp_path):
    pyatom.simulate(**SETTINGS, out=tmp_path / "run")
    return tmp_path / "run"


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"every": None, "start": (1, 2, 3)},
        {
            "state": pyatom.Superposition({"1s": 1, "2px": 0.3j}, Z=2),
            "start": np.ones((3, 3)),
            "diffusion": 0.5,
        },
        {"state": central(1, 1, -1), "method": "metropolis", "seed": 2**100},
        {"noise": np.full((3, 3000, 3), 0.1), "columns": ["x"]},
    ],
)
def test_saved_streamed_and_loaded_runs_are_the_same(changes, tmp_path):
    run = pyatom.simulate(**SETTINGS | changes)
    streamed = pyatom.simulate(**SETTINGS | changes, out=tmp_path / "streamed")
    for other in (
        streamed,
        *(pyatom.load(one.save(tmp_path / str(k))) for k, one in enumerate((run, streamed))),
    ):
        assert_same(other, run)
        assert other.settings == run.settings
        assert other.summary().equals(run.summary())


def test_extending_gives_the_longer_run(stored):
    longer = pyatom.simulate(**SETTINGS | {"steps": 20_000})
    for run in (
        pyatom.resume(stored, longer.settings.duration),
        pyatom.load(stored),
        pyatom.resume(stored),
    ):
        assert_same(run, longer, ("trajectory", "averages"))
        assert run.summary().equals(longer.summary())
    with pytest.raises(ValueError, match="new total"):
        pyatom.resume(stored, "1 as")


@pytest.mark.parametrize("name", ["my runs", "électron ψ", "run[1]*?", "~/a=b", "{x} $HOME"])
def test_awkward_paths_and_moving(name, tmp_path, monkeypatch):
    if WINDOWS and "*" in name:
        pytest.skip("Windows refuses such names")
    monkeypatch.setenv("USERPROFILE" if WINDOWS else "HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    run, expected = pyatom.simulate(**SETTINGS, out=name), pyatom.simulate(**SETTINGS)
    assert run.folder == tmp_path.resolve() / name.removeprefix("~/")
    assert run.lazy().collect().equals(expected.trajectory)
    assert_same(pyatom.load(shutil.move(run.folder, tmp_path / "moved [2]")), expected)


def test_other_programs_read_the_files(stored):
    run, parts = pyatom.load(stored), str(stored / "trajectory" / "*.parquet")
    assert pl.scan_parquet(parts).collect().equals(run.trajectory)
    np.testing.assert_array_equal(
        pandas.read_parquet(stored / "trajectory")["r"], run.trajectory["r"]
    )
    assert duckdb.execute("select count(*), max(r) from read_parquet(?)", [parts]).fetchone() == (
        run.trajectory.height,
        run.trajectory["r"].max(),
    )
    for name in ("averages", "running", "histograms"):
        assert pl.from_pandas(pandas.read_parquet(stored / f"{name}.parquet")).equals(
            getattr(run, name)
        )
    assert (
        json.loads(pyarrow.parquet.read_metadata(stored / "averages.parquet").metadata[b"units"])[
            "E"
        ]
        == "Eh"
    )


def test_nothing_is_overwritten_unasked(stored, tmp_path):
    run = pyatom.simulate("1s", steps=10)
    with pytest.raises(StorageError, match="already holds a run.*overwrite"):
        run.save(stored)
    assert pyatom.load(stored).state.name == "2p+1"
    (stored / "notes.txt").write_text("mine")
    assert_same(pyatom.load(run.save(stored, overwrite=True)), run)
    assert (stored / "notes.txt").read_text() == "mine"
    assert_same(pyatom.load(pyatom.load(stored).save(stored, overwrite=True)), run)

    for target, message in (
        (tmp_path, "other data"),
        (stored / "notes.txt", "is a file"),
        (stored / "notes.txt" / "x", "cannot write"),
    ):
        with pytest.raises(StorageError, match=message):
            pyatom.simulate("1s", steps=10, out=target, overwrite=True)
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


def test_a_replaced_run_does_not_read_its_successors_rows(stored):
    old = pyatom.load(stored)
    pyatom.simulate(**SETTINGS | {"seed": 2}, out=stored, overwrite=True)
    for read in (old.lazy, lambda: old.trajectory):
        with pytest.raises(StorageError, match="another run"):
            read()


def test_a_second_writer_is_refused(stored):
    def meanwhile():
        for write in (
            lambda: pyatom.resume(stored, "1 fs"),
            lambda: pyatom.simulate("1s", steps=1, out=stored, overwrite=True),
        ):
            with pytest.raises(StorageError, match="being written"):
                write()
        assert pyatom.load(stored).steps_done == 3000

    with before_task(meanwhile) as executor:
        assert pyatom.resume(stored, "40 as", executor=executor).steps_done == 4000


@pytest.mark.parametrize(
    "pattern", ["trajectory/*", "state/walkers*", "state/history*", "averages.parquet", "run.json"]
)
@pytest.mark.parametrize(
    "harm",
    [lambda path: path.unlink(), lambda path: path.write_bytes(path.read_bytes()[:-30])],
    ids=["missing", "truncated"],
)
def test_damage_names_the_file_and_a_remedy(stored, pattern, harm):
    path = next(stored.glob(pattern))
    harm(path)
    for call in (pyatom.load, pyatom.resume):
        with pytest.raises(StorageError, match=f"{path.name}.*(restore|give)"):
            call(stored)


def test_a_garbled_part_is_named_when_read(stored):
    path = next(stored.glob("trajectory/*"))
    path.write_bytes(bytes(path.stat().st_size))
    run = pyatom.load(stored)
    with pytest.raises(StorageError, match=path.name):
        _ = run.trajectory


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda index: index.update(format=99), "format version 99.*upgrade"),
        (lambda index: index.pop("settings"), "run.json is damaged"),
        (lambda index: index["settings"].update(trajectories=4), "run.json is damaged"),
        (lambda index: index["settings"].update(seed=2), "run.json is damaged"),
        (lambda index: index["settings"].update(dt="soon"), "run.json is damaged"),
        (lambda index: index["files"].update({"../other": 1}), "run.json is damaged"),
        (
            lambda index: index["files"].pop("trajectory/part-00000000.parquet"),
            "run.json is damaged",
        ),
    ],
)
def test_an_edited_index_is_refused(stored, edit, message):
    index = json.loads((stored / "run.json").read_text())
    edit(index)
    (stored / "run.json").write_text(json.dumps(index))
    with pytest.raises(StorageError, match=message):
        pyatom.resume(stored, "1 fs")


def test_an_index_saved_again_by_an_editor_still_opens(stored):
    text = json.dumps(json.loads((stored / "run.json").read_text()), indent=4, sort_keys=True)
    (stored / "run.json").write_text(text, encoding="utf-8-sig", newline="\r\n")
    assert pyatom.load(stored).complete


def test_rows_beyond_the_disk_are_refused_at_once(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: shutil._ntuple_diskusage(9000, 8000, 1000))
    with pytest.raises(StorageError, match="disk space.*raise every"):
        pyatom.simulate(**SETTINGS, out=tmp_path / "new")
    assert not (tmp_path / "new").exists()
