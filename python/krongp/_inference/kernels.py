"""The correlation families of Paulo (2005)."""

import math
from dataclasses import KW_ONLY, dataclass, fields
from typing import ClassVar

from .._base.arguments import as_flag, as_number


@dataclass(frozen=True, repr=False)
class Kernel:
    """The base of the families.

    A kernel gives the correlation at a distance. `xi` is the inverse range, which the model
    estimates, and `alpha` the roughness, which is held fixed.

    A factor of several columns has one `xi` for each and the product of their correlations.
    With `isotropic=True` it has one `xi` and the Euclidean distance.
    """

    _: KW_ONLY
    isotropic: bool = False
    _largest_alpha: ClassVar[float] = math.inf

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            checked = as_number(value, name) if name == "alpha" else as_flag(value, name)
            object.__setattr__(self, name, checked)
        alpha = getattr(self, "alpha", 1.0)
        limit = self._largest_alpha
        if not (0 < alpha <= limit and math.isfinite(alpha)):
            wanted = (
                f"above 0 and at most {limit}"
                if limit < math.inf
                else "that is positive and finite"
            )
            raise ValueError(f"alpha is {alpha}; {type(self).__name__} takes a number {wanted}")

    def __repr__(self) -> str:
        values = [(field.name, getattr(self, field.name)) for field in fields(self)]
        parts = [repr(value) for name, value in values if name == "alpha"]
        parts += [f"{name}=True" for name, value in values if value is True]
        return f"{type(self).__name__}({', '.join(parts)})"


@dataclass(frozen=True, repr=False)
class PowerExponential(Kernel):
    """`exp(-(d xi)**alpha)` at distance `d`, for the inverse range `xi`.

    With `rate=True` it is `exp(-xi d**alpha)`.
    """

    alpha: float = 1.9
    _: KW_ONLY
    rate: bool = False
    _largest_alpha: ClassVar[float] = 2  # Above this, it is not positive definite.


@dataclass(frozen=True, repr=False)
class Matern(Kernel):
    """`x**alpha K_alpha(x) / (2**(alpha - 1) Gamma(alpha))`.

    `x` is the distance times the inverse range, with no factor of `sqrt(2 alpha)`. `K_alpha` is
    the modified Bessel function of the second kind.
    """

    alpha: float = 2.5


@dataclass(frozen=True, repr=False)
class RationalQuadratic(Kernel):
    """`(1 + x**2)**-alpha`, where `x` is the distance times the inverse range."""

    alpha: float = 1.0


@dataclass(frozen=True, repr=False)
class Spherical(Kernel):
    """`1 - 3/2 x + 1/2 x**3` up to `x = 1`, then 0; `x` is the distance times the inverse range."""


# Every kernel that a model accepts. The core and saved files know each by its class's name.
FAMILIES = (PowerExponential, Matern, RationalQuadratic, Spherical)
# Nearly as smooth as the Gaussian, at 2, whose matrices are far worse conditioned.
DEFAULT_KERNEL = PowerExponential(1.9)
