"""Figures of checks and of sensitivities."""

from typing import Any

import numpy as np

from .._base.arrays import Array
from .._reading.axes import Axis
from .plots import PLAIN, draw_left_out, name_ticks, new_figure, set_labels, sorted_levels
from .protocols import PredictionLike, SobolLike

_MAX_LINES = 8  # Of the inputs that matter most; more could not be told apart.
_MAX_MARKED = 30  # Levels that are few enough for a mark each.


def plot_check(
    prediction: PredictionLike, profile: tuple[Axis, Array, Array] | None, title: str
) -> Any:
    count = 2 if profile is None else 3
    figure, [panels] = new_figure(1, count, (4.3 * count, 4.2))
    assert prediction.observed is not None
    draw_left_out(panels[0], panels[1], prediction, prediction.observed)
    figure.suptitle(title, **PLAIN)
    if profile is not None:
        axis, sizes, _ = profile
        order, places, label = sorted_levels(axis)
        panels[2].semilogy(places, sizes[order], "o" if len(axis) <= _MAX_MARKED else "-")
        panels[2].axhline(1, color="black", linewidth=0.7)
        low, high = panels[2].get_ylim()
        panels[2].set_ylim(min(low, 0.1), max(high, 10))
        set_labels(panels[2], label, "root mean square of error / sd")
        name_ticks(panels[2], axis)
    return figure


def plot_sobol(indices: SobolLike, averages: Array) -> Any:
    """`averages` has both indices with their ends, (2, 3, inputs)."""
    along = len(indices._outputs) == 1 and len(indices._outputs[0]) > 1
    count = len(indices.names)
    figure, [panels] = new_figure(1, 1 + along, (5.5 * (1 + along), max(3.5, 1.2 + 0.35 * count)))
    for offset, label, (value, lower, upper) in zip(
        (-0.2, 0.2), ("first", "total"), averages, strict=True
    ):
        panels[0].barh(
            np.arange(count) + offset,
            value,
            0.4,
            xerr=np.abs([value - lower, upper - value]),
            label=label,
        )
    panels[0].set_yticks(range(count), indices.names, **PLAIN)
    panels[0].invert_yaxis()
    panels[0].set_xlim(0, 1.3 * averages.max() or 1)  # With room for the legend.
    panels[0].legend(loc="lower right")
    title = f"with {100 * indices.level:.6g}% intervals" + ", averaged over the outputs" * (
        indices.total.size > count
    )
    set_labels(panels[0], "share of the variance", "", title)
    if along:
        axis = indices._outputs[0]
        order, places, label = sorted_levels(axis)
        varies = np.where(indices.variance > 0, 1, np.nan)[order]
        for c in np.argsort(-averages[1, 0])[:_MAX_LINES]:
            panels[1].fill_between(
                places, *(varies * indices.total_interval[:, order, c]), alpha=0.25, linewidth=0
            )
            panels[1].plot(
                places,
                varies * indices.total[order, c],
                marker="o" if len(axis) <= _MAX_MARKED else "",
                label=indices.names[c],
            )
        for text in panels[1].legend().get_texts():
            text.update(PLAIN)
        set_labels(panels[1], label, "total index")
        name_ticks(panels[1], axis)
    return figure
