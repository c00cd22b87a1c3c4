"""`MaternField` against a dense matrix built from its definition."""

import copy

import numpy as np
import pytest
from scipy import fft, optimize

import krongp as kg
from references.dense import cells
from references.field import Field, field_matrix
from references.problems import PRIORS
from references.quadrature import Quadrature

KERNELS = [
    kg.MaternField(1.0),
    kg.MaternField(),
    kg.MaternField(0.5, scales=2),
    kg.MaternField(scales=3),
]


def problem(kernel, seed):
    """A model, its dense twin, and a point as keywords and as that one's vector."""
    rng = np.random.default_rng([seed, KERNELS.index(kernel)])
    shape = [(9, 7), (4, 5, 3), (6, 11)][seed % 3]
    orders = [np.array, np.flip, rng.permutation]
    axes = [orders[rng.integers(3)](np.arange(n) * rng.uniform(0.5, 2) + 3) for n in shape]
    y = np.sin(cells(axes).sum(1) / 3).reshape(shape) + 0.3 * rng.standard_normal(shape)
    y.flat[rng.choice(y.size, 6 * (seed % 2), replace=False)] = np.nan
    terms = seed // 2 % 3
    options = {
        "nugget": ["estimate", 0.0, 0.1, "estimate"][seed % 4],
        "prior": PRIORS[seed // 4 % 3],
    }
    options |= {"covariates": rng.standard_normal((*shape, 2))} if seed % 5 == 0 else {}
    model = kg.Model(axes, y, kernel=kernel, mean=["zero", "constant", "linear"][terms], **options)
    powers = np.eye([0, 1, y.ndim + 1][terms], y.ndim, -1, dtype=int)
    further = kernel.scales - 1
    point = {
        "xi": rng.uniform(0.8, 2, y.ndim),
        "alpha": [1.3] * kernel.estimates_alpha,
        "share": [0.3, 0.6][:further],
        "ratio": [2.5, 3.0][:further],
    }
    p = np.concatenate([*point.values(), [0.2] * (options["nugget"] == "estimate")])
    point |= {"nugget": 0.2} if options["nugget"] == "estimate" else {}
    return model, Field(axes, y, [kernel] * y.ndim, powers, **options), point, p


@pytest.mark.parametrize("kernel", KERNELS, ids=repr)
@pytest.mark.parametrize("seed", range(12))
def test_densities_are_those_of_the_dense_matrix(kernel, seed):
    model, dense, point, p = problem(kernel, seed)
    assert model.log_marginal_likelihood(**point) == pytest.approx(
        dense.log_marginal_likelihood(p), abs=1e-8
    )
    assert model.log_prior(**point) == pytest.approx(dense.log_prior(p), abs=1e-5)
    expected = dense.information(p, dense.prior == "reference")
    np.testing.assert_allclose(model.information(**point), expected, rtol=1e-7, atol=1e-7)
    steps = np.diag(p) * 1e-5
    slopes = [
        (dense.log_marginal_likelihood(p + h) - dense.log_marginal_likelihood(p - h))
        / (2 * h.sum())
        for h in steps
    ]
    np.testing.assert_allclose(
        model.log_marginal_likelihood_gradient(**point), slopes, rtol=1e-5, atol=1e-5
    )


@pytest.mark.parametrize("kernel", KERNELS[::3], ids=repr)
@pytest.mark.parametrize("seed", range(12))
def test_predictions_at_and_between_cells_are_those_of_the_dense_matrix(kernel, seed):
    model, dense, point, p = problem(kernel, seed)
    fit, rng = model.condition(**point), np.random.default_rng(seed)
    new = [
        np.append(axis, rng.uniform(axis.min() - 0.2, axis.max() + 0.2, 2)) for axis in dense.axes
    ]
    extra = None if dense.covariates is None else rng.standard_normal((*map(len, new), 2))
    rows = None if extra is None else extra.reshape(-1, 2)
    location, shape = dense.predict(p, cells(new), rows, noise=True)
    variance = np.diag(shape) * dense.freedom / (dense.freedom - 2)
    for each in (
        fit.predict(new, noise=True, covariates=extra),
        fit.predict_points(cells(new), noise=True, covariates=rows),
    ):
        np.testing.assert_allclose(each.mean.ravel(), location, atol=1e-8)
        np.testing.assert_allclose(each.sd.ravel() ** 2, variance, atol=1e-8)

    for factor, where in ((None, (2,) * dense.y.ndim), (0, 2)):
        rest, left_out = dense.without(where), fit.leave_one_out(factor)
        own = None if extra is None else dense.covariates.reshape(-1, 2)
        location, shape = rest.predict(p, cells(dense.axes), own, noise=True)
        sd = np.sqrt(np.diag(shape).clip(0) * rest.freedom / (rest.freedom - 2))
        np.testing.assert_allclose(
            left_out.mean[where], location.reshape(dense.y.shape)[where], atol=1e-8
        )
        np.testing.assert_allclose(left_out.sd[where], sd.reshape(dense.y.shape)[where], rtol=1e-7)


def test_joint_draws_and_gradients_are_those_of_the_dense_matrix():
    model, dense, point, p = problem(KERNELS[2], 3)
    fit, new = model.condition(**point), [np.sort(axis)[1:4] + 0.1 for axis in dense.axes]
    location, shape = dense.predict(p, cells(new))
    draws = fit.simulate(new, 20_000, seed=1).reshape(20_000, -1)
    covariance = shape * dense.freedom / (dense.freedom - 2)
    np.testing.assert_allclose(draws.mean(0), location, atol=0.03 * covariance.max() ** 0.5)
    np.testing.assert_allclose(np.cov(draws.T), covariance, atol=0.05 * covariance.max())
    slopes = [(dense.predict(p, cells(new) + h)[0] - location) / 1e-4 for h in 1e-4 * np.eye(2)]
    np.testing.assert_allclose(fit.gradient(cells(new)), np.transpose(slopes), atol=1e-7)


def test_simulated_fields_have_the_dense_covariance():
    axes = [np.arange(4.0), 0.5 * np.arange(3)]
    truth = {"xi": [1, 2], "alpha": 0.8, "share": 0.4, "ratio": 3, "sigma2": 2}
    draws = [
        kg.simulate(axes, kernel=kg.MaternField(scales=2), **truth, seed=seed).ravel()
        for seed in range(4000)
    ]
    expected = 2 * field_matrix(axes, [1, 2], 0.8, [0.4], [3])
    np.testing.assert_allclose(np.cov(draws, rowvar=False), expected, atol=0.07 * expected.max())


# Every radix, a prime that is taken whole, and primes that are padded.
@pytest.mark.parametrize(
    "shape", [(2, 3), (64, 45), (98, 173), (211, 18), (3, 2 * 401), (17, 5, 6)]
)
def test_any_length_is_transformed_as_scipy_does(shape):
    y, xi = np.random.default_rng(1).standard_normal(shape), [0.7, 0.4, 1.1][: len(shape)]
    terms = np.meshgrid(
        *[
            (2 - 2 * np.cos(np.pi * np.arange(n) / n)) / own**2
            for n, own in zip(shape, xi, strict=True)
        ],
        indexing="ij",
    )
    spectrum = (1 + sum(terms)) ** -(0.5 + len(shape) / 2)
    spectrum /= spectrum.mean()
    expected = -(np.log(2 * np.pi * spectrum) + fft.dctn(y, norm="ortho") ** 2 / spectrum).sum() / 2
    model = kg.Model([np.arange(n) for n in shape], y, kernel=kg.MaternField(0.5), mean="zero")
    assert model.log_likelihood([], 1, xi) == pytest.approx(expected, rel=1e-12)


def small_field(prior="reference"):
    axes, kernel = [np.arange(9.0), np.arange(8.0)], kg.MaternField(0.5)
    y = kg.simulate(axes, kernel=kernel, xi=[0.5, 0.7], sigma2=2, seed=3)
    return kg.Model(axes, y, kernel=kernel, prior=prior), Field(
        axes, y, [kernel] * 2, np.zeros((1, 2), int), prior
    )


@pytest.fixture(scope="module")
def quadrature():
    return Quadrature(small_field()[1], [np.linspace(-6, 2, 33)] * 2)


@pytest.mark.parametrize("method", ["auto", "marginal", "hamiltonian"])
def test_samplers_match_quadrature(quadrature, method):
    posterior = small_field()[0].sample(4000, method=method, seed=1)
    assert quadrature.worst_z(posterior.xi, posterior.sigma2, posterior.theta) < 4


def test_the_fit_is_the_dense_maximum():
    model, dense = small_field()
    best = optimize.minimize(lambda u: -dense.log_profile_likelihood(np.exp(u)), [0, 0])
    np.testing.assert_allclose(model.fit().xi, np.exp(best.x), rtol=1e-4)


@pytest.mark.parametrize("prior", PRIORS)
def test_two_scales_are_recovered_and_saved(prior, tmp_path):
    axes, kernel = {"x": np.arange(160.0), "y": np.arange(120.0)}, kg.MaternField(scales=2)
    truth = {"xi": [0.5, 0.7], "alpha": [1.5], "share": [0.3], "ratio": [4], "nugget": 0.03}
    y = kg.simulate(axes, kernel=kernel, **truth, sigma2=2, seed=1)
    posterior = kg.Model(axes, y, kernel=kernel, nugget="estimate", prior=prior).sample(seed=1)
    for name, value in truth.items():
        # Quantiles, since the share and the nugget have long tails.
        low, middle, high = np.log(np.quantile(getattr(posterior, name), [0.16, 0.5, 0.84], (0, 1)))
        assert np.all(np.abs(middle - np.log(value)) < 3.5 * (high - low) / 2)
        assert np.max(high - low) / 2 < 0.5
    assert list(posterior.parameters)[2:5] == ["alpha[field]", "share[field.0]", "ratio[field.1]"]
    posterior.save(tmp_path / "field")
    for again in (kg.load(tmp_path / "field"), copy.deepcopy(posterior)):
        assert again.model.kernel == (kernel, kernel)
        np.testing.assert_array_equal(again.ratio, posterior.ratio)
        np.testing.assert_array_equal(again.predict(draws=2).sd, posterior.predict(draws=2).sd)


def test_outputs_share_a_field():
    model, dense, point, _ = problem(KERNELS[2], 3)
    y = np.stack([dense.y, 3 * dense.y**2], -1)
    options = {"kernel": KERNELS[2], "nugget": "estimate"}
    both = kg.Model([*dense.axes, kg.Outputs([0, 1])], y, **options)
    apart = [kg.Model(dense.axes, y[..., j], **options) for j in range(2)]
    for method in ("log_marginal_likelihood", "log_marginal_likelihood_gradient"):
        np.testing.assert_allclose(
            getattr(both, method)(**point), sum(getattr(each, method)(**point) for each in apart)
        )
    np.testing.assert_allclose(
        both.condition(**point).predict().sd[..., 1], apart[1].condition(**point).predict().sd
    )


def test_coordinates_in_single_precision_count_as_even():
    axes = [np.float32(-170.9 + np.arange(30) / 3600), np.float32(37 - 0.01 * np.arange(20))]
    y = kg.simulate(axes, kernel=kg.MaternField(1), xi=[700, 20], sigma2=1, seed=1)
    np.testing.assert_allclose(
        kg.Model(axes, y, kernel=kg.MaternField(1)).fit().predict().mean, y, atol=1e-10
    )


A, Y = np.arange(6.0), np.sin(np.arange(36.0) ** 2).reshape(6, 6)
FIELD = kg.MaternField()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: kg.Model([A], Y[0], kernel=FIELD), "two or three axes"),
        (
            lambda: kg.Model([A, A**2], Y, kernel=FIELD),
            "evenly spaced axes, but axis x1.*levels 16 and 25",
        ),
        (lambda: kg.Model([A, A], Y, kernel=kg.MaternField), r"krongp.MaternField\(\)"),
        (lambda: kg.Model([A, Y[:, :2]], Y, kernel=FIELD), "2 columns"),
        (lambda: kg.Model([A, A], Y, kernel=[kg.Matern(), FIELD]), "all the axes together"),
        (lambda: kg.Model([A, A], Y, kernel=[FIELD, kg.MaternField(1)]), "all the axes together"),
        (lambda: kg.Model([A, A], Y, kernel=FIELD, nugget=1, weights=A + 1), "weights"),
        (lambda: FIELD + kg.Matern(), "more scales"),
        (lambda: kg.MaternField(scales=0), "scales is 0"),
        (lambda: kg.Model([A, A], Y, kernel=kg.MaternField(1)).fit(roughness=True), '"estimate"'),
        (
            lambda: kg.Model([A, A], Y, kernel=kg.MaternField(1, scales=2)).log_prior(
                [1, 1], share=0.5, ratio=0.5
            ),
            "ratio",
        ),
        (
            lambda: (
                kg.Model([A, A], Y, kernel=FIELD).condition([1, 1], alpha=1).predict([A, A + 1])
            ),
            "extend y there with missing cells",
        ),
    ],
)
def test_what_a_field_cannot_take_is_refused_with_the_cause(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_the_flat_tail_of_the_independence_jeffreys_posterior_is_bounded_and_warned_of():
    axes, kernel = [np.arange(9.0), np.arange(8.0)], kg.MaternField(0.5)
    y = kg.simulate(axes, kernel=kernel, xi=[0.01, 0.01], sigma2=2, seed=3)
    model = kg.Model(axes, y, kernel=kernel, prior="independence-jeffreys")
    far, farther = (model.log_posterior([xi, xi]) + 2 * np.log(xi) for xi in (1e-4, 1e-5))
    assert far == pytest.approx(farther, abs=1e-3) and "bounds" in model.propriety.reason
    assert model.log_prior([1e-6, 1e-6]) == -np.inf
    with pytest.warns(kg.KrongpWarning) as caught:
        assert model.sample(seed=1).xi.min() > 1e-5 / 8
    assert any("depends on that prior's bounds" in str(each.message) for each in caught)
    with pytest.warns(kg.AccuracyWarning, match="depends on that prior's bounds"):
        model.chain(1).step(1000)


@pytest.mark.parametrize("missing", ["exact", "impute"])
def test_predictions_reach_their_limit_as_the_range_grows(missing):
    axes, kernel = [np.arange(40) / 40] * 2, kg.MaternField(2)
    y = kg.simulate(axes, kernel=kernel, xi=[2, 2], sigma2=1, seed=1)
    y[10:25, 12:30] = np.nan
    gaps = np.isnan(y)
    near = kg.Model(axes, y, kernel=kernel).condition([0.1, 0.1]).predict()
    far = kg.Model(axes, y, kernel=kernel, missing=missing).condition([1e-5, 1e-5]).predict()
    assert np.abs((far.mean - near.mean)[gaps] / near.sd[gaps]).max() < 0.01
    np.testing.assert_allclose(far.sd[gaps], near.sd[gaps], rtol=0.08)
