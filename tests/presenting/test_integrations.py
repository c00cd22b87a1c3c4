"""Plots, reprs, ArviZ, scikit-learn, and life without them."""

import itertools

import arviz
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import KFold, cross_val_score
from sklearn.utils.estimator_checks import parametrize_with_checks

import krongp as kg
from krongp.sklearn import KrongpRegressor
from references.dense import Dense
from references.problems import A, B, drawn, smooth
from references.subprocesses import run

HOSTILE = r"<b>$\frac{$</b>"


@pytest.fixture(scope="module")
def posterior():
    return kg.Model({HOSTILE: A, "b": B}, smooth()).sample(seed=1)


def test_plots_show_the_numbers_and_keep_names_plain(posterior):
    band = posterior.predict([A[::-1], [0.3]])
    figures = [
        posterior.plot(),
        band.plot(),
        posterior.predict([A, B]).plot(),
        posterior.leave_one_out().plot(),
    ]
    for figure in figures:
        figure.canvas.draw()  # The name is not valid mathematics, and would raise here.
    assert figures[0].axes[0].get_ylabel().endswith(f"xi[{HOSTILE}]")
    assert_allclose(figures[1].axes[0].lines[0].get_xydata(), np.column_stack([A, band.mean[::-1]]))
    assert_allclose(figures[2].axes[0].collections[0].get_array(), smooth().T, atol=1e-8)
    assert sum(len(line.get_xdata()) for line in figures[3].axes[0].lines[:2]) == 35
    plt.close("all")
    with pytest.raises(ValueError, match="one or two axes"):
        posterior.predict([0.1, 0.2]).plot()


def test_reprs_are_readable_and_escape_names(posterior):
    for result in (
        posterior,
        posterior.summary(),
        posterior.model,
        posterior.model.fit(),
        posterior.predict([A, B]),
    ):
        assert HOSTILE in repr(result) and len(repr(result).splitlines()) < 15
        assert HOSTILE not in result._repr_html_() and "&lt;b&gt;" in result._repr_html_()


def test_arviz_gets_named_draws_and_statistics():
    axes, y = drawn((12, 9), nugget=0.05)
    model = kg.Model({"v": axes[0], "y": axes[1]}, y, mean="linear", nugget="estimate")
    posterior = model.sample(method="marginal", seed=1)
    data = posterior.to_arviz()
    assert_array_equal(data.posterior["xi"].sel(xi_dim="y"), posterior.xi[..., 1])
    assert list(data.posterior["theta_dim"].values) == ["intercept", "v", "y"]
    assert data.sample_stats["accepted"].mean() == pytest.approx(posterior.acceptance_rate)
    assert_array_equal(data.sample_stats["lp"], posterior.log_posterior)
    assert_array_equal(data.observed_data["y"], y)
    table = arviz.summary(data, round_to=6)
    for name, row in posterior.summary().items():
        assert table.loc[name, "ess_bulk"] == pytest.approx(row["ess_bulk"], rel=0.02)


@pytest.mark.parametrize(
    ("names", "dims"),
    [
        (["speed m/s", "speed m_s"], ("speed m_s_", "speed m_s")),
        (["y", "y_"], ("y__", "y_")),
        (["%rh ", ""], ("_rh_", "_")),
    ],
)
def test_arviz_gets_names_that_netcdf_can_write(names, dims, tmp_path):
    posterior = kg.Model(dict(zip(names, [A, B], strict=True)), smooth()).sample(seed=1)
    posterior.to_arviz().to_netcdf(tmp_path / "draws.nc", engine="netcdf4")
    back = arviz.from_netcdf(tmp_path / "draws.nc", engine="netcdf4")
    assert back.observed_data["y"].dims == dims
    assert back.observed_data[dims[0]].attrs["long_name"] == names[0]
    assert list(back.posterior["xi_dim"].values) == names
    assert_array_equal(back.observed_data["y"], smooth())


def test_printed_results_say_that_the_nugget_is_a_ratio():
    model = kg.Model(*drawn((12, 9), nugget=0.05), nugget="estimate")
    for result in (model, model.fit(), model.sample(seed=1)):
        assert "nugget is the ratio of the noise variance to sigma2" in repr(result)


def test_the_regressor_does_not_look_under_a_mask():
    with pytest.raises(ValueError, match="NaN"):
        KrongpRegressor().fit(A[:, None], np.ma.masked_greater(A**2, 0.9))


def test_importing_loads_no_optional_package():
    loaded = run("import sys, krongp; print(*sys.modules)", prelude="").split()
    heavy = {
        "pandas",
        "polars",
        "xarray",
        "matplotlib",
        "arviz",
        "arviz_stats",
        "sklearn",
        "dask",
        "cftime",
        "netCDF4",
        "scipy",
        "tqdm",
    }
    assert "krongp" in loaded and not heavy & set(loaded)


def test_an_absent_package_names_its_extra():
    messages = run("""
        import sys
        sys.modules.update(dict.fromkeys("matplotlib arviz xarray sklearn pandas polars".split()))
        posterior = kg.Model([A, B], smooth()).sample(method="marginal", seed=1)
        calls = [posterior.plot, posterior.to_arviz, posterior.predict([A, B]).to_xarray]
        for call in [*calls, lambda: __import__("krongp.sklearn")]:
            try:
                call()
            except ImportError as error:
                print(error)
    """).splitlines()
    for message, extra in zip(messages, ["plot", "arviz", "xarray", "sklearn"], strict=True):
        assert f"krongp[{extra}]" in message


@pytest.mark.filterwarnings("ignore::krongp.KrongpWarning")
@parametrize_with_checks([KrongpRegressor()])
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


def test_the_regressor_finds_the_product_structure():
    rng = np.random.default_rng(0)
    sites = rng.random((12, 2))
    X = np.array([[s[0], t, 7, s[1], u] for s, t, u in itertools.product(sites, A, B[:3])])
    y = np.sin(3 * X[:, 1] + X[:, 0]) * np.cos(X[:, 3] + X[:, 4])
    rows = rng.permutation(len(X))[:200]
    regressor = KrongpRegressor().fit(X[rows], y[rows])
    assert regressor.factors_ == [(0, 3), (1,), (4,)]
    assert np.isnan(regressor.result_.model.y).sum() == 52
    scattered = kg.Model([X[rows][:, [0, 3, 1, 4]]], y[rows]).condition(regressor.result_.xi)
    expected = scattered.predict_points(X[:, [0, 3, 1, 4]] + 0.01)
    assert_allclose(
        regressor.predict(X + 0.01, return_std=True), [expected.mean, expected.sd], atol=1e-6
    )
    assert KrongpRegressor().fit(sites, np.sin(4 * sites).prod(1)).factors_ == [(0, 1)]


def test_the_regressor_cross_validates_a_frame():
    engine = kg.datasets.engine()
    X = pd.DataFrame(itertools.product(*engine.axes.values()), columns=list(engine.axes))
    regressor = KrongpRegressor(mean=["1", "throttle"], inference="sample", random_state=0)
    assert (
        cross_val_score(
            regressor, X, engine.y.ravel(), cv=KFold(8, shuffle=True, random_state=0)
        ).min()
        > 0.999
    )


def noisy_rows(counts):
    rng = np.random.default_rng(0)
    X = np.repeat(np.array([(a, b) for a in A for b in B]), np.ravel(counts), 0)
    return X, np.sin(3 * X[:, 0] + X[:, 1]) + 0.2 * rng.standard_normal(len(X))


@pytest.mark.parametrize(
    ("counts", "weighted", "factors"),
    [
        (np.full((7, 5), 2), False, [(0,), (1,)]),
        (1 + np.arange(35) % 3, False, [(0, 1)]),
        (np.ones(35, int), True, [(0, 1)]),
    ],
)
def test_the_regressor_is_exact_with_replicates_and_weights(counts, weighted, factors):
    X, y = noisy_rows(counts)
    weights = np.random.default_rng(1).uniform(0.2, 3, len(y)) if weighted else None
    regressor = KrongpRegressor(nugget="estimate").fit(X, y, weights)
    kernels, powers, fit = [kg.PowerExponential()], np.zeros((1, 2), int), regressor.result_
    dense = Dense([X], y, kernels, powers, nugget="estimate", weights=weights)
    p, new = np.append(fit.xi, fit.nugget), np.array([[0.3, 0.4], [0.9, 1.1]])
    assert regressor.factors_ == factors
    assert_allclose(regressor.predict(new), dense.predict(p, new)[0], rtol=1e-8)
    for step in np.exp(0.02 * np.vstack([np.eye(3), -np.eye(3)])):
        assert dense.log_posterior(p * step) + np.log(step).sum() < dense.log_posterior(p)


def test_the_regressor_says_when_uneven_repeats_need_a_nugget():
    with pytest.warns(kg.DataWarning, match='nugget="estimate"'):
        KrongpRegressor().fit(*noisy_rows(1 + np.arange(35) % 3))


def test_the_regressor_takes_many_outputs_copies_and_zero_weights():
    X, y = noisy_rows(np.ones(35, int))
    both = KrongpRegressor(nugget="estimate").fit(X, np.column_stack([y, 1e6 * y + 5]))
    mean, sd = both.predict(X[:4] + 0.05, return_std=True)
    assert_allclose([mean[:, 1] - 5, sd[:, 1]], [1e6 * mean[:, 0], 1e6 * sd[:, 0]], rtol=1e-8)
    counts = np.arange(35) % 3
    copied = KrongpRegressor(nugget="estimate").fit(X.repeat(counts, 0), y.repeat(counts))
    weighted = KrongpRegressor(nugget="estimate").fit(X, y, counts)
    assert_allclose(copied.predict(X), weighted.predict(X))


def test_a_prediction_takes_the_coordinates_of_the_array_it_fills():
    xr = pytest.importorskip("xarray")
    lat, lon = np.float32(50 - 0.1 * np.arange(9)), np.arange(7)
    values = kg.simulate([lat, lon], kernel=kg.MaternField(1), xi=[5, 1], sigma2=1, seed=1)
    coords = {"lat": ("lat", lat, {"units": "degrees_north"}), "lon": lon, "band": 3}
    image = xr.DataArray(values, coords, ("lat", "lon"), attrs={"units": "K", "long_name": "sky"})
    holed = image.where(image < 1)
    prediction = kg.Model.from_xarray(holed, kernel=kg.MaternField(1)).condition([5, 1]).predict()
    filled = prediction.to_xarray(like=image)
    for name in coords:
        xr.testing.assert_identical(filled[name], image[name])
    xr.testing.assert_allclose(filled["mean"].where(holed.notnull()), holed)
    assert filled["sd"].attrs == {"units": "K"}
    assert prediction.plot().axes[0].get_ylabel() == "lat"
    with pytest.raises(ValueError, match="other levels"):
        prediction.to_xarray(like=image[::-1])
    assert prediction.to_xarray(like=image.T)["sd"].identical(filled["sd"].T)

    scene = holed.drop_vars("band").expand_dims(time=[np.datetime64("2024-05-01")], axis=1)
    model = kg.Model.from_xarray(scene, kernel=kg.MaternField(1), covariates=[scene.fillna(0) ** 2])
    assert list(model.axes) == ["lat", "lon"]
    again = model.condition([5, 1]).predict().to_xarray(like=scene)
    xr.testing.assert_allclose(again["mean"].where(scene.notnull()), scene)
