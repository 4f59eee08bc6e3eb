"""Taking a folder for a new result, without losing the old one if the writing fails."""

import contextlib
import functools
import time
from collections.abc import Iterator
from pathlib import Path

from pyatom._storage import files, lock
from pyatom._storage import folder as disk

# New work that has taken longer than this is worth more than the result that it was to replace.
_WORTH_KEEPING_SECONDS = 60.0


def _stored_names(folder: Path) -> list[str]:
    """Return the relative paths of a result's files, with each index before what it lists."""
    names = [name for name in disk.RESULT_INDEXES if (folder / name).is_file()]
    names += disk.data_names(folder)
    for leg in disk.legs_of(folder):
        names += [f"{leg.name}/{name}" for name in _stored_names(leg)]
    return names


def _remove_empty(folder: Path, names: list[str]) -> None:
    for parent in sorted({part for name in names for part in Path(name).parents}, reverse=True):
        with contextlib.suppress(OSError):
            if parent.name or folder.name == disk.REPLACED:
                (folder / parent).rmdir()


def _remove(folder: Path) -> None:
    names = _stored_names(folder)
    for name in reversed(names):
        files.remove(folder / name)
    _remove_empty(folder, [*names, "trajectory/part", "state/part"])


def _move(source: Path, target: Path, names: list[str]) -> None:
    for name in names:
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        files.patiently(functools.partial((source / name).replace, target / name))
    _remove_empty(source, names)


def _bring_back(folder: Path) -> None:
    aside = folder / disk.REPLACED
    _move(aside, folder, _stored_names(aside)[::-1])


def discard_replaced(folder: Path) -> None:
    """Remove the result that was set aside, now that the new one stands."""
    _remove(folder / disk.REPLACED)


@contextlib.contextmanager
def claimed(folder: Path, *, overwrite: bool) -> Iterator[None]:
    """Lock a folder for a new result. An old one waits in a subfolder until that is written."""
    if not (folder / lock.LOCK).exists():
        # Checked first as well, so as to leave no lock file among someone else's data.
        disk.require_unused(folder, overwrite=overwrite)
    with lock.locked(folder):
        aside, began = folder / disk.REPLACED, time.monotonic()
        if not disk.has_result(folder):
            # A writer may have been killed before its first index.
            _bring_back(folder)
        disk.require_unused(folder, overwrite=overwrite)
        discard_replaced(folder)
        _move(folder, aside, _stored_names(folder))
        try:
            yield
        except BaseException as error:
            unwritten = isinstance(error, Exception) and not getattr(error, "checkpointed", False)
            if not disk.has_result(aside):
                raise
            if disk.has_result(folder) and not unwritten:
                discard_replaced(folder)
            elif disk.has_result(folder) and time.monotonic() - began > _WORTH_KEEPING_SECONDS:
                error.add_note(f"The result that was to be replaced is kept in {aside}.")
            else:
                _remove(folder)
                _bring_back(folder)
                error.add_note(f"{folder} still holds the result that was to be replaced.")
            raise
        discard_replaced(folder)
