"""Turns users' values into arrays. The core checks their meaning."""

import decimal
import numbers
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.arguments import to_float
from .._base.arrays import Array
from .cells import is_numeral, not_a_number, place
from .masks import is_absent, unmasked


def is_real(item: object) -> bool:
    is_number = isinstance(item, (numbers.Real, decimal.Decimal, np.bool_))
    return is_number and not isinstance(item, np.timedelta64)  # NumPy counts that as an integer.


def _leaves(values: Any) -> list[Any]:
    if isinstance(values, np.ndarray):
        return list(values.flat)
    if isinstance(values, (list, tuple)):
        return [leaf for item in values for leaf in _leaves(item)]
    return [values]


def as_array(values: Any, name: str) -> NDArray[Any]:
    """An array of any type, with masked entries made NaN, NaT or None."""
    if type(values) is np.ndarray:
        return values
    plain = unmasked(values, name)
    try:
        array = np.asarray(plain)
    except OverflowError:  # Times of very different units.
        array = np.asarray(plain, object)
    except ValueError as error:
        raise ValueError(f"{name} is ragged; give all its rows the same length") from error
    if not isinstance(plain, (list, tuple)) or array.dtype.kind not in "MmUO":
        return array
    # NumPy's common type makes text of numbers, and overflows dates of different units.
    if len(leaves := _leaves(plain)) == array.size:
        return np.fromiter(leaves, object, len(leaves)).reshape(array.shape)
    return array


def as_floats(values: Any, name: str) -> Array:
    """A C-ordered float64 array, which may share memory with `values`."""
    if type(values) is np.ndarray and values.dtype == np.float64 and values.flags.carray:
        return values
    return floats_of(as_array(values, name), name, values)


def floats_of(array: NDArray[Any], name: str, source: Any) -> Array:
    """The same for an array that `as_array` made from `source`."""
    if array.dtype.kind not in "biuf":
        if array.dtype.kind != "O" and not array.size:
            raise not_a_number(name, array.dtype, "")
        items = [np.nan if array.dtype.kind == "O" and is_absent(x) else x for x in array.flat]
        if bad := [i for i, item in enumerate(items) if not is_real(item)]:
            # One bad cell makes a reader keep its whole column as text. Quote that one.
            i = next((i for i in bad if not is_numeral(items[i])), bad[0])
            raise not_a_number(name, items[i], place(i, array.shape, source))
        array = np.array([to_float(item) for item in items]).reshape(array.shape)
    with np.errstate(over="ignore"):
        return np.require(array, np.float64, ["C", "A", "E"])


def as_vector(values: Any, name: str) -> Array:
    array = as_floats(values, name)
    if array.ndim > 1:
        raise ValueError(f"{name} has shape {array.shape}; pass one flat sequence of numbers")
    return array.reshape(-1)
