"""Sobol's sensitivity indices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arguments import Seed, as_number, as_seed
from .._base.arrays import Array
from .._base.running import Run
from .._native import core
from .._presenting.diagnostic_plots import plot_sobol
from .._presenting.report import Printable, Report
from .._reading.axes import Axes, Axis
from .._reading.columns import as_column, measure


@dataclass(frozen=True, eq=False, repr=False)
class Sobol(Printable):
    """The share of each output's variance that each input causes.

    The indices have the outputs' shape and then the inputs. An output that never varies has zeros.

    Attributes:
        first: The share that an input causes alone.
        total: The share that it has any part in, interactions included.
        first_interval: The lower and then the upper ends for `first`. They hold the emulator's own
            uncertainty, and the error of the integrals.
        total_interval: The same for `total`.
        variance: Each output's variance over the inputs' box.
        names: The inputs.
        level: The intervals' probability.
    """

    first: Array
    total: Array
    first_interval: Array
    total_interval: Array
    variance: Array
    names: tuple[str, ...]
    level: float
    _outputs: tuple[Axis, ...]

    def _averages(self) -> Array:
        """Over the outputs that vary: each index with its ends, (2, 3, inputs)."""
        values = np.array([[self.first, *self.first_interval], [self.total, *self.total_interval]])
        varying = np.ravel(self.variance) > 0
        values = values.reshape(2, 3, -1, len(self.names))
        return np.asarray(values[:, :, varying | ~varying.any()].mean(2))

    def plot(self) -> Any:
        """A Matplotlib figure of the indices with their intervals, and along any outputs."""
        return plot_sobol(self, self._averages())

    def _report(self) -> Report:
        rows = [
            [
                name,
                *(
                    text
                    for value, low, high in own
                    for text in (f"{value:.3f}", f"{low:.3f} to {high:.3f}")
                ),
            ]
            for name, own in zip(self.names, np.moveaxis(self._averages(), -1, 0), strict=True)
        ]
        title = "Sobol indices" + f", averaged over {self.variance.size} outputs" * (
            self.variance.size > 1
        )
        interval = f"{100 * self.level:.6g}% interval"
        return Report(title, ["", "first", interval, "total", interval], rows)


def _box(bounds: Any, inputs: Axis) -> Array:
    """Each column's ends, as the core measures it."""
    points = inputs.points()
    box = np.column_stack([points.min(0), points.max(0)])
    if isinstance(bounds, Mapping):
        if unknown := set(bounds) - set(inputs.names):
            raise ValueError(
                f"bounds names {unknown}, but the inputs are {list(inputs.names)}; use those"
            )
        given = {inputs.names.index(name): ends for name, ends in bounds.items()}
    elif np.iterable(bounds) and len(bounds := list(bounds)) == len(box):
        given = dict(enumerate(bounds))
    else:
        raise ValueError(
            f"bounds is {bounds!r:.60}; pass a pair of ends for each of the {len(box)} inputs, or "
            "a mapping by name"
        )
    for c, ends in given.items():
        column = as_column(ends, "bounds", inputs.columns[c])
        if column.shape != (2,):
            raise ValueError(
                f"bounds has {ends!r:.60} for {inputs.names[c]}; pass its lower and its upper end"
            )
        box[c] = measure(column, inputs.columns[c])
    return box


def sobol_of(
    emulator: core.Emulator | core.StackedEmulator,
    inputs: Axes,
    outputs: Sequence[Axis],
    bounds: Any,
    level: float,
    seed: Seed,
    run: Run,
) -> Sobol:
    level, box = (
        as_number(level, "level"),
        np.empty(0) if bounds is None else _box(bounds, inputs.joined),
    )
    *indices, variance = emulator.sobol(box, level, as_seed(seed), run)
    shape = tuple(len(axis) for axis in outputs)
    values = np.reshape(indices, (len(indices), *shape, len(inputs.names)))
    return Sobol(
        values[0],
        values[1],
        values[2:4],
        values[4:],
        variance.reshape(shape),
        inputs.names,
        level,
        tuple(outputs),
    )
