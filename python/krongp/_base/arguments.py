"""Checks of scalar arguments: numbers, counts, flags, choices and seeds."""

import numbers
import operator
import secrets
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None

_MAX_COUNT = 2**62  # Leaves the core's signed 64-bit integers room to add two counts.
_SEED_BITS = 64  # The size of the core's seed.
_MAX_SEED = 2**1024  # Far more than the 128 bits of a `SeedSequence`'s entropy, a common seed.


def to_float(value: Any) -> float:
    try:
        return float(value)
    except OverflowError:
        return np.inf if value > 0 else -np.inf


def as_number(value: Any, name: str) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, (bool, np.timedelta64)) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} is {value!r:.60}; pass a number")
    return to_float(value)


def as_count(value: Any, name: str, least: int, most: int = _MAX_COUNT) -> int:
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
        return secrets.randbits(_SEED_BITS)
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**_SEED_BITS, dtype=np.uint64))
    if not isinstance(seed, np.random.SeedSequence):
        whole = as_count(seed, "seed", 0, _MAX_SEED)
        if whole < 2**_SEED_BITS:
            return whole
        seed = np.random.SeedSequence(whole)
    return int(seed.generate_state(1, np.uint64)[0])
