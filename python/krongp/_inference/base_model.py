"""A model's data and densities: all that its results need of it."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import as_number
from .._base.arrays import Array, frozen
from .._base.running import ONE_THREAD, thread_count
from .._native import core
from .._presenting.report import Printable, Report
from .._reading.alignment import read_y
from .._reading.axes import Key
from .._reading.conversion import as_floats, as_vector
from .._reading.outputs import Outputs
from .._reading.validation import explain_invalid_data
from .._reading.weights import explain_invalid_weight
from ..errors import relay
from .kernels import Kernel
from .priors import EmpiricalBayes
from .spec import Spec

# An allowance, in arrays as large as y, for the copies here and in the core and for its work space.
_ARRAYS_PER_MODEL = 6


@dataclass(frozen=True)
class Propriety:
    """Whether Paulo's theorem proves a posterior proper. It is true in a condition if so."""

    covered: bool
    improper: bool  # Known to be improper, so that sampling is refused.
    reason: str

    def __bool__(self) -> bool:
        return self.covered

    def __str__(self) -> str:
        return self.reason


def _has_fixed_alpha(kernel: Kernel) -> bool:
    return hasattr(kernel, "alpha") and not kernel.estimates_alpha


class BaseModel(Printable):
    """The part of `Model` that makes no result, so that results can depend on it."""

    __slots__ = ("_core", "_spec", "_y")

    def __getstate__(self) -> tuple[Spec, Array]:
        return self._spec, self._y

    def __setstate__(self, state: tuple[Spec, ArrayLike]) -> None:
        spec, y = state
        values = as_floats(y, "y")
        spec.grid.check_shape(values)
        core.require_memory(
            _ARRAYS_PER_MODEL * values.size, "a model of this size", "use fewer levels"
        )
        self._spec = spec
        self._y: Array = frozen(values.copy())
        try:
            self._core = core.Model(
                spec.factors(), spec.for_core(self._y), spec.options(), ONE_THREAD
            )
        except ValueError:
            if message := self._explain_refusal():
                raise ValueError(message) from None
            raise

    def _explain_refusal(self) -> str:
        spec = self._spec
        message = explain_invalid_data(
            spec.axes, self._y, spec.covariates, spec.covariate_keys, spec.nugget != 0
        )
        if message or spec.weights is None:
            return message
        return explain_invalid_weight(
            spec.weights, np.isnan(spec.for_core(self._y)).reshape(*spec.axes.shape, -1).all(-1)
        )

    def _read_y(self, y: ArrayLike) -> Array:
        """New data for this model's grid, read as the constructor reads them."""
        return read_y(y, self._spec.grid)

    @classmethod
    def _from_spec(cls, spec: Spec, y: ArrayLike) -> Self:
        model = cls.__new__(cls)
        model.__setstate__((spec, y))
        return model

    def _as_used(self, used: core.Model) -> Self:
        """This model with the jitter, nugget, roughness and prior that the core settled on."""
        kernels = tuple(
            replace(kernel, alpha=alpha) if _has_fixed_alpha(kernel) else kernel  # type: ignore[call-arg]
            for kernel, alpha in zip(self._spec.kernels, used.alphas(), strict=True)
        )
        model = type(self).__new__(type(self))
        model._spec = replace(
            self._spec,
            kernels=kernels,
            nugget=used.nugget(),
            jitter=used.jitter(),
            prior_rates=tuple(used.prior_rates()),
            missing="impute" if used.imputes() else self._spec.missing,
        )
        model._y, model._core = self._y, used
        return model

    @property
    def axes(self) -> dict[Key, Any]:
        """The factors by name."""
        return {a.key: Outputs(a.values()) if a.outputs else a.values() for a in self._spec.grid}

    @property
    def y(self) -> Array:
        """The data, read-only, with NaN in the missing cells."""
        return self._y.view()

    @property
    def weights(self) -> Array | None:
        """Each cell's weight, read-only and without any axis of outputs; or None."""
        return None if self._spec.weights is None else self._spec.weights.view()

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
    def solver(self) -> str:
        return self._spec.solver

    @property
    def missing(self) -> str:
        return self._spec.missing

    def _path(self) -> str | None:
        """How `condition` and predictions treat the missing cells, if there are any."""
        return "imputed" if self._core.imputes() else "exact" if np.isnan(self._y).any() else None

    def _path_notes(self, complete_prior: bool | None) -> list[str]:
        """For a result to print. `complete_prior` is None if it took no prior."""
        if (path := self._path()) is None:
            return []
        how = "imputed" if path == "imputed" else "handled exactly"
        note = f"{np.isnan(self._y).sum()} missing cells, {how}"
        grid = "the complete grid" if complete_prior else "the observed cells"
        return [note if complete_prior is None else f"{note}; the prior is that of {grid}"]

    @property
    def xi_names(self) -> tuple[str, ...]:
        """The column or isotropic factor that each element of `xi` belongs to.

        In a sum or a product, `"day.1"` is that of the second family from the left.
        """
        return self._spec.layout.names["xi"]

    @property
    def alpha_names(self) -> tuple[str, ...]:
        """The factor that each estimated `alpha` belongs to."""
        return self._spec.layout.names["alpha"]

    @property
    def share_names(self) -> tuple[str, ...]:
        """For each `+` in a kernel, its factor and the position of the term before it."""
        return self._spec.layout.names["share"]

    @property
    def ratio_names(self) -> tuple[str, ...]:
        """Each of a `MaternField`'s scales after the first."""
        return self._spec.layout.names["ratio"]

    @property
    def theta_names(self) -> tuple[str, ...]:
        """The term of the mean, or the covariate, that each element of `theta` belongs to."""
        return self._spec.theta_names

    @property
    def propriety(self) -> Propriety:
        """Whether the posterior is proved proper and, if not, which assumption fails."""
        return Propriety(*self._core.propriety(ONE_THREAD))

    def _parameters(
        self, xi: ArrayLike, nugget: float | None, alpha: Any, share: Any, ratio: Any
    ) -> Array:
        values = self._spec.layout.read(xi, alpha, share, ratio)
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
        self, method: Any, point: tuple[Any, ...], threads: int | None, *first: Any
    ) -> Any:
        value, notes = method(*first, self._parameters(*point), (thread_count(threads), None))
        relay(notes)
        return value

    def log_prior(
        self,
        xi: ArrayLike,
        *,
        nugget: float | None = None,
        alpha: ArrayLike | None = None,
        share: ArrayLike | None = None,
        ratio: ArrayLike | None = None,
        threads: int | None = 1,
    ) -> float:
        """The log prior density of the kernels' parameters and the nugget, not normalised."""
        return float(
            self._density(self._core.log_prior, (xi, nugget, alpha, share, ratio), threads)
        )

    def log_marginal_likelihood(
        self,
        xi: ArrayLike,
        *,
        nugget: float | None = None,
        alpha: ArrayLike | None = None,
        share: ArrayLike | None = None,
        ratio: ArrayLike | None = None,
        threads: int | None = 1,
    ) -> float:
        """The log likelihood with `theta` and `sigma2` integrated out, up to a constant."""
        return float(
            self._density(
                self._core.log_marginal_likelihood, (xi, nugget, alpha, share, ratio), threads
            )
        )

    def log_marginal_likelihood_gradient(
        self,
        xi: ArrayLike,
        *,
        nugget: float | None = None,
        alpha: ArrayLike | None = None,
        share: ArrayLike | None = None,
        ratio: ArrayLike | None = None,
        threads: int | None = 1,
    ) -> Array:
        """The derivatives of `log_marginal_likelihood` in the parameters that are estimated.

        Their order is `xi`, `alpha`, `share`, `ratio` and the nugget.
        """
        values = self._density(self._core.gradient, (xi, nugget, alpha, share, ratio), threads)
        return self._spec.layout.by_kind(np.array(values))

    def log_posterior(
        self,
        xi: ArrayLike,
        *,
        nugget: float | None = None,
        alpha: ArrayLike | None = None,
        share: ArrayLike | None = None,
        ratio: ArrayLike | None = None,
        threads: int | None = 1,
    ) -> float:
        """`log_prior` plus `log_marginal_likelihood`."""
        return float(
            self._density(self._core.log_posterior, (xi, nugget, alpha, share, ratio), threads)
        )

    def log_likelihood(
        self,
        theta: ArrayLike,
        sigma2: ArrayLike,
        xi: ArrayLike,
        *,
        nugget: float | None = None,
        alpha: ArrayLike | None = None,
        share: ArrayLike | None = None,
        ratio: ArrayLike | None = None,
        threads: int | None = 1,
    ) -> float:
        """The normal log density of the observed `y`, constants included.

        With `Outputs`, `theta` has a row for each and `sigma2` an element.
        """
        if shape := self._spec.output_shape:
            first = as_floats(theta, "theta"), as_vector(sigma2, "sigma2")
            if first[0].ndim > 1 and first[0].shape != (wanted := (*shape, len(self.theta_names))):
                raise ValueError(
                    f"theta has shape {first[0].shape}; pass a row for each output, {wanted}"
                )
        else:
            first = as_vector(theta, "theta"), np.array([as_number(sigma2, "sigma2")])
        return float(
            self._density(
                self._core.log_likelihood, (xi, nugget, alpha, share, ratio), threads, *first
            )
        )

    def information(
        self,
        xi: ArrayLike,
        *,
        nugget: float | None = None,
        alpha: ArrayLike | None = None,
        share: ArrayLike | None = None,
        ratio: ArrayLike | None = None,
        threads: int | None = 1,
    ) -> Array:
        """Twice the expected information about `log(sigma2)` and then the gradient's parameters.

        Under the Jeffreys priors it is that of the full likelihood. Under the others it is that
        of the likelihood with `theta` integrated out, on which the reference prior is built.
        """
        values = np.array(
            self._density(self._core.information, (xi, nugget, alpha, share, ratio), threads)
        )
        return self._spec.layout.by_kind(values.reshape(round(values.size**0.5), -1), 1)

    def _report(self) -> Report:
        missing = int(np.isnan(self._y).sum())
        title = f"Model of {' x '.join(map(str, self._y.shape))} cells"
        title += f", {missing} missing" if missing else ""
        title += "" if self._spec.weights is None else ", weighted"
        rows = [
            [a.name, str(len(a)), repr(k)]
            for a, k in zip(self._spec.axes, self.kernel, strict=True)
        ]
        if (outputs := self._spec.outputs) is not None:
            rows.insert(self._spec.output_position, [outputs.name, str(len(outputs)), "(outputs)"])
        mean = " + ".join(self.theta_names) or "zero"
        footer = f"mean {mean}; prior {self.prior}; nugget {self.nugget}; jitter {self.jitter}"
        return Report(
            title, ["factor", "levels", "kernel"], rows, "\n".join([footer, *self._spec.units()])
        )


# A result's `model` has the type of the model that made it. Type variables have no default at
# run time before Python 3.13, and without one users could not annotate with a bare `Fit`.
if TYPE_CHECKING:
    import typing_extensions

    ModelT = typing_extensions.TypeVar("ModelT", bound=BaseModel, default=Any)
else:
    ModelT = TypeVar("ModelT", bound=BaseModel)
