"""What a `Fit` and a `Posterior` can both do."""

import os
from collections.abc import Callable, Mapping
from typing import Any, Generic, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import Seed, as_count, as_flag, as_number, as_seed
from .._base.arrays import Array, frozen
from .._base.running import Run, running
from .._native import core
from .._presenting.report import Printable
from .._reading.axes import Axes, AxesLike
from .._reading.columns import format_level
from .._reading.conversion import as_floats
from .._reading.covariates import read_new_covariates
from .._reading.mappings import paired
from .._reading.outputs import split_outputs
from .._reading.tables import column_of, has_columns
from .._reading.validation import explain_invalid_covariate
from .base_model import ModelT
from .check import Check, hardest_factors
from .encoding import save_result
from .layout import KINDS
from .prediction import STATISTICS, Prediction, allocate
from .sobol import Sobol, sobol_of

# Mixing over this many values of xi leaves a tenth of their scatter, and each one costs a solve.
DEFAULT_DRAWS = 100
# Sensitivities and checks are averages over many points, for which fewer are enough.
_SUMMARY_DRAWS = 16
# With more outputs, a table of each one's parameters would be too long to read.
_MOST_OUTPUTS_SHOWN = 6
# Writes the statistics, given an emulator and the interval's probability.
_Compute: TypeAlias = Callable[[core.Emulator, float, Array, Run], None]


def _at_new_points(
    method: Callable[..., None], points: Array | list[Array], covariates: Array, noise: bool
) -> _Compute:
    noise = as_flag(noise, "noise")
    return lambda emulator, level, out, run: method(
        emulator, points, covariates, level, noise, out, run
    )


class Result(Printable, Generic[ModelT]):
    """Prediction from the parameters of a result.

    A `Posterior` mixes over `draws` of its draws of `xi`, evenly spaced; a `Fit` has only one.
    """

    model: ModelT
    xi: Array
    sigma2: Any
    theta: Array
    nugget: Any
    alpha: Array
    share: Array
    ratio: Array
    complete_prior: bool

    def _settle(self) -> None:
        """Freezes the arrays. One of a kind that the model does not have may have been left out."""
        for kind in KINDS:
            if vars(self).get(kind) is None:
                vars(self)[kind] = np.empty((*np.shape(self.nugget), 0))
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                frozen(value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._settle()

    @property
    def missing(self) -> str | None:
        """How the missing cells were handled: `"exact"`, `"imputed"`, or None if there are none."""
        return self.model._path()

    def _emulator(self, draws: int) -> tuple[core.Emulator, int]:
        """The core's emulator, and the number of parameter vectors that it mixes over."""
        raise NotImplementedError

    def _has_nugget(self) -> bool:
        """Whether the nugget is listed among the parameters."""
        raise NotImplementedError

    def _named(self, with_outputs: bool) -> dict[str, Any]:
        model, outputs = self.model, self.model._spec.outputs
        named = {
            f"{kind}[{name}]": getattr(self, kind)[..., i]
            for kind, names in model._spec.layout.names.items()
            for i, name in enumerate(names)
        }
        named |= {"nugget": self.nugget} if self._has_nugget() else {}
        terms = list(enumerate(model.theta_names))
        if outputs is None:
            return (
                named
                | {"sigma2": self.sigma2}
                | {f"theta[{n}]": self.theta[..., i] for i, n in terms}
            )
        labels = list(map(format_level, outputs.values())) if with_outputs else []
        if len(set(labels)) < len(labels):
            labels = list(map(str, range(len(labels))))
        named |= {f"sigma2[{label}]": self.sigma2[..., j] for j, label in enumerate(labels)}
        return named | {
            f"theta[{label}, {n}]": self.theta[..., j, i]
            for j, label in enumerate(labels)
            for i, n in terms
        }

    def _shown(self) -> tuple[dict[str, Any], list[str]]:
        """The parameters to print, plot and check, and a note on any others."""
        if (count := sum(self.model._spec.output_shape)) > _MOST_OUTPUTS_SHOWN:
            return self._named(False), [f"each of the {count} outputs has its own sigma2 and theta"]
        named = self._named(True)
        # An output that never varies has nothing to converge.
        fixed = {
            n for n, a in named.items() if count and np.ndim(a) and n[0] in "st" and np.ptp(a) == 0
        }
        return {name: value for name, value in named.items() if name not in fixed}, []

    def _rows(self) -> Array:
        """The core's parameter vector at each draw."""
        rows = self.model._spec.layout.join(self.xi, self.alpha, self.share, self.ratio)
        rows = rows.reshape(np.size(self.nugget), -1)
        estimated = self.model.nugget == "estimate"
        return np.column_stack([rows, np.ravel(self.nugget)]) if estimated else rows

    def _new_grid(self, axes: AxesLike | None, covariates: Any) -> tuple[Axes, list[Array], Array]:
        own = self.model._spec.axes
        if axes is None:
            extra = (
                self.model._spec.covariates
                if covariates is None
                else self._new_covariates(covariates, own)
            )
            return own, [axis.points() for axis in own], extra
        new = own.relocated(split_outputs(axes)[0])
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
        on_grid: bool = True,
    ) -> Prediction:
        """Check the options that all predictions share, and `compute` one on `axes`."""
        level = as_number(level, "level")
        spec = self.model._spec
        (emulator, used), out = (
            self._emulator(draws),
            allocate(STATISTICS, axes.shape + spec.output_shape),
        )
        with running(threads, progress) as run:
            compute(emulator, level, out, run)
        if on_grid:
            out, axes = spec.from_core(out), spec.with_outputs(axes)
        elif spec.outputs is not None:
            axes = axes.inserted(len(axes), spec.outputs)
        mean, sd, lower, upper = out
        return Prediction(mean, sd, lower, upper, level, used, axes, observed)

    def predict(
        self,
        axes: AxesLike | None = None,
        *,
        level: float = 0.95,
        noise: bool = False,
        covariates: ArrayLike | Mapping[str, Any] | None = None,
        draws: int = DEFAULT_DRAWS,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> Prediction:
        """Predict on the grid that has these levels of each factor, in a list or by name.

        By default it is the model's own grid, with its missing cells.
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
        return self._prediction(
            compute, Axes([new]), level, draws, threads, progress, on_grid=False
        )

    def _position(self, factor: int | str | tuple[str, ...]) -> int:
        spec = self.model._spec
        axis = spec.grid.factors[spec.grid.index(factor, "factor")]
        if axis.outputs:
            raise ValueError(
                f"factor is {factor!r}, the Outputs, of which none says anything of another; pass "
                "another factor"
            )
        return spec.axes.factors.index(axis)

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

        This equals refitting `theta` and `sigma2` at the same `xi`, with `noise=True` and the
        cell's own weight. A cell goes with all its outputs.
        """
        axes = self.model._spec.axes
        position = None if factor is None else self._position(factor)

        def compute(emulator: core.Emulator, level: float, out: Array, run: Run) -> None:
            emulator.leave_one_out(position, level, out, run)

        return self._prediction(compute, axes, level, draws, threads, progress, self.model.y)

    def simulate(
        self,
        axes: AxesLike | None,
        size: int,
        *,
        seed: Seed = None,
        noise: bool = False,
        covariates: ArrayLike | Mapping[str, Any] | None = None,
        draws: int = DEFAULT_DRAWS,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> Array:
        """`size` joint draws given the data, on a new grid or with None on the model's own."""
        new, points, extra = self._new_grid(axes, covariates)
        out = allocate(as_count(size, "size", 0), new.shape + self.model._spec.output_shape)
        with running(threads, progress) as run:
            self._emulator(draws)[0].simulate(
                points, extra, as_flag(noise, "noise"), as_seed(seed), out, run
            )
        return self.model._spec.from_core(out)

    def gradient(
        self,
        X: Any,
        *,
        draws: int = DEFAULT_DRAWS,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> Array:
        """The derivatives of the predictive mean at the rows of `X`, as in `predict_points`.

        The shape is that prediction's, and then the columns. Covariates are held fixed, and a
        derivative in a date is per day.
        """
        own = self.model._spec.axes.joined
        points = own.relocated(X, "X").points(own)
        out = allocate(len(points), (*self.model._spec.output_shape, len(own.names)))
        with running(threads, progress) as run:
            self._emulator(draws)[0].gradient(points, out, run)
        return out

    def sobol(
        self,
        bounds: Any = None,
        *,
        level: float = 0.95,
        seed: Seed = 0,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> Sobol:
        """Each column's share of the prediction's variance, with intervals of probability `level`.

        The columns are independent and uniform on the design's box, or on `bounds`: a pair of ends
        for each, or a mapping of some by name.
        """
        spec = self.model._spec
        outputs = [] if spec.outputs is None else [spec.outputs]
        with running(threads, progress) as run:
            return sobol_of(
                self._emulator(_SUMMARY_DRAWS)[0], spec.axes, outputs, bounds, level, seed, run
            )

    def check(
        self,
        factor: int | str | tuple[str, ...] | None = None,
        *,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> Check:
        """Cross-validate at the same `xi`, and say whether the intervals can be trusted.

        Each level of `factor` is left out in turn. By default it is the factor with the most
        columns, such as the runs; among equals, the one that is the hardest to predict. Where
        thousands of cells are missing, single cells are left out instead.
        """
        spec = self.model._spec
        positions: list[int | None] = (
            hardest_factors(spec.axes) if factor is None else [self._position(factor)]
        )
        if factor is None and np.isnan(self.model.y).sum() > core.max_missing * max(
            spec.output_shape, default=1
        ):
            positions = [None]
        checks = []
        for key in (None if k is None else spec.axes.factors[k].key for k in positions):
            prediction = self.leave_one_out(
                key, draws=_SUMMARY_DRAWS, threads=threads, progress=progress
            )
            checks.append(
                Check.of_model(
                    prediction,
                    None if key is None else spec.grid.index(key, "factor"),
                    spec.nugget != 0,
                )
            )
        return max(checks, key=lambda check: check.relative_rmse)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write this result and its model to one file, atomically. `krongp.load` reads it."""
        save_result(path, self)
