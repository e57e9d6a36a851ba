"""The scikit-learn estimator."""

import dataclasses
import operator
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from . import _inputs, _persistence
from ._arrays import Array
from ._expression.evaluation import Functions
from ._expression.expression import Expression
from ._fitting import fit_record
from ._grammar.grammar import Grammar
from ._parameters import PAPER, check_parameter, check_parameters
from ._record import Record
from ._search.crew import Budget
from ._search.settings import LossSpec

_DERIVED = (
    "_record",
    "best_expression_",
    "best_fitness_",
    "best_index_",
    "history_",
    "mutation_array_",
    "pareto_front_",
    "rule_probabilities_",
)


class PSGESymbolicRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Find a readable formula by grammatical evolution with adaptive mutation.

    The defaults give the most accurate search, and `paper` the published one.

    Parameters
    ----------
    grammar : str, path or Grammar, default="extended"
        What a formula may look like: a shipped name (``"extended"``, ``"polynomial"``,
        ``"rational"``, ``"standard"``, ``"function_grouped"``), a file, or BNF text.
    mutation : {"adaptive", "standard"}, default="adaptive"
        Whether each individual's mutation rates evolve, or stay fixed.
    mutation_rate : float or mapping, default=0.1
        The starting rate, or one per non-terminal (0.1 for those left out).
    sigma : float or "auto", default=0.01
        The deviation of the Gaussian step that each rate of a child takes. ``"auto"`` multiplies
        the rates by log-normal factors instead, which need no tuning.
    representation : {"psge", "sge", "copsge"}, default="psge"
        Rule probabilities are learned by the population, stay fixed, or evolve per individual.
    inheritance : {"fitter", "random", "with_list"}, default="fitter"
        Which parent gives a child its rates. ``"with_list"`` tosses a coin per non-terminal.
    learning_factor : float, default=0.01
        How far PSGE moves the rule probabilities in a generation.
    variation : {"subtree", "lists"}, default="subtree"
        Change one subtree at a time, or cross whole codon lists and mutate codons.
    survival : {"pareto", "elitist"}, default="pareto"
        Keep the best by loss and size, or replace all but the fittest tenth.
    avoid_repeats : bool, default=True
        Vary a child again if its structure has been scored before.
    scaling : {"terms", None}, default="terms"
        Fit an intercept and a weight per top-level term. With None the formula is exactly a
        sentence of the grammar.
    protected : bool, default=False
        Use the paper's guarded ``/``, ``inv``, ``log`` and ``sqrt``.
    extrapolation_margin : float or None, default=0.3
        Penalise formulas that rest on single rows, or that go wild within this share of each
        column's range outside it. None turns both checks off.
    final_choice : {"description_length", "best_fitness"}, default="description_length"
        Prune, snap constants and weigh loss against size, or take the fittest formula.
    population_size : int, default=250
        Individuals per island.
    generations : int or None, default=800
        Generations after the first population, in total. None leaves the end to `max_time`.
    max_depth : int or None, default=None
        The limit on the depth of a derivation.
    depth_rule : {"strict", "direct", "shortest"}, default="strict"
        Never pass `max_depth`; or, past it, drop directly recursive rules, or all but the
        shallowest.
    max_size : int or None, default=60
        The most nodes in a formula, weights included. None means 2000, the highest allowed.
    max_time : float or None, default=None
        Seconds of search, compilation aside. A fit that it ends does not repeat exactly.
    loss : {"squared_error", "absolute_error", "huber"} or callable, default="squared_error"
        What to minimise. A callable is ``(y_true, y_pred, sample_weight) -> float``.
    functions : mapping of str to callable, default=None
        The user's own operators, by the names that the grammar calls.
    initial_formulas : list of str or Expression, default=None
        Formulas that join the first population. The grammar must be able to derive them.
    on_invalid : {"mean", "nan", "raise"}, default="mean"
        What `predict` does for a row where the formula is undefined or overflows. ``"mean"``
        gives the training mean, and warns.
    n_islands : int, default=1
        Sub-populations, which exchange their best.
    n_jobs : int or None, default=None
        Threads, or workers of the active joblib back end. It never changes the result.
    warm_start : bool, default=False
        Go on from the last fit.
    verbose : int, default=0
        Show a progress bar.
    random_state : int, RandomState, Generator or None, default=None
        The seed.

    Attributes
    ----------
    best_expression_ : Expression
        The model.
    best_fitness_ : float
        Its root relative squared error (RRSE) on the training data.
    best_index_ : int
        Its row in `pareto_front_`.
    mutation_array_ : pandas.Series
        Its individual's mutation rate for each non-terminal.
    pareto_front_ : pandas.DataFrame
        ``size``, ``loss`` and ``expression`` of each formula that none beats in both.
    rule_probabilities_ : pandas.DataFrame
        ``nonterminal``, ``rule``, ``probability`` and ``initial_probability`` of each rule.
    history_ : pandas.DataFrame
        For each generation from 0: ``best_fitness``, ``best_loss``, ``best_size``, ``mean_size``,
        ``evaluations``, and the mean ``rate_<name>`` of each non-terminal.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of str
        Their names, if ``X`` had any.

    Examples
    --------
    >>> from sgeregressor import PSGESymbolicRegressor
    >>> from sgeregressor.datasets import make_quartic
    >>> X, y = make_quartic()
    >>> PSGESymbolicRegressor(random_state=0).fit(X, y).best_fitness_ < 1e-9
    True
    """

    __module__ = "sgeregressor"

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
        loss: LossSpec = "squared_error",
        functions: Functions | None = None,
        initial_formulas: Sequence[str | Expression] | None = None,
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
        self.functions = functions
        self.initial_formulas = initial_formulas
        self.on_invalid = on_invalid
        self.n_islands = n_islands
        self.n_jobs = n_jobs
        self.warm_start = warm_start
        self.verbose = verbose
        self.random_state = random_state

    @classmethod
    def paper(cls, **overrides: Any) -> Self:
        """Return an estimator with the settings of "Context Matters" (EuroGP 2023).

        Parameters
        ----------
        **overrides
            Parameters to set otherwise. The paper has ``sigma=0.001`` for Boston Housing.

        Returns
        -------
        PSGESymbolicRegressor
        """
        parameters: dict[str, Any] = {**PAPER, **overrides}
        return cls(**parameters)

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
            A weight of 2 is the same as a repeated row.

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
        X, y = _inputs.check_training_data(stand_in, X, y, reset=earlier is None)
        rows = (X, y, _inputs.check_weights(sample_weight, len(y)))
        with budget.deferring_interrupts():
            record = fit_record(parameters, _inputs.column_names(stand_in), rows, earlier, budget)
            self.__dict__.pop("feature_names_in_", None)
            self.__dict__.update(vars(stand_in))
            self._publish(record, self.functions)
        if budget.interrupted:
            raise KeyboardInterrupt
        return self

    def _publish(self, record: Record, functions: Functions | None) -> None:
        self._record = record
        self._functions = dict(functions or {})
        self.pareto_front_ = record.front_table(functions)
        self.rule_probabilities_ = record.rule_table()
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

    def predict(self, X: Any) -> Array:
        """Evaluate `best_expression_`, and apply `on_invalid` where it is not finite.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The same columns as in `fit`.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        check_is_fitted(self)
        return self._mend(self.best_expression_(_inputs.check_rows(self, X)))

    def staged_predict(self, X: Any) -> Iterator[Array]:
        """Yield, for each row of `history_`, the predictions of the fittest formula until then.

        These formulas are not pruned, so the last one need not be `best_expression_`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The same columns as in `fit`.

        Yields
        ------
        ndarray of shape (n_samples,)
        """
        check_is_fitted(self)
        X, stages = _inputs.check_rows(self, X), dict(self._record.stages)
        predictions = np.full(len(X), self._record.y_mean)
        for generation in range(len(self._record.history)):
            if generation in stages:
                formula = self._record.expression(stages[generation], self._functions)
                predictions = self._mend(formula(X))
            yield predictions.copy()

    def _mend(self, predictions: Array) -> Array:
        check_parameter("on_invalid", self.on_invalid)
        invalid = np.flatnonzero(~np.isfinite(predictions))
        if len(invalid):
            problem = (
                f"The formula is undefined or overflows on {len(invalid)} of {len(predictions)} "
                f"rows (the first is row {invalid[0]})."
            )
            if self.on_invalid == "raise":
                raise ValueError(f"{problem} Set on_invalid to 'mean' or 'nan' to go on.")
            if self.on_invalid == "mean":
                warnings.warn(f"{problem} They get the training mean.", stacklevel=3)
            predictions[invalid] = self._record.y_mean if self.on_invalid == "mean" else np.nan
        return predictions

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_record")

    def __getstate__(self) -> dict[str, Any]:
        attributes = {name: value for name, value in vars(self).items() if name not in _DERIVED}
        record: Record | None = getattr(self, "_record", None)
        if record and self.best_expression_ != record.chosen_expression(None):
            attributes["best_expression_"] = self.best_expression_  # the user put it there
        return _persistence.to_state(attributes, record)

    def __setstate__(self, state: dict[str, Any]) -> None:
        attributes, record = _persistence.from_state(state)
        self.__dict__.update(attributes)
        if record:
            self._publish(record, attributes.get("_functions"))
            self.best_expression_ = attributes.get("best_expression_", self.best_expression_)
