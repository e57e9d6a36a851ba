"""A data set in a study."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sgeregressor._base.tables import as_table


@dataclass(frozen=True, eq=False)
class Problem:
    """A data set, and how each run uses it.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features)
        The columns.
    y : array-like of shape (n_samples,)
        The target.
    test_size : float, default=0.0
        The share of the rows that each run holds out at random. All estimators get the same split.
    paper_sigma : float, optional
        The ``sigma`` for estimators that have ``paper()``'s own. The paper lowers it for Boston
        Housing.
    """

    __module__ = "sgeregressor.study"

    X: Any
    y: Any
    test_size: float = 0.0
    paper_sigma: float | None = None

    def __post_init__(self) -> None:
        n_rows = self.X.shape[0] if hasattr(self.X, "shape") else len(self.X)
        if n_rows != len(self.y):
            raise ValueError(f"X has {n_rows} rows, but y has {len(self.y)}.")
        if not 0 <= self.test_size < 1:
            raise ValueError(f"test_size must be at least 0 and below 1. Got {self.test_size!r}.")

    def _split(self, seed: int) -> tuple[tuple[Any, Any], tuple[Any, Any] | None]:
        """Return the training rows, and the test rows if there are any."""
        if not self.test_size:
            return (self.X, self.y), None
        order = np.random.default_rng(seed).permutation(len(self.y))
        test, train = (
            tuple(
                a.iloc[rows] if hasattr(a, "iloc") else np.asarray(a)[rows]
                for a in map(as_table, (self.X, self.y))
            )
            for rows in np.split(order, [max(round(self.test_size * len(order)), 2)])
        )
        return (train[0], train[1]), (test[0], test[1])
