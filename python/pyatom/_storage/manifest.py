"""The files that an index lists, with their sizes and checksums, and holding them to those."""

import contextlib
import os
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from pyatom._storage import files
from pyatom._storage import folder as disk


class Entry(NamedTuple):
    """What a file was when it was written."""

    size: int
    checksum: int | None  # None for data from format 1: a sum taken later would prove nothing

    @classmethod
    def of(cls, path: Path) -> "Entry":
        """Measure a file that has just been written, and so is still in the system's cache."""
        with files.opened(path) as file:
            checksum = _crc32(file)
            return cls(file.tell(), checksum)

    def require_size(self, path: Path, found: int) -> None:
        """Refuse a file of another size."""
        if found != self.size:
            raise disk.damaged(path, f"is truncated or changed ({found} bytes, not {self.size})")


def _crc32(file: BinaryIO) -> int:
    checksum = 0
    while block := file.read(1 << 20):
        checksum = zlib.crc32(block, checksum)
    return checksum


class Manifest:
    """The data files of a run, scan or passage, by their paths within its folder."""

    def __init__(self, folder: Path, kind: str, entries: Mapping[str, Entry] | None = None) -> None:
        self.folder, self.kind, self.entries = folder, kind, dict(entries or {})

    @classmethod
    def listed(cls, folder: Path, kind: str, index: Mapping[str, Any] | None = None) -> "Manifest":
        """Return the files that an index lists: by default, the one now in the folder."""
        index = index or disk.read_index(folder, kind)
        with disk.reading(folder / disk.INDEXES[kind]):
            sizes, checksums = index["files"], index["checksums"]
            if not all(map(disk.DATA_NAME.fullmatch, sizes)):
                raise ValueError("it lists a file that is no part of a run")
            return cls(folder, kind, {x: Entry(int(sizes[x]), checksums.get(x)) for x in sizes})

    def named(self, prefix: str) -> list[str]:
        """Return the names that begin so, in order."""
        return sorted(name for name in self.entries if name.startswith(prefix))

    @contextlib.contextmanager
    def checked(self, name: str) -> Iterator[BinaryIO]:
        """Open a file, and refuse it if it has changed."""
        path, entry = self.folder / name, self.entries[name]
        with files.opened(path) as file:
            entry.require_size(path, os.fstat(file.fileno()).st_size)
            if entry.checksum is not None and _crc32(file) != entry.checksum:
                raise disk.damaged(path, "is damaged (its checksum does not match)")
            file.seek(0)
            yield file

    def read_arrays(self, name: str) -> dict[str, Any]:
        """Return the arrays of a file, or none if it is not listed."""
        if name not in self.entries:
            return {}
        with self.checked(name) as file, np.load(file, allow_pickle=False) as stored:
            return dict(stored)

    def add_arrays(self, name: str, arrays: Mapping[str, Any]) -> None:
        """Write and list a file of arrays, unless it is listed already."""
        if name not in self.entries:
            disk.write_file(self.folder / name, lambda file: np.savez(file, **arrays))
            self.entries[name] = Entry.of(self.folder / name)

    def add_frame(self, name: str, *arguments: Any, **options: Any) -> None:
        """Write a table as `write_frame` does, and list it."""
        disk.write_frame(self.folder / name, *arguments, **options)
        self.entries[name] = Entry.of(self.folder / name)

    def commit(self, content: Mapping[str, Any]) -> None:
        """Write the index, which makes the listed files a result."""
        sizes = {name: size for name, (size, _) in self.entries.items()}
        sums = {name: crc for name, (_, crc) in self.entries.items() if crc is not None}
        disk.write_index(self.folder, self.kind, {**content, "files": sizes, "checksums": sums})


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


def verify(folder: Path, prefix: str = "") -> Verdict:
    """Read the files of a run or scan whose names begin so, and refuse any that has changed."""
    verdict, legs = Verdict(folder, [], []), [(leg, "run") for leg in disk.legs_of(folder)]
    for holder, kind in [(folder, disk.kind_of(folder)), *legs]:
        listed = Manifest.listed(holder, kind)
        for name in listed.named(prefix):
            entry = listed.entries[name]
            found = verdict.unchecked if entry.checksum is None else verdict.matching
            try:
                with listed.checked(name):
                    found.append(holder / name)
            except disk.StorageError:
                # A writer may have moved on and dropped the file; otherwise the damage is real.
                if Manifest.listed(holder, kind).entries.get(name) == entry:
                    raise
    return verdict


def rows_verified(folder: Path | None) -> bool:
    """Refuse damaged rows, and say whether checksums vouch for all. Rows in memory need none."""
    return folder is None or not verify(folder, "trajectory/").unchecked
