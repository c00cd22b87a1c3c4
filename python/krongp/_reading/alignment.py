"""Puts a labelled array in the order of a design's factors and levels."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._base.arrays import Array
from ..errors import DataWarning, warn
from .axes import Axes, Axis
from .conversion import as_floats
from .labels import Dimension, dimensions_of
from .matching import Match, level_keys, match
from .screening import screen_values
from .slices import dimension_along, is_slices


def _evidence(dimension: Dimension, axis: Axis, found: Match) -> tuple[bool, ...]:
    """The signs that a dimension is this factor, the strongest first."""
    name = dimension.name
    return (
        name is not None and axis.rows is not None and name == axis.rows.name,
        found.positions is not None,
        name == axis.name or any(n in dimension.coordinates or n == name for n in axis.names),
    )


class Layout:
    """Which dimension of a labelled array is which factor, and where each level lies along it.

    Attributes:
        known: For each factor that labels identify, its dimension.
        others: The remaining dimensions, in order.
    """

    def __init__(self, dimensions: list[Dimension], shape: tuple[int, ...], axes: Axes) -> None:
        self._axes = axes
        self._matches = {
            (d, k): match(dimension, axis)
            for d, dimension in enumerate(dimensions)
            for k, axis in enumerate(axes)
            if shape[d] == len(axis)
        }
        signs = {
            (d, k): _evidence(dimensions[d], axes.factors[k], found)
            for (d, k), found in self._matches.items()
        }
        self.known: dict[int, int] = {}
        for d, k in sorted(signs, key=lambda pair: (signs[pair], pair[0] == pair[1]), reverse=True):
            if any(signs[d, k]) and k not in self.known and d not in self.known.values():
                self.known[k] = d
        self.others = [d for d in range(len(shape)) if d not in self.known.values()]

    def by_position(self) -> dict[int, int]:
        """A dimension for each factor: the remaining ones go to the remaining factors in turn."""
        free = [k for k in range(len(self._axes)) if k not in self.known]
        return self.known | dict(zip(free, self.others, strict=False))

    def apply(self, array: Array, chosen: dict[int, int], name: str) -> Array:
        """`array` with the `chosen` dimension for each factor first, and any others last."""
        for k, d in chosen.items():
            found = self._matches.get((d, k), Match())
            if found.doubt:
                warn(
                    f"along axis {self._axes.factors[k].name}, {name} {found.doubt}, so it is read "
                    "by position; label it with the axis's levels and name to have it aligned, or "
                    "pass a NumPy array if the positions are right",
                    DataWarning,
                )
            if found.positions is not None and (np.diff(found.positions) != 1).any():
                array = array.take(found.positions, d)
        first = [chosen[k] for k in sorted(chosen)]
        return array.transpose(first + [d for d in range(array.ndim) if d not in first])


def from_long(values: Array, labels: Mapping[Any, Any], axes: Axes, name: str) -> Array | None:
    """A flat array whose rows are labelled with every column of the factors, on their grid.

    Cells without a row are NaN. The result is None if `labels` lacks some column.
    """
    if not set(axes.names) <= set(labels):
        if list(labels) != list(range(len(axes.names))):
            return None
        labels = dict(zip(axes.names, labels.values(), strict=True))
    places = []
    for axis in axes:
        if (keys := level_keys([labels[n] for n in axis.names], axis.columns)) is None:
            return None
        numbers = {key: i for i, key in enumerate(keys[1])}
        places.append([numbers.get(key, -1) for key in keys[0]])
        if -1 in places[-1]:
            raise ValueError(
                f"the label of row {places[-1].index(-1)} of {name} is no level of axis "
                f"{axis.name}; drop that row, or add its level to the axis"
            )
    cells = np.ravel_multi_index(np.array(places, np.intp), axes.shape)
    if len(repeated := np.flatnonzero(np.bincount(cells)[cells] > 1)):
        raise ValueError(f"row {repeated[0]} of {name} has the labels of another; pass one a cell")
    grid = np.full(axes.shape, np.nan)
    grid.flat[cells] = values
    return grid


def _from_slices(slices: Sequence[Any], axes: Axes, name: str) -> Array:
    """A list of labelled arrays, along whichever factor their labels point to or else the first."""
    inner = dimensions_of(slices[0])
    shape = (len(slices), *(slices[0].shape if inner else ()))
    layout = Layout([dimension_along(slices, axes), *inner], shape, axes)
    fitting = [k for k, d in layout.by_position().items() if d == 0 and axes.shape[k] == shape[0]]
    k = fitting[0] if fitting else 0
    if rest := axes.factors[:k] + axes.factors[k + 1 :]:
        slices = [on_grid(item, Axes(rest), name) for item in slices]
    array = layout.apply(as_floats(slices, name), {k: 0}, name)
    return np.ascontiguousarray(np.moveaxis(array, 0, min(k, array.ndim - 1)))


def on_grid(values: Any, axes: Axes, name: str) -> Array:
    """`values` as floats, in the order of `axes` as far as it has labels; of any shape."""
    if is_slices(values):
        return _from_slices(values, axes, name)
    array, dimensions = as_floats(values, name), dimensions_of(values)
    if len(dimensions) == 1 < len(axes):
        grid = from_long(array, dimensions[0].coordinates, axes, name)
        return array if grid is None else grid
    if len(dimensions) < len(axes):
        return array
    layout = Layout(dimensions, array.shape, axes)
    return np.ascontiguousarray(layout.apply(array, layout.by_position(), name))


def read_y(y: Any, axes: Axes) -> Array:
    """The data in the shape and order of `axes`, with NaN in missing cells; maybe not a copy."""
    values = on_grid(y, axes, "y")
    axes.check_shape(values)
    screen_values(values, "y")
    return values
