"""Saves and loads results and chains."""

import os
from typing import Any

import numpy as np

from .._presenting.archive import FORMAT, VERSION, read_archive
from ..errors import withheld
from .chain import Chain
from .emulator import Emulator
from .encoding import RESULT_PREFIX, decode_axes, decode_spec
from .fit import Fit
from .model import Model
from .posterior import Posterior

__all__ = ["FORMAT", "VERSION", "load", "save"]

_RESULTS: dict[str, Any] = {"Fit": Fit, "Posterior": Posterior}


def save(result: Fit | Posterior | Chain | Emulator, path: str | os.PathLike[str]) -> None:
    """Write any of those. A failed write leaves any old file as it was."""
    result.save(path)


def _check_shapes(result: Fit | Posterior) -> None:
    each, model = np.shape(result.nugget), result.model
    own = (*each, *model._spec.output_shape)
    wanted = {
        **{kind: (*each, len(names)) for kind, names in model._spec.layout.names.items()},
        "sigma2": own,
        "theta": (*own, len(model.theta_names)),
    }
    held = wanted.keys() & vars(result).keys() if model._spec.outputs else wanted
    if any(np.shape(vars(result)[name]) != wanted[name] for name in held):
        raise ValueError("its arrays do not match its model")


def load(path: str | os.PathLike[str]) -> Any:
    """Read back the `Fit`, `Posterior`, `Chain` or `Emulator` that `save` wrote."""
    name = os.fspath(path)
    header, arrays = read_archive(name)
    try:
        if header["kind"] == "Emulator":
            return Emulator._restore(
                *decode_axes(header["model"], arrays), arrays["state"].tobytes()
            )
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
    except (KeyError, RecursionError, TypeError, ValueError) as error:
        raise ValueError(f"{name} cannot be restored, and may be damaged: {error!r}") from error
    return result
