"""Frequentist coverage of credible intervals, as in Section 5."""

from ._replicates import Coverage, CoverageStudy, Outcome, Prior, coverage_study

__all__ = ["Coverage", "CoverageStudy", "Outcome", "Prior", "coverage_study"]
