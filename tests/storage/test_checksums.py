"""A changed byte is noticed, and what has no checksum is neither vouched for nor blamed."""

import json
import shutil
import zlib

import pytest
from click.testing import CliRunner
from helpers import DATA, assert_same, index_of

import pyatom
from pyatom import StorageError, cli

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


def without_checksums(folder):
    return set(data_files(folder)) - {folder / name for name in index_of(folder)["checksums"]}


def flip(path, position):
    content = bytearray(path.read_bytes())
    content[position] ^= 1
    path.write_bytes(content)


def test_a_changed_byte_in_any_file_is_noticed(stored):
    shown = CliRunner().invoke(cli.commands, ["show", str(stored), "--verify"]).output
    assert shown.endswith(f"All {len(data_files(stored))} files match their checksums.\n")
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
    assert without_checksums(folder) == old
    verdict = (
        f" {len(data_files(folder)) - len(old)} files match .* other {len(old)} come from format 1"
    )
    with pytest.warns(UserWarning, match=verdict):
        assert_same(pyatom.load(folder, verify=True), run)

    copy = run.save(tmp_path / "copy")
    rows = set(copy.glob("trajectory/*"))
    assert without_checksums(copy) == rows
    with pytest.warns(UserWarning, match=f"other {len(rows)} come from format 1"):
        pyatom.load(copy, verify=True)
    flip(new := max(folder.glob("trajectory/*")), 100)
    with pytest.raises(StorageError, match=new.name):
        pyatom.load(folder, verify=True)


def test_verify_is_a_flag(stored):
    with pytest.raises(TypeError, match="verify='no'"):
        pyatom.load(stored, verify="no")
