"""Symbolic regression for scikit-learn, by grammatical evolution with adaptive mutation."""

from ._errors import FormulaError, GrammarError
from ._estimator import PSGESymbolicRegressor
from ._expression.expression import Expression
from ._grammar.grammar import Grammar
from ._version import __version__

__all__ = [
    "Expression",
    "FormulaError",
    "Grammar",
    "GrammarError",
    "PSGESymbolicRegressor",
    "__version__",
]
