"""The folder of a passage from format 2, which holds its times and no walkers to go on from."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from pyatom._base.checks import Floats
from pyatom._storage import files, manifest, parts
from pyatom._storage import folder as disk
from pyatom._storage.stored import INPUTS

_TIMES = "times.parquet"


def has_only_times(folder: Path) -> bool:
    """Say whether a passage's folder is of this kind."""
    return "followed" in disk.read_index(folder, "passage")


def write(
    folder: Path,
    content: Mapping[str, Any],
    arrays: Mapping[str, Any],
    times: pl.DataFrame,
    dimensions: Mapping[str, str],
) -> None:
    """Write the data, and then the index that makes them a result."""
    disk.write_frame(folder / _TIMES, times, dimensions=dimensions)
    disk.write_file(folder / INPUTS, lambda file: np.savez(file, **arrays))
    entries = {name: manifest.Entry.of(folder / name) for name in (_TIMES, INPUTS)}
    disk.write_index(folder, "passage", {**content, **manifest.describe(entries)})


def read(folder: Path) -> tuple[dict[str, Any], dict[str, Floats], pl.DataFrame]:
    """Return the index, the arrays and the times, all of which match their checksums."""
    index = disk.read_index(folder, "passage")
    manifest.verify(folder)
    with (
        disk.reading(folder / INPUTS),
        files.open_to_read(folder / INPUTS) as file,
        np.load(file, allow_pickle=False) as arrays,
    ):
        return index, dict(arrays), parts.read(folder / _TIMES)
