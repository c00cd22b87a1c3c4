"""PyMC's MarginalKron, sampled by nutpie. Its priors are proper ones, and it needs a noise term."""

import os

import numpy as np

from common import Shape, data, effective_size, megabytes, reset_peak, timed

WARMUP = 100


def measure(shape: Shape, even: bool, draws: int) -> tuple[float, float, float]:
    """Iterations a second, effective draws a second and peak megabytes, without compilation."""
    os.environ["NUMBA_NUM_THREADS"] = "1"
    import nutpie
    import pymc as pm

    axes, y, xi = data(shape, even)
    before = reset_peak()
    with pm.Model() as model:
        log_xi = pm.Normal("log_xi", 1, 1.5, shape=len(shape))
        log_sigma2 = pm.Normal("log_sigma2", 0, 2)
        kernels = [pm.gp.cov.Covariance(1) for _ in axes]
        for k, (kernel, levels) in enumerate(zip(kernels, axes, strict=True)):
            table = np.abs(np.subtract.outer(levels, levels)) ** 1.5
            matrix = pm.math.exp(float(k == 0) * log_sigma2 - table * pm.math.exp(1.5 * log_xi[k]))
            kernel.full = lambda X, Xs=None, matrix=matrix: matrix
        mean = pm.gp.mean.Constant(pm.Normal("theta", 0, 10))
        process = pm.gp.MarginalKron(mean_func=mean, cov_funcs=kernels)
        process.marginal_likelihood("y", [a[:, None] for a in axes], y.ravel(), sigma=1e-5)
    start = np.array([*np.log(xi), 0.0, 1.0])  # Near the mode, like the other chains.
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
