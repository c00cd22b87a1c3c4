"""Pairs the rows of a mapping's columns, each of which may have an index of its own."""

import contextlib
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ..errors import DataWarning, warn
from .conversion import as_array
from .labels import is_xarray
from .tables import index_of


def _index(column: Any) -> Any:
    """The pandas index of a series or of a flat `DataArray`, or None."""
    if getattr(column, "ndim", None) != 1:
        return None
    if is_xarray(column):
        return getattr(column, "indexes", {}).get(column.dims[0])
    return index_of(column)


def _share_rows(one: Any, other: Any) -> bool:
    """The labels of two different xarray dimensions have nothing to do with each other."""
    return not (is_xarray(one) and is_xarray(other)) or one.dims == other.dims


def _positions(index: Any, wanted: Any) -> Any:
    """Where each of `wanted` is in `index`; None unless they hold the same labels, once each."""
    if index.nlevels != wanted.nlevels or getattr(index, "is_overlapping", False):
        return None
    if index.nlevels > 1 and len({*index.names} & {*wanted.names}) == index.nlevels:
        index = index.reorder_levels(wanted.names)
    with contextlib.suppress(TypeError, ValueError):
        positions = index.get_indexer(wanted) if index.is_unique else None
        if positions is not None and np.array_equal(np.sort(positions), np.arange(len(index))):
            return positions
    return None


def paired(table: Any, names: Collection[Any] | None, label: str) -> Any:
    """A mapping with its columns `names`, or all, in the row order of the first that has an index.

    Any other table, and a mapping whose indexes agree, is returned as it is.
    """
    if not isinstance(table, Mapping):
        return table
    columns = {name: table[name] for name in table if names is None or name in names}
    indexes = {name: i for name, c in columns.items() if (i := _index(c)) is not None}
    leaders = {
        name: next(first for first in indexes if _share_rows(columns[first], columns[name]))
        for name in indexes
    }
    astray = [name for name in indexes if not indexes[name].equals(indexes[leaders[name]])]
    if not astray:
        return table
    bare = {name: as_array(c, label) for name, c in columns.items() if name not in indexes}
    if len({c.shape for c in (columns | bare).values()}) > 1:
        return table  # These are not the columns of one table, which the caller deals with.
    moved = []
    for name in astray:
        column, leader = columns[name], leaders[name]
        if (positions := _positions(indexes[name], indexes[leader])) is None:
            warn(
                f"in {label}, the indexes of {leader!r} and {name!r} do not hold the same labels "
                f"once each, so {name!r} is read by position; give them one index to have them "
                "aligned, or pass NumPy arrays if the positions are right",
                DataWarning,
            )
            columns[name] = as_array(column, f"column {name!r}")
        else:
            columns[name] = column[positions] if is_xarray(column) else column.iloc[positions]
            moved.append(name)
    if moved and bare:
        warn(
            f"in {label}, {moved[0]!r} and {leaders[moved[0]]!r} are in different orders and "
            f"{next(iter(bare))!r} has no index, so it is read by position, in the order of "
            f"{leaders[moved[0]]!r}; give it an index too, or put all the columns in one order",
            DataWarning,
        )
    return columns | {name: table[name] for name in table if name not in columns}
