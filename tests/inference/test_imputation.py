"""Imputed cells, against the exact path where both run."""

import copy
import functools

import numpy as np
import pytest
from arviz_stats.base import array_stats

import krongp as kg
from references.dense import Dense, cells
from references.problems import PRIORS

SHAPE = (26, 22)
KERNELS = {"separable": kg.Matern(1.5), "field": kg.MaternField(1)}


def mask(kind, shape=SHAPE):
    rows, columns = np.indices(shape) / np.reshape(shape, (2, 1, 1))
    if kind == "scattered":
        return np.random.default_rng(1).random(shape) < 0.3
    return (np.hypot(rows - 0.35, columns - 0.4) < 0.25) | (np.hypot(rows - 1, columns - 0.9) < 0.3)


@functools.cache
def data(kernel, kind, nugget):
    axes = [np.arange(float(n)) for n in SHAPE]
    y = 5 + kg.simulate(
        axes, kernel=KERNELS[kernel], xi=[0.4, 0.6], sigma2=2, nugget=0.05 * bool(nugget), seed=2
    )
    return axes, np.where(mask(kind), np.nan, y)


def both_paths(kernel, kind, nugget, **options):
    options |= {"kernel": KERNELS[kernel], "nugget": nugget}
    return [
        kg.Model(*data(kernel, kind, nugget), missing=path, **options)
        for path in ("impute", "exact")
    ]


def worst_gap(ours, theirs):
    """Between two sets of draws' means and sds, in standard errors."""
    worst = 0
    for name, draws in ours.items():
        sides = [
            each if name.startswith("theta") else np.log(each) for each in (draws, theirs[name])
        ]
        for values in (sides, [np.abs(each - sides[1].mean()) for each in sides]):
            sizes = [array_stats.ess(each, method="mean") for each in values]
            assert min(sizes) > 250, name
            error = np.sqrt(
                sum(each.var() / size for each, size in zip(values, sizes, strict=True))
            )
            worst = max(worst, abs(values[0].mean() - values[1].mean()) / error)
    return worst


each_case = pytest.mark.parametrize(
    ("kernel", "kind", "nugget"),
    [
        (k, kind, nugget)
        for k in KERNELS
        for kind in ("scattered", "holes")
        for nugget in (0.0, "estimate")
    ],
)


@each_case
def test_the_posterior_is_the_exact_one(kernel, kind, nugget):
    imputed, exact = (model.sample(seed=1) for model in both_paths(kernel, kind, nugget))
    assert (imputed.method, imputed.missing, imputed.complete_prior) == (
        "imputation",
        "imputed",
        True,
    )
    assert (exact.missing, exact.complete_prior) == ("exact", False)
    assert "imputed; the prior is that of the complete grid" in str(imputed)
    assert worst_gap(imputed.parameters, exact.parameters) < 4
    ours, theirs = imputed.predict(noise=True, draws=30), exact.predict(noise=True, draws=30)
    gaps = np.isnan(exact.model.y)
    for name in ("mean", "sd", "lower", "upper"):
        assert (
            np.abs((getattr(ours, name) - getattr(theirs, name))[gaps] / theirs.sd[gaps]).max()
            < 0.25
        )


@each_case
@pytest.mark.parametrize("objective", ["likelihood", "posterior"])
def test_the_fit_is_the_exact_one_to_a_part_of_its_error(kernel, kind, nugget, objective):
    imputed, exact = (model.fit(objective) for model in both_paths(kernel, kind, nugget))
    assert imputed.converged and imputed.complete_prior == (objective == "posterior")
    covariance = np.linalg.inv(exact.information)
    gap = np.array(list(imputed.parameters.values())[:-2]) - list(exact.parameters.values())[:-2]
    assert gap @ np.linalg.solve(covariance[1:, 1:], gap) < 0.3**2
    np.testing.assert_allclose(
        np.diag(np.linalg.inv(imputed.information)), np.diag(covariance), rtol=0.25
    )


def varied_problem(seed):
    """Uneven and unsorted axes, a factor of points, long axes, weights and covariates."""
    rng = np.random.default_rng(seed)
    shape = [(14, 12), (6, 5, 7), (150,), (3, 90), (12, 15), (2, 300)][seed % 6]
    axes = [
        rng.permutation(np.arange(n) + rng.uniform(-0.3, 0.3, n) * (seed % 6 < 5)) for n in shape
    ]
    if seed % 6 == 4:
        axes[0] = rng.uniform(0, 4, (12, 2))
    y = np.where(rng.random(shape) < 0.4, np.nan, rng.standard_normal(shape))
    options = {"nugget": 0.2 * (seed // 6), "covariates": rng.standard_normal((*shape, 1))}
    options |= {"weights": rng.uniform(0.5, 2, shape[-1])} if seed in (6, 9) else {}
    kernel, xi = kg.Matern(1.5), rng.uniform(0.6, 1, cells(axes).shape[1])
    if seed % 6 == 5:
        kernel, xi = kg.PowerExponential(1.5), xi * [1, 0.05]
    solver = "structured" if max(shape) > 50 else "auto"
    model = kg.Model(axes, y, kernel=kernel, missing="impute", solver=solver, **options)
    return model, Dense(axes, y, [kernel] * y.ndim, np.zeros((1, len(xi)), int), **options), xi


@pytest.mark.parametrize("seed", range(12))
def test_predictions_are_those_of_the_dense_reference(seed):
    model, dense, xi = varied_problem(seed)
    fit = model.condition(xi)
    assert fit.missing == "imputed"
    assert fit.sigma2 == pytest.approx(dense.gls(xi)[3] / dense.freedom, rel=1e-8)
    new = [axis + 0.2 for axis in dense.axes]
    location, shape = dense.predict(xi, cells(new), np.ones(dense.y.size))
    sd = np.sqrt(np.diag(shape) * dense.freedom / (dense.freedom - 2))
    # A few targets take a solve each, and many share random probes.
    few = fit.predict_points(cells(new)[:20], covariates=np.ones((20, 1)))
    np.testing.assert_allclose(few.sd, sd[:20], rtol=1e-4)
    many = fit.predict_points(np.tile(cells(new), (15, 1)), covariates=np.ones((15 * len(sd), 1)))
    assert np.abs((many.mean[: len(sd)] - location) / sd).max() < 1e-3
    np.testing.assert_allclose(many.sd[: len(sd)], sd, rtol=0.07)

    exact = model.information(xi) / 2
    np.testing.assert_allclose(np.diag(fit.information)[1:], np.diag(exact)[1:], rtol=0.15)


@pytest.mark.parametrize("kernel", KERNELS)
def test_joint_draws_and_cross_validation_are_the_exact_ones(kernel):
    imputed, exact = (
        model.condition([0.4, 0.6], nugget=0.05)
        for model in both_paths(kernel, "holes", "estimate")
    )
    new = [[8, 9, 12.5], [7, 10]]
    np.testing.assert_allclose(
        imputed.simulate(new, 5, seed=1), exact.simulate(new, 5, seed=1), atol=1e-3
    )
    ours, theirs = imputed.leave_one_out(), exact.leave_one_out()
    assert np.abs((ours.mean - theirs.mean) / theirs.sd).max() < 0.2
    np.testing.assert_allclose(ours.sd, theirs.sd, rtol=0.07)
    np.testing.assert_allclose(imputed.leave_one_out(1).sd, exact.leave_one_out(1).sd)
    np.testing.assert_allclose(imputed.sobol().total, exact.sobol().total, atol=1e-3)


@pytest.mark.parametrize("prior", PRIORS[1:])
def test_every_prior_gives_the_exact_posterior(prior):
    imputed, exact = (
        model.sample(seed=1)
        for model in both_paths("separable", "holes", "estimate", prior=prior, mean="linear")
    )
    assert worst_gap(imputed.parameters, exact.parameters) < 4


def test_outputs_give_the_exact_posterior_and_fit():
    axes, y = data("separable", "holes", "estimate")
    other = kg.simulate(axes, kernel=kg.Matern(1.5), xi=[0.4, 0.6], sigma2=900, nugget=0.05, seed=3)
    outputs = np.stack([y, other + 0 * y, 7 + 0 * y], -1)
    models = [
        kg.Model(
            [*axes, kg.Outputs(3)], outputs, kernel=kg.Matern(1.5), nugget="estimate", missing=path
        )
        for path in ("impute", "exact")
    ]
    imputed, exact = (model.sample(500, seed=1) for model in models)
    assert (
        worst_gap(
            *[
                {k: v for k, v in each.parameters.items() if "[2" not in k}
                for each in (imputed, exact)
            ]
        )
        < 4
    )
    np.testing.assert_allclose(*[model.fit().xi for model in models], rtol=0.02)
    assert np.all(imputed.predict(draws=3).mean[..., 2] == 7)
    assert models[0].chain(1).step(3).sigma2[2] == 0


def test_a_chain_follows_new_data_and_resumes(tmp_path):
    imputed, exact = both_paths("field", "holes", "estimate")
    chain = imputed.chain(1)
    assert (chain.missing, chain.complete_prior) == ("imputed", True)
    y = 0 * exact.y + kg.simulate(
        exact.axes, kernel=KERNELS["field"], xi=[0.8, 0.3], sigma2=50, nugget=0.1, seed=5
    )
    chain.step(30, y=y)
    chain.save(tmp_path / "chain")
    for again in (kg.load(tmp_path / "chain"), copy.deepcopy(chain)):
        np.testing.assert_array_equal(again.step(3).xi, copy.deepcopy(chain).step(3).xi)
    draws = [chain.step() for _ in range(2500)]
    ours = {
        "xi[x0]": [d.xi[0] for d in draws],
        "nugget": [d.nugget for d in draws],
        "sigma2": [d.sigma2 for d in draws],
    }
    theirs = kg.Model(exact.axes, y, kernel=KERNELS["field"], nugget="estimate").sample(seed=1)
    assert (
        worst_gap({name: np.array([values]) for name, values in ours.items()}, theirs.parameters)
        < 4
    )


@pytest.fixture(scope="module")
def clouded():
    axes = [np.arange(150.0), np.arange(120.0)]
    y = kg.simulate(axes, kernel=kg.MaternField(1), xi=[0.1, 0.15], sigma2=2, nugget=0.01, seed=1)
    return kg.Model(
        axes,
        np.where(mask("holes", y.shape), np.nan, y),
        kernel=kg.MaternField(),
        nugget="estimate",
    ), y


def test_beyond_the_limit_a_raster_is_filled_and_its_densities_refused(clouded, tmp_path):
    model, truth = clouded
    fit, gaps = model.fit(), np.isnan(model.y)
    assert gaps.sum() > 4000 and f"{gaps.sum()} missing cells, imputed" in str(fit)
    errors = np.sqrt(np.diag(np.linalg.inv(fit.information)))[1:]
    assert np.all(
        np.abs(np.subtract([*fit.xi, *fit.alpha, fit.nugget], [0.1, 0.15, 1, 0.01])) < 3 * errors
    )
    filled = fit.predict(noise=True)
    assert 0.9 < ((filled.lower < truth) & (truth < filled.upper))[gaps].mean() < 0.995
    fit.save(tmp_path / "fit")
    again = kg.load(tmp_path / "fit").predict_points(
        cells(model.axes.values())[gaps.ravel()], noise=True, threads=1
    )
    np.testing.assert_allclose(again.sd, filled.sd[gaps], rtol=1e-9)
    for method in (
        model.log_posterior,
        model.log_prior,
        fit.model.log_marginal_likelihood,
        model.information,
    ):
        with pytest.raises(ValueError, match="density is exact only up to 4000.*fit, sample"):
            method(fit.xi, alpha=fit.alpha, nugget=fit.nugget)


def test_draws_do_not_depend_on_the_threads(clouded):
    with pytest.warns(kg.ConvergenceWarning):
        one, two = (clouded[0].sample(10, warmup=5, seed=1, threads=threads) for threads in (1, 2))
    np.testing.assert_array_equal(one.xi, two.xi)
    with pytest.warns(kg.AccuracyWarning, match="used the imputation sampler instead"):
        assert clouded[0].sample(2, chains=1, warmup=0, method="surface").method == "imputation"


def test_auto_takes_the_exact_path_while_that_is_cheap():
    axes = [np.arange(90.0), np.arange(80.0)]
    y = kg.simulate(axes, kernel=kg.Matern(1.5), xi=[0.4, 0.6], sigma2=2, seed=1)
    order = np.random.default_rng(1).permutation(y.size).reshape(y.shape)
    few, many = (
        kg.Model(axes, np.where(order < count, np.nan, y), kernel=kg.Matern(1.5))
        for count in (300, 3500)
    )
    assert (few.fit().missing, many.fit().missing) == ("exact", "imputed")
    assert many.condition([0.4, 0.6]).missing == "exact"
    assert kg.Model(axes, y).fit().missing is None


def test_an_iteration_that_does_not_converge_is_an_error():
    axes = [np.arange(50.0)] * 2
    y = np.where(
        mask("holes", (50, 50)), np.nan, np.random.default_rng(1).standard_normal((50, 50))
    )
    with pytest.raises(kg.NumericalError, match="did not converge.*use a nugget"):
        kg.Model(axes, y, kernel=kg.MaternField(10), missing="impute").condition([0.02, 0.02])


def test_a_smooth_product_without_noise_fills_large_holes_as_the_exact_path_does():
    axes, xi = [np.arange(70.0), np.arange(60.0)], [0.25, 0.2]
    y = kg.simulate(axes, kernel=kg.PowerExponential(), xi=xi, sigma2=1, seed=1)
    gaps = mask("holes", y.shape)
    imputed, exact = (
        kg.Model(axes, np.where(gaps, np.nan, y), missing=path).condition(xi).predict()
        for path in ("impute", "exact")
    )
    assert np.abs((imputed.mean - exact.mean)[gaps] / exact.sd[gaps]).max() < 1e-3
    np.testing.assert_allclose(imputed.sd[gaps], exact.sd[gaps], rtol=0.08)


def test_a_table_may_lack_any_number_of_rows(clouded):
    model, _ = clouded
    rows, columns = np.nonzero(~np.isnan(model.y))
    table = {"x0": rows, "x1": columns, "y": model.y[rows, columns]}
    again = kg.Model.from_table(table, ["x0", "x1"], "y", kernel=kg.MaternField())
    np.testing.assert_array_equal(again.y, model.y)
