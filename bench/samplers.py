"""One posterior by every sampler, on uneven grids, with one chain on one thread."""

import importlib.util
from typing import Any

import numpy as np

import krongp as kg
import pymc_rival
import rivals
from common import (
    DOCS,
    KERNEL,
    Shape,
    data,
    effective_size,
    flops,
    in_fresh_process,
    markdown,
    megabytes,
    publish,
    reset_peak,
    timed,
)

SHAPES = [(5, 5), (19, 9), (32, 32), (100, 100), (316, 316), (1000, 1000)]
RIVALS = {"NumPy, dense": rivals.dense_target, "NumPy, Kronecker": rivals.kronecker_target}
METHODS = ["gibbs", "marginal", "surface"]
SECONDS = 2.5  # of sampling for each row, or 100 draws if that takes longer


def check_agreement() -> None:
    """The densities agree at every size, and the five samplers' means on a small grid."""
    for shape in SHAPES:
        axes, y, xi = data(shape, even=False)
        expected = kg.Model(axes, y, kernel=KERNEL).log_posterior(xi)
        for make in list(RIVALS.values())[y.size > 1100 :]:
            np.testing.assert_allclose(make(axes, y, KERNEL)(np.log(xi))[0], expected, rtol=1e-8)
    axes, y, xi = data((7, 6), even=False)
    runs = []
    for make in RIVALS.values():
        target = make(axes, y, KERNEL)
        runs.append(rivals.sample(target, y.size, *rivals.laplace(target, np.log(xi)), 6000))
    for method in METHODS:
        run = kg.Model(axes, y, kernel=KERNEL).sample(
            200_000, chains=1, method=method, seed=1, progress=False
        )
        runs.append((run.xi[0], run.sigma2[0], run.theta[0, :, 0]))
    tables = [
        np.column_stack([np.log(xi), np.log(sigma2), np.arctan(theta)]).T
        for xi, sigma2, theta in runs
    ]
    for table in tables[:-1]:
        for column, exact in zip(table, tables[-1], strict=True):
            error = exact.std() * np.sqrt(1 / effective_size(column[None]) + 1 / exact.size)
            np.testing.assert_allclose(column.mean(), exact.mean(), atol=4 * error)


def measure(shape: Shape, sampler: str) -> tuple[float, float, float]:
    """Iterations a second, effective draws a second, and peak megabytes above the data."""
    axes, y, xi = data(shape, even=False)
    effective_size(np.random.default_rng(0).random((1, 50)))  # Imports ArviZ.
    before = reset_peak()
    options: dict[str, Any] = {
        "chains": 1,
        "threads": 1,
        "seed": 1,
        "progress": False,
        "method": sampler,
    }
    if sampler in RIVALS:
        target = RIVALS[sampler](axes, y, KERNEL)
        start = rivals.laplace(target, np.log(xi))
        draws = max(100, int(SECONDS / timed(lambda: target(start[0]))[0]))
        seconds, (xi, sigma2, _) = timed(lambda: rivals.sample(target, y.size, *start, draws))
    else:
        if sampler == "surface":
            draws = 10_000
            seconds, run = timed(lambda: kg.Model(axes, y, kernel=KERNEL).sample(draws, **options))
        else:
            model = kg.Model(axes, y, kernel=KERNEL)
            model.sample(1, warmup=0, **options)  # The model keeps the mode that this finds.
            each = timed(lambda: model.sample(5, warmup=0, **options))[0] / 6
            draws = min(100_000, max(100, int(SECONDS / each)))
            seconds, run = timed(lambda: model.sample(draws, warmup=0, **options))
        assert run.method == sampler
        xi, sigma2 = run.xi[0], run.sigma2[0]
    peak = megabytes("VmHWM") - before
    effective = effective_size(*xi.T[:, None], sigma2[None])
    return draws / seconds, effective / seconds if effective > 20 else np.nan, peak


def plot(results: dict[str, dict[int, float]]) -> None:
    import matplotlib.pyplot as plt

    figure, panel = plt.subplots(figsize=(7.5, 4.6), layout="constrained")
    for name, rates in results.items():
        panel.loglog(
            list(rates), list(rates.values()), "o-" if "krongp" in name else "s--", label=name
        )
    panel.set(
        xlabel="grid points", ylabel="effective draws a second", title="Two uneven axes, one thread"
    )
    panel.grid(alpha=0.3)
    figure.legend(loc="outside right center")
    figure.savefig(DOCS / "images" / "performance.png", dpi=110)


def main(product_rate: float) -> None:
    in_fresh_process(check_agreement)
    with_pymc = all(importlib.util.find_spec(name) for name in ("pymc", "nutpie"))
    rows: list[list[Any]] = []
    results: dict[str, dict[int, float]] = {}
    for shape in SHAPES:
        n = int(np.prod(shape))
        measured = {
            name: in_fresh_process(measure, shape, name) for name in list(RIVALS)[n > 1100 :]
        }
        if with_pymc and shape in [(5, 5), (100, 100)]:
            measured["PyMC, nutpie"] = in_fresh_process(
                pymc_rival.measure, *data(shape, even=False), 3000 if n < 100 else 300
            )
        measured |= {
            f"krongp, {method}": in_fresh_process(measure, shape, method) for method in METHODS
        }
        for name, (iterations, effective, peak) in measured.items():
            by_evaluation = name in ("NumPy, Kronecker", "krongp, gibbs", "krongp, marginal")
            share = f"{iterations * flops(shape) / product_rate:.1%}" if by_evaluation else ""
            gain = effective / measured["NumPy, Kronecker"][1]
            cells = ["too few", ""] if np.isnan(effective) else [effective, gain]
            rows.append(
                [" x ".join(map(str, shape)), name, iterations, *cells, f"{peak:.0f}", share]
            )
            results.setdefault(name, {})[n] = effective
    header = [
        "Grid",
        "Sampler",
        "Iterations/s",
        "Effective draws/s",
        "Against NumPy, Kronecker",
        "Peak MB",
        "Share of product rate",
    ]
    publish("performance.md", "samplers", markdown(header, rows))
    plot(results)
