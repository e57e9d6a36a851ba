"""The base of the estimators."""

import dataclasses
import operator
import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from sgeregressor._base.arrays import Array
from sgeregressor._estimators.fitting import fit_record
from sgeregressor._estimators.front_exports import latex_front, plain_front
from sgeregressor._estimators.inputs import (
    check_rows,
    check_training_data,
    check_weights,
    column_names,
)
from sgeregressor._estimators.memory import naming_the_population
from sgeregressor._estimators.parameters import check_parameters
from sgeregressor._estimators.persistence import from_state, to_state
from sgeregressor._estimators.record import Record
from sgeregressor._expression.evaluation import Functions
from sgeregressor._expression.expression import Expression
from sgeregressor._grammar.grammar import Grammar
from sgeregressor._scoring.objective import LossFunction
from sgeregressor._search.budget import Budget

SAVED_TOO_EARLY = (
    "This model was saved by a release that kept no uncertainties. Fit it again to get them."
)
_DERIVED = (
    "_record",
    "best_expression_",
    "best_fitness_",
    "best_index_",
    "history_",
    "mutation_array_",
    "noise_",
    "pareto_front_",
    "rule_probabilities_",
)


class BasePSGE(BaseEstimator):  # type: ignore[misc]
    """What the estimators share: parameters, input checks, the run, warm starts and saving.

    A subclass documents the parameters, and says what a prediction is.
    """

    def __init__(
        self,
        grammar: str | os.PathLike[str] | Grammar = "extended",
        *,
        mutation: str = "adaptive",
        mutation_rate: float | Mapping[str, float] = 0.1,
        sigma: float | str = 0.01,
        representation: str = "psge",
        inheritance: str = "fitter",
        learning_factor: float = 0.01,
        variation: str = "subtree",
        survival: str = "pareto",
        avoid_repeats: bool = True,
        scaling: str | None = "terms",
        protected: bool = False,
        extrapolation_margin: float | None = 0.3,
        final_choice: str = "description_length",
        population_size: int = 250,
        generations: int | None = 800,
        max_depth: int | None = None,
        depth_rule: str = "strict",
        max_size: int | None = 60,
        max_time: float | None = None,
        loss: str | LossFunction = "squared_error",
        noise: str = "auto",
        functions: Functions | None = None,
        initial_formulas: Sequence[str | Expression] | None = None,
        feature_units: Sequence[str] | Mapping[str, str] | None = None,
        target_unit: str | None = None,
        monotonic_cst: Sequence[int] | Mapping[str, int] | None = None,
        on_invalid: str = "mean",
        n_islands: int = 1,
        n_jobs: int | None = None,
        warm_start: bool = False,
        verbose: int = 0,
        random_state: int | np.random.RandomState | np.random.Generator | None = None,
    ) -> None:
        self.grammar = grammar
        self.mutation = mutation
        self.mutation_rate = mutation_rate
        self.sigma = sigma
        self.representation = representation
        self.inheritance = inheritance
        self.learning_factor = learning_factor
        self.variation = variation
        self.survival = survival
        self.avoid_repeats = avoid_repeats
        self.scaling = scaling
        self.protected = protected
        self.extrapolation_margin = extrapolation_margin
        self.final_choice = final_choice
        self.population_size = population_size
        self.generations = generations
        self.max_depth = max_depth
        self.depth_rule = depth_rule
        self.max_size = max_size
        self.max_time = max_time
        self.loss = loss
        self.noise = noise
        self.functions = functions
        self.initial_formulas = initial_formulas
        self.feature_units = feature_units
        self.target_unit = target_unit
        self.monotonic_cst = monotonic_cst
        self.on_invalid = on_invalid
        self.n_islands = n_islands
        self.n_jobs = n_jobs
        self.warm_start = warm_start
        self.verbose = verbose
        self.random_state = random_state

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Search for a formula.

        Ctrl-C ends the search and keeps the best so far, and then raises `KeyboardInterrupt`.
        After any other error, the estimator is as it was.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The columns, unscaled.
        y : array-like of shape (n_samples,)
            The target.
        sample_weight : array-like of shape (n_samples,), optional
            Each row's precision, such as ``1/sigma**2``, in any unit. A weight of 2 is the same as
            a repeated row.

        Returns
        -------
        self
        """
        parameters = dict(vars(self))
        check_parameters(parameters)
        budget = Budget(self.max_time)
        earlier: Record | None = getattr(self, "_record", None) if self.warm_start else None
        # Validation notes the columns on the estimator, so it works on a stand-in.
        stand_in = object.__new__(type(self))
        stand_in.__dict__.update(parameters)
        X, y = check_training_data(stand_in, X, y, reset=earlier is None)
        rows = (X, y, check_weights(sample_weight, len(y)))
        with budget.deferring_interrupts(), naming_the_population(parameters):
            record = fit_record(parameters, column_names(stand_in), rows, earlier, budget)
            self.__dict__.pop("feature_names_in_", None)
            self.__dict__.update(vars(stand_in))
            self._publish(record, self.functions)
        if budget.interrupted:
            raise KeyboardInterrupt
        if (
            self.final_choice == "description_length"
            and record.search["state"]
            and record.found_nothing()
        ):
            warnings.warn(
                "No formula beats the mean by more than chance would, so the model is a constant. "
                "More rows, a longer search or a grammar that says what you know may help. "
                "pareto_front_ has the formulas that came closest.",
                stacklevel=2,
            )
        return self

    def _publish(self, record: Record, functions: Functions | None) -> None:
        self._record = record
        self._functions = dict(functions or {})
        self.pareto_front_ = record.front_table(functions)
        self.rule_probabilities_ = record.rule_table()
        self.noise_ = record.noise
        self.history_ = record.history_table()
        self.select_formula(record.chosen)

    def select_formula(self, index: int) -> Self:
        """Make a row of `pareto_front_` the model, without a new search.

        Parameters
        ----------
        index : int
            The row. A negative one counts from the end, where the loss is lowest.

        Returns
        -------
        self
        """
        check_is_fitted(self)
        count, index = len(self._record.front), operator.index(index)
        if not -count <= index < count:
            raise IndexError(f"pareto_front_ has the rows 0 to {count - 1}, not {index}.")
        self._record = record = dataclasses.replace(self._record, chosen=index % count)
        self.best_index_ = record.chosen
        self.best_expression_ = record.chosen_expression(self._functions)
        self.best_fitness_ = record.front[index].rrse
        self.mutation_array_ = record.rates()
        return self

    @property
    def constants_(self) -> pd.DataFrame:
        """The ``value`` and ``std_error`` of each fitted constant of `best_expression_`."""
        check_is_fitted(self)
        if (table := self._record.constants_table()) is None:
            raise NotFittedError(SAVED_TOO_EARLY)
        return table

    def front_to_frame(self) -> pd.DataFrame:
        """Return `pareto_front_` with plain values only, for CSV, JSON, Parquet or a spreadsheet.

        Returns
        -------
        pandas.DataFrame
            ``size``, ``loss``, whether the row is ``chosen``, the ``formula`` as text with every
            digit, which `Expression` reads, and rounded ``latex``.
        """
        check_is_fitted(self)
        return plain_front(self.pareto_front_, self.best_index_)

    def front_to_latex(self) -> str:
        """Return `pareto_front_` as a LaTeX ``tabular``, which needs the package amsmath.

        Returns
        -------
        str
        """
        check_is_fitted(self)
        return latex_front(self.pareto_front_, self.best_index_)

    def _check_rows(self, X: Any) -> Array:
        """Return the table for a prediction."""
        check_is_fitted(self)
        return check_rows(self, X)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_record")

    def __getstate__(self) -> dict[str, Any]:
        attributes = {name: value for name, value in vars(self).items() if name not in _DERIVED}
        record: Record | None = getattr(self, "_record", None)
        if record and self.best_expression_ != record.chosen_expression(None):
            attributes["best_expression_"] = self.best_expression_  # the user put it there
        return to_state(attributes, record)

    def __setstate__(self, state: dict[str, Any]) -> None:
        attributes, record = from_state(state)
        self.__dict__.update(attributes)
        if record:
            self._publish(record, attributes.get("_functions"))
            self.best_expression_ = attributes.get("best_expression_", self.best_expression_)
