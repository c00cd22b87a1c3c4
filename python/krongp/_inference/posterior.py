"""Draws from a posterior."""

import hashlib
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._base.arguments import as_count
from .._base.arrays import Array, frozen
from .._base.running import running
from .._native import core
from .._presenting.export import posterior_to_arviz
from .._presenting.plots import plot_posterior
from .._presenting.report import Report
from ..errors import ConvergenceWarning, relay, warn
from .base_model import ModelT
from .result import Result
from .summary import Summary, convergence_problem

METHODS = ("auto", "gibbs", "marginal", "surface", "hamiltonian")
# The most numbers in the outputs' sigma2 and theta that are drawn unasked: 160 MB.
_MOST_UNASKED = 2e7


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
        log_posterior: `model.log_posterior` at each draw, under the prior that was used. If cells
            are imputed, it is that of the grid as the draw completed it.
        accepted: Whether each draw's proposal was accepted.
        acceptance_rate: The share of proposals accepted; 1 for the surface's independent draws.
        evaluations: The sampler's evaluations of the model, warm-up included.
        failed: The proposals rejected because they could not be evaluated.
        surface_error: The largest error that the surface's check found, or None.
        surface_outside: The estimated posterior mass outside the surface's box, or None.
        surface_declined: Why the surface was tried and not used, or "".
        divergences: The Hamiltonian trajectories after warm-up whose energy blew up, and which
            were rejected; 0 for the other methods.
        alpha: Each roughness that is `"estimate"`, shape `(chains, draws, len(model.alpha_names))`.
        share: For each `+` in a kernel, its left side's share of the two sides' variance, likewise.
        ratio: For each of a `MaternField`'s further scales, its range over the last's, likewise.
        complete_prior: Whether the complete grid's prior stood in for that of the observed cells.

    With `Outputs`, `sigma2` gains a last axis for them, and `theta` one before its last. Where
    those would be large they are drawn only when first used, and `draw_outputs` draws a few.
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
    alpha: Array = None  # type: ignore[assignment]
    share: Array = None  # type: ignore[assignment]
    ratio: Array = None  # type: ignore[assignment]
    complete_prior: bool = False

    def __post_init__(self) -> None:
        if self.sigma2 is None:  # Until `__getattr__` draws them.
            del vars(self)["sigma2"], vars(self)["theta"]
        self._settle()

    if not TYPE_CHECKING:  # A type checker would take it to allow any attribute.

        def __getattr__(self, name: str) -> Array:
            if name not in ("sigma2", "theta") or "xi" not in vars(self):
                raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
            sigma2, theta = self.draw_outputs(slice(None))
            vars(self).update(sigma2=frozen(sigma2), theta=frozen(theta))
            return vars(self)[name]

    def draw_outputs(
        self, which: Any, *, threads: int | None = None, progress: bool | None = None
    ) -> tuple[Array, Array]:
        """`sigma2[..., which]` and `theta[..., which, :]`, without drawing the others."""
        if not (shape := self.model._spec.output_shape):
            raise ValueError("this model has no Outputs; read sigma2 and theta themselves")
        try:
            chosen = np.arange(*shape)[which]
        except IndexError as error:
            raise ValueError(
                f"which is {which!r:.60}; pass positions among the {shape[0]} outputs"
            ) from error
        each, q = (*self.nugget.shape, *np.shape(chosen)), len(self.model.theta_names)
        core.require_memory(
            float(math.prod(each)) * (q + 1),
            "keeping every draw of every output",
            "use draw_outputs for some of them",
        )
        sigma2, theta = np.empty(each), np.empty((*each, q))
        # The draws of xi are the seed, so that a saved or pickled posterior gives the same again.
        seed = int.from_bytes(
            hashlib.blake2b(self.xi.astype("<f8").tobytes(), digest_size=8).digest(), "little"
        )
        rows = self._rows()
        with running(threads, progress) as run:
            self.model._core.draw_outputs(rows, np.ravel(chosen).tolist(), seed, sigma2, theta, run)
        return sigma2, theta

    @classmethod
    def _from_core(
        cls,
        model: ModelT,
        fields: dict[str, Any],
        shape: tuple[int, int],
        threads: int | None,
        progress: bool | None,
    ) -> "Posterior[ModelT]":
        for name in ("nugget", "log_posterior", "accepted"):
            fields[name] = fields[name].reshape(shape)
        fields |= model._spec.layout.split(fields["xi"].reshape(*shape, -1))
        if outputs := sum(model._spec.output_shape):
            fields["sigma2"] = fields["theta"] = None
        else:
            fields["sigma2"] = fields["sigma2"].reshape(shape)
            fields["theta"] = fields["theta"].reshape(*shape, len(model.theta_names))
        fields["accepted"] = fields["accepted"].astype(bool)
        relay(fields.pop("warnings"))
        used, method = model._as_used(fields.pop("model")), fields.pop("method")
        posterior = cls(used, method, **fields)
        if 0 < math.prod(shape) * outputs * (1 + len(model.theta_names)) <= _MOST_UNASKED:
            sigma2, theta = posterior.draw_outputs(slice(None), threads=threads, progress=progress)
            vars(posterior).update(sigma2=frozen(sigma2), theta=frozen(theta))
        posterior._check_convergence()
        return posterior

    def _check_convergence(self) -> None:
        if len(self.xi) < 2 or self.method == "surface":  # Independent draws have nothing to check.
            return
        if problem := convergence_problem(self._shown()[0]):
            other = ', or use method="auto"' if self.method == "gibbs" else ""
            message = f"the chains have not converged: {problem}; ask for more draws{other}"
            warn(message, ConvergenceWarning)

    @property
    def parameters(self) -> dict[str, Array]:
        """Each scalar parameter's draws, `(chains, draws)`, by its name in the summary."""
        return self._named(True)

    def _has_nugget(self) -> bool:
        return self.model.nugget == "estimate"

    def summary(self, level: float = 0.95) -> Summary:
        """Each parameter's mean, sd, equal-tailed interval, effective sizes and R-hat."""
        chains, draws = self.nugget.shape
        title = (
            f"Posterior: {chains} x {draws} draws, {self.method} sampler, {self.model.prior} prior"
        )
        notes = [f"acceptance rate {self.acceptance_rate:.2f}"]
        if self.surface_error is not None:
            notes = [f"independent draws; surface error {self.surface_error:.0e}"]
        notes += [f"jitter {self.model.jitter}"] * (self.model.jitter != 0)
        notes += [f"{self.failed} proposals could not be evaluated"] * (self.failed > 0)
        notes += [f"divergences {self.divergences}"] * (self.method == "hamiltonian")
        shown, others = self._shown()
        others += self.model._path_notes(self.complete_prior)
        footer = "\n".join(["; ".join(notes), *others, *self.model._spec.units()])
        return Summary(shown, level, title, footer)

    def plot(self) -> Any:
        """A Matplotlib figure of each parameter's trace and density."""
        return plot_posterior(self._shown()[0])

    def to_arviz(self) -> Any:
        """An `InferenceData` with ArviZ 0.x, or a `DataTree` with 1.x."""
        return posterior_to_arviz(self, self.model._spec.grid)

    def _emulator(self, draws: int) -> tuple[core.Emulator, int]:
        used = min(as_count(draws, "draws", 1), self.nugget.size)
        chosen = ((np.arange(used) + 0.5) * self.nugget.size / used).astype(int)
        return core.Emulator(self.model._core, self._rows()[chosen]), used

    def _report(self) -> Report:
        return self.summary()._report()
