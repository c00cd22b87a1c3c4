"""A scikit-learn regressor."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ._base.arguments import as_choice
from ._base.arrays import Array
from ._base.optional import optional
from ._inference.kernels import DEFAULT_KERNEL, Kernel
from ._inference.model import Model
from ._inference.priors import EmpiricalBayes
from ._native import core
from ._reading.long_format import Codes, joint_codes
from ._reading.masks import unmasked
from ._reading.tables import is_table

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


class KrongpRegressor(_base.RegressorMixin, _base.BaseEstimator):  # type: ignore[name-defined, misc]
    """A Gaussian process on flat `X` and `y`, which finds any product structure in `X` itself.

    Rows with the same `X` are averaged, and constant columns are ignored.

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

    def fit(self, X: Any, y: Any) -> "KrongpRegressor":
        as_choice(self.inference, "inference", ("posterior", "likelihood", "sample"))
        X, y = _with_gaps(X, "X"), _with_gaps(y, "y")
        X, y = _validation.validate_data(
            self, X, y, dtype=np.float64, y_numeric=True, ensure_min_samples=_MIN_ROWS
        )
        codes = {
            c: np.unique(column, return_inverse=True)[1]
            for c, column in enumerate(X.T)
            if np.ptp(column) > 0
        }
        if not codes:
            raise ValueError("every column of X is constant; pass inputs that vary")
        self.factors_ = find_factors(codes)
        firsts, places = zip(
            *(joint_codes([codes[c] for c in group]) for group in self.factors_), strict=True
        )
        shape = [len(first) for first in firsts]
        cells = np.ravel_multi_index(places, shape)
        counts = np.bincount(cells, minlength=math.prod(shape))
        grid = np.bincount(cells, y, len(counts)) / np.where(counts, counts, np.nan)
        names = getattr(self, "feature_names_in_", [f"x{c}" for c in range(X.shape[1])])
        model = Model(
            {
                tuple(names[c] for c in g): X[np.ix_(first, g)]
                for g, first in zip(self.factors_, firsts, strict=True)
            },
            grid.reshape(shape),
            kernel=DEFAULT_KERNEL if self.kernel is None else self.kernel,
            mean=self.mean,
            prior=self.prior,
            nugget=self.nugget,
            jitter=self.jitter,
        )
        if self.inference == "sample":
            seed = _utils.check_random_state(self.random_state).randint(_SEED_LIMIT)
            self.result_: Any = model.sample(seed=seed, progress=False)
        else:
            self.result_ = model.fit(self.inference, progress=False)
        return self

    def predict(self, X: Any, return_std: bool = False) -> Array | tuple[Array, Array]:
        """The predictive mean and, if asked, the standard deviation without the nugget's noise."""
        _validation.check_is_fitted(self, "result_")
        X = _validation.validate_data(self, _with_gaps(X, "X"), dtype=np.float64, reset=False)
        prediction = self.result_.predict_points(
            X[:, np.concatenate(self.factors_)], progress=False
        )
        return (prediction.mean, prediction.sd) if return_std else prediction.mean
