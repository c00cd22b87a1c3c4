"""A Markov chain that the caller advances."""

import os
import threading
from dataclasses import dataclass, field
from typing import Any, Generic

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import as_count
from .._base.arrays import Array
from .._base.running import ALL_THREADS, Run
from .._native import core
from .._reading.validation import explain_infinite_cell
from ..errors import relay
from .base_model import ModelT
from .encoding import save_chain
from .layout import KINDS


@dataclass(frozen=True, eq=False)
class Draw:
    """One state of a chain. It also unpacks as `xi, sigma2, theta`.

    `nugget` is the ratio of the noise variance to `sigma2`. With `Outputs`, `sigma2` has an element
    for each and `theta` a row. `alpha`, `share` and `ratio` are empty unless the kernels
    have them.
    """

    xi: Array
    sigma2: Any
    theta: Array
    nugget: float
    alpha: Array = field(default_factory=lambda: np.empty(0))
    share: Array = field(default_factory=lambda: np.empty(0))
    ratio: Array = field(default_factory=lambda: np.empty(0))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(dict.fromkeys(KINDS, np.empty(0)) | state)

    def __getitem__(self, index: int) -> Array | float:
        return (self.xi, self.sigma2, self.theta)[index]


class Chain(Generic[ModelT]):
    """A sampler for use inside an outer Gibbs loop; `Model.chain` makes one.

    Each step leaves the posterior for the current `y` invariant, and nothing adapts after the
    warm-up. A saved, pickled or copied chain continues with the same draws.

    Attributes:
        model: The model that it warmed up on, with its jitter fixed at the value used.
    """

    def __init__(self, model: ModelT, started: core.Chain, run: Run) -> None:
        self.model = model
        # A signal handler runs inside a step, on the thread that holds the lock.
        self._core, self._run, self._lock = started, run, threading.RLock()
        self._stepping = False

    @property
    def missing(self) -> str | None:
        """How the missing cells are handled: `"exact"`, `"imputed"`, or None if there are none."""
        return self.model._path()

    @property
    def complete_prior(self) -> bool:
        """Whether the complete grid's prior stands in for that of the observed cells."""
        return self._core.complete_prior()

    def step(self, n: int = 1, *, y: ArrayLike | None = None) -> Draw:
        """Advance `n` steps and return the state. A new `y` holds for these and later steps.

        It refuses the data that `Model.sample` refuses, and warns of what that warns of.
        """
        count, notes = as_count(n, "n", 0), []
        with self._lock:
            if count == 0 and y is None:
                return self._current()
            if self._stepping:
                raise RuntimeError(
                    "this chain is in the middle of a step, which a signal handler has "
                    "interrupted; a handler may save it, or read it with step(0)"
                )
            try:
                self._stepping = True
                if y is not None:
                    notes += self._set_y(self.model._read_y(y))
                notes += self._core.step(count, self._run)
            finally:
                self._stepping = False
            draw = self._current()
        relay(notes)
        return draw

    def _current(self) -> Draw:
        xi, sigma2, theta, nugget = self._core.current()
        spec = self.model._spec
        theta = theta.reshape(*spec.output_shape, len(spec.theta_names))
        return Draw(sigma2=sigma2, theta=theta, nugget=nugget, **spec.layout.split(xi))

    def _set_y(self, y: Array) -> list[tuple[str, str]]:
        try:
            return self._core.set_y(self.model._spec.for_core(y), self._run)
        except ValueError:
            if message := explain_infinite_cell(y):
                raise ValueError(message) from None
            raise

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the chain and its model to one file, atomically. `krongp.load` resumes it."""
        save_chain(path, self.model, self._state())

    def _state(self) -> bytes:
        with self._lock:
            return self._core.save()

    @classmethod
    def _resume(cls, model: ModelT, state: bytes, run: Run = ALL_THREADS) -> "Chain[ModelT]":
        return cls(model, core.Chain.resume(model._core, state, run), run)

    def __reduce__(self) -> tuple[object, ...]:
        return self._resume, (self.model, self._state(), self._run)

    def __repr__(self) -> str:
        notes = self.model._path_notes(self.complete_prior)
        return "\n".join([f"Chain at {self.step(0)}", *notes, *self.model._spec.units()])
