"""Objects of every kind that release 0.1.0 can pickle, and the numbers that each one gives.

Run with that release on the path, this wrote the `release_*` files in tests/fixtures.
"""

import json
import pickle
from dataclasses import astuple
from pathlib import Path

import numpy as np

import krongp as kg
from krongp.sklearn import KrongpRegressor

FIXTURES = Path(__file__).parents[1] / "fixtures"
# Protocol 5 rebuilds arrays by a call whose arguments have changed since NumPy 2.0.
PROTOCOL = 4
ERRORS = [
    "NumericalError",
    "KrongpWarning",
    "JitterWarning",
    "AccuracyWarning",
    "ConvergenceWarning",
]

AXES = {"a": np.linspace(0, 1, 5), "day": np.datetime64("2024-01-01") + np.array([0, 1, 3, 4])}
NEW = {"a": [0.3, 0.6], "day": AXES["day"][:1] + 2}
XI = [2.0, 0.5]
X = np.array([(a, b) for a in range(4) for b in range(4)], float)


def objects():
    y = np.sin(3 * AXES["a"])[:, None] + np.random.default_rng(0).normal(0, 0.3, (5, 4))
    model = kg.Model(AXES, y, kernel=kg.Matern(1.5), mean=["1", "a"], prior=kg.EmpiricalBayes(5))
    fit, posterior = model.condition(XI), model.sample(20, chains=1, method="marginal", seed=1)
    fit.predict(NEW)  # What it caches must not get in the way.
    truth = {"xi": [3.0], "sigma2": 1.0, "mean": "constant", "theta": [0.0]}
    sampler = {"seed": 1, "draws": 20, "chains": 1, "priors": ["reference", kg.EmpiricalBayes()]}
    study = kg.coverage_study([AXES["a"]], kernel=kg.Matern(), replicates=2, **truth, **sampler)
    return {
        "Model": model,
        "Fit": fit,
        "Posterior": posterior,
        "Chain": model.chain(1),
        "Draw": model.chain(1).step(),
        "Prediction": fit.leave_one_out(),
        "Summary": posterior.summary(),
        "Propriety": model.propriety,
        "CoverageStudy": study,
        "Coverage": study["reference"]["sigma2"],
        "PowerExponential": kg.PowerExponential(1.5, rate=True),
        "Matern": kg.Matern(1.5, isotropic=True),
        "RationalQuadratic": kg.RationalQuadratic(2),
        "Spherical": kg.Spherical(),
        "EmpiricalBayes": kg.EmpiricalBayes(5),
        "KroneckerCholesky": kg.KroneckerCholesky([[[2, 1], [1, 2]], [[3]]]),
        "KrongpRegressor": KrongpRegressor(kg.Matern(0.5)).fit(X, y[:4].ravel()),
        "Dataset": kg.datasets.engine(),
    } | {name: getattr(kg, name)("a message") for name in ERRORS}


def numbers(item):
    """What using `item` gives. None of it is random, so every instruction set agrees."""
    match item:
        case kg.Model():
            values = [item.log_marginal_likelihood(XI), item.log_prior(XI)]
        case kg.Fit() | kg.Posterior():
            values = [item.predict(NEW).mean, item.predict_points(NEW | {"a": [0.3]}).sd]
        case kg.Chain():
            values = list(item.step(0))
        case kg.Prediction():
            values = [item.mean, item.sd, item.observed, item.axes["a"]]
        case kg.Summary():
            values = [[row["mean"], row["upper"]] for row in item.values()]
        case kg.CoverageStudy():
            values = [astuple(cell) for row in item.values() for cell in row.values()]
        case kg.KroneckerCholesky():
            values = [item.logdet(), item.solve([[1], [2]])]
        case KrongpRegressor():
            values = item.predict(X[:3] + 0.5, return_std=True)
        case kg.datasets.Dataset():
            values = [item.y.sum(), item.axes["mach"], len(item.notice)]
        case kg.Kernel():
            values = [
                1,
                *(getattr(item, n) for n in ("isotropic", "alpha", "rate") if hasattr(item, n)),
            ]
        case Exception():
            values = [item.args == ("a message",)]
        case _:
            values = [1, *(value for value in astuple(item) if not isinstance(value, str))]
    return np.concatenate([np.ravel(value) for value in values]).astype(float).tolist()


if __name__ == "__main__":
    items = objects()
    expected = {name: numbers(item) for name, item in items.items()}
    with open(FIXTURES / "release_objects.pickle", "xb") as file:
        pickle.dump(items, file, PROTOCOL)
    with open(FIXTURES / "release_expected.json", "x") as file:
        print(json.dumps(expected), file=file)
