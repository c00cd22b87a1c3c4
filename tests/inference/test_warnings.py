"""Each trouble of a fit or a chain gets its own warning, and sound results get none."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import krongp as kg
from references.problems import drawn, smooth
from references.subprocesses import run

A, B = np.linspace(0, 1, 14), np.linspace(0, 1, 9)
GAUSSIAN = kg.PowerExponential(2)
ZIGZAG = np.outer(np.sin(3 * A), (-1.0) ** np.arange(9))  # Smooth, and then without a maximum.


def heard(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return {warning.category: str(warning.message) for warning in caught}


@pytest.mark.parametrize(
    "call",
    [
        lambda model: model(prior="reference").fit(),
        lambda model: model(prior="reference").fit(roughness=True),
        lambda model: model(prior="empirical-bayes").sample(chains=1, seed=1),
        lambda model: model(prior="empirical-bayes").chain(seed=1),
        lambda model: model(prior="empirical-bayes").log_prior([5, 5]),
        lambda model: model(prior="empirical-bayes").condition([5, 5]),
    ],
)
def test_jitter_does_not_hide_a_likelihood_without_a_maximum(call):
    said = heard(lambda: call(lambda prior: kg.Model([A, B], ZIGZAG, kernel=GAUSSIAN, prior=prior)))
    assert "added jitter" in said[kg.JitterWarning]
    assert "no maximum" in said[kg.ConvergenceWarning] and "xi[1]" in said[kg.ConvergenceWarning]


def test_an_idle_axis_does_not_hide_another_without_a_maximum():
    model = kg.Model([A[:5], B, A[:4]], np.repeat(ZIGZAG[1:6, :, None], 4, 2))
    said = heard(model.fit)
    assert "does not depend on axis x2" in said[kg.JitterWarning]
    assert "level in xi[1]" in said[kg.ConvergenceWarning]


def noisy(t, columns=None):
    rng = np.random.default_rng(0)
    signal = np.sin(t.reshape(len(t), -1).sum(1) / 10)
    return signal[(slice(None), None)[: 1 + bool(columns)]] + 0.5 * rng.standard_normal(
        (len(t), columns) if columns else len(t)
    )


SITES = np.random.default_rng(1).uniform(0, 200, (50, 2))
NOISY = {
    "pairs": [np.concatenate([SITES[:, 0], SITES[:, 0] + 1e-7])],
    "triples": [np.concatenate([SITES[:30, 0] + shift for shift in (0, 1e-5, 2e-5)])],
    "scattered pairs": [np.concatenate([SITES, SITES + 1e-8 * SITES[::-1]])],
    "a grid": [np.concatenate([SITES[:20, 0], SITES[:20, 0] + 1e-7]), B],
}


@pytest.mark.parametrize("design", NOISY)
@pytest.mark.parametrize("call", [kg.Model.fit, lambda model: model.sample(chains=1, seed=1)])
def test_a_fit_that_noise_has_blinded_suggests_a_nugget(design, call):
    axes = NOISY[design]
    y = noisy(axes[0], len(B) * (len(axes) > 1))
    said = heard(lambda: call(kg.Model(axes, y)))[kg.AccuracyWarning]
    assert "learnt little or nothing" in said and 'nugget="estimate"' in said
    assert kg.AccuracyWarning not in heard(lambda: call(kg.Model(axes, y, nugget="estimate")))


def test_so_does_one_on_pure_noise():
    model = kg.Model([A, B], np.random.default_rng(0).standard_normal((14, 9)))
    assert "no better than independent" in heard(lambda: model.fit("posterior"))[kg.AccuracyWarning]


@pytest.mark.parametrize(
    "levels", [np.geomspace(1e-3, 30, 40), np.r_[A, 50 + A, 100 + A], SITES[:, 0] / 10], ids=len
)
def test_clustered_levels_alone_get_no_warning(levels):
    y = kg.simulate([levels], kernel=kg.PowerExponential(), xi=[1], sigma2=1, seed=1)
    assert heard(kg.Model([levels], y).fit) == {}


def chain_of(kernel, jitter=0):
    axes, y = drawn((14, 9), alpha=1.9)
    return kg.Model(axes, y, kernel=kernel, jitter=jitter).chain(seed=1)


@pytest.mark.parametrize(("along", "cause"), [(B**2, "additive"), (0 * B, "does not depend")])
def test_a_chain_refuses_a_y_whose_posterior_is_improper_and_goes_on(along, cause):
    chain, twin = chain_of(kg.PowerExponential()), chain_of(kg.PowerExponential())
    with pytest.raises(ValueError, match=f"{cause}.*improper"):
        chain.step(y=np.sin(3 * A)[:, None] + along)
    assert_array_equal(chain.step(10).xi, twin.step(10).xi)


def test_a_chain_says_when_its_jitter_decides_the_result():
    with pytest.warns(kg.AccuracyWarning, match="additive.*jitter decides"):
        chain_of(kg.PowerExponential(), 1e-8).step(y=np.sin(3 * A)[:, None] + B**2)


@pytest.mark.parametrize("steps", [1, 1000])
def test_a_chain_says_when_a_new_y_takes_it_beyond_double_precision(steps):
    chain = chain_of(GAUSSIAN)
    said = heard(lambda: [chain.step(steps, y=smooth(A, B)) for _ in range(1000 // steps)])
    assert "jitter" in said[kg.AccuracyWarning]


def test_a_chain_on_sound_new_data_says_nothing():
    chain = chain_of(kg.PowerExponential())
    for seed in range(12):
        assert heard(lambda s=seed: chain.step(600, y=drawn((14, 9), s, alpha=1.9)[1])) == {}


def test_a_single_chain_that_hardly_moves_is_reported():
    with pytest.warns(kg.ConvergenceWarning, match="moved . times"):
        kg.Model(*drawn((14, 9))).sample(chains=1, method="gibbs", df=np.inf, scale=30, seed=1)


def test_a_signal_handler_may_save_and_read_a_chain_but_not_step_it(tmp_path):
    code = f"""
        import signal
        model = kg.Model(*drawn((20, 15)))
        chain, seen = model.chain(seed=1), []

        def checkpoint(*_):
            chain.save({str(tmp_path / "chain.npz")!r})
            seen.append(chain.step(0).xi)
            try:
                chain.step()
            except RuntimeError as error:
                print("middle of a step" in str(error))
                raise KeyboardInterrupt

        signal.signal(signal.SIGALRM, checkpoint)
        signal.setitimer(signal.ITIMER_REAL, 0.3)
        try:
            chain.step(10**15)
        except KeyboardInterrupt:
            saved = kg.load({str(tmp_path / "chain.npz")!r})
            print((saved.step(0).xi == seen[0]).all(), saved.step(9).sigma2 == chain.step(9).sigma2)
    """
    assert run(code).split() == ["True"] * 3


def test_noise_that_one_axis_absorbs_gets_the_advice_of_a_nugget():
    a = np.linspace(0, 1, 20)
    y = np.sin(4 * (a[:, None] + a)) + 0.1 * np.random.default_rng(1).normal(size=(20, 20))
    with pytest.warns(kg.AccuracyWarning, match='nugget="estimate"'):
        kg.Model([a, a], y).sample(seed=1)


@pytest.mark.filterwarnings("ignore::krongp.JitterWarning")
@pytest.mark.parametrize("seed", range(4))
def test_slight_noise_on_additive_data_is_still_estimated(seed):
    a = np.linspace(0, 1, 6)
    y = np.sin(2 * a)[:, None, None] + np.sin(3 * a)[:, None] + np.sin(4 * a)
    y = y + 1e-3 * np.random.default_rng(seed).normal(size=y.shape)
    fit = kg.Model([a] * 3, y, nugget="estimate").fit()
    assert np.sqrt(fit.nugget * fit.sigma2) == pytest.approx(1e-3, rel=0.2)
