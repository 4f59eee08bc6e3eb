"""Reading stored rows, within what polars can name and count."""

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import polars as pl

from pyatom._storage import files


def uncountable(rows: int) -> str | None:
    """Say why the installed polars cannot take this many rows as one table, if it cannot."""
    if rows < 2**32 or pl.get_index_type() != pl.UInt32:
        return None
    return (
        f"{rows:,} rows are past the {2**32 - 1:,} that this build of polars can count: "
        'install its 64-bit build (pip install "polars[rt64]")'
    )


def read(path: Path, columns: list[str] | None = None) -> pl.DataFrame:
    """Read one part."""
    with files.opened(path) as file:
        return pl.read_parquet(file, columns=columns)


def scan(paths: Sequence[Path], rows: int) -> pl.LazyFrame:
    """Return the parts, which hold this many rows, as one table without reading them."""
    if problem := uncountable(rows):
        raise ValueError(f"{problem}, or read the files in {paths[0].parent} with DuckDB")
    # Polars takes paths as UTF-8, while a folder's name may be any bytes.
    if str(paths[0]).encode(errors="replace") == os.fsencode(paths[0]):
        return pl.scan_parquet(list(paths), glob=False, hive_partitioning=False)
    # Polars would take open files too, but a long run has more parts than may be open at once.
    schema = read(paths[0]).schema
    return pl.concat(pl.defer(partial(read, path), schema=schema) for path in paths)
