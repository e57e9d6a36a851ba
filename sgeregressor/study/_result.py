"""A study's runs, and the tables and plots made from them."""

import itertools
import os
import re
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.stats import mannwhitneyu

from sgeregressor._base.spreadsheets import text_cell
from sgeregressor.plots import MutationRateDisplay
from sgeregressor.plots._axes import get_axes, literal, pyplot
from sgeregressor.study._folder import read_records, read_settings

_MEASURES = ("train_rrse", "test_rrse")
_KEYS = ["problem", "estimator"]


class StudyResult:
    """What `run_study` returns.

    Parameters
    ----------
    runs : pandas.DataFrame
        A row per run: ``problem``, ``estimator``, ``run``, ``train_rrse``, ``test_rrse``, ``size``,
        ``seconds`` and ``formula``.
    curves : dict
        For each problem and estimator, a DataFrame with a row per generation. It has the mean over
        the runs of ``train_rrse``, ``test_rrse`` and each ``rate_<name>``, and also
        ``median_test_rrse``.
    """

    __module__ = "sgeregressor.study"

    def __init__(self, runs: pd.DataFrame, curves: dict[tuple[str, str], pd.DataFrame]) -> None:
        self.runs, self.curves = runs, curves

    @classmethod
    def _from_rows(cls, rows: list[dict[str, Any]]) -> Self:
        table, curves = pd.DataFrame(rows), {}
        for key, group in table.groupby(_KEYS, sort=False):
            # A run that ended early keeps its last values.
            by_name = {
                name: pd.DataFrame([run[name] for run in group["curves"]]).ffill(axis="columns")
                for name in group["curves"].iloc[0]
            }
            if by_name:
                curves[key] = pd.DataFrame({name: runs.mean() for name, runs in by_name.items()})
            if "test_rrse" in by_name:
                curves[key]["median_test_rrse"] = by_name["test_rrse"].median()
        return cls(table.drop(columns="curves"), curves)

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> Self:
        """Read the finished runs in a study's folder, of any release, and run nothing.

        Parameters
        ----------
        folder : path
            What `run_study` was given as ``out``.

        Returns
        -------
        StudyResult
        """
        settings = read_settings(Path(folder))
        rows = read_records(Path(folder), settings).rows
        if not rows:
            raise ValueError(f"{folder} holds no finished run.")
        problems, estimators = list(settings["problems"]), list(settings["estimators"])
        cases = sorted(rows, key=lambda c: (c[2], problems.index(c[0]), estimators.index(c[1])))
        return cls._from_rows([rows[case] for case in cases])

    def summary(self) -> pd.DataFrame:
        """Return the mean and median RRSE and size, by problem and estimator.

        Returns
        -------
        pandas.DataFrame
        """
        groups = self.runs.groupby(_KEYS, sort=False)[[*_MEASURES, "size"]]
        table = groups.agg(["mean", "median"]).dropna(axis="columns", how="all")
        table.columns = [f"{statistic}_{name}" for name, statistic in table.columns]
        return table.loc[list(self.runs["problem"].unique())]

    def comparisons(self) -> pd.DataFrame:
        """Return a two-sided Mann-Whitney test for each pair of estimators.

        Returns
        -------
        pandas.DataFrame
            ``problem``, ``measure``, ``first``, ``second``; ``p``; ``p_bonferroni``, corrected for
            the pairs of that problem and measure; and the effect size ``a12``, the chance that a
            run of the first has a lower error than one of the second (Vargha and Delaney).
        """
        rows = []
        for problem, runs in self.runs.groupby("problem", sort=False):
            for measure in runs[list(_MEASURES)].dropna(axis="columns", how="all"):
                # Exact fits differ by rounding alone, so they tie.
                errors = runs[measure].clip(upper=1e100).round(10)
                samples = dict(list(errors.groupby(runs["estimator"], sort=False)))
                pairs = list(itertools.combinations(samples, 2))
                for first, second in pairs:
                    a, b = samples[first], samples[second]
                    test = mannwhitneyu(a, b)
                    p, a12 = np.nan_to_num(test.pvalue, nan=1), 1 - test.statistic / a.size / b.size
                    rows.append((problem, measure, first, second, p, min(p * len(pairs), 1), a12))
        columns = ["problem", "measure", "first", "second", "p", "p_bonferroni", "a12"]
        return pd.DataFrame(rows, columns=columns)

    def plot_fitness(self, problem: str, measure: str = "train_rrse", ax: Any = None) -> Any:
        """Plot each estimator's mean best fitness by generation.

        Parameters
        ----------
        problem : str
            Its name.
        measure : {"train_rrse", "test_rrse", "median_test_rrse"}, default="train_rrse"
            A column of `curves`.
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        curves = {
            name: table[measure]
            for (table_name, name), table in self.curves.items()
            if table_name == problem and measure in table
        }
        if not curves:
            raise ValueError(f"The study has no {measure!r} curves for the problem {problem!r}.")
        ax = get_axes(ax, (6.0, 4.0))
        lines = [ax.plot(curve.index, curve)[0] for curve in curves.values()]
        label = measure.removeprefix("median_").replace("_rrse", "").replace("train", "training")
        statistic = "Median" if measure.startswith("median") else "Mean"
        ax.set(xlabel="Generation", ylabel=f"{statistic} {label} RRSE of the best formula")
        ax.set_title(literal(problem))
        values = np.concatenate(list(curves.values()))
        ceiling = 2 * np.median(values)
        if measure == "test_rrse" and values.max() > ceiling:  # one wild run would flatten the rest
            ax.set_ylim(0.95 * values.min(), ceiling)
        ax.legend(lines, [literal(name) for name in curves], fontsize="small")
        return ax

    def plot_rates(self, problem: str, estimator: str, ax: Any = None) -> Any:
        """Plot the mean mutation rate of each non-terminal by generation.

        Parameters
        ----------
        problem, estimator : str
            Their names.
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        if (problem, estimator) not in self.curves:
            raise ValueError(f"The study has no rates for {estimator!r} on {problem!r}.")
        rates = self.curves[problem, estimator].filter(regex="^rate_")
        ax = MutationRateDisplay(rates.rename(columns=lambda name: name[5:])).plot(ax).ax_
        ax.set_title(literal(f"{problem}, {estimator}"))
        return ax

    def save(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write ``summary.csv`` and ``comparisons.csv``, and then every plot as a PNG file.

        Parameters
        ----------
        folder : path
            It is created if need be.

        Returns
        -------
        list of pathlib.Path
            The files.
        """
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        paths = [folder / "summary.csv", folder / "comparisons.csv"]
        for table, path in zip(
            (self.summary().reset_index(), self.comparisons()), paths, strict=True
        ):
            cells = table.map(lambda cell: text_cell(cell) if isinstance(cell, str) else cell)
            cells.to_csv(path, index=False)

        def write(ax: Any, *words: str) -> None:
            stem = "_".join(re.sub(r"[^\w+.]+", "-", word)[:60] for word in words)
            while folder / f"{stem}.png" in paths:
                stem += "_"
            paths.append(folder / f"{stem}.png")
            ax.figure.savefig(paths[-1], dpi=120)
            pyplot().close(ax.figure)

        measures = dict.fromkeys(
            (problem, measure)
            for (problem, _), table in self.curves.items()
            for measure in table.filter(regex="^(train|test|median_test)_rrse$")
        )
        for problem, measure in measures:
            write(self.plot_fitness(problem, measure), problem, measure)
        for (problem, estimator), table in self.curves.items():
            if (table.filter(regex="^rate_").nunique() > 1).any():
                write(self.plot_rates(problem, estimator), problem, "rates", estimator)
        return paths
