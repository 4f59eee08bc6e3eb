"""The check of the path to which a movie or a view is written."""

from collections.abc import Collection
from pathlib import Path

from pyatom._base import checks
from pyatom._storage import folder as disk


def read(path: disk.PathLike, suffixes: Collection[str], *, overwrite: bool) -> Path:
    """Return a path with one of these endings, which is free or may be replaced."""
    target = disk.resolve("path", path)
    if target.suffix.lower() not in suffixes:
        raise ValueError(f"{checks.shown('path', target.name)} must end in {' or '.join(suffixes)}")
    if not checks.flag("overwrite", overwrite) and target.exists():
        raise disk.StorageError(
            f"{target} exists: choose another name, or replace it with overwrite=True (--overwrite)"
        )
    return target
