"""Separate modes and long ridges, against quadrature on the dense reference."""

import copy
import functools
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import krongp as kg
from references.dense import Dense
from references.problems import model_of

X = np.linspace(0, 1, 120)
BETWEEN = 7  # A xi in the valley.


def two_scales(ripple):
    """The ripple is signal at a short range, and noise at a long one."""
    noise = np.random.default_rng(0).standard_normal(len(X))
    y = 3 * np.sin(4 * X) + ripple * np.sin(60 * X) + 0.1 * noise
    return Dense([X], y, [kg.PowerExponential(2)], np.zeros((1, 1), int), nugget="estimate")


@functools.cache
def short_share(ripple):
    dense, xis, taus = two_scales(ripple), np.geomspace(0.3, 40, 60), np.geomspace(1e-7, 0.1, 22)
    log = [[dense.log_posterior([xi, tau]) + np.log(xi * tau) for tau in taus] for xi in xis]
    mass = np.exp(log - np.max(log)).sum(1)
    assert mass[np.searchsorted(xis, BETWEEN)] < 1e-5 * mass.max(), "the modes are not separate"
    return mass[xis > BETWEEN].sum() / mass.sum()


LIGHT, HEAVY = 0.14, 0.145


@pytest.mark.parametrize("ripple", [LIGHT, HEAVY])
@pytest.mark.parametrize("method", ["marginal", "surface", "hamiltonian"])
def test_each_mode_gets_its_share(method, ripple):
    share = short_share(ripple)
    assert 0.05 < share < 0.95
    draws = 3000 if method == "hamiltonian" else 1000  # It changes mode less often.
    posterior = model_of(two_scales(ripple)).sample(draws, chains=2, method=method, seed=1)
    assert posterior.method == method
    assert (posterior.xi > BETWEEN).mean() == pytest.approx(share, abs=0.03)


def test_the_driven_chain_gives_each_mode_its_share_and_resumes(tmp_path):
    chain = model_of(two_scales(LIGHT)).chain(seed=1)
    chain.step(20, y=two_scales(HEAVY).y)
    short = [chain.step().xi[0] > BETWEEN for _ in range(1500)]
    assert np.mean(short) == pytest.approx(short_share(HEAVY), abs=0.05)
    chain.save(tmp_path / "chain.npz")
    others = [kg.load(tmp_path / "chain.npz"), copy.deepcopy(chain)]
    expected = [chain.step().xi for _ in range(30)]
    for other in others:
        assert_array_equal([other.step().xi for _ in range(30)], expected)


def test_a_chain_says_when_new_data_have_a_mode_that_it_cannot_reach():
    chain = model_of(two_scales(0)).chain(seed=1)
    with pytest.warns(kg.ConvergenceWarning, match="seldom or never reaches"):
        chain.step(500, y=two_scales(HEAVY).y)


def test_the_papers_sampler_says_that_it_stays_in_one_mode():
    with pytest.warns(kg.ConvergenceWarning, match="separate modes.*automatic method"):
        model_of(two_scales(HEAVY)).sample(chains=1, method="gibbs", seed=1)


def test_modes_of_one_height_are_both_kept():
    """y is symmetric, and either axis may take its own effects and leave the other's as noise."""
    a, rng = np.linspace(0, 1, 12), np.random.default_rng(0)
    y = rng.standard_normal((12, 1)) * (-1) ** np.arange(12)[:, None]
    y = y + 0.3 * rng.standard_normal((12, 12))
    model = kg.Model([a, a], y + y.T, kernel=kg.PowerExponential(2), nugget=0.5)
    xi = model.sample(seed=1).xi
    ratio = np.log(xi[..., 0] / xi[..., 1])
    assert (np.abs(ratio) < 0.2).mean() < 0.01
    assert (ratio > 0).mean() == pytest.approx(0.5, abs=0.04)


def test_the_highest_mode_of_a_rugged_posterior_is_sampled():
    """A climb from a random start reaches it about one time in ten."""
    engine = kg.datasets.engine()
    model = kg.Model(engine.axes, engine.y, kernel=kg.Matern(2.5), jitter=1e-9)
    assert model.log_posterior([3.4, 4.1, 0.024]) + 400 < model.log_posterior([0.13, 4.2, 0.03])
    assert model.sample(seed=1).log_posterior.mean() > model.log_posterior([0.13, 4.2, 0.03]) - 5


@pytest.mark.parametrize("seed", range(4))
def test_chains_converge_along_the_ridge_of_noisy_additive_data(seed):
    a, b = np.linspace(0, 1, 15), np.linspace(0, 1, 12)
    noise = np.random.default_rng(seed).standard_normal((15, 12))
    model = kg.Model([a, b], np.sin(6 * a)[:, None] + np.exp(b) + 0.05 * noise, nugget="estimate")
    rows = model.sample(seed=seed).summary().values()
    assert max(row["r_hat"] for row in rows) < 1.01 and min(row["ess_bulk"] for row in rows) > 800


def test_a_mixture_proposal_leaves_a_curved_posterior_exact():
    a, b = np.linspace(0, 1, 7), np.linspace(0, 1, 5)
    y = np.sin(6 * a)[:, None] + np.exp(b) + 0.05 * np.random.default_rng(1).standard_normal((7, 5))
    dense = Dense([a, b], y, [kg.PowerExponential(1)] * 2, np.zeros((1, 2), int), "jointly-robust")
    dense = replace(dense, nugget="estimate")
    grid = np.stack(np.meshgrid(*[np.arange(-12, 3, 0.7)] * 2, np.arange(-20, 0, 0.9)), -1)
    grid = grid.reshape(-1, 3)
    log = np.array([dense.log_posterior(np.exp(u)) for u in grid]) + grid.sum(1)
    weights = np.exp(log - log.max())
    posterior = model_of(dense).sample(4000, method="marginal", seed=1)
    draws = np.log(np.dstack([posterior.xi, posterior.nugget])).reshape(-1, 3)
    assert draws.mean(0) == pytest.approx(weights @ grid / weights.sum(), abs=0.06)
