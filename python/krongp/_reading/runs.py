"""Reads a simulator's runs: their inputs, as a table or a grid, and their outputs."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base.arrays import Array
from ..errors import DataWarning, warn
from .alignment import Layout, on_grid
from .axes import Axes, Axis
from .cells import place
from .conversion import as_floats
from .labels import Dimension, dimensions_of
from .outputs import Outputs, as_labels, outputs_axis, split_outputs
from .screening import screen_values
from .tables import column_names, is_table


def _in_order(values: Any) -> bool:
    return bool((values[1:] >= values[:-1]).all() or (values[1:] <= values[:-1]).all())


def _is_grid(inputs: Any, shape: tuple[int, ...]) -> bool:
    """Whether `inputs` is a mapping of axes, and not of a table's columns."""
    if not isinstance(inputs, Mapping) or hasattr(inputs, "data_vars"):
        return False
    shapes = [
        np.shape(next(iter(v.values())) if isinstance(v, Mapping) else v) for v in inputs.values()
    ]
    if (
        len(set(shapes)) > 1
        or any(len(own) != 1 for own in shapes)
        or any(map(is_table, inputs.values()))
    ):
        return True
    if len(shapes) < 2 or shape[: len(shapes)] != shapes[0] * len(shapes):
        return False
    # y fits either reading. A grid's axes are in order, and a table's columns are not all so.
    if all(_in_order(np.asarray(values)) for values in inputs.values()):
        return True
    warn(
        f"y has shape {shape}, which fits both a table of {shape[0]} runs and a grid; runs is "
        "read as a table, since its columns are not in order; pass a data frame to "
        "say so, or sort a grid's axes",
        DataWarning,
    )
    return False


def _output_axes(
    dimensions: list[Dimension], sizes: tuple[int, ...], taken: tuple[str, ...]
) -> list[Axis]:
    axes: list[Axis] = []
    for d, size in enumerate(sizes):
        dimension = dimensions[d] if dimensions else Dimension(None)
        name = dimension.name or ("output" if len(sizes) == 1 else f"output{d}")
        while name in taken or any(name == axis.name for axis in axes):
            name += "_"
        flat = getattr(dimension.index, "nlevels", 1) == 1
        labels = (
            np.arange(size)
            if dimension.index is None
            else dimension.index
            if flat
            else dimension.rows().labels
        )
        axes.append(outputs_axis(name, as_labels(labels)))
    return axes


def _read_outputs(y: Any, axes: Axes) -> tuple[Array, list[Dimension]]:
    """y with the runs' dimensions first, and the labels of the others if it has any."""
    if is_table(y) and not hasattr(y, "columns"):
        names = column_names(y)
        columns = [on_grid(y[name], axes, f"output {name!r}") for name in names]
        if {column.shape for column in columns} != {axes.shape}:
            raise ValueError(
                f"y has outputs whose shape is not the runs' {axes.shape}; pass one value a run "
                "for each"
            )
        return np.stack(columns, -1), [Dimension(None, names)]
    dimensions = dimensions_of(y)
    if len(dimensions) <= len(axes):
        return on_grid(y, axes, "y"), []
    values = as_floats(y, "y")
    layout = Layout(dimensions, values.shape, axes)
    chosen = layout.by_position()
    return layout.apply(values, chosen, "y"), [
        each for d, each in enumerate(dimensions) if d not in chosen.values()
    ]


def read_runs(inputs: Any, y: Any) -> tuple[Axes, list[Axis], Array]:
    """The runs' factors, an axis for each further dimension of y, and y."""
    listed = isinstance(inputs, (list, tuple)) and any(isinstance(a, Outputs) for a in inputs)
    inputs, position, named = (
        split_outputs(inputs) if listed or isinstance(inputs, Mapping) else (inputs, 0, None)
    )
    if named is not None and position != len(inputs):
        raise ValueError("runs has its Outputs before another entry; put them last, as in y")
    shape = (
        ()
        if isinstance(y, Mapping)
        else np.shape(y)
        if hasattr(y, "shape")
        else as_floats(y, "y").shape
    )
    if listed or _is_grid(inputs, shape if named is None else shape[:-1]):
        axes = Axes.parse(inputs)
    else:
        if not is_table(inputs) and np.ndim(
            inputs := inputs if dimensions_of(inputs) else as_floats(inputs, "runs")
        ) not in (1, 2):
            raise ValueError(
                f"runs has shape {np.shape(inputs)}; pass a row for each run and a column for each "
                "input, or a mapping of a grid's axes"
            )
        axes = Axes.parse([inputs])
    values, dimensions = _read_outputs(y, axes)
    if values.shape[: len(axes)] != axes.shape:
        turned = len(axes) == 1 and values.ndim == 2 and values.shape[1:] == axes.shape
        raise ValueError(
            f"y has shape {values.shape} but there are {' x '.join(map(str, axes.shape))} runs; "
            + (
                "pass y.T, with a row for each run"
                if turned
                else "its first dimensions must be the runs"
            )
        )
    if not values.size:
        raise ValueError(
            f"y has shape {values.shape}, so it is empty; pass at least one run and one output"
        )
    if len(cells := np.flatnonzero(np.isinf(values))):
        raise ValueError(
            f"y holds an infinite value, {values.flat[cells[0]]}{place(cells[0], values.shape)}; "
            "make that whole run NaN if it failed"
        )
    screen_values(values, "y")
    outputs = _output_axes(
        dimensions, values.shape[len(axes) :], (*axes.names, *(a.name for a in axes))
    )
    if named is not None:
        if values.shape[len(axes) :] != (len(named),):
            raise ValueError(
                f"y has shape {values.shape} but Outputs has {len(named)} labels; pass one for each"
            )
        outputs = [named]
    return axes, outputs, np.ascontiguousarray(values)
