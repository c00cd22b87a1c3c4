"""The labels that pandas, xarray and netCDF put on the dimensions of an array."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .conversion import as_array
from .tables import column_names, index_columns, index_of, is_table


@dataclass(frozen=True, eq=False)
class Rows:
    """The name of the dimension that a factor's levels were given along, and its labels."""

    name: str | None
    labels: NDArray[Any] | None  # Of numbers, times or text, never of objects.


@dataclass(frozen=True, eq=False)
class Dimension:
    """One dimension of a labelled array.

    Attributes:
        name: None for an index without one.
        index: Its own labels, or None.
        coordinates: Every column of labels that lies along it, by name.
    """

    name: str | None
    index: Any = None
    coordinates: dict[Any, Any] = field(default_factory=dict)

    def rows(self) -> Rows:
        if self.index is None:
            return Rows(self.name, None)
        labels = as_array(self.index, "the index")
        if labels.dtype.kind not in "iufMmU":
            return Rows(self.name, np.array([str(label) for label in labels.flat], str))
        return Rows(self.name, labels.copy())


def is_xarray(values: Any) -> bool:
    """Whether `values` is a `DataArray` or an xarray `Variable`."""
    return hasattr(values, "get_axis_num")


def _of_index(index: Any) -> Dimension:
    return Dimension(None if index.name is None else str(index.name), index, index_columns(index))


def _of_xarray(array: Any, dim: Any) -> Dimension:
    along = {str(key): c for key, c in getattr(array, "coords", {}).items() if c.dims == (dim,)}
    return Dimension(str(dim), along.get(str(dim)), along)


def _of_netcdf(variable: Any, dim: str) -> Dimension:
    own = variable.group().variables.get(dim)
    if own is None or own.dimensions != (dim,):
        return Dimension(dim)
    return Dimension(dim, own, {dim: own})


def dimensions_of(values: Any) -> list[Dimension]:
    """The dimensions of an array that has labels; none if it has not."""
    if isinstance(values, (np.ndarray, list, tuple)):
        return []
    if is_xarray(values):
        return [_of_xarray(values, dim) for dim in values.dims]
    if hasattr(values, "ncattrs") and hasattr(values, "group"):
        return [_of_netcdf(values, dim) for dim in values.dimensions]
    if index_of(values) is not None:
        return [_of_index(index) for index in values.axes]
    if hasattr(values, "columns"):
        return [Dimension(None), Dimension(None, names := column_names(values), {0: names})]
    return []


def rows_of(values: Any) -> Rows | None:
    """The labels along the first dimension of an array, or along the rows of a table."""
    if is_table(values) and index_of(values) is None:
        values = next((values[name] for name in column_names(values)), None)
    dimensions = dimensions_of(values)
    return dimensions[0].rows() if dimensions else None
