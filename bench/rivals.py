"""The same posterior in NumPy and SciPy: reference prior, constant mean, one kernel family."""

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy import linalg, optimize, special, stats
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dpotrf, dtrtri

import krongp as kg

Array = np.ndarray
# From log xi to: the log posterior density of xi, S^2, theta's estimate, and 1' Sigma^-1 1.
Target = Callable[[Array], tuple[float, float, float, float]]


class Factor:
    """A power exponential or Matern 3/2 matrix on one axis, and its derivative in log xi."""

    def __init__(self, levels: Array, kernel: kg.Kernel) -> None:
        self.matern = isinstance(kernel, kg.Matern)
        self.power = 1 if self.matern else kernel.alpha
        self.table = np.asfortranarray(-(np.abs(np.subtract.outer(levels, levels)) ** self.power))

    def __call__(self, u: float) -> tuple[Array, Array]:
        """The derivative comes without its constant factor, `power`."""
        x = self.table * math.exp(self.power * u)
        decay = np.exp(x)
        if self.matern:
            moment = x * decay
            return decay - moment, -x * moment
        x *= decay
        return decay, x


def dense_target(axes: list[Array], y: Array, kernel: kg.Kernel) -> Target:
    """Section 2 as written, on n x n matrices."""
    factors, n, values = [Factor(levels, kernel) for levels in axes], y.size, y.ravel()

    def target(u: Array) -> tuple[float, float, float, float]:
        parts = [factor(v) for factor, v in zip(factors, u, strict=True)]
        root = linalg.cho_factor(
            functools.reduce(np.kron, [part[0] for part in parts]), check_finite=False
        )
        Q = linalg.cho_solve(root, np.eye(n), check_finite=False)
        weights = Q.sum(0)
        gram = weights.sum()
        Q -= np.outer(weights, weights / gram)
        W = [
            f.power * functools.reduce(np.kron, [part[j == k] for j, part in enumerate(parts)]) @ Q
            for k, f in enumerate(factors)
        ]
        traces = np.array([w.trace() for w in W])
        schur = np.array([[np.einsum("ij,ji", a, b) for a in W] for b in W]) - np.outer(
            traces, traces
        ) / (n - 1)
        squares = values @ Q @ values
        logs = np.log((n - 1) * np.linalg.det(schur) / gram) - (n - 1) * np.log(squares)
        return (
            logs / 2 - np.log(root[0].diagonal()).sum() - u.sum(),
            squares,
            weights @ values / gram,
            gram,
        )

    return target


def kronecker_target(axes: list[Array], y: Array, kernel: kg.Kernel) -> Target:
    """krongp's formulas, as in-place LAPACK and BLAS calls with the kernel's powers tabulated."""
    factors, n = [Factor(levels, kernel) for levels in axes], y.size

    def target(u: Array) -> tuple[float, float, float, float]:
        white, logs, gram, determinant, coupling, directions = y, 0.0, 1.0, 1.0, 0.0, []
        for factor, v in zip(factors, u.tolist(), strict=True):
            matrix, slope = factor(v)
            m = len(matrix)
            root = dpotrf(matrix, overwrite_a=1)[0]
            logs -= n // m * np.log(root.diagonal()).sum() + v
            inverse = dtrtri(root, overwrite_c=1)[0]
            slope = dtrmm(factor.power, inverse, slope, side=1, overwrite_b=1)
            slope = dtrmm(1.0, inverse, slope, trans_a=1, overwrite_b=1).T
            entries = slope.ravel()
            entries[:: m + 1] -= slope.trace() / m
            direction = inverse.sum(0)
            length = float(direction @ direction)
            moved = slope @ direction
            along = float(direction @ moved) / length
            own = n // m * float(entries @ entries) - 2 * (float(moved @ moved) / length - along**2)
            determinant *= own  # The information is diagonal less a matrix of rank one.
            coupling += along**2 / own
            gram *= length
            directions.append(direction)
            white = dtrmm(1.0, inverse, white.reshape(m, -1).T, side=1)
        basis, white = functools.reduce(np.multiply.outer, directions).ravel(), white.ravel()
        theta = float(basis @ white) / gram
        basis *= theta
        white -= basis
        squares = float(white @ white)
        logs += (
            math.log(determinant * (n - 1 - n * coupling) / gram) - (n - 1) * math.log(squares)
        ) / 2
        return logs, squares, theta, gram

    return target


def laplace(target: Target, start: Array) -> tuple[Array, Array]:
    """The mode in log xi and a root of the covariance there."""

    def loss(u: Array) -> float:
        return -target(u)[0] - u.sum()

    options = {
        "initial_simplex": start + 0.05 * np.eye(len(start) + 1, len(start)),
        "xatol": 1e-2,
        "fatol": 0.02,
    }
    mode = optimize.minimize(loss, start, method="Nelder-Mead", options=options).x
    steps, centre = 0.02 * np.eye(len(start)), loss(mode)
    ahead = [loss(mode + step) for step in steps]
    hessian = [
        [loss(mode + a + b) - fa - fb + centre for a, fa in zip(steps, ahead, strict=True)]
        for b, fb in zip(steps, ahead, strict=True)
    ]
    return mode, np.linalg.cholesky(np.linalg.inv(np.array(hessian) / 0.02**2))


def sample(
    target: Target, n: int, mode: Array, root: Array, draws: int
) -> tuple[Array, Array, Array]:
    """xi, sigma2 and theta by independent t proposals, with all randomness drawn in advance."""
    rng = np.random.default_rng(1)
    proposal = stats.multivariate_t(mode, root @ root.T, df=6)
    points = proposal.rvs(draws, random_state=rng)
    offsets, thresholds = points.sum(1) - proposal.logpdf(points), np.log(rng.random(draws))
    kept, weight = np.empty((draws, 4)), -np.inf
    for i in range(draws):
        try:
            value, *rest = target(points[i])
        except (ValueError, ZeroDivisionError):  # A far proposal that cannot be factored.
            value, rest = -np.inf, []
        if value + offsets[i] - weight > thresholds[i]:
            weight, state = value + offsets[i], (i, *rest)
        kept[i] = state
    sigma2 = kept[:, 1] / rng.chisquare(n - 1, draws)
    return (
        np.exp(points[kept[:, 0].astype(int)]),
        sigma2,
        rng.normal(kept[:, 2], np.sqrt(sigma2 / kept[:, 3])),
    )


class Predictor:
    """The Student t on a new two-factor grid, with the fit prepared in advance."""

    def __init__(self, axes: list[Array], y: Array, alpha: float, xi: Array) -> None:
        self.axes, self.alpha, self.xi, self.freedom = axes, alpha, xi, y.size - 1
        self.inverses = [
            np.linalg.inv(np.linalg.cholesky(self.cross(k, a))) for k, a in enumerate(axes)
        ]
        self.ones = [inverse.sum(1) for inverse in self.inverses]
        basis, white = np.outer(*self.ones), self.inverses[0] @ y @ self.inverses[1].T
        self.gram = np.sum(basis**2)
        self.theta = np.sum(basis * white) / self.gram
        self.residual = white - self.theta * basis
        self.variance = np.sum(self.residual**2) / (self.freedom - 2)

    def cross(self, k: int, levels: Array) -> Array:
        return np.exp(
            -((self.xi[k] * np.abs(np.subtract.outer(levels, self.axes[k]))) ** self.alpha)
        )

    def __call__(self, grid: list[Array]) -> tuple[Array, Array, Array, Array]:
        a, b = (self.cross(k, levels) @ self.inverses[k].T for k, levels in enumerate(grid))
        mean = a @ self.residual @ b.T
        mean += self.theta
        # The variance has rank four, so one thin product makes it.
        p, q = a @ self.ones[0], b @ self.ones[1]
        left = np.column_stack(
            [
                np.full(len(a), 1 + 1 / self.gram),
                -np.sum(a * a, 1),
                -2 * p / self.gram,
                p * p / self.gram,
            ]
        )
        sd = self.variance * left @ np.vstack([np.ones(len(b)), np.sum(b * b, 1), q, q * q])
        np.sqrt(np.maximum(sd, 0, out=sd), out=sd)
        upper = sd * (special.stdtrit(self.freedom, 0.975) * math.sqrt(1 - 2 / self.freedom))
        lower = mean - upper
        upper += mean
        return mean, sd, lower, upper
