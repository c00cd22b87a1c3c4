"""From a netCDF file with clouds to a filled map. Needs xarray and netCDF4."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import krongp as kg


def fill(source: Path, folder: Path) -> xr.Dataset:
    image = xr.load_dataset(source)["temperature"]
    fit = kg.Model.from_xarray(image, kernel=kg.MaternField(), nugget="estimate").fit()
    print(fit)
    prediction = fit.predict(noise=True)
    prediction.plot().savefig(folder / "clouds.png")
    filled = prediction.to_xarray(like=image)
    filled.to_netcdf(folder / "filled.nc")
    return filled


def write_image(path: Path) -> xr.DataArray:
    """Simulates a satellite's image, and returns what it would show under a clear sky."""
    axes = {"lat": np.linspace(47, 44, 151), "lon": np.linspace(5, 9, 201)}
    surface = 15 + kg.simulate(
        axes, kernel=kg.MaternField(0.8), xi=[2.5, 2], sigma2=9, nugget=0.005, seed=1
    )
    clear = xr.DataArray(surface, axes, name="temperature", attrs={"units": "degC"})
    clouds = kg.simulate(axes, kernel=kg.MaternField(1.5), xi=[7, 5], sigma2=1, seed=2) > 0.6
    clear.where(~clouds).to_netcdf(path)
    return clear


def main(folder: Path) -> tuple[xr.Dataset, float]:
    """Returns the filled map, and the share of the hidden cells that its intervals hold."""
    clear = write_image(folder / "image.nc")
    filled = fill(folder / "image.nc", folder)
    plt.close("all")
    hidden = xr.load_dataarray(folder / "image.nc").isnull()
    return filled, float(((filled.lower < clear) & (clear < filled.upper)).where(hidden).mean())


if __name__ == "__main__":
    _, held = main(Path(sys.argv[1] if len(sys.argv) > 1 else "."))
    print(f"The 95% intervals hold {held:.0%} of the hidden cells.")
