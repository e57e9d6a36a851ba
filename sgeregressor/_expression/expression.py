"""The public formula class."""

import json
import keyword
from collections.abc import Iterable
from typing import Any, NoReturn, Self

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._base.errors import FormulaError, shorten
from sgeregressor._expression import serial
from sgeregressor._expression.debris import without_debris
from sgeregressor._expression.evaluation import Functions, evaluate
from sgeregressor._expression.latex import to_latex
from sgeregressor._expression.nodes import Nodes, renumber, used_columns
from sgeregressor._expression.printing import to_text
from sgeregressor._expression.reader import read_formula
from sgeregressor._expression.source import to_source


def default_names(count: int) -> tuple[str, ...]:
    """Name the columns of an array."""
    return tuple(f"x{column}" for column in range(count))


class Expression:
    """A formula over the columns of a table. It is immutable.

    ``str(e)`` is readable, ``e(X)`` evaluates, and Jupyter shows it as mathematics. Two formulas
    are equal if their nodes and column names are.

    Parameters
    ----------
    text : str
        The formula, in the syntax that `to_string` prints. It is parsed, never run.
    feature_names : sequence of str, optional
        The names of all columns, in order. The default is ``x0``, ``x1``, ... up to the last one
        that `text` uses.
    functions : mapping of str to callable, optional
        The user's own functions that `text` calls.

    Raises
    ------
    FormulaError
        If the text is not a formula, or is past a limit of size or nesting.

    Examples
    --------
    >>> from sgeregressor import Expression
    >>> area = Expression("pi * r**2", feature_names=["r"])
    >>> area([[1.0], [2.0]]).round(2).tolist()
    [3.14, 12.57]
    """

    __module__ = "sgeregressor"
    __slots__ = ("_functions", "_names", "_nodes")
    _nodes: Nodes
    _names: tuple[str, ...]
    _functions: Functions

    def __init__(
        self,
        text: str,
        feature_names: Iterable[str] | None = None,
        functions: Functions | None = None,
    ) -> None:
        names = None if feature_names is None else serial.check_names(list(feature_names))
        nodes = read_formula(text, names, functions or {})
        if any(node.op == "const" for node in nodes):
            raise FormulaError("'const' has no value here: write a number in its place.")
        if names is None:
            names = default_names(max(used_columns(nodes), default=-1) + 1)
        self._fill(nodes, names, functions)

    def _fill(self, nodes: Nodes, names: tuple[str, ...], functions: Functions | None) -> Self:
        called = {node.value for node in nodes if node.op == "call"}
        nodes = tuple(node._replace(op="number") if node.op == "const" else node for node in nodes)
        kept = {name: function for name, function in (functions or {}).items() if name in called}
        for slot, value in (("_nodes", nodes), ("_names", names), ("_functions", kept)):
            object.__setattr__(self, slot, value)
        return self

    @classmethod
    def _from_nodes(cls, nodes: Nodes, names: tuple[str, ...], functions: Functions | None) -> Self:
        return object.__new__(cls)._fill(nodes, names, functions)

    @property
    def size(self) -> int:
        """The number of nodes: operators, columns and numbers."""
        return len(self._nodes)

    @property
    def feature_names(self) -> tuple[str, ...]:
        """The names of all columns of the table, used or not."""
        return self._names

    def __call__(self, X: Any) -> Array:
        """Evaluate the formula.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            A DataFrame's columns are found by name, and an array's by position.

        Returns
        -------
        ndarray of shape (n_samples,)
            NaN or infinite where the formula is undefined or overflows.
        """
        nodes, used = self._nodes, used_columns(self._nodes)
        if hasattr(X, "columns"):
            labels = {str(label): label for label in X.columns}
            missing = [self._names[column] for column in used if self._names[column] not in labels]
            if not missing:
                table = np.empty((len(X), len(used)), order="F")
                for place, column in enumerate(used):
                    table[:, place] = np.asarray(X[labels[self._names[column]]], dtype=np.float64)
                return evaluate(renumber(nodes, used), table, self._functions)
            if self._has_names():
                raise ValueError(f"X lacks the columns {shorten(str(missing), 200)}.")
        table = np.asarray(X)
        width = table.shape[1] if table.ndim == 2 else -1
        if width < len(self._names) or (width > len(self._names) and self._has_names()):
            raise ValueError(
                f"X must have the shape (n_samples, {len(self._names)}), not {table.shape}."
            )
        return evaluate(nodes, table, self._functions)

    def _has_names(self) -> bool:
        return self._names != default_names(len(self._names))

    def _shown(self, digits: int | None) -> Nodes:
        return self._nodes if digits is None else without_debris(self._nodes)

    def to_string(self, digits: int | None = None) -> str:
        """Return the formula as text that `Expression` and ``initial_formulas`` read.

        Parameters
        ----------
        digits : int, optional
            Significant digits; ``str`` shows 6. A rounded formula also leaves out what changes no
            value, such as the 1 of ``1*x``. The default keeps every digit and every node.

        Returns
        -------
        str
        """
        return to_text(self._shown(digits), self._names, digits)

    def to_latex(self, digits: int | None = None) -> str:
        """Return the formula as LaTeX for math mode, with the names escaped.

        Parameters
        ----------
        digits : int, optional
            Significant digits. The default keeps all.

        Returns
        -------
        str
        """
        return to_latex(self._shown(digits), self._names, digits)

    def to_sympy(self) -> Any:
        """Return the formula as a SymPy expression.

        Each column is a plain ``Symbol`` with the column's name, each protected operator a
        ``Piecewise``, and each of the user's functions an undefined ``Function``.

        Returns
        -------
        sympy.Expr
        """
        from sgeregressor._expression.symbolic import to_sympy

        return to_sympy(self._nodes, self._names)

    def to_python(self, name: str = "formula") -> str:
        """Return the source of a function of ``X`` that needs NumPy alone.

        If the formula calls the user's own functions, the function takes their mapping as a second
        argument.

        Parameters
        ----------
        name : str, default="formula"
            The function's name.

        Returns
        -------
        str
        """
        if not name.isidentifier() or keyword.iskeyword(name) or name == "np":
            raise ValueError(f"name must be a Python identifier other than np. Got {name!r}.")
        return to_source(self._nodes, self._names, self._has_names(), name)

    def to_json(self) -> str:
        """Return the formula as JSON that every later release reads.

        Returns
        -------
        str
        """
        return json.dumps(serial.to_data(self._nodes, self._names))

    @classmethod
    def from_json(cls, text: str | bytes, functions: Functions | None = None) -> Self:
        """Read what `to_json` wrote. This never runs code.

        Parameters
        ----------
        text : str or bytes
            The JSON.
        functions : mapping of str to callable, optional
            The user's own functions, which JSON holds by name only. Exports work without them.

        Returns
        -------
        Expression

        Raises
        ------
        FormulaError
            If the text is damaged, past a limit, or from a newer release.
        """
        return cls._from_nodes(*serial.from_data(serial.read_json(text)), functions)

    def __getstate__(self) -> dict[str, Any]:
        return {**serial.to_data(self._nodes, self._names), "functions": dict(self._functions)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._fill(*serial.from_data(state), state.get("functions"))

    def __setattr__(self, name: str, value: Any = None) -> NoReturn:
        raise AttributeError("An Expression is immutable.")

    __delattr__ = __setattr__

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Expression):
            return NotImplemented
        return (self._nodes, self._names) == (other._nodes, other._names)

    def __hash__(self) -> int:
        return hash(self._nodes)

    def __str__(self) -> str:
        return self.to_string(6)

    def __repr__(self) -> str:
        return f"<Expression {self}>"

    def _repr_latex_(self) -> str:
        return rf"$\displaystyle {self.to_latex(4)}$"
