"""Simulated data with a known truth, studies of any specs on them, and the paper's tables."""

from gformula.simulate.designs import Continuous, Counts, CountsForSelection
from gformula.simulate.examples import clinics, depression
from gformula.simulate.runner import StudyResult, study

__all__ = ["Continuous", "Counts", "CountsForSelection", "StudyResult", "clinics", "depression", "study"]
