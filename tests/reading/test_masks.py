"""Masks and declared fill values, in every container and in every argument."""

import dask.array as da
import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import krongp as kg
from references.problems import A, B, smooth

Y = smooth()
HOLE = np.arange(35).reshape(7, 5) == 13
GAPPY = np.where(HOLE, np.nan, Y)
FILL = 0.25  # Among the other values, so that only its mask or declaration gives it away.


@pytest.fixture
def netcdf():
    """Makes a netCDF variable, in memory, of an array with NaN in its missing cells."""
    with netCDF4.Dataset("data.nc", "w", diskless=True) as file:

        def variable(values, dtype="f8", fill=FILL, **attributes):
            name = f"v{len(file.variables)}"
            dims = [file.createDimension(f"{name}_{k}", n) for k, n in enumerate(values.shape)]
            made = file.createVariable(name, dtype, dims, fill_value=fill)
            made.setncatts(attributes)
            made[:] = np.ma.array(np.nan_to_num(values), mask=np.isnan(values))
            return made

        yield variable


def lazy(values):
    return da.ma.masked_equal(da.from_array(np.nan_to_num(values, nan=FILL), chunks=3), FILL)


def without_auto_mask(variable):
    variable.set_auto_mask(False)
    return variable


FORMS = {
    "netcdf": lambda v, nc: nc(v),
    "netcdf without auto mask": lambda v, nc: without_auto_mask(nc(v)),
    "list of netcdf": lambda v, nc: [nc(row) for row in v],
    "dask": lambda v, nc: lazy(v),
    "list of dask": lambda v, nc: [lazy(row) for row in v],
    "xarray of dask": lambda v, nc: xr.DataArray(lazy(v)),
    "_FillValue": lambda v, nc: xr.DataArray(
        np.nan_to_num(v, nan=FILL), attrs={"_FillValue": FILL}
    ),
    "missing_value": lambda v, nc: xr.DataArray(
        np.nan_to_num(v, nan=FILL), attrs={"missing_value": [7, FILL]}
    ),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_a_masked_cell_is_missing_in_y_and_refused_elsewhere(form, netcdf):
    assert_array_equal(kg.Model([A, B], form(GAPPY, netcdf)).y, GAPPY)
    with pytest.raises(ValueError, match=r"covariate.* holds nan in cell \(2, 3\)"):
        kg.Model([A, B], Y**2, covariates=form(GAPPY, netcdf))
    with pytest.raises(ValueError, match="holds nan in row 2"):
        kg.Model([form(GAPPY[:, 2:4], netcdf), B], Y)
    fit = kg.Model([A, B], Y**2, covariates=Y).condition([2, 1])
    with pytest.raises(ValueError, match="X holds nan in row 2"):
        fit.predict_points(form(GAPPY[:, 2:4], netcdf), covariates=A)
    with pytest.raises(ValueError, match=r"holds nan in cell \(2, 3\)"):
        fit.predict([A, B], covariates=form(GAPPY, netcdf))


def test_from_xarray_and_from_table_keep_masks():
    assert_array_equal(kg.Model.from_xarray(xr.DataArray(lazy(GAPPY), {"a": A, "b": B})).y, GAPPY)
    table = {"a": np.repeat(A, 5), "b": np.tile(B, 7), "y": lazy(GAPPY.ravel())}
    assert_array_equal(kg.Model.from_table(table, ["a", "b"], "y").y, GAPPY)


def test_a_fill_value_is_compared_in_the_precision_of_the_data():
    y = xr.DataArray(np.where(HOLE, 1e20, Y).astype("f4"), attrs={"missing_value": 1e20})
    assert_array_equal(kg.Model([A, B], y).y, GAPPY.astype("f4"))


def test_packed_data(netcdf):
    variable = netcdf(GAPPY, "i2", -32768, scale_factor=0.001)
    assert_allclose(kg.Model([A, B], variable).y, GAPPY, atol=0.0005)
    variable.set_auto_maskandscale(False)
    with pytest.warns(kg.DataWarning, match="still packed"):
        assert_allclose(kg.Model([A, B], variable).y, 1000 * GAPPY, atol=0.5)
