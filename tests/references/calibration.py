"""Simulation-based calibration: the rank of the truth among a posterior's draws is uniform.

The truth is drawn from the dense reference's prior, cut to a box so that it is proper. Draws
outside the box are dropped, which leaves the posterior of that prior. theta and sigma2 may be
fixed, since 1 / sigma2 is the right Haar measure of their group.
"""

import warnings
from dataclasses import replace

import numpy as np
from scipy import stats

import krongp as kg
from references.dense import Dense
from references.problems import model_of

QUANTITIES = ["first xi", "last parameter", "sigma2", "theta", "log posterior"]
KERNELS = [
    *map(kg.PowerExponential, [1, 1.5, 1.9]),
    *map(kg.Matern, [0.8, 1.5]),
]
# Within this box the dense reference can be trusted.
LOG_XI, LOG_NUGGET = (0, 2.5), (-7, 0)
PRIOR_STEPS, THINNING = 60, 10


def random_model(rng):
    shape = [(14,), (24,), (6, 4), (5, 5), (3, 4, 3)][rng.integers(5)]
    columns = 1 + (shape == (24,))
    axes = [
        rng.random((size, 2))
        if columns == 2
        else (np.arange(size) + rng.integers(2) * rng.uniform(-0.3, 0.3, size)) / size
        for size in shape
    ]
    y = np.zeros(shape)
    y.flat[rng.choice(y.size, rng.choice([0, 0, 2]), replace=False)] = np.nan
    width = columns * len(shape)
    priors = ["reference", "reference", "jointly-robust", "independence-jeffreys"]
    return Dense(
        axes,
        y,
        [KERNELS[rng.integers(len(KERNELS))]] * len(shape),
        np.eye(1 + width * (rng.random() < 0.3), width, -1, dtype=int),
        priors[rng.integers(3 + (len(shape) > 1))],
        [0.0, 0.05, "estimate"][rng.choice(3, p=[0.5, 0.1, 0.4])],
    )


def ranks(seed, method="auto", tilt=0):
    """The truth's rank in (0, 1) for each of QUANTITIES. A `tilt` draws it from a wrong prior."""
    rng = np.random.default_rng(seed)
    dense = random_model(rng)
    ranges = dense.points.shape[1]
    low, high = np.transpose([LOG_XI] * ranges + [LOG_NUGGET] * (dense.nugget == "estimate"))
    level = -np.inf
    for u in rng.uniform(low, high, (PRIOR_STEPS, len(low))):  # Metropolis, with even proposals.
        proposed = dense.log_prior(np.exp(u)) + (1 + tilt) * u.sum()
        if np.log(rng.random()) < proposed - level:
            truth, level = np.exp(u), proposed
    y = dense.y.copy()
    y[~np.isnan(y)] = np.linalg.cholesky(dense.sigma(truth)) @ rng.standard_normal(dense.n)
    dense = replace(dense, y=y)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", kg.KrongpWarning)
        posterior = model_of(dense).sample(chains=1, method=method, seed=seed, progress=False)
    parameters = np.column_stack([posterior.xi[0], posterior.nugget[0]])[:, : len(truth)]
    draws = [posterior.sigma2[0], posterior.theta[0, :, 0], posterior.log_posterior[0]]
    draws = np.column_stack([parameters[:, [0, -1]], *draws])
    inside = ((low < np.log(parameters)) & (np.log(parameters) < high)).all(1)
    draws = draws[::THINNING][inside[::THINNING]]
    below = (draws < [*truth[[0, -1]], 1, 0, dense.log_posterior(truth)]).sum(0)
    return (below + rng.random(len(below))) / (len(draws) + 1)


def p_values(rows):
    """Kolmogorov and Smirnov's test of uniformity, for each quantity."""
    return [stats.kstest(column, "uniform").pvalue for column in np.transpose(rows)]
