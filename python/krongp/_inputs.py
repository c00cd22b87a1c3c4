"""Turns users' values into checked arrays and numbers. The core checks their meaning."""

import decimal
import numbers
import operator
import secrets
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None


def is_absent(value: object) -> bool:
    """Whether an element of an object array stands for a missing value."""
    return value is None or value is np.ma.masked or type(value).__name__ in ("NAType", "NaTType")


def _holds_mask(values: Any) -> bool:
    if isinstance(values, (list, tuple)):
        nested = (list, tuple, np.ma.MaskedArray)
        return any(_holds_mask(item) for item in values if isinstance(item, nested))
    return isinstance(values, np.ma.MaskedArray)


def _unmasked(values: Any) -> Any:
    if isinstance(values, (list, tuple)):
        return [_unmasked(item) for item in values]
    if not isinstance(values, np.ma.MaskedArray):
        return values
    if values.dtype.kind in "biuf":
        return np.ma.filled(values.astype(np.float64), np.nan)
    gap = values.dtype.type("NaT") if values.dtype.kind in "mM" else None
    return np.where(np.ma.getmaskarray(values), gap, values.data)  # type: ignore[arg-type]


def as_array(values: Any, name: str) -> NDArray[Any]:
    """An array of any type, with masked entries made NaN, NaT or None."""
    try:
        return np.asarray(_unmasked(values) if _holds_mask(values) else values)
    except ValueError as error:
        raise ValueError(f"{name} is ragged; give all its rows the same length") from error


def as_floats(values: Any, name: str) -> Array:
    """A C-ordered float64 array, which may share memory with `values`."""
    if type(values) is np.ndarray and values.dtype == np.float64 and values.flags.carray:
        return values
    array = as_array(values, name)
    if array.dtype.kind == "O":
        items = [np.nan if is_absent(item) else item for item in array.flat]
        for item in items:
            if not isinstance(item, (numbers.Real, decimal.Decimal, np.bool_)):
                raise _not_numbers(name, item)
        array = np.array([_to_float(item) for item in items]).reshape(array.shape)
    elif array.dtype.kind not in "biuf":
        raise _not_numbers(name, array.flat[0] if array.size else array.dtype)
    with np.errstate(over="ignore"):
        return np.require(array, np.float64, ["C", "A", "E"])


def _to_float(value: Any) -> float:
    try:
        return float(value)
    except OverflowError:
        return np.inf if value > 0 else -np.inf


def _not_numbers(name: str, sample: Any) -> ValueError:
    if isinstance(sample, (str, bytes)):
        shown = sample.item() if isinstance(sample, np.generic) else sample
        return ValueError(f"{name} holds text, such as {shown!r}; convert it to numbers first")
    if isinstance(sample, (complex, np.complexfloating)):
        return ValueError(f"{name} is complex; pass its real or its imaginary part")
    return ValueError(f"{name} holds {sample!r:.60}, which is not a number; pass real numbers")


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
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} is {value!r:.60}; pass a number")
    return _to_float(value)


def as_count(value: Any, name: str, least: int, most: int = 2**62) -> int:
    """A whole number; a float such as 1e4 will do."""
    if isinstance(value, (float, np.floating)) and float(value).is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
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


def as_choice(value: Any, name: str, choices: Sequence[str]) -> int:
    """The position of `value` among `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} is {value!r:.60}; pass one of {', '.join(map(repr, choices))}")
    return choices.index(value)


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
