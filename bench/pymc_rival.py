"""PyMC's Gaussian processes, sampled by nutpie. It has proper priors, and needs a noise term."""

import os

import numpy as np

from common import effective_size, megabytes, reset_peak, timed

WARMUP = 100


def measure(
    axes: list[np.ndarray], y: np.ndarray, xi: np.ndarray, draws: int, noisy: bool = False
) -> tuple[float, float, float]:
    """Iterations a second, effective draws a second and peak megabytes, without compilation."""
    os.environ["NUMBA_NUM_THREADS"] = "1"
    import nutpie
    import pymc as pm

    before = reset_peak()
    with pm.Model() as model:
        log_xi = pm.Normal("log_xi", 1, 1.5, shape=len(xi))
        log_sigma2 = pm.Normal("log_sigma2", 0, 2)
        sigma = pm.math.exp(pm.Normal("log_noise", -2, 2)) if noisy else 1e-5
        mean = pm.gp.mean.Constant(pm.Normal("theta", 0, 10))
        points = [levels.reshape(len(levels), -1) for levels in axes]
        kernels, scales = [], (pm.math.exp(1.5 * log_xi[i]) for i in range(len(xi)))
        for k, levels in enumerate(points):
            tables = [np.abs(np.subtract.outer(column, column)) ** 1.5 for column in levels.T]
            exponent = sum(table * next(scales) for table in tables)
            matrix = pm.math.exp(float(k == 0) * log_sigma2 - exponent)
            kernels.append(pm.gp.cov.Covariance(levels.shape[1]))
            kernels[k].full = lambda X, Xs=None, matrix=matrix: matrix
        if len(axes) == 1:
            process = pm.gp.Marginal(mean_func=mean, cov_func=kernels[0])
            process.marginal_likelihood("y", points[0], y, sigma=sigma)
        else:
            process = pm.gp.MarginalKron(mean_func=mean, cov_funcs=kernels)
            process.marginal_likelihood("y", points, y.ravel(), sigma=sigma)
    # Near the mode, like the other chains.
    start = np.array([*np.log(xi), 0.0, *[-1.5] * noisy, 1.0])
    compiled = nutpie.compile_pymc_model(model)
    options = {
        "draws": draws,
        "tune": WARMUP,
        "chains": 1,
        "cores": 1,
        "seed": 1,
        "progress_bar": False,
        "init_mean": start,
    }
    seconds, trace = timed(lambda: nutpie.sample(compiled, **options))
    seconds *= draws / (draws + WARMUP)  # Warm-up is not counted, as for the other chains.
    columns = (
        *np.moveaxis(trace.posterior["log_xi"].values, -1, 0),
        trace.posterior["log_sigma2"].values,
    )
    return draws / seconds, effective_size(*columns) / seconds, megabytes("VmHWM") - before
