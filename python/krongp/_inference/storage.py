"""Results and chains in one `.npz` file, without pickle. docs/saving.md gives the format."""

import contextlib
import dataclasses
import io
import json
import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import frozen
from .._native import build_info
from .._presenting.atomic_write import replacing
from .._reading.axes import Axes, Axis
from .._reading.columns import Column, as_column
from .._reading.dates import fields_of, with_fields
from .._reading.labels import Rows
from ..errors import withheld
from .chain import Chain
from .fit import Fit
from .kernels import FAMILIES
from .model import Model
from .posterior import Posterior
from .priors import EmpiricalBayes
from .spec import Spec

FORMAT = "krongp"
# A file has the oldest version that can hold it, so that older releases read what they can.
VERSIONS = (1, 2)
VERSION = VERSIONS[-1]

_RESULTS: dict[str, Any] = {"Fit": Fit, "Posterior": Posterior}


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


def _describe(model: Model) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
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


def _rebuild(header: dict[str, Any], arrays: dict[str, Any]) -> Model:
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
    spec = dataclasses.replace(
        spec,
        covariate_names=tuple(header["covariate_names"]),
        covariate_labels=tuple(header.get("covariate_labels", ())),
        prior_rates=tuple(header["prior_rates"]),
    )
    return Model._from_spec(spec, arrays["y"])


def save(result: Any, path: str | os.PathLike[str]) -> None:
    """Write a `Fit`, `Posterior` or `Chain`. A failed write leaves any old file as it was."""
    model, arrays = _describe(result.model)
    # Only a chain is given another y, which is what the rows' labels align.
    additions, more = _version_2(result.model._spec, with_rows=isinstance(result, Chain))
    arrays |= more
    scalars, mixture = {}, False
    if isinstance(result, Chain):
        state = result._state()
        arrays["state"], mixture = np.frombuffer(state, np.uint8), not state.startswith(b"krongpC1")
    else:
        for field in dataclasses.fields(result):
            value = getattr(result, field.name)
            if isinstance(value, np.ndarray):
                arrays[f"result_{field.name}"] = value
            elif field.name != "model":
                scalars[field.name] = value
    header = {
        "format": FORMAT,
        "version": 2 if additions or mixture else 1,
        "written_by": build_info()["version"],
        "kind": type(result).__name__,
        "model": model | additions,
        "result": scalars,
    }
    arrays["header"] = np.array(json.dumps(header))
    with replacing(path) as file:
        np.savez(file, **arrays)  # type: ignore[arg-type]


def _open(file: io.BufferedReader, name: str) -> tuple[dict[str, Any], dict[str, Any]]:
    foreign = ValueError(f"{name} is not a krongp file; pass one that a result's save() wrote")
    if not b"PK\x03\x04".startswith(file.peek(4)[:4]):
        raise foreign
    header: Any = None
    try:
        with np.load(file, allow_pickle=False) as archive:
            with contextlib.suppress(json.JSONDecodeError):
                header = json.loads(str(archive["header"])) if "header" in archive else None
            ours = isinstance(header, dict) and header.get("format") == FORMAT
            arrays = dict(archive) if ours and header.get("version") in VERSIONS else {}
    except MemoryError:
        raise
    except Exception as error:  # zipfile, zlib and NumPy each have their own.
        raise ValueError(
            f"{name} is truncated or damaged ({error}); copy or save it again"
        ) from error
    if not ours:
        raise foreign
    if header.get("version") not in VERSIONS:
        raise ValueError(
            f"{name} has format version {header.get('version')}, newer than the {VERSIONS[-1]} "
            f"that this krongp reads; upgrade to krongp {header.get('written_by')} or later"
        )
    return header, arrays


def _check_shapes(result: Fit | Posterior) -> None:
    each = np.shape(result.sigma2)
    wanted = [(*each, len(result.model.xi_names)), (*each, len(result.model.theta_names)), each]
    if [np.shape(a) for a in (result.xi, result.theta, result.nugget)] != wanted:
        raise ValueError("its arrays do not match its model")


def load(path: str | os.PathLike[str]) -> Any:
    """Read back the `Fit`, `Posterior` or `Chain` that `save` wrote."""
    name = os.fspath(path)
    with open(name, "rb") as file:
        header, arrays = _open(file, name)
    try:
        with withheld():  # The data were screened when the model was made.
            model = _rebuild(header["model"], arrays)
        if header["kind"] == "Chain":
            return Chain._resume(model, arrays["state"].tobytes())
        own = {key[len("result_") :]: a for key, a in arrays.items() if key.startswith("result_")}
        result = _RESULTS[header["kind"]](model, **header["result"], **own)
        _check_shapes(result)
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{name} cannot be restored, and may be damaged: {error!r}") from error
    return result
