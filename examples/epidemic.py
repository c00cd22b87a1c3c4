"""From a table of a simulator's runs to a checked emulator, its sensitivities and a calibration.

The simulator is an epidemic in which people take care once many are ill. `python epidemic.py
FOLDER` also writes the figures there, and the file that the C, C++ and Fortran examples load.
"""

import sys
from pathlib import Path

import numpy as np

import krongp as kg

BOX = {"contact": (0.3, 0.7), "recovery": (0.08, 0.2), "caution": (0, 10), "seed": (1e-4, 1e-2)}
DAYS = np.arange(2, 82, 2)
TRUTH = {"contact": 0.45, "recovery": 0.12, "caution": 4.0, "seed": 1e-3}
ERROR = 0.003  # The sd of a measured share.


def simulator(
    contact: np.ndarray, recovery: np.ndarray, caution: np.ndarray, seed: np.ndarray
) -> np.ndarray:
    """The share of the people who are ill on each of DAYS, a row for each run."""
    well, ill, course = 1 - seed, seed, []
    for _ in range(10 * DAYS[-1]):
        infected = contact * well * ill / (1 + caution * ill)
        well, ill = well - infected / 10, ill + (infected - recovery * ill) / 10
        course.append(ill)
    return np.array(course)[10 * DAYS - 1].T


def design(runs: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """A Latin hypercube, even in the logarithm of the seed."""
    places = {name: (rng.permutation(runs) + rng.random(runs)) / runs for name in BOX}
    table = {name: low + (high - low) * places[name] for name, (low, high) in BOX.items()}
    return table | {"seed": BOX["seed"][0] * 100 ** places["seed"]}


def calibrate(emulator: kg.Emulator, measured: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The logarithms of the inputs that best explain the measurements, and their standard errors.

    These are Gauss-Newton steps. The emulator's joint error adds to that of the measurements.
    """
    inputs = np.array([0.5, 0.14, 5.0, 1e-3])
    for _ in range(20):
        draws = emulator.simulate(inputs, 2000, seed=1)[:, 0]
        precision = np.linalg.inv(np.cov(draws.T) + ERROR**2 * np.eye(len(DAYS)))
        slopes = emulator.gradient(inputs)[0] * inputs
        covariance = np.linalg.inv(slopes.T @ precision @ slopes)
        step = covariance @ slopes.T @ precision @ (measured - emulator.predict(inputs).mean[0])
        inputs = inputs * np.exp(step / 2)
    return np.log(inputs), np.sqrt(np.diag(covariance))


def main(folder: Path | None = None) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(1)
    runs = design(80, rng)
    emulator = kg.emulate(runs | {"day": kg.Outputs(DAYS)}, simulator(**runs))
    check, indices = emulator.check(), emulator.sobol()
    print(emulator, check, indices, sep="\n\n", end="\n\n")

    measured = simulator(**{name: np.array(value) for name, value in TRUTH.items()})
    logs, errors = calibrate(emulator, measured + ERROR * rng.standard_normal(len(DAYS)))
    for name, lower, upper in zip(
        TRUTH, np.exp(logs - 2 * errors), np.exp(logs + 2 * errors), strict=True
    ):
        print(f"{name}: {lower:.3g} to {upper:.3g}; truth {TRUTH[name]}")
    if folder is not None:
        emulator.export(folder / "epidemic.kge")
        check.plot().savefig(folder / "epidemic_check.png", dpi=90)
        indices.plot().savefig(folder / "epidemic_sobol.png", dpi=90)
        emulator.predict(design(4, rng)).plot().savefig(folder / "epidemic_curves.png", dpi=90)
    return logs, errors


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else None)
