"""Copies, threads, forks, signals and memory."""

import copy
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal

import krongp as kg
from references.problems import drawn
from references.subprocesses import PRELUDE, run

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")

MEMORY = """
import re, resource
def status(field):
    return int(re.search(field + r":\\s+(\\d+)", open("/proc/self/status").read())[1]) / 1024
def cap(megabytes):
    resource.setrlimit(resource.RLIMIT_AS, (int((status("VmSize") + megabytes) * 2**20), -1))
"""


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))])
@pytest.mark.parametrize("prior", ["reference", "empirical-bayes"])
def test_copies_give_the_same_results(clone, prior):
    model, grid = kg.Model(*drawn((8, 6)), prior=prior), [[0.3, 0.8], [0.5]]
    assert_array_equal(clone(model).sample(seed=1).xi, model.sample(seed=1).xi)
    for result in (model.fit(), model.sample(seed=1)):
        expected = result.predict(grid)
        assert_array_equal(clone(result).predict(grid).upper, clone(expected).upper)


def test_python_threads_share_a_model():
    def work(model, seed):
        densities = [model.log_posterior([2 + i / 50, 3 + seed]) for i in range(100)]
        return [*densities, *model.sample(seed=seed).predict([[0.3], [0.4]]).upper.ravel()]

    shared = kg.Model(*drawn((40, 30)))
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(work, [shared] * 4, range(4)))
    assert together == [work(kg.Model(*drawn((40, 30))), seed) for seed in range(4)]


def test_fork_after_a_threaded_run():
    assert (
        run("""
        import multiprocessing
        model = kg.Model(*drawn((30, 30)))
        def total(_):
            return model.sample(method="marginal", seed=1, threads=2).xi.sum()
        before = total(0)
        with multiprocessing.get_context("fork").Pool(2) as pool:
            print(pool.map(total, range(2)) == [before] * 2)
    """).strip()
        == "True"
    )


def has_cpu_quota():
    files = [*Path("/sys/fs/cgroup").rglob("cpu.max")]
    files += Path("/sys/fs/cgroup").rglob("cpu.cfs_quota_us")
    return any(file.read_text()[0].isdigit() for file in files)


@linux_only
def test_the_default_thread_count_respects_affinity_and_omp():
    code = "import os; from krongp._native import core\n{}\n"
    code += "print(core.default_threads(), len(os.sched_getaffinity(0)))"
    default, cpus = run(code.format(""), "", OMP_NUM_THREADS="").split()
    assert default == cpus or (has_cpu_quota() and 0 < int(default) < int(cpus))
    assert run(code.format(""), "", OMP_NUM_THREADS="1").split()[0] == "1"
    pinned = code.format("os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])")
    assert run(pinned, "", OMP_NUM_THREADS="8").split()[0] == "1"


@pytest.mark.parametrize(
    "call",
    [
        "model.sample(warmup=10**12, method='gibbs')",
        "model.sample(warmup=10**12, method='marginal', threads=1)",
        "model.chain().step(10**15)",
        "kg.Model([A, B], np.where(np.eye(len(A), len(B)), np.nan, smooth()), nugget=0.1)"
        ".sample(warmup=10**12, method='imputation')",
        "model.sample(10**5).predict([np.linspace(0, 1, 1000)] * 2, draws=10**5)",
        "kg.coverage_study([A, B], kernel=kg.Matern(), xi=[3, 3], sigma2=1, mean='zero', theta=[], "
        "priors=['reference'], replicates=10**6)",
    ],
)
def test_ctrl_c_stops_a_call_that_would_run_for_hours(call):
    assert (
        run(f"""
        import os, signal, threading
        signal.signal(signal.SIGINT, signal.default_int_handler)
        model = kg.Model([A, B], smooth())
        before = model.log_posterior([1, 1])
        threading.Timer(0.7, os.kill, [os.getpid(), signal.SIGINT]).start()
        try:
            {call}
        except KeyboardInterrupt:
            print(model.log_posterior([1, 1]) == before, model.sample().xi.shape)
    """).strip()
        == "True (4, 1000, 2)"
    )


@pytest.mark.parametrize("options", ["threads=1, progress=False", "threads=3, progress=True"])
def test_a_signal_handler_may_call_krongp_and_raise(options):
    assert run(f"""
        import signal
        model, results = kg.Model([A, B], smooth()), []
        def work():
            fit = model.fit({options})
            draws = model.sample(50, chains=1, method="marginal", seed=1, {options})
            return model.log_posterior([1, 2]), fit.predict([A, B]).sd.sum(), draws.xi.sum()
        def handler(*_):
            results.append(work())
            if len(results) == 3:
                raise TimeoutError
            signal.setitimer(signal.ITIMER_REAL, 0.1)
        signal.signal(signal.SIGALRM, handler)
        signal.setitimer(signal.ITIMER_REAL, 0.3)
        try:
            model.sample(warmup=10**12, method="marginal", {options})
        except TimeoutError:
            print(results == [work()] * 3)
    """).split() == ["True"]


SLOW_EXIT = """
import sys, threading, time
class SlowToClose:
    def __del__(self, sleep=time.sleep):
        sleep(0.5)
sys.modules["slow_to_close"] = SlowToClose()
model = kg.Model([A, B], smooth())
"""


@pytest.mark.parametrize(
    ("setup", "call"),
    [
        ("", "model.sample(warmup=10**12, method='marginal', threads=1, progress=False)"),
        ("", "model.sample(warmup=10**12, method='gibbs', threads=3, progress=True)"),
        ("chain = model.chain()", "chain.step(100)"),
        ("big = kg.Model(*drawn((200, 200)))", "big.log_posterior([1, 1])"),
        (
            "",
            "kg.coverage_study([A, B], kernel=kg.Matern(), xi=[3, 3], sigma2=1, mean='zero', "
            "theta=[], priors=['reference'], replicates=10**6, chains=1)",
        ),
    ],
    ids=["one thread", "threads and a bar", "short steps", "returning", "study"],
)
def test_python_exits_while_a_daemon_thread_is_in_a_call(setup, call):
    code = f"""
def work():
    while True:
        {call}
thread = threading.Thread(target=work, daemon=True)
thread.start()
time.sleep(0.5)
print(thread.is_alive())
"""
    assert run(SLOW_EXIT + setup + code).split() == ["True"]


def test_python_exits_while_a_daemon_thread_draws_its_bar():
    """The last exit handler waits for a write to begin, which then holds stderr's buffer."""
    last_handler = """
import atexit, io, sys, threading, time
writing = threading.Event()
atexit.register(lambda: writing.clear() or writing.wait(1))
"""
    code = """
        class Terminal(io.RawIOBase):
            writable = isatty = lambda self: True
            def write(self, data, sleep=time.sleep):
                writing.set()
                sleep(0.3)
                return len(data)
        sys.stderr = io.TextIOWrapper(io.BufferedWriter(Terminal()))
        options = {"warmup": 10**12, "method": "gibbs", "progress": True}
        sample = kg.Model([A, B], smooth()).sample
        threading.Thread(target=sample, kwargs=options, daemon=True).start()
        print(writing.wait())
    """
    assert run(code, last_handler + PRELUDE).split() == ["True"]


def test_the_thread_that_shuts_python_down_may_still_call():
    """The call lasts until its third report, each of which takes the GIL back."""
    assert run("""
        import os, sys
        class LastWords:
            def __init__(self):
                self.step, self.reports = kg.Model([A, B], smooth()).chain()._core.step, []
            def report(self, *_):
                self.reports.append(1 / (2 - len(self.reports)))
            def __del__(self, write=os.write, finalizing=sys.is_finalizing):
                try:
                    self.step(10**15, (1, self.report))
                except ZeroDivisionError:
                    write(1, b"%d" % finalizing())
        sys.modules["last_words"] = LastWords()
    """).split() == ["1"]


@linux_only
def test_size_limits_hold_under_a_memory_cap():
    """Each request is refused or runs out of memory cleanly, and small work goes on after it."""
    assert run(
        MEMORY
        + """
model = kg.Model([A, B], smooth())
fit, long = model.fit(), np.arange(20000.0) ** 1.01
order = np.random.default_rng(1).permutation(10**4).reshape(100, 100)
holed = np.where(order < 4000, np.nan, drawn((100, 100))[1])
cap(300)
for call in [
    lambda: kg.Model([long], np.sin(long), solver="dense"),
    lambda: kg.Model([long[:6000]], np.sin(long[:6000]), solver="dense").fit(),
    lambda: kg.Model([long[:100]] * 2, holed).log_posterior([1, 1]),
    lambda: model.sample(10**7),
    lambda: fit.predict([long[:5000]] * 2),
    lambda: fit.simulate([long[:9000], B], 1),
]:
    try:
        call()
    except (ValueError, MemoryError) as error:
        print("memory" in str(error) or "allocate" in str(error))
print(model.sample(threads=1).method)
""",
        OPENBLAS_NUM_THREADS="1",
    ).split() == ["True"] * 6 + ["surface"]


@linux_only
def test_a_million_point_mixture_fits_under_a_memory_cap():
    """The output is 32 MB; holding each draw's would take 640 MB."""
    assert (
        run(
            MEMORY
            + """
posterior = kg.Model(*drawn((10, 10))).sample(seed=1, threads=1)
cap(130)
print(posterior.predict([np.linspace(0, 1, 1000)] * 2, draws=40, threads=1).sd.shape)
""",
            OPENBLAS_NUM_THREADS="1",
        ).strip()
        == "(1000, 1000)"
    )


@linux_only
def test_repeated_fits_do_not_leak():
    growth = run(
        MEMORY
        + """
axes, y = drawn((40, 30))
def work(count):
    for i in range(count):
        model = kg.Model(axes, y, nugget=0.1 * (i % 20 == 0))
        model.fit().predict(axes)
        model.sample(50, seed=i, chains=1).leave_one_out(draws=2)
        try:
            model.log_posterior([1e-30, 1e-30])
        except kg.NumericalError:
            pass
    return status("VmRSS")
before = work(60)
print(work(300) - before)
"""
    )
    assert float(growth) < 2.5  # Megabytes. A copy of y kept each time would be 2.7.
