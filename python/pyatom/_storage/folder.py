"""The folder of a run or scan: its index, its tables, and the names of its files."""

import json
import os
import re
import shutil
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import polars as pl

from pyatom import _core
from pyatom._base import checks, limits
from pyatom._base.columns import NONE, Dimensions, describe
from pyatom._storage import files, lock, migrations
from pyatom._storage.files import StorageError as StorageError
from pyatom._storage.files import damaged as damaged
from pyatom._storage.files import reading as reading
from pyatom._storage.files import write_file as write_file
from pyatom._storage.lock import locked as locked

FORMAT = 4
INDEXES = {"run": "run.json", "scan": "scan.json", "passage": "passage.json", "paper": "paper.json"}
# The kinds that another result may replace.
RESULT_INDEXES = tuple(INDEXES[kind] for kind in ("run", "scan", "passage"))
# The subfolder in which a result waits while another replaces it.
REPLACED = ".replaced"
SCAN_TABLE = "table.parquet"
PathLike = str | os.PathLike[str]

_IGNORED = {
    *lock.NAMES,
    REPLACED,
    ".DS_Store",
    "Thumbs.db",
    "desktop.ini",
    *(name + files.PARTIAL for name in INDEXES.values()),
}
DATA_NAME = re.compile(
    r"(trajectory/part-\d+\.parquet|state/[a-z]+(-\d+)?\.npz"
    r"|(averages|running|histograms|table|times|outcomes)\.parquet)(\.partial)?"
)


def resolve(name: str, folder: object) -> Path:
    """Return an absolute path, so that a later change of directory does no harm."""
    if not isinstance(folder, str | os.PathLike):
        raise TypeError(f"{checks.shown(name, folder)} must be the path of a folder")
    if not os.fspath(folder) or "\0" in os.fspath(folder):
        raise ValueError(f"{checks.shown(name, folder)} is not a path: name a folder")
    return Path(os.path.expanduser(folder)).resolve()  # noqa: PTH111 (Path's raises on "~name")


def kind_of(folder: Path) -> str:
    """Return "run", "scan", "passage" or "paper"."""
    for kind, name in INDEXES.items():
        if (folder / name).is_file():
            return kind
    if (folder / REPLACED).is_dir():
        raise StorageError(
            f"{folder} was being overwritten when its writer was killed: the old result is in "
            f"{folder / REPLACED}"
        )
    if not folder.is_dir():
        raise StorageError(f"{folder} is not a folder: give the one that holds run.json")
    raise StorageError(f"{folder / 'run.json'} is missing: give a folder that pyatom wrote")


def has_result(folder: Path) -> bool:
    """Say whether a folder holds a run, a scan or a passage."""
    return any((folder / name).is_file() for name in RESULT_INDEXES)


def legs_of(folder: Path) -> list[Path]:
    """Return the folders of the steps that a scan has begun. A run has none."""
    if not (folder / INDEXES["scan"]).is_file():
        return []
    return sorted(leg for leg in folder.glob("dt-*") if (leg / INDEXES["run"]).is_file())


def _checksum(index: Mapping[str, Any]) -> int:
    """Sum what an index says, and not how it is laid out."""
    content = {key: value for key, value in index.items() if key != "checksum"}
    return zlib.crc32(json.dumps(content, sort_keys=True).encode())


def read_index(folder: Path, kind: str) -> dict[str, Any]:
    """Read run.json or its like in the present format, and refuse a format from the future."""
    path = folder / INDEXES[kind]
    with files.opened(path) as file:
        # From bytes, json detects the encoding and the mark that an editor may have saved it with.
        index: dict[str, Any] = json.load(file)
        if checks.integer("format", index["format"], 1) > FORMAT:
            raise StorageError(
                f"{path} has format version {index['format']}, newer than the {FORMAT} that "
                f"pyatom {_core.VERSION} reads: upgrade pyatom"
            )
        # One changed digit would otherwise resume as another run, and nobody would know.
        if index["checksum"] != _checksum(index):
            raise damaged(path, "is damaged or was edited (its checksum does not match)")
        migrations.upgrade(index, folder)
    return index


def write_index(folder: Path, kind: str, content: Mapping[str, Any]) -> None:
    """Write run.json or its like."""
    index = {"format": FORMAT, "pyatom": _core.VERSION, "kernel": _core.KERNEL_VERSION, **content}
    text = json.dumps(index | {"checksum": _checksum(index)}, indent=1, allow_nan=False) + "\n"
    write_file(folder / INDEXES[kind], lambda file: file.write(text.encode()))


def write_frame(
    path: Path,
    frame: pl.DataFrame,
    described: Mapping[str, str] | None = None,
    dimensions: Dimensions = NONE,
) -> None:
    """Write plain Parquet, with each column's unit in the metadata."""
    known = describe(frame.columns, dimensions)
    metadata = {"units": json.dumps(known | dict(described or {}))}
    # Brownian paths hardly compress, and trying would halve the speed of streaming them.
    compression: Any = "uncompressed" if "step" in frame.columns else "zstd"
    write_file(
        path, lambda file: frame.write_parquet(file, compression=compression, metadata=metadata)
    )


def data_names(folder: Path) -> list[str]:
    """Return the relative paths of the files in a folder that pyatom names as its data."""
    paths = (path for pattern in ("*", "trajectory/*", "state/*") for path in folder.glob(pattern))
    return [*filter(DATA_NAME.fullmatch, (path.relative_to(folder).as_posix() for path in paths))]


def require_unused(folder: Path, *, overwrite: bool = False) -> None:
    """Refuse a folder that holds anything, unless that is a result which is to be replaced."""
    if folder.exists() and not folder.is_dir():
        raise StorageError(f"{folder} is a file: choose a new or empty folder")
    if has_result(folder):
        if not overwrite:
            raise StorageError(
                f"{folder} already holds a {kind_of(folder)}: load or resume it, choose another "
                "folder, or replace it with overwrite=True (--overwrite)"
            )
    elif held := sorted({path.name for path in folder.glob("*")} - _IGNORED):
        raise StorageError(f"{folder} holds other data ({held[0]}): choose a new or empty folder")


def require_space(folder: Path, size: float) -> None:
    """Refuse rows that the disk cannot hold."""
    free = shutil.disk_usage(next(path for path in (folder, *folder.parents) if path.exists())).free
    if size > free:
        raise StorageError(
            f"the rows need {limits.size_text(size)} of disk space, but {folder} has "
            f"{limits.size_text(free)} free: raise every, choose fewer columns, or free some space"
        )
