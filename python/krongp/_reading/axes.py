"""The factors of a design, with their names."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from .._base.arguments import as_count
from .._base.arrays import Array, frozen
from .cells import place
from .columns import Column, as_column, is_finite, measure
from .conversion import as_array
from .labels import Rows, rows_of
from .mappings import paired
from .meshes import MESH_CURE, refuse_meshgrid, screen_mesh
from .screening import screen_column, screen_new_column
from .tables import (
    column_names,
    column_of,
    has_columns,
    index_columns,
    index_of,
    is_index,
    is_table,
)

Key: TypeAlias = str | tuple[str, ...]
AxesLike: TypeAlias = Sequence[Any] | Mapping[Any, Any]


@dataclass(frozen=True, eq=False)
class Axis:
    """One factor. `key` is what users call it: a name, or its columns' names.

    `rows` are the labels that its levels came with, by which other arrays are aligned to it.
    The levels of `outputs` are labels alone, with no distance between them.
    """

    key: Key
    names: tuple[str, ...]
    columns: tuple[Column, ...]
    rows: Rows | None = None
    outputs: bool = False

    @property
    def name(self) -> str:
        return self.key if isinstance(self.key, str) else ",".join(self.key)

    def __len__(self) -> int:
        return len(self.columns[0])

    def points(self, like: "Axis | None" = None) -> Array:
        """The coordinates as numbers, (levels, columns), on the scale of `like`."""
        pairs = zip(self.columns, (self if like is None else like).columns, strict=True)
        return np.column_stack([measure(column, origin) for column, origin in pairs])

    def values(self) -> Any:
        """The coordinates as the user would give them."""
        if len(self.columns) == 1:
            return self.columns[0]
        if all(column.dtype.kind == "f" for column in self.columns):
            return frozen(self.points())
        return dict(zip(self.names, self.columns, strict=True))

    def relocated(self, values: Any, label: str) -> "Axis":
        """This factor at new levels."""
        width = len(self.names)
        values = paired(_as_table(values, self.names), self.names, label)
        if has_columns(values, self.names):
            parts = [column_of(values, name) for name in self.names]
        elif is_table(values) and (isinstance(values, Mapping) or self.names == self.key):
            raise ValueError(
                f"{label} has the columns {column_names(values)} but the model has "
                f"{list(self.names)}; use the model's names"
            )
        else:
            parts = _split(values, label, width)
        if len(parts) != width:
            raise ValueError(
                f"{label} has {len(parts)} columns but the model has {width} "
                f"({', '.join(self.names)}); pass shape (points, {width})"
            )
        columns = _columns(parts, label, self.columns)
        _refuse_gaps(columns, self.names, label, values)
        for name, column, levels in zip(self.names, columns, self.columns, strict=True):
            where = f"column {name!r} of {label}" if width > 1 else label
            screen_new_column(column, levels, where, values)
        return Axis(self.key, self.names, columns, rows_of(values))


def _as_table(values: Any, names: Any = None) -> Any:
    """A `MultiIndex`, or one row of a frame with these `names`, as a table; all else as it is."""
    if is_index(values) and values.nlevels > 1:
        columns = index_columns(values)
        return columns if all(values.names) else list(zip(*columns.values(), strict=True))
    index = None if is_table(values) else index_of(values)
    if names and index is not None and all(name in index for name in names):
        return {name: [values[name]] for name in names}
    return values


def _refuse_gaps(columns: Sequence[Column], names: Sequence[str], label: str, source: Any) -> None:
    for name, column in zip(names, columns, strict=True):
        if not (finite := is_finite(column)).all():
            row = int(np.argmin(finite))
            raise ValueError(
                f"{label} holds {column[row]}{place(row, column.shape, source)}"
                + f" of column {name!r}" * (len(names) > 1)
                + "; every level must be finite and unmasked, so drop that row"
            )


def _split(values: Any, label: str, width: int | None = None) -> list[Any]:
    """The columns of a factor; `width` is given for new levels, which may be a single point."""
    if is_table(values):
        return [values[name] for name in column_names(values)]
    array = as_array(values, label)
    if width is not None and array.ndim < 2:
        array = array.reshape((-1, width) if width == 1 or array.size in (0, width) else (1, -1))
    if array.ndim not in (1, 2) or array.shape[1:] == (0,):
        raise ValueError(
            f"{label} has shape {array.shape}; a factor has shape (levels,) or (levels, columns), "
            "and axes is a list of them, such as [a, b]" + f"; {MESH_CURE}" * (array.ndim > 2)
        )
    return [array] if array.ndim == 1 else list(array.T)


def _columns(
    parts: list[Any], label: str, like: Sequence[Column] = (), names: Sequence[Any] = ()
) -> tuple[Column, ...]:
    labels = (
        [f"column {name!r} of {label}" for name in names]
        if len(names) > 1
        else [label] * len(parts)
    )
    columns = [
        as_column(part, labels[i], like[i] if like else None) for i, part in enumerate(parts)
    ]
    if not columns or any(column.ndim != 1 or len(column) != len(columns[0]) for column in columns):
        raise ValueError(
            f"{label} has no columns, or uneven ones; pass one or more flat columns, "
            "all of the same length"
        )
    return tuple(frozen(column.copy()) for column in columns)


def _items(axes: Any) -> list[tuple[Any, Any]]:
    if isinstance(axes, Mapping):
        return list(axes.items())
    if isinstance(axes, np.ndarray) or is_table(axes):
        raise ValueError(
            f"axes is a single array of shape {np.shape(axes)}; pass a list of factors: [a, b] "
            "for a grid, or [X] for scattered points"
        )
    if not isinstance(axes, Sequence) or isinstance(axes, (str, bytes)):
        raise TypeError(f"axes is {axes!r:.60}; pass a list of factors or a mapping from names")
    return [(None, values) for values in axes]


class Axes:
    """The factors of one design."""

    def __init__(self, factors: Sequence[Axis]) -> None:
        self.factors = tuple(factors)
        self.names = tuple(name for axis in self.factors for name in axis.names)
        self.shape = tuple(len(axis) for axis in self.factors)
        if not self.factors:
            raise ValueError("axes is empty; pass at least one factor")
        labels = [*self.names, *(a.name for a in self.factors if a.names != (a.name,))]
        if len(set(labels)) < len(labels):
            name = next(label for label in labels if labels.count(label) > 1)
            raise ValueError(f"axes uses the name {name!r} twice; give each column its own")

    @classmethod
    def parse(cls, axes: "AxesLike | Axes") -> "Axes":
        if isinstance(axes, Axes):
            return axes
        items = _items(axes)
        refuse_meshgrid([values for _, values in items])
        factors: list[Axis] = []
        squares = {}
        for position, (key, values) in enumerate(items):
            label = f"axis {position if key is None else key}"
            values = paired(_as_table(values), None, label)
            if (
                isinstance(key, tuple)
                and is_table(values)
                and set(key) == set(column_names(values))
            ):
                columns = _columns([values[name] for name in key], label, names=key)
            else:
                columns = _columns(
                    _split(values, label),
                    label,
                    names=column_names(values) if is_table(values) else (),
                )
            bare = not isinstance(key, tuple) and not is_table(values)
            first = sum(len(axis.names) for axis in factors)
            names = tuple(f"x{first + i}" for i in range(len(columns)))
            if isinstance(key, tuple):
                names = key
            elif key is not None and len(columns) == 1:
                names = (key,)
            elif is_table(values) and all(isinstance(n, str) for n in column_names(values)):
                names = tuple(column_names(values))
            if not all(isinstance(name, str) for name in names) or not isinstance(
                key, (str, tuple, type(None))
            ):
                raise TypeError(f"axes has the key {key!r}; pass a name or a tuple of names")
            if len(names) != len(columns):
                raise ValueError(f"{label} has {len(columns)} columns; give it as many names")
            key = names[0] if len(names) == 1 else key or names
            factors.append(axis := Axis(key, names, columns, rows_of(values)))
            _refuse_gaps(columns, names, f"axis {axis.name}", values)
            for name, column in zip(names, columns, strict=True):
                screen_column(column, f"axis {name}", values)
            if bare and len(axis) == len(columns):
                squares[label] = axis.points()
        screen_mesh(squares)
        return cls(factors)

    def __iter__(self) -> Iterator[Axis]:
        return iter(self.factors)

    def __len__(self) -> int:
        return len(self.factors)

    @cached_property
    def joined(self) -> Axis:
        """All columns as one factor: the pattern for scattered points."""
        return Axis(self.names, self.names, tuple(c for axis in self for c in axis.columns))

    def inserted(self, position: int, axis: Axis) -> "Axes":
        return Axes([*self.factors[:position], axis, *self.factors[position:]])

    def as_dict(self) -> dict[Key, Any]:
        return {axis.key: axis.values() for axis in self}

    def index(self, which: Any, label: str) -> int:
        """The position of a factor, given that or a name of the factor or of one of its columns."""
        if not isinstance(which, (str, tuple)):
            return as_count(which, label, -len(self), len(self) - 1) % len(self)
        for position, axis in enumerate(self):
            if which in (axis.key, axis.name, axis.names, *axis.names):
                return position
        keys = [axis.key for axis in self]
        raise ValueError(f"{label} names {which!r}, but the model's factors are {keys}; pass one")

    def arrange(self, items: Sequence[tuple[Any, Any]], label: str) -> list[Any]:
        """One value for each factor, from (key, value) pairs whose keys may all be None."""
        placed = {
            i if key is None else self.index(key, label): value
            for i, (key, value) in enumerate(items)
        }
        if len(items) != len(self) or len(placed) != len(self):
            raise ValueError(
                f"{label} covers {len(placed)} factors with {len(items)} entries, but the model "
                f"has {[axis.key for axis in self]}; pass one for each"
            )
        return [placed[position] for position in range(len(self))]

    def relocated(self, axes: AxesLike) -> "Axes":
        """These factors at new levels."""
        items = _items(axes)
        own_names = [
            getattr(values, "name", None) if key is None else None for key, values in items
        ]
        if sorted(map(str, own_names)) == sorted(axis.name for axis in self):
            items = [(name, values) for name, (_, values) in zip(own_names, items, strict=True)]
        values = self.arrange(items, "axes")
        refuse_meshgrid(values)
        return Axes(
            [a.relocated(v, f"the new axis {a.name}") for a, v in zip(self, values, strict=True)]
        )

    def check_shape(self, y: Array, name: str = "y") -> None:
        if y.shape == self.shape:
            return
        sizes = [(len(axis), len(axis.columns)) for axis in self if len(axis.columns) > 1]
        if y.shape == self.shape[::-1]:
            cure = f"pass {name}.T or swap the axes"
        elif (
            y.shape[:-1] == self.shape
            and y.shape[-1] > 1
            and name == "y"
            and not any(a.outputs for a in self)
        ):
            cure = (
                "if its last axis is several outputs, add krongp.Outputs(labels) to the axes, or "
                "call krongp.emulate(runs, y)"
            )
        elif any(sizes.count(size) > 1 and set(size) <= set(y.shape) for size in sizes):
            cure = MESH_CURE
        elif y.ndim == 1 and len(self) > 1 and set(self.shape) == {y.size}:
            cure = "for scattered points pass one factor, [np.column_stack(columns)]"
        elif y.size == np.prod(self.shape, dtype=float) and np.squeeze(y).ndim <= 1:
            cure = f"pass {name}.reshape{self.shape} if its last axis runs fastest"
        else:
            cure = f"pass an array of shape {self.shape}"
            if y.ndim == len(self) + 1 and name == "y" and not any(a.outputs for a in self):
                cure += ", or add krongp.Outputs(labels) for its outputs; see also krongp.emulate"
        levels = " and ".join(map(str, self.shape))
        raise ValueError(
            f"{name} has shape {y.shape} but the axes have {levels} levels, "
            f"so shape {self.shape} is wanted; {cure}"
        )
