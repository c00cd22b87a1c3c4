"""The model: a design, its data, a kernel, a mean and a prior."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import Seed, as_choice, as_count, as_flag, as_number, as_seed
from .._base.arrays import Array, frozen
from .._base.running import ALL_THREADS, ONE_THREAD, running, thread_count
from .._native import core
from .._presenting.report import Shown, Table
from .._reading.alignment import read_y
from .._reading.axes import AxesLike, Key
from .._reading.conversion import as_floats, as_vector
from .._reading.data_arrays import grid_from_xarray
from .._reading.long_format import grid_from_table
from .._reading.validation import cell_at_fault
from ..errors import relay, withheld
from .chain import Chain
from .fit import Fit
from .kernels import DEFAULT_KERNEL, Kernel
from .posterior import METHODS, Posterior
from .priors import EmpiricalBayes
from .spec import KernelLike, Spec


@dataclass(frozen=True)
class Propriety:
    """Whether Theorem 3.6 covers a model. It is true in a condition if so."""

    covered: bool
    improper: bool  # Known to be improper, so that sampling is refused.
    reason: str

    def __bool__(self) -> bool:
        return self.covered

    def __str__(self) -> str:
        return self.reason


class Model(Shown):
    """`y ~ N(X theta, sigma2 (Sigma(xi) + nugget I))` on a Cartesian product of factors.

    A model is immutable and owns a copy of its data.

    Args:
        axes: The factors, in a list or by name. Each has shape `(levels,)` or `(levels, columns)`.
            Scattered points are one factor, `[X]`.
        y: The data, with one axis for each factor. NaN or masked cells are missing. A pandas
            or xarray object is aligned with the axes by its labels.
        kernel: One kernel for all factors, or a list or mapping with one for each.
        mean: `"zero"`, `"constant"`, `"linear"`, or monomials such as `["1", "v*t", "t^2"]`.
        covariates: Further columns of X, of shape `y.shape + (c,)`, or a mapping from names.
        prior: `"reference"`, `"independence-jeffreys"`, `"jeffreys-rule"`, `"empirical-bayes"`,
            `"jointly-robust"`, or an `EmpiricalBayes`.
        nugget: The ratio of the noise variance to `sigma2`, or `"estimate"`.
        jitter: A number added to the diagonal of each factor's matrix. With `"auto"`, `fit` and
            `sample` add the least that makes the mode reliable, and warn if that is not zero.
    """

    __slots__ = ("_core", "_spec", "_y")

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
    ) -> None:
        spec = Spec.parse(axes, kernel, mean, covariates, prior, nugget, jitter)
        self.__setstate__((spec, read_y(y, spec.axes)))

    def __getstate__(self) -> tuple[Spec, Array]:
        return self._spec, self._y

    def __setstate__(self, state: tuple[Spec, ArrayLike]) -> None:
        spec, y = state
        values = as_floats(y, "y")
        spec.axes.check_shape(values)
        core.require_memory(6 * values.size, "a model of this size", "use fewer levels")
        self._spec = spec
        self._y: Array = frozen(values.copy())
        try:
            self._core = core.Model(spec.factors(), self._y, spec.options(), ONE_THREAD)
        except ValueError:
            if fault := cell_at_fault(spec.axes, self._y, spec.covariates, spec.covariate_keys):
                raise ValueError(fault) from None
            raise

    def _read_y(self, y: ArrayLike) -> Array:
        """New data for this model's grid, read as the constructor reads them."""
        return read_y(y, self._spec.axes)

    @classmethod
    def _from_spec(cls, spec: Spec, y: ArrayLike) -> "Model":
        model = cls.__new__(cls)
        model.__setstate__((spec, y))
        return model

    def _as_used(self, used: core.Model) -> "Model":
        """This model with the jitter, nugget, roughness and prior that the core settled on."""
        kernels = tuple(
            replace(kernel, alpha=alpha) if hasattr(kernel, "alpha") else kernel  # type: ignore[call-arg]
            for kernel, alpha in zip(self._spec.kernels, used.alphas(), strict=True)
        )
        model = type(self).__new__(type(self))
        model._spec = replace(
            self._spec,
            kernels=kernels,
            nugget=used.nugget(),
            jitter=used.jitter(),
            prior_rates=tuple(used.prior_rates()),
        )
        model._y, model._core = self._y, used
        return model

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
        count as one level. `covariates` is a list of column names here.
        """
        names = options.pop("covariates", None)
        if not isinstance(names, (list, tuple)):
            names = [] if names is None else [names]
        axes, y, covariates = grid_from_table(table, factors, response, names, tolerance)
        with withheld():  # The table was screened, and its warnings name rows rather than cells.
            model = cls(axes, y, covariates=covariates, **options)
        model._spec = replace(model._spec, covariate_names=tuple(names))
        return model

    @classmethod
    def from_xarray(cls, array: Any, **options: Any) -> "Model":
        """A model of an xarray `DataArray`, with a factor for each dimension.

        A dimension without its own coordinate takes the coordinates that lie along it as columns.
        `covariates` may be a `DataArray`, a `Dataset`, or a list of arrays and coordinates' names.
        """
        axes, covariates = grid_from_xarray(array, options.pop("covariates", None))
        return cls(axes, array, covariates=covariates, **options)

    @property
    def axes(self) -> dict[Key, Any]:
        """The factors by name."""
        return self._spec.axes.as_dict()

    @property
    def y(self) -> Array:
        """The data, read-only, with NaN in the missing cells."""
        return self._y.view()

    @property
    def kernel(self) -> tuple[Kernel, ...]:
        """Each factor's kernel."""
        return self._spec.kernels

    @property
    def mean(self) -> str | tuple[str, ...]:
        return self._spec.mean

    @property
    def prior(self) -> str | EmpiricalBayes:
        return self._spec.prior

    @property
    def nugget(self) -> float | str:
        return "estimate" if self._spec.nugget is None else self._spec.nugget

    @property
    def jitter(self) -> float | str:
        return "auto" if self._spec.jitter is None else self._spec.jitter

    @property
    def xi_names(self) -> tuple[str, ...]:
        """The column or isotropic factor that each element of `xi` belongs to."""
        return self._spec.xi_names

    @property
    def theta_names(self) -> tuple[str, ...]:
        """The column of X that each element of `theta` belongs to."""
        return self._spec.theta_names

    @property
    def propriety(self) -> Propriety:
        """Whether Theorem 3.6 covers this model and, if not, which assumption fails."""
        return Propriety(*self._core.propriety(ONE_THREAD))

    def _parameters(self, xi: ArrayLike, nugget: float | None) -> Array:
        values = as_vector(xi, "xi")
        if self._spec.nugget is None and nugget is None:
            raise ValueError("this model estimates its nugget; pass nugget= along with xi")
        if self._spec.nugget is None:
            return np.append(values, as_number(nugget, "nugget"))
        if nugget is not None and as_number(nugget, "nugget") != self._spec.nugget:
            raise ValueError(
                f"this model's nugget is fixed at {self._spec.nugget}; leave nugget= out, or "
                'build the model with nugget="estimate"'
            )
        return values

    def _density(
        self, method: Any, xi: ArrayLike, nugget: float | None, threads: int | None, *first: Any
    ) -> Any:
        value, notes = method(*first, self._parameters(xi, nugget), (thread_count(threads), None))
        relay(notes)
        return value

    def log_prior(
        self, xi: ArrayLike, *, nugget: float | None = None, threads: int | None = 1
    ) -> float:
        """`log pi(xi)`, a density in `xi` and any estimated nugget."""
        return float(self._density(self._core.log_prior, xi, nugget, threads))

    def log_marginal_likelihood(
        self, xi: ArrayLike, *, nugget: float | None = None, threads: int | None = 1
    ) -> float:
        """The log of (2.11), in which `theta` and `sigma2` are integrated out."""
        return float(self._density(self._core.log_marginal_likelihood, xi, nugget, threads))

    def log_posterior(
        self, xi: ArrayLike, *, nugget: float | None = None, threads: int | None = 1
    ) -> float:
        """`log_prior` plus `log_marginal_likelihood`."""
        return float(self._density(self._core.log_posterior, xi, nugget, threads))

    def log_likelihood(
        self,
        theta: ArrayLike,
        sigma2: float,
        xi: ArrayLike,
        *,
        nugget: float | None = None,
        threads: int | None = 1,
    ) -> float:
        """The normal log density of the observed `y`, constants included."""
        first = as_vector(theta, "theta"), as_number(sigma2, "sigma2")
        return float(self._density(self._core.log_likelihood, xi, nugget, threads, *first))

    def information(
        self, xi: ArrayLike, *, nugget: float | None = None, threads: int | None = 1
    ) -> Array:
        """The matrix (2.10) under the Jeffreys priors, and (2.7) under the others."""
        values = np.array(self._density(self._core.information, xi, nugget, threads))
        return values.reshape(round(values.size**0.5), -1)

    def condition(self, xi: ArrayLike, *, nugget: float | None = None) -> Fit:
        """A `Fit` at this `xi`."""
        return Fit._from_core(self, self._core.condition(self._parameters(xi, nugget), ALL_THREADS))

    def fit(
        self,
        objective: str = "likelihood",
        *,
        roughness: bool = False,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> Fit:
        """A `Fit` at the maximum of (2.5), or with `"posterior"` at the mode in `log xi`.

        `roughness=True` first estimates each kernel's `alpha` by maximum likelihood.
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
    ) -> Posterior:
        """Draw from the posterior.

        Args:
            draws: Draws kept from each chain.
            chains: With two or more, poor convergence gets a warning.
            warmup: Steps discarded from each chain; the method chooses by default.
            method: `"gibbs"` (Section 4.4), `"marginal"`, `"surface"`, or `"auto"` for the surface
                where it is cheaper and passes its checks, and the marginal sampler otherwise.
            seed: The same seed gives the same draws on any number of threads.
            threads: By default the CPUs available, at most any quota and `OMP_NUM_THREADS`.
            progress: By default a bar appears after a second, on a terminal or in a notebook.
            df: The Gibbs proposal's degrees of freedom; 3 by default.
            scale: The Gibbs proposal's `c`; `2.4 / sqrt(parameters)` by default.
        """
        shape = as_count(chains, "chains", 1), as_count(draws, "draws", 1)
        with running(threads, progress) as run:
            fields = self._core.sample(
                shape[1],
                shape[0],
                None if warmup is None else as_count(warmup, "warmup", 0),
                as_choice(method, "method", METHODS),
                as_seed(seed),
                None if df is None else as_number(df, "df"),
                None if scale is None else as_number(scale, "scale"),
                run,
            )
        return Posterior._from_core(self, fields, shape)

    def chain(
        self, seed: Seed = None, *, warmup: int | None = None, threads: int | None = None
    ) -> Chain:
        """A warmed-up `Chain` that the caller advances, on new data if need be."""
        steps = None if warmup is None else as_count(warmup, "warmup", 0)
        run = thread_count(threads), None
        started = core.Chain(self._core, as_seed(seed), steps, run)
        relay(started.warnings())
        return Chain(self._as_used(started.model()), started, run)

    def _table(self) -> Table:
        missing = int(np.isnan(self._y).sum())
        title = f"Model of {' x '.join(map(str, self._y.shape))} cells"
        title += f", {missing} missing" if missing else ""
        rows = [
            [a.name, str(len(a)), repr(k)]
            for a, k in zip(self._spec.axes, self.kernel, strict=True)
        ]
        mean = " + ".join(self.theta_names) or "zero"
        footer = f"mean {mean}; prior {self.prior}; nugget {self.nugget}; jitter {self.jitter}"
        return Table(
            title, ["factor", "levels", "kernel"], rows, "\n".join([footer, *self._spec.units()])
        )
