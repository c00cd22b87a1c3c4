"""Draws from a posterior."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.arguments import as_count
from .._base.arrays import Array, frozen
from .._native import core
from .._presenting.export import posterior_to_arviz
from .._presenting.plots import plot_posterior
from .._presenting.report import Report
from ..errors import ConvergenceWarning, relay, warn
from .base_model import ModelT
from .result import Result
from .summary import Summary, convergence_problem

METHODS = ("auto", "gibbs", "marginal", "surface", "hamiltonian")


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Result[ModelT]):
    """Draws of the parameters. Predictions mix Student t's over some of the draws of `xi`.

    Attributes:
        model: The model, with its jitter fixed at the value used.
        method: The sampler that made the draws.
        xi: The inverse ranges, shape `(chains, draws, len(model.xi_names))`.
        sigma2: The process's variance, shape `(chains, draws)`.
        theta: The mean's coefficients, shape `(chains, draws, len(model.theta_names))`.
        nugget: The ratio of the noise variance to `sigma2`, shape `(chains, draws)`; constant
            unless it is estimated.
        log_posterior: `model.log_posterior` at each draw.
        accepted: Whether each draw's proposal was accepted.
        acceptance_rate: The share of proposals accepted; 1 for the surface's independent draws.
        evaluations: The sampler's evaluations of the model, warm-up included.
        failed: The proposals rejected because they could not be evaluated.
        surface_error: The largest error that the surface's check found, or None.
        surface_outside: The estimated posterior mass outside the surface's box, or None.
        surface_declined: Why the surface was tried and not used, or "".
        divergences: The Hamiltonian trajectories after warm-up whose energy blew up, and which
            were rejected; 0 for the other methods.
    """

    model: ModelT
    method: str
    xi: Array
    sigma2: Array
    theta: Array
    nugget: Array
    log_posterior: Array
    accepted: NDArray[np.bool_]
    acceptance_rate: float
    evaluations: int
    failed: int
    surface_error: float | None
    surface_outside: float | None
    surface_declined: str
    divergences: int = 0

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                frozen(value)

    @classmethod
    def _from_core(
        cls, model: ModelT, fields: dict[str, Any], shape: tuple[int, int]
    ) -> "Posterior[ModelT]":
        for name in ("sigma2", "nugget", "log_posterior", "accepted"):
            fields[name] = fields[name].reshape(shape)
        fields["xi"] = fields["xi"].reshape(*shape, len(model.xi_names))
        fields["theta"] = fields["theta"].reshape(*shape, len(model.theta_names))
        fields["accepted"] = fields["accepted"].astype(bool)
        relay(fields.pop("warnings"))
        used, method = model._as_used(fields.pop("model")), fields.pop("method")
        posterior = cls(used, method, **fields)
        posterior._check_convergence()
        return posterior

    def _check_convergence(self) -> None:
        if len(self.xi) < 2 or self.method == "surface":  # Independent draws have nothing to check.
            return
        if problem := convergence_problem(self.parameters):
            other = ', or use method="auto"' if self.method == "gibbs" else ""
            message = f"the chains have not converged: {problem}; ask for more draws{other}"
            warn(message, ConvergenceWarning)

    @property
    def parameters(self) -> dict[str, Array]:
        """Each scalar parameter's draws, `(chains, draws)`, by its name in the summary."""
        named = {f"xi[{name}]": self.xi[..., i] for i, name in enumerate(self.model.xi_names)}
        if self.model.nugget == "estimate":
            named["nugget"] = self.nugget
        named["sigma2"] = self.sigma2
        return named | {
            f"theta[{n}]": self.theta[..., j] for j, n in enumerate(self.model.theta_names)
        }

    def summary(self, level: float = 0.95) -> Summary:
        """Each parameter's mean, sd, equal-tailed interval, effective sizes and R-hat."""
        chains, draws = self.sigma2.shape
        title = (
            f"Posterior: {chains} x {draws} draws, {self.method} sampler, {self.model.prior} prior"
        )
        notes = [f"acceptance rate {self.acceptance_rate:.2f}"]
        if self.surface_error is not None:
            notes = [f"independent draws; surface error {self.surface_error:.0e}"]
        notes += [f"jitter {self.model.jitter}"] * (self.model.jitter != 0)
        notes += [f"{self.failed} proposals could not be evaluated"] * (self.failed > 0)
        notes += [f"divergences {self.divergences}"] * (self.method == "hamiltonian")
        footer = "\n".join(["; ".join(notes), *self.model._spec.units()])
        return Summary(self.parameters, level, title, footer)

    def plot(self) -> Any:
        """A Matplotlib figure of each parameter's trace and density."""
        return plot_posterior(self.parameters)

    def to_arviz(self) -> Any:
        """An `InferenceData` with ArviZ 0.x, or a `DataTree` with 1.x."""
        return posterior_to_arviz(self, self.model._spec.axes)

    def _emulator(self, draws: int) -> tuple[core.Emulator, int]:
        used = min(as_count(draws, "draws", 1), self.sigma2.size)
        chosen = ((np.arange(used) + 0.5) * self.sigma2.size / used).astype(int)
        xi = self.xi.reshape(self.sigma2.size, -1)
        return self._mixture(xi[chosen], self.nugget.ravel()[chosen]), used

    def _report(self) -> Report:
        return self.summary()._report()
