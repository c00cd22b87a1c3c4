"""Keeps the module paths of release 0.1.0 alive, for users' imports and for their pickles."""

import importlib
import sys

# Each released module that has moved, and the module that now has all its public names.
_MOVED = {
    "chain": "_inference.chain",
    "fit": "_inference.fit",
    "kernels": "_inference.kernels",
    "kronecker": "_inference.kronecker",
    "model": "_inference.model",
    "posterior": "_inference.posterior",
    "prediction": "_inference.prediction",
    "priors": "_inference.priors",
    "storage": "_inference.storage",
    "summary": "_inference.summary",
    # Pickles name the first two, and the release's tests import the third.
    "_axes": "_reading.axes",
    "_spec": "_inference.spec",
    "_running": "_base.running",
}


def register() -> None:
    """Make each old path a second name of its module, to import or to reach as an attribute."""
    for old, new in _MOVED.items():
        module = sys.modules[f"krongp.{old}"] = importlib.import_module(f"krongp.{new}")
        setattr(sys.modules["krongp"], old, module)
