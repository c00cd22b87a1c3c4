"""Reads the weights of a grid's cells, which its outputs share."""

from typing import Any

import numpy as np

from .._base.arrays import Array
from .alignment import on_grid
from .axes import Axes
from .cells import place
from .conversion import as_floats
from .covariates import broadcast_xarray
from .labels import dimensions_of, is_xarray


def without_outputs(values: Array, position: int, name: str) -> Array:
    """`values` without their axis of outputs, along which they must not vary."""
    first = values.take([0], position)
    if not np.array_equal(values, np.broadcast_to(first, values.shape), equal_nan=True):
        raise ValueError(
            f"{name} differ between the outputs, which then cannot share one matrix as Outputs do; "
            f"pass {name} that are the same for all, or model the outputs one at a time"
        )
    return first.squeeze(position)


def read_weights(weights: Any, grid: Axes) -> Array:
    """A weight for each cell of `grid` but for its outputs, from anything that broadcasts to it."""
    position = next((k for k, axis in enumerate(grid) if axis.outputs), None)
    inputs = Axes([axis for axis in grid if not axis.outputs])
    if is_xarray(weights) and (read := broadcast_xarray(weights, grid, "weights")):
        values = read[0][..., 0] if read[0].shape[-1] == 1 else read[0]
    elif position is not None and len(dimensions_of(weights)) == len(inputs):
        values = np.expand_dims(on_grid(weights, inputs, "weights"), position)
    else:
        values = (
            on_grid(weights, grid, "weights")
            if dimensions_of(weights)
            else as_floats(weights, "weights")
        )
    try:
        values = np.broadcast_to(values, grid.shape)
    except ValueError:
        if values.shape == inputs.shape:
            return values
        raise ValueError(
            f"weights has shape {values.shape}, which does not broadcast to y's {grid.shape}; pass "
            "that shape, with 1 along any axis on which they are constant"
        ) from None
    return values if position is None else without_outputs(values, position, "weights")


def explain_invalid_weight(weights: Array, missing: Any) -> str:
    """The message for the first weight of an observed cell that is not positive, or ""."""
    if not len(cells := np.flatnonzero(~missing & ~((weights > 0) & (weights < np.inf)))):
        return ""
    return (
        f"weights holds {weights.flat[cells[0]]}{place(cells[0], weights.shape)}; pass positive, "
        "finite numbers, and make y NaN in a cell that should not count"
    )
