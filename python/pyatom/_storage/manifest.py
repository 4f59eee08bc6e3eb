"""The files that an index lists, with their sizes and checksums, and holding them to those."""

import os
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from pyatom._storage import files
from pyatom._storage import folder as disk


class Entry(NamedTuple):
    """What a file was when it was written."""

    size: int
    checksum: int | None  # None for data from format 1: a sum taken later would prove nothing

    @classmethod
    def of(cls, path: Path) -> "Entry":
        """Measure a file that has just been written, and so is still in the system's cache."""
        with disk.reading(path), files.open_to_read(path) as file:
            checksum = _crc32(file)
            return cls(file.tell(), checksum)

    def require_size(self, path: Path, found: int) -> None:
        """Refuse a file of another size."""
        if found != self.size:
            raise disk.damaged(path, f"is truncated or changed ({found} bytes, not {self.size})")

    def require_content(self, path: Path, file: BinaryIO) -> None:
        """Refuse an open file that has changed, and else leave it at its start."""
        self.require_size(path, os.fstat(file.fileno()).st_size)
        if self.checksum is not None and _crc32(file) != self.checksum:
            raise disk.damaged(path, "is damaged (its checksum does not match)")
        file.seek(0)


def _crc32(file: BinaryIO) -> int:
    checksum = 0
    while block := file.read(1 << 20):
        checksum = zlib.crc32(block, checksum)
    return checksum


def describe(entries: Mapping[str, Entry]) -> dict[str, dict[str, int]]:
    """Return the keys of an index that list its files."""
    return {
        "files": {name: size for name, (size, _) in entries.items()},
        "checksums": {name: crc for name, (_, crc) in entries.items() if crc is not None},
    }


def listed(index: Mapping[str, Any]) -> dict[str, Entry]:
    """Undo `describe`."""
    if not all(map(disk.is_data_name, index["files"])):
        raise ValueError("it lists a file that is no part of a run")
    checksums = index["checksums"]
    return {name: Entry(int(size), checksums.get(name)) for name, size in index["files"].items()}


def named(entries: Mapping[str, Entry], prefix: str) -> list[str]:
    """Return the names that begin so, in order."""
    return sorted(name for name in entries if name.startswith(prefix))


class Verdict(NamedTuple):
    """The files of a folder in which no damage was found."""

    folder: Path
    matching: list[Path]
    unchecked: list[Path]  # those that have no checksum

    def __str__(self) -> str:
        matching, unchecked = len(self.matching), len(self.unchecked)
        if not unchecked:
            return f"All {matching} files match their checksums."
        if not matching:
            return (
                f"{self.folder} has no checksums, as it comes from format 1: nothing is verified."
            )
        return (
            f"In {self.folder}, {matching} files match their checksums. The other {unchecked} "
            "come from format 1 and have no checksums, so they are not verified."
        )


def _listed_now(folder: Path, kind: str) -> dict[str, Entry]:
    index = disk.read_index(folder, kind)
    with disk.reading(folder / disk.INDEXES[kind]):
        return listed(index)


def verify(folder: Path, prefix: str = "") -> Verdict:
    """Read the files of a run or scan whose names begin so, and refuse any that has changed."""
    verdict, indexes = Verdict(folder, [], []), [(folder, disk.kind_of(folder))]
    indexes += [(leg, "run") for leg in disk.legs_of(folder)]
    for holder, kind in indexes:
        entries = _listed_now(holder, kind)
        for name in named(entries, prefix):
            path, entry = holder / name, entries[name]
            try:
                with disk.reading(path), files.open_to_read(path) as file:
                    entry.require_content(path, file)
            except disk.StorageError:
                # A writer may have moved on and dropped the file; otherwise the damage is real.
                if _listed_now(holder, kind).get(name) == entry:
                    raise
            else:
                (verdict.unchecked if entry.checksum is None else verdict.matching).append(path)
    return verdict


def rows_verified(folder: Path | None) -> bool:
    """Refuse damaged rows, and say whether checksums vouch for all. Rows in memory need none."""
    return folder is None or not verify(folder, "trajectory/").unchecked
