"""The correlation families of Paulo (2005), and their sums and products."""

import datetime
import math
from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any, ClassVar

import numpy as np

from .._base.arguments import as_count, as_flag, as_number

_MOST_SCALES = 6  # As in the core.


def _as_period(value: Any) -> float | None:
    if value is None:
        return None
    if isinstance(value, np.timedelta64) and np.datetime_data(value.dtype)[0] in ("Y", "M"):
        raise ValueError(f"period is {value}, whose length varies; pass days, such as 365.25")
    if isinstance(value, np.timedelta64):
        value = value / np.timedelta64(1, "D")
    elif isinstance(value, datetime.timedelta):
        value = value / datetime.timedelta(1)
    period = as_number(value, "period")
    if not 0 < period < math.inf:
        raise ValueError(f"period is {period}; pass a positive, finite number")
    return period


def _not_a_kernel(operation: str) -> TypeError:
    return TypeError(
        f"{operation} need not be positive definite, so it is no kernel; combine kernels with + "
        "and * alone. The model estimates their variance, and a sum's shares of it"
    )


@dataclass(frozen=True, repr=False)
class Kernel:
    """The base of the families.

    A kernel gives the correlation at a distance. `xi` is the inverse range, which the model
    estimates. `alpha` is the roughness: a number, or `"estimate"` to make it a parameter too.
    `a + b` and `a * b` are kernels as well.

    A factor of several columns has one `xi` for each and the product of their correlations.

    Args:
        isotropic: Use one `xi` and the Euclidean distance instead.
        period: Distances are chords of a circle of this circumference. For dates it is in days,
            or a timedelta.
        sphere: The columns are longitude and latitude in degrees. There is one `xi`, on the chord
            through the globe in kilometres.
    """

    _: KW_ONLY
    isotropic: bool = False
    period: float | None = None
    sphere: bool = False
    _largest_alpha: ClassVar[float] = math.inf

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name == "alpha":
                object.__setattr__(self, name, self._checked_alpha(value))
            else:
                checked = _as_period(value) if name == "period" else as_flag(value, name)
                object.__setattr__(self, name, checked)
        if self.sphere and self.period:
            raise ValueError(
                "this kernel has both sphere and a period, but the sphere is periodic in longitude "
                "already; drop the period"
            )
        if self.estimates_alpha and getattr(self, "rate", False):
            raise ValueError(
                "with rate=True the units of xi change with alpha, so alpha cannot be estimated; "
                "leave rate out"
            )

    def _checked_alpha(self, value: Any) -> float | str:
        if isinstance(value, str):
            if value != "estimate":
                raise TypeError(f"alpha is {value!r:.60}; pass a number or 'estimate'")
            return "estimate"
        alpha, limit = as_number(value, "alpha"), self._largest_alpha
        if not (0 < alpha <= limit and math.isfinite(alpha)):
            wanted = (
                f"above 0 and at most {limit}"
                if limit < math.inf
                else "that is positive and finite"
            )
            raise ValueError(f"alpha is {alpha}; {type(self).__name__} takes a number {wanted}")
        return alpha

    @property
    def estimates_alpha(self) -> bool:
        return getattr(self, "alpha", None) == "estimate"

    @property
    def families(self) -> tuple["Kernel", ...]:
        """Those that it combines, from left to right; or itself."""
        return (self,)

    def __add__(self, other: "Kernel") -> "Sum":
        return Sum(self, other)

    def __mul__(self, other: "Kernel") -> "Product":
        return Product(self, other)

    def __radd__(self, other: Any) -> "Kernel":
        return self if type(other) is int and other == 0 else Sum(other, self)  # for sum()

    def __rmul__(self, other: Any) -> "Kernel":
        return self if type(other) is int and other == 1 else Product(other, self)  # for prod()

    def __sub__(self, other: Any) -> "Kernel":
        raise _not_a_kernel("a difference")

    def __neg__(self) -> "Kernel":
        raise _not_a_kernel("a negative")

    def __truediv__(self, other: Any) -> "Kernel":
        raise _not_a_kernel("a quotient")

    __rsub__, __rtruediv__ = __sub__, __truediv__

    def __repr__(self) -> str:
        values = [(each.name, getattr(self, each.name)) for each in fields(self)]
        parts = [repr(value) for name, value in values if name == "alpha"]
        parts += [f"{name}={value}" for name, value in values if value and name != "alpha"]
        return f"{type(self).__name__}({', '.join(parts)})"


@dataclass(frozen=True, repr=False)
class PowerExponential(Kernel):
    """`exp(-(d xi)**alpha)` at distance `d`, for the inverse range `xi`.

    With `rate=True` it is `exp(-xi d**alpha)`. An estimated `alpha` lies between 0.1 and 2.
    """

    alpha: float | str = 1.9
    _: KW_ONLY
    rate: bool = False
    _largest_alpha: ClassVar[float] = 2  # Above this, it is not positive definite.


@dataclass(frozen=True, repr=False)
class Matern(Kernel):
    """`x**alpha K_alpha(x) / (2**(alpha - 1) Gamma(alpha))`.

    `x` is the distance times the inverse range, with no factor of `sqrt(2 alpha)`. `K_alpha` is
    the modified Bessel function of the second kind. An estimated `alpha` lies between 0.1 and 10.
    """

    alpha: float | str = 2.5


@dataclass(frozen=True, repr=False)
class RationalQuadratic(Kernel):
    """`(1 + x**2)**-alpha`, where `x` is the distance times the inverse range.

    An estimated `alpha` lies between 0.1 and 20.
    """

    alpha: float | str = 1.0


@dataclass(frozen=True, repr=False)
class Spherical(Kernel):
    """`1 - 3/2 x + 1/2 x**3` up to `x = 1`, then 0; `x` is the distance times the inverse range."""


@dataclass(frozen=True, repr=False)
class MaternField(Kernel):
    """The kernel of a whole raster of two or three even axes, which is no product over them.

    It has one `xi` for each axis. Away from the edges, at which it reflects, it is close to
    `Matern` of the distance in those units. An estimated `alpha` lies between 0.1 and 10.

    Args:
        scales: The number of such fields that are added up. Each further one has a range longer by
            its `ratio`, and leaves the one before it a `share` of their variance.
    """

    alpha: float | str = "estimate"
    _: KW_ONLY
    scales: int = 1
    isotropic: bool = field(default=False, init=False)
    period: float | None = field(default=None, init=False)
    sphere: bool = field(default=False, init=False)
    _largest_alpha: ClassVar[float] = 10

    def __post_init__(self) -> None:
        object.__setattr__(self, "alpha", self._checked_alpha(self.alpha))
        object.__setattr__(self, "scales", as_count(self.scales, "scales", 1, _MOST_SCALES))

    def __repr__(self) -> str:
        return f"MaternField({self.alpha!r}{f', scales={self.scales}' * (self.scales > 1)})"


@dataclass(frozen=True, repr=False)
class Combination(Kernel):
    """Two kernels on one factor. Each keeps its own parameters and options."""

    left: Kernel
    right: Kernel
    isotropic: bool = field(default=False, init=False)
    period: float | None = field(default=None, init=False)
    sphere: bool = field(default=False, init=False)

    def __post_init__(self) -> None:
        for part in (self.left, self.right):
            if isinstance(part, MaternField):
                raise TypeError(
                    "MaternField cannot be part of a sum or a product; give it more scales instead"
                )
            if type(part) not in (*FAMILIES, *COMBINATIONS):
                raise TypeError(
                    f"a kernel is combined with {part!r:.60}, which is not one; leave numbers "
                    "out, since the model estimates the variance and a sum's shares of it"
                )

    @property
    def families(self) -> tuple[Kernel, ...]:
        return self.left.families + self.right.families


@dataclass(frozen=True, repr=False)
class Sum(Combination):
    """`left + right`: the correlation `share * left + (1 - share) * right`."""

    def __repr__(self) -> str:
        return f"{self.left} + " + _grouped(self.right, Sum)


@dataclass(frozen=True, repr=False)
class Product(Combination):
    """`left * right`."""

    def __repr__(self) -> str:
        return _grouped(self.left, Sum) + " * " + _grouped(self.right, Combination)


def _grouped(kernel: Kernel, loose: type) -> str:
    return f"({kernel})" if isinstance(kernel, loose) else repr(kernel)


# Every kernel that a model accepts. The core and saved files know each by its class's name.
FAMILIES = (PowerExponential, Matern, RationalQuadratic, Spherical, MaternField)
COMBINATIONS = (Sum, Product)
# Nearly as smooth as the Gaussian, at 2, whose matrices are far worse conditioned.
DEFAULT_KERNEL = PowerExponential(1.9)
