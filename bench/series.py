"""Long axes: one series beside celerite2, and sampling at scale."""

import importlib.util
from typing import Any

import numpy as np

import krongp as kg
from common import in_fresh_process, label, markdown, megabytes, publish, race, reset_peak, timed

MATERN, XI, NUGGET = kg.Matern(1.5), 0.05, 0.05


def times(size: int, even: bool) -> np.ndarray:
    return np.arange(size) + (0.0 if even else np.random.default_rng(1).uniform(-0.3, 0.3, size))


def series(size: int, even: bool) -> list[Any]:
    before, t = reset_peak(), times(size, even)
    y = kg.simulate([t], kernel=MATERN, xi=XI, sigma2=1, nugget=NUGGET, seed=1)
    model = kg.Model([t], y, kernel=MATERN, nugget="estimate")
    calls = [
        lambda i: model.log_marginal_likelihood(XI + 1e-6 * i, nugget=NUGGET),
        lambda i: model.log_posterior(XI - 1e-6 * i, nugget=NUGGET),
    ]
    calls[1](0)
    peak = megabytes("VmHWM") - before
    if not importlib.util.find_spec("celerite2"):
        return [label((size,), even), *(1e3 * s for s in race(*calls)), "not run", "", "", peak]
    import celerite2

    def rival(i: int) -> float:
        term = celerite2.terms.Matern32Term(sigma=1, rho=3**0.5 / (XI + 1e-6 * i), eps=1e-5)
        process = celerite2.GaussianProcess(term)
        process.compute(t, diag=NUGGET, check_sorted=False)
        return process.log_likelihood(y)

    np.testing.assert_allclose(model.log_likelihood(0, 1, XI, nugget=NUGGET), rival(0), rtol=1e-5)
    ours, whole, theirs = (1e3 * seconds for seconds in race(*calls, rival))
    return [label((size,), even), ours, whole, theirs, theirs / ours, theirs / whole, peak]


def sampled(shape: tuple[int, ...], even: bool, kernel: kg.Kernel, noisy: bool, lost: float) -> Any:
    before, axes = reset_peak(), [times(size, even) for size in shape]
    xi = [0.3] * len(shape)
    y = kg.simulate(axes, kernel=kernel, xi=xi, sigma2=1, nugget=noisy * NUGGET, seed=1)
    y.flat[np.random.default_rng(1).choice(y.size, int(lost * y.size), replace=False)] = np.nan
    options = {"kernel": kernel, "nugget": "estimate" if noisy else 0}
    seconds, _ = timed(lambda: kg.Model(axes, y, **options).sample(seed=1, threads=2))
    name = label(shape, even) + ", with a nugget" * noisy + f", {lost:.0%} missing" * (lost > 0)
    return [name, f"`{kernel}`", seconds, megabytes("VmHWM") - before]


def main() -> None:
    header = ["Levels", "Likelihood, ms", "Posterior, ms", "celerite2, ms"]
    header += ["Speed-up of the likelihood", "Of the posterior", "Peak MB"]
    rows = [in_fresh_process(series, 10**k, even) for even in (False, True) for k in (5, 6, 7)]
    publish("performance.md", "series", markdown(header, rows))
    cases = [
        ((1_000_000,), False, MATERN, True, 0),
        ((12, 6574), True, kg.PowerExponential(), True, 0),
        ((12, 6574), True, kg.PowerExponential(), True, 0.01),
        ((10_000, 10_000), False, MATERN, False, 0),
    ]
    rows = [in_fresh_process(sampled, *case) for case in cases]
    publish("performance.md", "long", markdown(["Grid", "Kernel", "Seconds", "Peak MB"], rows))
