"""What a `Fit` and a `Posterior` can both do."""

import math
import os
from collections.abc import Callable, Mapping
from typing import Any, Generic, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import Seed, as_count, as_flag, as_number, as_seed
from .._base.arrays import Array
from .._base.running import Run, running
from .._native import core
from .._presenting.report import Printable
from .._reading.axes import Axes, AxesLike
from .._reading.conversion import as_floats
from .._reading.covariates import read_new_covariates
from .._reading.mappings import paired
from .._reading.tables import column_of, has_columns
from .._reading.validation import explain_invalid_covariate
from .base_model import ModelT
from .encoding import save_result
from .prediction import Prediction

# Mixing over this many values of xi leaves a tenth of their scatter, and each one costs a solve.
DEFAULT_DRAWS = 100
# The core writes the mean, the sd and both ends of the interval.
_STATISTICS = 4

# Writes those statistics, given an emulator and the interval's probability.
_Compute: TypeAlias = Callable[[core.Emulator, float, Array, Run], None]


def _at_new_points(
    method: Callable[..., None], points: Array | list[Array], covariates: Array, noise: bool
) -> _Compute:
    noise = as_flag(noise, "noise")
    return lambda emulator, level, out, run: method(
        emulator, points, covariates, level, noise, out, run
    )


def _allocate(count: int, shape: tuple[int, ...]) -> Array:
    what = f"a result of {count} x {math.prod(shape)} numbers"
    core.require_memory(count * float(math.prod(shape)), what, "work on a part of it at a time")
    return np.empty((count, *shape))


class Result(Printable, Generic[ModelT]):
    """Prediction from the parameters of a result.

    A `Posterior` mixes over `draws` of its draws of `xi`, evenly spaced; a `Fit` has only one.
    """

    model: ModelT

    def _emulator(self, draws: int) -> tuple[core.Emulator, int]:
        """The core's emulator, and the number of parameter vectors that it mixes over."""
        raise NotImplementedError

    def _mixture(self, xi: Array, nugget: Array) -> core.Emulator:
        estimated = self.model.nugget == "estimate"
        return core.Emulator(self.model._core, np.column_stack([xi, nugget]) if estimated else xi)

    def _new_grid(self, axes: AxesLike, covariates: Any) -> tuple[Axes, list[Array], Array]:
        own = self.model._spec.axes
        new = own.relocated(axes)
        points = [axis.points(like) for axis, like in zip(new, own, strict=True)]
        return new, points, self._new_covariates(covariates, new)

    def _new_covariates(self, covariates: Any, axes: Axes) -> Array:
        spec = self.model._spec
        values = read_new_covariates(
            covariates, axes, spec.covariate_keys, len(spec.covariate_names)
        )
        if message := explain_invalid_covariate(values, spec.covariate_keys):
            raise ValueError(message)
        return values

    def _prediction(
        self,
        compute: _Compute,
        axes: Axes,
        level: float,
        draws: int,
        threads: int | None,
        progress: bool | None,
        observed: Array | None = None,
    ) -> Prediction:
        """Check the options that all predictions share, and `compute` one on `axes`."""
        level = as_number(level, "level")
        (emulator, used), out = self._emulator(draws), _allocate(_STATISTICS, axes.shape)
        with running(threads, progress) as run:
            compute(emulator, level, out, run)
        mean, sd, lower, upper = out
        return Prediction(mean, sd, lower, upper, level, used, axes, observed)

    def predict(
        self,
        axes: AxesLike,
        *,
        level: float = 0.95,
        noise: bool = False,
        covariates: ArrayLike | Mapping[str, Any] | None = None,
        draws: int = DEFAULT_DRAWS,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> Prediction:
        """Predict on the grid that has these levels of each factor, in a list or by name.

        The interval has probability `level`. `noise=True` adds the noise variance, which is
        `sigma2` times the nugget, a ratio. Covariates that have names are matched by them.
        """
        new, points, extra = self._new_grid(axes, covariates)
        compute = _at_new_points(core.Emulator.predict, points, extra, noise)
        return self._prediction(compute, new, level, draws, threads, progress)

    def predict_points(
        self,
        X: Any,
        *,
        level: float = 0.95,
        noise: bool = False,
        covariates: ArrayLike | Mapping[str, Any] | None = None,
        draws: int = DEFAULT_DRAWS,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> Prediction:
        """Predict at the rows of `X`: an array of all the factors' columns, or a table of them.

        A table may also hold the covariates, under the names that the model has for them.
        """
        own = self.model._spec.axes.joined
        keys = self.model._spec.covariate_keys
        with_covariates = covariates is None and keys and has_columns(X, keys)
        table = paired(X, (*own.names, *keys), "X") if with_covariates else X
        new = own.relocated(table, "X")
        if with_covariates:
            covariates = {key: as_floats(column_of(table, key), f"column {key!r}") for key in keys}
        extra = self._new_covariates(covariates, Axes([new]))
        compute = _at_new_points(core.Emulator.predict_points, new.points(own), extra, noise)
        return self._prediction(compute, Axes([new]), level, draws, threads, progress)

    def leave_one_out(
        self,
        factor: int | str | tuple[str, ...] | None = None,
        *,
        level: float = 0.95,
        draws: int = DEFAULT_DRAWS,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> Prediction:
        """Predict each cell of `y` without that cell, or without its whole level of `factor`.

        This equals refitting `theta` and `sigma2` at the same `xi`, with `noise=True`.
        """
        axes = self.model._spec.axes
        position = None if factor is None else axes.index(factor, "factor")

        def compute(emulator: core.Emulator, level: float, out: Array, run: Run) -> None:
            emulator.leave_one_out(position, level, out, run)

        return self._prediction(compute, axes, level, draws, threads, progress, self.model.y)

    def simulate(
        self,
        axes: AxesLike,
        size: int,
        *,
        seed: Seed = None,
        noise: bool = False,
        covariates: ArrayLike | Mapping[str, Any] | None = None,
        draws: int = DEFAULT_DRAWS,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> Array:
        """Joint draws on a new grid, given the data: `size` arrays of that grid's shape."""
        new, points, extra = self._new_grid(axes, covariates)
        out = _allocate(as_count(size, "size", 0), new.shape)
        with running(threads, progress) as run:
            self._emulator(draws)[0].simulate(
                points, extra, as_flag(noise, "noise"), as_seed(seed), out, run
            )
        return out

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write this result and its model to one file, atomically. `krongp.load` reads it."""
        save_result(path, self)
