"""The model: a design, its data, a kernel, a mean and a prior."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import Seed, as_choice, as_count, as_flag, as_number, as_seed
from .._base.running import ALL_THREADS, running, thread_count
from .._native import core
from .._reading.alignment import read_y
from .._reading.axes import AxesLike
from .._reading.data_arrays import grid_from_xarray
from .._reading.long_format import grid_from_table
from .._reading.outputs import screen_scales
from ..errors import relay, withheld
from .base_model import BaseModel
from .base_model import Propriety as Propriety
from .chain import Chain
from .fit import Fit
from .kernels import DEFAULT_KERNEL
from .posterior import METHODS, Posterior
from .priors import EmpiricalBayes
from .spec import KernelLike, Spec


class Model(BaseModel):
    """A Gaussian process, with a mean and optional noise, on a Cartesian product of factors.

    Its parameters are the inverse ranges `xi`, the process's variance `sigma2`, the mean's
    coefficients `theta`, and any estimated nugget. A kernel may add a roughness `alpha`, and a sum
    of kernels a `share` of the variance.

    A model is immutable and owns a copy of its data.

    Args:
        axes: The factors, in a list or by name. Each has shape `(levels,)` or `(levels, columns)`.
            Scattered points are one factor, `[points]`. One may be `Outputs`. With a nugget, a
            factor may repeat its levels.
        y: The data, with one axis for each factor. NaN or masked cells are missing. A pandas
            or xarray object is aligned with the axes by its labels.
        kernel: One for all factors, a list or mapping with one for each, or a `MaternField`.
        mean: `"zero"`, `"constant"`, `"linear"`, or monomials such as `["1", "v*t", "t^2"]`.
        covariates: Further terms of the mean, of shape `y.shape + (count,)` or by name.
        prior: `"reference"`, `"independence-jeffreys"`, `"jeffreys-rule"`, `"empirical-bayes"`,
            `"jointly-robust"`, or an `EmpiricalBayes`.
        nugget: The ratio of the noise variance to `sigma2`, or `"estimate"`.
        jitter: A number added to the diagonal of each factor's matrix. With `"auto"`, `fit` and
            `sample` add the least that makes the mode reliable, and warn if that is not zero.
        weights: Divide each cell's noise variance, and broadcast to `y`. They need a nugget. On a
            grid they must be a product of one weight for each level of each factor.
        solver: With `"auto"`, a long axis takes time linear in its levels wherever its kernel and
            spacing allow. `"dense"` and `"structured"` force the choice, to compare the two.
        missing: With `"auto"`, missing cells are handled exactly while that is affordable, and are
            otherwise imputed. `"exact"` and `"impute"` force the choice. A result says which.
    """

    __slots__ = ()

    def __init__(
        self,
        axes: AxesLike,
        y: ArrayLike,
        *,
        kernel: KernelLike = DEFAULT_KERNEL,
        mean: str | Sequence[str] = "constant",
        covariates: ArrayLike | Mapping[str, Any] | None = None,
        prior: str | EmpiricalBayes = "reference",
        nugget: float | str = 0.0,
        jitter: float | str = "auto",
        weights: ArrayLike | None = None,
        solver: str = "auto",
        missing: str = "auto",
    ) -> None:
        spec = Spec.parse(
            axes, kernel, mean, covariates, prior, nugget, jitter, weights, solver, missing
        )
        self.__setstate__((spec, read_y(y, spec.grid)))
        if spec.outputs is None:
            screen_scales(self._y, spec.axes)

    @classmethod
    def from_table(
        cls,
        table: Any,
        factors: Sequence[str | Sequence[str]],
        response: str,
        *,
        tolerance: float | Mapping[str, float] | None = None,
        **options: Any,
    ) -> "Model":
        """A model of long-format data: a pandas or polars frame, or a mapping of columns.

        `factors` is like `[("lon", "lat"), "day"]`. Rows may come in any order, and absent rows
        are missing cells. Values within `tolerance`, one number or one for each named column,
        count as one level. `covariates` is a list of column names here, and `weights` is one. With
        a nugget, rows may share a cell: a factor then repeats its levels to hold them.
        """
        names = options.pop("covariates", None)
        if not isinstance(names, (list, tuple)):
            names = [] if names is None else [names]
        noisy = np.any(options.get("nugget", 0) != 0)
        if not isinstance(column := options.pop("weights", None), str | None):
            raise TypeError(
                "weights is not a column's name; add them to the table, and name that column"
            )
        axes, y, covariates, weights = grid_from_table(
            table, factors, response, names, tolerance, bool(noisy), column
        )
        with withheld():  # The table was screened, and its warnings name rows rather than cells.
            model = cls(axes, y, covariates=covariates, weights=weights, **options)
        screen_scales(model._y, model._spec.axes)
        model._spec = replace(model._spec, covariate_names=tuple(names))
        return model

    @classmethod
    def from_xarray(cls, array: Any, *, outputs: str | None = None, **options: Any) -> "Model":
        """A model of an xarray `DataArray`, with a factor for each dimension of several levels.

        A dimension without its own coordinate takes the coordinates that lie along it as columns.
        `covariates` may be a `DataArray`, a `Dataset`, or a list of arrays and coordinates' names.
        `outputs` names a dimension whose levels are `Outputs`.
        """
        axes, array, covariates = grid_from_xarray(array, options.pop("covariates", None), outputs)
        return cls(axes, array, covariates=covariates, **options)

    def condition(
        self,
        xi: ArrayLike,
        *,
        nugget: float | None = None,
        alpha: ArrayLike | None = None,
        share: ArrayLike | None = None,
        ratio: ArrayLike | None = None,
    ) -> Fit[Self]:
        """A `Fit` at these inverse ranges, with `theta` and `sigma2` estimated given them."""
        point = self._parameters(xi, nugget, alpha, share, ratio)
        return Fit._from_core(self, self._core.condition(point, ALL_THREADS))

    def fit(
        self,
        objective: str = "likelihood",
        *,
        roughness: bool = False,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> Fit[Self]:
        """A `Fit` at the maximum of the likelihood, with the mean's coefficients integrated out.

        `objective="posterior"` finds the posterior mode of the log inverse ranges instead.
        `roughness=True` first estimates each kernel's fixed `alpha` by maximum likelihood.
        """
        choice = as_choice(objective, "objective", ("likelihood", "posterior"))
        with running(threads, progress) as run:
            fields = self._core.fit(choice, as_flag(roughness, "roughness"), run)
        return Fit._from_core(self, fields)

    def sample(
        self,
        draws: int = 1000,
        *,
        chains: int = 4,
        warmup: int | None = None,
        method: str = "auto",
        seed: Seed = None,
        threads: int | None = None,
        progress: bool | None = None,
        df: float | None = None,
        scale: float | None = None,
    ) -> Posterior[Self]:
        """Draw from the posterior.

        Args:
            draws: Draws kept from each chain.
            chains: With two or more, poor convergence gets a warning.
            warmup: Steps discarded from each chain; the method chooses by default.
            method: `"gibbs"` (Paulo's), `"marginal"`, `"surface"`, `"hamiltonian"`, `"imputation"`
                for missing cells, or `"auto"` for whichever of the last four suits the model.
            seed: The same seed gives the same draws on any number of threads.
            threads: By default the CPUs available, at most any quota and `OMP_NUM_THREADS`.
            progress: By default a bar appears after a second, on a terminal or in a notebook.
            df: The Gibbs proposal's degrees of freedom; 3 by default.
            scale: The size of the Gibbs proposal's steps, relative to the standard errors. By
                default 2.4 over the root of the number of inverse ranges and any estimated nugget.
        """
        shape = as_count(chains, "chains", 1), as_count(draws, "draws", 1)
        with running(threads, progress) as run:
            fields = self._core.sample(
                shape[1],
                shape[0],
                None if warmup is None else as_count(warmup, "warmup", 0),
                as_choice(method, "method", (*METHODS, "imputation")),
                as_seed(seed),
                None if df is None else as_number(df, "df"),
                None if scale is None else as_number(scale, "scale"),
                run,
            )
        return Posterior._from_core(self, fields, shape, threads, progress)

    def chain(
        self, seed: Seed = None, *, warmup: int | None = None, threads: int | None = None
    ) -> Chain[Self]:
        """A warmed-up `Chain` that the caller advances, on new data if need be."""
        steps = None if warmup is None else as_count(warmup, "warmup", 0)
        run = thread_count(threads), None
        started = core.Chain(self._core, as_seed(seed), steps, run)
        relay(started.warnings())
        return Chain(self._as_used(started.model()), started, run)
