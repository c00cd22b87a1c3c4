"""Likelihoods, priors and information against the dense reference and mpmath."""

import warnings

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

import krongp as kg
from references.dense import Dense, profile
from references.problems import A, B, arguments, calibrated, drawn, model_of, problems, smooth

KERNELS = [
    kg.PowerExponential(1.3),
    kg.PowerExponential(1.7, rate=True),
    kg.Matern(0.3),
    kg.Matern(1.0),
    kg.Matern(2.5),
    kg.Matern(3.2),
    kg.RationalQuadratic(0.8),
    kg.Spherical(),
]


@pytest.mark.filterwarnings("ignore::krongp.ConvergenceWarning")
@given(problems())
def test_densities_match_dense(problem):
    dense, p, error = problem
    model, at = model_of(dense), arguments(dense, p)
    with warnings.catch_warnings():
        warnings.simplefilter(
            "ignore", kg.AccuracyWarning
        )  # y is noise, and its estimate anywhere.
        dense = calibrated(dense, model)
    close = {"rtol": error, "atol": error * dense.n}
    jeffreys = "jeffreys" in dense.prior
    information = dense.information(p, not jeffreys)
    sizes = np.sqrt(np.outer(information.diagonal(), information.diagonal()))
    assert_allclose(model.information(**at) / sizes, information / sizes, atol=error)
    assert_allclose(model.log_marginal_likelihood(**at), dense.log_marginal_likelihood(p), **close)
    theta = np.linspace(-1, 1, dense.q)
    assert_allclose(
        model.log_likelihood(theta, 0.7, **at), dense.log_likelihood(theta, 0.7, p), **close
    )
    if (spread := np.linalg.cond(information / sizes)) < 1e6:
        assert_allclose(model.log_prior(**at), dense.log_prior(p), rtol=error, atol=error * spread)
        assert_allclose(
            model.log_posterior(**at),
            dense.log_posterior(p),
            rtol=error,
            atol=error * (spread + dense.n),
        )


@given(problems(priors=["reference", "jeffreys-rule"]))
def test_condition_matches_dense(problem):
    dense, p, error = problem
    fit = model_of(dense).condition(**arguments(dense, p))
    _, _, theta, squares = dense.gls(p)
    assert_allclose(fit.sigma2, squares / (dense.n - dense.q), rtol=error)
    assert_allclose(fit.theta, theta, atol=10 * error * (1 + np.abs(theta).max(initial=0)))
    scale = np.array([1 / fit.sigma2] + [1] * len(p))
    expected = dense.information(p, True) * np.outer(scale, scale) / 2
    sizes = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    assert_allclose(fit.information / sizes, expected / sizes, atol=2 * error)


@pytest.mark.parametrize("kernel", KERNELS, ids=repr)
def test_derivatives_match_finite_differences(kernel):
    """tr W_k and tr U_k are the derivatives of log determinants that use no derivative."""
    axes, y = drawn((6, 5))
    xi, step = np.array([2.3, 3.1]), 1e-5
    for prior, mean in [("reference", "linear"), ("independence-jeffreys", "zero")]:
        model = kg.Model(axes, y, kernel=kernel, mean=mean, prior=prior)
        freedom = y.size - len(model.theta_names)

        def log_det(xi, model=model, freedom=freedom):
            return -2 * model.log_marginal_likelihood(xi) - freedom * np.log(
                model.condition(xi).sigma2
            )

        slopes = [(log_det(xi + step * e) - log_det(xi - step * e)) / (2 * step) for e in np.eye(2)]
        assert_allclose(model.information(xi)[0, 1:], slopes, rtol=1e-6)
    values = [profile(kernel, A, 2.3 + side * step)[0] for side in (1, -1)]
    assert_allclose(profile(kernel, A, 2.3)[1], (values[0] - values[1]) / (2 * step), atol=1e-8)


@pytest.mark.parametrize(
    "alpha", [0.02, 0.14, 0.16, 0.49, 0.51, 0.86, 1 - 1e-9, 1.0, 1 + 1e-9, 2.0, 7.3, 60.5, 140.2]
)
def test_matern_matches_mpmath_at_any_order(alpha):
    """From one nonzero value on a far-flung design, the zero-mean prediction is the correlation."""
    fit = kg.Model(
        [[0.0, 1e5, 2e5]], [1.0, 0.0, 0.0], kernel=kg.Matern(alpha), mean="zero"
    ).condition([1.0])
    x = np.concatenate([np.geomspace(1e-8, 200, 40), [1.49, 1.5, 1.51, 2]])
    with mp.workdps(40):
        a = mp.mpf(alpha)
        exact = [float(2 * (mp.mpf(v) / 2) ** a * mp.besselk(a, v) / mp.gamma(a)) for v in x]
    # An error in x, which passes through its logarithm, is magnified x times.
    assert (np.abs(fit.predict([x]).mean / exact - 1) < 1e-15 * (10 + x)).all()


def exact_log_posterior(axes, y, alpha, xi):
    """The reference posterior for a constant mean, to 60 digits."""
    with mp.workdps(60):
        points = [(mp.mpf(a), mp.mpf(b)) for a in axes[0] for b in axes[1]]
        n = len(points)
        powers = [
            mp.matrix([[(abs(p[k] - q[k]) * xi[k]) ** alpha for q in points] for p in points])
            for k in (0, 1)
        ]
        sigma = (-powers[0] - powers[1]).apply(mp.exp)
        inverse, ones, values = sigma**-1, mp.ones(n, 1), mp.matrix(y.ravel().tolist())
        gram = (ones.T * inverse * ones)[0]
        Q = inverse - inverse * ones * ones.T * inverse / gram
        W = [sigma * Q] + [
            mp.matrix(
                [
                    [-alpha * powers[k][i, j] * sigma[i, j] / xi[k] for j in range(n)]
                    for i in range(n)
                ]
            )
            * Q
            for k in (0, 1)
        ]
        information = mp.matrix([[mp.fdot(a, b.T) for a in W] for b in W])
        squares = (values.T * Q * values)[0]
        return float(
            (mp.log(mp.det(information) / mp.det(sigma) / gram) - (n - 1) * mp.log(squares)) / 2
        )


@pytest.mark.parametrize("alpha", [1.0, 1.9, 2.0])
def test_long_ranges_agree_with_mpmath_or_say_so(alpha):
    axes = [A[:5], B[:4]]
    model = kg.Model(axes, smooth(*axes), kernel=kg.PowerExponential(alpha))
    outcomes = []
    for scale in [1, 0.3, 0.1, 3e-2, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-8, 1e-11, 1e-13, 1e-18]:
        try:
            value = model.log_posterior([scale, 2 * scale])
        except (kg.AccuracyWarning, kg.NumericalError):
            outcomes.append("flagged")
            continue
        outcomes.append("trusted")
        assert value == pytest.approx(
            exact_log_posterior(axes, model.y, alpha, [scale, 2 * scale]), abs=1e-3
        )
    assert outcomes[:2] == ["trusted"] * 2
    assert outcomes[-1] == "flagged"


@pytest.mark.parametrize("size", [13, 14, 15, 25, 48, 49, 131, 420])
@pytest.mark.parametrize("shift", [0, 1e-7, 0.3], ids=["even", "nearly-even", "uneven"])
def test_axes_of_every_block_shape(size, shift):
    """A shift of 1e-7 of a step moves the density by far more than the tolerance."""
    axes, y = drawn((size, 2), alpha=1)
    axes[0] += shift / size * np.random.default_rng(size).uniform(-1, 1, size)
    dense = Dense(axes, y, [kg.PowerExponential(1)] * 2, np.eye(3, 2, -1, dtype=int))
    assert model_of(dense).log_posterior([3, 2]) == pytest.approx(
        dense.log_posterior([3, 2]), abs=2e-11 * size
    )


def test_a_quadratic_in_time_stamps_loses_no_digits():
    axes, y = drawn((9, 5))
    options = {"mean": ["1", "x0", "x0^2", "x1"], "kernel": kg.PowerExponential(1.5)}
    near = kg.Model([3600 * axes[0], axes[1]], y, **options)
    far = kg.Model([1.7e9 + 3600 * axes[0], axes[1]], y, **options)
    assert far.log_posterior([1e-3, 2]) == pytest.approx(near.log_posterior([1e-3, 2]), abs=1e-9)


def test_five_and_more_factors():
    axes, y = drawn((3, 2, 3, 2, 2, 2))
    dense = Dense(axes, y, [kg.Matern(1.5)] * 6, np.eye(7, 6, -1, dtype=int))
    model = model_of(dense)
    for p in ([2.0] * 6, [2.0] * 5 + [3.0], [2.0] * 3 + [1.0, 2.0, 3.0]):
        assert model.log_posterior(p) == pytest.approx(dense.log_posterior(p), abs=1e-8)


def test_the_spherical_prior_vanishes_when_no_points_correlate():
    assert kg.Model([A, B], smooth(), kernel=kg.Spherical()).log_prior([100, 1]) == -np.inf
