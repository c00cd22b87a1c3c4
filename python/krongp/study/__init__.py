"""Frequentist coverage of credible intervals, as in the study of Paulo (2005)."""

from ._coverage import Coverage, CoverageStudy, Outcome, Prior
from ._replicates import coverage_study

__all__ = ["Coverage", "CoverageStudy", "Outcome", "Prior", "coverage_study"]
