"""One coordinate of a design: numbers, dates or durations."""

import datetime
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._inputs import Array, as_array, as_floats, is_absent

# One-dimensional, of float64, datetime64 or timedelta64.
Column: TypeAlias = NDArray[Any]

_KINDS = {"f": "numbers", "M": "dates", "m": "durations"}


def _as_time(value: Any) -> Any:
    if is_absent(value):
        return None
    if getattr(value, "tzinfo", None) is not None:
        value = value.astimezone(datetime.UTC).replace(tzinfo=None)
    if hasattr(value, "to_numpy"):  # pandas keeps nanoseconds that Python's types drop.
        return value.to_numpy()
    if isinstance(value, (datetime.timedelta, np.timedelta64)):
        return np.timedelta64(value)
    return np.datetime64(value)


def as_column(values: Any, name: str, like: Column | None = None) -> Column:
    """`values` as a column, of the same kind as `like` if that is given."""
    array = as_array(values, name)
    wanted = None if like is None else like.dtype.kind
    if wanted and array.size == 0:
        return np.empty(array.shape, like.dtype)  # type: ignore[union-attr]
    first = next((item for item in array.flat if not is_absent(item)), None)
    times = (datetime.date, datetime.timedelta, np.datetime64, np.timedelta64)
    if array.dtype.kind in "OU" and (
        isinstance(first, times) or (wanted == "M" and isinstance(first, str))
    ):
        try:
            kind = _as_time(first).dtype.kind
            array = np.array([_as_time(item) for item in array.flat], f"{kind}8").reshape(
                array.shape
            )
        except (ValueError, TypeError) as error:
            raise ValueError(f"{name} holds values that are not dates; pass datetime64") from error
    if array.dtype.kind not in "Mm":
        array = as_floats(array, name)
    elif np.datetime_data(array.dtype)[0] in ("Y", "M", "generic"):
        array = array.astype(f"{array.dtype.kind}8[{'D' if array.dtype.kind == 'M' else 's'}]")
    if wanted and array.dtype.kind != wanted:
        raise ValueError(
            f"{name} holds {_KINDS[array.dtype.kind]} but the model's holds {_KINDS[wanted]}; "
            f"pass {_KINDS[wanted]}"
        )
    return array


def measure(column: Column, like: Column) -> Array:
    """Numbers as they are, durations in days, and dates in days from the earliest of `like`."""
    if column.dtype.kind == "f":
        return column
    if column.dtype.kind == "M" and like.size:
        column = column - like.min()
    unit, count = np.datetime_data(column.dtype)
    if unit in ("ps", "fs", "as"):  # A day overflows these units.
        return np.asarray(column / np.timedelta64(1, "ns") / 86400e9, np.float64)
    ticks = np.timedelta64(1, "D") / np.timedelta64(count, unit)  # type: ignore[call-overload]
    return np.where(np.isnat(column), np.nan, column.astype(np.int64) / ticks)


def is_table(value: Any) -> bool:
    """Whether `value` is a pandas or polars frame, a structured array or a mapping of columns."""
    if isinstance(value, np.ndarray):
        return value.dtype.names is not None
    return hasattr(value, "columns") or (hasattr(value, "keys") and not hasattr(value, "dtype"))


def column_names(table: Any) -> list[Any]:
    if isinstance(table, np.ndarray):
        return list(table.dtype.names or ())
    return list(table.columns if hasattr(table, "columns") else table.keys())
