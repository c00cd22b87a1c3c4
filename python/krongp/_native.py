"""Loads the compiled core for the best instruction set that this CPU runs."""

import importlib
import importlib.util
import os
from types import ModuleType
from typing import TYPE_CHECKING

from ._cpu import highest_level

_SIMD_LEVELS = ("baseline", "avx2", "avx512")


def available_levels() -> list[str]:
    """The levels that are both installed and runnable, the fastest last."""
    runnable = _SIMD_LEVELS[: highest_level + 1]
    return [level for level in runnable if importlib.util.find_spec(f"krongp._core_{level}")]


def _load() -> ModuleType:
    levels = available_levels()
    if not levels:
        raise ImportError("krongp was built for a newer CPU than this one; reinstall it here")
    level = os.environ.get("KRONGP_SIMD") or levels[-1]
    if level not in levels:
        raise ImportError(
            f"KRONGP_SIMD is {level!r}, but this CPU and this build offer {', '.join(levels)}; "
            "choose one of those or unset it"
        )
    return importlib.import_module(f"krongp._core_{level}")


if TYPE_CHECKING:
    from . import _core as core
else:
    core = _load()
    # pybind11 looks NumPy up at its first array, and gives up the GIL to do so. In a daemon thread
    # at exit that would abort the process, so the first array goes in here.
    core.KroneckerCholesky([[[1.0]]], (1, None))

__all__ = ["available_levels", "build_info", "core"]


def build_info() -> dict[str, str]:
    """The version, the instruction set in use (`"simd"`), and the Eigen and compiler used."""
    return core.build_info()
