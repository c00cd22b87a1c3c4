"""Test problems: Hypothesis strategies that pair a model with its dense reference."""

from dataclasses import replace

import numpy as np
from hypothesis import assume
from hypothesis import strategies as st

import krongp as kg
from references.dense import Dense
from references.grids import A as A
from references.grids import B as B
from references.grids import drawn as drawn
from references.grids import smooth as smooth

PRIORS = [
    "reference",
    "independence-jeffreys",
    "jeffreys-rule",
    "empirical-bayes",
    "jointly-robust",
]


def model_of(dense):
    mean = ["*".join(f"x{c}^{p}" for c, p in enumerate(row)) for row in dense.powers]
    return kg.Model(
        dense.axes,
        dense.y,
        kernel=dense.kernels,
        mean=mean,
        covariates=dense.covariates,
        prior=dense.prior,
        nugget=dense.nugget,
        jitter=dense.jitter,
        weights=dense.weights,
    )


def arguments(dense, p):
    """The keywords that give a model's methods the parameters p."""
    return {"xi": p[:-1], "nugget": p[-1]} if dense.nugget == "estimate" else {"xi": p}


def calibrated(dense, model):
    """The reference with an empirical Bayes prior centred on the model's estimates."""
    if dense.prior != "empirical-bayes":
        return dense
    fit = model.fit()
    estimates = [1 / fit.sigma2, *fit.xi] + [fit.nugget] * (dense.nugget == "estimate")
    return replace(dense, rates=1 / (10 * np.array(estimates)))


@st.composite
def kernels(draw):
    options = {"isotropic": draw(st.booleans())}
    return draw(
        st.one_of(
            st.builds(kg.PowerExponential, st.floats(0.3, 2), rate=st.booleans()),
            st.builds(kg.Matern, st.floats(0.2, 4) | st.sampled_from([0.5, 1.0, 1.5, 2.0, 2.5])),
            st.builds(kg.RationalQuadratic, st.floats(0.2, 4)),
            st.just(kg.Spherical()),
        ).map(lambda kernel: replace(kernel, **options))
    )


@st.composite
def problems(draw, priors=PRIORS, jitters=(0.0, 0.0, 1e-3)):
    """A dense reference, parameters, and the relative error that its conditioning allows."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    rank = draw(st.integers(1, 4))
    most = {1: [40], 2: [28, 5], 3: [15, 4, 3], 4: [5, 4, 3, 2]}[rank]
    axes, chosen, p = [], [], []
    for limit in rng.permutation(most):
        size = int(rng.integers(12 if rank == 1 else 2, limit + 1))
        layout = draw(st.sampled_from(["even", "uneven", "columns"][: 3 if size > 3 else 2]))
        columns = int(rng.integers(2, 4)) if layout == "columns" else 1
        points = np.column_stack([rng.permutation(size) for _ in range(columns)]).astype(float)
        points = (points + (layout != "even") * rng.uniform(-0.3, 0.3, points.shape)) / size
        kernel = draw(kernels())
        spacing = size ** (-1 / columns)
        low, high = (0.1, 0.4) if isinstance(kernel, kg.Spherical) else (0.4, 1.3)
        xi = rng.uniform(low, high, 1 if kernel.isotropic else columns) / spacing
        p += list(xi**kernel.alpha if getattr(kernel, "rate", False) else xi)
        axes.append(points[:, 0] if columns == 1 else points)
        chosen.append(kernel)
    shape, width = tuple(map(len, axes)), sum(a.size // len(a) for a in axes)
    powers = {
        "zero": np.zeros((0, width), int),
        "constant": np.zeros((1, width), int),
        "linear": np.eye(width + 1, width, -1, dtype=int),
        "monomials": np.unique(rng.integers(0, 3, (int(rng.integers(1, 4)), width)), axis=0),
    }[draw(st.sampled_from(["constant", "zero", "linear", "monomials"]))]
    y = 3 + rng.standard_normal(shape)
    y.flat[
        rng.choice(y.size, min(draw(st.sampled_from([0, 0, 1, 7])), y.size // 5), replace=False)
    ] = np.nan
    extra = draw(st.sampled_from([0, 0, 2]))
    nugget = draw(st.sampled_from([0.0, 0.0, 0.05, "estimate"]))
    p = np.array(p + [rng.uniform(0.01, 0.5)] * (nugget == "estimate"))
    dense = Dense(
        axes,
        y,
        chosen,
        powers,
        draw(st.sampled_from(priors)),
        nugget,
        draw(st.sampled_from(jitters)),
        rng.standard_normal((*shape, extra)) if extra else None,
    )
    assume(dense.n - dense.q > len(p) + 4 and (dense.q == 0 or np.linalg.cond(dense.X) < 1e4))
    conditioning = np.linalg.cond(dense.sigma(p)) * (np.linalg.cond(dense.X) if dense.q else 1)
    assume(conditioning < 1e9)
    return dense, p, 2e-14 * (conditioning + 100)
