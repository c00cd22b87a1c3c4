"""Columns by name, from any kind of table."""

from typing import Any

import numpy as np


def is_table(value: Any) -> bool:
    """Whether `value` is a pandas or polars frame, a structured array or a mapping of columns."""
    if isinstance(value, np.ndarray):
        return value.dtype.names is not None
    return hasattr(value, "columns") or (hasattr(value, "keys") and not hasattr(value, "dtype"))


def column_names(table: Any) -> list[Any]:
    if isinstance(table, np.ndarray):
        return list(table.dtype.names or ())
    return list(table.columns if hasattr(table, "columns") else table.keys())


def is_index(value: Any) -> bool:
    """Whether `value` is a pandas `Index` or `MultiIndex`."""
    return hasattr(type(value), "get_level_values")


def index_of(value: Any) -> Any:
    """The index of a pandas series or frame, or None."""
    index = value.index if hasattr(type(value), "iloc") else None
    return index if is_index(index) else None


def index_columns(index: Any) -> dict[Any, Any]:
    """Each level of a pandas index by its name, or without one by its position."""
    names = [i if name is None else name for i, name in enumerate(index.names)]
    return {name: index.get_level_values(i) for i, name in enumerate(names)}


def index_names(table: Any) -> list[Any]:
    """The columns that a frame keeps in its index, or an xarray `Dataset` in its coordinates."""
    index = index_of(table)
    names = getattr(table, "coords", ()) if index is None else index.names
    return [name for name in names if isinstance(name, str) and name not in column_names(table)]


def has_columns(table: Any, names: tuple[str, ...]) -> bool:
    return is_table(table) and set(names) <= {*column_names(table), *index_names(table)}


def column_of(table: Any, name: Any) -> Any:
    if (index := index_of(table)) is not None and name in index_names(table):
        return index.get_level_values(name)
    return table[name]
