"""Monthly temperatures at eight stations: a seasonal cycle, weather, and a forecast of both."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import krongp as kg


def main(folder: Path) -> tuple[kg.Prediction, np.ndarray]:
    """Returns the forecast, and the readings that it had not seen."""
    rng = np.random.default_rng(1)
    stations = rng.uniform([-15, 40], [20, 62], (8, 2))  # longitude and latitude
    months = np.arange("2010-01", "2024-01", dtype="datetime64[M]")
    swing = 9 + stations[:, :1] / 4
    readings = 32 - 0.45 * stations[:, 1:] - swing * np.cos(np.arange(len(months)) * np.pi / 6)
    weather = [kg.Matern(1.5, sphere=True), kg.Matern(0.5)]
    readings += kg.simulate(
        [stations, months], kernel=weather, xi=[1 / 900, 1 / 60], sigma2=2, nugget=0.05, seed=1
    )

    where, seen = ("lon", "lat"), slice(-24)
    model = kg.Model(
        {where: stations, "month": months[seen]},
        readings[:, seen],
        kernel={
            where: kg.Matern(1.5, sphere=True),
            "month": kg.Matern(2.5, period=365.25) + kg.Matern(0.5),
        },
        nugget="estimate",
    )
    posterior = model.sample(500, seed=1)
    print(posterior)

    curve = posterior.predict({where: stations[:1], "month": months[-72:]}, noise=True)
    figure = curve.plot()
    figure.axes[0].plot(months[-72:], readings[0, -72:], "k.")
    figure.savefig(folder / "seasons.png")
    plt.close(figure)
    return posterior.predict({where: stations, "month": months[-24:]}, noise=True), readings[
        :, -24:
    ]


if __name__ == "__main__":
    forecast, later = main(Path(sys.argv[1] if len(sys.argv) > 1 else "."))
    inside = np.mean((forecast.lower < later) & (later < forecast.upper))
    print(f"The 95% intervals hold {inside:.0%} of the next two years' readings.")
