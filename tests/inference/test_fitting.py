"""Estimates against SciPy's optimiser on the dense reference; jitter; propriety."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy import optimize

import krongp as kg
from references.dense import Dense
from references.problems import (
    PRIORS,
    A,
    B,
    arguments,
    calibrated,
    drawn,
    model_of,
    problems,
    smooth,
)

NEW = [np.linspace(0, 1, 23), np.linspace(0, 2, 19)]


def maximum(function, start):
    options = {"xatol": 1e-7, "fatol": 1e-10, "maxfev": 1000}
    result = optimize.minimize(
        lambda u: -function(np.exp(u)), np.log(start), method="Nelder-Mead", options=options
    )
    return np.exp(result.x), -result.fun


@pytest.mark.parametrize(
    "kernel",
    [kg.PowerExponential(1.5, rate=True), kg.Matern(1.2), kg.RationalQuadratic(1)],
    ids=repr,
)
@pytest.mark.parametrize("nugget", [0.0, "estimate"])
def test_fit_finds_the_maximum_likelihood(kernel, nugget):
    axes, y = drawn((15, 5), nugget=0.1 * (nugget != 0))
    dense = Dense(axes, y, [kernel] * 2, np.eye(3, 2, -1, dtype=int), nugget=nugget)
    fit = model_of(dense).fit()
    best, _ = maximum(dense.log_profile_likelihood, [3, 3] + [0.1] * (nugget != 0))
    assert fit.converged
    assert_allclose([*fit.xi, fit.nugget][: len(best)], best, rtol=1e-4)


@pytest.mark.parametrize("prior", PRIORS)
def test_fit_finds_the_mode_in_log_xi(prior):
    axes, y = drawn((6, 5))
    dense = Dense(axes, y, [kg.PowerExponential(1.5)] * 2, np.zeros((1, 2), int), prior)
    dense = calibrated(dense, model_of(dense))
    fit = model_of(dense).fit("posterior")
    assert fit.converged
    assert_allclose(
        fit.xi, maximum(lambda p: dense.log_posterior(p) + np.log(p).sum(), [2, 2])[0], rtol=1e-4
    )


@settings(max_examples=60)
@given(problems(priors=["reference"]))
def test_fit_is_a_local_maximum_on_any_model(problem):
    dense, p, _ = problem
    signal = np.linalg.cholesky(dense.sigma(p)) @ (dense.values - 3)
    y = dense.y.copy()
    y[~np.isnan(y)] = signal
    dense = replace(dense, y=y)
    model = model_of(dense)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", kg.KrongpWarning)
        fit = model.fit()
    found = np.append(fit.xi, [fit.nugget] * (dense.nugget == "estimate"))
    # Beyond the dense reference's reach, the model's own value is checked in test_rounding.py.
    ill_conditioned = np.linalg.cond(dense.sigma(found)) >= 1e8

    def likelihood(p):
        if not ill_conditioned:
            return dense.log_profile_likelihood(p)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", kg.AccuracyWarning)
            return model.log_marginal_likelihood(**arguments(dense, p))

    assert likelihood(found) >= likelihood(p) - 1e-6
    for step in np.vstack([np.eye(len(p)), -np.eye(len(p))]) * 0.02:
        assert likelihood(found * np.exp(step)) < likelihood(found) + 1e-4


def test_the_highest_of_several_modes_is_found():
    """Under Matern 5/2 the engine data have a lower mode near (2.2, 4, 1.4), with a wide basin."""
    engine = kg.datasets.engine()
    model = kg.Model(engine.axes, engine.y, kernel=kg.Matern(2.5), jitter=1e-8)
    lower = maximum(model.log_marginal_likelihood, [2.2, 4, 1.4])[1]
    assert model.log_marginal_likelihood(model.fit().xi) > lower + 100


def test_a_likelihood_without_a_maximum_is_reported():
    y = np.outer((-1.0) ** np.arange(7), 2 + np.cos(B)) + 0.1 * smooth()
    with pytest.warns(kg.ConvergenceWarning, match=r"level in xi\[0\]"):
        assert not kg.Model([A, B], y).fit().converged
    with pytest.warns(kg.ConvergenceWarning, match="centred arbitrarily"):
        kg.Model([A, B], y, prior="empirical-bayes").sample(chains=1, seed=1)


@pytest.mark.parametrize("family", [kg.PowerExponential, kg.Matern, kg.RationalQuadratic])
def test_roughness_is_the_joint_maximum(family):
    axes, _ = drawn((9, 7))
    y = kg.simulate(axes, kernel=[family(1.2), family(0.7)], xi=[4, 3], sigma2=1, seed=2)
    fit = kg.Model(axes, y, kernel=family()).fit(roughness=True)

    def likelihood(p):
        return Dense(
            axes, y, [family(p[2]), family(p[3])], np.zeros((1, 2), int)
        ).log_profile_likelihood(p[:2])

    found = [*fit.xi, *(kernel.alpha for kernel in fit.model.kernel)]
    assert fit.converged
    assert likelihood(found) == pytest.approx(maximum(likelihood, found)[1], abs=1e-4)
    assert fit.model.sample(seed=1).model.kernel == fit.model.kernel


def one_warning(call, match):
    with pytest.warns(kg.KrongpWarning) as caught:
        result = call()
    assert [type(warning.message) for warning in caught] == [kg.JitterWarning]
    assert match in str(caught[0].message)
    assert caught[0].filename == __file__
    assert result.model.jitter > 0
    return result


@pytest.mark.parametrize("kernel", [kg.PowerExponential(2), kg.Matern(2.5)], ids=repr)
def test_smooth_data_get_one_jitter_warning_and_predict_well(kernel):
    axes = [np.linspace(0, 1, 30), np.linspace(0, 2, 27)]
    model = kg.Model(axes, smooth(*axes), kernel=kernel)
    for call in (model.fit, lambda: model.sample(seed=1)):
        result = one_warning(call, "jitter")
        assert_allclose(result.predict(NEW).mean, smooth(*NEW), atol=1e-4)
        assert result.model.sample(seed=1).model.jitter == result.model.jitter
        assert np.isfinite(result.model.log_posterior(result.xi.reshape(-1, 2)[0]))
    assert model.jitter == "auto"
    with pytest.warns(kg.KrongpWarning) as caught:
        fit = kg.Model(axes, model.y, kernel=kernel, jitter=1e-15).fit()
    assert "raise jitter" in str(caught.pop(kg.AccuracyWarning).message)
    assert [warning.category for warning in caught] == [kg.ConvergenceWarning] * (not fit.converged)


@pytest.mark.parametrize("kernel", [kg.PowerExponential(1.9), kg.Matern(2.5)], ids=repr)
@pytest.mark.parametrize(
    "options", [{}, {"nugget": "estimate"}, {"prior": "empirical-bayes"}], ids=str
)
@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda a, b: a[:, None] + b, "additive in axes x0 and x1"),
        (lambda a, b: np.sin(3 * a)[:, None] + np.cos(b), "additive in axes x0 and x1"),
        (lambda a, b: np.sin(3 * a)[:, None] + 0 * b, "does not depend on axis x1"),
    ],
)
def test_data_without_interaction_get_one_warning_and_predict_well(
    kernel, options, function, cause
):
    model = kg.Model([A, B], function(A, B), kernel=kernel, **options)
    for call in (model.fit, lambda: model.sample(seed=1)):
        assert_allclose(one_warning(call, cause).predict(NEW).mean, function(*NEW), atol=0.05)
    assert cause in model.propriety.reason


@pytest.mark.parametrize("nugget", [0.0, "estimate"])
def test_additive_data_in_single_precision_predict_well(nugget):
    y = (np.sin(3 * A)[:, None] + np.cos(B)).astype(np.float32)
    result = one_warning(
        lambda: kg.Model([A, B], y, nugget=nugget).sample(seed=1), "nearly additive"
    )
    assert_allclose(
        result.predict(NEW).mean, np.sin(3 * NEW[0])[:, None] + np.cos(NEW[1]), atol=0.05
    )


def test_additivity_is_seen_through_holes_and_the_mean():
    y = np.sin(3 * A)[:, None] + np.cos(B) + 2 * np.outer(A, B)
    y[[1, 3], [2, 0]] = np.nan
    model = kg.Model([A, B], y, mean=["1", "x0*x1"], jitter=0)
    assert model.propriety.improper
    with pytest.raises(ValueError, match="additive.*improper"):
        model.sample()
    assert "additive" not in kg.Model([A, B], y).propriety.reason
    with pytest.warns(kg.AccuracyWarning, match="jitter decides"):
        kg.Model([A, B], A[:, None] + B, jitter=1e-8).fit()


@pytest.mark.parametrize(
    ("options", "assumption"),
    [
        ({}, None),
        ({"mean": ["x0*x1"], "prior": "jeffreys-rule"}, None),
        ({"mean": "linear"}, "A3"),
        ({"nugget": 0.1}, "A1"),
        ({"kernel": kg.PowerExponential(2)}, "A4"),
        ({"prior": "empirical-bayes"}, "proper in xi"),
    ],
)
def test_propriety_names_the_failed_assumption(options, assumption):
    propriety = kg.Model([A, B], smooth(), **options).propriety
    assert bool(propriety) == (assumption is None)
    assert (assumption or "covers") in str(propriety)
    assert not propriety.improper


@pytest.mark.parametrize("columns", [1, 2])
def test_an_improper_posterior_is_refused(columns):
    X = np.random.default_rng(0).random((12, columns))
    model = kg.Model(
        [X], np.sin(9 * X).sum(1), kernel=kg.PowerExponential(1), prior="independence-jeffreys"
    )
    # Its density in log xi levels off as the ranges grow.
    far, further = (
        model.log_posterior([xi] * columns) + columns * np.log(xi) for xi in (1e-5, 1e-7)
    )
    assert far == pytest.approx(further, abs=0.01)
    assert model.propriety.improper
    for call in (model.sample, model.chain, lambda: model.fit("posterior")):
        with pytest.raises(ValueError, match="improper.*reference prior"):
            call()
