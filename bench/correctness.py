"""The long versions of two tests: the honesty of the rounding warning, and calibration."""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import krongp as kg
from common import markdown, publish

sys.path.append(str(Path(__file__).parent.parent / "tests"))

from references import calibration, exact

CASES, REPLICATES = 500, 300
TRUSTED = 1e-3
METHODS = ["auto", "marginal", "hamiltonian"]
# Beyond the seeds that the tests use.
FIRST_SEED = 10_000


def outcomes(seed: int) -> list[tuple[str, float, float | None]]:
    return list(exact.outcomes(exact.any_conditioning(seed)))


def rounding(pool: ProcessPoolExecutor) -> str:
    seeds = range(FIRST_SEED, FIRST_SEED + CASES)
    found = [row for rows in pool.map(outcomes, seeds, chunksize=10) for row in rows]
    table = []
    for name in dict.fromkeys(row[0] for row in found):
        silent = [error for each, error, figure in found if each == name and figure is None]
        warned = [(error, figure) for each, error, figure in found if each == name and figure]
        needless = sum(error < TRUSTED / 10 for error, _ in warned)
        accurate = needless + sum(error < TRUSTED / 10 for error in silent)
        table.append(
            [
                f"`{name}`",
                len(silent) + len(warned),
                f"{max(silent):.1e}",
                len(warned),
                sum(figure < error / 10 for error, figure in warned),
                f"{needless / accurate:.1%}",
            ]
        )
    header = ["Density", "Values", "Largest error without a warning", "Warned"]
    return markdown([*header, "Figure under a tenth of the error", "Accurate but warned"], table)


def calibrations(pool: ProcessPoolExecutor) -> str:
    table = []
    for method in METHODS:
        seeds = range(FIRST_SEED, FIRST_SEED + REPLICATES)
        rows = np.array(list(pool.map(partial(calibration.ranks, method=method), seeds)))
        covered = (np.abs(rows - 0.5) < 0.475).mean(0)
        pairs = zip(covered, calibration.p_values(rows), strict=True)
        table.append([f'`"{method}"`', *(f"{share:.1%} ({p:.2f})" for share, p in pairs)])
    return markdown(["Method", *calibration.QUANTITIES], table)


def main() -> None:
    with ProcessPoolExecutor() as pool:
        publish("accuracy.md", "rounding", rounding(pool))
        publish("accuracy.md", "calibration", calibrations(pool))


def roughness() -> None:
    rows = []
    for family, alpha, xi in [
        (kg.PowerExponential, 0.8, 3),
        (kg.PowerExponential, 1.7, 3),
        (kg.Matern, 1.5, 8),
        (kg.RationalQuadratic, 1.0, 4),
    ]:
        study = kg.coverage_study(
            [np.linspace(0, 1, 10)] * 2,
            kernel=[family("estimate"), kg.Matern(0.5)],
            xi=[xi, 4],
            alpha=alpha,
            sigma2=1,
            mean="constant",
            theta=[1],
            priors=["reference"],
            replicates=400,
            seed=1,
            chains=1,
            method="marginal",
        )
        own = study["reference"]
        shares = [f"{own[name].coverage:.1%}" for name in ("alpha[0]", "xi[0]", "sigma2")]
        rows.append(
            [f"`{family(alpha)}`", *shares, own["alpha[0]"].length, study.failed["reference"]]
        )
    header = ["Truth", "`alpha`", "Its `xi`", "`sigma2`", "Mean length for `alpha`", "Failed"]
    publish("accuracy.md", "roughness", markdown(header, rows))
