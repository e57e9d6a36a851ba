"""The front as a table of plain values, and as a LaTeX table."""

import pandas as pd

from sgeregressor._base.spreadsheets import formula_cell
from sgeregressor._expression.expression import Expression


def plain_front(front: pd.DataFrame, chosen: int) -> pd.DataFrame:
    """Replace each `Expression` with its text and its LaTeX."""
    formulas = front["expression"]
    return front[["size", "loss"]].assign(
        chosen=front.index == chosen,
        formula=[formula_cell(formula.to_string()) for formula in formulas],
        latex=[f"${formula._rounded_latex(unicode=False)}$" for formula in formulas],
    )


def latex_front(front: pd.DataFrame, chosen: int) -> str:
    """Return a ``tabular``, with a star on the model's row."""
    lines = [r"\begin{tabular}{rrl}", r"\hline", r"Size & Loss & Formula \\", r"\hline"]
    for place, (size, loss, formula) in enumerate(front[["size", "loss", "expression"]].to_numpy()):
        star = r"\star\ " * (place == chosen)
        rounded = Expression(f"{loss:.3g}").to_latex() if abs(loss) < 1e308 else r"\infty"
        lines.append(rf"${star}{size}$ & ${rounded}$ & ${formula._rounded_latex(False)}$ \\[1ex]")
    return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])
