"""Finds each level of a factor among the labels of a dimension."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..errors import withheld
from .axes import Axis
from .columns import Column, as_column, format_level, kind_of, measure
from .conversion import as_array
from .date_labels import date_texts, spell_in_order
from .labels import Dimension

Positions: TypeAlias = NDArray[np.intp]

# A label is a level if they agree to single precision, in which files often keep coordinates,
_RELATIVE_ERROR = 1e-6
# and to this share of the usual gap between levels.
_GAP_ERROR = 0.01


@dataclass(frozen=True, eq=False)
class Match:
    """Where each level is among the labels, if that is known, or else any cause for doubt."""

    positions: Positions | None = None
    doubt: str = ""


def _read(labels: Any, like: Column | None) -> Column | None:
    """Labels as a column like `like`, or None if they are of another kind."""
    array = as_array(labels, "labels")
    with contextlib.suppress(ValueError, TypeError), withheld():
        is_text = array.size and isinstance(array.flat[0], str)
        if is_text and like is not None and kind_of(like) == "numbers":
            return array.astype(float)  # A file's header is text.
        return as_column(array, "labels", like)
    return None


def _codes(labels: Column, levels: Column) -> tuple[Positions, Positions]:
    """Number the distinct levels. Each label gets the number of the level that it is, or -1."""
    distinct, codes = np.unique(measure(levels, levels), return_inverse=True)
    given = measure(labels, levels)
    with np.errstate(all="ignore"):
        above = np.searchsorted(distinct, given).clip(max=len(distinct) - 1)
        below = (above - 1).clip(min=0)
        nearest = np.where(given - distinct[below] < distinct[above] - given, below, above)
        error = _RELATIVE_ERROR * np.abs(distinct).max()
        if len(distinct) > 1:
            error = min(error, _GAP_ERROR * np.median(np.diff(distinct)))
        return np.where(np.abs(given - distinct[nearest]) <= error, nearest, -1), codes


def _find(labels: Sequence[Any], wanted: Sequence[Any]) -> Positions:
    """The position of each of `wanted` in `labels`: -1 if it is not there, or is there twice."""
    if labels == wanted:
        return np.arange(len(labels))
    places: dict[Any, int] = {}
    for i, label in enumerate(labels):
        places[label] = -1 if label in places else i
    return np.array([places.get(label, -1) for label in wanted], np.intp)


def level_keys(labels: Sequence[Any], levels: Sequence[Column]) -> tuple[list[Any], ...] | None:
    """Keys for the rows of labels and of levels, equal where those are; None if of other kinds."""
    pairs = []
    for given, column in zip(labels, levels, strict=True):
        if not len(column) or (read := _read(given, column)) is None:
            return None
        pairs.append(_codes(read, column))
    return tuple(list(zip(*(p[side].tolist() for p in pairs), strict=True)) for side in (0, 1))


def _counts_from(labels: Any, start: int) -> bool:
    """Whether the labels are start, start + 1, and so on, as integers."""
    array = np.asarray(labels)
    return array.dtype.kind in "iu" and np.array_equal(array, start + np.arange(len(array)))


def _is_monotone(column: Column) -> bool:
    return bool((column[1:] > column[:-1]).all() or (column[1:] < column[:-1]).all())


def _are_row_numbers(labels: Any) -> bool:
    """Whether the labels may be what sorting, slicing or dropping rows left of a default index."""
    array = as_array(labels, "labels")
    if array.dtype.kind not in "iu" or len(array) < 2:
        return False
    from_start = array.min() in (0, 1) or type(labels).__name__ == "RangeIndex"
    return bool(from_start and np.median(np.diff(np.sort(array))) == 1)


def _by_resemblance(labels: Any, levels: Column) -> Match | None:
    """Check labels that look like the dates of an axis, but are in no form that is read as one."""
    if kind_of(levels) != "dates" or not (texts := date_texts(as_array(labels, "labels"))):
        return None
    if spell_in_order(texts, levels):
        return Match()
    doubt = f"has labels such as {texts[0]}, which look like dates but are not its levels in order"
    return Match(doubt=doubt)


def _by_rows(dimension: Dimension, axis: Axis) -> Match | None:
    """Match to the labels that the levels came with, as the columns of one frame do."""
    if axis.rows is None or axis.rows.labels is None or axis.rows.name != dimension.name:
        return None
    if (labels := dimension.rows().labels) is None:
        return None
    wanted = axis.rows.labels
    if labels.dtype.kind == wanted.dtype.kind == "M":
        labels, wanted = measure(labels, wanted), measure(wanted, wanted)
    positions = _find(labels.tolist(), wanted.tolist())
    if (positions < 0).any():
        some_names = wanted.dtype.kind == "U" and (positions >= 0).any()
        doubt = f"has no single label {str(wanted[np.argmin(positions)])!r}"
        return Match(doubt=doubt) if some_names else None
    if dimension.name is None and _counts_from(labels, 0):
        # A default index may be the frame's, or may have been made afresh after sorting.
        moved = not _counts_from(positions, 0)
        return Match(doubt="has the default index, but the axis's own index is shuffled" * moved)
    return Match(positions)


def _by_named_levels(dimension: Dimension, axis: Axis, names: list[str]) -> Match:
    """Match labels that bear the names of the factor's columns."""
    labels = [dimension.coordinates[name] for name in names]
    levels = [axis.columns[axis.names.index(name)] for name in names]
    if (keys := level_keys(labels, levels)) is None:
        # They may still be the same levels in another form, as dates and days are.
        if (resembling := _by_resemblance(labels[0], levels[0])) is not None:
            return resembling
        own = _read(labels[0], None)
        ranks = [np.argsort(c, kind="stable") for c in (own, levels[0]) if c is not None]
        return Match(
            doubt="has labels in another order" * (not np.array_equal(ranks[0], ranks[-1]))
        )
    positions = _find(*keys)
    return Match(positions) if (positions >= 0).all() else _mismatch(positions, levels)


def _by_other_levels(dimension: Dimension, axis: Axis) -> Match:
    """Match labels that have another name or none, and so may be something else altogether."""
    whole = len(axis.columns) == 1 and dimension.index is not None
    labels = [dimension.index] if whole else list(dimension.coordinates.values())
    if len(labels) != len(axis.columns):
        return Match()
    if (keys := level_keys(labels, axis.columns)) is None:
        return _by_resemblance(labels[0], axis.columns[0]) or Match()
    first, unnamed = as_array(labels[0], "labels"), dimension.name is None
    if whole and unnamed and _counts_from(first, 0):
        return Match()
    positions = _find(*keys)
    if (positions < 0).any():
        dates = kind_of(axis.columns[0]) == "dates"
        most = 2 * (positions >= 0).sum() > len(positions) and not _are_row_numbers(labels[0])
        like_levels = dates or most or (unnamed and first.dtype.kind == "f")
        return _mismatch(positions, axis.columns) if like_levels else Match()
    if whole and first.dtype.kind in "iu" and not _counts_from(positions, 0):
        from_zero, from_one = (_counts_from(np.sort(first), start) for start in (0, 1))
        irregular = not _is_monotone(axis.columns[0])
        if (from_zero and unnamed) or ((from_zero or from_one) and irregular):
            return Match(doubt="has labels that may be its levels in another order, or row numbers")
    return Match(positions)


def _by_names(dimension: Dimension, axis: Axis) -> Match:
    """Match the names of outputs."""
    if (labels := dimension.rows().labels) is None or labels.dtype.kind != "U":
        return Match()
    positions = _find(labels.tolist(), axis.columns[0].tolist())
    return Match(positions) if (positions >= 0).all() else _mismatch(positions, axis.columns)


def _mismatch(positions: Positions, levels: Sequence[Column]) -> Match:
    level = ", ".join(format_level(column[np.argmin(positions)]) for column in levels)
    return Match(doubt=f"has no single label for the level {level}")


def match(dimension: Dimension, axis: Axis) -> Match:
    """How the labels of `dimension`, which is as long as `axis`, correspond to its levels."""
    if kind_of(axis.columns[0]) == "names":
        return _by_names(dimension, axis)
    if (by_rows := _by_rows(dimension, axis)) is not None:
        return by_rows
    if names := [name for name in axis.names if name in dimension.coordinates]:
        return _by_named_levels(dimension, axis, names)
    return _by_other_levels(dimension, axis)
