"""Labelled data are aligned by their labels, and covariates by their names."""

import netCDF4
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import krongp as kg
from references.problems import A, smooth

B = 0.1 + 2 * A  # As long as A, so that no shape reveals a transposition.
AXES, Y, XI = {"a": A, "b": B}, smooth(A, B), [2, 1]
ORDER = np.array([3, 0, 6, 2, 5, 1, 4])
ARRAY = xr.DataArray(Y, AXES)
FRAME = ARRAY.to_pandas()
U, V = np.random.default_rng(0).standard_normal((2, 7, 7))
EXTRA = xr.Dataset({"u": (("a", "b"), U), "v": (("a", "b"), V)}, AXES)

FORMS = {
    "transposed": ARRAY.T,
    "descending": ARRAY[::-1, ::-1].T,
    "single precision": ARRAY.assign_coords(a=A.astype("f4"))[ORDER],
    "frame": FRAME.iloc[ORDER, ::-1],
    "unnamed frame": pd.DataFrame(Y, A, B).iloc[ORDER].T,
    "header as text": pd.DataFrame(Y, A, B.astype(str)).iloc[:, ORDER],
    "MultiIndex": ARRAY.to_series().sort_values().swaplevel(),
    "stacked": ARRAY.stack(cell=("b", "a")),
    "list of series": [row.sort_values() for _, row in FRAME.iterrows()],
    "rows in another order": [FRAME.loc[level] for level in A[ORDER]],
    "columns in another order": [FRAME[level] for level in B[ORDER]],
    "slices in another order": [ARRAY.sel(a=level)[::-1] for level in A[ORDER]],
    "slices of the second factor": [ARRAY.sel(b=level) for level in B[ORDER]],
    "nested cells": [[ARRAY[i, j] for j in ORDER] for i in ORDER[::-1]],
}


@pytest.mark.parametrize("y", FORMS.values(), ids=FORMS)
def test_y_and_covariates_are_aligned(y):
    assert_array_equal(kg.Model(AXES, y).y, Y)
    assert_array_equal(kg.Model(AXES, U)._read_y(y), Y)
    got, wanted = (kg.Model(AXES, U, covariates=c).log_posterior(XI) for c in (y, Y))
    assert got == wanted


def test_unnamed_axes_are_recognised_by_their_levels_or_their_source():
    assert_array_equal(kg.Model([A, B], ARRAY.T[::-1]).y, Y)
    same = xr.DataArray(Y, {"a": A, "b": A})
    assert_array_equal(kg.Model([np.exp(same.a), same.b], same.T[:, ORDER]).y, Y)
    assert_array_equal(kg.Model(AXES, xr.DataArray(Y.T, dims=("b", "a"))).y, Y)


def test_a_netcdf_variable_is_aligned():
    with netCDF4.Dataset("data.nc", "w", diskless=True) as file:
        for name, levels in (("b", B), ("a", A[::-1])):
            file.createDimension(name, 7)
            file.createVariable(name, "f4", name)[:] = levels
        file.createVariable("y", "f8", ("b", "a"))[:] = Y[::-1].T
        assert_array_equal(kg.Model(AXES, file["y"]).y, Y)


@pytest.mark.parametrize("index", [None, list("abcdefg"), 10 * ORDER])
def test_columns_of_one_frame_are_aligned_by_row(index):
    frame = pd.DataFrame({"a": A, "c": np.cos(9 * A), "y": U[0]}, index)
    for axis in (frame.a, frame[["a", "c"]]):
        assert_array_equal(kg.Model([axis], frame.y.iloc[ORDER]).y, U[0])


def test_labels_that_are_not_levels_leave_the_positions_alone():
    frame = pd.DataFrame({"x": ORDER, "y": U[0]}).sort_values("y")
    for axis, y in [
        (frame.x, frame.y),
        (frame.x.to_numpy() / 2, frame.y),
        (ORDER, frame.y.reset_index(drop=True)),
        (A, frame.y.set_axis(pd.date_range("2020", periods=7))),
    ]:
        assert_array_equal(kg.Model([axis], y).y, frame.y)


@pytest.mark.parametrize(
    ("axis", "y", "message"),
    [
        (A, pd.Series(U[0], pd.Index(A + 0.5, name="a")), "no single label for the level 0,"),
        (pd.Series(A, list("abcdefg")), pd.Series(U[0], list("gfedcbz")), "no single label 'a'"),
        (np.arange(7), pd.Series(U[0], ORDER), "or row numbers"),
        (pd.Series(A, ORDER), pd.Series(U[0]), "default index"),
        (A, pd.Series(U[0], pd.date_range("2020", periods=7, name="a")[::-1]), "another order"),
    ],
)
def test_doubtful_labels_are_read_by_position_with_a_warning(axis, y, message):
    with pytest.warns(kg.DataWarning, match=message):
        assert_array_equal(kg.Model({"a": axis}, y).y, U[0])


def test_a_multiindex_is_a_factor_or_a_long_y():
    sites = pd.MultiIndex.from_arrays([A, np.cos(9 * A)], names=["lon", "lat"])
    model = kg.Model([sites], pd.Series(U[0], sites).sort_values().swaplevel())
    assert model.xi_names == ("lon", "lat")
    assert_array_equal(model.y, U[0])
    long = ARRAY.to_series()
    assert np.isnan(kg.Model(AXES, long.iloc[1:]).y[0, 0])
    assert_array_equal(kg.Model.from_table(long.to_frame("y"), ["a", "b"], "y").y, Y)
    with pytest.raises(ValueError, match="row 42 of y is no level of axis a"):
        kg.Model({"a": A[:-1], "b": B}, long)


def test_a_factors_columns_and_new_axes_are_found_by_name():
    sites = pd.DataFrame({"lat": np.cos(9 * A), "lon": A})
    assert_array_equal(kg.Model({("lon", "lat"): sites}, U[0]).axes["lon", "lat"][:, 0], A)
    fit = kg.Model(AXES, Y).condition(XI)
    assert_allclose(fit.predict([ARRAY.b, ARRAY.a]).mean, Y, atol=1e-9)
    assert_allclose(fit.predict_points(pd.Series({"b": B[2], "a": A[1]})).mean, Y[1, 2])


NAMED = {
    "Dataset": EXTRA.transpose("b", "a").isel(a=ORDER),
    "mapping": {"u": U, "v": EXTRA.v.T},
    "list": [EXTRA.u.T, EXTRA.v[::-1]],
    "DataArray": EXTRA.to_dataarray("which"),
    "frame": EXTRA.to_dataframe().sort_values("u"),
}
PLAIN = kg.Model(AXES, Y, covariates=np.stack([U, V], -1)).condition(XI)


@pytest.mark.parametrize("covariates", NAMED.values(), ids=NAMED)
def test_covariates_are_matched_by_name(covariates, tmp_path):
    kg.Model.from_xarray(ARRAY, covariates=covariates).condition(XI).save(tmp_path / "fit")
    fit = kg.load(tmp_path / "fit")
    assert_array_equal(fit.theta, PLAIN.theta)
    new = {"a": A + 0.05, "b": B}
    moved, plain = EXTRA.assign_coords(new)[["v", "u"]].isel(b=ORDER), np.stack([U, V], -1)
    long = moved.to_dataframe().reset_index()
    for given in (moved, moved.to_dataarray(), [moved.v, moved.u], long):
        assert_array_equal(
            fit.predict(new, covariates=given).mean, PLAIN.predict(new, covariates=plain).mean
        )
        assert_array_equal(
            fit.simulate(new, 2, seed=1, covariates=given),
            PLAIN.simulate(new, 2, seed=1, covariates=plain),
        )
    wanted = PLAIN.predict_points(long, covariates=long[["u", "v"]].to_numpy()).mean
    for given in (None, long[["v", "u"]].sort_values("v"), pl.DataFrame(long.to_dict("list"))):
        assert_array_equal(fit.predict_points(long, covariates=given).mean, wanted)
    with pytest.warns(kg.DataWarning, match="read by position"):
        got = fit.predict_points(long, covariates=long[["u", "v"]].add_suffix("2"))
    assert_array_equal(got.mean, wanted)


def test_only_a_mapping_names_theta():
    frame = pd.DataFrame({"u": U[0]})
    assert kg.Model([A], V[0], covariates=frame).theta_names == ("intercept", "covariate0")
    assert kg.Model([A], V[0], covariates=dict(frame)).theta_names == ("intercept", "u")


def test_coordinates_as_covariates_are_broadcast_and_are_not_columns():
    coords = {"east": ("site", A), "height": ("site", U[0]), "b": B}
    model = kg.Model.from_xarray(xr.DataArray(Y, coords, ("site", "b")), covariates="height")
    wanted = kg.Model([A, B], Y, covariates=np.tile(U[0], (7, 1)).T)
    assert (model.xi_names, model.theta_names) == (("east", "b"), ("intercept", "height"))
    assert model.log_posterior(XI) == wanted.log_posterior(XI)


DAYS = pd.date_range("2024-03-29", periods=7)


@pytest.mark.parametrize("name", [None, "t"])
@pytest.mark.parametrize(
    "form", ["%Y%m%d", "%Y%j", "%Y%m%d%H", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y %H:%M", "%b %d, %Y"]
)
def test_labels_that_resemble_dates_are_checked(form, name):
    labels = DAYS.strftime(form).rename(name)
    frame = pd.DataFrame(Y, labels.astype(int) if labels[0].isdigit() else labels, B)
    assert_array_equal(kg.Model({"t": DAYS, "b": B}, frame).y, Y)
    with pytest.warns(kg.DataWarning, match="look like dates.*read by position"):
        assert_array_equal(kg.Model({"t": DAYS, "b": B}, frame[::-1]).y, Y[::-1])


def test_integers_that_are_mostly_levels_get_a_warning():
    with pytest.warns(kg.DataWarning, match="the level 60, so it is read by position"):
        model = kg.Model([[10, 20, 35, 40, 60]], pd.Series(U[0, :5], [61, 40, 35, 20, 10]))
    assert_array_equal(model.y, U[0, :5])


@pytest.mark.parametrize("axis", [np.arange(7) + 2, DAYS], ids=["numbers", "dates"])
@pytest.mark.parametrize(
    "index",
    [None, range(3, 10), ORDER, ORDER + 1, [0, 1, 2, 4, 5, 6, 8], 100 * ORDER, [*"gfedcba"]],
)
def test_row_numbers_and_unrelated_labels_get_no_warning(axis, index):
    assert_array_equal(kg.Model([axis], pd.Series(U[0], index)).y, U[0])


def test_slices_carry_dates_and_the_labels_of_rows():
    dated = xr.DataArray(Y, {"t": DAYS, "b": B})
    for slices in (list(dated[ORDER]), [dated.to_pandas().iloc[i] for i in ORDER]):
        assert_array_equal(kg.Model([DAYS, B], slices).y, Y)
    sites = pd.DataFrame({"lon": A, "lat": U[0]}, pd.Index([*"abcdefg"], name="site"))
    for index in (sites.index, pd.MultiIndex.from_frame(sites)):
        frame = pd.DataFrame(Y, index, B)
        assert_array_equal(kg.Model([sites, B], [frame.iloc[i] for i in ORDER]).y, Y)


def test_slices_without_the_levels_are_read_by_position():
    for names in ([None] * 7, ["y"] * 7, range(7), "gfedcba"):
        slices = [pd.Series(row, B, name=name) for row, name in zip(Y, names, strict=True)]
        assert_array_equal(kg.Model(AXES, slices).y, Y)
    with pytest.warns(kg.DataWarning, match="along axis a, .* read by position"):
        assert_array_equal(kg.Model(AXES, list(ARRAY.assign_coords(a=A + 0.01))).y, Y)
