"""Turns users' values into checked arrays and numbers. The core checks their meaning."""

import decimal
import numbers
import operator
import secrets
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._cells import is_numeral, not_a_number, place
from ._masks import is_absent, unmasked

Array: TypeAlias = NDArray[np.float64]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None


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
        array = np.array([_to_float(item) for item in items]).reshape(array.shape)
    with np.errstate(over="ignore"):
        return np.require(array, np.float64, ["C", "A", "E"])


def _to_float(value: Any) -> float:
    try:
        return float(value)
    except OverflowError:
        return np.inf if value > 0 else -np.inf


def as_vector(values: Any, name: str) -> Array:
    array = as_floats(values, name)
    if array.ndim > 1:
        raise ValueError(f"{name} has shape {array.shape}; pass one flat sequence of numbers")
    return array.reshape(-1)


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array


def as_number(value: Any, name: str) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, (bool, np.timedelta64)) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} is {value!r:.60}; pass a number")
    return _to_float(value)


def as_count(value: Any, name: str, least: int, most: int = 2**62) -> int:
    """A whole number; a float such as 1e4 will do."""
    if isinstance(value, (float, np.floating)) and float(value).is_integer():
        value = int(value)
    if isinstance(value, (bool, np.timedelta64)) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} is {value!r:.60}; pass a whole number")
    count = operator.index(value)
    if not least <= count <= most:
        bound = f"at least {least}" if count < least else f"at most {most}, the limit"
        raise ValueError(f"{name} is {count}; pass {bound}")
    return count


def as_flag(value: Any, name: str) -> bool:
    if not isinstance(value, (bool, np.bool_)):
        raise TypeError(f"{name} is {value!r:.60}; pass True or False")
    return bool(value)


def as_choice(value: Any, name: str, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} is {value!r:.60}; pass one of {', '.join(map(repr, choices))}")
    return value


def as_seed(seed: Seed) -> int:
    """A seed for the core, below 2**64."""
    if seed is None:
        return secrets.randbits(64)
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**64, dtype=np.uint64))
    if not isinstance(seed, np.random.SeedSequence):
        whole = as_count(seed, "seed", 0, 2**1024)
        if whole < 2**64:
            return whole
        seed = np.random.SeedSequence(whole)
    return int(seed.generate_state(1, np.uint64)[0])
