"""Simulators with known answers, on the unit cube unless they say otherwise."""

import numpy as np

TIMES = np.linspace(0.1, 4, 25)
# Of the Ishigami function with a = 7 and b = 0.1, on [-pi, pi]^3.
_PARTS = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225])
ISHIGAMI_FIRST = np.array([_PARTS[0], _PARTS[1], 0]) / _PARTS.sum()
ISHIGAMI_TOTAL = np.array([_PARTS[0] + _PARTS[2], _PARTS[1], _PARTS[2]]) / _PARTS.sum()


def latin(runs, inputs, seed=0):
    rng = np.random.default_rng(seed)
    return (
        np.column_stack([rng.permutation(runs) for _ in range(inputs)]) + rng.random((runs, inputs))
    ) / runs


def ishigami(X):
    return np.sin(X[:, 0]) * (1 + 0.1 * X[:, 2] ** 4) + 7 * np.sin(X[:, 1]) ** 2


def oscillator(X):
    """A damped oscillation at each of TIMES. Inputs after the third do not matter."""
    amplitude, damping, frequency = (X[:, [c]] for c in range(3))
    return (1 + amplitude) * np.exp(-(0.3 + damping) * TIMES) * np.cos((2 + frequency) * TIMES)
