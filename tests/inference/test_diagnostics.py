"""gradient(), sobol() and check() of fits and posteriors."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy import integrate, stats

import krongp as kg
from references.problems import A, B, arguments, model_of, problems, smooth
from references.simulators import ISHIGAMI_FIRST, ISHIGAMI_TOTAL, TIMES, ishigami, latin, oscillator

BOX = [(-np.pi, np.pi)] * 3


@settings(max_examples=max(80, settings().max_examples // 2))
@given(problems(["reference"]))
def test_the_gradient_is_that_of_the_dense_mean(problem):
    dense, p, tolerance = problem
    rng = np.random.default_rng(1)
    points = rng.random((2, dense.points.shape[1]))
    extra, step = None if dense.covariates is None else np.ones((2, 2)), 1e-6
    found = model_of(dense).condition(**arguments(dense, p)).gradient(points)
    for c, shift in enumerate(step * np.eye(points.shape[1])):
        above, below = (dense.predict(p, points + sign * shift, extra)[0] for sign in (1, -1))
        assert_allclose(
            found[:, c], (above - below) / (2 * step), rtol=1e-4, atol=1e-5 + tolerance / step
        )


def test_the_gradient_of_a_posterior_with_outputs_is_that_of_its_mean():
    X = latin(25, 3)
    model = kg.Model(
        [X, kg.Outputs(TIMES)],
        oscillator(X),
        kernel=kg.Matern(1.5),
        nugget=1e-4,
        weights=1 + X[:, :1],
    )
    posterior, points = model.sample(300, seed=1), latin(4, 3, 1)
    found = posterior.gradient(points, draws=5)
    assert found.shape == (4, 25, 3)
    for c, shift in enumerate(1e-5 * np.eye(3)):
        above, below = (posterior.predict_points(points + s * shift, draws=5).mean for s in (1, -1))
        assert_allclose(found[..., c], (above - below) / 2e-5, atol=1e-5)


def ishigami_fit(runs, seed=0):
    X = np.pi * (2 * latin(runs, 3, seed) - 1)
    return kg.Model([X], ishigami(X), kernel=kg.Matern(2.5), nugget=1e-8).fit("posterior")


def test_ishigamis_indices_are_found_from_scattered_runs_and_from_a_grid():
    axis = np.linspace(-np.pi, np.pi, 15)
    y = ishigami(np.stack(np.meshgrid(axis, axis, axis, indexing="ij"), -1).reshape(-1, 3))
    on_grid = kg.Model(
        [axis] * 3, y.reshape(15, 15, 15), kernel=kg.Matern(2.5), nugget=1e-8
    ).condition([0.5] * 3)
    for indices in (ishigami_fit(300).sobol(BOX), on_grid.sobol()):
        assert_allclose(indices.first, ISHIGAMI_FIRST, atol=0.015)
        assert_allclose(indices.total, ISHIGAMI_TOTAL, atol=0.015)
        assert indices.variance == pytest.approx(13.845, rel=0.03)
    assert "95% interval" in repr(indices) and indices.plot().axes
    plt.close("all")


def test_the_intervals_hold_the_truth_and_narrow_with_more_runs():
    widths = {}
    for runs in (130, 260):
        found = [ishigami_fit(runs, seed).sobol(BOX) for seed in range(4)]
        ends = np.array([np.hstack([own.first_interval, own.total_interval]) for own in found])
        truth = np.append(ISHIGAMI_FIRST, ISHIGAMI_TOTAL)
        assert ((ends[:, 0] <= truth) & (truth <= ends[:, 1])).mean() >= 0.8
        widths[runs] = np.diff(ends, axis=1).mean()
    assert widths[260] < widths[130] / 2


def test_indices_of_a_linear_function_follow_the_bounds():
    X = latin(20, 3)
    y = X @ [[1, 0], [2, 1], [0, 0]] + 1e-3 * np.sin(5 * X[:, [0, 2]])
    fit = kg.Model({("a", "b", "c"): X, "what": kg.Outputs(2)}, y, mean="linear").condition(
        [1, 1, 1]
    )
    indices = fit.sobol({"a": (0, 1), "b": (0.25, 0.5)})
    assert_allclose(indices.first, [[0.8, 0.2, 0], [0, 1, 0]], atol=0.005)
    assert_allclose(indices.total, indices.first, atol=0.005)
    assert len(indices.plot().axes) == 2
    plt.close("all")
    for bounds in ({"d": (0, 1)}, [(0, 1)], [(1, 0)] * 3, [(0, np.inf)] * 3, [(0, 1, 2)] * 3, 3):
        with pytest.raises(ValueError, match="^bounds .*; "):
            fit.sobol(bounds)


def test_a_checks_scores_are_those_of_leave_one_out():
    X = latin(40, 2)
    y = kg.simulate([X], kernel=kg.Matern(1.5), xi=[3, 3], sigma2=1, seed=1)
    fit = kg.Model([X], y, kernel=kg.Matern(1.5)).fit()
    check, found = fit.check(), fit.leave_one_out()
    assert check.passed and not check.advice and "hold" in check.verdict
    assert check.rmse == pytest.approx(np.sqrt(np.mean((found.mean - y) ** 2)))
    assert check.relative_rmse == pytest.approx(check.rmse / y.std())
    assert check.coverage == np.mean((found.lower <= y) & (y <= found.upper))
    t = np.linspace(0, 10, 4001)[:, None]
    below, above = (
        stats.norm.cdf(y - t, found.mean, found.sd),
        stats.norm.sf(y + t, found.mean, found.sd),
    )
    assert check.crps == pytest.approx(
        integrate.trapezoid(below**2 + above**2, t, axis=0).mean(), rel=1e-3
    )


def test_a_check_flags_one_variance_for_growing_curves_and_passes_outputs():
    X = latin(40, 3)
    y = np.sin(4 * X[:, :1] + X[:, 1:2] * TIMES + 3 * X[:, 2:]) * TIMES**2
    with pytest.warns(kg.DataWarning, match="differ widely"):
        shared = kg.Model({"run": X, "time": TIMES}, y, kernel=kg.Matern(1.5)).fit().check()
    assert not shared.passed and "does not suit the levels of time" in shared.verdict
    assert "Outputs" in shared.advice and "emulate" in repr(shared)
    apart = kg.Model({"run": X, "time": kg.Outputs(TIMES)}, y, kernel=kg.Matern(1.5)).fit().check()
    assert apart.passed and apart.coverage > 0.9
    assert [len(check.plot().axes) for check in (shared, apart)] == [3, 3]
    plt.close("all")


def test_a_check_flags_a_model_of_noise():
    x, rng = np.linspace(0, 1, 60), np.random.default_rng(0)
    noise = kg.Model([x], rng.standard_normal(60), nugget=100).condition([1]).check()
    assert not noise.passed and "explains little" in noise.verdict
    assert "each level of x" in repr(kg.Model([A, B], smooth()).condition([1, 1]).check())
