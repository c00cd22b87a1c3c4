"""Many parameters: the Hamiltonian sampler, the choice of it, and the searches.

test_sampling.py and test_modes.py hold it to quadrature.
"""

import copy
import json
from pathlib import Path

import numpy as np
import pytest
from arviz_stats.base import array_stats
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

import krongp as kg
from references.dense import Dense
from references.problems import drawn, model_of

FIXTURES = Path(__file__).parents[1] / "fixtures"
MAX_Z = 4.2


def runs(count=30, inputs=6, seed=0, noise=0.05):
    """Only the first three inputs matter."""
    rng = np.random.default_rng(seed)
    x = rng.random((count, inputs))
    return x, np.sin(4 * x[:, 0]) + x[:, 1] * x[:, 2] + noise * rng.standard_normal(count)


def columns(posterior):
    return np.log([draws for name, draws in posterior.parameters.items() if "theta" not in name])


def worst_z(first, second):
    """The largest gap between two runs' distribution functions, in standard errors."""
    worst = 0
    for a, b in zip(first, second, strict=True):
        for level in (0.05, 0.5, 0.95):
            cut = np.quantile(a, level)
            sizes = [array_stats.ess(1.0 * (each < cut), method="mean") for each in (a, b)]
            assert min(sizes) > 300, "too few effective draws for a sharp test"
            error = np.sqrt(level * (1 - level) * sum(1 / size for size in sizes))
            worst = max(worst, abs((b < cut).mean() - level) / error)
    return worst


@pytest.mark.parametrize("prior", ["reference", "jointly-robust", "empirical-bayes"])
def test_it_agrees_with_the_marginal_sampler_on_inputs_that_do_not_matter(prior):
    x, y = runs(inputs=5)
    prior = kg.EmpiricalBayes(10) if prior == "empirical-bayes" else prior
    y = y + 0.2 * np.sin(2 * x[:, 3] + 2 * x[:, 4]) * isinstance(prior, kg.EmpiricalBayes)
    model = kg.Model([x], y, nugget="estimate", prior=prior)
    ours = model.sample(2000, method="hamiltonian", seed=1)
    theirs = model.sample(12_000, method="marginal", seed=1)
    assert (ours.method, theirs.divergences) == ("hamiltonian", 0)
    assert worst_z(columns(ours), columns(theirs)) < MAX_Z


@pytest.mark.filterwarnings("ignore::krongp.ConvergenceWarning")
def test_a_poor_surrogate_costs_speed_and_nothing_else():
    """With no warm-up, the prior's stand-in comes from a few dozen points."""
    x, y = runs(inputs=4)
    model = kg.Model([x], y)
    untuned = model.sample(5000, method="hamiltonian", warmup=0, seed=1)
    tuned = model.sample(1500, method="hamiltonian", seed=1)
    assert worst_z(columns(tuned), columns(untuned)[..., 200:]) < MAX_Z


def test_auto_takes_it_for_many_inputs_and_converges():
    x, y = runs(50, 12)
    model = kg.Model([x, [0, 1, 3]], np.outer(y, [1, 2, 2.5]) + x[:, 3:6] ** 2, nugget="estimate")
    posterior = model.sample(seed=1)
    rows = posterior.summary().values()
    assert posterior.method == "hamiltonian" and "divergences" in repr(posterior)
    assert max(row["r_hat"] for row in rows) < 1.01 and min(row["ess_bulk"] for row in rows) > 400
    dense = Dense(
        list(model.axes.values()), model.y, model.kernel, np.zeros((1, 13), int), nugget="estimate"
    )
    p = np.append(posterior.xi[2, 7], posterior.nugget[2, 7])
    assert posterior.log_posterior[2, 7] == pytest.approx(dense.log_posterior(p), abs=1e-4)


def test_the_draws_do_not_depend_on_the_threads():
    x, y = runs()
    model = kg.Model([x], y, nugget="estimate")
    with pytest.warns(kg.ConvergenceWarning):
        draws = [model.sample(20, method="hamiltonian", seed=1, threads=n).xi for n in (1, 3)]
    assert_array_equal(*draws)


def test_divergences_are_counted_and_warned_of():
    """Steps that are tuned on mere noise are far too long for the posterior of a clear signal."""
    rng = np.random.default_rng(0)
    axes = [rng.random((12, 4)), np.linspace(0, 1, 40)]
    clear = kg.simulate(axes, kernel=kg.PowerExponential(), xi=[1, 1, 1, 1, 5], sigma2=1, seed=1)
    model = kg.Model(axes, clear + 3 * rng.standard_normal(clear.shape), nugget="estimate")
    chain = model.chain(seed=1)
    with pytest.warns(kg.KrongpWarning) as caught:
        chain.step(1200, y=clear + 0.3 * rng.standard_normal(clear.shape))
    assert any("trajectories diverged" in str(warning.message) for warning in caught)


def test_the_driven_chain_follows_its_new_data_and_resumes(tmp_path):
    x, y = runs()
    other = y + 0.1 * np.random.default_rng(1).standard_normal(len(y))
    chain = kg.Model([x], y, nugget="estimate").chain(seed=1)
    chain.step(50, y=other)
    chain.save(tmp_path / "chain.npz")
    assert np.load(tmp_path / "chain.npz")["state"].tobytes().startswith(b"krongpC3")
    copies = [kg.load(tmp_path / "chain.npz"), copy.deepcopy(chain)]
    states = [chain.step() for _ in range(6000)]
    for each in copies:
        assert_array_equal([each.step().xi for _ in range(30)], [s.xi for s in states[:30]])
    driven = np.log([[*state.xi, state.nugget, state.sigma2] for state in states]).T[:, None]
    expected = kg.Model([x], other, nugget="estimate").sample(2000, seed=1)
    assert worst_z(columns(expected), driven) < MAX_Z


def test_saved_hamiltonian_results_open():
    expected = json.loads((FIXTURES / "v2_hamiltonian.json").read_text())
    posterior = kg.load(FIXTURES / "v2_hamiltonian_posterior.npz")
    assert (posterior.method, posterior.divergences) == ("hamiltonian", expected["divergences"])
    assert_allclose(posterior.predict_points([[0.5] * 6]).mean, expected["mean"], rtol=1e-8)
    assert_allclose(
        kg.load(FIXTURES / "v2_hamiltonian_chain.npz").step(3).xi, expected["xi"], rtol=1e-6
    )


@pytest.mark.filterwarnings("ignore::krongp.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(3))
def test_a_fit_of_many_inputs_is_as_high_as_scipy_can_climb(seed):
    x, y = runs(40, 10, seed)
    dense = Dense([x], y, [kg.PowerExponential()], np.zeros((1, 10), int), nugget="estimate")
    fit = model_of(dense).fit()
    found = np.log([*fit.xi, fit.nugget])

    def fall(u):
        return -dense.log_profile_likelihood(np.exp(u))

    starts = [np.maximum(found, -15), np.append(np.full(10, -0.5), -4)]
    others = [optimize.minimize(fall, u, method="L-BFGS-B", bounds=[(-15, 3)] * 11) for u in starts]
    assert fall(found) < min(other.fun for other in others) + 1e-3


def test_a_narrow_posterior_of_many_parameters_keeps_the_marginal_sampler():
    axes, y = drawn((6, 6, 6, 6, 6))
    assert kg.Model(axes, y, kernel=kg.PowerExponential(1.5)).sample(seed=1).method == "marginal"


@pytest.mark.filterwarnings("ignore::krongp.ConvergenceWarning")
def test_smooth_data_with_two_humps_along_their_ridge():
    """A narrow hump at short ranges, and a wide one at long ranges, share no step size."""
    x = np.random.default_rng(11).random((40, 5))
    model = kg.Model([x], np.sin(5 * x[:, 0]) + x[:, 1] ** 2)
    ours = model.sample(2000, seed=1)
    theirs = model.sample(5000, method="marginal", seed=1)
    assert ours.method == "hamiltonian" and 0.1 < (ours.xi[..., 0] > 1).mean() < 0.9
    assert worst_z(columns(ours), columns(theirs)) < MAX_Z
