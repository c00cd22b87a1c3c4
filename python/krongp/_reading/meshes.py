"""Tells the coordinates of every cell of a mesh from the levels of factors."""

import itertools
from typing import Any

import numpy as np

from .._base.arrays import Array
from ..errors import DataWarning, warn
from .conversion import as_array

MESH_CURE = (
    "a rotated or curvilinear mesh is no product of factors, so pass its own one-dimensional "
    "axes, or its cells as scattered points: [np.column_stack([a.ravel(), b.ravel()])], y.ravel()"
)
# A mesh does not fold, so its cells have one orientation, but for a seam such as the date line.
_MIN_ORIENTED = 0.8


def refuse_meshgrid(factors: list[Any]) -> None:
    if len(factors) < 2 or any(getattr(f, "ndim", 0) != len(factors) for f in factors):
        return
    arrays = [as_array(factor, "axes") for factor in factors]
    if any(a.dtype.kind not in "iufM" or not a.size for a in arrays):
        return
    varying = [[k for k in range(a.ndim) if (a != a.take([0], k)).any()] for a in arrays]
    if sorted(varying) == [[k] for k in range(len(arrays))]:
        shapes = " and ".join(str((a.shape[k],)) for a, [k] in zip(arrays, varying, strict=True))
        raise ValueError(
            f"axes looks like the output of meshgrid; pass the one-dimensional levels, "
            f"of shapes {shapes}"
        )


def _is_mesh(a: Array, b: Array) -> bool:
    with np.errstate(all="ignore"):
        (a_down, a_across), (b_down, b_across) = (
            (np.diff(c, axis=0)[:, :-1], np.diff(c, axis=1)[:-1]) for c in (a, b)
        )
        signs = np.sign(a_down * b_across - a_across * b_down)
    most = max((signs > 0).sum(), (signs < 0).sum())
    return bool(most > signs.size / 2 and most >= _MIN_ORIENTED * np.count_nonzero(signs))


def screen_mesh(factors: dict[str, Array]) -> None:
    """Warn of a square mesh. Its coordinates also have the shape of two factors of many columns."""
    for (first, a), (second, b) in itertools.combinations(factors.items(), 2):
        if a.shape == b.shape and len(a) > 2 and _is_mesh(a, b):
            warn(
                f"{first} and {second} look like the coordinates of a {len(a)} x {len(a)} mesh, "
                f"but are read as factors of {len(a)} columns each; {MESH_CURE}. If they are such "
                "factors, name their columns with a tuple as key",
                DataWarning,
            )
            return
