"""Finds the missing cells of masked, lazy and netCDF arrays, which `np.asarray` would lose."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import DataWarning, warn

# The attributes by which the CF conventions declare a number to mean "missing".
_FILL_ATTRIBUTES = ("_FillValue", "missing_value")
_SCALARS = (float, int, str, np.generic)


def is_absent(value: object) -> bool:
    """Whether an element of an object array stands for a missing value."""
    if isinstance(value, (float, np.floating, np.datetime64, np.timedelta64)):
        return bool(value != value)
    return value is None or value is np.ma.masked or type(value).__name__ in ("NAType", "NaTType")


def _filled(array: NDArray[Any], mask: NDArray[np.bool_]) -> NDArray[Any]:
    if not mask.any():
        return array
    if array.dtype.kind in "biuf":
        return np.where(mask, np.nan, array.astype(np.float64))
    gap = array.dtype.type("NaT") if array.dtype.kind in "mM" else None
    return np.where(mask, gap, array)  # type: ignore[arg-type]


def _attributes(values: Any) -> Any:
    if hasattr(values, "ncattrs"):
        return {key: values.getncattr(key) for key in values.ncattrs()}
    attributes = getattr(values, "attrs", None)
    return attributes if hasattr(attributes, "get") else {}


def _declared_missing(values: Any, array: NDArray[Any], name: str) -> NDArray[np.bool_]:
    """The cells that hold a fill value which the reader of the file left undecoded."""
    attributes, mask = _attributes(values), np.zeros(array.shape, bool)
    scale, offset = attributes.get("scale_factor", 1), attributes.get("add_offset", 0)
    packed = bool(np.any(scale != 1) or np.any(offset != 0))
    unpacked = packed and hasattr(values, "ncattrs") and values.scale
    if packed and not unpacked:
        warn(
            f"{name} is still packed, with scale_factor {scale} and add_offset {offset}, and is "
            "modelled as stored; decode it, as xarray.decode_cf does, or delete those attributes",
            DataWarning,
        )
    for key in _FILL_ATTRIBUTES:
        fills = np.ravel(attributes.get(key, []))
        if fills.dtype.kind in "iuf":
            fills = fills * scale + offset if unpacked else fills
            with np.errstate(over="ignore"):  # 1e20 in single precision is not 1e20 in double.
                for fill in fills.astype(array.dtype) if array.dtype.kind == "f" else fills:
                    mask |= array == fill
    return mask


def _loaded(values: Any) -> Any:
    """An ndarray, or a masked one, with the values of an array of any library."""
    if hasattr(values, "dims") and getattr(values, "chunks", None) and hasattr(values, "dtype"):
        values = values.data
    if hasattr(values, "__dask_graph__") and values.__dask_graph__() is not None:
        values = values.compute()
    if hasattr(values, "ncattrs") and hasattr(values, "dimensions") and hasattr(values, "shape"):
        values = values[...]
    if getattr(getattr(values, "dtype", None), "tz", None) and not hasattr(values, "dims"):
        return np.asarray(values, f"M8[{values.dtype.unit}]")  # pandas gives these in UTC.
    return np.asanyarray(values)


def unmasked(values: Any, name: str) -> Any:
    """Arrays, in any nested lists, with each missing cell made NaN, NaT or None."""
    if type(values) is np.ndarray or isinstance(values, _SCALARS):
        return values
    if isinstance(values, (list, tuple)):
        if all(issubclass(kind, _SCALARS) for kind in set(map(type, values))):
            return values
        return [unmasked(item, name) for item in values]
    if values is np.ma.masked:
        return None
    if not hasattr(values, "__array__"):
        return values
    loaded = _loaded(values)
    array = np.asarray(loaded)
    if array.dtype.names is not None:
        return array
    if np.ma.is_masked(loaded):
        array = _filled(array, np.ma.getmaskarray(loaded))
    if array.dtype.kind in "iuf" and _attributes(values):
        array = _filled(array, _declared_missing(values, array, name))
    return array if array.ndim else array[()]
