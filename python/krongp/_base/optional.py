"""Imports of optional packages."""

import importlib
from typing import Any


def optional(module: str, extra: str) -> Any:
    """Import `module`, or say which extra of krongp brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module.partition('.')[0]}, which cannot be imported; "
            f"install the extra krongp[{extra}] (in a checkout: pip install '.[{extra}]')"
        ) from error
