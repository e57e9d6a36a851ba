"""Call the user's loss by its own signature, so that scikit-learn's metrics work as they are."""

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sgeregressor._base.arrays import Array

LossFunction = Callable[[Array, Array, Array], float]
"""A user's loss: ``(y_true, y_pred, sample_weight) -> float``."""

_MAX_REPEATED = 10_000_000
"""Rows that a loss without weights is given, once each is repeated as often as it occurred."""


def _metric_name(function: Any) -> str | None:
    """Return the name of one of scikit-learn's metrics or scorers, also behind `partial`."""
    function = getattr(function, "func", function)
    if str(getattr(function, "__module__", "")).startswith("sklearn.metrics"):
        return str(getattr(function, "__name__", "a scorer"))
    return None


def _takes(signature: inspect.Signature, count: int, **keywords: None) -> bool:
    try:
        signature.bind(*range(count), **keywords)
    except TypeError:
        return False
    return True


def _with_weights(function: Callable[..., Any]) -> LossFunction:
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return function
    named = "sample_weight" in signature.parameters or not _takes(signature, 3)
    if named and _takes(signature, 2, sample_weight=None):
        return lambda y, predictions, weight: function(y, predictions, sample_weight=weight)
    if _takes(signature, 3):
        return function
    if not _takes(signature, 2):
        raise ValueError(f"loss must take (y_true, y_pred, sample_weight), not {signature}.")

    def repeating(y: Array, predictions: Array, weight: Array) -> Any:
        counts = weight.astype(np.int64)
        if (counts != weight).any() or weight.sum() > max(_MAX_REPEATED, len(y)):
            raise ValueError(
                "loss takes no sample_weight, so it cannot be used with these weights, or with "
                "noise that varies. Give it that third argument."
            )
        return function(np.repeat(y, counts), np.repeat(predictions, counts))

    return repeating


def as_loss(function: Callable[..., Any]) -> LossFunction:
    """Return a function of the target, the predictions and the weights."""
    name = _metric_name(function)
    if name and (name.endswith("_score") or name == "a scorer"):
        raise ValueError(
            f"loss is minimised, but for {name} higher is better. Pass an error, such as "
            "sklearn.metrics.mean_absolute_error."
        )
    loss = _with_weights(function)
    if name is None:
        return loss

    def metric(y: Array, predictions: Array, weight: Array) -> float:
        try:
            return loss(y, predictions, weight)
        except ValueError:
            # A metric refuses predictions outside its domain, unless the fault is the target's.
            loss(y, np.full(len(y), np.abs(y).mean() or 1.0), weight)
            return math.inf

    return metric
