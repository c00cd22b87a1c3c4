"""Models and results as an archive's header and arrays. docs/saving.md gives the format."""

import dataclasses
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.arguments import as_count
from .._base.arrays import frozen
from .._presenting.archive import write_archive
from .._reading.axes import Axes, Axis
from .._reading.columns import Column, as_column
from .._reading.dates import fields_of, with_fields
from .._reading.labels import Rows
from .._reading.outputs import as_labels, outputs_axis
from .._reading.validation import explain_repeated_level
from .base_model import BaseModel
from .kernels import COMBINATIONS, FAMILIES, Combination, Kernel, MaternField
from .layout import KINDS
from .priors import EmpiricalBayes
from .spec import Spec

# Sets a result's arrays apart from its model's.
RESULT_PREFIX = "result_"
# How the core begins the state of a chain that version 1 can hold: one with a single t proposal.
_VERSION_1_STATE = b"krongpC1"
# Options of a kernel that are written only if they are set.
_GEOMETRY = ("period", "sphere")
# What version 1 cannot hold. Each is written only if it says something.
_VERSION_2_KEYS = {
    "calendars",
    "rows",
    "covariate_labels",
    "outputs",
    "output_position",
    "weighted",
    "repeats",
    "solver",
    "missing",
    "extended_kernels",
}


def _calendar_dates(fields: NDArray[Any], calendar: dict[str, Any]) -> Column:
    try:
        import cftime
    except ImportError as error:
        raise ImportError(
            f"this file has dates in the {calendar['calendar']} calendar, which need cftime; "
            "pip install cftime"
        ) from error
    like = cftime.num2date(0, "days since 2000-01-01", **calendar)
    return np.array([with_fields(like, row) for row in fields], object)


def _encode_columns(columns: dict[str, Column]) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """The calendars of those that hold cftime's dates, and each as a plain array."""
    calendars, arrays = {}, dict(columns)
    for key, column in columns.items():
        if column.dtype.kind == "O":
            calendars[key] = {
                "calendar": column[0].calendar,
                "has_year_zero": column[0].has_year_zero,
            }
            arrays[key] = np.array([fields_of(date) for date in column], np.int64)
    return calendars, arrays


def _encode_axes(
    axes: Axes, outputs: Sequence[Axis]
) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    columns = {f"column_{i}": column for i, column in enumerate(axes.joined.columns)}
    calendars, arrays = _encode_columns(
        columns | {f"outputs_{d}": axis.values() for d, axis in enumerate(outputs)}
    )
    factors = [{"key": axis.key, "names": axis.names} for axis in axes]
    return {
        "factors": factors,
        "calendars": calendars,
        "outputs": [axis.name for axis in outputs],
    }, arrays


def decode_axes(header: dict[str, Any], arrays: dict[str, Any]) -> tuple[Axes, list[Axis]]:
    """The factors and the outputs of a saved model or emulator."""
    for key, calendar in header.get("calendars", {}).items():
        arrays[key] = _calendar_dates(arrays[key], calendar)
    rows = {key: Rows(name, arrays.get(key)) for key, name in header.get("rows", {}).items()}
    factors, first = [], 0
    for k, factor in enumerate(header["factors"]):
        key, names = factor["key"], tuple(factor["names"])
        columns = [as_column(arrays[f"column_{first + i}"], name) for i, name in enumerate(names)]
        key = key if isinstance(key, str) else tuple(key)
        factors.append(Axis(key, names, tuple(map(frozen, columns)), rows.get(f"rows_{k}")))
        first += len(names)
    outputs = enumerate(header.get("outputs", ()))
    return Axes(factors), [
        outputs_axis(name, as_labels(arrays[f"outputs_{d}"])) for d, name in outputs
    ]


def _encode_kernel(kernel: Kernel) -> dict[str, Any]:
    if isinstance(kernel, Combination):
        own = {"left": _encode_kernel(kernel.left), "right": _encode_kernel(kernel.right)}
    else:
        given = {
            each.name: getattr(kernel, each.name)
            for each in dataclasses.fields(kernel)
            if each.init
        }
        own = {k: v for k, v in given.items() if v or k not in _GEOMETRY}
    return {"family": type(kernel).__name__, "kernel": own}


def _decode_kernel(entry: dict[str, Any]) -> Kernel:
    family: Any = {each.__name__: each for each in (*FAMILIES, *COMBINATIONS)}[entry["family"]]
    own = entry["kernel"]
    if family in COMBINATIONS:
        own = {side: _decode_kernel(own[side]) for side in ("left", "right")}
    kernel: Kernel = family(**own)
    return kernel


def _extended(kernel: Kernel) -> bool:
    return bool(
        len(kernel.families) > 1
        or kernel.estimates_alpha
        or kernel.period
        or kernel.sphere
        or isinstance(kernel, MaternField)
    )


def _describe(model: BaseModel, with_rows: bool) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    spec = model._spec
    header, arrays = _encode_axes(spec.axes, [] if spec.outputs is None else [spec.outputs])
    for factor, kernel in zip(header["factors"], spec.kernels, strict=True):
        factor |= _encode_kernel(kernel)
    rows = {f"rows_{k}": axis.rows for k, axis in enumerate(spec.axes) if with_rows and axis.rows}
    header |= {
        "mean": spec.mean,
        "covariate_names": spec.covariate_names,
        "prior": spec.prior if isinstance(spec.prior, str) else dataclasses.asdict(spec.prior),
        "prior_rates": spec.prior_rates,
        "nugget": model.nugget,
        "jitter": model.jitter,
        "rows": {key: own.name for key, own in rows.items()},
        "covariate_labels": ()
        if spec.covariate_keys == spec.covariate_names
        else spec.covariate_keys,
        "output_position": spec.output_position,
        "weighted": spec.weights is not None,
        "repeats": spec.nugget != 0 and any(map(explain_repeated_level, spec.axes)),
        "solver": None if spec.solver == "auto" else spec.solver,
        "missing": None if spec.missing == "auto" else spec.missing,
        "extended_kernels": any(map(_extended, spec.kernels)),
    }
    arrays |= {key: own.labels for key, own in rows.items() if own.labels is not None}
    arrays = {"y": model.y, "covariates": spec.covariates} | arrays
    arrays |= {} if spec.weights is None else {"weights": spec.weights}
    return {
        key: value for key, value in header.items() if value or key not in _VERSION_2_KEYS
    }, arrays


def decode_spec(header: dict[str, Any], arrays: dict[str, Any]) -> Spec:
    """The description of a saved model, from its part of the header."""
    axes, outputs = decode_axes(header, arrays)
    kernels = [_decode_kernel(factor) for factor in header["factors"]]
    prior = (
        header["prior"] if isinstance(header["prior"], str) else EmpiricalBayes(**header["prior"])
    )
    spec = Spec.parse(
        axes,
        kernels,
        header["mean"],
        arrays["covariates"],
        prior,
        header["nugget"],
        header["jitter"],
        arrays["weights"] if header.get("weighted") else None,
        header.get("solver", "auto"),
        header.get("missing", "auto"),
    )
    return dataclasses.replace(
        spec,
        covariate_names=tuple(header["covariate_names"]),
        covariate_labels=tuple(header.get("covariate_labels", ())),
        prior_rates=tuple(header["prior_rates"]),
        outputs=outputs[0] if outputs else None,
        output_position=as_count(header.get("output_position", 0), "output_position", 0, len(axes)),
    )


def _save(
    path: str | os.PathLike[str],
    kind: str,
    model: BaseModel,
    scalars: dict[str, Any],
    own: dict[str, NDArray[Any]],
    least_version: int = 1,
) -> None:
    # Only a chain is given another y, which is what the rows' labels align.
    header, arrays = _describe(model, with_rows=kind == "Chain")
    version = 2 if _VERSION_2_KEYS & set(header) else least_version
    write_archive(path, version, {"kind": kind, "model": header, "result": scalars}, arrays | own)


def save_result(path: str | os.PathLike[str], result: Any) -> None:
    """Write the fields of a `Fit` or a `Posterior`."""
    scalars, arrays = {}, {}
    for field in dataclasses.fields(result):
        value = vars(result).get(field.name)  # None for the outputs' draws, until they are made.
        if field.name in KINDS and np.size(value) == 0:
            continue
        if isinstance(value, np.ndarray):
            arrays[RESULT_PREFIX + field.name] = value
        elif field.name != "model":
            scalars[field.name] = value
    # Version 1 has no such keys.
    needed = {
        "divergences": scalars.get("method") == "hamiltonian",
        "complete_prior": result.complete_prior,
    }
    scalars = {name: value for name, value in scalars.items() if needed.get(name, True)}
    _save(path, type(result).__name__, result.model, scalars, arrays, 1 + any(needed.values()))


def save_chain(path: str | os.PathLike[str], model: BaseModel, state: bytes) -> None:
    version = 1 if state.startswith(_VERSION_1_STATE) else 2
    _save(path, "Chain", model, {}, {"state": np.frombuffer(state, np.uint8)}, version)


def save_emulator(
    path: str | os.PathLike[str], inputs: Axes, outputs: Sequence[Axis], state: bytes
) -> None:
    header, arrays = _encode_axes(inputs, outputs)
    write_archive(
        path,
        2,
        {"kind": "Emulator", "model": header},
        arrays | {"state": np.frombuffer(state, np.uint8)},
    )
