"""Outputs, against one dense reference for each."""

import functools
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import krongp as kg
from references.dense import Dense, cells
from references.problems import PRIORS, A, B, arguments, problems
from references.simulators import TIMES, latin, oscillator

EXPLICIT = [prior for prior in PRIORS if prior != "empirical-bayes"]


def joint_model(each, position=None):
    """The model whose outputs are those of the dense references."""
    first = each[0]
    position = len(first.axes) if position is None else position
    axes = [*first.axes[:position], kg.Outputs(len(each)), *first.axes[position:]]
    return kg.Model(
        axes,
        np.stack([dense.y for dense in each], position),
        kernel=first.kernels,
        mean=["*".join(f"x{c}^{p}" for c, p in enumerate(row)) for row in first.powers],
        covariates=first.covariates,
        prior=first.prior,
        nugget=first.nugget,
        jitter=first.jitter,
        weights=None if first.weights is None else np.expand_dims(first.weights, position),
    )


@settings(max_examples=max(100, settings().max_examples // 2))
@given(problems(EXPLICIT), st.integers(0, 4), st.booleans())
def test_everything_is_that_of_each_output_alone(problem, position, repeated):
    dense, p, tolerance = problem
    rng, position = np.random.default_rng(0), min(position, len(dense.axes))
    if repeated and dense.nugget != 0 and dense.jitter == 0:
        levels = np.append(np.arange(len(dense.axes[0])), [0, 0, 1])
        weights = rng.uniform(0.5, 2, len(levels)).reshape(-1, *[1] * (dense.y.ndim - 1))
        extra = None if dense.covariates is None else dense.covariates[levels]
        dense = replace(
            dense,
            axes=[dense.axes[0][levels], *dense.axes[1:]],
            y=dense.y[levels],
            covariates=extra,
            weights=weights,
        )
    scales = np.array([1, 1e-6, 1e5])
    each = [replace(dense, y=s * (dense.y + rng.standard_normal(dense.y.shape))) for s in scales]
    model, at = joint_model(each, position), arguments(dense, p)
    close = functools.partial(assert_allclose, rtol=100 * tolerance, atol=100 * tolerance)
    close(model.log_marginal_likelihood(**at), sum(own.log_marginal_likelihood(p) for own in each))
    singles = [joint_model([own]) for own in each]
    close(model.log_prior(**at), singles[0].log_prior(**at))
    theta = np.outer(scales, np.arange(dense.q) / 10)
    close(
        model.log_likelihood(theta, scales**2, **at),
        sum(own.log_likelihood(t, s**2, p) for own, t, s in zip(each, theta, scales, strict=True)),
    )
    fit = model.condition(**at)
    close(fit.theta / scales[:, None], np.array([own.gls(p)[2] for own in each]) / scales[:, None])
    close(fit.sigma2 / [own.gls(p)[3] / (own.n - own.q) for own in each], 1)
    new = [rng.random((2, *np.shape(axis)[1:])) for axis in dense.axes]
    extra = None if dense.covariates is None else rng.random((*[2] * len(new), 2))
    flat = None if extra is None else extra.reshape(-1, 2)
    on_grid, at_points = (
        fit.predict(new, covariates=extra, noise=True),
        fit.predict_points(cells(new), covariates=flat, noise=True),
    )
    left_out = fit.leave_one_out()
    where = np.arange(dense.y.size).reshape(dense.y.shape) == dense.y.size - 1
    for j, own in enumerate(each):
        location, shape = own.predict(p, cells(new), flat, noise=True)
        sd = np.sqrt(np.diag(shape) * own.freedom / (own.freedom - 2))
        for mean, spread in (
            (on_grid.mean.take(j, position), on_grid.sd.take(j, position)),
            (at_points.mean[:, j], at_points.sd[:, j]),
        ):
            close(mean.ravel() / scales[j], location / scales[j])
            close(spread.ravel() / sd, 1)
        last = None if dense.covariates is None else dense.covariates[where]
        location = own.without(where).predict(p, cells(dense.axes)[-1:], last)[0]
        close(left_out.mean.take(j, position)[where] / scales[j], location / scales[j])


@settings(max_examples=max(40, settings().max_examples // 4))
@given(problems(["reference"]), st.sampled_from([3, 130]))
def test_the_prior_is_one_outputs_and_the_gradient_all_of_theirs(problem, count):
    """With over three outputs a cell, the gradient goes through their Gram matrix."""
    dense, p, tolerance = problem
    assume(count < 100 or dense.y.size < 43)
    rng, at = np.random.default_rng(0), arguments(dense, p)
    each = [replace(dense, y=dense.y + rng.standard_normal(dense.y.shape)) for _ in range(count)]
    model = joint_model(each)
    Q, gram, _, _ = dense.gls(p)
    Q = Q - Q @ dense.X @ np.linalg.solve(gram, dense.X.T @ Q)
    Y = np.array([own.values for own in each])
    pulls = Y @ Q / np.sqrt(np.sum(Y @ Q * Y, 1))[:, None]
    gradient = [
        np.sum((dense.freedom * pulls.T @ pulls - count * Q) * S) / 2 for S in dense.slopes(p)
    ]
    assert_allclose(
        p * model.log_marginal_likelihood_gradient(**at),
        p * gradient,
        atol=100 * count * dense.n * tolerance,
    )
    assert_allclose(
        model.information(**at),
        dense.information(p, True),
        rtol=1e4 * tolerance,
        atol=1e4 * tolerance * np.abs(dense.information(p, True)).max(),
    )


def small_outputs(prior):
    x = np.sort(np.random.default_rng(0).random(12))
    draws = [
        kg.simulate([x], kernel=kg.Matern(0.5), xi=4, sigma2=s, seed=k)
        for k, s in enumerate([1, 1e4, 1e-3])
    ]
    powers = np.zeros((int(prior != "independence-jeffreys"), 1), int)
    return [Dense([x], y, [kg.Matern(0.5)], powers, prior) for y in draws]


@pytest.mark.parametrize(
    ("prior", "method"),
    [(prior, "marginal") for prior in PRIORS]
    + [
        (prior, method)
        for prior in ("reference", "empirical-bayes")
        for method in ("gibbs", "auto", "hamiltonian", "chain")
    ],
)
def test_draws_match_quadrature(prior, method):
    each = small_outputs(prior)
    model = joint_model(each)
    if prior == "empirical-bayes":
        fit = model.fit()
        each = [
            replace(own, rates=np.array([s, 1 / fit.xi[0]]) / 10)
            for own, s in zip(each, fit.sigma2, strict=True)
        ]
    if method == "chain":
        chain = model.chain(1)
        steps = [chain.step() for _ in range(8000)]
        xi, sigma2, theta = (np.array([step[i] for step in steps]) for i in range(3))
    else:
        posterior = model.sample(40000 if method == "gibbs" else 2500, method=method, seed=1)
        xi, sigma2, theta = (
            a.reshape(a.shape[0] * a.shape[1], *a.shape[2:])
            for a in (posterior.xi, posterior.sigma2, posterior.theta)
        )
    grid = np.exp(np.linspace(-6, 6, 400))
    logs = np.array(
        [
            each[0].log_prior([x]) + sum(own.log_marginal_likelihood([x]) for own in each)
            for x in grid
        ]
    ) + np.log(grid)
    mass = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    shares = np.array([0.1, 0.5, 0.9])
    assert_allclose(
        np.interp(np.quantile(xi, shares), grid, mass.cumsum() - mass / 2), shares, atol=0.025
    )
    for j, own in enumerate(each):
        squares = np.array([own.squares([x]) for x in grid])
        below = (
            stats.chi2.sf(squares / np.quantile(sigma2[:, j], shares)[:, None], own.freedom) @ mass
        )
        assert_allclose(below, shares, atol=0.025)
        if own.q:
            centres, grams = np.array([(own.gls([x])[2][0], own.gls([x])[1][0, 0]) for x in grid]).T
            z = (np.quantile(theta[:, j, 0], shares)[:, None] - centres) / np.sqrt(
                squares / own.freedom / grams
            )
            assert_allclose(stats.t.cdf(z, own.freedom) @ mass, shares, atol=0.025)


@pytest.mark.parametrize("count", [4, 700])
def test_the_fit_is_the_maximum_for_few_outputs_and_for_many(count):
    X, rng = latin(25, 6), np.random.default_rng(0)
    root = np.linalg.cholesky(np.exp(-np.abs(X[:, None] - X).sum(2)) + 0.05 * np.eye(25))
    y = root @ rng.standard_normal((25, count)) * 10 ** rng.uniform(-3, 3, count)
    model = kg.Model(
        [X, kg.Outputs(count)],
        y,
        kernel=kg.PowerExponential(1),
        nugget="estimate",
        prior="jointly-robust",
    )
    fit = model.fit("posterior")
    p = np.append(fit.xi, fit.nugget)
    height = lambda p: model.log_posterior(p[:-1], nugget=p[-1]) + np.log(p).sum()  # noqa: E731
    assert all(
        height(p * step) < height(p) for step in np.exp(0.01 * np.vstack([np.eye(7), -np.eye(7)]))
    )
    assert count < 100 or np.allclose(fit.xi, 1, atol=0.25)
    assert_array_equal(model.fit("posterior", threads=1).xi, fit.xi)


X = latin(30, 3)
CURVES = oscillator(X)


def curves_model(y=CURVES, **options):
    return kg.Model(
        {"run": X, "time": kg.Outputs(TIMES[: y.shape[1]])}, y, kernel=kg.Matern(1.5), **options
    )


@pytest.mark.parametrize("mean", ["constant", "zero", "linear"])
def test_an_output_that_never_varies_is_predicted_as_that_constant(mean):
    y = CURVES[:, :4].copy()
    y[:, 1], y[:, 3] = 0.1, 0
    model = curves_model(y, mean=mean)
    assert model.log_posterior([1, 1, 1]) == pytest.approx(
        curves_model(y[:, ::2], mean=mean).log_posterior([1, 1, 1])
    )
    for result in (model.fit("posterior"), model.sample(300, seed=1)):
        for found in (result.predict([X[:3] + 0.01]), result.leave_one_out()):
            assert_array_equal(found.sd[:, 1::2], 0)
            for values in (found.mean, found.lower, found.upper):
                assert (values[:, 1::2] == [0.1, 0]).all()
        assert (result.simulate([X[:2]], 2, seed=1)[..., 1] == 0.1).all()
        assert (result.gradient(X[:2])[:, 1] == 0).all() and (result.sigma2[..., 1] == 0).all()


@pytest.mark.parametrize("runs", [30, 12])
def test_joint_draws_have_the_correlation_of_the_whitened_residuals(runs):
    """With fewer outputs than runs, and with more."""
    p, new = [1.0, 1.5, 2.0], np.array([[0.5, 0.5, 0.5], [0.52, 0.5, 0.5]])
    fit = kg.Model([X[:runs], kg.Outputs(TIMES)], CURVES[:runs], kernel=kg.Matern(1.5)).condition(p)
    draws, found = fit.simulate([new], 20000, seed=1), fit.predict([new])
    dense = Dense([X[:runs]], CURVES[:runs, 0], [kg.Matern(1.5)], np.zeros((1, 3), int))
    residuals = CURVES[:runs] - fit.theta[:, 0]
    covariance = np.kron(dense.predict(p, new)[1], residuals.T @ dense.gls(p)[0] @ residuals)
    sd = np.sqrt(np.diag(covariance))
    assert_allclose(
        np.corrcoef(draws.reshape(len(draws), -1).T), covariance / np.outer(sd, sd), atol=0.04
    )
    assert_allclose(((found.lower < draws) & (draws < found.upper)).mean(0), 0.95, atol=0.01)


def test_draws_too_many_to_keep_are_made_when_asked_for(monkeypatch, tmp_path):
    model = curves_model()
    eager = model.sample(400, seed=1)
    monkeypatch.setattr(kg.posterior, "_MOST_UNASKED", 100)
    lazy = model.sample(400, seed=1)
    lazy.predict([X[:2]]), repr(lazy), lazy.save(tmp_path / "lazy.npz")
    assert_allclose(lazy.draw_outputs([7, 2])[1], eager.theta[:, :, [7, 2]], rtol=1e-9)
    assert "sigma2" not in vars(lazy) and eager.sigma2.shape == (4, 400, 25)
    for again in (kg.load(tmp_path / "lazy.npz"), pickle.loads(pickle.dumps(lazy)), lazy):
        assert_array_equal(again.sigma2, eager.sigma2)
        assert_array_equal(again.theta, eager.theta)
    assert eager.to_arviz().posterior["theta"].dims == ("chain", "draw", "output", "theta_dim")


@pytest.mark.parametrize("prior", ["reference", "empirical-bayes"])
def test_results_and_chains_save(prior, tmp_path):
    names = ["height", "speed", "force"]
    model = kg.Model(
        {"what": kg.Outputs(names), "run": X}, CURVES[:, :3].T, kernel=kg.Matern(1.5), prior=prior
    )
    fit, chain = model.fit(), model.chain(1)
    chain.step(y=CURVES[:, 1:4].T)
    fit.save(tmp_path / "fit.npz"), chain.save(tmp_path / "chain.npz")
    again = kg.load(tmp_path / "fit.npz")
    assert again.parameters == fit.parameters and "sigma2[speed]" in repr(again)
    assert_allclose(
        again.predict([X[:2] / 2]).to_xarray()["sd"].sel(what="speed"),
        fit.predict([X[:2] / 2]).sd[1],
    )
    assert_array_equal(kg.load(tmp_path / "chain.npz").step(3).sigma2, chain.step(3).sigma2)


def test_labelled_outputs_are_aligned():
    frame = pd.DataFrame(CURVES[:, :3], columns=["c", "a", "b"])
    model = kg.Model({"run": X, "what": kg.Outputs(["a", "b", "c"])}, frame)
    assert_array_equal(model.y, CURVES[:, [1, 2, 0]])
    array = xr.DataArray(np.sin(np.multiply.outer(B + 1, A)), {"what": list("vwxyz"), "a": A})
    model = kg.Model.from_xarray(array, outputs="what", nugget=0.1, weights=1 + array["a"])
    assert model.condition([1]).predict({"a": [0.5]}).mean.shape == (5, 1)
    assert_array_equal(model.weights, 1 + A)


def test_models_that_need_outputs_say_so():
    with pytest.raises(ValueError, match="Outputs.*emulate"):
        kg.Model([X], CURVES)
    with pytest.warns(kg.DataWarning, match="axis time differ widely in scale.*Outputs.*emulate"):
        kg.Model({"run": X, "time": TIMES}, CURVES * np.exp(3 * TIMES))


def with_cell(value):
    y = CURVES.copy()
    y[2, 3] = value
    return y


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: curves_model(with_cell(np.nan)), "missing in 1 of its 25 outputs.*NaN in all"),
        (lambda: curves_model(with_cell(np.inf)), r"infinite value, inf in cell \(2, 3\)"),
        (lambda: curves_model(0 * CURVES), "constant.*in every output"),
        (
            lambda: kg.Model([X, kg.Outputs(5), kg.Outputs(5)], CURVES.reshape(30, 5, 5)),
            "merge them",
        ),
        (lambda: kg.Model([kg.Outputs(5)], B), "only Outputs"),
        (lambda: kg.Model([X, kg.Outputs(24)], CURVES), r"shape \(30, 24\) is wanted"),
        (
            lambda: kg.Model([X, kg.Outputs(25)], CURVES, kernel=[kg.Matern()] * 2),
            "entry for the Outputs",
        ),
        (lambda: kg.Outputs([[1, 2]]), "labels has shape"),
        (
            lambda: curves_model().condition([1, 1, 1]).leave_one_out("time"),
            "the Outputs.*another factor",
        ),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
