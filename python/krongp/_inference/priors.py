"""The priors, by name."""

import math
from dataclasses import dataclass

from .._base.arguments import as_choice, as_number

PRIORS = (
    "reference",
    "independence-jeffreys",
    "jeffreys-rule",
    "empirical-bayes",
    "jointly-robust",
)


@dataclass(frozen=True)
class EmpiricalBayes:
    """Exponential priors on `1 / sigma2` and `xi`, with means `multiple` times their estimates."""

    multiple: float = 10

    def __post_init__(self) -> None:
        object.__setattr__(self, "multiple", as_number(self.multiple, "multiple"))
        if not 0 < self.multiple < math.inf:
            raise ValueError(f"multiple is {self.multiple}; pass a positive, finite number")


def parse_prior(prior: str | EmpiricalBayes) -> tuple[str, float]:
    """The prior's name, and the empirical Bayes multiple."""
    if isinstance(prior, EmpiricalBayes):
        return "empirical-bayes", prior.multiple
    return as_choice(prior, "prior", PRIORS), EmpiricalBayes().multiple
