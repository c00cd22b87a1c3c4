"""A model's checked description, from which its core is built."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from .._base.arguments import as_choice, as_number
from .._base.arrays import Array, frozen
from .._native import core
from .._reading.axes import Axes, Axis
from .._reading.columns import kind_of
from .._reading.conversion import as_floats
from .._reading.covariates import Labels, names_parameters, read_covariates
from .._reading.outputs import split_outputs
from .._reading.weights import read_weights, without_outputs
from .kernels import COMBINATIONS, FAMILIES, Combination, Kernel
from .layout import Layout, range_names, suffixed
from .mean import Powers, parse_mean, term_name
from .priors import EmpiricalBayes, parse_prior

KernelLike: TypeAlias = Kernel | Sequence[Kernel] | Mapping[Any, Kernel]
SOLVERS = ("auto", "dense", "structured")
MISSING = ("auto", "exact", "impute")


def _kernels(kernel: KernelLike, axes: Axes) -> tuple[Kernel, ...]:
    if isinstance(kernel, Mapping):
        kernels = axes.arrange(list(kernel.items()), "kernel")
    elif isinstance(kernel, (list, tuple)):
        kernels = axes.arrange([(None, each) for each in kernel], "kernel")
    else:
        kernels = [kernel] * len(axes)
    for each in kernels:
        if isinstance(each, type) and each in FAMILIES:
            name = each.__name__
            raise TypeError(f"kernel is the class {name}; pass a kernel such as krongp.{name}()")
        if type(each) not in (*FAMILIES, *COMBINATIONS):
            raise TypeError(f"kernel is {each!r:.60}; pass a kernel such as krongp.Matern(2.5)")
    for axis, each in zip(axes, kernels, strict=True):
        first, last = (axis.names[i].lower() for i in (0, -1))
        if each.families[0].sphere and "lat" in first and ("lon" in last or "lng" in last):
            raise ValueError(
                f"axis {axis.name} has its latitude first, but a kernel on the sphere takes "
                "(longitude, latitude); swap the two columns"
            )
    return tuple(kernels)


def _for_core(kernel: Kernel) -> core.Kernel:
    name = type(kernel).__name__
    if isinstance(kernel, Combination):
        return _for_core(kernel.left).combined(name, _for_core(kernel.right))
    alpha = None if kernel.estimates_alpha else getattr(kernel, "alpha", 0.0)
    rate, scales = getattr(kernel, "rate", False), getattr(kernel, "scales", 1)
    return core.Kernel(
        name, alpha, kernel.isotropic, rate, kernel.period or 0.0, kernel.sphere, scales
    )


def _range_units(axis: Axis, family: Kernel, suffix: str) -> list[str]:
    pairs = zip(axis.names, axis.columns, strict=True)
    timed = [name for name, column in pairs if kind_of(column) != "numbers"]
    power = f"^{getattr(family, 'alpha', 1):g}" if getattr(family, "rate", False) else ""
    if family.sphere:
        return [f"xi[{axis.name}{suffix}] is per kilometre{power}"]
    if timed and len(range_names(axis, family)) < len(axis.names):
        return [f"xi[{axis.name}{suffix}] measures {', '.join(timed)} in days"]
    return [f"xi[{name}{suffix}] is per day{power}" for name in timed]


def _without_outputs_entry(kernels: Sequence[Any], position: int) -> list[Kernel]:
    if kernels[position] is not None:
        raise ValueError(
            "kernel has an entry for the Outputs, which have none; leave it out, or pass None"
        )
    return [*kernels[:position], *kernels[position + 1 :]]


def _number_or(value: Any, name: str, word: str) -> float | None:
    if isinstance(value, str):
        if value != word:
            raise ValueError(f"{name} is {value!r}; pass a number or {word!r}")
        return None
    return as_number(value, name)


def _numbered(count: int) -> tuple[str, ...]:
    return tuple(f"covariate{c}" for c in range(count))


@dataclass(frozen=True, eq=False)
class Spec:
    """Everything about a model but y. None is an estimated nugget, or automatic jitter.

    `covariate_names` label `theta`; `covariate_labels` are what the user's data call the same
    columns. `axes`, the covariates and the weights leave out any `outputs`, which are axis
    `output_position` of y.
    """

    axes: Axes
    kernels: tuple[Kernel, ...]
    mean: str | tuple[str, ...]
    covariates: Array
    covariate_names: tuple[str, ...]
    prior: str | EmpiricalBayes
    nugget: float | None
    jitter: float | None
    prior_rates: tuple[float, ...] = ()
    covariate_labels: Labels = ()
    weights: Array | None = None
    outputs: Axis | None = None
    output_position: int = 0
    solver: str = "auto"
    missing: str = "auto"

    @classmethod
    def parse(
        cls,
        axes: Any,
        kernel: KernelLike,
        mean: Any,
        covariates: Any,
        prior: Any,
        nugget: Any,
        jitter: Any,
        weights: Any = None,
        solver: Any = "auto",
        missing: Any = "auto",
    ) -> "Spec":
        axes, position, outputs = split_outputs(axes)
        grid = axes = Axes.parse(axes)
        if outputs is not None:
            grid = axes.inserted(position, outputs)
            if isinstance(kernel, (list, tuple)) and len(kernel) == len(grid):
                kernel = _without_outputs_entry(kernel, position)
            if isinstance(covariates, np.ndarray) and covariates.shape[:-1] == grid.shape:
                covariates = without_outputs(
                    as_floats(covariates, "covariates"), position, "covariates"
                )
        parse_mean(mean, axes.names)
        parse_prior(prior)
        extra, labels = read_covariates(covariates, axes)
        return cls(
            axes,
            _kernels(kernel, axes),
            mean if isinstance(mean, str) else tuple(mean),
            frozen(extra.copy()),
            labels if labels and names_parameters(covariates) else _numbered(extra.shape[-1]),
            prior,
            _number_or(nugget, "nugget", "estimate"),
            _number_or(jitter, "jitter", "auto"),
            covariate_labels=labels,
            weights=None if weights is None else frozen(read_weights(weights, grid).copy()),
            outputs=outputs,
            output_position=position,
            solver=as_choice(solver, "solver", SOLVERS),
            missing=as_choice(missing, "missing", MISSING),
        )

    def with_outputs(self, axes: Axes) -> Axes:
        """Levels of the factors, and any outputs in their place."""
        return axes if self.outputs is None else axes.inserted(self.output_position, self.outputs)

    @cached_property
    def grid(self) -> Axes:
        """The axes of y."""
        return self.with_outputs(self.axes)

    @property
    def output_shape(self) -> tuple[int, ...]:
        return () if self.outputs is None else (len(self.outputs),)

    def for_core(self, y: Array) -> Array:
        """y with any outputs last."""
        return (
            y
            if self.outputs is None
            else np.ascontiguousarray(np.moveaxis(y, self.output_position, -1))
        )

    def from_core(self, arrays: Array) -> Array:
        """Several arrays like that, with any outputs back in their place."""
        return arrays if self.outputs is None else np.moveaxis(arrays, -1, 1 + self.output_position)

    @property
    def covariate_keys(self) -> Labels:
        """The names by which new covariates are matched; empty if the user gave none."""
        named = self.covariate_names != _numbered(len(self.covariate_names))
        return self.covariate_names if named else self.covariate_labels

    def units(self) -> list[str]:
        """Notes on the parameters whose units cannot be seen from the data."""
        notes: list[str] = []
        weighted = "" if self.weights is None else " at weight 1"
        for axis, kernel in zip(self.axes, self.kernels, strict=True):
            notes += [n for own in suffixed(kernel) for n in _range_units(axis, *own)]
        return notes + [f"nugget is the ratio of the noise variance{weighted} to sigma2"] * (
            self.nugget != 0
        )

    @cached_property
    def powers(self) -> Powers:
        return parse_mean(self.mean, self.axes.names)

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.axes, self.kernels)

    @cached_property
    def theta_names(self) -> tuple[str, ...]:
        return (*(term_name(term, self.axes.names) for term in self.powers), *self.covariate_names)

    def factors(self) -> list[core.Factor]:
        return [
            core.Factor(
                axis.name.encode(errors="replace").decode(),
                axis.points(),
                _for_core(kernel),
            )
            for axis, kernel in zip(self.axes, self.kernels, strict=True)
        ]

    def options(self) -> core.Options:
        prior, multiple = parse_prior(self.prior)
        return core.Options(
            self.powers,
            self.covariates,
            prior,
            multiple,
            self.prior_rates,
            self.nugget,
            self.jitter,
            np.empty(0) if self.weights is None else self.weights,
            sum(self.output_shape),
            self.solver,
            self.missing,
        )
