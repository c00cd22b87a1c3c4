"""Posterior summaries and convergence diagnostics."""

from collections.abc import Mapping

import numpy as np

from .._base.arguments import as_number
from .._base.arrays import Array, central_interval
from .._presenting.report import PrintableMapping, Report, format_number

MAX_R_HAT = 1.01  # The usual limit for the rank-normalised R-hat.
MIN_ESS = 100  # Below this, a mean's Monte Carlo error is over a tenth of the posterior sd.
_MIN_DRAWS = 8  # ArviZ needs four draws a chain, and a single chain is cut in two.
_ESS_TAIL_QUANTILES = (0.05, 0.95)  # Those that define the tail effective sample size.
# A longer chain is thinned for its check, which would otherwise take longer than the sampling.
_MOST_CHECKED = 10_001


def tail_probability(level: float) -> float:
    """The probability on each side of an equal-tailed interval."""
    if not 0 < as_number(level, "level") < 1:
        raise ValueError(f"level is {level}; pass a probability between 0 and 1, such as 0.95")
    return (1 - level) / 2


def _diagnostics(draws: Array, with_tail: bool = True) -> dict[str, float]:
    from arviz_stats.base import array_stats

    if draws.shape[1] < _MIN_DRAWS or np.ptp(draws) == 0:
        return dict.fromkeys(("ess_bulk", "ess_tail", "r_hat"), np.nan)
    # All three use ranks alone, but ArviZ takes a range below 1e-15 for a constant.
    draws = (draws - np.median(draws)) / np.ptp(draws)
    chains = draws if len(draws) > 1 else draws[0, : draws.shape[1] // 2 * 2].reshape(2, -1)
    with np.errstate(divide="ignore", invalid="ignore"):
        tail = (
            array_stats.ess(draws, method="tail", prob=_ESS_TAIL_QUANTILES) if with_tail else np.nan
        )
        return {
            "ess_bulk": float(array_stats.ess(draws, method="bulk")),
            "ess_tail": float(tail),
            "r_hat": float(array_stats.rhat(chains)),
        }


def convergence_problem(parameters: Mapping[str, Array]) -> str:
    """The first sign that the chains disagree or mix slowly, or ""."""
    for name, draws in parameters.items():
        row = _diagnostics(draws[:, :: 1 + draws.shape[1] // _MOST_CHECKED], with_tail=False)
        if np.isnan(row["r_hat"]):
            return f"{name} has too few distinct draws to compute R-hat"
        if row["r_hat"] > MAX_R_HAT:
            return f"R-hat for {name} is {row['r_hat']:.3f}, above {MAX_R_HAT}"
        if row["ess_bulk"] < MIN_ESS:
            return f"the effective sample size of {name} is {row['ess_bulk']:.0f}, below {MIN_ESS}"
    return ""


class Summary(PrintableMapping[str, dict[str, float]]):
    """A table that prints itself, and maps each parameter's name to its row.

    A row has `mean`, `sd`, `lower`, `upper`, `ess_bulk`, `ess_tail` and `r_hat`. The last three
    are NaN with fewer than 8 draws a chain.
    """

    def __init__(
        self, parameters: Mapping[str, Array], level: float, title: str, footer: str
    ) -> None:
        self._tail, self._title, self._footer = tail_probability(level), title, footer
        self._rows = {}
        for name, draws in parameters.items():
            lower, upper = central_interval(draws.ravel(), self._tail)
            size = np.abs(draws).max() or 1.0  # The squares of sigma2 could overflow.
            sd = size * (draws / size).std(ddof=min(1, draws.size - 1))
            row = {"mean": draws.mean(), "sd": sd, "lower": lower, "upper": upper}
            self._rows[name] = {key: float(value) for key, value in row.items()} | _diagnostics(
                draws
            )

    def _report(self) -> Report:
        ends = [f"{100 * p:.4g}%" for p in (self._tail, 1 - self._tail)]
        rows = [
            [
                name,
                format_number(row["mean"], row["sd"]),
                format_number(row["sd"]),
                format_number(row["lower"], row["sd"]),
                format_number(row["upper"], row["sd"]),
                f"{row['ess_bulk']:.0f}",
                f"{row['ess_tail']:.0f}",
                f"{row['r_hat']:.3f}",
            ]
            for name, row in self.items()
        ]
        header = ["", "mean", "sd", *ends, "ess_bulk", "ess_tail", "r_hat"]
        return Report(self._title, header, rows, self._footer)
