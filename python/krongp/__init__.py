"""Objective Bayesian Gaussian processes (Paulo 2005), fast on Cartesian designs."""

from . import datasets
from ._native import build_info
from .chain import Chain, Draw
from .errors import (
    AccuracyWarning,
    ConvergenceWarning,
    DataWarning,
    JitterWarning,
    KrongpWarning,
    NumericalError,
)
from .fit import Fit
from .kernels import Kernel, Matern, PowerExponential, RationalQuadratic, Spherical
from .kronecker import KroneckerCholesky, simulate
from .model import Model, Propriety
from .posterior import Posterior
from .prediction import Prediction
from .priors import EmpiricalBayes
from .storage import load
from .study import Coverage, CoverageStudy, coverage_study
from .summary import Summary

__version__ = build_info()["version"]

__all__ = [
    "AccuracyWarning",
    "Chain",
    "ConvergenceWarning",
    "Coverage",
    "CoverageStudy",
    "DataWarning",
    "Draw",
    "EmpiricalBayes",
    "Fit",
    "JitterWarning",
    "Kernel",
    "KroneckerCholesky",
    "KrongpWarning",
    "Matern",
    "Model",
    "NumericalError",
    "Posterior",
    "PowerExponential",
    "Prediction",
    "Propriety",
    "RationalQuadratic",
    "Spherical",
    "Summary",
    "build_info",
    "coverage_study",
    "datasets",
    "load",
    "simulate",
]
