"""Example data."""

from dataclasses import dataclass
from importlib import resources

import numpy as np

from ._base.arrays import Array


@dataclass(frozen=True, eq=False)
class Dataset:
    """A response on a grid, ready for `Model(data.axes, data.y)`, with its source's notice."""

    axes: dict[str, Array]
    y: Array
    notice: str


def engine() -> Dataset:
    """A Boeing 777 engine model's thrust in newtons, over mach, altitude_km and throttle.

    The 12 x 11 x 8 table is from the SMT developers' `smt` 2.15.0, with the inputs rounded to
    their nominal levels.
    """
    folder = resources.files("krongp") / "data"
    with (folder / "b777_engine.csv").open() as file:
        table = np.genfromtxt(file, delimiter=",", names=True)
    names = ["mach", "altitude_km", "throttle"]
    axes = {name: np.unique(table[name]) for name in names}
    y = np.sort(table, order=names)["thrust_N"].reshape([len(levels) for levels in axes.values()])
    return Dataset(axes, y.copy(), (folder / "b777_engine.LICENSE").read_text())
