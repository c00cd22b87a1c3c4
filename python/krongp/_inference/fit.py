"""A model at one value of its parameters."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .._base.arguments import as_count
from .._base.arrays import Array
from .._native import core
from .._presenting.report import Report, format_number
from ..errors import relay
from .base_model import ModelT
from .result import Result


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result[ModelT]):
    """Point estimates. Predictions are the Student t with `theta` and `sigma2` integrated out.

    Attributes:
        model: The model, with its jitter and roughness fixed at the values used.
        xi: The inverse ranges, by factor and then column.
        sigma2: The process's variance: the generalised residual sum of squares, divided by the
            number of observed cells less the number of terms in the mean.
        theta: The generalised least-squares coefficients.
        nugget: The fixed or estimated ratio of noise variance to `sigma2`.
        information: The expected information about `sigma2`, `xi`, `alpha`, `share`, `ratio` and
            any estimated nugget, in the likelihood with `theta` integrated out.
        converged: Whether the search ended at a maximum.
        alpha: Each roughness that is `"estimate"`.
        share: For each `+` in a kernel, its left side's share of the two sides' variance.
        ratio: For each of a `MaternField`'s further scales, its range over that of the one before.
        complete_prior: Whether this is a posterior mode under the complete grid's prior, which
            stood in for that of the observed cells.

    With `Outputs`, `sigma2` has an element for each and `theta` a row. The information is then that
    of one output, with its `log(sigma2)` first.
    """

    model: ModelT
    xi: Array
    sigma2: Any
    theta: Array
    nugget: float
    information: Array
    converged: bool
    alpha: Array = None  # type: ignore[assignment]
    share: Array = None  # type: ignore[assignment]
    ratio: Array = None  # type: ignore[assignment]
    complete_prior: bool = False

    def __post_init__(self) -> None:
        self._settle()

    @classmethod
    def _from_core(cls, model: ModelT, fields: dict[str, Any]) -> "Fit[ModelT]":
        relay(fields.pop("warnings"))
        order = round(fields["information"].size ** 0.5)
        layout = model._spec.layout
        fields["information"] = layout.by_kind(fields["information"].reshape(order, order), 1)
        fields |= layout.split(fields["xi"])
        fields["theta"] = fields["theta"].reshape(*model._spec.output_shape, len(model.theta_names))
        return cls(model._as_used(fields.pop("model")), **fields)

    @cached_property
    def _kept_emulator(self) -> core.Emulator:
        return core.Emulator(self.model._core, self._rows())

    def _emulator(self, draws: int) -> tuple[core.Emulator, int]:
        as_count(draws, "draws", 1)
        return self._kept_emulator, 1

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_kept_emulator"}

    @property
    def parameters(self) -> dict[str, float]:
        """Each scalar parameter, by the name under which it prints."""
        return {name: float(value) for name, value in self._named(True).items()}

    def _has_nugget(self) -> bool:
        return self.model.nugget != 0

    def _report(self) -> Report:
        model = self.model
        shown, notes = self._shown()
        notes += model._path_notes(self.complete_prior or None)
        kernels = ", ".join(dict.fromkeys(map(repr, model.kernel)))
        return Report(
            "Fit" if self.converged else "Fit, not converged",
            ["", "estimate"],
            [[name, format_number(value)] for name, value in shown.items()],
            "\n".join([f"kernel {kernels}; jitter {model.jitter}", *notes, *model._spec.units()]),
        )
