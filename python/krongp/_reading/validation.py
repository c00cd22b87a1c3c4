"""Finds the cell that made the core refuse a model, in the user's own terms."""

import numpy as np

from .._base.arrays import Array
from .axes import Axes, Axis
from .cells import place
from .columns import format_level


def explain_repeated_level(axis: Axis) -> str:
    seen: dict[tuple[float, ...], int] = {}
    for row, point in enumerate(map(tuple, axis.points().tolist())):
        if (first := seen.setdefault(point, row)) != row:
            level = ", ".join(format_level(column[row]) for column in axis.columns)
            return (
                f"axis {axis.name} repeats the level {f'({level})' if len(point) > 1 else level} "
                f"in rows {first} and {row}; keep each level once, averaging y over its repeats, "
                'or pass nugget="estimate" if they are noisy replicates'
            )
    return ""


def explain_invalid_covariate(covariates: Array, names: tuple[str, ...]) -> str:
    """The message for the first covariate that is not finite, or ""."""
    if np.isfinite(covariates).all():
        return ""
    flat, c = divmod(int(np.argmin(np.isfinite(covariates))), covariates.shape[-1])
    return (
        f"covariate {repr(names[c]) if names else c} holds {covariates[..., c].flat[flat]}"
        f"{place(flat, covariates.shape[:-1])}; covariates must be finite and unmasked in every "
        "cell, so fill it in (any number will do where y is missing)"
    )


def explain_infinite_cell(y: Array) -> str:
    """The message for the first infinite cell of `y`, or ""."""
    if not len(cells := np.flatnonzero(np.isinf(y))):
        return ""
    return (
        f"y holds an infinite value, {y.flat[cells[0]]}{place(cells[0], y.shape)}; make it "
        "NaN if the cell is missing"
    )


def explain_invalid_data(
    axes: Axes, y: Array, covariates: Array, names: tuple[str, ...], noisy: bool
) -> str:
    """The message for the first cell that no model can have, or ""."""
    if y.size and np.isnan(y).all():
        return (
            "y is missing in every cell, so it has fewer than two levels to learn from; check how "
            "it was read or masked"
        )
    return (
        explain_infinite_cell(y)
        or explain_invalid_covariate(covariates, names)
        or next(filter(None, map(explain_repeated_level, () if noisy else axes)), "")
    )
