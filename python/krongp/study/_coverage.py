"""The coverage and mean length of intervals, with their standard errors."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from .._base.arrays import Array
from .._inference.priors import EmpiricalBayes
from .._presenting.report import PrintableMapping, Report, format_number

Prior: TypeAlias = str | EmpiricalBayes
# One prior on one data set: its (2, parameters) intervals and whether it warned, or why it failed.
Outcome: TypeAlias = tuple[Array, bool] | str


@dataclass(frozen=True)
class Coverage:
    """How often an interval held the true value and its mean length, with standard errors."""

    coverage: float
    coverage_se: float
    length: float
    length_se: float


class CoverageStudy(PrintableMapping[Prior, dict[str, Coverage]]):
    """`study[prior][name]` is a `Coverage`, for `"sigma2"`, `"theta[0]"`, `"xi[0]"` and so on.

    Attributes:
        replicates: The number of data sets.
        level: The intervals' probability.
        failed: For each prior, the replicates that raised an error, and so are not in its figures.
        failures: For each prior, those errors' messages with their counts.
        warned: For each prior, the replicates that are in its figures but had a warning.
    """

    def __init__(
        self, outcomes: Mapping[Prior, list[Outcome]], truth: dict[str, float], level: float
    ) -> None:
        self.level, self.replicates = level, len(next(iter(outcomes.values())))
        self.failures = {
            p: dict(Counter(o for o in row if isinstance(o, str))) for p, row in outcomes.items()
        }
        self.failed = {prior: sum(counts.values()) for prior, counts in self.failures.items()}
        self.warned: dict[Prior, int] = {}
        self._rows = {}
        for prior, row in outcomes.items():
            done = [outcome for outcome in row if not isinstance(outcome, str)]
            ends = np.array([intervals for intervals, _ in done]).reshape(-1, 2, len(truth))
            self.warned[prior] = sum(warned for _, warned in done)
            self._rows[prior] = {
                name: Coverage(
                    *_mean_and_error((lower <= value) & (value <= upper)),
                    *_mean_and_error(upper - lower),
                )
                for (name, value), (lower, upper) in zip(truth.items(), ends.T, strict=True)
            }

    def _report(self) -> Report:
        rows = [
            [
                str(prior),
                name,
                f"{c.coverage:.3f}",
                f"{c.coverage_se:.3f}",
                format_number(c.length),
                f"{c.length_se:.2g}",
            ]
            for prior, row in self.items()
            for name, c in row.items()
        ]
        notes = [
            f"{p}: {self.failed[p]} failed, {self.warned[p]} warned"
            for p in self
            if self.failed[p] or self.warned[p]
        ]
        title = f"Coverage of {100 * self.level:.6g}% intervals over {self.replicates} data sets"
        header = ["prior", "parameter", "coverage", "se", "length", "se"]
        return Report(title, header, rows, "\n".join(notes) or "no replicate failed")


def _mean_and_error(values: Any) -> tuple[float, float]:
    if len(values) == 0:
        return math.nan, math.nan
    return float(values.mean()), float(values.std() / math.sqrt(len(values)))
