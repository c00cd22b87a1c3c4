"""Matplotlib figures. Users' names are drawn as plain text, never as mathematics."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.optional import optional
from .._reading.axes import Axis
from .protocols import PredictionLike

PLAIN = {"parse_math": False, "usetex": False}
_MAX_MARKS = 3000  # More would overlap in a panel, and only slow the drawing.
_CURVE_POINTS = 200  # A few pixels apart in a panel, so that a curve looks smooth.
_NORMAL_IQR = 1.34  # The interquartile range of a normal distribution, in standard deviations.
_BANDWIDTH_FACTOR = 1.06  # Silverman's rule: the best bandwidth for a normal is 1.06 sd n^(-1/5).
_LOG_SCALE_RATIO = 20  # Draws that span a larger ratio would bunch at the foot of a linear axis.
_DENSITY_QUANTILES = (0.001, 0.999)  # So that a few far draws do not squeeze the rest together.
_MIN_RELATIVE_RANGE = 1e-12  # A narrower range has too few doubles in it to divide into bins.
_MAX_CURVES = 10  # As many as there are colours; more points make a map.
_MAX_PANELS, _PANELS_ACROSS = 12, 3
_DRAWN = ("mean", "lower", "upper")
_MAX_NAMES = 25  # Along one axis, before they overlap.
_MAX_Z = 6  # No normal error gets this far, so the outer bins hold only outliers.
_ERROR_BINS = 60  # Each a fifth of a standard deviation wide.
# Files hold these in this order, and a map has the first upwards.
_NORTH_THEN_EAST = {("lat", "lon"), ("latitude", "longitude"), ("northing", "easting"), ("y", "x")}


def new_figure(rows: int, columns: int, size: tuple[float, float], **options: Any) -> Any:
    pyplot = optional("matplotlib.pyplot", "plot")
    return pyplot.subplots(
        rows, columns, figsize=size, layout="constrained", squeeze=False, **options
    )


def set_labels(panel: Any, x: str, y: str, title: str = "") -> None:
    panel.set_xlabel(x, **PLAIN)
    panel.set_ylabel(y, **PLAIN)
    panel.set_title(title, **PLAIN)


def smoothed_histogram(values: Array, low: float, high: float) -> tuple[Array, Array]:
    """A Gaussian kernel density estimate from `low` to `high`."""
    counts, edges = np.histogram(values, _CURVE_POINTS, (low, high))
    step = edges[1] - edges[0]
    robust_sd = np.subtract(*np.quantile(values, [0.75, 0.25])) / _NORMAL_IQR
    bandwidth = max(1.0, _BANDWIDTH_FACTOR * robust_sd * values.size**-0.2 / step)
    bins = np.arange(_CURVE_POINTS)
    weights = np.exp(-0.5 * (np.subtract.outer(bins, bins) / bandwidth) ** 2)
    return edges[1:] - step / 2, weights @ counts / weights.sum(1) / (values.size * step)


def plot_posterior(parameters: Mapping[str, Array]) -> Any:
    figure, panels = new_figure(
        len(parameters), 2, (9, 0.5 + 1.5 * len(parameters)), width_ratios=[2, 1]
    )
    for (trace, density), (name, draws) in zip(panels, parameters.items(), strict=True):
        logged = not name.startswith("theta") and draws.max() > _LOG_SCALE_RATIO * draws.min()
        values = np.log10(draws) if logged else draws
        low, high = np.quantile(values, _DENSITY_QUANTILES)
        stride = max(1, draws.shape[1] // _MAX_MARKS)
        for chain in values:
            trace.plot(np.arange(0, len(chain), stride), chain[::stride], linewidth=0.5, alpha=0.7)
            if high - low > _MIN_RELATIVE_RANGE * abs(high):
                density.plot(*smoothed_histogram(chain, low, high), linewidth=1)
        label = f"log10 {name}" if logged else name
        set_labels(trace, "draw" if trace is panels[-1, 0] else "", label)
        set_labels(density, label, "")
        density.set_yticks([])
    return figure


def sorted_levels(axis: Axis) -> tuple[Any, Any, str]:
    """The order, positions and label of a factor's levels; several columns go by row number."""
    if len(axis.columns) > 1 or axis.columns[0].dtype.kind == "U":
        return np.arange(len(axis)), np.arange(len(axis)), f"{axis.name} (row)"
    order = np.argsort(axis.columns[0])
    column = axis.columns[0][order]
    if column.dtype.kind == "m":
        return order, axis.points()[order, 0], f"{axis.name} (days)"
    if column.dtype.kind == "O":  # Matplotlib knows no calendar but the standard one.
        since = f"days since {column[0]}, {column[0].calendar}"
        return order, axis.points()[order, 0], f"{axis.name} ({since})"
    return order, column, axis.name


def name_ticks(panel: Any, axis: Axis) -> None:
    """Outputs that have names show them, while there is room."""
    if axis.columns[0].dtype.kind == "U" and len(axis) <= _MAX_NAMES:
        panel.set_xticks(range(len(axis)), axis.columns[0], rotation=30, ha="right", **PLAIN)
        panel.set_xlabel(axis.name, **PLAIN)


def _plot_named_outputs(prediction: PredictionLike, outputs: Axis, others: list[Axis]) -> Any:
    """A panel for each, since their units may differ."""
    columns = min(len(outputs), _PANELS_ACROSS)
    rows = -(-len(outputs) // columns)
    figure, panels = new_figure(rows, columns, (3.2 * columns, 0.4 + 2.6 * rows))
    k = [axis.outputs and len(axis) > 1 for axis in prediction._axes].index(True)
    points = others[0] if others else None
    order, places, label = sorted_levels(points) if points else ([0], [0], "")
    for j, panel in enumerate(panels.flat[: len(outputs)]):
        mean, lower, upper = (
            getattr(prediction, name).take(j, k).ravel()[order] for name in _DRAWN
        )
        _draw_intervals(panel, points, places, mean, lower, upper, prediction.level)
        set_labels(panel, label, str(outputs.values()[j]))
    for panel in panels.flat[len(outputs) :]:
        panel.remove()
    panels[0, 0].legend()
    return figure


def _draw_intervals(
    panel: Any,
    axis: Axis | None,
    places: Any,
    mean: Array,
    lower: Array,
    upper: Array,
    level: float,
) -> None:
    """A band along an axis, or bars where the levels have no order."""
    interval = f"{100 * level:.6g}% interval"
    if axis is None or len(axis.columns) > 1 or axis.columns[0].dtype.kind == "U":
        panel.vlines(places, lower, upper, alpha=0.5, label=interval)
        panel.plot(places, mean, ".", label="mean")
        panel.locator_params(axis="x", integer=True, min_n_ticks=1)
    else:
        panel.fill_between(places, lower, upper, alpha=0.3, linewidth=0, label=interval)
        panel.plot(places, mean, label="mean")


def _plot_curves(prediction: PredictionLike, varying: list[Axis], few: int) -> Any:
    """A band along the outputs for each of a few points."""
    figure, [[panel]] = new_figure(1, 1, (6.5, 4))
    points, outputs = varying[few], varying[1 - few]
    order, places, label = sorted_levels(outputs)
    arrays = (np.moveaxis(getattr(prediction, name).squeeze(), few, 0)[:, order] for name in _DRAWN)
    for row, (mean, lower, upper) in enumerate(zip(*arrays, strict=True)):
        panel.fill_between(places, lower, upper, alpha=0.3, linewidth=0)
        panel.plot(
            places,
            mean,
            label=f"row {row}" if len(points.columns) > 1 else str(points.values()[row]),
        )
    panel.legend()
    set_labels(panel, label, "prediction", f"means and {100 * prediction.level:.6g}% intervals")
    name_ticks(panel, outputs)
    return figure


def plot_prediction(prediction: PredictionLike) -> Any:
    varying = [axis for axis in prediction._axes if len(axis) != 1]
    if len(varying) not in (1, 2) or prediction.mean.size == 0:
        raise ValueError(
            f"this prediction has shape {prediction.mean.shape}; to plot one, give one or two "
            "axes several levels and the others one"
        )
    fixed = ", ".join(
        f"{name} = {column[0]:g}" if column.dtype.kind == "f" else f"{name} = {column[0]}"
        for axis in prediction._axes
        if len(axis) == 1
        for name, column in zip(axis.names, axis.columns, strict=True)
    )
    orders, places, labels = zip(*map(sorted_levels, varying), strict=True)
    mean, sd, lower, upper = (
        getattr(prediction, name).squeeze()[np.ix_(*orders)]
        for name in ("mean", "sd", "lower", "upper")
    )
    for axis in varying:
        others = [other for other in varying if other is not axis]
        named = axis.outputs and axis.columns[0].dtype.kind == "U" and len(axis) <= _MAX_PANELS
        if named and not any(other.outputs for other in others):
            return _plot_named_outputs(prediction, axis, others)
    curves = [
        k
        for k, axis in enumerate(varying)
        if len(varying) == 2
        and len(axis) <= _MAX_CURVES
        and varying[1 - k].outputs
        and not axis.outputs
    ]
    if curves:
        return _plot_curves(prediction, varying, curves[0])
    if len(varying) == 1:
        figure, [[panel]] = new_figure(1, 1, (6.5, 4))
        _draw_intervals(panel, varying[0], places[0], mean, lower, upper, prediction.level)
        panel.legend()
        set_labels(panel, labels[0], "prediction", fixed)
    else:
        figure, [panels] = new_figure(1, 2, (10, 4))
        if tuple(label.lower() for label in labels) in _NORTH_THEN_EAST:
            places, labels, mean, sd = places[::-1], labels[::-1], mean.T, sd.T
        for panel, name, values, colours in zip(
            panels, ("mean", "sd"), (mean, sd), ("viridis", "magma"), strict=True
        ):
            mesh = panel.pcolormesh(
                *places, values.T, shading="nearest", cmap=colours, rasterized=True
            )
            figure.colorbar(mesh, ax=panel)
            set_labels(panel, labels[0], labels[1], f"{name} at {fixed}" if fixed else name)
    if places[0].dtype.kind == "M":
        figure.autofmt_xdate()
    return figure


def plot_leave_one_out(prediction: PredictionLike, observed: Array, title: str) -> Any:
    figure, [[against, errors]] = new_figure(1, 2, (10, 4.2))
    draw_left_out(against, errors, prediction, observed)
    against.set_title(title, **PLAIN)
    return figure


def draw_left_out(against: Any, errors: Any, prediction: PredictionLike, observed: Array) -> None:
    """Predictions against the data, with each output on its own scale, and the errors."""
    inputs = tuple(k for k, axis in enumerate(prediction._axes) if not axis.outputs)
    scaled = any(axis.outputs and len(axis) > 1 for axis in prediction._axes)
    centre, unit = np.zeros(1), np.ones(1)
    if scaled:
        centre, unit = (
            np.nanmean(observed, inputs, keepdims=True),
            np.nanstd(observed, inputs, keepdims=True),
        )
    seen = ~np.isnan(observed) & (prediction.sd > 0) & (unit > 0)
    unit = np.where(unit > 0, unit, 1)
    y, mean, lower, upper = (
        ((a - centre) / unit)[seen]
        for a in (observed, prediction.mean, prediction.lower, prediction.upper)
    )
    sd = (prediction.sd / unit)[seen]
    some = np.random.default_rng(0).permutation(y.size)[:_MAX_MARKS]
    inside = (lower <= y) & (y <= upper)
    for chosen, colour, label in (
        (some[inside[some]], "C0", f"inside the {100 * prediction.level:.6g}% interval"),
        (some[~inside[some]], "C3", "outside"),
    ):
        against.vlines(
            y[chosen], lower[chosen], upper[chosen], color=colour, alpha=0.2, linewidth=0.6
        )
        against.plot(y[chosen], mean[chosen], ".", color=colour, markersize=3, label=label)
    against.axline((y[0], y[0]), slope=1, color="black", linewidth=0.7)
    against.legend(loc="upper left")
    against.locator_params(nbins=5)
    set_labels(against, "observed" + ", in each output's sd" * scaled, "predicted when left out")
    edges = np.linspace(-_MAX_Z, _MAX_Z, _ERROR_BINS + 1)
    errors.hist(np.clip((y - mean) / sd, -_MAX_Z, _MAX_Z), edges, density=True, alpha=0.6)
    z = np.linspace(-_MAX_Z, _MAX_Z, _CURVE_POINTS)
    errors.plot(z, np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), color="black", label="standard normal")
    errors.legend()
    set_labels(errors, f"error / sd, clipped at {_MAX_Z}", "density")
