"""The dense reference for `MaternField`, from its definition by the grid's Laplacian."""

import functools
import math

import numpy as np

from .combined import Combined
from .dense import remembered


def second_difference(axis):
    """Minus the second derivative on the sorted levels, reflecting at the ends."""
    first = np.diff(np.eye(len(axis)), axis=0) / (np.ptp(axis) / (len(axis) - 1))
    return first.T @ first


def field_matrix(axes, xi, alpha, shares=(), ratios=()):
    """Between the cells of the sorted axes. No cosine is taken."""
    identities = [np.eye(len(axis)) for axis in axes]
    laplacian = sum(
        functools.reduce(np.kron, [*identities[:k], second_difference(axis), *identities[k + 1 :]])
        / xi[k] ** 2
        for k, axis in enumerate(axes)
    )
    values, vectors = np.linalg.eigh(laplacian)
    values[0], spectrum = 0, 0
    for j in range(len(shares) + 1):
        term = (1 + values * math.prod(ratios[:j]) ** 2) ** -(alpha + len(axes) / 2)
        spectrum += (
            math.prod(1 - share for share in shares[:j]) * (*shares, 1)[j] * term / term.mean()
        )
    return vectors * spectrum @ vectors.T


class Field(Combined):
    """`p` is xi, any alpha, the shares, the ratios and any estimated nugget."""

    @remembered
    def matrix(self, p):
        kernel, (xi, rest) = self.kernels[0], np.split(np.asarray(p), [len(self.axes)])
        alpha, rest = (rest[0], rest[1:]) if kernel.alpha == "estimate" else (kernel.alpha, rest)
        further = kernel.scales - 1
        return field_matrix(self.axes, xi, alpha, rest[:further], rest[further : 2 * further])

    def interpolation(self, points):
        weights = np.ones((len(points), 1))
        for axis, column in zip(self.axes, points.T, strict=True):
            own = np.transpose(
                [np.interp(column, np.sort(axis), unit) for unit in np.eye(len(axis))]
            )
            weights = (weights[:, :, None] * own[:, None, :]).reshape(len(points), -1)
        return weights

    def correlation(self, p, a, b):
        return self.interpolation(a) @ self.matrix(p) @ self.interpolation(b).T
