"""One coordinate of a design: numbers, dates or durations."""

import itertools
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Array
from ..errors import DataWarning, warn
from . import dates
from .cells import place, quoted
from .conversion import as_array, floats_of
from .masks import is_absent

# One-dimensional, of float64, datetime64, timedelta64, or cftime's dates in one calendar. Outputs
# may also be named by text.
Column: TypeAlias = NDArray[Any]

_KINDS = {"f": "numbers", "M": "dates", "O": "dates", "m": "durations", "U": "names"}
# How many cells are looked at to tell dates from other text; more than one, as any may be bad.
_CELLS_INSPECTED = 20


def kind_of(column: Column) -> str:
    """One of "numbers", "dates", "durations" and "names"."""
    return _KINDS[column.dtype.kind]


def _first_present(array: NDArray[Any]) -> list[Any]:
    present = (item for item in array.flat if not is_absent(item))
    return list(itertools.islice(present, _CELLS_INSPECTED)) if array.dtype.kind in "OSUT" else []


def _decoded(array: NDArray[Any]) -> NDArray[Any]:
    """Text in place of the bytes that netCDF and HDF5 give."""
    if not any(isinstance(item, bytes) for item in _first_present(array)):
        return array
    items = (item.decode("latin-1") if isinstance(item, bytes) else item for item in array.flat)
    return np.fromiter(items, object, array.size).reshape(array.shape)


def _is_compact_date(item: Any) -> bool:
    return isinstance(item, str) and len(item) == 8 and dates.spells_dates([item])


def holds_times(array: NDArray[Any]) -> bool:
    """Whether `array` holds dates or durations, in any form."""
    items = _first_present(_decoded(array))
    return (
        array.dtype.kind in "Mm"
        or any(dates.is_time(item) or dates.is_iso_date(item) for item in items)
        or (bool(items) and all(map(_is_compact_date, items)))
    )


def _not_a_date(name: str, item: Any, where: str, calendar: Any) -> ValueError:
    if calendar is not None:
        cause = f"no date of the {calendar.calendar} calendar"
        cure = "pass cftime dates in that calendar, or text such as '2024-01-30'"
    elif dates.is_calendar_date(item):
        cause = f"in the {item.calendar} calendar and not the standard one"
        cure = "pass dates of one calendar, the model's"
    else:
        cause, cure = "not a date", "pass datetime64, or text such as '2024-01-30T12:00'"
    return ValueError(f"{name} holds {quoted(item)}{where}, which is {cause}; {cure}")


def _warn_of_mixed_zones(items: list[Any], name: str, source: Any) -> None:
    zoned = {dates.has_zone(item): i for i, item in enumerate(items) if not is_absent(item)}
    if len(zoned) > 1:
        row = zoned[False]
        warn(
            f"{name} has dates with a time zone, but {quoted(items[row])}"
            f"{place(row, (len(items),), source)} has none and is taken as UTC; give all a zone",
            DataWarning,
        )


def _read_times(array: NDArray[Any], name: str, like: Column | None, source: Any) -> Column:
    """Read each cell as a date or duration, in the calendar of `like` or else of the first."""
    first = _first_present(array) if like is None else like[:1]
    calendar = next(filter(dates.is_calendar_date, first), None)
    items, kind = list(array.flat), None
    times: list[Any] = [None] * len(items)
    known: dict[Any, Any] = {}  # Text and periods are slow to read, and long tables repeat them.
    for i, item in enumerate(items):
        slow = isinstance(item, str) or dates.is_period(item)
        if slow and item in known:
            times[i] = known[item]
        elif not is_absent(item):
            try:
                if calendar is not None:
                    times[i] = dates.as_calendar_date(item, calendar)
                else:
                    times[i] = dates.as_numpy_time(item)
                    if (kind := kind or times[i].dtype.kind) != times[i].dtype.kind:
                        raise ValueError("dates among durations")
            except (ValueError, TypeError, AttributeError, OverflowError) as error:
                raise _not_a_date(name, item, place(i, array.shape, source), calendar) from error
            if slow:
                known[item] = times[i]
    _warn_of_mixed_zones(items, name, source)
    column = np.array(times, object) if kind is None else dates.in_one_unit(times, kind)
    return column.reshape(array.shape)


def as_column(values: Any, name: str, like: Column | None = None) -> Column:
    """`values` as a column, of the same kind and calendar as `like` if that is given."""
    array = as_array(values, name)
    if like is not None and array.size == 0:
        return np.empty(array.shape, like.dtype)
    if array.dtype == np.float64 and (like is None or like.dtype == np.float64):
        return array
    array = _decoded(array)
    wanted = None if like is None else kind_of(like)
    text_for_dates = wanted == "dates" and any(
        isinstance(item, str) for item in _first_present(array)
    )
    other_calendar = like is not None and like.dtype.kind == "O" and array.dtype.kind == "M"
    if array.dtype.kind in "Mm" and not other_calendar:
        array = dates.with_fixed_unit(array)
    elif text_for_dates or holds_times(array):
        array = _read_times(array, name, like if wanted == "dates" else None, values)
    else:
        array = floats_of(array, name, values)
    if wanted and kind_of(array) != wanted:
        raise ValueError(
            f"{name} holds {kind_of(array)} but the model's holds {wanted}; pass {wanted}"
        )
    return array


def is_finite(column: Column) -> NDArray[np.bool_]:
    if column.dtype.kind == "O":
        return np.array([item is not None for item in column], bool)
    return np.asarray(np.isfinite(column))


def measure(column: Column, like: Column) -> Array:
    """Numbers as they are, durations in days, and dates in days from the earliest of `like`."""
    if kind_of(column) == "numbers":
        return column
    if kind_of(column) == "durations":
        return dates.in_days(column)
    known = like[is_finite(like)]
    return dates.days_since(column, known.min()) if known.size else np.full(column.shape, np.nan)


def format_level(value: Any) -> str:
    """One element of a column, as a message quotes it."""
    return f"{value:.15g}" if isinstance(value, float) else str(value)
