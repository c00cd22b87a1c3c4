"""The labels along a list of slices, each of which carries the level that it was cut at."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .axes import Axes
from .conversion import as_array
from .labels import Dimension, dimensions_of, is_xarray
from .tables import index_of


def _first_leaf(values: Any) -> Any:
    while isinstance(values, (list, tuple)) and values:
        values = values[0]
    return values


def is_slices(values: Any) -> bool:
    """Whether `values` is a list of labelled arrays, or of lists of them."""
    leaf = _first_leaf(values)
    return leaf is not values and (is_xarray(leaf) or bool(dimensions_of(leaf)))


def _by_coordinates(slices: Sequence[Any], axes: Axes) -> Dimension:
    """xarray keeps the level as a scalar coordinate. One that never varies is something else."""
    leaves = [_first_leaf(item) for item in slices]
    if not all(is_xarray(leaf) and hasattr(leaf, "coords") for leaf in leaves):
        return Dimension(None)
    scalars = [{str(k): c.values for k, c in leaf.coords.items() if not c.dims} for leaf in leaves]
    shared = [key for key in scalars[0] if all(key in own for own in scalars)]
    columns = {key: as_array([own[key][()] for own in scalars], key) for key in shared}
    varying = {key: c for key, c in columns.items() if len(set(map(str, c))) > 1}
    known = [*(axis.rows.name for axis in axes if axis.rows is not None), *axes.names]
    name = next((key for key in (*known, *varying) if key in varying), None)
    return Dimension(None) if name is None else Dimension(name, varying[name], varying)


def _by_names(slices: Sequence[Any], axes: Axes) -> Dimension:
    """pandas keeps the level as the name of a series, but not the name of the index it was in."""
    names = [item.name for item in slices]
    if any(name is None for name in names) or len(set(names)) < 2:
        return Dimension(None)
    if any(isinstance(name, tuple) for name in names):  # Rows of a MultiIndex.
        if len({len(name) if isinstance(name, tuple) else 0 for name in names}) > 1:
            return Dimension(None)
        columns = dict(enumerate(map(list, zip(*names, strict=True))))
        return Dimension(None, np.fromiter(names, object, len(names)), columns)
    index = as_array(names, "the names of the series")
    for rows in (axis.rows for axis in axes):
        if rows is None or rows.labels is None or rows.labels.dtype.kind != "U":
            continue
        if set(rows.labels.tolist()) & set(names):
            return Dimension(rows.name, index, {0: index})
    return Dimension(None, index, {0: index})


def dimension_along(slices: Sequence[Any], axes: Axes) -> Dimension:
    """The dimension that a list of slices runs along."""
    if all(index_of(item) is not None and item.ndim == 1 for item in slices):
        return _by_names(slices, axes)
    return _by_coordinates(slices, axes)
