"""Runs a task on many items in batches, on local threads or on an executor."""

import contextlib
import os
import queue
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from typing import Any, TypeAlias

from .._native import core
from .cancellation import Cancelled, only_while
from .running import Run

# Gives an item's result. An executor may have to pickle it.
Task: TypeAlias = Callable[[Any], Any]
# The places of items that run together, and a result for each.
Batch: TypeAlias = tuple[range, list[Any]]
# Waits a moment for the next batch to finish, and raises `queue.Empty` if none does.
NextBatch: TypeAlias = Callable[[], Batch]

_POLL_PERIOD = 0.1  # Seconds between looks at signals and the bar, as in the core.
_LOCAL_BATCHES = 20000  # At most: a thread takes one in microseconds, and the bar counts them.
_EXECUTOR_BATCHES = 500  # At most: a batch on a cluster costs milliseconds.


def as_executor(executor: Any) -> Executor | None:
    """A `concurrent.futures` executor or None; a Dask client gives its own."""
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor()
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            "executor is no concurrent.futures.Executor; for Dask pass client.get_executor()"
        )
    return executor


def _run_batch(
    task: Task, places: range, items: Sequence[Any], wanted: Callable[[], bool]
) -> Batch:
    """The results are empty if the batch stopped being `wanted`."""
    with contextlib.suppress(Cancelled), only_while(wanted):
        return places, [task(item) for item in items]
    return places, []


def _split(count: int, most: int) -> list[range]:
    size = 1 + count // most
    return [range(first, min(count, first + size)) for first in range(0, count, size)]


@contextlib.contextmanager
def _on_threads(task: Task, items: Sequence[Any], workers: int) -> Iterator[NextBatch]:
    """Python would not exit before a `ThreadPoolExecutor` was done, even a daemon thread's."""
    batches = _split(len(items), _LOCAL_BATCHES)
    waiting, wanted = iter(batches), True
    finished: queue.SimpleQueue[Batch | BaseException] = queue.SimpleQueue()
    threads: list[threading.Thread] = []

    def run(places: range) -> Batch:
        return _run_batch(task, places, items[places.start : places.stop], lambda: wanted)

    def work() -> None:
        try:
            while wanted and (places := next(waiting, None)):
                finished.put(run(places))
        except BaseException as error:
            finished.put(error)

    def next_batch() -> Batch:
        if not threads:
            return run(next(waiting))
        if isinstance(batch := finished.get(timeout=_POLL_PERIOD), BaseException):
            raise batch
        return batch

    try:
        for _ in batches[:workers]:
            thread = threading.Thread(target=work, name="krongp worker")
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
    """A folder that exists while a call wants its results, for this machine's workers to watch.

    An executor cannot cancel a batch that has started, or that it has handed to a process.
    """

    host: str
    folder: str

    def __call__(self) -> bool:
        return os.uname().nodename != self.host or os.path.exists(self.folder)


@contextlib.contextmanager
def _on_executor(task: Task, items: Sequence[Any], executor: Executor) -> Iterator[NextBatch]:
    # `as_completed` would do, but Ctrl-C inside it can leave a future's lock held.
    finished: queue.SimpleQueue[Future[Batch]] = queue.SimpleQueue()
    futures: list[Future[Batch]] = []

    def submit(places: range, wanted: Callable[[], bool]) -> None:
        own = items[places.start : places.stop]
        futures.append(executor.submit(_run_batch, task, places, own, wanted))
        futures[-1].add_done_callback(finished.put)

    def next_batch() -> Batch:
        places, rows = finished.get(timeout=_POLL_PERIOD).result()
        if not rows:  # The worker could not see the lease, as from another container.
            submit(places, _always)
        return places, rows

    with contextlib.ExitStack() as stack:
        stack.callback(lambda: [future.cancel() for future in futures if not future.done()])
        wanted: Callable[[], bool] = _always
        with contextlib.suppress(OSError):  # With nowhere to write, started batches run to the end.
            folder = tempfile.TemporaryDirectory(prefix="krongp-", ignore_cleanup_errors=True)
            wanted = _Lease(os.uname().nodename, stack.enter_context(folder))
        for places in _split(len(items), _EXECUTOR_BATCHES):
            submit(places, wanted)
        yield next_batch


def run_each(
    task: Task, items: Sequence[Any], executor: Executor | None, run: Run, stage: str
) -> list[Any]:
    """`[task(item) for item in items]`, reported as `stage`."""
    rows: dict[int, Any] = {}
    workers, report = run
    with (
        _on_threads(task, items, workers or core.default_threads())
        if executor is None
        else _on_executor(task, items, executor)
    ) as next_batch:
        while len(rows) < len(items):
            if report:
                report(stage, len(rows), len(items))
            with contextlib.suppress(queue.Empty):
                rows.update(zip(*next_batch(), strict=False))
    return [rows[place] for place in range(len(items))]
