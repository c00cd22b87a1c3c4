"""Simulates a study's data sets, and finds each prior's intervals on them."""

import contextlib
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import Seed, as_count, as_seed
from .._base.arrays import central_interval
from .._base.cancellation import checkpoint
from .._base.executors import as_executor, run_each
from .._base.running import running
from .._inference.kronecker import simulate
from .._inference.layout import KINDS
from .._inference.model import Model
from .._inference.priors import EmpiricalBayes, parse_prior
from .._inference.spec import KernelLike
from .._inference.summary import tail_probability
from .._reading.axes import Axes, AxesLike
from .._reading.conversion import as_vector
from ..errors import KrongpWarning, NumericalError, warn, withheld
from ._coverage import CoverageStudy, Outcome, Prior

# Every outcome is held in memory, and this many already take gigabytes.
_MAX_REPLICATES = 10**7
# Each replicate has one random stream for its data and one for its sampler.
_DATA_STREAM, _SAMPLER_STREAM = 0, 1


@dataclass(frozen=True)
class _Plan:
    """All that a worker needs. Each replicate's seeds depend on its number alone."""

    axes: Any
    shared: dict[str, Any]
    truth: dict[str, Any]
    estimate_nugget: bool
    priors: tuple[Prior, ...]
    tail: float
    seed: int
    options: dict[str, Any]

    def model(self, replicate: int, prior: Prior) -> Model:
        y = simulate(
            self.axes, **self.shared, **self.truth, seed=self._seed(replicate, _DATA_STREAM)
        )
        nugget = "estimate" if self.estimate_nugget else self.truth["nugget"]
        return Model(self.axes, y, **self.shared, prior=prior, nugget=nugget)

    def _seed(self, replicate: int, stream: int) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.seed, spawn_key=(replicate, stream))

    def outcomes(self, replicate: int) -> list[Outcome]:
        return [self._outcome(replicate, prior) for prior in self.priors]

    def _outcome(self, replicate: int, prior: Prior) -> Outcome:
        checkpoint()
        try:
            model = self.model(replicate, prior)
            with withheld() as warnings:
                draws = model.sample(
                    seed=self._seed(replicate, _SAMPLER_STREAM), progress=False, **self.options
                )
        except (NumericalError, ValueError) as error:
            return f"{type(error).__name__}: {error}"
        columns = [
            draws.sigma2[..., None],
            draws.theta,
            draws.xi,
            draws.alpha,
            draws.share,
            draws.ratio,
        ]
        columns += [draws.nugget[..., None]] * self.estimate_nugget
        ends = central_interval(
            np.concatenate(columns, -1).reshape(draws.sigma2.size, -1), self.tail
        )
        return ends, bool(warnings)


def coverage_study(
    axes: AxesLike,
    *,
    kernel: KernelLike,
    xi: ArrayLike,
    sigma2: float,
    mean: str | Sequence[str],
    theta: ArrayLike,
    priors: Sequence[Prior],
    replicates: int,
    level: float = 0.95,
    seed: Seed = None,
    executor: Executor | None = None,
    covariates: ArrayLike | None = None,
    nugget: float = 0.0,
    estimate_nugget: bool = False,
    alpha: ArrayLike | None = None,
    share: ArrayLike | None = None,
    ratio: ArrayLike | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    **sample_options: Any,
) -> CoverageStudy:
    """Simulate data sets from a model, and see how often each prior's intervals cover the truth.

    Replicates run on `threads` local threads, or on any `concurrent.futures` executor, such as a
    Dask client's `get_executor()`. A seed gives the same result on all of them. Every prior sees
    the same data sets. `nugget` is the ratio of the noise variance to `sigma2`, and
    `sample_options` go to `Model.sample`. `alpha`, `share` and `ratio` are the true values for
    kernels that estimate them.

    Ctrl-C stops the replicates in progress too, except those on other machines.
    """
    priors = (priors,) if isinstance(priors, (str, EmpiricalBayes)) else tuple(priors)
    if not priors or len(set(map(parse_prior, priors))) < len(priors):
        raise ValueError(f"priors is {list(priors)}; pass one or more, each once")
    executor = as_executor(executor)
    count = as_count(replicates, "replicates", 1, _MAX_REPLICATES)
    plan = _Plan(
        Axes.parse(axes),
        {"kernel": kernel, "mean": mean, "covariates": covariates},
        {
            "xi": xi,
            "sigma2": sigma2,
            "theta": theta,
            "nugget": nugget,
            "alpha": alpha,
            "share": share,
            "ratio": ratio,
        },
        estimate_nugget,
        priors,
        tail_probability(level),
        as_seed(seed),
        sample_options | {"threads": 1},
    )
    for prior in priors:  # Mistakes in the arguments are raised here, not counted as failures.
        with contextlib.suppress(NumericalError), withheld():
            plan.model(0, prior).sample(
                seed=0, threads=threads, progress=progress, **sample_options
            )

    truth = {"sigma2": sigma2}
    for name in ("theta", *KINDS):
        values = plan.truth[name]
        given = as_vector(() if values is None else values, name)
        truth |= {f"{name}[{i}]": value for i, value in enumerate(given)}
    truth |= {"nugget": nugget} if estimate_nugget else {}
    with running(threads, progress) as run:
        rows = run_each(plan.outcomes, range(count), executor, run, "replicates")
    study = CoverageStudy(
        {prior: [row[i] for row in rows] for i, prior in enumerate(priors)}, truth, level
    )
    for prior, failures in study.failures.items():
        if failures:
            warn(
                f"{study.failed[prior]} of {count} replicates failed under the {prior} prior "
                f"and are not in its figures; the first: {next(iter(failures))}",
                KrongpWarning,
            )
    return study
