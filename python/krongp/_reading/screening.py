"""Warns of numbers that are probably not what they seem: fill values, and dates as digits."""

import math
import re
from typing import Any

import numpy as np

from .._base.arrays import Array, distinct
from ..errors import DataWarning, warn
from .cells import place
from .columns import Column
from .dates import DIGIT_FORMATS, spells_dates

_SILENCE = 'warnings.simplefilter("ignore", krongp.DataWarning)'

# The ends of the integer types, with netCDF's defaults beside them, and the null of well logs.
_FILL_VALUES = (32766, 32767, 32768, 65535, 2**31 - 1, 2**31, 2**32 - 1, 2**63, 999.25)
# netCDF's default, the largest single and double, and Surfer's blank, to four digits.
_HUGE_FILL_VALUES = ("9.969e+36", "3.403e+38", "3.400e+38", "1.798e+308", "1.701e+38")
# A fill value lies this many times the range of the other values away from them.
_FILL_DISTANCE = 3
# The same for a power of ten, which also ends many a geometric series.
_POWER_DISTANCE = 1000
# Small numbers are too often data. Fill values start at -99, and at 999 among positive numbers.
_MIN_NEGATIVE_FILL, _MIN_POSITIVE_FILL = 99, 999
# A smaller power of ten is an ordinary round number.
_MIN_POWER_FILL = 1e6
# At a new point, a power of ten outside this range is a way to predict far from the data.
_MIN_NEW_POWER_FILL, _MAX_NEW_POWER_FILL = 0.99e20, 1.01e38
# A fill value also lies this share of its own size from the others, which may barely vary.
_MIN_RELATIVE_GAP = 0.1
# How many different fill values one array is searched for; each costs further passes over it.
_MAX_FILLS = 4


def _fill_distance(value: float) -> float:
    """How far from the other values `value` must lie to count as a fill; infinite if never."""
    size = abs(value)
    if not (_MIN_NEGATIVE_FILL if value < 0 else _MIN_POSITIVE_FILL) <= size < math.inf:
        return math.inf
    digits = f"{size:.6g}".partition("e")[0].replace(".", "")  # Single precision keeps six.
    if size in _FILL_VALUES or f"{size:.3e}" in _HUGE_FILL_VALUES:
        return _FILL_DISTANCE
    if re.fullmatch(r"9{3,}0*|99|8{4,}|7{4,}", digits) and (size < 100 or digits != "99"):
        return _FILL_DISTANCE
    return _POWER_DISTANCE if digits == "1" and size >= _MIN_POWER_FILL else math.inf


def _extremes(values: Array) -> tuple[float, float]:
    return float(np.fmin.reduce(values, None)), float(np.fmax.reduce(values, None))


def _in_series(value: float, others: list[float]) -> bool:
    """Whether `value` is a power of ten with another close by."""
    near = (
        1 / _POWER_DISTANCE < other / value < _POWER_DISTANCE for other in others if other != value
    )
    return _fill_distance(value) == _POWER_DISTANCE and any(near)


def _find_fill(values: Array) -> tuple[float, float, float] | None:
    """A fill value in `values`, and the range of the others. Clean data cost two passes."""
    fills: list[float] = []
    ends = _extremes(values)
    while len(fills) < _MAX_FILLS and (more := [e for e in ends if _fill_distance(e) < math.inf]):
        values = values[(values != more[0]) & ~np.isnan(values)]
        if not values.size:
            break
        fills.append(more[0])
        low, high = ends = _extremes(values)
        for fill in fills:
            if _in_series(fill, fills):
                continue
            gap = max(low - fill, fill - high)
            far = gap > max(_fill_distance(fill) * (high - low), _MIN_RELATIVE_GAP * abs(fill))
            if far or (fill <= -_MIN_POSITIVE_FILL and low >= 0):
                return fill, low, high
    return None


def _where(fill: float, values: Array, source: Any) -> str:
    cells = np.flatnonzero(values == fill)
    more = f" and {len(cells) - 1} more" if len(cells) > 1 else ""
    return f"{fill:.10g}{place(cells[0], values.shape, source)}{more}"


def screen_values(values: Array, name: str, source: Any = None) -> None:
    """Warn of a conventional fill value that lies far from all the other values."""
    if values.size and (found := _find_fill(values)):
        fill, low, high = found
        warn(
            f"{name} holds {_where(fill, values, source)}, far from its "
            f"other values ({low:g} to {high:g}): that looks like a fill value, but is modelled "
            f"as data; if it means missing make it NaN, and if not call {_SILENCE}",
            DataWarning,
        )


def screen_new_column(column: Column, levels: Column, name: str, source: Any = None) -> None:
    """Warn of a fill value that lies far from both the model's `levels` and the other new ones."""
    if column.dtype.kind != "f" or not column.size:
        return
    if all(_fill_distance(end) == math.inf for end in _extremes(column)):
        return
    first, last = _extremes(levels)
    if not (found := _find_fill(np.append(column, (first, last)))):
        return
    fill, low, high = found
    is_power = _fill_distance(fill) == _POWER_DISTANCE
    if is_power and not _MIN_NEW_POWER_FILL < abs(fill) < _MAX_NEW_POWER_FILL:
        return
    if not first <= fill <= last:
        warn(
            f"{name} holds {_where(fill, column, source)}, far from its other values and the "
            f"model's ({low:g} to {high:g}): that looks like a fill value, but is predicted at; "
            f"if it means missing drop that row, and if not call {_SILENCE}",
            DataWarning,
        )


def _date_format(column: Array) -> str | None:
    """The format in which every number of the column spells a date, if there is one."""
    if not 10 ** (min(DIGIT_FORMATS) - 1) <= np.fmax.reduce(column) < 10 ** max(DIGIT_FORMATS):
        return None
    levels = distinct(column[np.isfinite(column)])
    if (levels % 1).any():
        return None
    texts = [f"{value:.0f}" for value in levels]
    if len(texts) < 2 or len(texts[0]) != len(texts[-1]) or not spells_dates(texts):
        return None
    return DIGIT_FORMATS[len(texts[0])]


def screen_column(column: Column, name: str, source: Any = None) -> None:
    """Warn of a coordinate that holds a fill value, or dates written as whole numbers."""
    if column.dtype.kind != "f" or not column.size:
        return
    screen_values(column, name, source)
    if form := _date_format(column):
        row = int(np.argmax(np.isfinite(column)))
        warn(
            f"{name} holds numbers that look like dates, such as {column[row]:.0f}"
            f"{place(row, column.shape, source)}, and as numbers they jump at the end of a day, "
            f"month or year; convert them, as by pandas.to_datetime(values, format={form!r}), or "
            f"if they are numbers call {_SILENCE}",
            DataWarning,
        )
