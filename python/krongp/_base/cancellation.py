"""Stops the work of a thread that Ctrl-C cannot reach."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar


class Cancelled(BaseException):
    """The result is no longer wanted. Like `KeyboardInterrupt`, it is not a failure to count."""


_wanted: ContextVar[Callable[[], bool] | None] = ContextVar("wanted", default=None)


@contextlib.contextmanager
def only_while(wanted: Callable[[], bool]) -> Iterator[None]:
    """This thread's calls raise `Cancelled` once `wanted()` is false; Ctrl-C never reaches them."""
    token = _wanted.set(wanted)
    try:
        yield
    finally:
        _wanted.reset(token)


def checkpoint(*_progress: object) -> None:
    """Raise `Cancelled` if this thread's work is no longer wanted."""
    if (wanted := _wanted.get()) is not None and not wanted():
        raise Cancelled
