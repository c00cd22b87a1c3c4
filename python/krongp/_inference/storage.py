"""Saves and loads results and chains."""

import os
from typing import Any

import numpy as np

from .._presenting.archive import FORMAT, VERSION, read_archive
from ..errors import withheld
from .chain import Chain
from .encoding import RESULT_PREFIX, decode_spec
from .fit import Fit
from .model import Model
from .posterior import Posterior

__all__ = ["FORMAT", "VERSION", "load", "save"]

_RESULTS: dict[str, Any] = {"Fit": Fit, "Posterior": Posterior}


def save(result: Fit | Posterior | Chain, path: str | os.PathLike[str]) -> None:
    """Write a `Fit`, `Posterior` or `Chain`. A failed write leaves any old file as it was."""
    result.save(path)


def _check_shapes(result: Fit | Posterior) -> None:
    each = np.shape(result.sigma2)
    wanted = [(*each, len(result.model.xi_names)), (*each, len(result.model.theta_names)), each]
    if [np.shape(a) for a in (result.xi, result.theta, result.nugget)] != wanted:
        raise ValueError("its arrays do not match its model")


def load(path: str | os.PathLike[str]) -> Any:
    """Read back the `Fit`, `Posterior` or `Chain` that `save` wrote."""
    name = os.fspath(path)
    header, arrays = read_archive(name)
    try:
        with withheld():  # The data were screened when the model was made.
            model = Model._from_spec(decode_spec(header["model"], arrays), arrays["y"])
        if header["kind"] == "Chain":
            return Chain._resume(model, arrays["state"].tobytes())
        own = {
            key.removeprefix(RESULT_PREFIX): a
            for key, a in arrays.items()
            if key.startswith(RESULT_PREFIX)
        }
        result = _RESULTS[header["kind"]](model, **header["result"], **own)
        _check_shapes(result)
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{name} cannot be restored, and may be damaged: {error!r}") from error
    return result
