"""Reading stored rows, within what polars can name and count."""

import os
from collections.abc import Iterator, Sequence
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


def _polars_can_name(path: Path) -> bool:
    """Polars takes paths as UTF-8, while a folder's name may be any bytes."""
    try:
        return str(path).encode() == os.fsencode(path)
    except UnicodeEncodeError:
        return False


def read(path: Path, columns: list[str] | None = None) -> pl.DataFrame:
    """Read one part."""
    with files.reading(path), files.open_to_read(path) as file:
        source = path if _polars_can_name(path) else file
        return pl.read_parquet(source, columns=columns, glob=False, hive_partitioning=False)


def scan(paths: Sequence[Path], rows: int) -> pl.LazyFrame:
    """Return the parts, which hold this many rows, as one table without reading them."""
    if problem := uncountable(rows):
        raise ValueError(f"{problem}, or read the files in {paths[0].parent} with DuckDB")
    if _polars_can_name(paths[0]):
        return pl.scan_parquet(list(paths), glob=False, hive_partitioning=False)

    # Polars would take open files too, but a long run has more parts than may be open at once.
    def source(
        columns: list[str] | None, predicate: pl.Expr | None, limit: int | None, _: int | None
    ) -> Iterator[pl.DataFrame]:
        left = rows if limit is None else limit
        for path in paths:
            part = read(path, columns).head(left)
            yield part if predicate is None else part.filter(predicate)
            if limit is not None and (left := left - part.height) == 0:
                return

    with files.reading(paths[0]), files.open_to_read(paths[0]) as file:
        schema = pl.read_parquet_schema(file)
    return pl.io.plugins.register_io_source(source, schema=schema)
