"""Frequentist coverage of credible intervals, as in Section 5."""

import contextlib
import math
import os
import queue
import tempfile
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import Seed, as_count, as_seed
from .._base.arrays import Array
from .._base.running import Cancelled, checkpoint, only_while, running
from .._inference.kronecker import simulate
from .._inference.model import Model
from .._inference.priors import EmpiricalBayes, parse_prior
from .._inference.spec import KernelLike
from .._inference.summary import tail_probability
from .._native import core
from .._presenting.report import ShownMapping, Table, number
from .._reading.axes import Axes, AxesLike
from .._reading.conversion import as_vector
from ..errors import KrongpWarning, NumericalError, warn, withheld

Prior: TypeAlias = str | EmpiricalBayes
# One prior on one data set: its (2, parameters) intervals and whether it warned, or why it failed.
Outcome: TypeAlias = tuple[Array, bool] | str
# Replicates that run as one task, and their outcomes: a row for each, a column for each prior.
Batch: TypeAlias = tuple[range, list[list[Outcome]]]
# Waits a moment for the next batch to finish, and raises `queue.Empty` if none does.
NextBatch: TypeAlias = Callable[[], Batch]

_POLL_PERIOD = 0.1  # Seconds between looks at signals and the bar, as in the core.
_LOCAL_BATCHES = 20000  # At most: a thread takes one in microseconds, and the bar counts them.
_EXECUTOR_BATCHES = 500  # At most: a task on a cluster costs milliseconds.


@dataclass(frozen=True)
class Coverage:
    """How often an interval held the true value and its mean length, with standard errors."""

    coverage: float
    coverage_se: float
    length: float
    length_se: float


class CoverageStudy(ShownMapping[Prior, dict[str, Coverage]]):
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

    def _table(self) -> Table:
        rows = [
            [
                str(prior),
                name,
                f"{c.coverage:.3f}",
                f"{c.coverage_se:.3f}",
                number(c.length),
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
        return Table(title, header, rows, "\n".join(notes) or "no replicate failed")


def _mean_and_error(values: Any) -> tuple[float, float]:
    if len(values) == 0:
        return math.nan, math.nan
    return float(values.mean()), float(values.std() / math.sqrt(len(values)))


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
        y = simulate(self.axes, **self.shared, **self.truth, seed=self._seed(replicate, 0))
        nugget = "estimate" if self.estimate_nugget else self.truth["nugget"]
        return Model(self.axes, y, **self.shared, prior=prior, nugget=nugget)

    def _seed(self, replicate: int, purpose: int) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.seed, spawn_key=(replicate, purpose))

    def outcome(self, replicate: int, prior: Prior) -> Outcome:
        checkpoint()
        try:
            model = self.model(replicate, prior)
            with withheld() as warnings:
                draws = model.sample(seed=self._seed(replicate, 1), progress=False, **self.options)
        except (NumericalError, ValueError) as error:
            return f"{type(error).__name__}: {error}"
        columns = [draws.sigma2[..., None], draws.theta, draws.xi]
        columns += [draws.nugget[..., None]] * self.estimate_nugget
        ends = np.quantile(np.concatenate(columns, -1), [self.tail, 1 - self.tail], axis=(0, 1))
        return ends, bool(warnings)


def _run_batch(plan: _Plan, replicates: range, wanted: Callable[[], bool]) -> Batch:
    """The rows are empty if the batch stopped being `wanted`."""
    with contextlib.suppress(Cancelled), only_while(wanted):
        return replicates, [[plan.outcome(i, prior) for prior in plan.priors] for i in replicates]
    return replicates, []


def _split(count: int, most: int) -> list[range]:
    size = 1 + count // most
    return [range(first, min(count, first + size)) for first in range(0, count, size)]


@contextlib.contextmanager
def _on_threads(plan: _Plan, count: int, workers: int) -> Iterator[NextBatch]:
    """Python would not exit before a `ThreadPoolExecutor` was done, even a daemon thread's."""
    batches = _split(count, _LOCAL_BATCHES)
    waiting, wanted = iter(batches), True
    finished: queue.SimpleQueue[Batch | BaseException] = queue.SimpleQueue()
    threads: list[threading.Thread] = []

    def work() -> None:
        try:
            while wanted and (replicates := next(waiting, None)):
                finished.put(_run_batch(plan, replicates, lambda: wanted))
        except BaseException as error:
            finished.put(error)

    def next_batch() -> Batch:
        if not threads:
            return _run_batch(plan, next(waiting), _always)
        if isinstance(batch := finished.get(timeout=_POLL_PERIOD), BaseException):
            raise batch
        return batch

    try:
        for _ in batches[:workers]:
            thread = threading.Thread(target=work, name="krongp study")
            try:
                thread.start()
            except RuntimeError as error:
                if "new thread" not in str(error):
                    raise
                break  # The system has no more, or Python is exiting: go on with these, or none.
            threads.append(thread)
        yield next_batch
    finally:
        wanted = False
        for thread in threads:
            thread.join()


def _always() -> bool:
    return True


@dataclass(frozen=True)
class _Lease:
    """A folder that exists while a study wants its results, for this machine's workers to watch.

    An executor cannot cancel a task that has started, or that it has handed to a process.
    """

    host: str
    folder: str

    def __call__(self) -> bool:
        return os.uname().nodename != self.host or os.path.exists(self.folder)


@contextlib.contextmanager
def _on_executor(plan: _Plan, count: int, executor: Executor) -> Iterator[NextBatch]:
    # `as_completed` would do, but Ctrl-C inside it can leave a future's lock held.
    finished: queue.SimpleQueue[Future[Batch]] = queue.SimpleQueue()
    futures: list[Future[Batch]] = []

    def submit(replicates: range, wanted: Callable[[], bool]) -> None:
        futures.append(executor.submit(_run_batch, plan, replicates, wanted))
        futures[-1].add_done_callback(finished.put)

    def next_batch() -> Batch:
        replicates, rows = finished.get(timeout=_POLL_PERIOD).result()
        if not rows:  # The worker could not see the lease, as from another container.
            submit(replicates, _always)
        return replicates, rows

    with contextlib.ExitStack() as stack:
        stack.callback(lambda: [future.cancel() for future in futures if not future.done()])
        wanted: Callable[[], bool] = _always
        with contextlib.suppress(OSError):  # With nowhere to write, started batches run to the end.
            folder = tempfile.TemporaryDirectory(prefix="krongp-", ignore_cleanup_errors=True)
            wanted = _Lease(os.uname().nodename, stack.enter_context(folder))
        for replicates in _split(count, _EXECUTOR_BATCHES):
            submit(replicates, wanted)
        yield next_batch


def _run_all(
    plan: _Plan, count: int, executor: Executor | None, threads: int | None, progress: bool | None
) -> list[list[Outcome]]:
    rows: dict[int, list[Outcome]] = {}
    with (
        running(threads, progress) as (workers, report),
        _on_threads(plan, count, workers or core.default_threads())
        if executor is None
        else _on_executor(plan, count, executor) as next_batch,
    ):
        while len(rows) < count:
            if report:
                report("replicates", len(rows), count)
            with contextlib.suppress(queue.Empty):
                rows.update(zip(*next_batch(), strict=False))
    return [rows[replicate] for replicate in range(count)]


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
    threads: int | None = None,
    progress: bool | None = None,
    **sample_options: Any,
) -> CoverageStudy:
    """Simulate data sets from a model, and see how often each prior's intervals cover the truth.

    Replicates run on `threads` local threads, or on any `concurrent.futures` executor, such as a
    Dask client's `get_executor()`. A seed gives the same result on all of them. Every prior sees
    the same data sets. `nugget` is the ratio of the noise variance to `sigma2`, and
    `sample_options` go to `Model.sample`.

    Ctrl-C stops the replicates in progress too, except those on other machines.
    """
    priors = (priors,) if isinstance(priors, (str, EmpiricalBayes)) else tuple(priors)
    if not priors or len(set(map(parse_prior, priors))) < len(priors):
        raise ValueError(f"priors is {list(priors)}; pass one or more, each once")
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            "executor is no concurrent.futures.Executor; for Dask pass client.get_executor()"
        )
    count = as_count(replicates, "replicates", 1, 10**7)
    plan = _Plan(
        Axes.parse(axes),
        {"kernel": kernel, "mean": mean, "covariates": covariates},
        {"xi": xi, "sigma2": sigma2, "theta": theta, "nugget": nugget},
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
    for name, values in (("theta", theta), ("xi", xi)):
        truth |= {f"{name}[{i}]": value for i, value in enumerate(as_vector(values, name))}
    truth |= {"nugget": nugget} if estimate_nugget else {}
    rows = _run_all(plan, count, executor, threads, progress)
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
