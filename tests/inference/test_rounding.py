"""At any conditioning a density is right, or its warning says how wrong it may be."""

from dataclasses import replace

import numpy as np
import pytest

import krongp as kg
from references.dense import Dense
from references.exact import Case, any_conditioning, outcomes

TRUSTED = 1e-3
LINE = np.linspace(0, 1, 12)[:, None]


def assert_honest(rows):
    for name, error, figure in rows:
        assert error <= TRUSTED if figure is None else figure >= error / 10, (name, error, figure)


@pytest.mark.parametrize("seed", range(6))
def test_the_exact_reference_agrees_with_the_dense_one(seed):
    rng = np.random.default_rng(seed)
    axes, y = [rng.random((5, 2)), rng.random((4, 1))], rng.standard_normal((5, 4))
    y[1, 2] = np.nan
    kernel = [kg.Matern(1.5), kg.PowerExponential(1.2), kg.RationalQuadratic(2)][seed % 3]
    prior = ["reference", "jeffreys-rule"][seed % 2]
    extra = rng.standard_normal((5, 4))
    case = Case(axes, y, kernel, np.array([2, 3, 4]), "linear", prior, 0.1, True, 0.01, extra)
    powers = np.eye(4, 3, -1, dtype=int)
    dense = Dense(axes, y, [kernel] * 2, powers, prior, "estimate", 0.01, extra[..., None])
    p = [2, 3, 4, 0.1]
    assert case.densities() == pytest.approx((dense.log_prior(p), dense.log_marginal_likelihood(p)))


@pytest.mark.parametrize("first", [0, 60, 120])
def test_densities_are_right_or_say_how_wrong_at_any_conditioning(first):
    rows = [row for seed in range(first, first + 60) for row in outcomes(any_conditioning(seed))]
    assert_honest(rows)
    wrong = [figure for _, error, figure in rows if error > TRUSTED]
    accurate = [figure for _, error, figure in rows if error < TRUSTED / 10]
    assert len(wrong) >= 10 and len(accurate) >= 100, "the cases are too easy or too hard"
    assert sum(figure is not None for figure in accurate) < 0.05 * len(accurate)


@pytest.mark.parametrize("hole", [False, True])
@pytest.mark.parametrize(
    ("kernel", "xi", "tau"),
    [
        (kg.PowerExponential(1.9), 1e-4, 0),
        (kg.PowerExponential(1.9), 1e-4, 1e-11),
        (kg.PowerExponential(2), 1e-4, 1e-9),
        (kg.PowerExponential(1), 1e-8, 1e-9),
        (kg.RationalQuadratic(0.7), 1e-4, 1e-9),
        (kg.Spherical(), 1e-3, 1e-4),
        *[(kg.Matern(alpha), 1e-4, 1e-9) for alpha in (0.9, 1, 1 + 1e-7, 1.5, 2, 2.5, 3.004, 7.2)],
        (kg.Matern(0.3), 1e-4, 0),
    ],
    ids=repr,
)
def test_the_reference_prior_keeps_its_digits_at_long_ranges(kernel, xi, tau, hole):
    y = np.where(hole & (LINE[:, 0] == LINE[4]), np.nan, np.sin(5 * LINE[:, 0]))
    case = Case([LINE], y, kernel, np.array([xi]), tau=tau, estimated=tau > 0)
    assert case.model().log_prior([xi], nugget=tau) == pytest.approx(case.densities()[0], abs=1e-4)


def test_so_does_that_of_a_grid_and_of_several_columns():
    rng = np.random.default_rng(0)
    grid = [LINE[::2], rng.random((5, 1))]
    for axes, shape in [(grid, (6, 5)), ([rng.random((14, 2))], 14)]:
        xi = np.array([1e-4, 2e-4])
        case = Case(axes, rng.random(shape), kg.PowerExponential(), xi, tau=1e-9, estimated=True)
        value = case.model().log_prior(xi, nugget=1e-9)
        assert value == pytest.approx(case.densities()[0], abs=1e-4)


def smooth_cube(levels, factors):
    axes = [np.linspace(0, 1, levels)[:, None]] * factors
    y = np.exp(sum(np.meshgrid(*axes, indexing="ij")) / 2)
    return Case(axes, y, kg.PowerExponential(2), np.full(factors, 3.0))


@pytest.mark.parametrize(("levels", "factors"), [(7, 3), (5, 4)])
def test_the_rounding_of_smooth_data_on_many_factors_is_reported(levels, factors):
    """Each factor is well conditioned; their product is not."""
    case = smooth_cube(levels, factors)
    rows = [list(outcomes(replace(case, xi=np.full(factors, xi))))[1] for xi in (3, 1, 0.5, 0.25)]
    assert_honest(rows)
    assert rows[0][2] is None and rows[-1][1] > 0.1


def test_such_data_are_sampled_with_jitter():
    case = smooth_cube(5, 5)
    with pytest.warns(kg.JitterWarning):
        posterior = kg.Model(case.axes, case.y, kernel=case.kernel).sample(500, chains=1, seed=0)
    assert posterior.acceptance_rate > 0.3
    used = {"jitter": posterior.model.jitter, "tau": posterior.model.nugget}
    exact = replace(case, xi=posterior.xi[0, -1], **used).densities()
    assert posterior.log_posterior[0, -1] == pytest.approx(sum(exact), abs=0.01)


def test_a_prior_that_underflows_is_not_called_zero():
    with pytest.warns(kg.AccuracyWarning, match="so short that the prior underflows"):
        assert kg.Model([LINE], np.sin(5 * LINE[:, 0])).log_prior([1e3]) == -np.inf


def test_the_normal_density_warns_of_what_a_small_sigma2_magnifies():
    model = kg.Model([LINE], np.sin(50 * LINE[:, 0]))
    fit = model.condition([0.01])
    assert np.isfinite(model.log_likelihood(fit.theta, fit.sigma2, fit.xi))
    with pytest.warns(kg.AccuracyWarning, match="rounding error"):
        model.log_likelihood(fit.theta, 1e-9 * fit.sigma2, fit.xi)


@pytest.mark.parametrize("kernel", [kg.PowerExponential(1.9), kg.Matern(2.5)], ids=repr)
def test_a_noisy_straight_line_has_the_tail_that_exact_quadrature_gives(kernel):
    """Rounding in the prior would put a second mode at the far end of this ridge."""
    rng = np.random.default_rng(3)
    x = np.sort(rng.uniform(-1, 1, 10))[:, None]
    case = Case([x], x[:, 0] + 0.1 * rng.standard_normal(10), kernel, None, estimated=True)
    u, across = np.arange(-8.5, 3), np.arange(-24, 1, 1.5)  # log tau is 2 u + across.
    logs = [replace(case, xi=np.exp([a])).densities_at(np.exp(2 * a + across)) for a in u]
    mass = np.exp(np.sum(logs, 2) + 3 * u[:, None] + across).sum(1)
    draws = np.log(case.model().sample(5000, seed=1).xi)
    # Up to 0.5% may lie beyond double precision without a warning.
    assert -0.005 < (draws < -6).mean() - sum(mass[:3]) / sum(mass) < 0.001
    assert draws.mean() == pytest.approx(u @ mass / sum(mass), abs=0.05)
