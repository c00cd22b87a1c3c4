"""Kronecker algebra on its own, and draws from the model."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import Seed, as_number, as_seed
from .._base.arrays import Array, frozen
from .._base.running import ALL_THREADS
from .._native import core
from .._reading.axes import AxesLike
from .._reading.conversion import as_floats, as_vector
from .spec import KernelLike, Spec


class KroneckerCholesky:
    """The Cholesky factor `L` of `A = L @ L.T`, the Kronecker product of `matrices`.

    Each matrix is symmetric and positive definite.

    Its methods take and return arrays of the grid's `shape`, whose C order matches `np.kron`.
    """

    def __init__(self, matrices: Iterable[ArrayLike]) -> None:
        if not np.iterable(matrices):
            raise TypeError(f"matrices is {matrices!r:.60}; pass a list of square matrices")
        self._matrices = [
            frozen(as_floats(a, f"matrix {k}").copy()) for k, a in enumerate(matrices)
        ]
        for k, a in enumerate(self._matrices):
            if a.ndim != 2 or len(a) != a.shape[1]:
                raise ValueError(f"matrix {k} has shape {a.shape}; pass a list of square matrices")
        self.shape = tuple(len(a) for a in self._matrices)
        self._core = core.KroneckerCholesky(self._matrices, ALL_THREADS)

    def _checked(self, array: ArrayLike) -> Array:
        values = as_floats(array, "the array")
        if values.shape != self.shape:
            raise ValueError(f"the array has shape {values.shape}; pass the grid's, {self.shape}")
        return values

    def solve(self, array: ArrayLike) -> Array:
        """`A^-1 array`."""
        return self._core.solve(self._checked(array), ALL_THREADS).reshape(self.shape)

    def whiten(self, array: ArrayLike) -> Array:
        """`L^-1 array`."""
        return self._core.whiten(self._checked(array), ALL_THREADS).reshape(self.shape)

    def color(self, array: ArrayLike) -> Array:
        """`L array`."""
        return self._core.color(self._checked(array), ALL_THREADS).reshape(self.shape)

    def logdet(self) -> float:
        """The log of the determinant of `A`."""
        return self._core.log_det()

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self._matrices,)

    def __repr__(self) -> str:
        return f"KroneckerCholesky of shape {self.shape}"


def simulate(
    axes: AxesLike,
    *,
    kernel: KernelLike,
    xi: ArrayLike,
    sigma2: float,
    mean: str | Sequence[str] = "zero",
    theta: ArrayLike = (),
    seed: Seed = None,
    covariates: ArrayLike | None = None,
    nugget: float = 0.0,
    weights: ArrayLike | None = None,
    alpha: ArrayLike | None = None,
    share: ArrayLike | None = None,
    ratio: ArrayLike | None = None,
) -> Array:
    """`y` drawn from the model with these parameters.

    The arguments are those of `Model`, so `nugget` is the ratio of the noise variance to `sigma2`.
    `alpha`, `share` and `ratio` are for the kernels that have such parameters.
    """
    spec = Spec.parse(
        axes, kernel, mean, covariates, "reference", as_number(nugget, "nugget"), 0.0, weights
    )
    if spec.outputs is not None:
        raise ValueError(
            "axes has Outputs, which are independent; simulate each alone, and stack them"
        )
    parameters = (
        spec.layout.read(xi, alpha, share, ratio),
        as_number(sigma2, "sigma2"),
        as_vector(theta, "theta"),
    )
    y = core.simulate(spec.factors(), spec.options(), *parameters, as_seed(seed), ALL_THREADS)
    return y.reshape(spec.axes.shape)
