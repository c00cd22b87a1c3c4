"""A factor of outputs, and the sign that a model needs one."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._base.arguments import as_count
from .._base.arrays import Array, frozen
from ..errors import DataWarning, warn
from .axes import Axes, Axis
from .columns import Column, as_column, holds_times
from .conversion import as_array, is_real

# Levels differ widely in scale if the sds of the largest and the smallest tenth have these ratios:
# beside scattered runs, and on a grid of axes, where one smooth function can pass the first.
_WIDE_BESIDE_RUNS, _WIDE_ON_GRID = 30, 200
# An sd needs the first number of values. The second, of levels and of values at each, is plenty.
_FEWEST_VALUES, _MOST_VALUES = 10, 150


def as_labels(values: Any) -> Column:
    """A flat array of numbers, dates, durations or text."""
    array = as_array(values, "labels")
    if array.ndim != 1 or not array.size:
        raise ValueError(
            f"labels has shape {array.shape}; pass one flat sequence, a label for each output"
        )
    if array.dtype.kind in "iufMm" or holds_times(array) or all(map(is_real, array)):
        return frozen(as_column(array, "labels").copy())
    return frozen(np.array([str(label) for label in array], str))


class Outputs:
    """A factor whose levels are different outputs, each with its own `theta` and `sigma2`.

    They share `xi` and the nugget, and are not correlated by their labels: so this factor has no
    kernel, and predictions are of all its levels.

    Args:
        labels: A number, date or name for each output, or how many there are.
    """

    def __init__(self, labels: Any) -> None:
        counted = isinstance(labels, (int, np.integer))
        self.labels = as_labels(
            np.arange(as_count(labels, "labels", 1, 2**31)) if counted else labels
        )

    def __len__(self) -> int:
        return len(self.labels)

    def __repr__(self) -> str:
        return f"Outputs({len(self)} labels)"


def outputs_axis(name: str, labels: Column) -> Axis:
    return Axis(name, (name,), (labels,), outputs=True)


def split_outputs(axes: Any) -> tuple[Any, int, Axis | None]:
    """`axes` without its factor of outputs, and that factor's position and axis."""
    if not isinstance(axes, (Mapping, Sequence)):
        return axes, 0, None
    items = list(axes.items() if isinstance(axes, Mapping) else (("output", a) for a in axes))
    places = [i for i, (_, values) in enumerate(items) if isinstance(values, Outputs)]
    if not places:
        return axes, 0, None
    if len(places) > 1:
        raise ValueError(
            f"axes has {len(places)} factors of Outputs; merge them into one, and reshape y to "
            "match"
        )
    key, outputs = items.pop(places[0])
    if not items:
        raise ValueError("axes has only Outputs; add the factor of the inputs, such as the runs")
    if not isinstance(key, str):
        raise TypeError(f"axes has the key {key!r} for its Outputs; pass a name")
    rest = dict(items) if isinstance(axes, Mapping) else [values for _, values in items]
    return rest, places[0], outputs_axis(key, outputs.labels)


def _level_sds(y: Array, k: int) -> Array:
    """The sd at some levels of factor k, ascending, without those that never vary."""
    levels = np.moveaxis(y, k, 0)[:: -(-y.shape[k] // _MOST_VALUES)]
    size = levels[0].size
    some = np.unravel_index(
        np.linspace(0, size - 1, min(size, _MOST_VALUES)).astype(int), levels.shape[1:]
    )
    values = np.moveaxis(levels, 0, -1)[some].T
    seen = np.isfinite(values)
    values, seen = (a[seen.sum(1) >= _FEWEST_VALUES] for a in (values, seen))
    with np.errstate(all="ignore"):
        sds = values.std(1, where=seen)
        return np.sort(sds[sds > 1e-12 * np.abs(values).max(1, where=seen, initial=0)])


def screen_scales(y: Array, axes: Axes) -> None:
    """Warn of a factor whose levels are too unlike to share one variance."""
    ratio = _WIDE_BESIDE_RUNS if len(axes.names) > len(axes) else _WIDE_ON_GRID
    for k, axis in enumerate(axes):
        if len(axis.columns) > 1 or y.size < _FEWEST_VALUES * len(axis):
            continue
        sds = _level_sds(y, k)
        tenth = len(sds) // 10
        if len(sds) > 1 and sds[-1 - tenth] > ratio * sds[tenth]:
            return warn(
                f"the levels of axis {axis.name} differ widely in scale, with sds from "
                f"{sds[0]:.2g} to {sds[-1]:.2g}, so one sigma2 gives wrong intervals; if they are "
                "different outputs, give that axis as krongp.Outputs(labels), or call "
                "krongp.emulate(runs, y); if not, transform y",
                DataWarning,
            )
