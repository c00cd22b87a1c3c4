"""Coverage studies, with a small version of the paper's Table 2."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster

import krongp as kg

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
