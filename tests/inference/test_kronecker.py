"""KroneckerCholesky and simulate."""

import functools
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import krongp as kg
from references.dense import Dense, cells


@given(st.lists(st.integers(1, 30), min_size=1, max_size=4).filter(lambda s: np.prod(s) < 400))
def test_kronecker_cholesky_matches_numpy(shape):
    rng = np.random.default_rng(shape)
    matrices = [(a := rng.standard_normal((n, n))) @ a.T + n * np.eye(n) for n in shape]
    whole, x = functools.reduce(np.kron, matrices), rng.standard_normal(shape)
    root, chol = (
        np.linalg.cholesky(whole),
        pickle.loads(pickle.dumps(kg.KroneckerCholesky(matrices))),
    )
    assert_allclose(whole @ chol.solve(x).ravel(), x.ravel(), atol=1e-11)
    assert_allclose(root @ chol.whiten(x).ravel(), x.ravel(), atol=1e-12)
    assert_allclose(chol.color(x), (root @ x.ravel()).reshape(shape), atol=1e-12)
    assert chol.logdet() == pytest.approx(np.linalg.slogdet(whole)[1], abs=1e-10)


def test_bad_matrices_are_refused():
    with pytest.raises(kg.NumericalError, match="matrix 1 is not positive definite"):
        kg.KroneckerCholesky([np.eye(2), np.ones((3, 3))])
    with pytest.raises(ValueError, match="not symmetric"):
        kg.KroneckerCholesky([np.tri(3)])
    with pytest.raises(ValueError, match=r"\(2, 3\)"):
        kg.KroneckerCholesky([np.eye(2), np.eye(3)]).solve(np.ones((3, 2)))


@pytest.mark.parametrize(
    ("kernel", "xi", "nugget"), [(kg.Matern(0.8), 2, 0.3), (kg.PowerExponential(2), 1e-3, 0.0)]
)
def test_simulate_has_the_models_moments(kernel, xi, nugget):
    axes = [np.array([3, 0, 1, 1.5, 2]), np.array([[0, 1], [1, 3.0]])]
    options = {
        "kernel": kernel,
        "xi": [xi] * 3,
        "sigma2": 4,
        "mean": ["1", "x0*x2"],
        "theta": [1, -2],
        "nugget": nugget,
    }
    draws = np.array([kg.simulate(axes, **options, seed=seed).ravel() for seed in range(4000)])
    dense = Dense(axes, np.zeros((5, 2)), [kernel] * 2, np.zeros((0, 3)), nugget=nugget)
    assert_allclose(draws.mean(0), 1 - 2 * cells(axes)[:, 0] * cells(axes)[:, 2], atol=0.13)
    assert_allclose(np.cov(draws.T) / 4, dense.sigma([xi] * 3), atol=0.09)
