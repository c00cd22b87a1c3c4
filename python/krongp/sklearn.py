"""A scikit-learn regressor."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ._base.arguments import as_choice
from ._base.arrays import Array
from ._base.optional import optional
from ._inference.kernels import DEFAULT_KERNEL, Kernel
from ._inference.model import Model
from ._inference.priors import EmpiricalBayes
from ._native import core
from ._reading.conversion import as_floats
from ._reading.long_format import Codes, joint_codes
from ._reading.masks import unmasked
from ._reading.outputs import Outputs
from ._reading.repeats import repeat_levels
from ._reading.tables import is_table
from .errors import DataWarning, warn

_base = optional("sklearn.base", "sklearn")
_utils = optional("sklearn.utils", "sklearn")
_validation = optional("sklearn.utils.validation", "sklearn")

# The least share of a grid that must be observed for it to be used as one. It is below a
# half, so that a grid with every other cell missing still counts.
_MIN_OBSERVED_SHARE = 0.45
# Under a constant mean, fewer rows leave the predictive Student t no finite variance.
_MIN_ROWS = 4
# RandomState draws a C long, which has 32 bits on some systems.
_SEED_LIMIT = 2**31


def find_factors(codes: dict[int, Codes]) -> list[tuple[int, ...]]:
    """Group columns into factors whose product the distinct rows nearly fill.

    Starting from one factor a column, it joins the two whose levels depend most on each other,
    until few enough cells are empty. Scattered points end as one factor.
    """
    groups: dict[tuple[int, ...], Codes] = {(column,): values for column, values in codes.items()}
    rows = len(joint_codes(list(codes.values()))[0])
    while len(groups) > 1:
        sizes = {group: int(values.max()) + 1 for group, values in groups.items()}
        cells = math.prod(sizes.values())
        if rows >= _MIN_OBSERVED_SHARE * cells and cells - rows <= core.max_missing:
            break
        shares = {
            (a, b): len(joint_codes([groups[a], groups[b]])[0]) / (sizes[a] * sizes[b])
            for a, b in itertools.combinations(groups, 2)
        }
        a, b = min(shares, key=shares.__getitem__)
        groups[tuple(sorted(a + b))] = joint_codes([groups.pop(a), groups.pop(b)])[1]
    return sorted(groups)


def _with_gaps(values: Any, name: str) -> Any:
    """Masked cells as NaN, which scikit-learn refuses. It would take what lies under a mask."""
    return values if is_table(values) else unmasked(values, name)


def _sample_weights(given: Any, rows: int) -> Array:
    weights = np.ones(rows) if given is None else as_floats(given, "sample_weight")
    weights = np.full(rows, weights) if weights.ndim == 0 else weights
    if weights.shape != (rows,):
        raise ValueError(
            f"sample_weight has shape {weights.shape}; pass one for each of the {rows} rows"
        )
    if not ((weights >= 0) & (weights < np.inf)).all():
        raise ValueError(
            "sample_weight holds a negative or a non-finite weight; pass zero or more for each row"
        )
    if not weights.any():
        raise ValueError(
            "sample_weight is zero in every row; pass at least some weights that are non-zero"
        )
    return weights


def _distinct_rows(
    X: Array, y: Array, weights: Array, nugget: Any
) -> tuple[Array, Array, Array | None]:
    """Merges rows with the same `X`, unless they are replicates that differ under a nugget.

    Repeats that never differ are copies, as from a bootstrap, and count as weights.
    """
    first, groups = np.unique(X, axis=0, return_index=True, return_inverse=True)[1:]
    groups = groups.ravel()
    noisy = isinstance(nugget, str) or np.any(nugget != 0)
    copies = np.array_equal(y, y[first][groups])
    if not noisy and not copies and np.ptp(np.bincount(groups, weights)) > 0:
        warn(
            "rows with the same X differ in y, so y is noisy, but without a nugget their "
            "averages are interpolated as if exact, however few rows each has; pass "
            ' nugget="estimate"',
            DataWarning,
        )
    if not noisy or copies:
        totals, shifts = np.bincount(groups, weights), np.zeros_like(y[first])
        np.add.at(shifts, groups, ((y - y[first][groups]).T * (weights / totals[groups])).T)
        X, y, weights = X[first], y[first] + shifts, totals.astype(float)
    return X, y, weights if noisy and (weights != 1).any() else None


class KrongpRegressor(_base.RegressorMixin, _base.BaseEstimator):  # type: ignore[name-defined, misc]
    """A Gaussian process on flat `X` and `y`, which finds any product structure in `X` itself.

    Constant columns are ignored, and the columns of a 2-D `y` are `Outputs`. With a nugget, rows
    with the same `X` are replicates, and `sample_weight` divides a row's noise variance. Without
    one they are averaged, by those weights. A row of weight zero does not count.

    Args:
        kernel: The kernel of every factor; None is `PowerExponential(1.9)`.
        mean: As in `Model`. Columns are called `x0`, `x1`, ..., or by a data frame's names.
        prior: As in `Model`.
        nugget: The ratio of the noise variance to `sigma2`, or `"estimate"`.
        jitter: As in `Model`.
        inference: `"posterior"` for the posterior mode, `"likelihood"`, or `"sample"`.
        random_state: Seeds `"sample"`.

    Attributes:
        factors_: The columns of `X` in each factor.
        result_: The `Fit` or `Posterior`.
    """

    def __init__(
        self,
        kernel: Kernel | None = None,
        *,
        mean: str | Sequence[str] = "constant",
        prior: str | EmpiricalBayes = "reference",
        nugget: float | str = 0.0,
        jitter: float | str = "auto",
        inference: str = "posterior",
        random_state: Any = None,
    ) -> None:
        self.kernel = kernel
        self.mean = mean
        self.prior = prior
        self.nugget = nugget
        self.jitter = jitter
        self.inference = inference
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "KrongpRegressor":
        as_choice(self.inference, "inference", ("posterior", "likelihood", "sample"))
        X, y = _with_gaps(X, "X"), _with_gaps(y, "y")
        X, y = _validation.validate_data(
            self,
            X,
            y,
            dtype=np.float64,
            y_numeric=True,
            multi_output=True,
            ensure_min_samples=_MIN_ROWS,
        )
        y = as_floats(y.ravel() if y.shape[1:] == (1,) else y, "y")
        given = _sample_weights(sample_weight, len(y))
        X, y, weights = _distinct_rows(X[given > 0], y[given > 0], given[given > 0], self.nugget)
        codes = {
            c: np.unique(column, return_inverse=True)[1]
            for c, column in enumerate(X.T)
            if np.ptp(column) > 0
        }
        if not codes:
            raise ValueError("every column of X is constant; pass inputs that vary")
        self.factors_, model = find_factors(codes), None
        if len(self.factors_) > 1:
            model = self._model(X, y, weights, codes)
        if model is None:
            self.factors_ = [tuple(codes)]
            model = self._model(X, y, weights, codes)
        assert model is not None
        if self.inference == "sample":
            seed = _utils.check_random_state(self.random_state).randint(_SEED_LIMIT)
            self.result_: Any = model.sample(seed=seed, progress=False)
        else:
            self.result_ = model.fit(self.inference, progress=False)
        return self

    def _model(
        self, X: Array, y: Array, weights: Array | None, codes: dict[int, Codes]
    ) -> Model | None:
        """The model on `factors_`; None if its weights or repeats suit scattered points."""
        firsts, places = zip(
            *(joint_codes([codes[c] for c in group]) for group in self.factors_), strict=True
        )
        distinct = math.prod(map(len, firsts))
        levels, cells = repeat_levels(places, [len(first) for first in firsts])
        shape = tuple(map(len, levels))
        # A grid with absent repeats, as many as half of its distinct cells, is the dearer.
        if (
            len(shape) > 1
            and math.prod(shape) > distinct
            and 2 * (math.prod(shape) - len(y)) > distinct
        ):
            return None
        grid, cell_weights = np.full(shape + y.shape[1:], np.nan), np.ones(shape)
        grid[cells], cell_weights[cells] = y, 1 if weights is None else weights
        names = getattr(self, "feature_names_in_", [f"x{c}" for c in range(X.shape[1])])
        axes: dict[Any, Any] = {
            tuple(names[c] for c in g): X[np.ix_(first[own], g)]
            for g, first, own in zip(self.factors_, firsts, levels, strict=True)
        }
        if y.ndim > 1:
            axes["output" + "_" * max(map(len, names)) if "output" in names else "output"] = (
                Outputs(y.shape[1])
            )
        try:
            return Model(
                axes,
                grid,
                kernel=self._kernel(len(y), len(codes)),
                mean=self.mean,
                prior=self.prior,
                nugget=self.nugget,
                jitter=self.jitter,
                weights=None
                if weights is None
                else cell_weights.reshape(shape + (1,) * (y.ndim - 1)),
            )
        except ValueError:
            if len(shape) > 1 and (weights is not None or math.prod(shape) > distinct):
                return None
            raise

    def _kernel(self, rows: int, columns: int) -> Kernel:
        kernel = DEFAULT_KERNEL if self.kernel is None else self.kernel
        if (
            isinstance(kernel, Kernel)
            and len(kernel.families) == 1
            and not (kernel.isotropic or kernel.sphere)
            and rows < columns + 2 + (self.nugget == "estimate")
        ):
            warn(
                f"{rows} rows are too few for a range in each of {columns} columns, so the columns "
                "share one; add rows, or put the columns on one scale",
                DataWarning,
            )
            return replace(kernel, isotropic=True)
        return kernel

    def predict(self, X: Any, return_std: bool = False) -> Array | tuple[Array, Array]:
        """The predictive mean and, if asked, the standard deviation without the nugget's noise."""
        _validation.check_is_fitted(self, "result_")
        X = _validation.validate_data(self, _with_gaps(X, "X"), dtype=np.float64, reset=False)
        prediction = self.result_.predict_points(
            X[:, np.concatenate(self.factors_)], progress=False
        )
        return (prediction.mean, prediction.sd) if return_std else prediction.mean
