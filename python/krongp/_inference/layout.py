"""The kernels' parameters: their names, and their places in the core's one vector."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._reading.axes import Axes, Axis
from .._reading.conversion import as_vector
from .kernels import Combination, Kernel, MaternField, Sum

KINDS = ("xi", "alpha", "share", "ratio")


def range_names(axis: Axis, family: Kernel) -> tuple[str, ...]:
    return (axis.name,) if family.isotropic or family.sphere else axis.names


def suffixed(kernel: Kernel) -> list[tuple[Kernel, str]]:
    """Each family, and what sets its parameters' names apart from the others'."""
    families = kernel.families
    return [(each, f".{i}" * (len(families) > 1)) for i, each in enumerate(families)]


def _plus_signs(kernel: Kernel, first: int = 0) -> Iterator[int]:
    """For each, the position of the family before it."""
    if isinstance(kernel, Combination):
        middle = first + len(kernel.left.families)
        yield from _plus_signs(kernel.left, first)
        if isinstance(kernel, Sum):
            yield middle - 1
        yield from _plus_signs(kernel.right, middle)


def _entries(axis: Axis, kernel: Kernel) -> list[tuple[str, str]]:
    families = suffixed(kernel)
    return [
        *[("xi", name + end) for each, end in families for name in range_names(axis, each)],
        *[("alpha", axis.name + end) for each, end in families if each.estimates_alpha],
        *[("share", f"{axis.name}.{i}") for i in _plus_signs(kernel)],
    ]


def _field_entries(axes: Axes, field: MaternField) -> list[tuple[str, str]]:
    """Scales are counted from 0. Of two, the shorter names the share and the longer the ratio."""
    return [
        *[("xi", name) for name in axes.names],
        *[("alpha", "field")] * field.estimates_alpha,
        *[("share", f"field.{j}") for j in range(field.scales - 1)],
        *[("ratio", f"field.{j}") for j in range(1, field.scales)],
    ]


class Layout:
    """Users have an array of each kind. The core has all kinds of one factor, then the next's."""

    def __init__(self, axes: Axes, kernels: Sequence[Kernel]) -> None:
        entries = [e for pair in zip(axes, kernels, strict=True) for e in _entries(*pair)]
        if isinstance(kernels[0], MaternField):
            entries = _field_entries(axes, kernels[0])
        self.size = len(entries)
        self.places = {k: [i for i, e in enumerate(entries) if e[0] == k] for k in KINDS}
        self.names = {k: tuple(entries[i][1] for i in self.places[k]) for k in KINDS}
        self.ranges_alone = len(self.places["xi"]) == self.size

    def split(self, values: Array) -> dict[str, Array]:
        """Each kind's part of the last axis."""
        if self.ranges_alone:
            return dict.fromkeys(KINDS, values[..., :0]) | {"xi": values}
        return {kind: values.take(places, -1) for kind, places in self.places.items()}

    def join(self, *parts: Array) -> Array:
        values = np.empty((*parts[0].shape[:-1], self.size))
        for places, part in zip(self.places.values(), parts, strict=True):
            values[..., places] = part
        return values

    def read(self, xi: Any, alpha: Any, share: Any, ratio: Any) -> Array:
        """The core's vector, from a user's arguments."""
        if self.ranges_alone and alpha is None and share is None and ratio is None:
            return as_vector(xi, "xi")
        parts = []
        for kind, given in zip(KINDS, (xi, alpha, share, ratio), strict=True):
            names = self.names[kind]
            parts.append(part := as_vector(() if given is None else given, kind))
            if len(part) != len(names):
                has = f"{len(names)}, for {', '.join(names)}" if names else "none to estimate"
                cure = f"pass {kind}= with one for each" if names else f"leave {kind}= out"
                if given is None and kind != "xi":
                    raise ValueError(f"the kernels leave {kind} open, and have {has}; {cure}")
                raise ValueError(
                    f"{kind} has {len(part)} values but the kernels have {has}; {cure}"
                )
        return self.join(*parts)

    def by_kind(self, values: Array, before: int = 0) -> Array:
        """A vector or a matrix in the users' order, but for some entries before and any after."""
        own = [before + i for places in self.places.values() for i in places]
        order = [*range(before), *own, *range(before + self.size, len(values))]
        return values if self.ranges_alone else values[np.ix_(*[order] * values.ndim)]
