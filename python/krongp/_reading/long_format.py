"""Finds the grid in a long table."""

import datetime
import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._base.arguments import as_number
from .._base.arrays import Array, distinct
from .cells import place
from .columns import Column, as_column, format_level, is_finite, measure
from .conversion import as_floats
from .mappings import paired
from .repeats import repeat_levels
from .screening import screen_column, screen_values
from .tables import column_names, column_of, index_names, is_table
from .weights import explain_invalid_weight

Codes: TypeAlias = NDArray[np.intp]

# Rows that cover less of their grid than this are taken to be scattered points.
_MIN_OBSERVED_SHARE = 0.3
# Gaps between levels that are this many times smaller than all the rest look like rounding.
_ROUNDING_RATIO = 100


def joint_codes(codes: Sequence[Codes]) -> tuple[Codes, Codes]:
    """For the distinct combinations of `codes`, in order: a row of each, and each row's number."""
    first, joint = np.unique(codes[0], return_index=True, return_inverse=True)[1:]
    for more in codes[1:]:
        combined = joint * (more.max() + 1) + more
        first, joint = np.unique(combined, return_index=True, return_inverse=True)[1:]
    return first, joint


def _read(table: Any, name: Any) -> Any:
    names = column_names(table) + index_names(table)
    if not isinstance(name, str):
        raise TypeError(f"{name!r:.60} is not a column's name; name the table's columns as text")
    padded = [text for text in names if isinstance(text, str) and text.strip() == name]
    if name not in names and len(padded) == 1:  # As from a file with spaces after its commas.
        return column_of(table, padded[0])
    if names.count(name) != 1:
        problem = "more than one column" if name in names else "no column"
        raise ValueError(
            f"the table has {problem} {name!r}; its columns are {names}{_misread(names, name)}"
        )
    return column_of(table, name)


def _misread(names: list[Any], name: str) -> str:
    """What the names of the columns suggest went wrong in reading a file."""
    texts = [text for text in names if isinstance(text, str) and text != name]
    if near := [text for text in texts if text.strip().casefold() == name.strip().casefold()]:
        return f"; pass {near[0]!r} or rename that column"
    if len(names) == 1 and (marks := [mark for mark in ";\t|," if mark in str(names[0])]):
        return f"; name the file's separator, as with sep={marks[0]!r} in pandas.read_csv"
    if any(text.startswith("Unnamed: ") for text in texts):
        return "; skip any lines above the header, as with skiprows= in pandas.read_csv"
    return "; pass one of those, or check how the file was read"


def _check_cells(
    table: Any, columns: dict[str, Column], values: list[Array], names: Sequence[str]
) -> Codes:
    """Refuse or warn of bad cells, and return the rows that are not blank.

    `values` are the response and the covariates, and `names` are theirs.
    """
    used = np.any([is_finite(column) for column in (*columns.values(), *values)], axis=0)
    for position, (name, column) in enumerate([*zip(names, values, strict=True), *columns.items()]):
        bad = np.isinf(column) if position == 0 else used & ~is_finite(column)
        if bad.any():
            row = int(np.argmax(bad))
            cure = "only the response may be missing, so drop such rows"
            raise ValueError(
                f"column {name!r} holds {column[row]}{place(row, column.shape, table)}; "
                f"{cure if position else 'make an infinite response NaN if it is missing'}"
            )
        screen = screen_values if position < len(values) else screen_column
        screen(column, f"column {name!r}", table)
    if np.isnan(values[0]).all():
        raise ValueError(
            f"the response {names[0]!r} is missing in every row; check that it is the right "
            "column, and how it was read"
        )
    return np.flatnonzero(used)


def _levels(column: Column, tolerance: float, name: str) -> tuple[Column, Codes]:
    """The column with each run of near-equal values set to its median, and the runs' numbers."""
    order = np.argsort(column, kind="stable")
    values = measure(column[order], column)
    starts = np.flatnonzero(np.diff(values, prepend=-np.inf) > tolerance)
    ends = np.append(starts[1:], len(values))
    if (widest := (values[ends - 1] - values[starts]).max()) > 2 * tolerance:
        raise ValueError(
            f"a tolerance of {tolerance:g} chains together values of {name!r} that are {widest:g} "
            "apart; pass a smaller one, or one for each column as a mapping"
        )
    codes = np.empty(len(column), np.intp)
    codes[order] = np.repeat(np.arange(len(starts)), ends - starts)
    return column[order[(starts + ends - 1) // 2]][codes], codes


def _rounding_tolerance(column: Column) -> float:
    """A tolerance between the tiny gaps of a column and all its others, or 0 if there is none."""
    gaps = np.sort(np.diff(distinct(measure(column, column))))
    jumps = np.flatnonzero(gaps[1:] / _ROUNDING_RATIO > gaps[:-1])
    return float(f"{gaps[jumps[-1] + 1] / 10:.1g}") if len(jumps) else 0.0


def _refuse_rounding(
    columns: dict[str, Column], codes: dict[str, Codes], group: Sequence[str]
) -> None:
    """Levels that nearly coincide and never share a cell are one level, written in two ways."""
    trial = {name: tolerance for name in group if (tolerance := _rounding_tolerance(columns[name]))}
    if not trial:
        return
    try:
        merged = codes | {
            name: _levels(columns[name], value, name)[1] for name, value in trial.items()
        }
    except ValueError:
        return

    def count(source: dict[str, Codes], names: Any) -> int:
        return len(joint_codes([source[name] for name in names])[0])

    if count(merged, group) < count(codes, group) and count(merged, codes) == count(codes, codes):
        value = trial if len(trial) > 1 else f"{next(iter(trial.values())):g}"
        raise ValueError(
            f"some levels of {', '.join(map(repr, trial))} differ only by rounding; pass "
            f"tolerance={value} to merge them, or tolerance=0 to keep them apart"
        )


def _in_days(tolerance: Any) -> float:
    if not isinstance(tolerance, (datetime.timedelta, np.timedelta64)):
        return as_number(tolerance, "tolerance")
    column = as_column([tolerance], "tolerance")
    return float(measure(column, column)[0])


def _tolerances(tolerance: Any, names: Sequence[str]) -> dict[str, float]:
    given = tolerance if isinstance(tolerance, Mapping) else dict.fromkeys(names, tolerance)
    if unknown := set(given) - set(names):
        raise ValueError(
            f"tolerance names {unknown}, but the factors' columns are {list(names)}; use those"
        )
    values = {name: _in_days(value) for name, value in given.items() if value is not None}
    if not all(0 <= value < math.inf for value in values.values()):
        raise ValueError(f"tolerance is {tolerance}; pass finite numbers that are not negative")
    return values


def _groups(factors: Any) -> list[tuple[str, ...]]:
    if isinstance(factors, (list, tuple)) and factors:
        groups = [tuple(f) if isinstance(f, (list, tuple)) else (f,) for f in factors]
        if all(groups):
            return groups
    raise TypeError(f'factors is {factors!r:.60}; pass a list such as [("lon", "lat"), "day"]')


def grid_from_table(
    table: Any,
    factors: Any,
    response: str,
    covariates: Sequence[str],
    tolerance: Any,
    noisy: bool,
    weights: str | None,
) -> tuple[dict[tuple[str, ...], Any], Array, Array, Array | None]:
    """The axes, y, covariates and weights of a long table. If `noisy`, rows may share a cell."""
    if not is_table(table):
        raise TypeError(
            f"table is a {type(table).__name__}; pass a data frame or a mapping of columns"
        )
    groups = _groups(factors)
    names = [name for group in groups for name in group]
    extra = [] if weights is None else [weights]
    given = {name: _read(table, name) for name in (*names, response, *covariates, *extra)}
    given = paired(given, None, "the table")
    columns = {name: as_column(given[name], f"column {name!r}") for name in names}
    values = [as_floats(given[name], f"column {name!r}") for name in (response, *covariates)]
    if weights is not None:
        values.append(as_floats(given[weights], f"column {weights!r}"))
    if len({*names, response}) <= len(names):
        raise ValueError(f"factors and response name a column twice: {[*names, response]}")
    rows = values[0].size
    if rows == 0 or any(column.shape != (rows,) for column in (*columns.values(), *values)):
        raise ValueError("the table is empty or its columns differ in length; pass one row a cell")
    tolerances, codes = _tolerances(tolerance, names), {}
    kept = _check_cells(table, columns, values[: 1 + len(covariates)], [response, *covariates])
    if weights is not None and (message := explain_invalid_weight(values[-1], np.isnan(values[0]))):
        raise ValueError(message)
    values = [column[kept] for column in values]
    for name, column in columns.items():
        columns[name], codes[name] = _levels(column[kept], tolerances.get(name, 0.0), name)
    for group in groups:
        if not set(group) & set(tolerances):
            _refuse_rounding(columns, codes, group)

    firsts, places = zip(
        *(joint_codes([codes[name] for name in group]) for group in groups), strict=True
    )
    cells = joint_codes(places)[1]
    if not noisy:
        _refuse_repeats(columns, cells, kept, response)
    shape, rows = [len(first) for first in firsts], int(cells.max()) + 1
    absent = math.prod(shape) - rows
    if rows < _MIN_OBSERVED_SHARE * (rows + absent):
        raise ValueError(
            f"the {rows} rows leave {absent} cells of a {' x '.join(map(str, shape))} grid empty "
            f"(the limit is {1 - _MIN_OBSERVED_SHARE:.0%} of the grid); "
            f"if they are scattered points, pass them as one factor: factors={[tuple(names)]}"
        )
    if absent and covariates:
        raise ValueError(
            f"{absent} cells have no row, so their covariates are unknown; add those rows, with a "
            "missing response"
        )
    grids = np.full((*shape, len(values)), np.nan)
    grids[places] = np.column_stack(values)
    if rows < len(cells):  # An absent repeat takes its cell's covariates.
        levels, places = repeat_levels(places, shape)
        firsts = tuple(first[own] for first, own in zip(firsts, levels, strict=True))
        grids = grids[np.ix_(*levels)]
        grids[..., 0] = np.nan
        grids[places] = np.column_stack(values)
    axes = {
        g: {name: columns[name][first] for name in g}
        for g, first in zip(groups, firsts, strict=True)
    }
    return (
        axes,
        grids[..., 0],
        grids[..., 1 : 1 + len(covariates)],
        grids[..., -1] if extra else None,
    )


def _refuse_repeats(columns: dict[str, Column], cells: Codes, rows: Codes, response: str) -> None:
    counts = np.bincount(cells)
    if counts.max() > 1:
        row = np.argmax(counts[cells])
        first, second = rows[cells == cells[row]][:2]
        cell = ", ".join(f"{name}={format_level(column[row])}" for name, column in columns.items())
        raise ValueError(
            f"the table has {counts.max()} rows for the repeated cell {cell}, such as rows "
            f"{first} and {second}; add the column that tells them apart to factors, pass "
            'nugget="estimate" if they are noisy replicates, or average '
            "them first, in pandas by "
            f"table.groupby({list(columns)}, as_index=False)[{response!r}].mean()"
        )
