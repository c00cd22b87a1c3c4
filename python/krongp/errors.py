"""The exception and the warnings that krongp adds to Python's own."""

import contextlib
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextvars import ContextVar


class NumericalError(ArithmeticError):
    """The model cannot be evaluated in double precision where it was asked to be."""


class KrongpWarning(UserWarning):
    """The base of every warning from krongp."""


class JitterWarning(KrongpWarning):
    """Jitter was added to the model, and is recorded in the result's `model`."""


class AccuracyWarning(KrongpWarning):
    """A value or a posterior is less accurate than usual, or took another method."""


class ConvergenceWarning(KrongpWarning):
    """A search or a set of chains has not converged."""


class DataWarning(KrongpWarning):
    """The data may not mean what they were read as: a fill value, or labels that do not match."""


_KINDS = {"jitter": JitterWarning, "accuracy": AccuracyWarning, "convergence": ConvergenceWarning}


_withheld: ContextVar[list[str] | None] = ContextVar("withheld", default=None)


@contextlib.contextmanager
def withheld() -> Iterator[list[str]]:
    """Collect this thread's warnings in a list. `warnings.catch_warnings` is not thread-safe."""
    messages: list[str] = []
    token = _withheld.set(messages)
    try:
        yield messages
    finally:
        _withheld.reset(token)


def warn(message: str, category: type[KrongpWarning]) -> None:
    """Warn at the first line outside this package."""
    if (messages := _withheld.get()) is not None:
        return messages.append(message)
    package = os.path.dirname(__file__) + os.sep
    frame, depth = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, category, stacklevel=depth)


def relay(notes: Iterable[tuple[str, str]]) -> None:
    """Issue the warnings that the core returned."""
    for kind, message in notes:
        warn(message, _KINDS[kind])
