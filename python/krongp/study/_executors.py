"""Runs numbered replicates in batches, on local threads or on an executor."""

import contextlib
import os
import queue
import tempfile
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from typing import Any, TypeAlias

from .._base.cancellation import Cancelled, only_while
from .._base.running import running
from .._native import core

# Gives a replicate's row of results from its number. An executor may have to pickle it.
Task: TypeAlias = Callable[[int], Any]
# Replicates that run together, and a row for each.
Batch: TypeAlias = tuple[range, list[Any]]
# Waits a moment for the next batch to finish, and raises `queue.Empty` if none does.
NextBatch: TypeAlias = Callable[[], Batch]

_POLL_PERIOD = 0.1  # Seconds between looks at signals and the bar, as in the core.
_LOCAL_BATCHES = 20000  # At most: a thread takes one in microseconds, and the bar counts them.
_EXECUTOR_BATCHES = 500  # At most: a batch on a cluster costs milliseconds.


def _run_batch(task: Task, replicates: range, wanted: Callable[[], bool]) -> Batch:
    """The rows are empty if the batch stopped being `wanted`."""
    with contextlib.suppress(Cancelled), only_while(wanted):
        return replicates, [task(i) for i in replicates]
    return replicates, []


def _split(count: int, most: int) -> list[range]:
    size = 1 + count // most
    return [range(first, min(count, first + size)) for first in range(0, count, size)]


@contextlib.contextmanager
def _on_threads(task: Task, count: int, workers: int) -> Iterator[NextBatch]:
    """Python would not exit before a `ThreadPoolExecutor` was done, even a daemon thread's."""
    batches = _split(count, _LOCAL_BATCHES)
    waiting, wanted = iter(batches), True
    finished: queue.SimpleQueue[Batch | BaseException] = queue.SimpleQueue()
    threads: list[threading.Thread] = []

    def work() -> None:
        try:
            while wanted and (replicates := next(waiting, None)):
                finished.put(_run_batch(task, replicates, lambda: wanted))
        except BaseException as error:
            finished.put(error)

    def next_batch() -> Batch:
        if not threads:
            return _run_batch(task, next(waiting), _always)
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

    An executor cannot cancel a batch that has started, or that it has handed to a process.
    """

    host: str
    folder: str

    def __call__(self) -> bool:
        return os.uname().nodename != self.host or os.path.exists(self.folder)


@contextlib.contextmanager
def _on_executor(task: Task, count: int, executor: Executor) -> Iterator[NextBatch]:
    # `as_completed` would do, but Ctrl-C inside it can leave a future's lock held.
    finished: queue.SimpleQueue[Future[Batch]] = queue.SimpleQueue()
    futures: list[Future[Batch]] = []

    def submit(replicates: range, wanted: Callable[[], bool]) -> None:
        futures.append(executor.submit(_run_batch, task, replicates, wanted))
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


def run_replicates(
    task: Task, count: int, executor: Executor | None, threads: int | None, progress: bool | None
) -> list[Any]:
    """`[task(0), ..., task(count - 1)]`."""
    rows: dict[int, Any] = {}
    with (
        running(threads, progress) as (workers, report),
        _on_threads(task, count, workers or core.default_threads())
        if executor is None
        else _on_executor(task, count, executor) as next_batch,
    ):
        while len(rows) < count:
            if report:
                report("replicates", len(rows), count)
            with contextlib.suppress(queue.Empty):
                rows.update(zip(*next_batch(), strict=False))
    return [rows[replicate] for replicate in range(count)]
