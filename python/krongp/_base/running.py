"""How one call into the core runs: on how many threads, and reporting to what."""

import contextlib
from collections.abc import Callable, Iterator
from typing import TypeAlias

from .arguments import as_count, as_flag
from .cancellation import checkpoint
from .progress_bar import Bar

# The core's thread count, and the function that it reports its progress to.
Run: TypeAlias = tuple[int, Callable[[str, int, int], None] | None]

_DELAY = 1.0  # Seconds before the default bar appears; a shorter call needs none.
_MAX_THREADS = 1024  # More than a machine has CPUs; a larger request would only waste memory.

ALL_THREADS: Run = (0, checkpoint)
ONE_THREAD: Run = (1, checkpoint)


def thread_count(threads: int | None) -> int:
    """The core's form of `threads`, in which 0 is the default."""
    return 0 if threads is None else min(as_count(threads, "threads", 1), _MAX_THREADS)


@contextlib.contextmanager
def running(threads: int | None, progress: bool | None) -> Iterator[Run]:
    """`progress=None` shows a bar on a terminal or in a notebook, once the call has lasted."""
    count = thread_count(threads)
    if progress is not None and not as_flag(progress, "progress"):
        yield count, checkpoint
        return
    with contextlib.closing(Bar(_DELAY if progress is None else 0)) as bar:
        bar("starting", 0, 0)
        yield count, bar
