"""Objective Bayesian Gaussian processes (Paulo 2005), fast on Cartesian designs."""

from . import _released_paths, datasets
from ._inference.chain import Chain, Draw
from ._inference.check import Check
from ._inference.emulator import Emulator, emulate
from ._inference.fit import Fit
from ._inference.kernels import (
    Kernel,
    Matern,
    MaternField,
    PowerExponential,
    Product,
    RationalQuadratic,
    Spherical,
    Sum,
)
from ._inference.kronecker import KroneckerCholesky, simulate
from ._inference.model import Model, Propriety
from ._inference.posterior import Posterior
from ._inference.prediction import Prediction
from ._inference.priors import EmpiricalBayes
from ._inference.sobol import Sobol
from ._inference.storage import load
from ._inference.summary import Summary
from ._native import build_info
from ._reading.outputs import Outputs
from .errors import (
    AccuracyWarning,
    ConvergenceWarning,
    DataWarning,
    JitterWarning,
    KrongpWarning,
    NumericalError,
)
from .study import Coverage, CoverageStudy, coverage_study

_released_paths.register()

__version__ = build_info()["version"]

__all__ = [
    "AccuracyWarning",
    "Chain",
    "Check",
    "ConvergenceWarning",
    "Coverage",
    "CoverageStudy",
    "DataWarning",
    "Draw",
    "EmpiricalBayes",
    "Emulator",
    "Fit",
    "JitterWarning",
    "Kernel",
    "KroneckerCholesky",
    "KrongpWarning",
    "Matern",
    "MaternField",
    "Model",
    "NumericalError",
    "Outputs",
    "Posterior",
    "PowerExponential",
    "Prediction",
    "Product",
    "Propriety",
    "RationalQuadratic",
    "Sobol",
    "Spherical",
    "Sum",
    "Summary",
    "build_info",
    "coverage_study",
    "datasets",
    "emulate",
    "load",
    "simulate",
]
