"""Frequentist coverage of credible intervals, as in Section 5."""

from ._coverage import Coverage, CoverageStudy, Outcome, Prior
from ._replicates import coverage_study

__all__ = ["Coverage", "CoverageStudy", "Outcome", "Prior", "coverage_study"]
