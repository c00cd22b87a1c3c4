"""A JSON header and arrays in one `.npz` file, without pickle. docs/saving.md gives the format."""

import contextlib
import io
import json
import os
from typing import Any

import numpy as np

from .._native import build_info
from .atomic_write import replacing

FORMAT = "krongp"
# A file has the oldest version that can hold it, so that older releases read what they can.
VERSIONS = (1, 2)
VERSION = VERSIONS[-1]

# The first bytes of a zip archive, which an `.npz` file is.
_ZIP_SIGNATURE = b"PK\x03\x04"
_EXPORT_SIGNATURE = b"krongpE"


def write_archive(
    path: str | os.PathLike[str], version: int, contents: dict[str, Any], arrays: dict[str, Any]
) -> None:
    """`contents` go in the header. A failed write leaves any old file as it was."""
    header = {"format": FORMAT, "version": version, "written_by": build_info()["version"]}
    arrays = arrays | {"header": np.array(json.dumps(header | contents))}
    with replacing(path) as file:
        np.savez(file, **arrays)


def read_archive(name: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """The header and the arrays of a file that `write_archive` wrote."""
    with open(name, "rb") as file:
        return _read(file, name)


def _read(file: io.BufferedReader, name: str) -> tuple[dict[str, Any], dict[str, Any]]:
    foreign = ValueError(f"{name} is not a krongp file; pass one that a result's save() wrote")
    if file.peek(7)[:7] == _EXPORT_SIGNATURE:
        raise ValueError(
            f"{name} is an emulator exported for C, C++ and Fortran; for Python, write one with "
            "save()"
        )
    if not _ZIP_SIGNATURE.startswith(file.peek(4)[:4]):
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
            f"{name} has format version {header.get('version')}, newer than the {VERSION} "
            f"that this krongp reads; upgrade to krongp {header.get('written_by')} or later"
        )
    return header, arrays
