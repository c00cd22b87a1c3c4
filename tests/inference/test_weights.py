"""Weights and repeated levels, against the dense reference."""

import functools
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import krongp as kg
from references.dense import Dense, cells
from references.problems import PRIORS, A, B, arguments, calibrated, model_of, problems

EXPLICIT = [prior for prior in PRIORS if prior != "empirical-bayes"]


@st.composite
def weighted_problems(draw):
    """Repeats that can be merged, repeats that cannot, and weights with or without them."""
    dense, p, tolerance = draw(problems(EXPLICIT, jitters=(0.0,)))
    assume(dense.y.size <= 120)
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    if dense.nugget == 0:
        dense, p = replace(dense, nugget="estimate"), np.append(p, 0.1)
    levels = [np.arange(len(axis)) for axis in dense.axes]
    for k in rng.permutation(len(levels))[: draw(st.integers(0, 2))]:
        levels[k] = rng.permutation(np.append(levels[k], rng.choice(levels[k], 2)))
    y = dense.y[np.ix_(*levels)]
    y = y + 0.3 * rng.standard_normal(y.shape)
    y.flat[rng.integers(y.size, size=draw(st.integers(0, 1)))] = np.nan
    covariates = None if dense.covariates is None else dense.covariates[np.ix_(*levels)]
    if covariates is not None and draw(st.booleans()):
        covariates = rng.standard_normal(covariates.shape)
    parts = [np.exp(draw(st.sampled_from([0, 1, 1])) * rng.standard_normal(n)) for n in y.shape]
    weights = draw(st.sampled_from([None, 1.0, 300.0]))
    if weights is not None:
        weights *= functools.reduce(np.multiply.outer, parts)
        p[-1] *= weights.mean() if dense.nugget == "estimate" else 1
    axes = [axis[own] for axis, own in zip(dense.axes, levels, strict=True)]
    dense = replace(dense, axes=axes, y=y, covariates=covariates, weights=weights)
    assume(dense.n - dense.q > len(p) + 4 and (dense.q == 0 or np.linalg.cond(dense.X) < 1e4))
    return dense, p, 100 * tolerance + 1e-13 * np.linalg.cond(dense.sigma(p))


@given(weighted_problems())
def test_densities_match_the_dense_reference(problem):
    dense, p, tolerance = problem
    model, at = model_of(dense), arguments(dense, p)
    close = functools.partial(assert_allclose, rtol=tolerance, atol=tolerance)
    close(model.log_marginal_likelihood(**at), dense.log_marginal_likelihood(p))
    restricted = "jeffreys" not in dense.prior
    information = dense.information(p, restricted)
    scale = np.sqrt(np.outer(np.diag(information), np.diag(information)))
    close(model.information(**at) / scale, information / scale)
    close(
        model.log_prior(**at),
        dense.log_prior(p),
        atol=tolerance * np.linalg.cond(information / scale),
    )
    theta = np.arange(dense.q) / 10
    close(model.log_likelihood(theta, 0.7, **at), dense.log_likelihood(theta, 0.7, p))
    Q, gram, theta, squares = dense.gls(p)
    pull = Q @ (dense.values - dense.X @ theta)
    Q = Q - Q @ dense.X @ np.linalg.solve(gram, dense.X.T @ Q)
    gradient = [dense.freedom * pull @ S @ pull / squares - np.sum(Q * S) for S in dense.slopes(p)]
    close(
        2 * p * model.log_marginal_likelihood_gradient(**at), p * gradient, atol=dense.n * tolerance
    )


def check_left_out(dense, p, found, where, tolerance):
    rest = dense.without(where)
    covariates = (
        None if dense.covariates is None else dense.covariates[where].reshape(where.sum(), -1)
    )
    location, shape = rest.predict(p, cells(dense.axes)[where.ravel()], covariates)
    weights = np.broadcast_to(1 if dense.weights is None else dense.weights, where.shape)[where]
    variance = np.diag(shape) + dense.tau(p) / weights * rest.squares(p) / rest.freedom
    assert_allclose(found.mean[where], location, atol=tolerance)
    assert_allclose(
        found.sd[where] ** 2, variance * rest.freedom / (rest.freedom - 2), rtol=tolerance
    )


@settings(max_examples=max(60, settings().max_examples // 3))
@given(weighted_problems())
def test_predictions_match_the_dense_reference(problem):
    dense, p, tolerance = problem
    fit, rng = model_of(dense).condition(**arguments(dense, p)), np.random.default_rng(0)
    assert_allclose(fit.theta, dense.gls(p)[2], rtol=100 * tolerance, atol=100 * tolerance)
    points = rng.random((3, dense.points.shape[1]))
    extra = None if dense.covariates is None else rng.random((3, 2))
    found = fit.predict_points(points, covariates=extra, noise=True)
    location, shape = dense.predict(p, points, extra, noise=True)
    assert_allclose(found.mean, location, atol=100 * tolerance)
    assert_allclose(
        found.sd**2, np.diag(shape) * dense.freedom / (dense.freedom - 2), rtol=100 * tolerance
    )
    found = fit.leave_one_out()
    for cell in [*rng.integers(dense.y.size, size=4), *np.flatnonzero(np.isnan(dense.y))[:2]]:
        where = np.arange(dense.y.size).reshape(dense.y.shape) == cell
        check_left_out(dense, p, found, where, 100 * tolerance)


def replicated(prior="reference", jitter=0.0):
    """Unequal counts, and known errors that differ by level."""
    a = np.repeat(A, [1, 3, 2, 1, 4, 2, 1])
    rng = np.random.default_rng(3)
    weights = np.outer(rng.uniform(0.5, 2, len(a)), 1 + np.arange(len(B)))
    y = np.sin(3 * a[:, None] + B) + 0.2 * rng.standard_normal(weights.shape) / np.sqrt(weights)
    kernels, powers = [kg.Matern(1.5)] * 2, np.zeros((1, 2), int)
    return Dense([a, B], y, kernels, powers, prior, "estimate", jitter, weights=weights)


@pytest.mark.parametrize("factor", [0, 1])
@pytest.mark.parametrize("jitter", [0.0, 1e-12])
def test_a_level_is_left_out_with_all_its_repeats(factor, jitter):
    dense, p = replicated(jitter=jitter), np.array([2, 1, 0.05])
    found = model_of(dense).condition(**arguments(dense, p)).leave_one_out(factor)
    places = np.meshgrid(*dense.axes, indexing="ij")[factor]
    for level in np.unique(places):
        check_left_out(dense, p, found, places == level, 1e-8)


def test_joint_draws_have_the_dense_covariance():
    dense, p, new = replicated(), np.array([2, 1, 0.05]), [[0.2, 0.3], [0.5, 3]]
    fit = model_of(dense).condition(**arguments(dense, p))
    draws = fit.simulate(new, 20000, seed=1, noise=True).reshape(-1, 4)
    location, shape = dense.predict(p, cells(new), noise=True)
    sd = np.sqrt(np.diag(shape) * dense.freedom / (dense.freedom - 2))
    assert_allclose((draws.mean(0) - location) / sd, 0, atol=0.03)
    assert_allclose(
        np.cov((draws / sd).T), shape / np.sqrt(np.outer(np.diag(shape), np.diag(shape))), atol=0.04
    )


@pytest.mark.parametrize("prior", PRIORS)
def test_the_mode_is_the_dense_one_in_any_unit_of_the_weights(prior):
    dense = replicated(prior)
    fit = model_of(dense).fit("posterior")
    dense, p = calibrated(dense, model_of(dense)), np.append(fit.xi, fit.nugget)
    for step in np.exp(0.02 * np.vstack([np.eye(3), -np.eye(3)])):
        assert dense.log_posterior(p * step) + np.log(step).sum() < dense.log_posterior(p)
    other = model_of(replace(dense, weights=1e9 * dense.weights)).fit("posterior")
    assert_allclose(np.append(other.xi, other.nugget / 1e9), p, rtol=1e-3)


def test_the_prior_stays_accurate_at_long_ranges():
    """There the information is computed another way. Merged or not, the repeats give one answer."""
    dense = replicated()
    nudged = dense.axes[0] + 1e-13 * np.arange(len(dense.axes[0]))
    at = {"xi": [2e-3, 1e-3], "nugget": 1e-6}
    merged, apart = (
        model_of(replace(dense, axes=[a, B], kernels=[kg.PowerExponential(2)] * 2))
        for a in (dense.axes[0], nudged)
    )
    assert merged.log_prior(**at) == pytest.approx(apart.log_prior(**at), abs=1e-3)


def test_many_repeats_cost_no_more_than_their_levels():
    rng = np.random.default_rng(0)
    x = np.repeat(np.linspace(0, 1, 15), 3000)
    fit = kg.Model([x], np.sin(5 * x) + 0.3 * rng.standard_normal(x.size), nugget="estimate").fit()
    assert np.sqrt(fit.sigma2 * fit.nugget) == pytest.approx(0.3, rel=0.01)
    assert fit.check().prediction.mean.shape == x.shape


def test_a_chain_takes_new_repeats_and_a_result_saves(tmp_path):
    dense = replicated()
    model, y = (
        model_of(dense),
        dense.y + 0.3 * np.random.default_rng(1).standard_normal(dense.y.shape),
    )
    chain = model.chain(1)
    chain.step(30, y=y)
    noise = np.mean([(d := chain.step()).sigma2 * d.nugget for _ in range(400)])
    posterior = model_of(replace(dense, y=y)).sample(seed=1)
    assert noise == pytest.approx((posterior.sigma2 * posterior.nugget).mean(), rel=0.05)
    posterior.save(tmp_path / "weighted.npz")
    for again in (kg.load(tmp_path / "weighted.npz"), pickle.loads(pickle.dumps(posterior))):
        assert_allclose(again.model.weights, dense.weights)
        assert_allclose(again.predict([A, B]).sd, posterior.predict([A, B]).sd, rtol=1e-10)


@pytest.mark.parametrize("counts", ["equal", "product", "any"])
@pytest.mark.parametrize("factors", [["a", "b"], [("a", "b")]])
def test_a_table_may_repeat_rows(counts, factors):
    rng = np.random.default_rng(2)
    each = {
        "equal": np.full((7, 5), 2),
        "product": np.outer([1, 2, 1, 3, 1, 1, 2], [1, 1, 2, 1, 1]),
        "any": rng.integers(1, 4, (7, 5)),
    }[counts]
    points = rng.permutation(np.repeat(cells([A, B]), each.ravel(), 0))
    y, weights = np.sin(points.sum(1)) + 0.1 * rng.standard_normal(len(points)), 1 + points[:, 1]
    table = {"a": points[:, 0], "b": points[:, 1], "y": y, "w": weights}
    model = kg.Model.from_table(table, factors, "y", nugget="estimate", weights="w")
    dense = Dense(
        [points],
        y,
        [kg.PowerExponential()],
        np.zeros((1, 2), int),
        nugget="estimate",
        weights=weights,
    )
    assert model.log_posterior([2, 1], nugget=0.1) == pytest.approx(
        dense.log_posterior(np.array([2, 1, 0.1])), abs=1e-8
    )


Y = replicated().y[:7]


@pytest.mark.parametrize(
    ("axes", "y", "options", "message"),
    [
        ([A, B], Y, {"weights": 1 + np.eye(7, 5)}, "not a product.*one factor"),
        ([A, B], Y, {"weights": 2, "nugget": 0}, "weights divide the noise.*nugget"),
        ([A, B], Y, {"weights": np.ones(7)}, r"shape \(7,\).*does not broadcast"),
        ([A, B], Y, {"weights": np.arange(5)}, r"weights holds 0.0 in cell.*make y NaN"),
        ([A, B], Y, {"weights": [1, 1, np.nan, 1, 1]}, "weights holds nan"),
        ([A, B], Y, {"weights": [1, 1, 1e40, 1, 1]}, "too wide"),
        ([A, kg.Outputs(5)], Y, {"weights": 1 + np.arange(5)}, "differ between the outputs"),
        ([np.tile(A, 2), B], np.tile(Y, (2, 1)), {}, "the same in every repeat"),
        ([np.tile(A, 2), B], np.tile(Y, (2, 1)), {"nugget": 0}, "repeats the level.*nugget"),
    ],
)
def test_what_cannot_be_exact_is_refused(axes, y, options, message):
    with pytest.raises(ValueError, match=message):
        kg.Model(axes, y, **{"nugget": "estimate"} | options)
