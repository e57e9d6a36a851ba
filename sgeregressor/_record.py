"""Everything that a fit leaves behind, as plain data, and the tables that users see."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ._arrays import Array
from ._expression.evaluation import Functions
from ._expression.expression import Expression
from ._expression.nodes import Nodes
from ._search import run
from ._search.finish import Formula
from ._search.settings import Settings

_HISTORY_COLUMNS = ("best_fitness", "best_loss", "best_size", "mean_size", "evaluations")


@dataclass(frozen=True)
class Record:
    """A fitted model, without the user's functions."""

    names: tuple[str, ...]
    y_mean: float
    front: list[Formula]
    chosen: int
    nonterminals: list[str]
    rules: list[tuple[int, str]]  # each rule's non-terminal and text
    probabilities: Array  # (2, rule): at the start and at the end
    history: Array  # the columns above, then the mean rates
    stages: list[tuple[int, Nodes]]  # each new best formula, with its generation
    search: dict[str, Any]  # what a warm start needs

    def expression(self, nodes: Nodes, functions: Functions | None) -> Expression:
        """Wrap a formula for users."""
        return Expression._from_nodes(nodes, self.names, functions)

    def chosen_expression(self, functions: Functions | None) -> Expression:
        """Return ``best_expression_``."""
        return self.expression(self.front[self.chosen].nodes, functions)

    def front_table(self, functions: Functions | None) -> pd.DataFrame:
        """Return ``pareto_front_``."""
        rows = [(len(f.nodes), f.loss, self.expression(f.nodes, functions)) for f in self.front]
        return pd.DataFrame(rows, columns=["size", "loss", "expression"])

    def rates(self) -> pd.Series:
        """Return ``mutation_array_``."""
        index = pd.Index(self.nonterminals, name="nonterminal")
        return pd.Series(self.front[self.chosen].rates, index, name="mutation_rate", copy=True)

    def rule_table(self) -> pd.DataFrame:
        """Return ``rule_probabilities_``."""
        return pd.DataFrame(
            {
                "nonterminal": [self.nonterminals[owner] for owner, _ in self.rules],
                "rule": [text for _, text in self.rules],
                "probability": self.probabilities[1],
                "initial_probability": self.probabilities[0],
            }
        )

    def history_table(self) -> pd.DataFrame:
        """Return ``history_``."""
        columns = [*_HISTORY_COLUMNS, *(f"rate_{name}" for name in self.nonterminals)]
        index = pd.RangeIndex(len(self.history), name="generation")
        table = pd.DataFrame(self.history, index, columns, copy=True)
        return table.astype({"best_size": int, "evaluations": int})


def make_record(
    outcome: run.Outcome,
    settings: Settings,
    names: tuple[str, ...],
    y_mean: float,
    origin: dict[str, Any],
    earlier: Record | None,
) -> Record:
    """Join a search's outcome to the record that it went on from, if any."""
    grammar, log = settings.grammar, outcome.history
    history = np.column_stack([np.sqrt(log[:, run.FITNESS]), outcome.losses, log[:, run.SIZE :]])
    stages = outcome.stages
    if earlier:
        stages = earlier.stages + [(len(earlier.history) + at, nodes) for at, nodes in stages]
        history = np.concatenate([earlier.history, history])
    owners = grammar.tables.rules["owner"][:-1].tolist()
    return Record(
        names=names,
        y_mean=y_mean,
        front=outcome.front,
        chosen=outcome.chosen,
        nonterminals=list(grammar.nonterminals),
        rules=list(zip(owners, grammar.rule_texts, strict=True)),
        probabilities=np.array([grammar.prior[:-1], outcome.probabilities[:-1]]),
        history=history,
        stages=stages,
        search={**origin, "state": outcome.state},
    )
