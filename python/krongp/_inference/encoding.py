"""Models and results as an archive's header and arrays. docs/saving.md gives the format."""

import dataclasses
import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import frozen
from .._presenting.archive import write_archive
from .._reading.axes import Axes, Axis
from .._reading.columns import Column, as_column
from .._reading.dates import fields_of, with_fields
from .._reading.labels import Rows
from .base_model import BaseModel
from .kernels import FAMILIES
from .priors import EmpiricalBayes
from .spec import Spec

# Sets a result's arrays apart from its model's.
RESULT_PREFIX = "result_"
# How the core begins the state of a chain that version 1 can hold: one with a single t proposal.
_VERSION_1_STATE = b"krongpC1"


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


def _version_2(spec: Spec, with_rows: bool) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """What version 1 cannot hold. The header is empty if there is nothing of the kind."""
    calendars, rows, arrays = {}, {}, {}
    for i, column in enumerate(spec.axes.joined.columns):
        if column.dtype.kind == "O":
            first, key = column[0], f"column_{i}"
            calendars[key] = {"calendar": first.calendar, "has_year_zero": first.has_year_zero}
            arrays[key] = np.array([fields_of(date) for date in column], np.int64)
    for k, axis in enumerate(spec.axes):
        if with_rows and axis.rows is not None:
            rows[f"rows_{k}"] = axis.rows.name
            arrays |= {} if axis.rows.labels is None else {f"rows_{k}": axis.rows.labels}
    labels = () if spec.covariate_keys == spec.covariate_names else spec.covariate_keys
    header = {"calendars": calendars, "rows": rows, "covariate_labels": labels}
    return {key: value for key, value in header.items() if value}, arrays


def _describe(model: BaseModel) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    spec = model._spec
    factors = [
        {
            "key": axis.key,
            "names": axis.names,
            "family": type(kernel).__name__,
            "kernel": dataclasses.asdict(kernel),
        }
        for axis, kernel in zip(spec.axes, spec.kernels, strict=True)
    ]
    header = {
        "factors": factors,
        "mean": spec.mean,
        "covariate_names": spec.covariate_names,
        "prior": spec.prior if isinstance(spec.prior, str) else dataclasses.asdict(spec.prior),
        "prior_rates": spec.prior_rates,
        "nugget": model.nugget,
        "jitter": model.jitter,
    }
    columns = {f"column_{i}": column for i, column in enumerate(spec.axes.joined.columns)}
    return header, {"y": model.y, "covariates": spec.covariates, **columns}


def decode_spec(header: dict[str, Any], arrays: dict[str, Any]) -> Spec:
    """The description of a saved model, from its part of the header."""
    families = {family.__name__: family for family in FAMILIES}
    factors, kernels, first = [], [], 0
    for key, calendar in header.get("calendars", {}).items():
        arrays[key] = _calendar_dates(arrays[key], calendar)
    rows = {key: Rows(name, arrays.get(key)) for key, name in header.get("rows", {}).items()}
    for k, factor in enumerate(header["factors"]):
        key, names = factor["key"], tuple(factor["names"])
        columns = [as_column(arrays[f"column_{first + i}"], name) for i, name in enumerate(names)]
        key = key if isinstance(key, str) else tuple(key)
        factors.append(Axis(key, names, tuple(map(frozen, columns)), rows.get(f"rows_{k}")))
        kernels.append(families[factor["family"]](**factor["kernel"]))
        first += len(names)
    prior = (
        header["prior"] if isinstance(header["prior"], str) else EmpiricalBayes(**header["prior"])
    )
    spec = Spec.parse(
        Axes(factors),
        kernels,
        header["mean"],
        arrays["covariates"],
        prior,
        header["nugget"],
        header["jitter"],
    )
    return dataclasses.replace(
        spec,
        covariate_names=tuple(header["covariate_names"]),
        covariate_labels=tuple(header.get("covariate_labels", ())),
        prior_rates=tuple(header["prior_rates"]),
    )


def _save(
    path: str | os.PathLike[str],
    kind: str,
    model: BaseModel,
    scalars: dict[str, Any],
    own: dict[str, NDArray[Any]],
    least_version: int = 1,
) -> None:
    header, arrays = _describe(model)
    # Only a chain is given another y, which is what the rows' labels align.
    additions, more = _version_2(model._spec, with_rows=kind == "Chain")
    contents = {"kind": kind, "model": header | additions, "result": scalars}
    write_archive(path, 2 if additions else least_version, contents, arrays | more | own)


def save_result(path: str | os.PathLike[str], result: Any) -> None:
    """Write the fields of a `Fit` or a `Posterior`."""
    scalars, arrays = {}, {}
    for field in dataclasses.fields(result):
        value = getattr(result, field.name)
        if isinstance(value, np.ndarray):
            arrays[RESULT_PREFIX + field.name] = value
        elif field.name != "model":
            scalars[field.name] = value
    hamiltonian = scalars.get("method") == "hamiltonian"
    if not hamiltonian:  # Version 1 has no such key.
        scalars.pop("divergences", None)
    _save(path, type(result).__name__, result.model, scalars, arrays, 2 if hamiltonian else 1)


def save_chain(path: str | os.PathLike[str], model: BaseModel, state: bytes) -> None:
    version = 1 if state.startswith(_VERSION_1_STATE) else 2
    _save(path, "Chain", model, {}, {"state": np.frombuffer(state, np.uint8)}, version)
