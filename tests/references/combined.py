"""The dense reference for periods, the sphere, sums, products and estimated roughness."""

import math
from types import SimpleNamespace

import numpy as np

from .dense import Dense, profile, remembered

EARTH_RADIUS = 6371.0088


def on_globe(points):
    lon, lat = np.radians(points.T)
    return EARTH_RADIUS * np.array(
        [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    )


def correlations(kernel, a, b, xi, alpha, share):
    """Between two sets of rows. The last three are iterators, from which it takes what it needs."""
    family = type(kernel).__name__
    if family in ("Sum", "Product"):
        left = correlations(kernel.left, a, b, xi, alpha, share)
        weight = next(share) if family == "Sum" else None
        right = correlations(kernel.right, a, b, xi, alpha, share)
        return left * right if weight is None else weight * left + (1 - weight) * right
    a, b = (on_globe(a), on_globe(b)) if kernel.sphere else (a.T, b.T)
    gaps = np.abs(a[:, :, None] - b[:, None, :])
    if kernel.period:
        gaps = kernel.period / np.pi * np.abs(np.sin(np.pi * gaps / kernel.period))
    if kernel.sphere or kernel.period:  # A rough kernel would magnify the rounding of a zero.
        gaps[gaps < 1e-10] = 0
    if kernel.isotropic or kernel.sphere:
        gaps = [np.sqrt((gaps**2).sum(0))]
    plain = type(family, (SimpleNamespace,), {})(**vars(kernel))
    if getattr(kernel, "alpha", None) == "estimate":
        plain.alpha = next(alpha)
    return math.prod(profile(plain, d, next(xi))[0] for d in gaps)


class Combined(Dense):
    """`p` is xi, alpha, share and any estimated nugget. Derivatives are by differences."""

    def sized(self, xi, alpha):
        vars(self)["ends"] = [xi, xi + alpha]
        return self

    def correlation(self, p, a, b):
        own = [iter(part) for part in np.split(np.asarray(p), self.ends)]
        columns = np.cumsum([np.reshape(axis, (len(axis), -1)).shape[1] for axis in self.axes])[:-1]
        parts = zip(self.kernels, np.hsplit(a, columns), np.hsplit(b, columns), strict=True)
        return math.prod(correlations(*part, *own) for part in parts)

    @remembered
    def sigma(self, p):
        return self.correlation(p, self.points, self.points) + self.tau(p) * self.noise

    def slopes(self, p):
        weights = {1: 3 / 4, 2: -3 / 20, 3: 1 / 60}
        return [
            sum(w * (self.sigma(p + k * h) - self.sigma(p - k * h)) for k, w in weights.items())
            / h.sum()
            for h in np.diag(p) / 400
        ]
