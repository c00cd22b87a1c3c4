"""Masks that repeat along other factors, against the dense reference."""

import numpy as np
import pytest

import krongp as kg
from references.dense import Dense, cells
from references.field import Field
from references.problems import PRIORS

# The grid, and the axes along which its mask repeats.
LAYOUTS = [
    ((10, 7, 8), (0,)),
    ((7, 8, 10), (2,)),
    ((7, 10, 8), (1,)),
    ((4, 5, 4, 7), (0, 2)),
    ((25, 22), (1,)),
]


def masked(shape, along, rng):
    """Over 200 cells are missing, from which on the repetition is used."""
    pattern = [1 if k in along else n for k, n in enumerate(shape)]
    land = rng.permutation(np.prod(pattern)).reshape(pattern) < 0.45 * np.prod(pattern)
    return np.where(land, np.nan, rng.standard_normal(shape))


def problem(layout, seed):
    rng = np.random.default_rng([seed, LAYOUTS.index(layout)])
    y = masked(*layout, rng)
    options = {"nugget": [0.0, "estimate", 0.2][seed % 3], "prior": PRIORS[seed % 4 % 3]}
    options |= {"covariates": rng.standard_normal((*y.shape, 1))} if seed % 2 else {}
    if seed % 6 == 4:
        options["weights"] = rng.uniform(0.5, 2, y.shape[-1])
    field = seed >= 6 and y.ndim < 4
    axes = [np.arange(n) + (0 if field else rng.uniform(-0.3, 0.3, n)) for n in y.shape]
    if not field and seed % 4 < 2:
        axes[layout[1][0]] = rng.uniform(0, 4, (y.shape[layout[1][0]], 2))
    count = cells(axes).shape[1]
    kernel = kg.MaternField(1) if field else kg.Matern(1.5)
    model = kg.Model(axes, y, kernel=kernel, mean="linear", **options)
    dense = (Field if field else Dense)(
        axes, y, [kernel] * y.ndim, np.eye(count + 1, count, -1, dtype=int), **options
    )
    point = {
        "xi": rng.uniform(0.7, 1.4, count),
        "nugget": 0.1 if dense.nugget == "estimate" else None,
    }
    return model, dense, point, np.append(point["xi"], [0.1] * (dense.nugget == "estimate"))


@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
@pytest.mark.parametrize("seed", range(8))
def test_densities_and_predictions_are_those_of_the_dense_reference(layout, seed):
    model, dense, point, p = problem(layout, seed)
    assert model.log_marginal_likelihood(**point) == pytest.approx(
        dense.log_marginal_likelihood(p), abs=1e-7
    )
    assert model.log_prior(**point) == pytest.approx(dense.log_prior(p), abs=1e-7)
    inverse, gram, theta, squares = dense.gls(p)
    pull, projection = (
        inverse @ (dense.values - dense.X @ theta),
        inverse - inverse @ dense.X @ np.linalg.solve(gram, dense.X.T @ inverse),
    )
    slopes = [
        (dense.freedom / squares * pull @ each @ pull - np.sum(projection * each)) / 2
        for each in dense.slopes(p)
    ]
    np.testing.assert_allclose(
        model.log_marginal_likelihood_gradient(**point), slopes, rtol=1e-6, atol=1e-6
    )

    fit, new = (
        model.condition(**point),
        [np.concatenate([axis[:2], axis[1:3] + 0.2]) for axis in dense.axes],
    )
    assert fit.missing == "exact"
    extra = None if dense.covariates is None else np.ones((*map(len, new), 1))
    rows = None if extra is None else extra.reshape(-1, 1)
    location, shape = dense.predict(p, cells(new), rows)
    for each in (
        fit.predict(new, covariates=extra),
        fit.predict_points(cells(new), covariates=rows),
    ):
        np.testing.assert_allclose(each.mean.ravel(), location, atol=1e-7)
        np.testing.assert_allclose(
            each.sd.ravel() ** 2, np.diag(shape) * dense.freedom / (dense.freedom - 2), atol=1e-7
        )

    left_out, seen = fit.leave_one_out(), ~np.isnan(dense.y)
    np.testing.assert_allclose(
        left_out.mean[seen], dense.values - pull / np.diag(projection), atol=1e-7
    )
    left = (squares - pull**2 / np.diag(projection)) / (dense.freedom - 3)
    np.testing.assert_allclose(left_out.sd[seen] ** 2, left / np.diag(projection), rtol=1e-7)
    if dense.weights is None:
        whole = fit.predict(noise=True)
        np.testing.assert_allclose(left_out.mean[~seen], whole.mean[~seen], atol=1e-7)
        np.testing.assert_allclose(left_out.sd[~seen], whole.sd[~seen], rtol=1e-7)


def coast(months, nugget, kernel):
    """Months by a map with over 4,000 cells of land in all; and with the sea as one factor."""
    axes = [np.arange(months * 1.0), np.arange(12.0), np.arange(14.0)]
    sea = np.hypot(*np.meshgrid(*axes[1:], indexing="ij")) > 9
    y = kg.simulate(axes, kernel=kernel, xi=[0.5, 0.3, 0.4], sigma2=1, nugget=nugget, seed=1)
    return axes, np.where(sea, y, np.nan), [axes[0], cells(axes[1:])[sea.ravel()]], y[:, sea]


@pytest.mark.parametrize("nugget", [0.0, "estimate"])
@pytest.mark.parametrize(
    ("months", "kernel"), [(60, kg.PowerExponential()), (220, kg.Matern(1.5))], ids=repr
)
def test_beyond_the_limit_it_is_the_model_of_the_sea_alone(months, kernel, nugget):
    axes, y, points, values = coast(months, 0.05 * bool(nugget), kernel)
    assert np.isnan(y).sum() > 4000
    options = {"kernel": kernel, "nugget": nugget}
    model, sea = kg.Model(axes, y, **options), kg.Model(points, values, **options)
    fit, expected = model.fit("posterior"), sea.fit("posterior")
    assert (fit.missing, fit.complete_prior) == ("exact", False)
    np.testing.assert_allclose(fit.xi, expected.xi, rtol=1e-5)
    point = {"xi": fit.xi, "nugget": fit.nugget}
    assert model.log_posterior(**point) == pytest.approx(sea.log_posterior(**point), abs=1e-6)
    new = np.random.default_rng(1).uniform(0, 11, (20, 3))
    np.testing.assert_allclose(
        fit.predict_points(new).sd, expected.predict_points(new).sd, rtol=1e-4
    )
    assert fit.check().passed
    with pytest.raises(ValueError, match="leave out single cells"):
        fit.leave_one_out(0)


def test_a_recursion_whitens_a_long_axis_of_copies():
    axes, y, points, values = coast(4100, 0, kg.Matern(1.5))
    model, sea = (kg.Model(*data, kernel=kg.Matern(1.5)) for data in ((axes, y), (points, values)))
    xi = [0.5, 0.3, 0.4]
    assert model.log_posterior(xi) == pytest.approx(sea.log_posterior(xi), abs=1e-5)
    new = np.random.default_rng(1).uniform(0, 11, (20, 3))
    np.testing.assert_allclose(
        *(each.condition(xi).predict_points(new).sd for each in (model, sea)), rtol=1e-6
    )


@pytest.mark.parametrize("nugget", [0.0, "estimate"])
def test_outputs_are_sampled_as_on_the_sea_alone(nugget):
    axes, y, points, values = coast(60, 0.05 * bool(nugget), kg.Matern(1.5))
    both = [np.stack([each, 5 * each[::-1] + 2], -1) for each in (y, values)]
    masked, sea = (
        kg.Model([*own, kg.Outputs(["a", "b"])], data, kernel=kg.Matern(1.5), nugget=nugget).sample(
            100, seed=1, method="surface"
        )
        for own, data in zip((axes, points), both, strict=True)
    )
    assert "cells, handled exactly; the prior is that of the observed cells" in str(masked)
    for name in ("xi", "sigma2"):
        ours, theirs = getattr(masked, name), getattr(sea, name)
        assert np.all(np.abs(ours.mean((0, 1)) - theirs.mean((0, 1))) < 0.3 * theirs.std((0, 1)))


def test_a_dear_prior_gives_way_to_the_complete_grids_and_says_so(tmp_path):
    axes = [np.arange(150.0), np.arange(24.0), np.arange(30.0)]
    y = kg.simulate(axes, kernel=kg.Matern(0.5), xi=[0.5, 0.3, 0.4], sigma2=1, nugget=0.1, seed=1)
    whole = kg.Model(axes, y, kernel=kg.Matern(0.5), nugget="estimate")
    y[:, :8, :10] = np.nan
    model = kg.Model(axes, y, kernel=kg.Matern(0.5), nugget="estimate")
    chain = model.chain(1, warmup=0)
    assert chain.complete_prior and "the prior is that of the complete grid" in repr(chain)
    chain.save(tmp_path / "chain")
    np.testing.assert_array_equal(kg.load(tmp_path / "chain").step(2).xi, chain.step(2).xi)
    posterior = model.sample(10, chains=1, warmup=0, method="marginal", seed=1)
    point = {"xi": posterior.xi[0, -1], "nugget": posterior.nugget[0, -1]}
    expected = model.log_marginal_likelihood(**point) + whole.log_prior(**point)
    assert posterior.log_posterior[0, -1] == pytest.approx(expected, abs=1e-6)
    posterior.save(tmp_path / "posterior")
    assert kg.load(tmp_path / "posterior").complete_prior
