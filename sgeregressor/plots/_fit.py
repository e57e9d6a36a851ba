"""The display of a formula beside the measurements."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline

from sgeregressor._base.arrays import Array
from sgeregressor._base.errors import shorten
from sgeregressor._base.tables import as_table
from sgeregressor.plots._axes import fitted_estimator, literal, pyplot, scale_for

_N_POINTS = 400


class FitDisplay:
    """The rows, the formula's curve and its band, with the residuals below.

    With several columns, it shows the measured values against the predicted ones.

    Parameters
    ----------
    rows : pandas.DataFrame
        For each row its place ``x`` on the horizontal axis, its ``y`` and the ``prediction``.
    curve : pandas.DataFrame
        By rising ``x``: the ``prediction``, and the ``low`` and ``high`` ends of the band.
    labels : dict of str to str
        For ``x``, ``y``, the ``curve`` and the ``band``.
    relative : bool, default=False
        Show the residuals as shares of the predictions, and allow a logarithmic axis.

    Attributes
    ----------
    ax_, residual_ax_ : matplotlib.axes.Axes
    figure_ : matplotlib.figure.Figure
    """

    def __init__(
        self,
        rows: pd.DataFrame,
        curve: pd.DataFrame,
        labels: dict[str, str],
        relative: bool = False,
    ) -> None:
        self.rows, self.curve, self.labels, self.relative = rows, curve, labels, relative

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, y: Any, *, coverage: float = 0.95, ax: Any = None, **style: Any
    ) -> Self:
        """Plot a fitted regressor beside some rows.

        Parameters
        ----------
        estimator : PSGESymbolicRegressor
            It may be the last step of a pipeline, or the best of a parameter search.
        X : array-like of shape (n_samples, n_features)
            The columns, as `predict` takes them.
        y : array-like of shape (n_samples,)
            The measured values.
        coverage : float, default=0.95
            The share of new measurements that the band should hold.
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.
        **style
            Passed on to matplotlib, for the rows.

        Returns
        -------
        FitDisplay
        """
        model, outer = fitted_estimator(estimator), getattr(estimator, "best_estimator_", estimator)

        if not hasattr(model, "predict_interval"):
            raise TypeError(f"Expected a PSGESymbolicRegressor, not {type(model).__name__}.")

        def curve_at(table: Any) -> tuple[Array, Array]:
            if isinstance(outer, Pipeline) and len(outer) > 1:
                table = outer[:-1].transform(table)
            return model.predict(table), model.predict_interval(table, coverage)

        X, measured = as_table(X), np.ravel(np.asarray(y, float))
        predictions, band = curve_at(X)
        if len(measured) != len(predictions):
            raise ValueError(f"X has {len(predictions)} rows, but y has {len(measured)} values.")
        target, frame = str(getattr(y, "name", None) or "y"), isinstance(X, pd.DataFrame)
        places, grid, values, name = predictions, predictions, predictions, f"Predicted {target}"
        if np.shape(X)[1] == 1 and np.asarray(X).dtype.kind in "biuf":
            places, name = np.asarray(X, float)[:, 0], str(X.columns[0]) if frame else "x0"
            grid = np.linspace(places.min(), places.max(), _N_POINTS)
            values, band = curve_at(
                pd.DataFrame(grid, columns=X.columns) if frame else grid[:, None]
            )
        rows = pd.DataFrame({"x": places, "y": measured, "prediction": predictions})
        curve = pd.DataFrame(
            {"x": grid, "prediction": values, "low": band[:, 0], "high": band[:, 1]}
        )
        formula = shorten(model.best_expression_.to_string(3), 64)
        labels = {"x": name, "y": target, "curve": formula, "band": f"{100 * coverage:g}% interval"}
        relative = model.noise_ == "relative"
        return cls(rows, curve.sort_values("x"), labels, relative).plot(ax, **style)

    def plot(self, ax: Any = None, **style: Any) -> Self:
        """Draw the plot.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The residuals take its lower part. The default is a new figure.
        **style
            Passed on to matplotlib, for the rows.

        Returns
        -------
        self
        """
        if ax is None:
            options = {"sharex": True, "height_ratios": (3, 1), "layout": "constrained"}
            ax, below = pyplot().subplots(2, figsize=(7.0, 5.2), **options)[1]
        else:
            from mpl_toolkits.axes_grid1 import make_axes_locatable

            below = make_axes_locatable(ax).append_axes("bottom", "33%", pad=0.1, sharex=ax)
            ax.tick_params(labelbottom=False)
        self.ax_, self.residual_ax_, self.figure_ = ax, below, ax.figure
        rows, curve, labels = self.rows, self.curve, {k: literal(v) for k, v in self.labels.items()}
        style = {"linestyle": "none", "marker": "o", "markersize": 4, "color": "0.2", **style}
        shading = {"color": "C0", "alpha": 0.2, "linewidth": 0}

        def residuals(table: pd.DataFrame, column: str) -> pd.Series:
            errors = table[column] - table["prediction"]
            return 100 * errors / table["prediction"].abs() if self.relative else errors

        drawn = [
            ax.plot(rows["x"], rows["y"], zorder=3, **style)[0],
            ax.plot(curve["x"], curve["prediction"], color="C0")[0],
            ax.fill_between(curve["x"], curve["low"], curve["high"], **shading),
        ]
        ax.set(ylabel=labels["y"], yscale=scale_for(rows["y"]) if self.relative else "linear")
        if rows["x"].equals(rows["prediction"]):
            ax.set_xscale(ax.get_yscale())
        ax.legend(drawn, ["measured", labels["curve"], labels["band"]], fontsize="small")
        below.plot(rows["x"], residuals(rows, "y"), zorder=3, **style)
        below.axhline(0, color="C0")
        below.fill_between(curve["x"], residuals(curve, "low"), residuals(curve, "high"), **shading)
        below.set(xlabel=labels["x"], ylabel="Residual, %" if self.relative else "Residual")
        return self
