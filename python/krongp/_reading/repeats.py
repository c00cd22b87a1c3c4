"""Lays rows that may share a cell on a grid, by repeating levels."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Codes = NDArray[np.intp]


def repeat_levels(
    places: Sequence[Codes], shape: Sequence[int]
) -> tuple[list[Codes], tuple[Codes, ...]]:
    """For each factor, its levels with their repeats; and each row's place among those.

    `places` has each row's level of each factor. One factor has each level repeated as often as its
    fullest cell needs: the factor that makes the smallest grid.
    """
    levels, places = [np.arange(size) for size in shape], list(places)
    cells = np.ravel_multi_index(places, shape)
    order = np.argsort(cells, kind="stable")
    turns = np.empty_like(cells)  # How many earlier rows are in the same cell.
    turns[order] = np.arange(len(cells)) - np.searchsorted(cells[order], cells[order])
    copies = [np.ones(size, np.intp) for size in shape]
    for own, level in zip(copies, places, strict=True):
        np.maximum.at(own, level, turns + 1)
    k = min(
        range(len(shape)),
        key=lambda k: (copies[k].sum() * (math.prod(shape) // shape[k]), shape[k]),
    )
    levels[k] = np.repeat(levels[k], copies[k])
    places[k] = (np.cumsum(copies[k]) - copies[k])[places[k]] + turns
    return levels, tuple(places)
