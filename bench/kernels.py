"""One evaluation and one prediction, against tuned NumPy on one thread."""

from typing import Any

import numpy as np

import krongp as kg
import rivals
from common import (
    ALPHA,
    KERNEL,
    Shape,
    data,
    flops,
    in_fresh_process,
    label,
    markdown,
    publish,
    race,
)

MATERN = kg.Matern(1.5)
CASES = [
    ((5, 5), True, KERNEL),
    ((19, 9), False, KERNEL),
    ((100, 100), True, KERNEL),
    ((100, 100), False, KERNEL),
    ((101, 77), True, KERNEL),
    ((101, 77), True, MATERN),
    ((101, 77), False, MATERN),
    ((32, 32, 32), True, KERNEL),
    ((15, 17, 19, 21), False, KERNEL),
    ((1000, 1000), True, KERNEL),
    ((999, 501), True, KERNEL),
    ((1000, 1000), False, KERNEL),
]


def product_rate() -> float:
    """NumPy's flops a second on a 1500 x 1500 matrix product."""
    a = np.random.default_rng(0).random((1500, 1500))
    return 2 * 1500**3 / race(lambda _: a @ a)[0]


def evaluation(shape: Shape, even: bool, kernel: kg.Kernel) -> list[float]:
    """Seconds for NumPy, for log_posterior, and for an iteration of the Gibbs sampler."""
    axes, y, xi = data(shape, even, kernel)
    xi = xi * (10 if kernel == MATERN else 1)  # Keeps the smoother kernel well conditioned.
    y = kg.simulate(axes, kernel=kernel, xi=xi, sigma2=1, seed=1)
    model, target = kg.Model(axes, y, kernel=kernel), rivals.kronecker_target(axes, y, kernel)
    np.testing.assert_allclose(model.log_posterior(xi), target(np.log(xi))[0], rtol=1e-8)
    u, count = np.log(xi), int(2e8 / (2e4 + flops(shape)))
    calls = [lambda i: target(u + 1e-6 * i), lambda i: model.log_posterior(xi + 1e-6 * i)]
    if y.size <= 10_000:
        options = {"chains": 1, "warmup": 0, "method": "gibbs", "threads": 1, "progress": False}
        calls.append(lambda i: model.sample(count, seed=i, **options))
    times = race(*calls)
    return [*times[:2], *(seconds / count for seconds in times[2:])]


def prediction() -> list[float]:
    axes, y, xi = data((100, 100), even=True)
    fit, rival = (
        kg.Model(axes, y, kernel=KERNEL).condition(xi),
        rivals.Predictor(axes, y, ALPHA, xi),
    )
    grid = [np.linspace(0.001, 0.999, 1000)] * 2
    ours = fit.predict(grid)
    np.testing.assert_allclose([ours.mean, ours.sd, ours.lower, ours.upper], rival(grid), atol=1e-7)
    return race(lambda _: rival(grid), lambda _: fit.predict(grid, threads=1))


def main(rate: float) -> None:
    rows: list[list[Any]] = []
    for shape, even, kernel in CASES:
        rival, ours, *loop = in_fresh_process(evaluation, shape, even, kernel)
        share = f"{flops(shape, even and min(shape) > 13) / ours / rate:.0%}"
        name = label(shape, even) + (", Matérn 3/2" if kernel is MATERN else "")
        rows.append(
            [name, 1e3 * rival, 1e3 * ours, rival / ours, rival / loop[0] if loop else "", share]
        )
    header = [
        "Grid",
        "NumPy, ms",
        "`log_posterior`, ms",
        "Speed-up",
        "Speed-up inside the Gibbs loop",
        "Share of product rate",
    ]
    publish("performance.md", "evaluation", markdown(header, rows))
    rival, ours = in_fresh_process(prediction)
    rows = [["1000 x 1000 from a 100 x 100 `Fit`", 1e3 * rival, 1e3 * ours, ours / rival]]
    publish(
        "performance.md",
        "prediction",
        markdown(["Prediction", "NumPy, ms", "krongp, ms", "Ratio"], rows),
    )
