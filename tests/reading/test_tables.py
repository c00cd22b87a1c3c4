"""Long tables and xarrays."""

import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import krongp as kg
from references.problems import A, B, smooth

Y = smooth()


def long_table():
    order = np.random.default_rng(0).permutation(35)
    return {"a": np.repeat(A, 5)[order], "b": np.tile(B, 7)[order], "y": Y.ravel()[order]}


@pytest.mark.parametrize(
    "frame", [dict, pd.DataFrame, pl.DataFrame, lambda t: pd.DataFrame(t).to_records()]
)
def test_rows_in_any_order_with_some_absent(frame):
    table = long_table()
    kept = (table["a"] != A[2]) | (table["b"] != B[1])
    model = kg.Model.from_table(
        frame({name: v[kept] for name, v in table.items()}), ["a", "b"], "y"
    )
    expected = Y.copy()
    expected[2, 1] = np.nan
    assert_array_equal(model.y, expected)
    assert_array_equal(model.axes["a"], A)
    points = {"b": np.array([0.3]), "other": np.array([9]), "a": np.array([0.4])}
    assert_allclose(
        model.fit().predict_points(frame(points)).mean, model.fit().predict([0.4, 0.3]).mean[0]
    )


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_sites_dates_nulls_and_covariates(frame):
    table = long_table()
    days = np.datetime64("2020-01-01", "ms") + (table["b"] * 2).astype("m8[D]")
    values = [None, *table["y"][1:].tolist()]
    rows = frame(
        {
            "lon": table["a"],
            "lat": np.cos(9 * table["a"]),
            "day": days,
            "y": values,
            "wind": np.sin(np.arange(35)),
        }
    )
    model = kg.Model.from_table(
        rows,
        [("lon", "lat"), "day"],
        "y",
        covariates=["wind"],
        kernel=kg.Matern(1.5, isotropic=True),
    )
    assert np.isnan(model.y).sum() == 1
    assert model.theta_names == ("intercept", "wind")
    back = model.condition([1, 0.3]).predict_points(rows, covariates=rows["wind"])
    assert_allclose(back.mean[1:], table["y"][1:], atol=1e-9)
    grid = model.condition([1, 0.3]).leave_one_out("lon").to_xarray()
    assert grid["mean"].dims == ("lon_lat", "day")
    assert grid["day"].dtype.kind == "M" and grid["lat"].dims == ("lon_lat",)


def test_time_zones_and_nullable_columns():
    table = pd.DataFrame(long_table()).convert_dtypes()
    table["b"] = pd.Timestamp("2020-03-28", tz="Europe/Lisbon") + pd.to_timedelta(
        table["b"].astype(float), "D"
    )
    table.loc[0, "y"] = pd.NA
    model = kg.Model.from_table(table, ["a", "b"], "y")
    assert_allclose(np.diff(model.axes["b"]) / np.timedelta64(1, "D"), 0.5)
    assert np.isnan(model.y).sum() == 1


@pytest.mark.parametrize("rows", [slice(0, 1), slice(None)], ids=["one", "all"])
@pytest.mark.parametrize("size", [1e-15, 1e-5])
def test_levels_that_differ_by_rounding(rows, size):
    table = long_table()
    table["a"][rows] += size * np.random.default_rng(1).uniform(0.5, 1, 35)[rows]
    with pytest.raises(ValueError, match="'a' differ only by rounding") as caught:
        kg.Model.from_table(table, ["a", "b"], "y")
    tolerance = float(re.search(r"tolerance=([\d.e-]+)", str(caught.value))[1])
    model = kg.Model.from_table(table, ["a", "b"], "y", tolerance=tolerance)
    assert_array_equal(model.y, Y)
    assert_allclose(model.axes["a"], A, atol=2 * size)


def test_close_levels_that_share_cells_stay_apart():
    table = long_table()
    table["a"][table["a"] == A[1]] = 1e-6
    assert kg.Model.from_table(table, ["a", "b"], "y").y.shape == (7, 5)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (
            lambda t: {k: np.append(v, v[0]) for k, v in t.items()},
            {},
            "2 rows for the repeated cell.*groupby",
        ),
        (
            lambda t: t | {"a": np.sin(np.arange(35)), "b": np.cos(np.arange(35) * 7)},
            {},
            r"factors=\[\('a', 'b'\)\]",
        ),
        (lambda t: t | {"b": t["b"].astype(str)}, {}, "column 'b' holds text"),
        (lambda t: pd.DataFrame(t).astype({"y": str}), {}, "column 'y' holds text"),
        (lambda t: pl.DataFrame(t).cast({"a": pl.String}), {}, "column 'a' holds text"),
        (
            lambda t: t | {"a": np.where(t["a"] == 0, np.nan, t["a"])},
            {},
            "column 'a' holds nan in row",
        ),
        (lambda t: {"a": t["a"], "y": t["y"]}, {}, "no column 'b'"),
        (lambda t: t | {"a": t["a"][1:]}, {}, "differ in length"),
        (lambda t: t, {"tolerance": 0.2}, "chains together values of 'a'"),
    ],
)
def test_bad_tables_are_refused_with_the_cause(change, options, message):
    with pytest.raises(ValueError, match=message):
        kg.Model.from_table(change(long_table()), ["a", "b"], "y", **options)


def test_xarray_keeps_its_names_through_a_prediction():
    times = np.datetime64("2020-01-01", "ns") + np.arange(5).astype("m8[D]")
    fit = kg.Model.from_xarray(xr.DataArray(Y, {"depth": A, "time": times})).fit()
    assert_allclose(fit.xi, kg.Model([A, np.arange(5)], Y).fit().xi)
    result = fit.predict({"time": times[:2], "depth": A}, level=0.9).to_xarray()
    assert result["mean"].dims == ("depth", "time") and result.attrs["level"] == 0.9
    assert result["mean"].sel(depth=0.5, time="2020-01-02") == pytest.approx(Y[3, 1])


def test_xarray_stations_and_missing_coordinates():
    coords = {"site": list("abcdefg"), "lon": ("site", A), "lat": ("site", np.cos(9 * A)), "b": B}
    array = xr.DataArray(Y, coords, ("site", "b"))
    assert kg.Model.from_xarray(array).xi_names == ("lon", "lat", "b")
    with pytest.raises(ValueError, match="'b' has no coordinate"):
        kg.Model.from_xarray(array.drop_vars("b"))
    with pytest.raises(TypeError, match="DataArray"):
        kg.Model.from_xarray(array.to_dataset(name="y"))
