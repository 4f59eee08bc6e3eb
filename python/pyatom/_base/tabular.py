"""Columns by name, from polars, pandas, a dict or any other table that a user may hold."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

import polars as pl

from pyatom._base import fork


class Table(NamedTuple):
    """The names of a table's columns, and a function that fetches some of them."""

    names: list[Hashable]
    fetch: Callable[[list[Any]], list[Any]]


def table(name: str, value: Any) -> Table | None:
    """Return a view of anything that has named columns, or else None."""
    if isinstance(value, pl.DataFrame):
        return Table(list(value.columns), lambda keys: [*map(value.get_column, keys)])
    if isinstance(value, pl.LazyFrame):
        fork.refuse_if_unsafe()
        # One query for all the columns, whose rows could otherwise come in different orders.
        lazy = value.lazy()
        columns = lazy.collect_schema().names()
        return Table(
            list(columns),
            lambda keys: lazy.select(pl.nth([*map(columns.index, keys)])).collect().get_columns(),
        )
    if hasattr(value, "reset_index") and hasattr(value, "columns"):  # a pandas frame
        levels = [key for key in value.index.names if key is not None and key not in value.columns]
        value = value.reset_index(levels) if levels and not _unnamed(value.columns) else value
        names = value.columns
    elif isinstance(value, Mapping):
        names = value.keys()
    elif hasattr(value, "reset_index"):  # a pandas series, which may be a row of a frame
        names = value.index if all(isinstance(key, str) for key in value.index) else None
    else:  # astropy, Arrow and NumPy's records
        names = getattr(value, "colnames", None) or getattr(value, "column_names", None)
        names = names or getattr(getattr(value, "dtype", None), "names", None)
    if names is None:
        return None
    if len(set(names)) < len(names):
        raise ValueError(f"{name} has two columns of one name: keep one of them")
    return Table(list(names), lambda keys: [value[key] for key in keys])


def _unnamed(names: Any) -> bool:
    return all(str(key) in (f"{place}", f"column_{place}") for place, key in enumerate(names))


def is_unnamed(found: Table) -> bool:
    """Say whether the columns have only the numbers that pandas or polars gave them."""
    return bool(found.names) and _unnamed(found.names)
