"""From a table of a simulator's runs to a checked emulator, its sensitivities and a calibration.

The simulator is an epidemic in which people take care once many are ill. `python epidemic.py FOLDER`
also writes the figures there, and the file that the C, C++ and Fortran examples load.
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


def calibrate(
    emulator: kg.Emulator, measured: np.ndarray, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Draws of the inputs, by resampling a design whose seed is known.

    The emulator's own uncertainty is added to the measurements'.
    """
    table = design(40_000, rng) | {"seed": np.full(40_000, TRUTH["seed"])}
    found = emulator.predict(table)
    variance = found.sd**2 + ERROR**2
    logs = -((found.mean - measured) ** 2 / variance + np.log(variance)).sum(1) / 2
    chances = np.exp(logs - logs.max())
    chosen = rng.choice(len(logs), 2000, p=chances / chances.sum())
    return {name: values[chosen] for name, values in table.items()}


def main(folder: Path | None = None) -> dict[str, np.ndarray]:
    rng = np.random.default_rng(1)
    runs = design(80, rng)
    emulator = kg.emulate(runs | {"day": kg.Outputs(DAYS)}, simulator(**runs))
    check, indices = emulator.check(), emulator.sobol()
    print(emulator, check, indices, sep="\n\n", end="\n\n")

    measured = simulator(**{name: np.array(value) for name, value in TRUTH.items()})
    draws = calibrate(emulator, measured + ERROR * rng.standard_normal(len(DAYS)), rng)
    for name in list(BOX)[:3]:
        lower, upper = np.quantile(draws[name], [0.025, 0.975])
        print(f"{name}: {lower:.3g} to {upper:.3g}; truth {TRUTH[name]}")
    if folder is not None:
        emulator.export(folder / "epidemic.kge")
        check.plot().savefig(folder / "epidemic_check.png", dpi=90)
        indices.plot().savefig(folder / "epidemic_sobol.png", dpi=90)
        emulator.predict(design(4, rng)).plot().savefig(folder / "epidemic_curves.png", dpi=90)
    return draws


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else None)
