"""The paper's formulas on n x n matrices. Shares no code with the package.

Missing cells are handled by deleting their rows, and nothing uses Kronecker structure.
"""

import functools
import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special


def profile(kernel, d, xi):
    """The correlation at distance d and its derivative in xi. `kernel` is read as plain data."""
    family, x = type(kernel).__name__, d * xi
    if family == "Spherical":
        return np.where(x < 1, 1 - 1.5 * x + 0.5 * x**3, 0), np.where(
            x < 1, 1.5 * d * (x**2 - 1), 0
        )
    alpha = kernel.alpha
    if family == "PowerExponential" and kernel.rate:
        return np.exp(-xi * d**alpha), -(d**alpha) * np.exp(-xi * d**alpha)
    if family == "PowerExponential":
        return np.exp(-(x**alpha)), -alpha * x**alpha / xi * np.exp(-(x**alpha))
    if family == "RationalQuadratic":
        return (1 + x**2) ** -alpha, -2 * alpha * x * d * (1 + x**2) ** (-alpha - 1)
    safe = np.where(x > 0, x, 1)
    weight = safe**alpha / (2 ** (alpha - 1) * special.gamma(alpha))
    return np.where(x > 0, weight * special.kv(alpha, safe), 1), -d * weight * special.kv(
        alpha - 1, safe
    )


def remembered(method):
    """Keeps a method's value for the latest parameters."""

    @functools.wraps(method)
    def wrapper(self, p):
        key = "latest_" + method.__name__
        if vars(self).get(key, [None])[0] != tuple(p):
            vars(self)[key] = tuple(p), method(self, p)
        return vars(self)[key][1]

    return wrapper


def cells(axes):
    """The design's points, a row each, the last factor fastest."""
    factors = [np.reshape(axis, (len(axis), -1)) for axis in axes]
    return np.array([np.concatenate(rows) for rows in itertools.product(*factors)])


@dataclass(frozen=True)
class Dense:
    """`powers` has a row for each monomial. `p` is always xi, then any estimated nugget."""

    axes: list
    y: np.ndarray
    kernels: list
    powers: np.ndarray
    prior: str = "reference"
    nugget: float | str = 0.0
    jitter: float = 0.0
    covariates: np.ndarray | None = None
    rates: np.ndarray | None = None  # Empirical Bayes: for 1 / sigma2, then for p.
    weights: np.ndarray | None = None  # They divide the noise variance, and broadcast to y.

    def __post_init__(self):
        seen = ~np.isnan(self.y.ravel())
        points = cells(self.axes)[seen]
        extra = None if self.covariates is None else self.covariates.reshape(len(seen), -1)[seen]
        X = self.basis(points, extra)
        weights = np.broadcast_to(1.0 if self.weights is None else self.weights, self.y.shape)
        vars(self).update(noise=np.diag(1 / weights.ravel()[seen]))
        vars(self).update(points=points, values=self.y.ravel()[seen], X=X, n=len(X), q=X.shape[1])

    def basis(self, points, covariates=None):
        X = np.prod(points[:, None, :] ** self.powers, axis=2)
        return X if covariates is None else np.column_stack([X, covariates])

    def distances(self, a, b):
        """For each factor, the distance matrix of each of its parameters."""
        ends = np.cumsum([np.reshape(axis, (len(axis), -1)).shape[1] for axis in self.axes])
        gaps = np.split(np.abs(a.T[:, :, None] - b.T[:, None, :]), ends[:-1])
        return [
            [np.sqrt((g**2).sum(0))] if k.isotropic else list(g)
            for g, k in zip(gaps, self.kernels, strict=True)
        ]

    def correlation(self, p, a, b):
        pairs = [
            (kernel, d)
            for kernel, own in zip(self.kernels, self.distances(a, b), strict=True)
            for d in own
        ]
        return np.prod([profile(kernel, d, p[i])[0] for i, (kernel, d) in enumerate(pairs)], 0)

    @functools.cached_property
    def own_distances(self):
        """For each factor: where its level is the same, and its distances, each value once."""
        return [
            (sum(own) == 0, [np.unique(d.ravel(), return_inverse=True) for d in own])
            for own in self.distances(self.points, self.points)
        ]

    @remembered
    def factors(self, p):
        """For each factor, its matrix on all the points and that matrix's derivatives."""
        xi, result = iter(p), []
        for kernel, (same, distances) in zip(self.kernels, self.own_distances, strict=True):
            parts = [
                [values[where].reshape(same.shape) for values in profile(kernel, d, next(xi))]
                for d, where in distances
            ]
            slopes = [math.prod(part[part is own] for part in parts) for own in parts]
            result.append((math.prod(part[0] for part in parts) + self.jitter * same, slopes))
        return result

    def tau(self, p):
        return p[-1] if self.nugget == "estimate" else self.nugget

    @remembered
    def sigma(self, p):
        return math.prod(matrix for matrix, _ in self.factors(p)) + self.tau(p) * self.noise

    def slopes(self, p):
        factors = self.factors(p)
        return [
            math.prod((other[0] for other in factors if other is not own), start=slope)
            for own in factors
            for slope in own[1]
        ] + [self.noise] * (self.nugget == "estimate")

    @remembered
    def gls(self, p):
        """Sigma^-1, X' Sigma^-1 X, theta and S^2."""
        inverse = np.linalg.inv(self.sigma(p))
        gram = self.X.T @ inverse @ self.X
        theta = np.linalg.solve(gram, self.X.T @ inverse @ self.values)
        residual = self.values - self.X @ theta
        return inverse, gram, theta, residual @ inverse @ residual

    def information(self, p, restricted):
        Q, gram, _, _ = self.gls(p)
        if restricted:
            Q = Q - Q @ self.X @ np.linalg.solve(gram, self.X.T @ Q)
        W = [self.sigma(p) @ Q] + [slope @ Q for slope in self.slopes(p)]
        return np.einsum("aij,bji->ab", W, W)

    @property
    def freedom(self):
        a = {"jeffreys-rule": 1 + self.q / 2, "empirical-bayes": 2}.get(self.prior, 1)
        return self.n - self.q + 2 * (a - 1)

    def squares(self, p):
        return self.gls(p)[3] + (0 if self.rates is None else 2 * self.rates[0])

    def log_prior(self, p):
        if self.prior == "empirical-bayes":
            return np.sum(np.log(self.rates[1:]) - self.rates[1:] * p)
        if self.prior == "jointly-robust":
            return self.log_robust_prior(np.asarray(p))
        value = np.linalg.slogdet(self.information(p, self.prior == "reference"))[1] / 2
        return value + (self.prior == "jeffreys-rule") * np.linalg.slogdet(self.gls(p)[1])[1] / 2

    @functools.cached_property
    def widths_and_powers(self):
        everywhere = cells(self.axes)
        pairs = [
            (d.max(), 1 / k.alpha if getattr(k, "rate", False) else 1)
            for k, own in zip(self.kernels, self.distances(everywhere, everywhere), strict=True)
            for d in own
        ]
        return np.transpose(pairs)

    def log_robust_prior(self, p):
        widths, powers = self.widths_and_powers
        r, xi = len(widths), p[: len(widths)]
        total = np.sum(widths * xi**powers) * self.n ** (-1 / r)
        total += p[r:].sum() * np.exp(np.log(np.diag(self.noise)).mean())
        jacobian = np.log(powers * xi ** (powers - 1)).sum()
        return 0.2 * np.log(total) - self.n ** (-1 / r) * (0.2 + r) * total + jacobian

    def log_determinants(self, p):
        return np.linalg.slogdet(self.sigma(p))[1] + np.linalg.slogdet(self.gls(p)[1])[1]

    def log_marginal_likelihood(self, p):
        return -(self.log_determinants(p) + self.freedom * np.log(self.squares(p))) / 2

    def log_profile_likelihood(self, p):
        return -(self.log_determinants(p) + (self.n - self.q) * np.log(self.gls(p)[3])) / 2

    def log_posterior(self, p):
        return self.log_prior(p) + self.log_marginal_likelihood(p)

    def log_likelihood(self, theta, sigma2, p):
        residual, covariance = self.values - self.X @ theta, sigma2 * self.sigma(p)
        squares = residual @ np.linalg.solve(covariance, residual)
        return -(np.linalg.slogdet(2 * np.pi * covariance)[1] + squares) / 2

    def predict(self, p, points, covariates=None, noise=False):
        """The location and scale matrix of the joint Student t."""
        _, gram, theta, _ = self.gls(p)
        cross, X = self.correlation(p, points, self.points), self.basis(points, covariates)
        # A variance is a small difference, for which an explicit inverse is not accurate enough.
        weights = np.linalg.solve(self.sigma(p), cross.T).T
        gap = X - weights @ self.X
        own = self.correlation(p, points, points) + noise * self.tau(p) * np.eye(len(points))
        shape = own - weights @ cross.T + gap @ np.linalg.solve(gram, gap.T)
        location = X @ theta + weights @ (self.values - self.X @ theta)
        return location, shape * self.squares(p) / self.freedom

    def without(self, where):
        y = self.y.copy()
        y[where] = np.nan
        return replace(self, y=y)
