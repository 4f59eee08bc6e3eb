"""A changed byte is noticed, and what has no checksum is neither vouched for nor blamed."""

import json
import shutil
import zlib

import pytest
from helpers import DATA, assert_same

import pyatom
from pyatom import StorageError
from pyatom._storage import manifest

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::pyatom.AccuracyWarning")


@pytest.fixture(params=["run", "scan"])
def stored(request, tmp_path):
    if request.param == "run":
        pyatom.simulate("2p+1", steps=30, seed=1, start=[(1, 2, 3)], out=tmp_path)
    else:
        pyatom.scan_cutoff("2s", [1, 10], [0.01, 0.02], 1.0, 2, out=tmp_path)
    return tmp_path


def data_files(folder):
    return sorted(path for path in folder.rglob("*") if path.suffix in (".npz", ".parquet"))


def flip(path, position):
    content = bytearray(path.read_bytes())
    content[position] ^= 1
    path.write_bytes(content)


def test_a_changed_byte_in_any_file_is_noticed(stored):
    assert sorted(manifest.verify(stored).matching) == data_files(stored)
    for path in data_files(stored):
        # Byte 10 of an archive is a time, which its own checksums leave out.
        for position in (10, path.stat().st_size // 2, -1):
            flip(path, position)
            calls = [lambda folder: pyatom.load(folder, verify=True)]
            if path.suffix == ".npz":
                calls += [pyatom.load, pyatom.resume]
            for call in calls:
                with pytest.raises(StorageError, match=f"{path.name} is damaged.*restore"):
                    call(stored)
            flip(path, position)
    assert pyatom.load(stored, verify=True).complete


def test_checksums_are_plain_crc_32_and_outlast_extending(stored):
    pyatom.resume(stored, 2 * pyatom.load(stored).settings.duration)
    found = {
        index.parent / name: checksum
        for index in stored.rglob("*.json")
        for name, checksum in json.loads(index.read_text())["checksums"].items()
    }
    assert found == {path: zlib.crc32(path.read_bytes()) for path in data_files(stored)}


def test_a_file_that_a_live_writer_drops_is_not_damage(stored, monkeypatch):
    check, longer = manifest.Entry.require_size, 2 * pyatom.load(stored).settings.duration

    def write_meanwhile(*arguments):
        monkeypatch.undo()
        check(*arguments)
        pyatom.resume(stored, longer)

    monkeypatch.setattr(manifest.Entry, "require_size", write_meanwhile)
    assert manifest.verify(stored).matching
    assert pyatom.load(stored).settings.duration == longer


def test_saving_does_not_give_damaged_rows_a_new_checksum(tmp_path):
    run = pyatom.simulate("1s", steps=3000, seed=1, out=tmp_path / "run")
    copy = run.save(tmp_path / "copy")
    part = max(run.folder.glob("trajectory/*"))
    flip(part, part.stat().st_size // 2)
    with pytest.raises(StorageError, match=f"{part.name} is damaged"):
        run.save(copy, overwrite=True)
    assert pyatom.load(copy, verify=True).complete


@pytest.mark.parametrize("name", ["run", "scan"])
def test_format_1_says_that_it_has_no_checksums(name):
    with pytest.warns(UserWarning, match="has no checksums"):
        assert pyatom.load(DATA / "format-1" / name, verify=True).complete


def test_what_comes_from_format_1_stays_unverified(tmp_path):
    folder = shutil.copytree(DATA / "format-1" / "unfinished-run", tmp_path / "run")
    old = {*folder.glob("trajectory/*"), *folder.glob("state/history*")}
    run = pyatom.resume(folder)
    verdict = manifest.verify(folder)
    assert (set(verdict.unchecked), set(verdict.matching)) == (old, set(data_files(folder)) - old)
    with pytest.warns(UserWarning, match=f"other {len(old)} come from format 1"):
        assert_same(pyatom.load(folder, verify=True), run)

    copy = run.save(tmp_path / "copy")
    assert manifest.verify(copy).unchecked == sorted(copy.glob("trajectory/*"))
    flip(new := max(folder.glob("trajectory/*")), 100)
    with pytest.raises(StorageError, match=new.name):
        pyatom.load(folder, verify=True)


def test_verify_is_a_flag(stored):
    with pytest.raises(TypeError, match="verify='no'"):
        pyatom.load(stored, verify="no")
