"""Many outputs, and emulators beside scikit-learn's Gaussian process."""

import importlib.util
import warnings
from collections.abc import Callable

import numpy as np
from scipy import linalg

import krongp as kg
from common import in_fresh_process, markdown, megabytes, publish, race, reset_peak, timed

Simulator = Callable[[np.ndarray], np.ndarray]


def latin(runs: int, inputs: int, seed: int) -> np.ndarray:
    rng = np.random.default_rng(seed)
    return (np.argsort(rng.random((runs, inputs)), 0) + rng.random((runs, inputs))) / runs


def pulses(X: np.ndarray, outputs: int = 50) -> np.ndarray:
    """A pulse that moves, grows and widens with three inputs, on a slope set by two more."""
    t = np.linspace(0, 1, outputs)
    pulse = np.exp(-(((t - 0.3 - 0.4 * X[:, [0]]) / (0.15 + 0.1 * X[:, [2]])) ** 2))
    return (1 + X[:, [1]]) * pulse + t * np.sin(3 * X[:, [3]] * X[:, [4]])


def borehole(X: np.ndarray) -> np.ndarray:
    low = np.array([0.05, 100, 63070, 990, 63.1, 700, 1120, 9855])
    high = np.array([0.15, 50000, 115600, 1110, 116, 820, 1680, 12045])
    well, reach, upper, top, lower, bottom, length, flow = (low + X * (high - low)).T
    log = np.log(reach / well)
    return (
        2
        * np.pi
        * upper
        * (top - bottom)
        / (log * (1 + upper / lower) + 2 * length * upper / (well**2 * flow))
    )


def friedman(X: np.ndarray) -> np.ndarray:
    return (
        10 * np.sin(np.pi * X[:, 0] * X[:, 1])
        + 20 * (X[:, 2] - 0.5) ** 2
        + 10 * X[:, 3]
        + 5 * X[:, 4]
    )


def many_outputs(count: int) -> list[object]:
    X = latin(100, 5, 1)
    y = pulses(X, count) + 0.01 * np.random.default_rng(1).standard_normal((100, count))
    before = reset_peak()
    build, model = timed(lambda: kg.Model([X, kg.Outputs(count)], y, nugget="estimate"))
    seconds, _ = timed(lambda: model.fit(threads=2))
    memory = megabytes("VmHWM") - before
    gaps = np.abs(X[:, None] - X) ** 1.9
    columns = np.asfortranarray(np.column_stack([np.ones(100), y]))

    def rival(turn: int) -> float:
        root = linalg.cholesky(
            np.exp(-gaps.sum(2) * (1 + turn / 100) ** 1.9) + 0.01 * np.eye(100), lower=True
        )
        white = linalg.solve_triangular(root, columns, lower=True, check_finite=False)
        ones, values = white[:, 0], white[:, 1:]
        squares = np.einsum("ij,ij->j", values, values) - (ones @ values) ** 2 / (ones @ ones)
        shared = np.log(np.diag(root)).sum() + np.log(ones @ ones) / 2
        return float(-count * shared - 99 / 2 * np.log(squares).sum())

    def ours(turn: int) -> float:
        return model.log_marginal_likelihood([1 + turn / 100] * 5, nugget=0.01)

    np.testing.assert_allclose(ours(0), rival(0), rtol=1e-9)
    own, other = race(ours, rival, seconds=1)
    return [f"{count:,}", build, seconds, memory, 1e3 * own, other / own]


def rival_prediction(
    X: np.ndarray, y: np.ndarray, new: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    shape = kernels.Matern(np.ones(X.shape[1]), (1e-2, 1e4), nu=2.5)
    kernel = kernels.ConstantKernel(1, (1e-3, 1e7)) * shape + kernels.WhiteKernel(1e-4, (1e-10, 1))
    regressor = GaussianProcessRegressor(
        kernel, normalize_y=True, n_restarts_optimizer=3, random_state=0
    )
    with warnings.catch_warnings(action="ignore"):
        return regressor.fit(X, y).predict(new, return_std=True)


def emulated(name: str, simulator: Simulator, runs: int, inputs: int) -> list[object]:
    X, new = latin(runs, inputs, 1), latin(1000, inputs, 2)
    y, truth = simulator(X), simulator(new)

    def scores(mean: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> list[object]:
        error = float(np.sqrt(np.mean(((mean - truth) / truth.std(0)) ** 2)))
        return [error, f"{np.mean((lower <= truth) & (truth <= upper)):.1%}"]

    seconds, emulator = timed(lambda: kg.emulate(X, y, threads=2))
    found = emulator.predict(new)
    row = [f"{name}, {runs} x {inputs}", seconds, *scores(found.mean, found.lower, found.upper)]
    if importlib.util.find_spec("sklearn") is None:
        return row + ["not run"] * 3
    seconds, (mean, sd) = timed(lambda: rival_prediction(X, y, new))
    return [*row, seconds, *scores(mean, mean - 1.96 * sd, mean + 1.96 * sd)]


def main() -> None:
    header = [
        "Outputs",
        "`Model`, s",
        "`fit`, s",
        "Peak memory, MB",
        "One likelihood, ms",
        "Times SciPy's speed",
    ]
    rows = [in_fresh_process(many_outputs, count) for count in (1000, 10_000, 100_000)]
    publish("performance.md", "outputs", markdown(header, rows))
    cases = [
        ("borehole", borehole, 80, 8),
        ("Friedman", friedman, 100, 10),
        ("50 outputs of a pulse", pulses, 100, 6),
    ]
    header = [
        "Simulator, runs x inputs",
        "`emulate`, s",
        "RMSE",
        "Coverage",
        "scikit-learn, s",
        "RMSE",
        "Coverage",
    ]
    publish(
        "performance.md",
        "emulators",
        markdown(header, [in_fresh_process(emulated, *case) for case in cases]),
    )
