"""Coverage studies, with a small version of the paper's Table 2."""

import multiprocessing
import os
import tempfile
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster

import krongp as kg
from references.subprocesses import run

GRID = [np.linspace(0.2, 1, 5)] * 2
SETTING = {
    "kernel": [kg.PowerExponential(1.5, rate=True), kg.PowerExponential(1.7, rate=True)],
    "xi": [0.2, 0.6],
    "sigma2": 1.5,
    "mean": "constant",
    "theta": [1],
    "seed": 1,
}


def test_the_fourth_block_of_table_2():
    printed = {
        "reference": (0.946, 0.901),
        "independence-jeffreys": (0.954, 0.890),
        "jeffreys-rule": (0.919, 1.059),
    }
    study = kg.coverage_study(
        GRID,
        **SETTING,
        priors=[*printed, "empirical-bayes"],
        replicates=300,
        method="gibbs",
        draws=4000,
        warmup=100,
        chains=1,
        df=3,
        scale=1.7,
    )
    for prior, (coverage, length) in printed.items():
        row = study[prior]["xi[0]"]
        assert row.coverage == pytest.approx(coverage, abs=3 * row.coverage_se)
        assert row.coverage_se == pytest.approx(np.sqrt(row.coverage * (1 - row.coverage) / 300))
        assert row.length == pytest.approx(length, abs=3 * row.length_se)
    assert study["empirical-bayes"]["xi[0]"].coverage < 0.87
    assert list(study["reference"]) == ["sigma2", "theta[0]", "xi[0]", "xi[1]"]
    assert "no replicate failed" in str(study)


def test_every_executor_gives_the_same_result():
    def study(**options):
        return dict(
            kg.coverage_study(
                GRID,
                **SETTING,
                priors=["reference", kg.EmpiricalBayes(5)],
                replicates=12,
                **options,
            )
        )

    expected = study(threads=1)
    assert study(threads=3) == expected
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert study(executor=pool) == expected
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster) as client,
    ):
        assert study(executor=client.get_executor()) == expected


def test_failures_are_counted_and_reported(monkeypatch):
    sample = kg.Model.sample

    def unlucky(model, **options):
        if model.y[0, 0] > 1:
            raise kg.NumericalError("too high")
        return sample(model, **options)

    monkeypatch.setattr(kg.Model, "sample", unlucky)
    with pytest.warns(kg.KrongpWarning, match="of 20 replicates failed.*too high"):
        study = kg.coverage_study(GRID, **SETTING, priors=["reference"], replicates=20)
    assert 0 < study.failed["reference"] < 20
    assert study.failures["reference"] == {"NumericalError: too high": study.failed["reference"]}
    assert f"{study.failed['reference']} failed" in str(study)


def test_mistaken_options_raise_at_once():
    with pytest.raises(ValueError, match="method is 'nuts'"):
        kg.coverage_study(GRID, **SETTING, priors=["reference"], replicates=10**6, method="nuts")


def test_an_estimated_nugget_is_studied_and_progress_shown(capsys):
    study = kg.coverage_study(
        GRID,
        **SETTING,
        priors=["reference"],
        replicates=3,
        nugget=0.01,
        estimate_nugget=True,
        chains=1,
        draws=200,
        progress=True,
    )
    assert study["reference"]["nugget"].length > 0
    assert "replicates" in capsys.readouterr().err


# A study whose replicates, after the first `quick` calls, announce themselves and never end.
ENDLESS = """
import multiprocessing, os, signal, threading, time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import nullcontext
signal.signal(signal.SIGINT, signal.default_int_handler)
sample, fork = kg.Model.sample, multiprocessing.get_context("fork")
begun, calls = fork.Semaphore(0), []
def endless(model, **options):
    calls.append(None)
    if len(calls) > quick:
        options |= {"warmup": 10**12, "method": "marginal"}
        begun.release()
    return sample(model, **options)
def press_ctrl_c():
    begun.acquire()
    time.sleep(0.3)
    os.kill(os.getpid(), signal.SIGINT)
kg.Model.sample = endless
presser = threading.Thread(target=press_ctrl_c)
presser.start()
"""


@pytest.mark.parametrize(
    ("quick", "executor"),
    [
        (0, "nullcontext()"),
        (1, "nullcontext()"),
        (1, "ThreadPoolExecutor(2)"),
        (1, "ProcessPoolExecutor(2, fork)"),
    ],
    ids=["trial run", "own threads", "thread pool", "process pool"],
)
def test_ctrl_c_stops_the_replicates_in_progress(quick, executor, tmp_path):
    code = f"""
quick = {quick}
with {executor} as executor:
    try:
        kg.coverage_study([A, B], kernel=kg.Matern(), xi=[3, 3], sigma2=1, mean="zero", theta=[],
                          priors=["reference"], replicates=50, threads=2, executor=executor)
    except KeyboardInterrupt:
        print(executor.submit(abs, -1).result() if executor else 1)
presser.join()
print(threading.active_count())
"""
    assert run(ENDLESS + code, TMPDIR=str(tmp_path)).split() == ["1", "1"]
    assert not list(tmp_path.glob("krongp*"))


def small_study(**options):
    return dict(kg.coverage_study(GRID, **SETTING, priors=["reference"], replicates=4, **options))


def test_workers_need_not_see_the_temporary_folder(monkeypatch, tmp_path):
    expected, exists = small_study(), os.path.exists
    with ThreadPoolExecutor(2) as pool:
        monkeypatch.setattr(os.path, "exists", lambda p: "krongp-" not in str(p) and exists(p))
        assert small_study(executor=pool) == expected
        monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
        assert small_study(executor=pool) == expected


def test_a_study_runs_where_no_thread_can_start(monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    expected = small_study()
    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert small_study() == expected


def test_an_unexpected_error_in_a_replicate_reaches_the_caller(monkeypatch):
    sample, before = kg.Model.sample, threading.active_count()

    def exhausted(model, **options):
        if options["seed"] != 0:
            raise MemoryError
        return sample(model, **options)

    monkeypatch.setattr(kg.Model, "sample", exhausted)
    with pytest.raises(MemoryError):
        small_study(threads=2)
    assert threading.active_count() <= before


def test_intervals_for_the_roughness_cover_it():
    study = kg.coverage_study(
        [np.linspace(0, 1, 8)] * 2,
        **SETTING | {"kernel": [kg.PowerExponential("estimate"), kg.Matern(0.5)], "xi": [3, 4]},
        alpha=1.3,
        priors=["reference"],
        replicates=120,
        method="marginal",
        chains=1,
    )
    own = study["reference"]["alpha[0]"]
    assert own.coverage >= 0.89 and own.length < 1.4  # The bounds are 1.9 apart.
