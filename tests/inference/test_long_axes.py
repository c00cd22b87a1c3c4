"""Structured solvers against the dense reference, the dense solver and mpmath."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import pytest

import krongp as kg
from references.dense import Dense, cells
from references.exact import Case, outcomes
from references.problems import PRIORS

# A kernel, and whether its axis is even: state-space, Toeplitz and banded solvers.
SOLVERS = [
    (kg.Matern(0.5), False),
    (kg.PowerExponential(1), True),
    (kg.PowerExponential(1, rate=True), False),
    (kg.Matern(1.5), False),
    (kg.Matern(1.5), True),
    (kg.Matern(2.5), False),
    (kg.Matern(3.5), True),
    (kg.PowerExponential(1.9), True),
    (kg.RationalQuadratic(1), True),
    (kg.Matern(0.8), True),
    (kg.PowerExponential(1.9), False),
    (kg.Spherical(), False),
    (kg.Matern(1.2), False),
]
each_solver = pytest.mark.parametrize(("kernel", "even"), SOLVERS, ids=repr)


def levels(count, even, rng):
    return np.arange(count) + (0.0 if even else rng.uniform(-0.3, 0.3, count))


def random_problem(kernel, even, seed, length):
    """The arguments of a model, those of its densities, and new axes."""
    rng = np.random.default_rng([seed, SOLVERS.index((kernel, even))])

    def pick(*options):
        return options[rng.integers(len(options))]

    others = [(), (4,), (3, 2)][seed % 3]
    nugget = [0.0, "estimate", "estimate", 0.3][seed // 3 % 4]
    axes = [rng.random((size, pick(1, 2) if len(others) == 1 else 1)) * 4 for size in others]
    long = pick(np.sort, np.flip, rng.permutation)(levels(length, even, rng))
    axes.insert(position := rng.integers(len(others) + 1), long[:, None])
    y = rng.standard_normal([len(axis) for axis in axes])
    y += np.sin(cells(axes).sum(1) / 2).reshape(y.shape)
    y.flat[rng.choice(y.size, [0, 0, 3, y.size // 12, 0][seed % 5], replace=False)] = np.nan
    options = {"nugget": nugget, "prior": pick(*PRIORS[:3]), "jitter": pick(0.0, 0.0, 0.01)}
    if rng.random() < 0.25:
        options["covariates"] = rng.standard_normal((*y.shape, 1))
    if nugget and not even and rng.random() < 0.3:
        shape = np.where(np.arange(y.ndim) == position, length, 1)
        options |= {"weights": rng.uniform(0.3, 3, shape), "jitter": 0.0}
    xi = np.concatenate([rng.uniform(0.7, 1.2, axis.shape[1]) for axis in axes])
    xi[sum(axis.shape[1] for axis in axes[:position])] /= 1.5
    xi /= 5 if kernel == kg.Spherical() else 1
    new = [np.concatenate([axis[:1], axis[:2] + 0.2]) for axis in axes]
    new[position] = np.append(rng.uniform(-3, length + 3, 9), [long[5], -500])[:, None]
    point = {"xi": xi, "nugget": 0.2 if nugget == "estimate" else nugget}
    return axes, y, options | {"mean": pick("zero", "constant", "linear")}, point, new


@each_solver
@pytest.mark.parametrize("seed", range(12))
def test_densities_and_predictions_are_those_of_the_dense_reference(kernel, even, seed):
    axes, y, options, point, new = random_problem(kernel, even, seed, 40)
    model = kg.Model(axes, y, kernel=kernel, solver="structured", **options)
    count = len(point["xi"])
    terms = {"zero": 0, "constant": 1, "linear": count + 1}[options.pop("mean")]
    dense = Dense(axes, y, [kernel] * y.ndim, np.eye(terms, count, -1, dtype=int), **options)
    p = np.append(point["xi"], [point["nugget"]] * (dense.nugget == "estimate"))
    assert model.log_prior(**point) == pytest.approx(dense.log_prior(p), abs=1e-7)
    value = model.log_marginal_likelihood(**point)
    assert value == pytest.approx(dense.log_marginal_likelihood(p), rel=1e-9)
    shape = [len(axis) for axis in new]
    extra = np.ones((*shape, 1)) if "covariates" in options else None
    location, scale = dense.predict(p, cells(new), None if extra is None else extra.ravel())
    sd = np.sqrt(np.diag(scale).clip(0) * dense.freedom / (dense.freedom - 2))
    fit = model.condition(**point)
    for prediction in (
        fit.predict(new, covariates=extra),
        fit.predict_points(cells(new), covariates=None if extra is None else extra.reshape(-1, 1)),
    ):
        np.testing.assert_allclose(prediction.mean.ravel(), location, rtol=1e-7, atol=1e-7)
        np.testing.assert_allclose(prediction.sd.ravel() ** 2, sd**2, rtol=1e-7, atol=1e-8)


def everything(model, point, new):
    fit = model.condition(**point)
    extra = np.ones((*map(len, new), 1)) if "covariate0" in model.theta_names else None
    predictions = [fit.predict(new, covariates=extra), fit.leave_one_out()]
    predictions += [fit.leave_one_out(k) for k, axis in enumerate(new) if model.y.shape[k] > 3]
    return [
        model.log_posterior(**point),
        model.log_marginal_likelihood_gradient(**point),
        model.information(**point),
        fit.theta,
        fit.sigma2,
        fit.gradient(cells(new) + 0.01),
        *[each.mean for each in predictions],
        *[each.sd**2 for each in predictions],
    ]


@each_solver
@pytest.mark.parametrize("first", range(12, 24, 2))
def test_so_is_everything_else_where_the_recursions_settle(kernel, even, first):
    seed = first + SOLVERS.index((kernel, even)) % 2
    axes, y, options, point, new = random_problem(kernel, even, seed, 600 if seed % 3 == 0 else 200)
    if seed % 4 == 1:
        axes, y = [*axes, kg.Outputs(2)], np.stack([y, 3 * np.cos(y)], -1)
        if "weights" in options:
            options["weights"] = options["weights"][..., None]
    results = [
        everything(kg.Model(axes, y, kernel=kernel, solver=solver, **options), point, new)
        for solver in ("structured", "dense")
    ]
    for i, (got, wanted) in enumerate(zip(*results, strict=True)):
        np.testing.assert_allclose(got, wanted, rtol=1e-7, atol=1e-7, err_msg=f"result {i}")


@dataclass
class Structured(Case):
    def model(self):
        nugget = "estimate" if self.estimated else self.tau
        options = {"kernel": self.kernel, "prior": self.prior, "nugget": nugget, "jitter": 0}
        return kg.Model(self.axes, self.y, solver="structured", **options)


@each_solver
def test_at_poor_conditioning_they_agree_with_mpmath_or_warn(kernel, even):
    rng, rows = np.random.default_rng(0), []
    kernel = replace(kernel, rate=False) if hasattr(kernel, "rate") else kernel
    for trial, xi in enumerate(10.0 ** np.arange(-6, 0.1, 0.75)):
        axes = [levels(14, even, rng)[:, None], rng.random((3, 1))][: 1 + trial % 2]
        y = np.sin(cells(axes).sum(1) / 5).reshape([len(axis) for axis in axes])
        y += [0, 1e-4, 0.1][trial % 3] * rng.standard_normal(y.shape)
        case = Structured(axes, y, kernel, np.array([xi, 1][: len(axes)]))
        tau = 10 ** rng.uniform(-12, -2)
        rows += [*outcomes(case), *outcomes(replace(case, tau=tau, estimated=True))]
    for name, error, figure in rows:
        assert error <= 1e-3 if figure is None else figure >= error / 10, (name, error, figure)
    assert sum(figure is None for *_, figure in rows) >= 15


@pytest.mark.parametrize(("kernel", "even"), [SOLVERS[i] for i in (3, 7, 10)], ids=repr)
@pytest.mark.parametrize("seed", [0, 4, 7])
def test_joint_draws_have_the_predictive_moments(kernel, even, seed):
    axes, y, options, point, new = random_problem(kernel, even, seed, 40)
    options.pop("covariates", None)
    fits = [
        kg.Model(axes, y, kernel=kernel, solver=solver, **options | {"jitter": 0}).condition(
            **point
        )
        for solver in ("structured", "dense")
    ]
    own, other = (fit.simulate(new, 6000, seed=seed).reshape(6000, -1) for fit in fits)
    wanted = fits[1].predict(new)
    sd = wanted.sd.ravel() + 1e-4
    assert np.abs((own.mean(0) - wanted.mean.ravel()) / sd).max() < 0.06
    assert np.abs(np.cov((own / sd).T) - np.cov((other / sd).T)).max() < 0.12


@pytest.mark.parametrize(("kernel", "even"), [SOLVERS[i] for i in (3, 4, 7, 10)], ids=repr)
def test_a_long_draw_from_the_model_gives_back_its_parameters(kernel, even):
    axes = [np.array([0, 1, 3.0]), levels(30_000, even, np.random.default_rng(0))]
    y = kg.simulate(axes, kernel=kernel, xi=[0.6, 0.4], sigma2=2, nugget=0.1, seed=1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit = kg.Model(axes, y, kernel=kernel, nugget="estimate").fit()
    gaps = np.array([fit.sigma2, *fit.xi, fit.nugget]) - [2, 0.6, 0.4, 0.1]
    assert gaps @ fit.information @ gaps < 20  # chi-squared, with four degrees of freedom


def test_the_exponential_at_a_million_levels_is_an_autoregression():
    rng = np.random.default_rng(0)
    t = np.cumsum(rng.uniform(0.2, 2, 1_000_000))
    y = kg.simulate([t], kernel=kg.Matern(0.5), xi=0.1, sigma2=1, seed=0)
    rho = np.exp(-0.1 * np.diff(t))
    variances, errors = np.append(1, 1 - rho**2), np.append(y[0], y[1:] - rho * y[:-1])
    assert np.mean(errors**2 / variances) == pytest.approx(1, abs=0.005)
    model = kg.Model([t], y, kernel=kg.Matern(0.5), mean="zero")
    wanted = -(np.log(2 * np.pi * variances) + errors**2 / variances).sum() / 2
    assert model.log_likelihood([], 1, 0.1) == pytest.approx(wanted, abs=1e-6)
    slopes = np.append(0, 2 * np.diff(t) * rho**2) / variances
    squares = (slopes**2).sum() + 2 * ((np.diff(t) * rho) ** 2 / variances[1:]).sum()
    wanted = np.log(len(t) * squares - slopes.sum() ** 2) / 2
    assert model.log_prior(0.1) == pytest.approx(wanted, abs=1e-6)


def test_the_limit_on_levels_names_the_kernels_that_lift_it():
    t = levels(20_001, False, np.random.default_rng(0))
    with pytest.raises(ValueError, match=r"20001 levels but the limit is 20000.*Matern\(1.5\)"):
        kg.Model([t], np.sin(t), kernel=kg.RationalQuadratic())
    with pytest.raises(ValueError, match="solver is 'fast'; pass one of"):
        kg.Model([t], np.sin(t), solver="fast")


def test_a_large_grid_is_fitted_in_place_to_the_top_of_its_likelihood():
    rng = np.random.default_rng(0)
    axes = [levels(2100, False, rng), rng.permutation(levels(2010, True, rng))]
    y = kg.simulate(axes, kernel=kg.Matern(1.5), xi=[0.3, 0.6], sigma2=1, seed=0)
    model = kg.Model(axes, y + axes[1] / 1000, kernel=kg.Matern(1.5), mean="linear")
    fit = model.fit()
    np.testing.assert_allclose(fit.xi, [0.3, 0.6], rtol=0.005)
    value = model.log_marginal_likelihood
    for step in np.diag(fit.xi) * 1e-4:
        assert value(fit.xi + step) == pytest.approx(value(fit.xi - step), abs=1e-4)


@pytest.mark.parametrize("times", [np.linspace(0, 1, 300_000), np.arange(300_000).astype("M8[h]")])
def test_a_long_axis_is_even_in_spite_of_its_rounding(times):
    """This kernel has no solver for an uneven one."""
    y = np.cos(np.arange(len(times)))
    assert kg.Model([times], y, kernel=kg.RationalQuadratic()).y.shape == y.shape


def test_a_range_that_cannot_be_afforded_is_refused_with_a_cure():
    t = np.arange(200_000.0)
    y = np.sin(t / 40_000) + 0.01 * np.random.default_rng(0).standard_normal(len(t))
    model = kg.Model([t], y, nugget="estimate")
    for call in (model.fit, lambda: model.log_posterior(1e-5, nugget=0.1)):
        with pytest.raises(kg.NumericalError, match=r"spans too many.*use Matern\(0.5\)"):
            call()


def test_a_search_on_excerpts_ends_where_the_full_one_does():
    t = np.arange(1030.0)
    y = kg.simulate([t], kernel=kg.PowerExponential(), xi=0.2, sigma2=1, nugget=0.2, seed=1)
    own, dense = (
        kg.Model([t], y, nugget="estimate", solver=s).fit() for s in ("structured", "dense")
    )
    assert own.parameters == pytest.approx(dense.parameters, rel=1e-5)


def test_a_steep_trend_keeps_its_small_predictive_sd():
    """Here the sd is 1e-12 of the process's, and the fit is a straight line's."""
    rng = np.random.default_rng(0)
    t = np.sort(rng.uniform(0, 1e4, 1000))
    model = kg.Model(
        [t], t / 10 + rng.standard_normal(1000), kernel=kg.Matern(1.5), nugget="estimate"
    )
    prediction = model.condition(1e-12, nugget=1e-22).predict([[t.mean()]])
    assert prediction.sd[0] == pytest.approx(1000**-0.5, rel=0.1)


def test_a_smooth_kernel_on_an_even_axis_keeps_its_predictive_sd():
    t, new, kernel = np.arange(900.0), np.array([[10.3], [450.5], [880.2]]), kg.PowerExponential(2)
    y = kg.simulate([t], kernel=kernel, xi=0.05, sigma2=1, nugget=1e-8, seed=0)
    dense = Dense([t], y, [kernel], np.ones((0, 1)), nugget=1e-8)
    model = kg.Model([t], y, kernel=kernel, nugget=1e-8, mean="zero", solver="structured")
    wanted = np.diag(dense.predict([0.05], new)[1]) * 900 / 898
    np.testing.assert_allclose(model.condition(0.05).predict([new]).sd ** 2, wanted, rtol=1e-4)


@pytest.mark.parametrize("mean", ["zero", "linear"])
def test_levels_far_from_most_holes_are_left_out_exactly(mean):
    axes = [np.arange(3.0), np.arange(900.0)]
    y = kg.simulate(axes, kernel=kg.Matern(1.5), xi=[1, 0.7], sigma2=1, nugget=0.1, seed=0)
    y[0, 50:70] = y[1, 400:700:9] = y[:, 850] = np.nan
    options = {"kernel": kg.Matern(1.5), "nugget": 0.1, "mean": mean}
    own, dense = (
        kg.Model(axes, y, solver=solver, **options).condition([1, 0.7]).leave_one_out(1)
        for solver in ("auto", "dense")
    )
    np.testing.assert_allclose([own.mean, own.sd], [dense.mean, dense.sd], atol=1e-9)


@pytest.mark.parametrize(
    "kernel", [kg.PowerExponential(), kg.Matern(1.2), kg.RationalQuadratic(1)], ids=repr
)
@pytest.mark.parametrize(("stations", "nugget", "lost"), [(0, 1e-3, 0), (2, 1e-4, 0), (2, 1e-2, 7)])
@pytest.mark.parametrize("ranges", [0.3, 4])
def test_a_range_as_long_as_an_even_axis_gives_the_dense_references_densities(
    kernel, stations, nugget, lost, ranges
):
    axes = [np.array([0, 0.7]), np.arange(431.0)[::-1]][-1 - bool(stations) :]
    xi = [1, ranges / 431][-len(axes) :]
    y = kg.simulate(axes, kernel=kernel, xi=xi, sigma2=1, nugget=nugget, seed=1)
    y.flat[np.random.default_rng(1).choice(y.size, lost)] = np.nan
    model = kg.Model(axes, y, kernel=kernel, mean="linear", nugget="estimate", solver="structured")
    dense = Dense(
        axes, y, [kernel] * y.ndim, np.eye(y.ndim + 1, y.ndim, -1, dtype=int), nugget="estimate"
    )
    p = np.append(xi, nugget)
    assert model.log_marginal_likelihood(xi, nugget=nugget) == pytest.approx(
        dense.log_marginal_likelihood(p), abs=1e-6
    )
    assert model.log_prior(xi, nugget=nugget) == pytest.approx(dense.log_prior(p), abs=1e-6)
    dense = kg.Model(axes, y, kernel=kernel, mean="linear", nugget="estimate", solver="dense")
    slopes = (
        each.log_marginal_likelihood_gradient(xi, nugget=nugget) * p for each in (model, dense)
    )
    np.testing.assert_allclose(*slopes, atol=1e-5)


@pytest.mark.parametrize(
    "kernel", [kg.Spherical(), kg.Matern(1.2, period=37.3) * kg.Matern(1.2)], ids=repr
)
def test_a_long_range_with_a_kink_or_a_cycle_is_not_interpolated(kernel):
    t, xi = np.arange(700.0), [0.05, 1 / 400][-len(kernel.families) :]
    y = kg.simulate([t], kernel=kernel, xi=xi, sigma2=1, nugget=1e-3, seed=1)
    ours, theirs = (
        kg.Model([t], y, kernel=kernel, nugget=1e-3, solver=solver).log_posterior(xi)
        for solver in ("structured", "dense")
    )
    assert ours == pytest.approx(theirs, abs=1e-6)


def test_many_predictions_at_a_long_range_are_those_that_few_get():
    """The many give way to the dense solver, and the few do not."""
    axes, xi = [np.arange(3.0), np.arange(1600.0)], [0.5, 0.02]
    y = kg.simulate(axes, kernel=kg.PowerExponential(), xi=xi, sigma2=1, nugget=0.1, seed=1)
    y.flat[np.random.default_rng(1).choice(y.size, 20, replace=False)] = np.nan
    fit = kg.Model(axes, y, nugget=0.1).condition(xi)
    many, few = fit.predict(), fit.predict([axes[0], axes[1][::200]])
    np.testing.assert_allclose(many.mean[:, ::200], few.mean, atol=1e-8)
    np.testing.assert_allclose(many.sd[:, ::200], few.sd, rtol=1e-7)
