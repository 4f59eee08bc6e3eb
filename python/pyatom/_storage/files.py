"""Single files that appear whole or not at all, on every system, and the errors they give."""

import contextlib
import os
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO, TypeVar

import polars as pl

if sys.platform != "win32":
    import fcntl

PARTIAL = ".partial"
# Windows neither replaces nor removes a file that is open, nor opens one that is being replaced.
PATIENCE_SECONDS = 30.0
_CHECKPOINTED = (".json", ".npz", ".parquet", PARTIAL)

_Result = TypeVar("_Result")


class StorageError(OSError, ValueError):
    """A stored run cannot be written or read. The message names the file and the remedy."""

    # Tracebacks then show the name to catch it by.
    __module__ = "pyatom"


def damaged(path: Path, problem: str) -> StorageError:
    """Return the error for a file that is not as it was written."""
    return StorageError(
        f"{path} {problem}: restore it from a copy, or run again with the same settings and seed"
    )


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Blame any failure to understand a file on that file."""
    try:
        yield
    except (StorageError, MemoryError):
        raise
    except FileNotFoundError:
        raise damaged(path, "is missing") from None
    except PermissionError:
        raise StorageError(f"{path} may not be read: change its permissions") from None
    except (Exception, pl.exceptions.PanicException) as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        raise damaged(path, f"is damaged ({cause})") from error


def _may_be_held(error: BaseException) -> bool:
    return sys.platform == "win32" and isinstance(error, PermissionError)


def patiently(action: Callable[[], _Result]) -> _Result:
    """Do something to a file, waiting for a while if another program holds it."""
    deadline, pause = time.monotonic() + PATIENCE_SECONDS, 0.001
    while True:
        try:
            return action()
        except OSError as error:
            if not _may_be_held(error) or time.monotonic() > deadline:
                raise
        time.sleep(pause)
        pause = min(2 * pause, 0.1)


@contextlib.contextmanager
def opened(path: Path) -> Iterator[BinaryIO]:
    """Open a file that a writer may be replacing, and blame it for any failure to read it."""
    with reading(path), patiently(lambda: path.open("rb")) as file:
        yield file


def sync(descriptor: int) -> None:
    """Return once what was written would outlast a power cut."""
    # On macOS, fsync leaves the data in the drive's cache. Some file systems offer nothing better.
    if sys.platform == "darwin":
        with contextlib.suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def _sync_directory(directory: Path) -> None:
    # Not every system can open a directory, and then a rename is as safe as it gets.
    with contextlib.suppress(OSError):
        descriptor = os.open(directory, os.O_RDONLY)
        try:
            sync(descriptor)
        finally:
            os.close(descriptor)


def make_directory(directory: Path) -> None:
    """Make a directory and its parents. Its name must be on the disk before an index names it."""
    missing = [path for path in (directory, *directory.parents) if not path.exists()]
    directory.mkdir(parents=True, exist_ok=True)
    for path in missing:
        _sync_directory(path.parent)


def _failure(verb: str, path: Path, error: BaseException) -> StorageError:
    remedy = "free some disk space or move the folder"
    if _may_be_held(error):
        remedy = "close the program that has it open"
    elif isinstance(error, PermissionError):
        remedy = "change the folder's permissions"
    # Movies, pages and passages are written here too, and have no checkpoint.
    if any((folder / "run.json").exists() for folder in path.parents[:2]) and (
        path.suffix in _CHECKPOINTED
    ):
        remedy += ", then resume; all up to the last checkpoint is kept"
    cause = getattr(error, "strerror", None) or error
    return StorageError(f"could not {verb} {path} ({cause}): {remedy}")


def write_file(path: Path, write: Callable[[BinaryIO], object]) -> None:
    """Write under another name, flush to the disk, then rename."""
    partial = path.with_name(path.name + PARTIAL)
    try:
        make_directory(path.parent)
        with partial.open("wb") as file:
            write(file)
            file.flush()
            sync(file.fileno())
        patiently(lambda: partial.replace(path))
    except BaseException as error:
        with contextlib.suppress(OSError):
            partial.unlink()
        if isinstance(error, OSError | pl.exceptions.PolarsError):
            raise _failure("write", path, error) from error
        raise
    _sync_directory(path.parent)


def remove(path: Path) -> None:
    """Remove a file, if it is there."""
    try:
        patiently(lambda: path.unlink(missing_ok=True))
    except OSError as error:
        raise _failure("remove", path, error) from error
