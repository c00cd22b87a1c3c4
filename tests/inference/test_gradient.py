"""The gradient of the marginal likelihood, against differences of the dense reference."""

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

import krongp as kg
from references.dense import Dense
from references.problems import PRIORS, arguments, drawn, model_of, problems

STEP = 1e-4


def differences(dense, p):
    """In the logs of the parameters, to fourth order."""

    def at(i, steps):
        return dense.log_marginal_likelihood(p * np.exp(steps * STEP * np.eye(len(p))[i]))

    slopes = [8 * (at(i, 1) - at(i, -1)) - at(i, 2) + at(i, -2) for i in range(len(p))]
    return np.array(slopes) / (12 * STEP)


def in_logs(dense, p):
    return p * model_of(dense).log_marginal_likelihood_gradient(**arguments(dense, p))


@given(problems(priors=[prior for prior in PRIORS if prior != "empirical-bayes"]))
def test_the_gradient_matches_differences(problem):
    dense, p, error = problem
    kinked = any(isinstance(kernel, kg.Spherical) for kernel in dense.kernels)
    tolerance = (1e-3 if kinked else 1e-7) + dense.n * error / STEP / 100
    assert_allclose(in_logs(dense, p), differences(dense, p), rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("nugget", [0.0, 0.1, "estimate"])
@pytest.mark.parametrize("shape", [(53,), (101,), (50, 3), (3, 29, 2)])
@pytest.mark.parametrize("kernel", [kg.PowerExponential(1.5), kg.Matern(1.5)], ids=repr)
def test_the_gradient_of_many_inputs_and_of_even_axes(kernel, shape, nugget):
    axes, y = drawn(shape)
    if shape[0] in (50, 53):
        axes[0] = np.random.default_rng(0).random((shape[0], 7))
    columns = sum(axis.size // len(axis) for axis in axes)
    powers = np.eye(2, columns, -1, dtype=int)
    dense = Dense(axes, y, [kernel] * len(shape), powers, nugget=nugget)
    p = np.linspace(20, 30, columns) / columns
    p = np.append(p, [0.05] * (nugget == "estimate"))
    assert_allclose(in_logs(dense, p), differences(dense, p), rtol=1e-5, atol=1e-5)
