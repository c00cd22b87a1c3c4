"""Finds the factors and covariates of an xarray `DataArray`."""

from typing import Any

from ..errors import DataWarning, warn
from .cells import quoted
from .columns import holds_times
from .conversion import as_array, is_real
from .dates import resembles_date
from .labels import Dimension, dimensions_of, is_xarray
from .outputs import Outputs


def _is_text(coordinate: Any) -> bool:
    return any(isinstance(item, (str, bytes)) for item in coordinate.values.flat[:1])


def _is_measurable(coordinate: Any) -> bool:
    """Whether a coordinate holds numbers, dates or durations, and not names."""
    array = as_array(coordinate, f"coordinate {coordinate.name!r}")
    if array.dtype.kind == "O" and all(map(is_real, array.flat)):
        return coordinate.name in coordinate.dims
    return array.dtype.kind in "iuf" or holds_times(array)


def _no_coordinate(array: Any, dim: str) -> ValueError:
    meshes = {str(key): c for key, c in array.coords.items() if c.ndim > 1 and dim in c.dims}
    if not meshes:
        return ValueError(f"dimension {dim!r} has no coordinate; give it one with assign_coords")
    return ValueError(
        f"dimension {dim!r} has no coordinate of its own, and {list(meshes)} form a curvilinear "
        "mesh; give it one with assign_coords, or make the mesh one factor of scattered points "
        f"with array.stack(cell={next(iter(meshes.values())).dims}, create_index=False)"
    )


def _factor(array: Any, dimension: Dimension, covariates: set[str]) -> tuple[str, Any]:
    dim, own = str(dimension.name), dimension.index
    if own is not None and _is_measurable(own):
        return dim, own
    along = {n: c for n, c in dimension.coordinates.items() if n != dim and n not in covariates}
    usable = {name: c for name, c in along.items() if _is_measurable(c)}
    others = {name: c for name, c in usable.items() if not _is_text(c)} or usable
    if not others:
        if own is None:
            raise _no_coordinate(array, dim)
        return dim, own
    for name, unused in dimension.coordinates.items():
        if (
            name not in others
            and unused.size
            and (name in usable or resembles_date(unused.values[0]))
        ):
            warn(
                f"coordinate {name!r} holds dates as text, such as {quoted(unused.values[0])}, "
                f"and dimension {dim!r} is measured by {list(others)} without it; convert it with "
                "pandas.to_datetime, or drop it with drop_vars",
                DataWarning,
            )
    return dim if len(others) > 1 else next(iter(others)), others


def _named_covariates(array: Any, covariates: Any) -> tuple[Any, set[str]]:
    """`covariates` with coordinates in place of their names, and those names."""
    items = [covariates] if isinstance(covariates, str) else covariates
    if not isinstance(items, (list, tuple)) or not any(isinstance(item, str) for item in items):
        return covariates, set()
    named = {}
    for position, item in enumerate(items):
        if not isinstance(item, str):
            named[getattr(item, "name", None) or f"covariate{position}"] = item
        elif item in array.coords:
            named[item] = array.coords[item]
        else:
            raise ValueError(
                f"covariates names {item!r}, but the array's coordinates are {list(array.coords)}; "
                "pass one of those, or the DataArray itself"
            )
    return named, {item for item in items if isinstance(item, str)}


def _without(dims: list[Any], values: Any) -> Any:
    """An xarray object, or a list or mapping of them, at the one level of each of `dims`."""
    if is_xarray(values):
        return values.isel(dict.fromkeys(dims, 0), missing_dims="ignore")
    if isinstance(values, dict):
        return {name: _without(dims, item) for name, item in values.items()}
    if isinstance(values, (list, tuple)) and any(map(is_xarray, values)):
        return [_without(dims, item) for item in values]
    return values


def grid_from_xarray(
    array: Any, covariates: Any, outputs: str | None
) -> tuple[dict[str, Any], Any, Any]:
    """The axes, values and covariates of a `DataArray`, without its dimensions of one level.

    Covariates may be given as coordinates' names.
    """
    if not is_xarray(array) or not hasattr(array, "coords"):
        raise TypeError(
            f"array is a {type(array).__name__}; pass a DataArray, such as dataset['name']"
        )
    single = [dim for dim, size in array.sizes.items() if size == 1 and dim != outputs]
    if 0 < len(single) < array.ndim - (outputs is not None):
        array, covariates = _without(single, array), _without(single, covariates)
    covariates, names = _named_covariates(array, covariates)
    dimensions = dimensions_of(array)
    if outputs is not None and outputs not in (dims := [d.name for d in dimensions]):
        raise ValueError(
            f"outputs is {outputs!r:.60}, but the array's dimensions are {dims}; pass one"
        )
    factors = [
        (str(d.name), Outputs(size if d.index is None else d.index))
        if d.name == outputs
        else _factor(array, d, names)
        for d, size in zip(dimensions, array.shape, strict=True)
    ]
    return dict(factors), array, covariates
