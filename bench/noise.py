"""An estimated nugget, on grids and on scattered runs of many inputs, with one thread."""

import importlib.util
import warnings
from typing import Any

import numpy as np

import krongp as kg
import noisy_rivals
import pymc_rival
import rivals
from common import (
    KERNEL,
    Shape,
    design,
    effective_size,
    in_fresh_process,
    label,
    markdown,
    publish,
    race,
    timed,
)

NUGGET = 0.05
# A grid's shape and whether it is even; or the runs and inputs of a scattered design, and None.
Case = tuple[Shape, bool | None]
CASES: list[Case] = [
    ((19, 9), False),
    ((100, 100), True),
    ((100, 100), False),
    ((32, 32, 32), True),
    ((1000, 1000), True),
    ((120, 8), None),
    ((120, 14), None),
]
WITH_PYMC: list[Case] = [((19, 9), False), ((120, 8), None)]
# The NumPy chain runs for this long, if that gives it this many steps.
SECONDS, LEAST_STEPS = 4, 100


def noisy_data(shape: Shape, even: bool | None) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """Axes, a draw from the model, and its xi. Each scattered input matters less than the last."""
    if even is None:
        axes, xi = [np.random.default_rng(1).random(shape)], 1.5 * 0.75 ** np.arange(shape[1])
    else:
        axes, xi = design(shape, even), 3.0 + np.arange(len(shape))
    return axes, 1 + kg.simulate(axes, kernel=KERNEL, xi=xi, sigma2=1, nugget=NUGGET, seed=1), xi


def measure(shape: Shape, even: bool | None) -> list[Any]:
    axes, y, xi = noisy_data(shape, even)
    target = (noisy_rivals.scattered_target if even is None else noisy_rivals.grid_target)(axes, y)

    def model() -> kg.Model:
        return kg.Model(axes, y, kernel=KERNEL, nugget="estimate")

    built, u = model(), np.log([*xi, NUGGET])
    np.testing.assert_allclose(built.log_posterior(xi, nugget=NUGGET), target(u)[0], rtol=1e-8)
    theirs, ours = race(
        lambda i: target(u + 1e-6 * i),
        lambda i: built.log_posterior(xi + 1e-6 * i, nugget=NUGGET),
        seconds=1,
    )
    draws = 3000 if even is None else 10_000
    seconds, run = timed(lambda: model().sample(draws, chains=1, seed=1, threads=1, progress=False))
    logs = np.log(np.column_stack([run.xi[0], run.nugget[0]]))
    rate = effective_size(*logs.T[:, None], run.sigma2) / seconds
    rival: Any = "not run"
    if (steps := int(SECONDS / theirs)) >= LEAST_STEPS:
        proposal = logs.mean(0), np.linalg.cholesky(np.cov(logs.T))
        with np.errstate(all="ignore"):
            seconds, (points, sigma2, _) = timed(
                lambda: rivals.sample(target, y.size, *proposal, steps)
            )
        effective = effective_size(*points.T[:, None], sigma2[None])
        rival = effective / seconds if effective > 20 else "too few"
    return [1e3 * theirs, theirs / ours, run.method, rate, rival]


def fit_seconds() -> float:
    axes, y, _ = noisy_data((50, 35), None)
    with warnings.catch_warnings(action="ignore"):  # Most of its inputs have no maximum.
        return timed(lambda: kg.Model(axes, y, kernel=KERNEL).fit(threads=1, progress=False))[0]


def main() -> None:
    with_pymc = all(importlib.util.find_spec(name) for name in ("pymc", "nutpie"))
    rows = []
    for shape, even in CASES:
        name = f"{shape[0]} runs, {shape[1]} inputs" if even is None else label(shape, even)
        pymc: Any = "not run"
        if with_pymc and (shape, even) in WITH_PYMC:
            pymc = in_fresh_process(pymc_rival.measure, *noisy_data(shape, even), 300, True)[1]
        rows.append([name, *in_fresh_process(measure, shape, even), pymc])
    header = ["Design", "NumPy evaluation, ms", "Speed-up of `log_posterior`", "Sampler"]
    header += ["Effective draws/s", "NumPy's", "PyMC's"]
    note = f"`fit()` on 50 runs of 35 inputs takes {in_fresh_process(fit_seconds):.2f} s."
    publish("performance.md", "noise", f"{markdown(header, rows)}\n\n{note}")
