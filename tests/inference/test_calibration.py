"""Simulation-based calibration of sample(). bench/correctness.py runs the long version."""

import numpy as np

from references.calibration import p_values, ranks


def test_the_truth_ranks_uniformly_among_the_draws():
    rows = np.array([ranks(seed) for seed in range(200)])
    assert min(p_values(rows)) > 0.002
    assert (np.abs(rows - 0.5) > 0.45).mean() < 0.13


def test_the_calibration_sees_a_missing_jacobian():
    assert min(p_values([ranks(seed, tilt=-1) for seed in range(80)])) < 1e-4
