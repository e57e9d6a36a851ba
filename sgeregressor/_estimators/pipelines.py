"""Write the formula at the end of a scikit-learn pipeline in the pipeline's own input columns."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.compose import ColumnTransformer
from sklearn.feature_selection import SelectorMixin
from sklearn.impute import SimpleImputer
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    MaxAbsScaler,
    MinMaxScaler,
    RobustScaler,
    StandardScaler,
)
from sklearn.utils.validation import check_is_fitted

from sgeregressor._base.levels import level_text
from sgeregressor._base.tables import default_names
from sgeregressor._estimators.base import BasePSGE
from sgeregressor._expression.algebra import Simplifier
from sgeregressor._expression.evaluation import evaluate
from sgeregressor._expression.expression import Expression
from sgeregressor._expression.fills import FILLNA, with_digits_of_fills
from sgeregressor._expression.lookups import levels_in, with_levels
from sgeregressor._expression.nodes import (
    ADD,
    MUL,
    Lookup,
    Node,
    Nodes,
    fold,
    join,
    number,
    used_columns,
)
from sgeregressor._expression.rounding import NeededDigits, needed_digits
from sgeregressor._fits.rewriting import simplified_with_tables
from sgeregressor._report.writing import PRINT_ERROR

_DRAWN_ROWS = 256


class _Column(NamedTuple):
    """What the steps so far have made of one input column: ``slope*fillna(x, fill) + offset``."""

    source: int
    slope: float = 1.0
    offset: float = 0.0
    fill: Any = None

    def scaled(self, slope: float, offset: float) -> "_Column":
        return _Column(self.source, slope * self.slope, slope * self.offset + offset, self.fill)

    def imputed(self, value: Any) -> "_Column":
        if self.fill is not None:
            return self
        if (self.slope, self.offset) != (1, 0):
            value = (value - self.offset) / self.slope
        return self._replace(fill=value)

    def as_a_number(self) -> Nodes:
        nodes: Nodes = (Node("column", 0, self.source),)
        if self.fill is not None:
            nodes = (*nodes, number(self.fill), FILLNA)
        if self.slope != 1:
            nodes = (number(self.slope), *nodes, MUL)
        return (*nodes, number(self.offset), ADD) if self.offset else nodes

    def as_a_category(self, table: Lookup) -> Node:
        if (self.slope, self.offset) != (1, 0):
            raise ValueError("pipeline_expression cannot follow a category through a scaler.")
        values = dict(zip(table.levels, table.values, strict=True))
        if self.fill is not None:
            values[None] = values.get(level_text(self.fill), table.common)
        table = table._replace(
            column=self.source, levels=tuple(values), values=tuple(values.values())
        )
        return Node("lookup", 0, table)


def _refusal(step: Any, reason: str = "") -> ValueError:
    return ValueError(
        f"pipeline_expression cannot undo the step {type(step).__name__}{reason}. It takes "
        "scikit-learn's linear scalers, SimpleImputer, feature selectors and ColumnTransformer."
    )


def _slopes_and_offsets(step: Any) -> tuple[Any, Any]:
    if getattr(step, "clip", False):
        raise _refusal(step, " with clip=True")
    if type(step) is MinMaxScaler:
        return step.scale_, step.min_
    slopes, centres = 1.0 if step.scale_ is None else 1 / step.scale_, 0.0
    if type(step) is StandardScaler and step.with_mean:
        centres = step.mean_
    elif type(step) is RobustScaler and step.with_centering:
        centres = step.center_
    return slopes, -centres * slopes


def _imputed(step: SimpleImputer, columns: list[_Column]) -> list[_Column]:
    if step.add_indicator or not pd.isna(step.missing_values):
        raise _refusal(step, " with add_indicator or other missing_values")
    pairs = zip(columns, step.statistics_, strict=True)
    return [column.imputed(value) for column, value in pairs if not pd.isna(value)]


def _side_by_side(step: ColumnTransformer, columns: list[_Column]) -> list[_Column]:
    positions = pd.DataFrame(
        [range(len(columns))], columns=getattr(step, "feature_names_in_", None)
    )
    found = []
    for name, part, selector in step.transformers_:
        ends = (
            [selector.start, selector.stop] if isinstance(selector, slice) else np.ravel(selector)
        )
        by_name = any(isinstance(end, str) for end in ends)
        key = selector if isinstance(selector, slice) else list(ends)
        picked = (positions.loc if by_name else positions.iloc)[:, key].to_numpy()[0]
        weight = (step.transformer_weights or {}).get(name, 1.0)
        own = _after(part, [columns[at] for at in picked]) if len(picked) else []
        found += [column.scaled(weight, 0.0) for column in own]
    return found


def _after(step: Any, columns: list[_Column]) -> list[_Column]:
    """Return the columns that a step puts out."""
    if step is None or isinstance(step, str):
        return [] if step == "drop" else columns
    if isinstance(step, Pipeline):
        for _, own in step.steps:
            columns = _after(own, columns)
        return columns
    if isinstance(step, FunctionTransformer) and step.func is None:
        return columns
    if isinstance(step, SelectorMixin):
        return [columns[at] for at in step.get_support(indices=True)]
    if type(step) is ColumnTransformer:
        return _side_by_side(step, columns)
    if type(step) is SimpleImputer:
        return _imputed(step, columns)
    if type(step) in (StandardScaler, MinMaxScaler, MaxAbsScaler, RobustScaler):
        slopes, offsets, _ = np.broadcast_arrays(*_slopes_and_offsets(step), np.empty(len(columns)))
        return list(map(_Column.scaled, columns, slopes.tolist(), offsets.tolist()))
    raise _refusal(step)


def _steps_of(pipeline: Any) -> list[Any]:
    while hasattr(pipeline, "best_estimator_"):
        pipeline = pipeline.best_estimator_
    if not isinstance(pipeline, Pipeline):
        return [pipeline]
    steps = [step for _, step in pipeline.steps if step is not None and not isinstance(step, str)]
    return [*steps[:-1], *_steps_of(steps[-1])]


def _substituted(nodes: Nodes, columns: Sequence[_Column]) -> Nodes:
    def visit(node: Node, operands: list[Nodes]) -> Nodes:
        if node.op == "lookup":
            return (columns[node.value.column].as_a_category(node.value),)
        return columns[node.value].as_a_number() if node.op == "column" else join(node, operands)

    return fold(nodes, visit)


def _digits(nodes: Nodes, model: Any, columns: Sequence[_Column], n_columns: int) -> NeededDigits:
    """Find the digits that the new numbers need, on rows drawn within the training ranges."""
    ranges = model._records[0].x_ranges
    if ranges is None:
        return ()
    X, random = np.zeros((_DRAWN_ROWS, n_columns)), np.random.default_rng(0)
    levels = levels_in(nodes)
    for position in used_columns(model.best_expression_._nodes):
        source, slope, offset, _ = columns[position]
        if source in levels:
            X[:, source] = random.integers(len(levels[source]), size=_DRAWN_ROWS)
        else:
            low, high = ranges[:, position]
            X[:, source] = (random.uniform(low, high, _DRAWN_ROWS) - offset) / slope
    encoded, functions = with_levels(nodes, levels), model.best_expression_._functions
    values = evaluate(encoded, X, functions)
    if not np.isfinite(values).any():
        return ()
    spread = np.ptp(np.quantile(values[np.isfinite(values)], [0.05, 0.95]))
    tolerance = np.array(PRINT_ERROR * (spread or np.nanmax(np.abs(values))))
    if model._records[0].has_a_log_link:  # the errors of a rate are relative
        tolerance = PRINT_ERROR * values
    return with_digits_of_fills(nodes, needed_digits(encoded, X, functions, tolerance))


def pipeline_expression(pipeline: Any) -> Expression:
    """Return the formula of a fitted pipeline in the columns that the pipeline itself is given.

    Parameters
    ----------
    pipeline : sklearn.pipeline.Pipeline
        Its last step is a regressor, or a classifier of two classes. The steps before may be linear
        scalers, ``SimpleImputer``, feature selectors and a ``ColumnTransformer`` of those. It may
        be the best of a parameter search.

    Returns
    -------
    Expression
        It gives the pipeline's predictions, or the classifier's log-odds.

    Raises
    ------
    ValueError
        For any other step, which it names.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn.preprocessing import StandardScaler
    >>> from sgeregressor import PSGESymbolicRegressor, pipeline_expression
    >>> line = PSGESymbolicRegressor.from_formula("a*x0 + b", ["a", "b"])
    >>> pipeline = make_pipeline(StandardScaler(), line).fit([[1], [2], [6]], [7.5, 10, 20])
    >>> print(pipeline_expression(pipeline))
    2.5*x0 + 5
    """
    *steps, model = _steps_of(pipeline)
    if not isinstance(model, BasePSGE) or hasattr(model, "transform"):
        raise ValueError(
            f"pipeline_expression needs a symbolic regressor or classifier as the last step, not "
            f"{type(model).__name__}."
        )
    check_is_fitted(model)
    if not hasattr(model, "best_expression_"):
        raise ValueError("pipeline_expression needs a model of one formula, so of two classes.")
    first = next((step for step in steps if hasattr(step, "n_features_in_")), model)
    names = tuple(getattr(first, "feature_names_in_", default_names(first.n_features_in_)))
    columns = [_Column(source) for source in range(len(names))]
    for step in steps:
        columns = _after(step, columns)
    formula = model.best_expression_
    nodes = _substituted(formula._nodes, columns)
    if len(nodes) > len(formula._nodes):
        nodes = min(nodes, simplified_with_tables(nodes, len(names), Simplifier(set())), key=len)
    digits = _digits(nodes, model, columns, len(names))
    return Expression._from_nodes(nodes, names, formula._functions, digits)
