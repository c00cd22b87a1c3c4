"""Repeats the study of Table 2 in Paulo (2005), and rewrites its table in docs/paper.md."""

import os
import time

import numpy as np

import krongp as kg
from common import markdown, publish

PRIORS = ["empirical-bayes", "reference", "independence-jeffreys", "jeffreys-rule"]
GRID = [np.linspace(0.2, 1, 5)] * 2

# beta, alpha and the mean; sigma2 is 1.5 and theta is 1 throughout.
SHORT = (3.2, 3.6), (1.5, 1.7), "1"
LONG = (0.2, 0.6), (1.5, 1.7), "1"
SLOPED = (0.2, 0.6), (1.5, 1.7), "x0"
ROUGH = (0.2, 0.6), (1.0, 1.2), "1"

# The block, its setting, its parameter, and the printed coverage and length under each prior.
SECOND = [(0.805, 3.156), (0.952, 7.434), (0.956, 7.410), (0.902, 5.265)]
BLOCKS = [
    (
        "1: sigma2",
        SHORT,
        "sigma2",
        [(0.857, 2.904), (0.956, 11.354), (0.954, 11.698), (0.946, 6.334)],
    ),
    ("2: theta, as labelled", SHORT, "theta[0]", SECOND),
    ("2: theta, at beta = (0.2, 0.6)", LONG, "theta[0]", SECOND),
    (
        "3: theta",
        SLOPED,
        "theta[0]",
        [(0.840, 1.077), (0.948, 0.950), (0.955, 0.931), (0.928, 1.027)],
    ),
    ("4: beta_1", LONG, "xi[0]", [(0.826, 1.145), (0.946, 0.901), (0.954, 0.890), (0.919, 1.059)]),
    ("5: beta_1", ROUGH, "xi[0]", [(0.797, 1.815), (0.948, 1.042), (0.948, 0.996), (0.916, 1.255)]),
]


def study(beta: tuple[float, float], alphas: tuple[float, float], mean: str) -> kg.CoverageStudy:
    return kg.coverage_study(
        GRID,
        kernel=[kg.PowerExponential(alpha, rate=True) for alpha in alphas],
        xi=beta,
        sigma2=1.5,
        mean=[mean],
        theta=[1],
        priors=PRIORS,
        replicates=3000,
        seed=2005,
        method="gibbs",
        chains=1,
        draws=14_900,
        warmup=100,
        df=3,
        scale=1.7,
    )


if __name__ == "__main__":
    start = time.perf_counter()
    studies = {setting: study(*setting) for setting in (SHORT, LONG, SLOPED, ROUGH)}
    minutes = (time.perf_counter() - start) / 60
    rows = []
    for block, setting, name, printed in BLOCKS:
        for prior, (coverage, length) in zip(PRIORS, printed, strict=True):
            own = studies[setting][prior][name]
            rows.append(
                [
                    block if prior == PRIORS[0] else "",
                    prior,
                    f"{own.coverage:.3f} ± {own.coverage_se:.3f}",
                    f"{coverage:.3f}",
                    f"{own.length:.2f} ± {own.length_se:.2f}",
                    f"{length:.2f}",
                ]
            )
    failed = sum(sum(each.failed.values()) for each in studies.values())
    table = markdown(["Block", "Prior", "Coverage", "Printed", "Mean length", "Printed"], rows)
    note = (
        f"The 48,000 chains took {minutes:.1f} minutes on {len(os.sched_getaffinity(0))} cores; "
        f"{failed} failed."
    )
    publish("paper.md", "table2", f"{table}\n\n{note}")
