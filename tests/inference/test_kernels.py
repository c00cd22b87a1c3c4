"""Periods, the sphere, sums, products and estimated roughness."""

import datetime
import pickle

import numpy as np
import pytest

import krongp as kg
from references.combined import Combined
from references.dense import cells
from references.problems import PRIORS

RNG = np.random.default_rng(0)
TIME = np.arange(24) + RNG.uniform(-0.3, 0.3, 24)
SITES = RNG.uniform([-180, -70], [180, 90], (14, 2))
PLANE = RNG.uniform(0, 4, (14, 2))
DEPTH = np.array([0, 1, 2.5])
SEASON = kg.Matern(1.5, period=7.3)

# A factor, its kernel, and xi, alpha and share.
CASES = [
    (TIME, SEASON, [5], [], []),
    (TIME, kg.Spherical(period=30), [0.2], [], []),
    (PLANE, kg.PowerExponential(1.5, period=3), [1, 2], [], []),
    (PLANE, kg.RationalQuadratic(2, period=3, isotropic=True), [2], [], []),
    (SITES, kg.Matern(2.5, sphere=True), [1e-3], [], []),
    (SITES, kg.PowerExponential(1.2, sphere=True, rate=True), [1e-4], [], []),
    (TIME, kg.PowerExponential("estimate"), [0.5], [1.4], []),
    (TIME, kg.Matern("estimate"), [0.9], [1.5], []),
    (np.arange(24.0), kg.Matern("estimate"), [0.6], [0.7], []),
    (PLANE, kg.RationalQuadratic("estimate"), [0.8, 1.1], [2], []),
    (SITES, kg.Matern("estimate", sphere=True), [5e-4], [1], []),
    (TIME, SEASON * kg.Matern(0.5), [1, 0.1], [], []),
    (np.arange(24.0), SEASON + kg.PowerExponential(1.5), [1, 0.6], [], [0.6]),
    (np.arange(24.0), SEASON * kg.Matern(0.5) + kg.Matern("estimate"), [1, 0.1, 2], [2], [0.3]),
    (TIME, kg.Matern(0.5) + SEASON + kg.RationalQuadratic(), [1, 2, 0.3], [], [0.7, 0.4]),
    (PLANE, kg.Matern(1.5) * (SEASON + kg.Matern(isotropic=True)), [0.5, 0.4, 1, 2, 3], [], [0.5]),
]


def built(case, prior="reference", nugget=0.0, **options):
    """The model, with a second factor after the case's, its reference, and a point for each."""
    axis, kernel, xi, alpha, share = case
    axes, kernels = [axis, DEPTH], [kernel, kg.Matern(0.5)]
    y = np.random.default_rng(1).standard_normal((len(axis), 3)).cumsum(1)
    y[2, 1] = np.nan if nugget else 0
    model = kg.Model(axes, y, kernel=kernels, prior=prior, nugget=nugget, **options)
    powers = np.zeros((1, cells(axes).shape[1]), int)
    dense = Combined(axes, y, kernels, powers, prior, nugget).sized(len(xi) + 1, len(alpha))
    point = {"xi": [*xi, 0.7], "alpha": alpha, "share": share}
    point |= {"nugget": 0.2} if nugget else {}
    return model, dense, point, np.hstack([*point.values()])


each_case = pytest.mark.parametrize("case", CASES, ids=[repr(case[1]) for case in CASES])


@each_case
@pytest.mark.parametrize("nugget", [0.0, "estimate"])
@pytest.mark.parametrize("solver", ["dense", "structured"])
def test_densities_and_predictions_are_those_of_the_dense_reference(case, nugget, solver):
    for prior in PRIORS[:3]:
        model, dense, point, p = built(case, prior, nugget, solver=solver)
        assert model.log_prior(**point) == pytest.approx(dense.log_prior(p), abs=1e-6)
        assert model.log_posterior(**point) == pytest.approx(dense.log_posterior(p), abs=1e-6)
    wanted = dense.information(p, False)
    scale = np.sqrt(np.outer(wanted.diagonal(), wanted.diagonal()))
    np.testing.assert_allclose(model.information(**point) / scale, wanted / scale, atol=1e-7)
    value = dense.log_marginal_likelihood
    slopes = [(value(p + h) - value(p - h)) / (2 * h.sum()) for h in np.diag(p) * 1e-5]
    gradient = model.log_marginal_likelihood_gradient(**point)
    np.testing.assert_allclose(gradient * p, slopes * p, rtol=1e-5, atol=1e-5)

    fit, points = model.condition(**point), cells([case[0][:4] - 0.43, DEPTH + 0.1])
    location, shape = dense.predict(p, points)
    prediction = fit.predict_points(points)
    np.testing.assert_allclose(prediction.mean, location, atol=1e-8)
    inflation = dense.freedom / (dense.freedom - 2)
    np.testing.assert_allclose(prediction.sd**2, np.diag(shape) * inflation, rtol=1e-7)
    steps = 1e-5 * np.eye(points.shape[1])
    slopes = [dense.predict(p, points + h)[0] - dense.predict(p, points - h)[0] for h in steps]
    np.testing.assert_allclose(fit.gradient(points), np.transpose(slopes) / 2e-5, atol=1e-5)


def test_longitudes_a_turn_apart_predict_alike():
    lon = np.arange(0.0, 360, 20)
    ring = kg.Model([lon], np.sin(np.radians(lon)) + np.cos(lon), kernel=kg.Matern(1.5, period=360))
    globe = kg.Model(
        [SITES], np.sin(SITES[:, 1] / 30), kernel=kg.Matern(1.5, sphere=True), mean="linear"
    )
    for fit, points in [
        (ring.condition(0.02), [330, -30]),
        (globe.condition(1e-3), [[330, 9], [-30, 9]]),
    ]:
        prediction = fit.predict([points])
        assert prediction.mean[0] == pytest.approx(prediction.mean[1], abs=1e-12)
        assert prediction.sd[0] == pytest.approx(prediction.sd[1], rel=1e-9)
    assert "xi[x0,x1] is per kilometre" in repr(fit)


def test_a_period_may_be_a_timedelta():
    for period in (datetime.timedelta(hours=36), np.timedelta64(36, "h")):
        assert kg.Matern(period=period) == kg.Matern(period=1.5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: SEASON - kg.Matern(), "a difference need not be positive definite"),
        (lambda: -1 * SEASON, "combined with -1.*leave numbers out"),
        (lambda: kg.Matern(period=0), "period is 0"),
        (lambda: kg.Matern(period=np.timedelta64(1, "Y")), "pass days"),
        (lambda: kg.Matern(period=360, sphere=True), "drop the period"),
        (lambda: kg.PowerExponential("estimate", rate=True), "leave rate out"),
        (lambda: kg.Matern("guess"), "a number or 'estimate'"),
        (lambda: kg.Model([TIME], TIME**2, kernel=kg.Matern(sphere=True)), "takes two"),
        (lambda: kg.Model([SITES[:, ::-1]], TIME[:14], kernel=CASES[4][1]), "longitude first"),
        (
            lambda: kg.Model([np.arange(24)], TIME, kernel=kg.Matern(period=12)),
            "whole number of periods apart.*not positive definite",
        ),
        (
            lambda: kg.Model([[*SITES, [5, 90], [70, 90]]], TIME[:16], kernel=CASES[4][1]),
            "rows 14 and 15.*one place",
        ),
        (
            lambda: kg.Model([TIME], TIME**2, kernel=kg.Matern(0.5) * kg.PowerExponential(1)),
            "cannot be told apart",
        ),
        (
            lambda: kg.Model(
                [np.c_[PLANE, PLANE**2]], TIME[:14], kernel=kg.Spherical(isotropic=True)
            ),
            "a correlation in at most 3",
        ),
        (lambda: kg.Model({("lat", "lon"): PLANE}, TIME[:14], kernel=CASES[4][1]), "swap the two"),
        (lambda: built(CASES[4])[0].condition([1e-3, 1]).predict([[[5, 100]], 0]), "latitude 100"),
        (lambda: built(CASES[6])[0].log_prior([1, 1]), "pass alpha= with one for each"),
        (lambda: built(CASES[6])[0].log_prior([1, 1], alpha=2.5), "between 0.1 and 2"),
        (lambda: built(CASES[0])[0].log_prior([1, 1], share=0.5), "leave share= out"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


def test_a_kernel_prints_as_it_is_written():
    for _, kernel, *_ in CASES:
        assert eval(repr(kernel), vars(kg)) == kernel == pickle.loads(pickle.dumps(kernel))


ROUGH = kg.PowerExponential("estimate")
X = np.linspace(0, 1, 25)
Y = kg.simulate([X], kernel=ROUGH, xi=5, alpha=1.4, sigma2=1, seed=2)


@pytest.fixture(scope="module")
def quadrature():
    """Nodes in xi and alpha, and the posterior's mass at each."""
    dense = Combined([X], Y, [ROUGH], np.zeros((1, 1), int)).sized(1, 1)
    xi, alpha = np.meshgrid(np.exp(np.arange(-9, 5, 0.3)), np.linspace(0.1, 2, 39)[1::2])
    nodes = np.column_stack([xi.ravel(), alpha.ravel()])
    mass = np.exp([dense.log_posterior(p) for p in nodes]) * xi.ravel()
    return dense, nodes, mass / mass.sum()


@pytest.mark.parametrize("method", ["auto", "marginal", "hamiltonian", "gibbs"])
def test_every_sampler_gives_the_roughness_that_quadrature_does(quadrature, method):
    dense, nodes, mass = quadrature
    draws = 40_000 if method == "gibbs" else 4000
    posterior = kg.Model([X], Y, kernel=ROUGH).sample(draws, method=method, seed=1)
    assert posterior.alpha.shape == (4, draws, 1)
    assert posterior.alpha.min() > 0.1 and posterior.alpha.max() < 2
    mean = mass @ nodes[:, 1]
    assert posterior.alpha.mean() == pytest.approx(mean, abs=0.015)
    assert posterior.alpha.std() == pytest.approx(
        np.sqrt(mass @ (nodes[:, 1] - mean) ** 2), abs=0.015
    )
    assert np.log(posterior.xi).mean() == pytest.approx(mass @ np.log(nodes[:, 0]), abs=0.1)


def test_predictions_carry_its_uncertainty(quadrature):
    dense, nodes, mass = quadrature
    each = np.array([np.append(*dense.predict(p, np.array([[0.52]]))) for p in nodes])
    mean = mass @ each[:, 0]
    variance = mass @ (each[:, 1] * dense.freedom / (dense.freedom - 2) + (each[:, 0] - mean) ** 2)
    prediction = kg.Model([X], Y, kernel=ROUGH).sample(seed=0).predict([[0.52]], draws=2000)
    assert prediction.sd[0] == pytest.approx(np.sqrt(variance), rel=0.015)


def test_the_fit_is_the_one_that_roughness_gives():
    joint = kg.Model([X], Y, kernel=ROUGH, mean="zero").fit()
    profiled = kg.Model([X], Y, mean="zero").fit(roughness=True)
    assert joint.alpha[0] == pytest.approx(profiled.model.kernel[0].alpha, abs=0.01)
    assert joint.model.kernel == (ROUGH,) and profiled.alpha.shape == (0,)
    assert joint.model.fit(roughness=True).alpha == pytest.approx(joint.alpha)


@pytest.mark.parametrize("prior", PRIORS)
def test_a_seasonal_sum_is_recovered_under_every_prior(prior, tmp_path):
    axes = {"depth": DEPTH, "day": np.arange(60.0)}
    kernel = [kg.Matern(0.5), kg.Matern(2.5, period=12) + ROUGH]
    truth = {"xi": [0.7, 0.8, 0.5], "alpha": [1.2], "share": [0.7]}
    y = kg.simulate(axes, kernel=kernel, sigma2=1, seed=3, **truth)
    model = kg.Model(axes, y, kernel=kernel, prior=prior, mean="zero")
    posterior = model.sample(500, seed=0)
    assert list(posterior.parameters) == [
        *("xi[depth]", "xi[day.0]", "xi[day.1]", "alpha[day.1]", "share[day.0]", "sigma2")
    ]
    last = {kind: getattr(posterior, kind)[-1, -1] for kind in truth}
    assert posterior.log_posterior[-1, -1] == pytest.approx(posterior.model.log_posterior(**last))
    for kind, values in truth.items():
        low, high = np.quantile(getattr(posterior, kind), [0.001, 0.999], (0, 1))
        assert (low < values).all() and (values < high).all()
    assert not model.propriety

    posterior.save(tmp_path / "posterior.npz")
    loaded = kg.load(tmp_path / "posterior.npz")
    assert loaded.model.kernel == tuple(kernel)
    new = [DEPTH, [61.5, 70]]
    np.testing.assert_array_equal(loaded.predict(new).sd, posterior.predict(new).sd)
    assert loaded.to_arviz().posterior["share"].shape == (4, 500, 1)


def test_a_chain_has_them_too(tmp_path):
    chain = kg.Model([X], Y, kernel=ROUGH).chain(1)
    chain.save(tmp_path / "chain.npz")
    draw = chain.step(5)
    assert draw.xi.shape == draw.alpha.shape == (1,) and draw.share.shape == (0,)
    assert kg.load(tmp_path / "chain.npz").step(5).alpha == draw.alpha


def test_the_theorem_is_claimed_only_where_it_holds():
    assert "known roughness" in str(built(CASES[6])[0].propriety)
    for case in CASES[:6]:
        assert not built(case)[0].propriety.improper
    assert not built(CASES[12])[0].propriety
