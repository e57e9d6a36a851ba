"""Repeated runs of several estimators on several problems, with curves and significance tests."""

from sgeregressor.study._designs import STUDIES, paper_problems, study_estimators
from sgeregressor.study._problem import Problem
from sgeregressor.study._result import StudyResult
from sgeregressor.study._run import run_study

__all__ = ["STUDIES", "Problem", "StudyResult", "paper_problems", "run_study", "study_estimators"]
