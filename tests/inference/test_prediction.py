"""Prediction, leave-one-out and conditional simulation against the dense reference."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import krongp as kg
from references.dense import Dense, cells
from references.problems import A, B, arguments, calibrated, drawn, model_of, problems, smooth

PLAIN_PRIORS = ["reference", "jeffreys-rule", "jointly-robust"]


def assert_student(prediction, location, shape, freedom, error, where=...):
    student = stats.t(freedom, location, np.sqrt(shape.diagonal()))
    atol = error * (np.abs(location).max() + student.std().max())
    expected = [student.mean(), student.std(), *student.interval(prediction.level)]
    for name, values in zip(("mean", "sd", "lower", "upper"), expected, strict=True):
        assert_allclose(
            getattr(prediction, name)[where].ravel(), values, rtol=1e-10, atol=atol, err_msg=name
        )


def new_grid(dense, most=3):
    rng = np.random.default_rng(dense.n)
    axes = [rng.uniform(-0.1, 1.1, (rng.integers(1, most + 1), *a.shape[1:])) for a in dense.axes]
    if dense.covariates is None:
        return axes, None, None
    covariates = rng.standard_normal((*map(len, axes), 2))
    return axes, covariates, covariates.reshape(-1, 2)


@given(problems(priors=PLAIN_PRIORS))
def test_fit_predicts_the_student_t(problem):
    dense, p, error = problem
    fit = model_of(dense).condition(**arguments(dense, p))
    axes, covariates, rows = new_grid(dense)
    for noise in (False, True):
        expected = (*dense.predict(p, cells(axes), rows, noise), dense.freedom, error)
        assert_student(fit.predict(axes, level=0.9, noise=noise, covariates=covariates), *expected)
        assert_student(fit.predict_points(cells(axes), noise=noise, covariates=rows), *expected)


def test_empirical_bayes_predicts_with_its_own_prior_on_sigma2():
    axes, y = drawn((6, 5))
    dense = Dense(axes, y, [kg.Matern(1.5)] * 2, np.zeros((1, 2), int), "empirical-bayes")
    model = model_of(dense)
    dense, grid = calibrated(dense, model), [[0.13, 0.7], [0.4]]
    assert_student(
        model.condition([2, 3]).predict(grid),
        *dense.predict([2, 3], cells(grid)),
        dense.freedom,
        1e-11,
    )


@given(problems(priors=PLAIN_PRIORS))
def test_leave_one_out_equals_refitting(problem):
    dense, p, error = problem
    fit = model_of(dense).condition(**arguments(dense, p))
    rng, shape = np.random.default_rng(dense.n), dense.y.shape
    k = int(np.argmax(shape))
    holes = [tuple(cell) for cell in np.argwhere(np.isnan(dense.y))[:1]]
    cases = [(None, cell) for cell in [tuple(rng.integers(shape)), *holes]]
    cases += [(k, (slice(None),) * k + (level,)) for level in range(shape[k])]
    for _, where in cases:
        rest = dense.without(where)
        assume(rest.n - rest.q > 3 and (rest.q == 0 or np.linalg.cond(rest.X) < 1e4))
    results = {factor: fit.leave_one_out(factor) for factor in (None, k)}
    for factor, where in cases[:5]:
        rest, index = dense.without(where), np.arange(dense.y.size).reshape(shape)[where].ravel()
        rows = None if dense.covariates is None else dense.covariates.reshape(-1, 2)[index]
        expected = rest.predict(p, cells(dense.axes)[index], rows, noise=True)
        assert_student(results[factor], *expected, rest.freedom, error, where)


@pytest.mark.parametrize("nugget", [0.0, 1e-9])
def test_leave_one_out_with_automatic_jitter_equals_a_refit(nugget):
    axes = [np.linspace(0, 1, 30), np.linspace(0, 2, 27)]
    y, options = smooth(*axes), {"kernel": kg.Matern(2.5), "jitter": 1e-9, "nugget": nugget}
    fit = kg.Model(axes, y, **options).condition([0.3, 0.2])
    for factor, where in [(None, (15, 13)), (None, (0, 26)), (0, 7), (1, (slice(None), 0))]:
        rest = y.copy()
        rest[where] = np.nan
        refit = kg.Model(axes, rest, **options).condition(fit.xi).predict(axes, noise=True)
        left_out = fit.leave_one_out(factor)
        assert_allclose(left_out.sd[where], refit.sd[where], rtol=1e-3)
        assert (np.abs(left_out.mean - refit.mean) < 0.01 * refit.sd)[where].all()


@settings(max_examples=40)
@given(problems(priors=["reference"]))
def test_simulation_has_the_joint_conditional_moments(problem):
    dense, p, _ = problem
    assume(dense.freedom > 10)
    axes, covariates, rows = new_grid(dense, most=2)
    fit, size = model_of(dense).condition(**arguments(dense, p)), 4000
    draws = fit.simulate(axes, size, seed=1, covariates=covariates, noise=dense.n % 2 == 0)
    assert draws.shape == (size, *map(len, axes))
    location, shape = dense.predict(p, cells(axes), rows, noise=dense.n % 2 == 0)
    root = np.linalg.cholesky(shape * dense.freedom / (dense.freedom - 2))
    white = np.linalg.solve(root, (draws.reshape(size, -1) - location).T)
    assert_allclose(white.mean(1), 0, atol=4.5 / size**0.5)
    assert_allclose(white @ white.T / size, np.eye(len(white)), atol=8 / size**0.5)


@pytest.fixture(scope="module")
def noisy():
    axes, y = drawn((6, 5), nugget=0.02)
    y[2, 3] = np.nan
    return kg.Model(axes, y, kernel=kg.PowerExponential(1.5), nugget="estimate").sample(
        300, chains=1, seed=1
    )


def components(posterior, count):
    chosen = ((np.arange(count) + 0.5) * posterior.sigma2.size / count).astype(int)
    return [
        posterior.model.condition(posterior.xi[0, i], nugget=posterior.nugget[0, i]) for i in chosen
    ]


def assert_mixture(mixed, parts, freedom, where):
    means = np.array([part.mean.ravel()[where] for part in parts])
    sds = np.array([part.sd.ravel()[where] for part in parts])
    assert_allclose(mixed.mean.ravel()[where], means.mean(0), rtol=1e-9, atol=1e-12)
    assert_allclose(mixed.sd.ravel()[where] ** 2, (sds**2).mean(0) + means.var(0), rtol=1e-8)
    student = stats.t(freedom, means, sds * np.sqrt(1 - 2 / freedom))
    tail = (1 - mixed.level) / 2
    assert_allclose(student.cdf(mixed.lower.ravel()[where]).mean(0), tail, rtol=1e-6)
    assert_allclose(student.sf(mixed.upper.ravel()[where]).mean(0), tail, rtol=1e-6)


@pytest.mark.parametrize("level", [0.2, 0.95, 1 - 1e-7])
@pytest.mark.parametrize("size", [4, 450], ids=["stored", "streamed"])
def test_posterior_predicts_the_mixture_with_its_own_quantiles(noisy, size, level):
    grid = [np.linspace(-0.5, 1.5, size)] * 2
    mixed = noisy.predict(grid, draws=20, level=level)
    assert mixed.draws == 20
    parts = [fit.predict(grid) for fit in components(noisy, 20)]
    assert_mixture(mixed, parts, 28, slice(None, None, size // 4))


def test_posterior_leaves_out_as_a_mixture(noisy):
    parts = [fit.leave_one_out("x1") for fit in components(noisy, 15)]
    mixed = noisy.leave_one_out("x1", draws=15)
    assert_mixture(mixed, parts, 28 - 6, slice(0, None, 5))
    assert_mixture(mixed, parts, 28 - 5, slice(3, None, 5))


def test_posterior_simulation_follows_the_mixture_on_any_threads(noisy):
    grid = [[0.3, 1.2], [0.55]]
    draws, mixed = noisy.simulate(grid, 20000, seed=2), noisy.predict(grid)
    assert_allclose((draws < mixed.lower).mean(0), 0.025, atol=0.005)
    assert_allclose((draws > mixed.upper).mean(0), 0.025, atol=0.005)
    assert_array_equal(draws, noisy.simulate(grid, 20000, seed=2, threads=1))


@pytest.mark.parametrize("count", [4, 5, 30, 700, 90000])
@pytest.mark.parametrize("level", [0.01, 0.95, 1 - 1e-12])
def test_student_quantiles_at_any_freedom(count, level):
    axes, y = drawn((300, 300) if count > 1000 else (count,), alpha=1)
    result = (
        kg.Model(axes, y, kernel=kg.Matern(0.5))
        .condition([2] * y.ndim)
        .predict([[2.0]] * y.ndim, level=level)
    )
    reach = ((result.upper - result.mean) / result.sd).item() / np.sqrt(1 - 2 / (count - 1))
    tail = (1 - level) / 2
    exact = optimize.brentq(lambda z: stats.t.sf(z, count - 1) / tail - 1, 0, 1e6, xtol=1e-14)
    assert reach == pytest.approx(exact, rel=1e-8)


def test_large_grids_and_point_sets_agree_across_their_tiles():
    axes, y = drawn((5, 4, 3))
    fit = kg.Model(axes, y, mean="linear").condition([2, 3, 4])
    grid = [np.linspace(0, 1, size) for size in (3, 190, 201)]
    points = np.stack(np.meshgrid(*grid, indexing="ij"), -1).reshape(-1, 3)
    on_grid, at_points = fit.predict(grid), fit.predict_points(points)
    assert_allclose(on_grid.mean.ravel(), at_points.mean, atol=1e-12)
    assert_allclose(on_grid.sd.ravel(), at_points.sd, atol=1e-7)


@pytest.mark.parametrize("nugget", [0.0, 0.05])
def test_intervals_cover_data_drawn_from_the_model(nugget):
    hits = []
    for seed in range(120):
        axes, y = drawn((23, 13), seed, nugget=nugget)
        known = y[::2, :12].copy()
        known[1, 2] = np.nan
        model = kg.Model(
            [axes[0][::2], axes[1][:12]],
            known,
            kernel=kg.PowerExponential(1.5),
            nugget="estimate" if nugget else 0,
        )
        result = model.sample(100, chains=1, warmup=100, method="marginal", seed=seed).predict(
            [axes[0][1::2], axes[1]], noise=True, draws=20
        )
        hits.append(np.mean((result.lower < y[1::2]) & (y[1::2] < result.upper)))
    assert np.mean(hits) == pytest.approx(0.95, abs=0.015)


@pytest.mark.parametrize("offset", [0, 1e-9])
def test_the_data_come_back_at_the_nodes(offset):
    model = kg.Model([A, B], smooth())
    for result in (model.fit(), model.sample(seed=1)):
        prediction = result.predict([A + offset, B])
        for values in (prediction.mean, prediction.lower, prediction.upper):
            assert_allclose(values, smooth(), atol=1e-6)
        assert ((prediction.sd >= 0) & (prediction.sd < 1e-6)).all()
        assert_allclose(result.simulate([A + offset, B], 3, seed=1) - smooth(), 0, atol=1e-5)


@pytest.mark.parametrize(
    ("kernel", "limit"), [(kg.PowerExponential(1.9), 1950), (kg.Matern(2.5), 1700)]
)
@pytest.mark.filterwarnings("ignore::krongp.JitterWarning")
def test_engine_held_out_error(kernel, limit):
    engine = kg.datasets.engine()
    kept = [sorted({*range(0, size, 2), size - 1}) for size in engine.y.shape]
    axes = [levels[rows] for levels, rows in zip(engine.axes.values(), kept, strict=True)]
    posterior = kg.Model(axes, engine.y[np.ix_(*kept)], kernel=kernel).sample(seed=1)
    errors = posterior.predict(list(engine.axes.values())).mean - engine.y
    errors[np.ix_(*kept)] = np.nan
    assert np.sqrt(np.nanmean(errors**2)) < limit
