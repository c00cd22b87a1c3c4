"""Small data sets that need NumPy alone, so that a fresh interpreter has them quickly."""

import numpy as np

A, B = np.linspace(0, 1, 7), np.linspace(0, 2, 5)


def smooth(a=A, b=B):
    return np.sin(3 * a)[:, None] * np.cos(b) + a[:, None] * b


def drawn(shape, seed=0, alpha=1.5, nugget=0.0):
    """Even axes on [0, 1], and y drawn from the model with NumPy alone."""
    rng = np.random.default_rng(seed)
    axes = [np.linspace(0, 1, size) for size in shape]
    y = rng.standard_normal(shape)
    for k, a in enumerate(axes):
        root = np.linalg.cholesky(np.exp(-(((2 + k) * np.abs(a[:, None] - a)) ** alpha)))
        y = np.moveaxis(np.tensordot(root, y, (1, k)), 0, k)
    return axes, 1 + y + nugget**0.5 * rng.standard_normal(shape)
