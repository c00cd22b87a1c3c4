"""The columns of a mapping are paired by their indexes."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import krongp as kg
from references.problems import A, B, smooth

Y = smooth()
LONG = xr.DataArray(Y, {"a": A, "b": B}).to_dataframe("y").reset_index()
LONG["u"] = np.random.default_rng(0).standard_normal(Y.size)
FIT = kg.Model.from_table(LONG, ["a", "b"], "y", covariates=["u"]).condition([2, 1])
INDEXES = {
    "default": LONG.index,
    "text": LONG.index.astype(str),
    "dates": pd.date_range("2024", periods=Y.size, tz="Asia/Tokyo"),
    "MultiIndex": pd.MultiIndex.from_product([range(len(A)), range(len(B))], names=["i", "j"]),
}


def shuffled(frame):
    """The columns of a frame: the first as it is, and each other in an order of its own."""
    return {
        name: frame[name].sample(frac=1, random_state=i) if i else frame[name]
        for i, name in enumerate(frame)
    }


def from_table(table):
    return kg.Model.from_table(table, ["a", "b"], "y")


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_series_are_aligned(index):
    table = shuffled(LONG.set_axis(index))
    assert_array_equal(from_table(table).y, Y)
    wanted = FIT.predict_points(LONG).mean
    assert_array_equal(FIT.predict_points(table).mean, wanted)
    assert_array_equal(FIT.predict_points(table, covariates=LONG.u.to_numpy()).mean, wanted)
    assert_array_equal(
        FIT.predict([A, B], covariates=table).mean, FIT.predict([A, B], covariates=LONG).mean
    )


def test_a_multiindex_is_aligned_by_the_names_of_its_levels():
    table = dict(LONG.set_axis(INDEXES["MultiIndex"]))
    assert_array_equal(from_table(table | {"y": table["y"].swaplevel().sort_index()}).y, Y)


def test_data_arrays_are_aligned_along_one_dimension():
    table = {name: column.to_xarray() for name, column in shuffled(LONG).items()}
    assert_array_equal(from_table(table).y, Y)
    grid = xr.Dataset(coords={"a": A, "b": A[::-1]})
    model = kg.Model({"p": {"a": grid.a, "b": grid.b}}, Y[:, 0])
    assert_array_equal(model.axes["p"][:, 1], A[::-1])


def test_the_columns_of_a_factor_are_aligned():
    model = kg.Model([shuffled(LONG[["a", "b"]])], LONG.y)
    assert_array_equal(model.axes["a", "b"], LONG[["a", "b"]])


def test_equal_indexes_and_unused_columns_change_nothing():
    table = dict(LONG.set_axis([0] * Y.size)) | {"note": LONG.y[::-1]}
    assert_array_equal(from_table(table).y, Y)
    assert_array_equal(FIT.predict_points(table).mean, FIT.predict_points(LONG).mean)


@pytest.mark.parametrize("index", [LONG.index + 1, LONG.index // 2, *list(INDEXES.values())[1:]])
def test_other_indexes_are_read_by_position_with_one_warning(index):
    table = dict(LONG) | {"b": LONG.b.set_axis(index)}
    with pytest.warns(kg.DataWarning, match="'b' is read by position"):
        assert_array_equal(from_table(table).y, Y)
    with pytest.warns(kg.DataWarning, match="'b' is read by position") as caught:
        assert_array_equal(FIT.predict_points(table).mean, FIT.predict_points(LONG).mean)
    assert len(caught) == 1


def test_a_column_without_an_index_follows_the_first_with_a_warning():
    with pytest.warns(kg.DataWarning, match="'b' has no index, so it is read by position"):
        assert_array_equal(from_table(shuffled(LONG) | {"b": LONG.b.tolist()}).y, Y)
