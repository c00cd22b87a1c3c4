"""Replaces a file atomically, without changing who may read it."""

import contextlib
import errno
import os
import secrets
import stat
import sys
from collections.abc import Iterator
from typing import BinaryIO

# Where Linux keeps a file's access control list.
_ACL = "system.posix_acl_access"


def _existing(target: str, name: str) -> os.stat_result | None:
    """The status of the file that is to be replaced, if there is one."""
    try:
        old = os.stat(name)
    except FileNotFoundError:
        return None
    if stat.S_ISDIR(old.st_mode):
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), target)
    if not stat.S_ISREG(old.st_mode):
        raise ValueError(
            f"{name} is a pipe, a socket or a device, which saving would replace; pass the path "
            "of an ordinary file"
        )
    return old


def _copy_access(target: str, old: os.stat_result, descriptor: int) -> None:
    """Give an open file the owner, group and permissions of `target`, or else fewer permissions."""
    if sys.platform == "win32":
        return
    for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
        with contextlib.suppress(OSError):
            os.fchown(descriptor, owner, group)
    if sys.platform == "linux":
        with contextlib.suppress(OSError):  # The directory's default list may admit more users.
            os.removexattr(descriptor, _ACL)
        with contextlib.suppress(OSError):
            os.setxattr(descriptor, _ACL, os.getxattr(target, _ACL))
    mode = stat.S_IMODE(old.st_mode)
    if os.fstat(descriptor).st_gid != old.st_gid:
        mode &= ~stat.S_IRWXG
    os.fchmod(descriptor, mode)


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A new file that takes the place of `path` if the block ends without an error."""
    name, target = os.fspath(path), os.path.realpath(path)
    temporary = os.path.join(os.path.dirname(target), f".krongp-{secrets.token_hex(8)}.tmp")
    try:
        old = _existing(target, name)
        # Whoever opens a file keeps access to it, so a replacement is private from the start.
        mode = 0o666 if old is None else 0o600
        with open(temporary, "xb", opener=lambda p, flags: os.open(p, flags, mode)) as file:
            if old is not None:
                _copy_access(target, old, file.fileno())
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror or str(error), name) from error
    finally:
        with contextlib.suppress(OSError):
            os.unlink(temporary)
