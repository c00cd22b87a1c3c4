"""The array type that the layers pass to each other, and a few operations on it."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array


# `np.unique` without indices, which `np.quantile` calls, takes the GIL back in a C++ destructor.
# That aborts the process if Python exits while a daemon thread is there, so these two sort instead.


def distinct(values: NDArray[Any]) -> NDArray[Any]:
    """The distinct elements of a flat array without NaN, ascending."""
    ordered = np.sort(values)
    return np.concatenate([ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]]])


def central_interval(draws: Array, tail: float) -> Array:
    """The quantiles at `tail` and `1 - tail` along the first axis, interpolated linearly."""
    ordered, ends = np.sort(draws, axis=0), []
    for place in (tail * (len(draws) - 1), (1 - tail) * (len(draws) - 1)):
        below, above = ordered[math.floor(place)], ordered[math.ceil(place)]
        ends.append(below + place % 1 * (above - below))
    return np.array(ends)
