"""Calibrates a simulator's input inside an outer Gibbs sampler, on synthetic measurements.

The measurements are the simulator at an unknown damping, plus a smooth discrepancy. The outer
loop updates the damping; a krongp chain updates the discrepancy's parameters on the residual.
"""

import numpy as np

import krongp as kg

AXES = {"stiffness": np.linspace(20, 60, 8), "time": np.linspace(0, 3, 40)}
ALPHA = 1.5
TRUE_DAMPING = 0.7


def simulator(damping: float) -> np.ndarray:
    """The displacement of a damped spring."""
    phase = np.outer(np.sqrt(AXES["stiffness"] - damping**2), AXES["time"])
    return np.exp(-damping * AXES["time"]) * np.cos(phase)


def calibrate(steps: int = 4000) -> np.ndarray:
    """Draws of the damping, under a flat prior on (0, 3)."""
    rng, kernel = np.random.default_rng(1), kg.PowerExponential(ALPHA)
    measured = simulator(TRUE_DAMPING) + kg.simulate(
        AXES, kernel=kernel, xi=[0.03, 1], sigma2=0.05**2, seed=rng
    )
    damping, draws = 1.5, []
    chain = kg.Model(AXES, measured - simulator(damping), kernel=kernel).chain(seed=rng)
    for _ in range(steps):
        state = chain.step(y=measured - simulator(damping))
        gaps = [
            xi * np.abs(np.subtract.outer(a, a))
            for xi, a in zip(state.xi, AXES.values(), strict=True)
        ]
        root = kg.KroneckerCholesky([np.exp(-(gap**ALPHA)) for gap in gaps])
        proposal = damping + rng.choice([0.005, 0.05]) * rng.normal()
        if 0 < proposal < 3:
            old, new = (
                np.sum(root.whiten(measured - simulator(value) - state.theta[0]) ** 2)
                for value in (damping, proposal)
            )
            if np.log(rng.random()) < (old - new) / (2 * state.sigma2):
                damping = proposal
        draws.append(damping)
    return np.array(draws[steps // 4 :])


if __name__ == "__main__":
    lower, middle, upper = np.quantile(calibrate(), [0.025, 0.5, 0.975])
    print(f"damping {middle:.4f}, 95% interval [{lower:.4f}, {upper:.4f}]; truth {TRUE_DAMPING}")
