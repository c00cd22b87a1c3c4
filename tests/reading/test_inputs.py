"""Inputs in every form that people hold them: the same answer, or a clear refusal."""

import datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import krongp as kg
from references.problems import A, B, smooth

Y, XI, NEW = smooth(), np.array([2.0, 1.0]), [[0.31, 0.77], [0.2, 1.3, 1.9]]


def changed(array, index, value):
    array = np.array(array, dtype=np.result_type(array, type(value)))
    array[index] = value
    return array


@pytest.mark.parametrize(
    ("axes", "y", "options", "message"),
    [
        ([A, B], np.full((7, 5), 3.3), {}, "y is constant"),
        ([A, B], np.full((7, 5), 3.3), {"mean": "zero"}, "y is constant"),
        ([A, B], 1 + 2 * A[:, None] - B, {"mean": "linear"}, "mean fits y exactly"),
        ([changed(A, 2, 0.5), B], Y, {}, "x0 repeats the level 0.5"),
        (
            [np.array([[0, 1], [2, 3], [0, 1], [5, 0]])],
            [1, 2, 3, 5],
            {},
            r"repeats the level \(0, 1\)",
        ),
        ([A, B], Y.T, {}, r"shape \(5, 7\).*7 and 5 levels.*y\.T"),
        ([A, B], Y.ravel(), {}, r"y\.reshape\(7, 5\)"),
        ([A, A**2], A, {}, "scattered points"),
        (np.meshgrid(A, B), Y.T, {}, r"meshgrid.*\(7,\) and \(5,\)"),
        (np.meshgrid(A, B, indexing="ij", sparse=True), Y, {}, "meshgrid"),
        (np.meshgrid(A, B, B, indexing="ij"), Y, {}, "meshgrid"),
        (np.column_stack([A, A**2]), A, {}, r"\[X\]"),
        ([A, [1.0]], Y[:, :1], {}, "one level.*cannot be learnt"),
        ([np.column_stack([A, 0 * A]), B], Y, {}, "column 1.*constant.*cannot be learnt"),
        ([A, B], changed(Y, (1, 1), np.inf), {}, "y holds an infinite"),
        ([changed(A, 1, np.nan), B], Y, {}, "x0 holds nan"),
        ([np.ma.masked_equal(A, 0.5), B], Y, {}, "x0 holds nan"),
        ([A, B], Y + 1j, {}, "y is complex"),
        ([A, B], Y.astype(str), {}, "y holds text"),
        ([A.astype(str), B], Y, {}, "axis 0 holds text"),
        ([A, B], [[1, 2], [3]], {}, "ragged"),
        ([A, B], Y * np.nan, {}, "fewer than two levels"),
        ([A, B], Y, {"mean": ["1", "x0", "x0"]}, "collinear: mean term 2"),
        ([A, B[:2]], Y[:, :2], {"mean": ["1", "x1", "x1^2"]}, "collinear"),
        ([A, B], Y, {"covariates": np.ones((7, 5, 1))}, "collinear: covariate 0"),
        (
            [A, B],
            changed(Y, (0, 0), np.nan),
            {"covariates": changed(0 * Y, (0, 0), 1.0)},
            "collinear on the observed",
        ),
        ([A, B], Y, {"covariates": np.ones((5, 7, 1))}, r"shape \(7, 5, c\)"),
        ([A[:2], B[:2]], Y[:2, :2], {"mean": "linear"}, "n - q = 1"),
        ([A, B], Y, {"mean": ["1", "z"]}, "uses 'z'"),
        ([A, B], Y, {"mean": "quadratic"}, "mean is 'quadratic'"),
        ([A, B], Y, {"prior": "flat"}, "prior is 'flat'"),
        ([A, B], Y, {"nugget": -1}, "nugget is -1"),
        ([A, B], Y, {"jitter": "none"}, "jitter is 'none'"),
        ([A, B], Y, {"kernel": [kg.Matern()]}, "one for each"),
        ({"a": A, "b": B}, Y, {"kernel": {"a": kg.Matern(), "c": kg.Matern()}}, "names 'c'"),
        ({("a", "b"): A}, A, {}, "as many names"),
        ({"x1": A, "p": np.column_stack([B, B**2])}, Y, {}, "'x1' twice"),
        (
            [np.arange(200_000) ** 2, B],
            np.zeros((200_000, 5)),
            {"kernel": kg.RationalQuadratic()},
            "200000 levels but the limit is 20000",
        ),
        (
            [np.arange(100)] * 2,
            np.where(np.tri(100), np.nan, np.arange(100)),
            {"missing": "exact"},
            "5050 missing cells but the limit of the exact path is 4000",
        ),
    ],
)
def test_bad_models_are_refused_with_the_cause(axes, y, options, message):
    with pytest.raises(ValueError, match=message):
        kg.Model(axes, y, **options)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda m: m.log_posterior([1]), ValueError, "xi has 1 values"),
        (lambda m: m.log_posterior([1, 0]), ValueError, "xi holds 0"),
        (lambda m: m.log_posterior(XI, nugget=0.1), ValueError, "nugget is fixed"),
        (lambda m: m.log_posterior([1e-20, 1]), kg.NumericalError, "jitter"),
        (lambda m: m.log_likelihood([], 1, XI), ValueError, "theta has 0"),
        (lambda m: m.sample(1e12), ValueError, "GB of memory but the limit"),
        (lambda m: m.sample(0), ValueError, "draws is 0"),
        (lambda m: m.sample(2.5), TypeError, "whole number"),
        (lambda m: m.sample(seed=-1), ValueError, "seed is -1"),
        (lambda m: m.sample(threads=0), ValueError, "threads is 0"),
        (lambda m: m.sample(method="nuts"), ValueError, "'gibbs'"),
        (lambda m: m.sample(df=3), ValueError, "belong to the gibbs"),
        (
            lambda m: m.fit().predict_points(np.ones((4, 3))),
            ValueError,
            "3 columns but the model has 2",
        ),
        (
            lambda m: m.fit().predict_points(np.ones((4, 1))),
            ValueError,
            "1 columns but the model has 2",
        ),
        (lambda m: m.fit().predict_points([[np.nan, 1]]), ValueError, "X holds nan"),
        (lambda m: m.fit().predict([A]), ValueError, "one for each"),
        (lambda m: m.fit().predict(np.meshgrid(A, B)), ValueError, "meshgrid"),
        (lambda m: m.fit().predict(NEW, level=95), ValueError, "level is 95"),
        (lambda m: m.fit().predict(NEW, covariates=np.ones((2, 3))), ValueError, "leave them out"),
        (lambda m: m.fit().predict([np.arange(1e6)] * 2), ValueError, "limit"),
        (lambda m: m.fit().simulate(NEW, 1e13), ValueError, "limit"),
        (lambda m: m.fit().leave_one_out(2), ValueError, "factor is 2"),
        (lambda m: kg.Model([A, B], Y, kernel="matern"), TypeError, "krongp.Matern"),
        (lambda m: kg.PowerExponential(2.5), ValueError, "at most 2"),
        (lambda m: setattr(m, "y", Y), AttributeError, "y"),
        (lambda m: m.y.fill(0), ValueError, "read-only"),
    ],
)
def test_bad_calls_are_refused_with_the_cause(call, error, message):
    with pytest.raises(error, match=message):
        call(kg.Model([A, B], Y))


@pytest.mark.parametrize("mean", ["constant", "linear"])
@pytest.mark.parametrize(
    ("shift", "scale", "origin", "unit"), [(1e9, 1, 0, 1), (0, 1e-30, 0, 1), (0, 1, 7.2e6, 2000)]
)
def test_units_do_not_matter(mean, shift, scale, origin, unit):
    plain, moved = (
        kg.Model([A, B], Y, mean=mean),
        kg.Model([origin + unit * A, B], shift + scale * Y, mean=mean),
    )
    for call in (kg.Model.fit, lambda model: model.sample(200, seed=1)):
        first, second = call(plain), call(moved)
        assert_allclose(second.xi * [unit, 1], first.xi, rtol=1e-3)
        assert_allclose(second.sigma2 / scale**2, first.sigma2, rtol=1e-3)
        expected, got = (
            first.predict(NEW),
            second.predict([origin + unit * np.array(NEW[0]), NEW[1]]),
        )
        assert_allclose((got.upper - shift) / scale, expected.upper, atol=1e-5)


def test_the_order_and_type_of_levels_do_not_matter():
    a, b = np.arange(20), np.array([0, 1, 3, 7, 8])
    y, order = smooth(a / 19, b / 4), np.random.default_rng(0).permutation(20)
    expected = kg.Model([1.0 * a, 1.0 * b], y).fit()
    got = kg.Model([a[order].astype(np.uint8), list(b[::-1])], y[order, ::-1]).fit()
    assert_allclose(got.xi, expected.xi, rtol=1e-6)
    assert_allclose(got.predict(NEW).mean, expected.predict(NEW).mean, atol=1e-7)
    assert_allclose(got.leave_one_out().mean, expected.leave_one_out().mean[order, ::-1], atol=1e-7)


def test_the_layout_of_y_does_not_matter():
    y = Y.astype(np.float32).astype(float)
    expected = kg.Model([A, B], y).log_posterior(XI)
    forms = [
        np.broadcast_to(y, y.shape),
        np.repeat(y, 2, 1)[:, ::2],
        np.asfortranarray(y),
        y.astype(np.float32),
        y.astype(">f8"),
        y.tolist(),
        y.astype(object),
    ]
    for form in forms:
        assert kg.Model([A, B], form).log_posterior(XI) == expected
    a = A.copy()
    model = kg.Model([a, B], y)
    y[:], a[:] = 0, 0
    assert model.log_posterior(XI) == expected
    assert_array_equal(model.axes["x0"], A)


def test_a_mask_is_never_dropped():
    expected = kg.Model([A, B], changed(Y, (2, 3), np.nan)).log_posterior(XI)
    masked = np.ma.masked_equal(changed(Y, (2, 3), -999.0), -999)
    for form in (masked, list(masked), masked.tolist(), masked.astype(object)):
        assert kg.Model([A, B], form).log_posterior(XI) == expected
    chain = kg.Model([A, B], Y).chain(1)
    with pytest.raises(ValueError, match="missing cells"):
        chain.step(y=masked)


@pytest.mark.parametrize("unit", ["D", "h", "s", "ms", "ns", "object"])
def test_dates_are_measured_in_days(unit):
    dates = np.datetime64("2021-03-01") + 3 * np.arange(7)
    given = dates.tolist() if unit == "object" else dates.astype(f"M8[{unit}]")
    expected, got = (
        kg.Model([3 * np.arange(7), B], Y).fit(),
        kg.Model({"day": given, "b": B}, Y).fit(),
    )
    assert_allclose(got.xi, expected.xi)
    noon = expected.predict([[4.5], [1]]).mean
    east = datetime.timezone(datetime.timedelta(hours=2))
    for day in (
        np.datetime64("2021-03-05T12"),
        "2021-03-05T12",
        datetime.datetime(2021, 3, 5, 14, tzinfo=east),
    ):
        assert_allclose(got.predict({"b": 1, "day": [day]}).mean, noon)
        assert_allclose(got.predict_points({"day": [day], "b": [1]}).mean, noon[0])
    assert_allclose(got.predict_points([[datetime.datetime(2021, 3, 5, 12), 1]]).mean, noon[0])
    with pytest.raises(ValueError, match="pass dates"):
        got.predict([[4.5], [1]])


def test_months_and_durations_are_measured_in_days():
    expected = kg.Model([[0, 31, 59, 90, 120, 151, 181], B], Y).log_posterior([0.01, 1])
    months = np.arange("2021-01", "2021-08", dtype="M8[M]")
    for axis in (months, (months.astype("M8[h]") - months[0])):
        assert kg.Model([axis, B], Y).log_posterior([0.01, 1]) == pytest.approx(expected)


def test_no_points_give_an_empty_result():
    model = kg.Model([A, B], Y)
    for result in (model.fit(), model.sample(seed=1)):
        assert (
            result.predict_points(np.empty((0, 2))).mean.shape
            == result.predict_points([]).sd.shape
            == (0,)
        )
        assert result.predict([[], B]).upper.shape == (0, 5)
        assert result.simulate(NEW, 0).shape == (0, 2, 3)


def test_names_reach_the_parameters():
    sites = np.column_stack([A, np.cos(9 * A)])
    kernel = {"t": kg.Matern(1.5), ("lon", "lat"): kg.Spherical(isotropic=True)}
    model = kg.Model({("lon", "lat"): sites, "t": B}, Y, kernel=kernel, mean=["1", "lat * t**2"])
    assert model.xi_names == ("lon,lat", "t")
    assert model.theta_names == ("intercept", "lat*t^2")
    assert model.kernel == (kg.Spherical(isotropic=True), kg.Matern(1.5))
    assert kg.Model([sites, B], Y).xi_names == ("x0", "x1", "x2")
