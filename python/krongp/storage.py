"""Results and chains in one `.npz` file, without pickle. docs/saving.md gives the format."""

import contextlib
import dataclasses
import io
import json
import os
import secrets
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._axes import Axes, Axis
from ._columns import as_column
from ._inputs import frozen
from ._native import build_info
from ._spec import Spec
from .chain import Chain
from .fit import Fit
from .kernels import FAMILIES
from .model import Model
from .posterior import Posterior
from .priors import EmpiricalBayes

FORMAT = "krongp"
VERSION = 1

_RESULTS: dict[str, Any] = {"Fit": Fit, "Posterior": Posterior}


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
    for factor in header["factors"]:
        key, names = factor["key"], tuple(factor["names"])
        columns = [as_column(arrays[f"column_{first + i}"], name) for i, name in enumerate(names)]
        factors.append(
            Axis(key if isinstance(key, str) else tuple(key), names, tuple(map(frozen, columns)))
        )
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
        prior_rates=tuple(header["prior_rates"]),
    )
    return Model._from_spec(spec, arrays["y"])


def save(result: Any, path: str | os.PathLike[str]) -> None:
    """Write a `Fit`, `Posterior` or `Chain`. A failed write leaves any old file as it was."""
    model, arrays = _describe(result.model)
    scalars = {}
    if isinstance(result, Chain):
        arrays["state"] = np.frombuffer(result._state(), np.uint8)
    else:
        for field in dataclasses.fields(result):
            value = getattr(result, field.name)
            if isinstance(value, np.ndarray):
                arrays[f"result_{field.name}"] = value
            elif field.name != "model":
                scalars[field.name] = value
    header = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": build_info()["version"],
        "kind": type(result).__name__,
        "model": model,
        "result": scalars,
    }
    arrays["header"] = np.array(json.dumps(header))
    target = os.path.realpath(path)
    temporary = os.path.join(os.path.dirname(target), f".krongp-{secrets.token_hex(8)}.tmp")
    try:
        with open(temporary, "xb") as file:
            np.savez(file, **arrays)  # type: ignore[arg-type]
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(FileNotFoundError):
            os.chmod(temporary, os.stat(target).st_mode)
        os.replace(temporary, target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror or str(error), os.fspath(path)) from error
    finally:
        with contextlib.suppress(OSError):
            os.unlink(temporary)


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
            arrays = dict(archive) if ours and header.get("version") == VERSION else {}
    except MemoryError:
        raise
    except Exception as error:  # zipfile, zlib and NumPy each have their own.
        raise ValueError(
            f"{name} is truncated or damaged ({error}); copy or save it again"
        ) from error
    if not ours:
        raise foreign
    if header.get("version") != VERSION:
        raise ValueError(
            f"{name} has format version {header.get('version')}, newer than the {VERSION} that "
            f"this krongp reads; upgrade to krongp {header.get('written_by')} or later"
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
        model = _rebuild(header["model"], arrays)
        if header["kind"] == "Chain":
            return Chain._resume(model, arrays["state"].tobytes())
        own = {key[len("result_") :]: a for key, a in arrays.items() if key.startswith("result_")}
        result = _RESULTS[header["kind"]](model, **header["result"], **own)
        _check_shapes(result)
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{name} cannot be restored, and may be damaged: {error!r}") from error
    return result
