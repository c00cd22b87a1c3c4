"""The samplers and the host-driven chain, against quadrature."""

import copy
import functools
import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import krongp as kg
from references.dense import Dense
from references.problems import PRIORS, calibrated, drawn, model_of
from references.quadrature import Quadrature

METHODS = ["gibbs", "marginal", "surface", "hamiltonian"]
MAX_Z = 4.2
DRAWS = {"gibbs": 120_000, "marginal": 20_000, "surface": 10_000, "hamiltonian": 5000}


@functools.cache
def small(prior, seed=0):
    """Twenty points and two mean terms: a skewed posterior in which the prior matters."""
    axes, y = drawn((5, 4), seed)
    dense = Dense(
        axes,
        y,
        [kg.PowerExponential(1.5), kg.PowerExponential(1.2, rate=True)],
        np.array([[0, 0], [1, 1]]),
        prior,
    )
    dense = calibrated(dense, model_of(dense))
    return dense, Quadrature(dense, [np.linspace(-5, 6, 56), np.linspace(-7, 7, 57)])


def worst_z(exact, posterior):
    parameters = posterior.xi
    if posterior.model.nugget == "estimate":
        parameters = np.dstack([parameters, posterior.nugget])
    return exact.worst_z(parameters, posterior.sigma2, posterior.theta)


@pytest.mark.parametrize("prior", PRIORS)
def test_every_sampler_matches_quadrature(prior):
    dense, exact = small(prior)
    for method in METHODS:
        posterior = model_of(dense).sample(DRAWS[method], method=method, seed=1)
        assert posterior.method == method
        assert worst_z(exact, posterior) < MAX_Z, method
        assert posterior.log_posterior[1, 5] == pytest.approx(
            dense.log_posterior(posterior.xi[1, 5]), abs=1e-3
        )


@pytest.mark.parametrize("fault", ["jacobian", "a"])
def test_the_quadrature_check_sees_faults(fault):
    class Faulty(Dense):
        def log_prior(self, p):
            return super().log_prior(p) - (fault == "jacobian") * np.log(p).sum()

        @property
        def freedom(self):
            return self.n - (self.q if fault == "a" else 0)

    dense, exact = small("jeffreys-rule")
    wrong = Quadrature(
        Faulty(dense.axes, dense.y, dense.kernels, dense.powers, dense.prior),
        [np.linspace(-8, 4, 56), np.linspace(-12, 5, 60)],
    )
    posterior = model_of(dense).sample(DRAWS["gibbs"], method="gibbs", seed=1)
    assert worst_z(wrong, posterior) > 3 * MAX_Z


@pytest.mark.parametrize("prior", PRIORS)
def test_a_nugget_and_missing_cells_under_every_sampler(prior):
    axes = [np.linspace(0, 1, 34)]
    y = np.sin(17 * axes[0]) + 0.2 * np.random.default_rng(0).standard_normal(34)
    y[[4, 20]] = np.nan
    dense = Dense(axes, y, [kg.Matern(2.5)], np.zeros((0, 1), int), prior, "estimate")
    dense = calibrated(dense, model_of(dense))
    exact = Quadrature(dense, [np.linspace(-2, 5, 47), np.linspace(-20, 3, 58)])
    for method, draws in [
        ("gibbs", 16_000),
        ("marginal", 3000),
        ("surface", 3000),
        ("hamiltonian", 1500),
    ]:
        posterior = model_of(dense).sample(draws, method=method, seed=1)
        assert worst_z(exact, posterior) < MAX_Z, method


def test_the_surface_with_a_prior_on_a_coarser_grid():
    """Over 50 missing cells put the prior on its own nodes; the exact density is the check."""
    axes, y = drawn((22, 18))
    y.flat[np.random.default_rng(0).choice(y.size, 60, replace=False)] = np.nan
    dense = Dense(axes, y, [kg.PowerExponential(1.5)] * 2, np.zeros((1, 2), int))
    posterior = model_of(dense).sample(seed=1)
    assert posterior.method == "surface"
    assert_allclose(
        posterior.log_posterior[0, :5],
        [dense.log_posterior(p) for p in posterior.xi[0, :5]],
        atol=1e-3,
    )


@pytest.mark.parametrize("shape", [(200,), (40, 31), (9, 8, 15), (6, 5, 7, 6)])
def test_the_surface_reports_an_honest_error(shape):
    axes, kernel = [np.arange(size) for size in shape], kg.PowerExponential(1.5)
    y = kg.simulate(axes, kernel=kernel, xi=[0.4] * len(shape), sigma2=1, seed=1)
    model = kg.Model(axes, y, kernel=kernel, mean="linear")
    posterior = model.sample(300, chains=1, method="surface", seed=1)
    gaps = posterior.log_posterior[0] - [model.log_posterior(xi) for xi in posterior.xi[0]]
    assert posterior.surface_outside <= 1e-6
    assert np.abs(gaps).max() <= min(1e-3, 3 * posterior.surface_error)


def test_the_surface_declines_a_prior_with_kinks():
    axes, y = drawn((6, 5))
    dense = Dense(axes, y, [kg.Spherical()] * 2, np.zeros((1, 2), int))
    with pytest.warns(kg.AccuracyWarning, match="surface sampler declined"):
        forced = model_of(dense).sample(method="surface", seed=1)
    automatic = model_of(dense).sample(3000, seed=1)
    assert forced.method == automatic.method == "marginal"
    assert automatic.surface_declined and automatic.surface_error is None
    assert (
        worst_z(
            Quadrature(dense, [np.linspace(-5, 1.58, 60), np.linspace(-5, 1.37, 60)]), automatic
        )
        < MAX_Z
    )


def test_many_parameters_use_the_marginal_sampler():
    rng = np.random.default_rng(0)
    axes = [rng.random((25, 4)), np.linspace(0, 1, 12)]
    model = kg.Model(
        axes, kg.simulate(axes, kernel=kg.PowerExponential(), xi=[1, 2, 1, 2, 3], sigma2=1, seed=1)
    )
    posterior = model.sample(seed=1)
    assert posterior.method == "marginal"
    assert (
        min(row["ess_bulk"] for row in posterior.summary().values()) > 0.15 * posterior.evaluations
    )
    with pytest.raises(ValueError, match="up to 4 parameters"):
        model.sample(method="surface")


def test_gibbs_accepts_as_step_3_says():
    """The rate of a t proposal with scale c^2 V^-1, from dense likelihoods at the draws."""
    dense, _ = small("reference")
    model, rng = model_of(dense), np.random.default_rng(0)
    run = model.sample(40_000, chains=1, method="gibbs", df=3, scale=1.7, seed=1)
    estimate = np.append(1, model.fit().xi)
    information = dense.information(estimate[1:], True) * np.outer(estimate, estimate) / 2
    shape = 1.7**2 * np.linalg.inv(information)[1:, 1:]
    chances = []
    for i in range(0, 40_000, 20):
        old = run.xi[0, i]
        new = old * np.exp(
            np.clip(stats.multivariate_t.rvs(shape=shape, df=3, random_state=rng), -4, 3)
        )
        with np.errstate(all="ignore"):
            before, after = (
                dense.log_likelihood(run.theta[0, i], run.sigma2[0, i], p)
                + dense.log_prior(p)
                + np.log(p).sum()
                for p in (old, new)
            )
        chances.append(np.exp(min(0, after - before)))
    assert run.acceptance_rate == pytest.approx(np.mean(chances), abs=4 * stats.sem(chances))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("shape", "nugget"), [((19, 9), 0), ((16, 6), 0.1), ((230, 460), 0)])
@pytest.mark.filterwarnings("ignore::krongp.ConvergenceWarning")
def test_a_seed_gives_the_same_draws_on_any_threads(method, shape, nugget):
    axes, y = drawn(shape)
    runs = [
        kg.Model(axes, y, kernel=kg.PowerExponential(1.5), nugget=nugget).sample(
            20, chains=3, warmup=20, method=method, seed=seed, threads=threads
        )
        for seed, threads in [(5, 1), (5, 4), (6, 2)]
    ]
    for name in ("xi", "sigma2", "theta"):
        assert_array_equal(getattr(runs[0], name), getattr(runs[1], name))
    assert len({tuple(chain) for run in runs[1:] for chain in run.sigma2}) == 6


def test_poor_convergence_is_reported():
    model = kg.Model(*drawn((60, 60)), kernel=kg.PowerExponential(1.5))
    with pytest.warns(kg.ConvergenceWarning, match="more draws"):
        model.sample(200, method="gibbs", seed=1)


def test_a_chain_that_presses_against_the_edge_is_reported():
    a = np.linspace(0, 1, 25)
    model = kg.Model([a], np.sin(3 * a), kernel=kg.PowerExponential(2), jitter=0)
    with pytest.warns(kg.KrongpWarning) as caught:
        posterior = model.sample(chains=1, seed=1)
    assert posterior.failed > 0
    assert all("jitter" in str(warning.message) for warning in caught)


def test_the_summary_agrees_with_its_draws():
    posterior = kg.Model(
        dict(zip("vt", drawn((8, 7))[0], strict=True)), drawn((8, 7))[1] * 1e-20, mean=["v*t"]
    ).sample(seed=1)
    summary = posterior.summary(0.8)
    assert list(summary) == ["xi[v]", "xi[t]", "sigma2", "theta[v*t]"]
    row = summary["sigma2"]
    expected = [
        posterior.sigma2.mean(),
        posterior.sigma2.std(ddof=1),
        *np.quantile(posterior.sigma2, [0.1, 0.9]),
    ]
    assert_allclose([row[key] for key in ("mean", "sd", "lower", "upper")], expected)
    assert 3000 < row["ess_tail"] != 4000 and row["r_hat"] < 1.01
    assert str(summary).splitlines()[1].split() == [
        "mean",
        "sd",
        "10%",
        "90%",
        "ess_bulk",
        "ess_tail",
        "r_hat",
    ]


def test_the_driven_chain_follows_its_new_data():
    first, _ = small("reference")
    second, exact = small("reference", seed=4)
    chain = model_of(first).chain(seed=1)
    chain.step(50, y=second.y)
    xi, sigma2, theta = (
        np.array(values)[None]
        for values in zip(*(chain.step() for _ in range(25_000)), strict=True)
    )
    assert exact.worst_z(xi, sigma2, theta) < MAX_Z


@pytest.mark.parametrize("nugget", [0.0, "estimate"])
def test_the_driven_chain_resumes_with_identical_draws(nugget, tmp_path):
    dense = replace(small("empirical-bayes")[0], nugget=nugget)
    chain = model_of(dense).chain(seed=1)
    chain.step(3, y=dense.y[::-1])
    chain.save(tmp_path / "chain.npz")
    others = [
        kg.load(tmp_path / "chain.npz"),
        copy.deepcopy(chain),
        pickle.loads(pickle.dumps(chain)),
    ]
    with pytest.raises(ValueError, match="other missing cells"):
        chain.step(y=np.where(dense.y == dense.y.max(), np.nan, dense.y))
    expected = [chain.step() for _ in range(30)][-1]
    for other in others:
        draw = other.step(30)
        assert_array_equal(np.hstack([*draw, draw.nugget]), np.hstack([*expected, expected.nugget]))
