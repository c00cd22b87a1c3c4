"""The densities in mpmath, for models too ill-conditioned for dense.py, and problems to match.

Everything is computed in the eigenvectors of the factors, with a hundred digits or more.
"""

import functools
import re
import warnings
from dataclasses import dataclass

import mpmath as mp
import numpy as np

import krongp as kg

precise = np.vectorize(lambda value: mp.mpf(float(value)), otypes=[object])


def profile(kernel, d, xi):
    """The correlation at distance d and its derivative in xi."""
    family, x = type(kernel).__name__, d * xi
    if d == 0:
        return mp.mpf(1), mp.mpf(0)
    if family == "Spherical":
        return (1 - 1.5 * x + x**3 / 2, 1.5 * d * (x**2 - 1)) if x < 1 else (0 * x, 0 * x)
    a = mp.mpf(kernel.alpha)
    if family == "PowerExponential":
        value = mp.exp(-(x**a))
        return value, -a * x**a / xi * value
    if family == "RationalQuadratic":
        return (1 + x**2) ** -a, -2 * a * x * d * (1 + x**2) ** (-a - 1)
    weight = x**a / (2 ** (a - 1) * mp.gamma(a))
    return weight * bessel(a, x), -d * weight * bessel(abs(a - 1), x)


def bessel(order, x):
    """K of this order. Half-integers have a closed form, which is far quicker."""
    if order % 1 != 0.5:
        return mp.besselk(order, x)
    m = int(order)
    terms = (mp.fac(m + k) / (mp.fac(k) * mp.fac(m - k) * (2 * x) ** k) for k in range(m + 1))
    return mp.sqrt(mp.pi / (2 * x)) * mp.exp(-x) * sum(terms)


def along(matrices, tensor):
    for k, matrix in enumerate(matrices):
        if matrix.ndim == 1:
            tensor = tensor * matrix.reshape(-1, *[1] * (tensor.ndim - 1 - k))
        else:
            tensor = np.moveaxis(np.tensordot(matrix, tensor, (1, k)), 0, k)
    return tensor


def entrywise(a, b):
    """The entrywise product of matrices, of which a flat one stands for a diagonal one."""
    return a * b if a.ndim == b.ndim else np.diag(max(a, b, key=np.ndim)) * min(a, b, key=np.ndim)


def log_det(matrix):
    """By elimination, since mp.det takes a badly scaled matrix for a singular one."""
    total, matrix = 0, np.array(matrix, object)
    while len(matrix):
        if not matrix[0, 0] > 0:
            return -mp.inf
        total += mp.log(matrix[0, 0])
        matrix = matrix[1:, 1:] - np.outer(matrix[1:, 0], matrix[0, 1:]) / matrix[0, 0]
    return total


@dataclass
class Case:
    """A model and a point. Each axis has shape (levels, columns)."""

    axes: list
    y: np.ndarray
    kernel: kg.Kernel
    xi: np.ndarray
    mean: str = "constant"
    prior: str = "reference"
    tau: float = 0.0
    estimated: bool = False
    jitter: float = 0.0
    covariate: np.ndarray | None = None

    def model(self):
        return kg.Model(
            self.axes,
            self.y,
            kernel=self.kernel,
            mean=self.mean,
            prior=self.prior,
            nugget="estimate" if self.estimated else self.tau,
            jitter=self.jitter,
            covariates=self.covariate,
        )

    def factors(self):
        """Each factor's eigenvalues, eigenvectors by rows, and derivatives in that basis."""
        xi = iter(precise(self.xi))
        for axis in map(precise, self.axes):
            parts = []
            for column in axis.T:
                pair = functools.cache(functools.partial(profile, self.kernel, xi=next(xi)))
                parts.append(np.frompyfunc(pair, 1, 2)(abs(column[:, None] - column)))
            values, vectors = mp.eigsy(mp.matrix(np.prod([p[0] for p in parts], 0).tolist()))
            rows = np.array(vectors.T.tolist(), object)
            slopes = [np.prod([p[p is own] for p in parts], 0) for own in parts]
            yield np.array(list(values)) + self.jitter, rows, [rows @ s @ rows.T for s in slopes]

    def columns(self):
        """An indicator for each missing cell, which removes it; and then the columns of X."""
        shape = self.y.shape
        holes = [np.arange(self.y.size) == cell for cell in np.flatnonzero(np.isnan(self.y))]
        mean = [np.ones(shape)] * (self.mean != "zero")
        for k, axis in enumerate(self.axes * (self.mean == "linear")):
            mean += [column[np.indices(shape)[k]] for column in axis.T]
        mean += [self.covariate] * (self.covariate is not None)
        return [hole.reshape(shape) for hole in holes], mean

    def digits(self):
        """Short ranges leave a prior that is a difference of terms with many leading zeros."""
        xi = iter(self.xi)
        gaps = [next(xi) * np.diff(np.sort(c)).min() for axis in self.axes for c in axis.T]
        return 120 + int(min(2 * max(gaps) ** 2, 600))

    def densities(self):
        """The log prior and the log marginal likelihood."""
        return self.densities_at([self.tau])[0]

    def densities_at(self, nuggets):
        with mp.workdps(self.digits()):
            factors = list(zip(*self.factors(), strict=True))
            return [self.densities_from(*factors, tau) for tau in nuggets]

    def densities_from(self, values, rows, slopes, tau):
        d = 1 / (functools.reduce(np.multiply.outer, values) + tau)
        holes, mean = self.columns()
        X = [along(rows, precise(c)) for c in [*holes, *mean, np.nan_to_num(self.y)]]
        gram = np.array([[(a * d * b).sum() for a in X] for b in X])
        without_y, only_holes = (
            log_det(gram[:-1, :-1]),
            log_det(gram[: len(holes), : len(holes)]),
        )
        freedom = self.y.size - len(holes) - len(mean) * (self.prior != "jeffreys-rule")
        log_squares = log_det(gram) - without_y
        likelihood = (sum(map(mp.log, d.flat)) - without_y - freedom * log_squares) / 2

        kept = len(holes) + len(mean) * (self.prior == "reference")
        terms = [
            [*values[:k], slope, *values[k + 1 :]] for k, own in enumerate(slopes) for slope in own
        ] + [[0 * v + 1 for v in values]] * self.estimated
        prior = log_det(information(terms, d, X[:kept], gram[:kept, :kept]))
        prior += (self.prior == "jeffreys-rule") * (without_y - only_holes)
        return float(prior / 2), float(likelihood)


def information(terms, d, X, gram):
    """tr Q A Q B over Sigma and each Kronecker product in `terms`, where Q projects X out."""
    inverse = np.array((mp.matrix(gram.tolist()) ** -1).tolist(), object) if X else gram
    solved = np.array([(d * x).ravel() for x in X], object).reshape(len(X), d.size)
    moved = [
        np.array([along(term, d * x).ravel() for x in X], object).reshape(len(X), d.size)
        for term in terms
    ]
    inner = [inverse @ (solved @ m.T) for m in moved]
    matrix = np.full((len(terms) + 1,) * 2, mp.mpf(d.size - len(X)))
    for i, a in enumerate(terms):
        diagonal = functools.reduce(
            np.multiply.outer, [m if m.ndim == 1 else np.diag(m) for m in a]
        )
        matrix[0, i + 1] = matrix[i + 1, 0] = (d * diagonal).sum() - np.trace(inner[i])
        for j, b in enumerate(terms[: i + 1]):
            matrix[i + 1, j + 1] = matrix[j + 1, i + 1] = (
                (d * along(list(map(entrywise, a, b)), d)).sum()
                - 2 * (inverse * ((moved[i] * d.ravel()) @ moved[j].T)).sum()
                + (inner[i] * inner[j].T).sum()
            )
    return matrix


KERNELS = [
    *map(kg.PowerExponential, [1, 1.5, 1.9, 1.9, 1.9, 2, 2]),
    *map(kg.Matern, [0.5, 0.8, 1.5, 2.5, 2.5, 3.3]),
    kg.RationalQuadratic(1),
    kg.Spherical(),
]


def any_conditioning(seed):
    """One to five factors, xi times the span from 1e-6 to 1e3, and nuggets from 1e-13."""
    rng = np.random.default_rng(seed)

    def pick(options):
        return options[rng.integers(len(options))]

    rank = pick([1, 1, 1, 2, 2, 3, 4, 5])
    least, most = {1: (9, 16), 2: (4, 8), 3: (3, 5), 4: (3, 4), 5: (2, 4)}[rank]
    axes = []
    for size in rng.integers(least, most + 1, rank):
        columns = pick([1, 1, 1, 2]) if rank <= 2 else 1
        even = np.linspace(0, 1, size)[:, None]
        axes.append(rng.random((size, columns)) if columns > 1 or rng.random() < 0.5 else even)
    spans = np.concatenate([np.ptp(axis, axis=0) for axis in axes])
    # Ranges that are all alike are the hard cases, and those near the span the commonest.
    centre = rng.uniform(*pick([(-6, 3), (-2, 1)]))
    logs = np.clip(centre + pick([0, 0.3, 2]) * rng.standard_normal(len(spans)), -6, 3)
    grids = np.meshgrid(*[axis.sum(1) for axis in axes], indexing="ij")
    noise = rng.standard_normal(grids[0].shape)
    y = pick([np.exp(sum(grids) / 2), np.sin(3 * sum(grids)), sum(np.sin(g) for g in grids)])
    y = pick([0, 0, 1000]) + y + pick([0, 0, 1e-7, 0.1, 10]) * noise
    y.flat[rng.choice(y.size, pick([0, 0, 0, 2]), replace=False)] = np.nan
    tau = pick([0, 1]) * 10 ** rng.uniform(-13, 0)
    return Case(
        axes,
        y,
        pick(KERNELS),
        10**logs / spans,
        pick(["constant", "constant", "constant", "zero", "linear"]),
        pick(["reference", "reference", "reference", "independence-jeffreys", "jeffreys-rule"]),
        tau,
        bool(tau and rng.random() < 0.7),
        pick([0, 0, 0, 1]) * 10 ** rng.uniform(-14, -4),
        pick([None] * 5 + [np.cos(sum(grids))]),
    )


def outcomes(case):
    """For each density that does not raise: its name, its error, and any figure warned of."""
    try:
        model = case.model()
    except ValueError:
        return
    exact = None
    for name in ("log_prior", "log_marginal_likelihood", "log_posterior"):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                value = getattr(model, name)(case.xi, nugget=case.tau)
            except kg.NumericalError:
                continue
        prior, likelihood = exact = exact or case.densities()
        truth = {"log_prior": prior, "log_posterior": prior + likelihood}.get(name, likelihood)
        figures = [float(re.search(r"may reach (\S+)", str(w.message))[1]) for w in caught]
        yield name, 0.0 if value == truth else abs(value - truth), max(figures, default=None)
