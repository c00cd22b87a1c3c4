"""Exact posterior distribution functions, by quadrature on the dense reference."""

import itertools

import numpy as np
from arviz_stats.base import array_stats
from scipy import integrate, interpolate, stats


class Quadrature:
    """The posterior on a grid of log parameters. sigma2 and theta are mixtures over that grid."""

    def __init__(self, dense, grids):
        self.grids, self.freedom = grids, dense.freedom
        points = np.exp(list(itertools.product(*grids)))
        with np.errstate(all="ignore"):
            rows = [(dense.log_posterior(p), *dense.gls(p)[1:3], dense.squares(p)) for p in points]
        logs, gram, theta, squares = map(np.array, zip(*rows, strict=True))
        logs += np.log(points).sum(1)
        weights = np.exp(logs - logs.max())
        self.weights = (weights / weights.sum()).reshape([len(grid) for grid in grids])
        for axis in range(len(grids)):
            assert self.weights.take([0, -1], axis).sum() < 3e-4, "the grid cuts off mass"
        kept = self.weights.ravel() > 1e-9
        self.mass = self.weights.ravel()[kept]
        self.squares, self.theta = squares[kept], theta[kept]
        self.variance = np.linalg.inv(gram[kept]).diagonal(axis1=1, axis2=2)

    def parameter_cdf(self, axis, values):
        grid = self.grids[axis]
        marginal = np.moveaxis(self.weights, axis, 0).reshape(len(grid), -1).sum(1)
        fine = np.linspace(grid[0], grid[-1], 2000)
        density = np.exp(interpolate.CubicSpline(grid, np.log(marginal + 1e-14))(fine))
        cumulative = integrate.cumulative_trapezoid(density, fine, initial=0)
        return np.interp(np.log(values), fine, cumulative / cumulative[-1])

    def sigma2_cdf(self, values):
        return (
            stats.invgamma.cdf(values[:, None], self.freedom / 2, scale=self.squares / 2)
            @ self.mass
        )

    def theta_cdf(self, j, values):
        scale = np.sqrt(self.variance[:, j] * self.squares / self.freedom)
        return stats.t.cdf(values[:, None], self.freedom, self.theta[:, j], scale) @ self.mass

    def worst_z(self, parameters, sigma2, theta):
        """The largest gap between a sample quantile's level and the truth, in standard errors."""
        checks = [
            (parameters[..., i], lambda v, i=i: self.parameter_cdf(i, v))
            for i in range(len(self.grids))
        ]
        checks += [
            (theta[..., j], lambda v, j=j: self.theta_cdf(j, v)) for j in range(theta.shape[-1])
        ]
        levels, worst = np.array([0.025, 0.25, 0.5, 0.75, 0.975]), 0
        for draws, cdf in [*checks, (sigma2, self.sigma2_cdf)]:
            sizes = np.array(
                [array_stats.ess(draws, method="quantile", prob=level) for level in levels]
            )
            assert sizes.min() > 700, "too few effective draws for a sharp test"
            gaps = cdf(np.quantile(draws, levels)) - levels
            worst = max(worst, np.abs(gaps / np.sqrt(levels * (1 - levels) / sizes)).max())
        return worst
