"""Masks and rasters: a field's evaluation, filling holes, and sampling under a mask."""

from typing import Any

import numpy as np
from scipy import fft

import krongp as kg
from common import Shape, in_fresh_process, markdown, megabytes, publish, race, reset_peak, timed

FIELD, XI, NUGGET = kg.MaternField(), [0.05, 0.08], 0.01
QUIET = {"threads": 2, "progress": False}


def grid(shape: Shape) -> list[np.ndarray]:
    return [np.arange(float(size)) for size in shape]


def drawn(shape: Shape) -> np.ndarray:
    return kg.simulate(grid(shape), kernel=FIELD, xi=XI, alpha=0.8, sigma2=1, nugget=NUGGET, seed=1)


def terrain(shape: Shape) -> np.ndarray:
    """Smooth and without noise. It is cut from a larger field, so its edges do not reflect."""
    larger = grid(tuple(2 * size for size in shape))
    whole = kg.simulate(larger, kernel=kg.MaternField(2), xi=[0.05, 0.05], sigma2=1, seed=1)
    return whole[tuple(slice(size // 2, size // 2 + size) for size in shape)]


def mask(kind: str, shape: Shape) -> np.ndarray:
    rng = np.random.default_rng(2)
    if kind == "scattered":
        return rng.random(shape) < 0.5
    if kind == "clouds":
        cover = kg.simulate(grid(shape), kernel=kg.MaternField(1), xi=[0.06] * 2, sigma2=1, seed=2)
        return cover > np.quantile(cover, 0.7)
    cells = np.moveaxis(np.indices(shape), 0, -1)
    centres = rng.uniform(0, 1, (12, 2)) * shape
    return np.any([np.linalg.norm(cells - centre, axis=-1) < 30 for centre in centres], axis=0)


def evaluation(size: int) -> list[Any]:
    y = drawn((size, size))
    model = kg.Model(grid(y.shape), y, kernel=FIELD, nugget="estimate")
    squares = fft.dctn(y, norm="ortho").ravel()[1:] ** 2
    laplacian = 2 - 2 * np.cos(np.pi * np.arange(size) / size)

    def rival(i: int) -> float:
        """The same posterior in NumPy. The mean takes the constant's frequency and no other."""
        xi, power = np.add(XI, 1e-6 * i), 1.8
        terms = [laplacian[:, None] / xi[0] ** 2, laplacian / xi[1] ** 2]
        base = 1 + terms[0] + terms[1]
        logs = np.log(base)
        signal = np.exp(-power * logs)
        signal /= signal.mean()
        slopes = np.empty((5, size, size))
        for slope, term, own in zip(slopes, terms, xi, strict=False):
            np.divide(2 * power / own * term, base, out=slope)
        np.negative(logs, out=slopes[2])
        slopes = slopes.reshape(5, -1)
        signal = signal.ravel()
        total = signal + NUGGET
        slopes[:3] -= (slopes[:3] @ signal / signal.size)[:, None]
        slopes[:3] *= signal / total
        slopes[3], slopes[4] = 1 / total, 1
        prior = np.linalg.slogdet(slopes[:, 1:] @ slopes[:, 1:].T)[1]
        fit = np.log(total[1:]).sum() + squares.size * np.log(squares @ slopes[3, 1:])
        return (prior - fit - np.log(y.size)) / 2

    def ours(i: int) -> float:
        return model.log_posterior(np.add(XI, 1e-6 * i), alpha=0.8, nugget=NUGGET)

    np.testing.assert_allclose(ours(0), rival(0), rtol=1e-9)
    own, theirs = race(ours, rival)
    return [f"{size} x {size}", 1e3 * own, 1e3 * theirs, theirs / own]


def filled(surface: str, shape: Shape, kind: str, kernel: kg.Kernel) -> list[Any]:
    before, hidden = reset_peak(), mask(kind, shape)
    truth = terrain(shape) if surface == "terrain" else drawn(shape)
    model = kg.Model(grid(shape), np.where(hidden, np.nan, truth), kernel=kernel, nugget="estimate")
    fitting, fit = timed(lambda: model.fit(**QUIET))
    predicting, found = timed(lambda: fit.predict(noise=True, **QUIET))
    held = ((found.lower < truth) & (truth < found.upper))[hidden].mean()
    error = float(np.sqrt(np.mean((found.mean - truth)[hidden] ** 2)) / truth.std())
    name = f"{shape[0]} x {shape[1]} {surface}, {hidden.mean():.0%} {kind}"
    peak = megabytes("VmHWM") - before
    return [name, f"`{kernel}`", fitting, predicting, error, f"{held:.1%}", peak]


def sampled(kind: str, noisy: bool) -> list[Any]:
    if kind == "clouds":
        y, kernel, name = drawn((500, 300)), FIELD, "500 x 300 field, 30% clouds"
        y[mask(kind, y.shape)] = np.nan
    else:
        kernel, name = kg.PowerExponential(), "400 x 30 x 84, 10% land in every month"
        truth = {"xi": [0.5] * 3, "sigma2": 1, "nugget": noisy * NUGGET}
        y = kg.simulate(grid((400, 30, 84)), kernel=kernel, **truth, seed=1)
        y[:, :14, :18] = np.nan
    model = kg.Model(grid(y.shape), y, kernel=kernel, nugget="estimate" if noisy else 0)
    seconds, posterior = timed(lambda: model.sample(seed=1, **QUIET))
    least = min(row["ess_bulk"] for row in posterior.summary().values())
    prior = "complete grid's" if posterior.complete_prior else "exact"
    return [name + ", with a nugget" * noisy, posterior.method, prior, seconds, float(least)]


def main() -> None:
    rows = [in_fresh_process(evaluation, size) for size in (100, 300, 1000)]
    header = ["Grid", "`log_posterior`, ms", "NumPy, ms", "Speed-up"]
    publish("performance.md", "field", markdown(header, rows))
    cases = [
        ("field", (500, 300), "clouds", FIELD),
        ("field", (500, 300), "clouds", kg.Matern(0.5)),
        ("field", (500, 300), "scattered", FIELD),
        ("terrain", (300, 300), "round holes", FIELD),
        ("field", (1000, 1000), "clouds", FIELD),
    ]
    header = ["Data", "Kernel", "`fit`, s", "`predict`, s", "RMSE", "Coverage", "Peak MB"]
    rows = [in_fresh_process(filled, *case) for case in cases]
    publish("performance.md", "filling", markdown(header, rows))
    cases = [("land", False), ("land", True), ("clouds", True)]
    rows = [in_fresh_process(sampled, *case) for case in cases]
    header = ["Data", "Sampler", "Prior", "Seconds", "Effective draws"]
    publish("performance.md", "masked", markdown(header, rows))
