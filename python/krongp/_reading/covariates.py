"""Reads covariates: one array, or several by name."""

from typing import Any, TypeAlias

import numpy as np

from .._base.arrays import Array
from ..errors import DataWarning, warn
from .alignment import Layout, from_long, on_grid
from .axes import Axes
from .conversion import as_array, as_floats
from .labels import Dimension, dimensions_of, is_xarray
from .mappings import paired
from .screening import screen_values
from .tables import column_names, column_of, has_columns, is_table

# What users call the covariates; empty if they do not name them all.
Labels: TypeAlias = tuple[str, ...]


def _labels(names: Any) -> Labels:
    names = list(names)
    distinct = all(isinstance(name, str) for name in names) and len(set(names)) == len(names)
    return tuple(map(str, names)) if distinct else ()


def _own_label(values: Any) -> Labels:
    return _labels([getattr(values, "name", None)])


def _stacked(array: Array, shape: tuple[int, ...], name: str) -> Array:
    """An array of shape `shape + (c,)`. A single covariate may leave out the last axis."""
    if array.shape == shape:
        return array[..., None]
    if array.shape[:-1] != shape:
        wanted = ", ".join(map(str, shape))
        raise ValueError(f"{name} has shape {array.shape}; pass shape ({wanted}, c) for c of them")
    return array


def broadcast_xarray(values: Any, axes: Axes, name: str) -> tuple[Array, Labels] | None:
    """A `DataArray` is constant along factors that it lacks. A further dimension lists several."""
    array, dimensions = as_floats(values, name), dimensions_of(values)
    layout = Layout(dimensions, array.shape, axes)
    chosen = layout.by_position()
    sizes = {k: array.shape[d] for k, d in chosen.items()}
    if sizes != dict(enumerate(axes.shape)):
        chosen = layout.known
    others = [dimensions[d] for d in range(array.ndim) if d not in chosen.values()]
    index = others[0].index if others else None
    labels = _labels([] if index is None else index.values) if others else _own_label(values)
    if len(others) > 1 or not chosen or (others and len(chosen) < len(axes) and not labels):
        return None
    array = layout.apply(array, chosen, name)
    array = array if others else array[..., None]
    array = np.expand_dims(array, [k for k in range(len(axes)) if k not in chosen])
    return np.broadcast_to(array, (*axes.shape, array.shape[-1])), labels


def _from_array(values: Any, axes: Axes, name: str) -> tuple[Array, Labels]:
    if is_xarray(values) and (read := broadcast_xarray(values, axes, name)):
        return read
    array = _stacked(on_grid(values, axes, name), axes.shape, name)
    return array, _own_label(values) if array.shape[-1] == 1 else ()


def _joined(parts: dict[Any, Any], axes: Axes) -> Array:
    arrays = [np.empty((*axes.shape, 0))]
    for key, part in parts.items():
        arrays.append(_from_array(part, axes, f"covariate {key!r}")[0])
        if arrays[-1].shape[-1] != 1:
            raise ValueError(f"covariate {key!r} has several columns; pass shape {axes.shape}")
    return np.concatenate(arrays, -1)


def _is_one_covariate(table: Any, axes: Axes) -> bool:
    """Whether a frame is a grid of two factors, and not a column for each covariate."""
    is_frame = hasattr(table, "columns") and len(axes) == 2
    return is_frame and sorted(getattr(table, "shape", ())) == sorted(axes.shape)


def _is_several(values: Any, axes: Axes) -> bool:
    """Whether `values` is a list of labelled covariates, and not the rows of one array."""
    if not isinstance(values, (list, tuple)) or not values or not all(map(dimensions_of, values)):
        return False
    shapes = {(len(values), *item.shape)[: len(axes)] for item in values}
    whole = len(axes) > 1 and all(sorted(item.shape) == sorted(axes.shape) for item in values)
    return whole or shapes != {axes.shape}


def _read(values: Any, axes: Axes) -> tuple[Array, Labels]:
    if values is None:
        return np.empty((*axes.shape, 0)), ()
    if _is_several(values, axes):
        names = _labels(getattr(item, "name", None) for item in values)
        return _joined(dict(zip(names or range(len(values)), values, strict=True)), axes), names
    if not is_table(values) or _is_one_covariate(values, axes):
        return _from_array(values, axes, "covariates")
    names = tuple(column_names(values))
    if len(set(names)) < len(names):
        return _from_array(values, axes, "covariates")
    return _joined({name: values[name] for name in names}, axes), _labels(names)


def _screen(array: Array, labels: Labels) -> None:
    for c in range(array.shape[-1]):
        screen_values(array[..., c], f"covariate {labels[c]!r}" if labels else f"covariate {c}")


def read_covariates(values: Any, axes: Axes) -> tuple[Array, Labels]:
    """An array of shape `axes.shape + (c,)`, and the labels of its `c` columns."""
    array, labels = _read(values, axes)
    _screen(array, labels)
    return array, labels


def names_parameters(values: Any) -> bool:
    """Whether the covariates' labels name `theta`, as a mapping's do. An array's are numbered."""
    return is_table(values) and not hasattr(values, "columns")


def _select(table: Any, axes: Axes, labels: Labels) -> Array:
    """The covariates `labels` from a table, which may also give the place of each row."""
    parts = {label: column_of(table, label) for label in labels}
    if has_columns(table, axes.names) and not any(map(is_xarray, parts.values())):
        table = paired(table, (*axes.names, *labels), "covariates")
        parts = {label: column_of(table, label) for label in labels}
        places = {name: as_array(column_of(table, name), name) for name in axes.names}
        for label, part in parts.items():
            flat = as_floats(part, f"covariate {label!r}")
            if any(column.shape != (flat.size,) for column in places.values()):
                continue
            if len(axes) == 1 and flat.shape == axes.shape:
                parts[label] = _in_order(flat, places, axes)
            elif (grid := from_long(flat, places, axes, "covariates")) is not None:
                parts[label] = grid
    return _joined(parts, axes)


def _in_order(values: Array, places: dict[str, Any], axes: Axes) -> Array:
    layout = Layout([Dimension(None, None, places)], values.shape, axes)
    return layout.apply(values, {0: 0}, "covariates")


def read_new_covariates(values: Any, axes: Axes, labels: Labels, count: int) -> Array:
    """The `count` covariates of a model at new levels, matched to its `labels` by name."""
    if labels and has_columns(values, labels):
        array, given = _select(values, axes, labels), labels
    else:
        array, given = _read(values, axes)
    if array.shape[-1] != count:
        cure = f"pass covariates of shape {(*axes.shape, count)}" if count else "leave them out"
        cure += f", or a table with the columns {list(labels)}" if labels else ""
        raise ValueError(f"the model has {count} covariates but {array.shape[-1]} came; {cure}")
    if labels and sorted(given) == sorted(labels):
        array = array[..., [given.index(label) for label in labels]]
    elif labels and given and (count > 1 or is_table(values)):
        warn(
            f"covariates has the columns {list(given)} but the model's are {list(labels)}, so they "
            "are read by position; use the model's names, or pass a NumPy array",
            DataWarning,
        )
    _screen(array, labels)
    return np.ascontiguousarray(array)
