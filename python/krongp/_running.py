"""The thread count and progress bar of one call into the core."""

import contextlib
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

from ._inputs import as_count, as_flag

Run: TypeAlias = tuple[int, Callable[[str, int, int], None] | None]

ALL_THREADS: Run = (0, None)
ONE_THREAD: Run = (1, None)


def thread_count(threads: int | None) -> int:
    """The core's form of `threads`, in which 0 is the default."""
    return 0 if threads is None else min(as_count(threads, "threads", 1), 1024)


class Bar:
    """A tqdm bar that appears after `delay` seconds and follows the work's stages."""

    def __init__(self, delay: float) -> None:
        self._due = time.monotonic() + delay
        self._bar: Any = None
        self._stage: tuple[str, int] | None = None

    def __call__(self, stage: str, done: int, total: int) -> None:
        if time.monotonic() < self._due:
            return
        if self._stage != (stage, total) or done < self._bar.n:
            from tqdm import tqdm

            self.close()
            self._bar = tqdm(desc=stage, total=total or None, initial=done, leave=False)
            self._stage = (stage, total)
        self._bar.update(done - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


@contextlib.contextmanager
def running(threads: int | None, progress: bool | None) -> Iterator[Run]:
    """`progress=None` shows a bar once the call has lasted a second."""
    count = thread_count(threads)
    if progress is not None and not as_flag(progress, "progress"):
        yield count, None
        return
    with contextlib.closing(Bar(0 if progress else 1)) as bar:
        bar("starting", 0, 0)
        yield count, bar
