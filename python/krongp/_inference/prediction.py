"""Predictions and their intervals."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._native import core
from .._presenting.export import prediction_to_xarray
from .._presenting.plots import plot_leave_one_out, plot_prediction
from .._presenting.report import Printable, Report, format_number
from .._reading.axes import Axes, Key

# The core writes the mean, the sd and both ends of the interval.
STATISTICS = 4
_ROWS_SHOWN = 10  # Enough to see what a prediction holds without scrolling.


def allocate(count: int, shape: tuple[int, ...]) -> Array:
    """Room for `count` results of this shape, if they fit in memory."""
    what = f"a result of {count} x {math.prod(shape)} numbers"
    core.require_memory(count * float(math.prod(shape)), what, "work on a part of it at a time")
    return np.empty((count, *shape))


@dataclass(frozen=True, eq=False, repr=False)
class Prediction(Printable):
    """The predictive distribution at each cell of a grid, or at each of some points.

    Attributes:
        mean: The predictive mean.
        sd: The predictive standard deviation.
        lower: The lower end of the equal-tailed interval.
        upper: Its upper end.
        level: The interval's probability.
        draws: How many values of `xi` the distribution mixes over.
        observed: For `leave_one_out`, the data that were predicted; otherwise None.
    """

    mean: Array
    sd: Array
    lower: Array
    upper: Array
    level: float
    draws: int
    _axes: Axes
    observed: Array | None = None

    @property
    def axes(self) -> dict[Key, Any]:
        """Where the predictions are: each factor's levels, by name."""
        return self._axes.as_dict()

    def plot(self) -> Any:
        """A Matplotlib figure: a band along one axis, maps over two, or a leave-one-out check."""
        if self.observed is None:
            return plot_prediction(self)
        return plot_leave_one_out(self, self.observed, self._scores(self.observed))

    def to_xarray(self, like: Any = None) -> Any:
        """An xarray `Dataset` of `mean`, `sd`, `lower` and `upper`, with named coordinates.

        `like` is a `DataArray` on the same grid, such as the model's own. The result then has all
        of its coordinates, with their types and attributes, and its units.
        """
        return prediction_to_xarray(self, like)

    def _scores(self, observed: Array) -> str:
        seen = ~np.isnan(observed)
        error = np.sqrt(np.mean((self.mean - observed)[seen] ** 2))
        covered = ((self.lower <= observed) & (observed <= self.upper))[seen].mean()
        return f"RMSE {format_number(error)}; the intervals cover {covered:.1%}"

    def _report(self) -> Report:
        rows = []
        for flat in range(min(self.mean.size, _ROWS_SHOWN)):
            cell = np.unravel_index(flat, self.mean.shape)
            place = [
                column[i]
                for axis, i in zip(self._axes, cell, strict=True)
                for column in axis.columns
            ]
            sd = self.sd[cell]
            rows.append(
                [f"{value:.8g}" if isinstance(value, float) else str(value) for value in place]
                + [format_number(self.mean[cell], sd), format_number(sd)]
                + [format_number(self.lower[cell], sd), format_number(self.upper[cell], sd)]
            )
        title = f"Prediction at {' x '.join(map(str, self.mean.shape))} points"
        title += f", {100 * self.level:.6g}% intervals"
        title += f", over {self.draws} draws of xi" if self.draws > 1 else ""
        notes = [f"and {self.mean.size - len(rows)} more"] * (self.mean.size > len(rows))
        if self.observed is not None:
            notes.append(f"left out in turn: {self._scores(self.observed)}")
        return Report(
            title, [*self._axes.names, "mean", "sd", "lower", "upper"], rows, "\n".join(notes)
        )
