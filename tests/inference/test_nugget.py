"""A nugget on factors large enough for every path of the eigensolver, against NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import krongp as kg
from references.dense import Dense
from references.problems import drawn, model_of


@pytest.mark.parametrize("bend", [1, 1.3], ids=["even", "uneven"])
@pytest.mark.parametrize(
    ("kernel", "xi", "tau"),
    [
        (kg.PowerExponential(1.5), 3, 0.05),
        (kg.PowerExponential(2), 2, 1e-4),  # Most eigenvalues are rounding.
        (kg.Matern(0.5), 900, 0.1),  # All are close to one.
        (kg.Spherical(), 60, 1e3),
    ],
    ids=repr,
)
def test_densities_on_a_long_axis(kernel, xi, tau, bend):
    axes, y = drawn((131, 3), nugget=0.1)
    powers = np.array([[0, 0], [1, 0]][: 1 + (xi == 3)])
    kernels = [kernel, kg.Matern(1.5)]
    dense = Dense([axes[0] ** bend, axes[1]], y, kernels, powers, nugget="estimate")
    model, p = model_of(dense), [xi, 2, tau]
    assert model.log_posterior(p[:2], nugget=tau) == pytest.approx(dense.log_posterior(p), abs=1e-5)
    information = dense.information(p, True)
    sizes = np.sqrt(np.outer(information.diagonal(), information.diagonal()))
    assert_allclose(model.information(p[:2], nugget=tau) / sizes, information / sizes, atol=1e-8)


def test_a_factor_large_enough_for_threads():
    rng = np.random.default_rng(0)
    axes, y = [np.sort(rng.random(450)), np.linspace(0, 1, 420)], rng.standard_normal((450, 420))
    (a, u), (b, v) = (np.linalg.eigh(np.exp(-3 * np.abs(x[:, None] - x))) for x in axes)
    values = np.outer(a, b) + 0.2
    expected = -np.sum(np.log(2 * np.pi * values) + (u.T @ y @ v) ** 2 / values) / 2
    model = kg.Model(axes, y, kernel=kg.PowerExponential(1), nugget=0.2)
    found = [model.log_likelihood([0], 1, [3, 3], threads=count) for count in (1, 3)]
    assert found[0] == found[1] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("case", ["even", "uneven", "one factor", "holes"])
def test_a_surface_with_a_nugget_reports_an_honest_error(case):
    """The nodes share eigenvectors, except among missing cells, where only some are evaluated."""
    axes, y = drawn((30, 24), nugget=0.05)
    if case == "one factor":
        axes = [np.linspace(0, 1, 300)]
        y = kg.simulate(
            axes, kernel=kg.PowerExponential(1.5), xi=[30], sigma2=1, nugget=0.3, seed=1
        )
    axes = [a ** (1.2 if case == "uneven" else 1) for a in axes]
    if case == "holes":
        y.flat[np.random.default_rng(0).choice(y.size, 70, replace=False)] = np.nan
    model = kg.Model(axes, y, kernel=kg.PowerExponential(1.5), nugget="estimate")
    posterior = model.sample(100, chains=1, method="surface", seed=1)
    points = zip(posterior.xi[0], posterior.nugget[0], strict=True)
    gaps = posterior.log_posterior[0] - [model.log_posterior(xi, nugget=tau) for xi, tau in points]
    assert posterior.method == "surface"
    assert np.abs(gaps).max() <= min(1e-3, 3 * posterior.surface_error)


def test_a_search_that_starts_on_the_filled_grid_ends_at_the_exact_maximum():
    axes, y = drawn((70, 60), nugget=0.05)
    y.flat[np.random.default_rng(0).choice(y.size, 300, replace=False)] = np.nan
    model = kg.Model(axes, y, kernel=kg.PowerExponential(1.5), nugget="estimate")
    fit = model.fit()
    u = np.log([*fit.xi, fit.nugget])
    for shift in 1e-3 * np.eye(3):
        above, below = (np.exp(u + shift), np.exp(u - shift))
        heights = [model.log_marginal_likelihood(p[:2], nugget=p[2]) for p in (above, below)]
        assert heights[0] == pytest.approx(heights[1], abs=1e-5)
