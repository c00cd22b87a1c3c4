"""Doubtful data get a warning, bad cells are quoted, and ordinary data get neither."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import krongp as kg
from references.problems import A, B, smooth

CSV = "t,y\n2024-01-30,1.5\n2024-01-31,2.5\n2024-02-01,2\n2024-02-02,4\n2024-02-03,3\n"


def from_csv(text):
    return kg.Model.from_table(pd.read_csv(io.StringIO(text)), ["t"], "y")


@pytest.mark.parametrize("dtype", ["f8", "f4"])
@pytest.mark.parametrize(
    "fill", [-99, -999, -999.9, -9999, 9999, 99999, -32768, 65535, 1e20, -1e30, 9.96921e36]
)
def test_a_fill_value_is_quoted(fill, dtype):
    y = smooth().astype(dtype)
    y[0, 0], y[2, 3], y[4, 4] = np.nan, fill, fill
    with pytest.warns(kg.DataWarning, match=r"y holds .* in cell \(2, 3\) and 1 more, far from"):
        assert_array_equal(kg.Model([A, B], y).y, y)


def test_fill_values_in_a_table_are_reported_once_by_row():
    with pytest.warns(kg.DataWarning, match="column 'y' holds -9999 in row 3") as caught:
        from_csv(CSV.replace(",4", ",-9999").replace(",2.5", ",9999"))
    assert len(caught) == 1 and caught[0].filename == __file__


@pytest.mark.parametrize(
    "y",
    [
        np.random.default_rng(0).standard_cauchy(500),
        np.exp(20 * np.random.default_rng(0).standard_normal(500)),
        10.0 ** np.arange(25),
        np.arange(1000.0),
        -np.arange(1000.0),
        np.array([999, 1012, 1013, 1011, 1014]),
        np.array([0, 1, 0, 2, 99]),
        np.array([0, 1, 0, 2, 5000]),
    ],
)
def test_ordinary_values_get_no_warning(y):
    assert_array_equal(kg.Model([np.arange(len(y))], y).y, y)


@pytest.mark.parametrize("form", ["%Y%m", "%Y%j", "%Y%m%d", "%Y%m%d%H", "%Y%m%d%H%M"])
def test_dates_as_numbers_are_noticed(form):
    numbers = pd.date_range("2023-10-30", periods=7, freq="31D").strftime(form).astype(int)
    with pytest.warns(kg.DataWarning, match=f"such as {numbers[0]} in row 0.*format='{form}'"):
        assert_array_equal(kg.Model([numbers, B], smooth()).axes["x0"], numbers)


@pytest.mark.parametrize(
    ("first", "step"), [(1990, 5), (200000, 100), (2_000_100, 100), (1_700_000_000, 3600)]
)
def test_years_metres_and_seconds_are_not_dates(first, step):
    assert kg.Model([first + step * np.arange(7), B], smooth()).axes["x0"][0] == first


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",4", ",#DIV/0!", "column 'y' holds text, such as '#DIV/0!' in row 3.*na_values"),
        (",4", ',"4,5"', "'4,5' in row 3.*decimal="),
        (",4", ",inf", "column 'y' holds inf in row 3"),
        ("2024-02-01", "2024-02-30", "'2024-02-30' in row 2, which is not a date"),
        ("2024-01-30", "start", "'start' in row 0, which is not a date"),
        ("2024-02-01", "", "column 't' holds NaT in row 2"),
        ("2024-02-03", "2024-01-31", "t=2024-01-31, such as rows 1 and 4"),
        (",", ";", "sep=';'"),
    ],
)
def test_the_cell_at_fault_is_quoted_with_its_row(old, new, message):
    with pytest.raises(ValueError, match=message):
        from_csv(CSV.replace(old, new))


def test_blank_rows_and_spaces_after_commas_change_nothing():
    model = from_csv(CSV.replace(",", ", ").replace("2.5\n", "2.5\n,\n") + ",\n")
    assert_array_equal(model.y, [1.5, 2.5, 2, 4, 3])
    assert_array_equal(model.axes["t"], np.arange("2024-01-30", "2024-02-04", dtype="M8[D]"))


def test_faults_are_told_in_the_users_terms():
    frame = pd.DataFrame({"t": ["01/02/2024"] * 3, "x": [1, 2, 3], "y": np.nan}, [7, 8, 9])
    with pytest.raises(ValueError, match=r"'01/02/2024' in row 0 \(labelled 7\).*format="):
        kg.Model.from_table(frame, ["t"], "y")
    with pytest.raises(ValueError, match="'y' is missing in every row"):
        kg.Model.from_table(frame, ["x"], "y")
    with pytest.raises(ValueError, match="repeats the level 2024-01-30 in rows 0 and 2"):
        kg.Model([["2024-01-30", "2024-01-31", "2024-01-30", "2024-02-02"]], [1, 2, 4, 3])


def test_rotated_and_curvilinear_meshes():
    a, b = np.meshgrid(A, A)
    for mesh in ([a - b, a + b], [(1 + a) * np.cos(b), (1 + a) * np.sin(b)]):
        with pytest.warns(kg.DataWarning, match="7 x 7 mesh"):
            kg.Model(mesh, smooth(A, A))
        with pytest.raises(ValueError, match="curvilinear mesh"):
            kg.Model([part[:, :5] for part in mesh], smooth())
    runs = np.random.default_rng(0).random((2, 7, 7))
    assert len(kg.Model(list(runs), smooth(A, A)).xi_names) == 14

    array = xr.DataArray(
        smooth(A, A), {"e": (("i", "j"), a - b), "n": (("i", "j"), a + b)}, ("i", "j")
    )
    with pytest.raises(ValueError, match=r"stack\(cell=\('i', 'j'\), create_index=False\)"):
        kg.Model.from_xarray(array)
    assert kg.Model.from_xarray(array.stack(cell=("i", "j"), create_index=False)).xi_names == (
        "e",
        "n",
    )


def test_a_chain_names_an_infinite_cell_and_goes_on():
    chain, y = kg.Model([A, B], smooth()).chain(1), smooth()
    y[2, 3] = -np.inf
    with pytest.raises(ValueError, match=r"infinite value, -inf in cell \(2, 3\); make it NaN"):
        chain.step(y=y)
    assert np.isfinite(chain.step().xi).all()


@pytest.mark.parametrize("form", ["%Y%m", "%Y%j"])
def test_digits_as_text_may_be_dates(form):
    texts = pd.date_range("2023-10-01", periods=7, freq="MS").strftime(form)
    with pytest.raises(ValueError, match=f"to numbers first, or .* to dates.*format='{form}'"):
        kg.Model([texts, B], smooth())


@pytest.mark.parametrize("new", [[-9999], [0.1, 0.2, -9999], [0.5, 1e20]])
def test_a_fill_value_in_a_new_point_is_quoted(new):
    fit, row = kg.Model({"a": A, "b": B}, smooth()).condition([2, 1]), len(new) - 1
    with pytest.warns(kg.DataWarning, match=f"new axis a holds .* in row {row}, .*drop that row"):
        fit.predict({"a": new, "b": B})
    with pytest.warns(kg.DataWarning, match=f"column 'b' of X holds .* in row {row}, .*fill value"):
        fit.predict_points({"a": np.zeros(len(new)), "b": new})


@pytest.mark.parametrize(
    "new", [[0, 1, 999], [1200, -500], [5e4], [1e9], [1e90], np.arange(10000.0), []]
)
def test_extrapolation_gets_no_warning(new):
    fit = kg.Model([1000 * A], smooth()[:, 0]).condition([0.002])
    assert fit.predict([new]).mean.shape == (len(new),)
