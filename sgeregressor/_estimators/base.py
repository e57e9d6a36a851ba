"""The base of the estimators."""

import dataclasses
import itertools
import operator
import warnings
from collections.abc import Iterable, Sequence
from types import MappingProxyType
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from sgeregressor._base.arrays import Array
from sgeregressor._base.errors import shorten
from sgeregressor._base.levels import Levels
from sgeregressor._base.quiet import SWAPPING_FILTERS
from sgeregressor._estimators.calibration import inverse_table, sought_column, with_all_columns
from sgeregressor._estimators.census import mutation_statistics
from sgeregressor._estimators.explanation import terms_of
from sgeregressor._estimators.fitting import Columns, Fitted, Target, fit_record
from sgeregressor._estimators.front_exports import latex_front, plain_front
from sgeregressor._estimators.inputs import (
    check_coverage,
    check_rows,
    check_training_data,
    check_weights,
    column_names,
    row_labels,
    unseen_levels,
)
from sgeregressor._estimators.knowledge import check_quantities, in_the_targets_unit
from sgeregressor._estimators.memory import naming_the_population
from sgeregressor._estimators.migrations import with_added_parameters
from sgeregressor._estimators.missing import filled, with_targets_filled
from sgeregressor._estimators.monitoring import Monitor, as_monitor
from sgeregressor._estimators.parameters import check_parameter, check_parameters
from sgeregressor._estimators.persistence import from_state, to_state
from sgeregressor._estimators.record import Record, mean_history, mean_rules, stacked, warnings_of
from sgeregressor._estimators.summary import Summary, sections_of
from sgeregressor._expression.evaluation import Functions
from sgeregressor._expression.expression import Expression
from sgeregressor._expression.fills import unfilled_columns
from sgeregressor._forms.laws import law_named
from sgeregressor._inference.constants import ListedConstants
from sgeregressor._search.budget import Budget

SAVED_TOO_EARLY = (
    "This model was saved by a release that kept no uncertainties. Fit it again to get them."
)

_OF_ONE_SEARCH = ("best_expression_", "best_fitness_", "best_index_")
_DERIVED = (
    *_OF_ONE_SEARCH,
    "_records",
    "history_",
    "mutation_array_",
    "noise_",
    "pareto_front_",
    "rivals_",
    "rule_probabilities_",
)

_ABSENT = {
    "loss": "squared_error",
    "quantile": None,
    "noise": "auto",
    "weight_type": "precision",
    "feature_units": None,
    "target_unit": None,
    "monotonic_cst": None,
    "vary": None,
    "random_effects": None,
    "level_constants": None,
}
"""The values of the parameters that only some estimators have."""


class BasePSGE(BaseEstimator):  # type: ignore[misc]
    """What the estimators share: input checks, the searches, warm starts and saving.

    A subclass lists the parameters, says what each search explains, and what a prediction is.
    """

    _has_labels = False
    """Whether y may hold other things than numbers."""

    _seconds_to_conclude = 0.015
    """About what the fitted attributes take, which a time limit has to leave for it."""

    _names_of_targets: Sequence[Any] = ()
    _levels: Levels = MappingProxyType({})

    def _keep_parameters(self, given: dict[str, Any]) -> None:
        for name, value in given.items():
            if name != "self":
                setattr(self, name, value)

    def _targets(self, y: Array, weight: Array | None) -> list[Target]:
        """Return what each search explains. This may note things of y on the estimator."""
        return [Target(y)]

    def _conclude(
        self, fits: list[Fitted], X: Array, targets: list[Target], weight: Array | None
    ) -> None:
        """Note whatever else needs the training rows."""

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, monitor: Monitor | None = None
    ) -> Self:
        """Search for a formula, or for one for each of several classes.

        Ctrl-C ends the search and keeps the best so far, and then raises `KeyboardInterrupt`.
        After any other error, the estimator is as it was.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The columns, unscaled.
        y : array-like of shape (n_samples,)
            The target.
        sample_weight : array-like of shape (n_samples,), optional
            How much each row counts against the others. For a numeric target that is its
            precision, such as ``1/sigma**2``. Weights add no rows: multiplying all of them by one
            number changes nothing, except under ``noise="known"``. With
            ``weight_type="frequency"`` it is the number of observations that the row stands for.
        monitor : callable, optional
            It is called after each generation with a `Generation`, and ends the search by returning
            True. The best formulas are then finished as usual. A function of three arguments gets
            the generation's number, the estimator and that view, as in gradient boosting.

        Returns
        -------
        self
        """
        parameters = {**_ABSENT, **vars(self), "monitor": as_monitor(monitor, self)}
        check_parameters(parameters)
        budget = Budget(self.max_time)
        budget.hold_back(self._seconds_to_conclude)
        earlier: list[Record] = getattr(self, "_records", []) if self.warm_start else []
        # Validation notes the columns on the estimator, so it works on a stand-in.
        stand_in = object.__new__(type(self))
        stand_in.__dict__.update(vars(self))
        check_quantities(X, y, parameters)
        sample_weight = in_the_targets_unit(sample_weight, y, parameters)
        labels = row_labels(X)
        y, has_a_target = with_targets_filled(y) if self.nan_policy == "omit" else (y, None)
        with SWAPPING_FILTERS:
            X, y = check_training_data(stand_in, X, y, not earlier, numeric=not self._has_labels)
            weight = check_weights(sample_weight, len(y))
            if has_a_target is not None:
                weight = check_weights(has_a_target * (1.0 if weight is None else weight), len(y))
            targets = stand_in._targets(y, weight)
        if earlier and list(stand_in._names_of_targets) != list(self._names_of_targets):
            raise ValueError("warm_start cannot go on with other classes. Set warm_start=False.")
        if unseen := unseen_levels(stand_in, X):
            raise ValueError(f"warm_start cannot go on. {unseen} Set warm_start=False.")
        columns = Columns(X, column_names(stand_in), stand_in._levels, labels)
        fits: list[Fitted] = []
        with (
            budget.deferring_interrupts(),
            budget.deferring_collections(),
            naming_the_population(parameters),
        ):
            for target, record in itertools.zip_longest(targets, earlier):
                with budget.share(1 / (len(targets) - len(fits))):
                    fits.append(fit_record(parameters, columns, target, weight, record, budget))
            stand_in._publish([fit.record for fit in fits], self.functions)
            stand_in._conclude(fits, X, targets, fits[0].weight)
            self.__dict__.clear()
            self.__dict__.update(vars(stand_in))
        if budget.interrupted:
            raise KeyboardInterrupt
        if has_a_target is not None:
            left_out = f"{np.sum(~has_a_target)} of {len(y)} rows were left out"
            warnings.warn(f"{left_out} for a missing value in y.", stacklevel=2)
        for warning in warnings_of(self._records):
            warnings.warn(warning, stacklevel=2)
        return self

    def _publish(self, records: list[Record], functions: Functions | None) -> None:
        """Make the fitted attributes. Those of several searches are stacked or averaged."""
        self._records, self._functions = records, dict(functions or {})
        classes = self._names_of_targets
        self.pareto_front_ = stacked([r.front_table(functions) for r in records], classes)
        self.rivals_ = stacked([r.rivals_table(functions) for r in records], classes)
        self.rule_probabilities_, self.history_ = mean_rules(records), mean_history(records)
        self._publish_choice()

    def _publish_choice(self) -> None:
        first, *others = self._records
        self.mutation_array_ = sum((r.rates() for r in others), first.rates()) / len(self._records)
        for name in _OF_ONE_SEARCH:
            self.__dict__.pop(name, None)
        if not others:
            self.best_index_, self.best_fitness_ = first.front_index, first.model.rrse
            self.best_expression_ = first.chosen_expression(self._functions)

    def _chosen_rows(self) -> list[int]:
        starts = itertools.accumulate((len(record.front) for record in self._records), initial=0)
        places = zip(starts, (record.front_index for record in self._records), strict=False)
        return [start + place for start, place in places if place is not None]

    def _find_row(self, index: int) -> tuple[int, int]:
        """Return a row's search, and its place there."""
        records = enumerate(self._records)
        rows = [(at, row) for at, record in records for row in range(len(record.front))]
        if not -len(rows) <= operator.index(index) < len(rows):
            raise IndexError(f"pareto_front_ has the rows 0 to {len(rows) - 1}, not {index}.")
        return rows[index]

    def _find_rival(self, wanted: str | Expression) -> tuple[int, int]:
        """Return the search and the place of a law, a rival or a formula of the front."""
        law = law_named(wanted) if isinstance(wanted, str) else None
        for at, record in enumerate(self._records):
            rows = [(len(record.front) + n, r.row, r.law) for n, r in enumerate(record.rivals)]
            rows += [(place, row, "") for place, row in enumerate(record.front)]
            for place, row, name in rows:
                if name == law or record.front_expression(row, None) == wanted:
                    return at, place
        if law:
            raise ValueError(
                f"The law {law!r} is not among rivals_. To fit it anyway, use from_law({law!r})."
            )
        raise ValueError("The formula is in neither rivals_ nor pareto_front_.")

    def select_formula(self, index: int | str | Expression) -> Self:
        """Make a row of `pareto_front_` or a rival the model, without a new search.

        Intervals are then those of this formula alone. The row that `fit` chose brings back the
        mixture of the rivals.

        Parameters
        ----------
        index : int, str or Expression
            A row of `pareto_front_`, where a negative one counts from the end; the name of a law in
            `rivals_`; or a formula of either table. With several classes, it replaces the formula
            of its own class.

        Returns
        -------
        self
        """
        check_is_fitted(self)
        if isinstance(index, str | Expression):
            at, place = self._find_rival(index)
        else:
            at, place = self._find_row(index)
        self._records = list(self._records)
        self._records[at] = dataclasses.replace(self._records[at], chosen=place)
        self._publish_choice()
        return self

    def _only_record(self, wanted: str) -> Record:
        check_is_fitted(self)
        if len(self._records) > 1:
            raise AttributeError(f"{wanted} needs a model of one formula.")
        if self._records[0].model.uncertainty is None:
            raise NotFittedError(SAVED_TOO_EARLY)
        return self._records[0]

    def _constants(self, wanted: str) -> ListedConstants:
        model = self._only_record(wanted).model
        assert model.uncertainty
        return ListedConstants(model.nodes, model.uncertainty)

    @property
    def constants_(self) -> pd.DataFrame:
        """The ``value`` and ``std_error`` of each fitted constant of `best_expression_`."""
        return self._constants("constants_").table()

    @property
    def covariance_(self) -> pd.DataFrame:
        """The covariance of `constants_`. It is NaN beside a constant with an infinite error."""
        return self._constants("covariance_").covariance()

    def derived_quantity(self, formula: str) -> pd.Series:
        """Return a function of the constants, with its error by linear propagation.

        Parameters
        ----------
        formula : str
            In the names of `constants_`, such as ``"log(2)/k"`` or ``"k[hot]/k[cold]"``.

        Returns
        -------
        pandas.Series
            The ``value`` and its ``std_error``, which allows for `covariance_`.
        """
        return self._constants("derived_quantity").derived(formula, self._functions)

    def conf_int(
        self, quantities: str | Iterable[str] | None = None, coverage: float = 0.95
    ) -> pd.DataFrame:
        """Return confidence intervals by profile likelihood, given that the formula is right.

        Where the likelihood ratio does not apply or is not needed, an interval is the value plus
        or minus a multiple of its standard error: under a robust loss, with random effects, and on
        a long table. `summary` names the method.

        Parameters
        ----------
        quantities : str or list of str, optional
            Names in `constants_`, or formulas in them, such as ``"EC50[a]/EC50[b]"``. The default
            is every constant.
        coverage : float, default=0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            The ``value``, and the ``low`` and ``high`` ends. An end that the observations do not
            fix is the constant's bound, or infinite.
        """
        record = self._only_record("conf_int")
        check_coverage(coverage)
        if not isinstance(quantities, Iterable | None):
            raise ValueError(
                f"quantities must be a list of formulas. Got {shorten(repr(quantities))}."
            )
        listed = [quantities] if isinstance(quantities, str) else quantities
        confidence = record.confidence(record.model, self._functions)
        return confidence.table(None if listed is None else list(listed), coverage)

    @property
    def fit_statistics_(self) -> pd.Series:
        """The numbers of observations and parameters, the deviance, the likelihood and the AIC."""
        statistics = self._only_record("fit_statistics_").statistics()
        return pd.Series(statistics.by_name(), name="statistic")

    def _inverse(
        self, targets: Array, X: Any, column: Any, coverage: float, weight: Array | None
    ) -> pd.DataFrame:
        """Solve the formula for a column."""
        record = self._only_record("inverse_predict")
        check_coverage(coverage)
        place = sought_column(column, record, self._levels)
        frame = with_all_columns(X, place, record, self._levels)
        has_names = hasattr(self, "feature_names_in_")
        rows = self._check_rows(
            frame if has_names else frame.set_axis(range(frame.shape[1]), axis=1)
        )
        return inverse_table(record, self._functions, targets, rows, place, coverage, weight)

    def summary(self) -> Summary:
        """Report the formula, its constants with their intervals, statistics, tests and rivals.

        Returns
        -------
        object
            It prints as text, and a notebook shows it as HTML. ``summary()["Peaks"]`` is a section.
        """
        check_is_fitted(self)
        classes = list(self._names_of_targets)[-len(self._records) :] or [None]
        notes = [list[str]()] * (len(classes) - 1) + [warnings_of(self._records)]
        parts = zip(self._records, classes, notes, strict=True)
        return Summary([s for r, *rest in parts for s in sections_of(r, self._functions, *rest)])

    def front_to_frame(self) -> pd.DataFrame:
        """Return `pareto_front_` with plain values only, for CSV, JSON, Parquet or a spreadsheet.

        Returns
        -------
        pandas.DataFrame
            ``size``, ``loss``, whether the row is ``chosen``, the ``formula`` as text with every
            digit, which `Expression` reads, and rounded ``latex``.
        """
        check_is_fitted(self)
        return plain_front(self.pareto_front_, self._chosen_rows())

    def front_to_latex(self) -> str:
        """Return `pareto_front_` as a LaTeX ``tabular``, which needs the package amsmath.

        Returns
        -------
        str
        """
        check_is_fitted(self)
        return latex_front(self.pareto_front_, self._chosen_rows())

    def _check_rows(self, X: Any) -> Array:
        """Return the table for a prediction."""
        check_is_fitted(self)
        check_quantities(X, None, {**_ABSENT, **vars(self)})
        table = check_rows(self, X)
        if unseen := unseen_levels(self, table):
            warnings.warn(f"{unseen} They get the common values.", stacklevel=3)
        return self._with_medians(table)

    def _formulas(self) -> list[Expression]:
        """Return those that give the estimator's output."""
        if len(self._records) == 1:
            return [self.best_expression_]
        return [record.chosen_expression(self._functions) for record in self._records]

    def _with_medians(self, X: Array) -> Array:
        """Fill the columns that had no missing value in `fit`, so that no formula expects one."""
        if self.nan_policy != "impute" or self.on_invalid != "mean":
            return X
        complete = filled(X, np.array(self._records[0].medians, float))
        if complete is X:
            return X
        needed = set().union(*(unfilled_columns(own._nodes) for own in self._formulas()))
        counts = np.isnan(X).sum(axis=0) - np.isnan(complete).sum(axis=0)
        names = column_names(self)
        if found := [f"{names[at]!r} ({counts[at]} rows)" for at in sorted(needed) if counts[at]]:
            warnings.warn(
                f"Values are missing in {shorten(', '.join(found), 300)}, where fit saw no gap. "
                "They get the training median.",
                stacklevel=4,
            )
        return complete

    def _values_of(self, formula: Expression, X: Array) -> Array:
        """Evaluate a formula on checked rows. A comparison must not hide a missing value."""
        values = formula._on_codes(X, self._levels)
        for column in unfilled_columns(formula._nodes):
            values[np.isnan(X[:, column])] = np.nan
        return values

    @property
    def feature_importances_(self) -> Array:
        """Each column's share of the change in the output when that column alone is shuffled."""
        check_is_fitted(self)
        shares = [record.model.importances for record in self._records]
        if any(own is None for own in shares):
            raise NotFittedError("This model was saved without importances. Fit it again.")
        total = np.sum(np.array(shares), axis=0)
        return np.asarray(total / (total.sum() or 1.0))

    @property
    def population_(self) -> pd.DataFrame:
        """The individuals of the last generation, the fittest first."""
        check_is_fitted(self)
        tables = [record.census.population(self._functions) for record in self._records]
        return stacked(tables, self._names_of_targets)

    @property
    def mutation_statistics_(self) -> pd.DataFrame:
        """The evidence behind each rate of `mutation_array_`."""
        check_is_fitted(self)
        return mutation_statistics([record.census for record in self._records])

    def explain(self, X: Any) -> pd.DataFrame:
        """Return what each term of the formula's outer sum contributes to each row.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The same columns as in `fit`.

        Returns
        -------
        pandas.DataFrame
            A column for each term, named by its text, and the ``intercept``. They add up to the
            prediction, to its logarithm under the Poisson or the gamma loss, or to a class's
            log-odds. With more than two classes, the columns' first level is the class.
        """
        index, table = X.index if isinstance(X, pd.DataFrame) else None, self._check_rows(X)
        is_logged, frames = self._records[0].has_a_log_link, []
        for formula in BasePSGE._formulas(self):
            terms = terms_of(formula, table, self._levels, has_a_log_link=is_logged)
            frames.append(pd.DataFrame(terms, index))
        return pd.concat(frames, axis=1, keys=self._names_of_targets) if frames[1:] else frames[0]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.nan_policy != "raise"
        return tags

    def _replace_invalid(self, values: Array, mean: float) -> Array:
        """Apply `on_invalid` to a formula's values."""
        check_parameter("on_invalid", self.on_invalid)
        invalid = np.flatnonzero(~np.isfinite(values))
        if len(invalid):
            problem = (
                f"The formula is undefined or overflows on {len(invalid)} of {len(values)} "
                f"rows (the first is row {invalid[0]})."
            )
            if self.on_invalid == "raise":
                raise ValueError(f"{problem} Set on_invalid to 'mean' or 'nan' to go on.")
            if self.on_invalid == "mean":
                warnings.warn(f"{problem} They get the training mean.", stacklevel=3)
            values[invalid] = mean if self.on_invalid == "mean" else np.nan
        return values

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_records")

    def __getstate__(self) -> dict[str, Any]:
        attributes = {name: value for name, value in vars(self).items() if name not in _DERIVED}
        records: list[Record] = getattr(self, "_records", [])
        if len(records) == 1 and self.best_expression_ != records[0].chosen_expression(None):
            attributes["best_expression_"] = self.best_expression_  # the user put it there
        return to_state(attributes, records)

    def __setstate__(self, state: dict[str, Any]) -> None:
        attributes, records = from_state(state)
        attributes = with_added_parameters(attributes, self._get_param_names())
        self.__dict__.update(attributes)
        if records:
            self._publish(records, attributes.get("_functions"))
            self.__dict__.update(attributes)
