"""From class labels to the targets of searches: one for two classes, and else one for each."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._base.errors import shorten
from sgeregressor._base.limits import MAX_CLASSES
from sgeregressor._estimators.fitting import Target

_FEW_CLASSES = 30


def _class_weights(given: Any, classes: Array, totals: Array) -> Array:
    if not isinstance(given, Mapping):
        return np.ones(len(classes)) if given is None else 1 / np.where(totals > 0, totals, 1.0)
    labels = classes.tolist()
    if (unknown := [key for key in given if key not in labels]) and not set(labels) <= set(given):
        raise ValueError(f"class_weight names {shorten(repr(unknown[0]))}, which is no class of y.")
    weights = np.array([given.get(label, 1.0) for label in labels], float)
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise ValueError(
            f"class_weight must have finite weights of at least 0. Got {shorten(repr(given))}."
        )
    return weights


def class_targets(y: Array, weight: Array | None, class_weight: Any) -> tuple[Array, list[Target]]:
    """Return the classes, and the targets."""
    classes, codes = np.unique(y, return_inverse=True)
    if len(classes) > MAX_CLASSES or len(classes) > max(_FEW_CLASSES, len(y) / 2):
        raise ValueError(
            f"y has {len(classes)} classes in {len(y)} rows, and each would take a search. The "
            f"limit is {MAX_CLASSES}, and past {_FEW_CLASSES} half the number of rows. If y is an "
            "id, choose another target. If it is a number, use PSGESymbolicRegressor."
        )
    totals = np.bincount(codes, weight)
    weights = _class_weights(class_weight, classes, totals)
    if np.count_nonzero(totals * weights) < 2:
        only = classes.tolist()[(totals * weights).argmax()]
        raise ValueError(
            f"y needs at least 2 classes, but has only one class"
            f"{' with any weight' * (len(classes) > 1)}: {shorten(repr(only))}."
        )
    sought = [1] if len(classes) == 2 else range(len(classes))
    emphasis = None if class_weight is None else weights[codes]
    return classes, [Target(np.where(codes == code, 0.5, -0.5), True, emphasis) for code in sought]
