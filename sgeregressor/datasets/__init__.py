"""The paper's three problems. None needs a network."""

from importlib import resources

import numpy as np
import pandas as pd

__all__ = ["load_boston_housing", "make_pagie", "make_quartic"]


def make_quartic() -> tuple[pd.DataFrame, pd.Series]:
    """Return ``x**4 + x**3 + x**2 + x`` at the 21 points from -1 to 1 in steps of 0.1.

    Returns
    -------
    X : pandas.DataFrame
        The column ``x``.
    y : pandas.Series
    """
    x = np.arange(-10, 11) / 10
    return pd.DataFrame({"x": x}), pd.Series(x**4 + x**3 + x**2 + x, name="y")


def make_pagie() -> tuple[pd.DataFrame, pd.Series]:
    """Return ``1/(1 + x0**-4) + 1/(1 + x1**-4)`` on the grid from -5 to 5.4 in steps of 0.4.

    Returns
    -------
    X : pandas.DataFrame
        729 rows of the columns ``x0`` and ``x1``.
    y : pandas.Series
    """
    axis = np.arange(-50, 55, 4) / 10
    x0, x1 = np.repeat(axis, len(axis)), np.tile(axis, len(axis))
    y = 1 / (1 + x0**-4) + 1 / (1 + x1**-4)
    return pd.DataFrame({"x0": x0, "x1": x1}), pd.Series(y, name="y")


def load_boston_housing() -> tuple[pd.DataFrame, pd.Series]:
    """Return the Boston Housing table: 506 census tracts of 1970.

    Returns
    -------
    X : pandas.DataFrame
        13 columns, from ``CRIM`` to ``LSTAT``.
    y : pandas.Series
        ``MEDV``, the median value of a home in thousands of dollars.

    Notes
    -----
    scikit-learn removed this table in version 1.2 because of the column ``B``. Its authors built
    it from the share of Black residents, on the assumption that racial segregation raises house
    prices, and the share cannot be recovered from it. The table is here so that the paper can be
    rerun. It is no basis for decisions about housing or people.

    The values are those of the copy in the mlxtend package.

    References
    ----------
    D. Harrison and D. L. Rubinfeld, "Hedonic housing prices and the demand for clean air", Journal
    of Environmental Economics and Management 5 (1978), 81-102.
    """
    with (resources.files(__name__) / "boston_housing.csv").open("rb") as file:
        table = pd.read_csv(file, dtype=str).astype(float)  # rounds alike in every pandas
    return table.drop(columns="MEDV"), table["MEDV"]
