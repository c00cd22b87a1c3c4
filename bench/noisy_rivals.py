"""The reference posterior with an estimated nugget, in NumPy and SciPy: a constant mean and the
power exponential. The last parameter is the nugget."""

import functools
import math

import numpy as np
from scipy import linalg
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dpotrf, dtrtri

from common import ALPHA
from rivals import Array, Target


def _finish(
    u: Array, log_det: float, ones: Array, white: Array, traces: Array, pairs: Array, moved: Array
) -> tuple[float, float, float, float]:
    """From the whitened constant and y, and for each whitened derivative B: its trace, its inner
    products with the others, and B times the constant."""
    gram, freedom = float(ones @ ones), white.size - 1
    theta = float(ones @ white) / gram
    white -= theta * ones
    squares, along = float(white @ white), moved @ ones / gram
    traces = traces - along
    pairs = pairs - 2 / gram * (moved @ moved.T) + np.outer(along, along)
    volume = np.linalg.slogdet(pairs - np.outer(traces, traces) / freedom)[1]
    logs = volume + math.log(freedom / gram) - log_det - freedom * math.log(squares)
    return logs / 2 - u.sum(), squares, theta, gram


def _mode_product(matrix: Array, tensor: Array, k: int) -> Array:
    if k == tensor.ndim - 1:
        return (tensor.reshape(-1, len(matrix)) @ matrix.T).reshape(tensor.shape)
    slabs = tensor.reshape(math.prod(tensor.shape[:k]), len(matrix), -1)
    return (matrix @ slabs).reshape(tensor.shape)


def grid_target(axes: list[Array], y: Array) -> Target:
    """In each factor's eigenvectors, by LAPACK's divide and conquer."""
    tables = [-(np.abs(np.subtract.outer(levels, levels)) ** ALPHA) for levels in axes]
    shapes = [[-1 if j == k else 1 for j in range(y.ndim)] for k in range(y.ndim)]

    def target(u: Array) -> tuple[float, float, float, float]:
        white, spectra, slopes, sums = y, [], [], []
        for k, table in enumerate(tables):
            slope = table * math.exp(ALPHA * u[k])
            matrix = np.exp(slope)
            slope *= matrix
            values, vectors = linalg.eigh(
                matrix, driver="evd", overwrite_a=True, check_finite=False
            )
            spectra.append(values.reshape(shapes[k]))
            slopes.append(ALPHA * vectors.T @ slope @ vectors)
            sums.append(vectors.sum(0).reshape(shapes[k]))
            white = _mode_product(vectors.T, white, k)
        tau = math.exp(u[-1])
        inverse = 1 / (functools.reduce(np.multiply, spectra) + tau)
        root, solved = np.sqrt(inverse), inverse * functools.reduce(np.multiply, sums)
        diagonals, moved = np.empty((2, len(u), *y.shape))
        own = np.empty(y.ndim)
        for k, slope in enumerate(slopes):
            others = math.prod(spectra[:k] + spectra[k + 1 :])
            weights = inverse * others
            np.multiply(weights, slope.diagonal().reshape(shapes[k]), out=diagonals[k])
            np.multiply(root * others, _mode_product(slope, solved, k), out=moved[k])
            own[k] = np.vdot(weights, _mode_product(slope**2, weights, k))
        diagonals[-1], moved[-1] = tau * inverse, tau * root * solved
        diagonals, moved = diagonals.reshape(len(u), -1), moved.reshape(len(u), -1)
        pairs = diagonals @ diagonals.T
        pairs[np.diag_indices(y.ndim)] = own
        ones, white = (solved / root).ravel(), (root * white).ravel()
        return _finish(u, -np.log(inverse).sum(), ones, white, diagonals.sum(1), pairs, moved)

    return target


def scattered_target(axes: list[Array], y: Array) -> Target:
    """One Cholesky factor, and two triangular products for each input."""
    n, columns = len(y), axes[0].T
    tables = -(np.abs(columns[:, :, None] - columns[:, None, :]) ** ALPHA)
    whitened = np.empty((len(tables) + 1, n, n))
    rows = whitened.reshape(len(whitened), -1)

    def target(u: Array) -> tuple[float, float, float, float]:
        scales, tau = np.exp(ALPHA * u[:-1]), math.exp(u[-1])
        matrix = np.exp(scales @ tables.reshape(len(tables), -1)).reshape(n, n)
        np.multiply(tables, matrix, out=whitened[:-1])
        matrix.flat[:: n + 1] += tau
        root, failed = dpotrf(matrix.T, overwrite_a=1)
        if failed:
            raise ValueError("the matrix cannot be factored")
        log_det = 2 * np.log(root.diagonal()).sum()
        inverse = dtrtri(root, overwrite_c=1)[0]
        for scale, slope in zip(scales, whitened, strict=False):
            dtrmm(ALPHA * scale, inverse, slope.T, side=1, overwrite_b=1)
            dtrmm(1.0, inverse, slope.T, trans_a=1, overwrite_b=1)
        whitened[-1] = dtrmm(tau, inverse, inverse, trans_a=1)
        ones, traces = inverse.sum(0), rows[:, :: n + 1].sum(1)
        return _finish(u, log_det, ones, y @ inverse, traces, rows @ rows.T, whitened @ ones)

    return target
