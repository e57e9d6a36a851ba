"""Repeated runs of several estimators on several problems, with curves and significance tests."""

from ._designs import STUDIES, paper_problems, study_estimators
from ._problem import Problem
from ._result import StudyResult
from ._run import run_study

__all__ = ["STUDIES", "Problem", "StudyResult", "paper_problems", "run_study", "study_estimators"]
